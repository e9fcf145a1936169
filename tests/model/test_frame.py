import pickle

import numpy as np
import pytest
from scipy.optimize import linprog

import ipbounds as ip
from ipbounds.numerics.intervals import IntervalArray

NODES = {"A": (0, 0), "B": (0, 5), "C": (5, 5), "D": (10, 5), "E": (10, 0)}
MEMBERS = [("A", "B", "M1", "M2"), ("B", "C", "M2", "M3"), ("C", "D", "M3", "M4"), ("D", "E", "M4", "M5")]
PORTAL = {
    "nodes": NODES,
    "members": MEMBERS,
    "supports": {"A": "fixed", "E": "fixed"},
    "loads": {"B": {"x": "H"}, "C": {"y": "-V"}},
}
VALUES = {"M1": 100, "M2": 100, "M3": 150, "M4": 100, "M5": 100, "H": 50, "V": 60}


def by_statics(frame, values):
    """The static theorem, from the equilibrium of the nodes under end moments and axial forces."""
    place = {name: 3 * index for index, name in enumerate(frame.nodes)}
    matrix, bounds = np.zeros((3 * len(place), 3 * len(frame.members) + 1)), []
    for index, (start, end, moments) in enumerate(frame.members):
        chord = np.subtract(frame.nodes[end], frame.nodes[start])
        shear = np.array([-chord[1], chord[0]]) / (chord @ chord)
        for side, (node, sign) in enumerate(((start, 1), (end, -1))):
            matrix[place[node] : place[node] + 2, 3 * index : 3 * index + 3] = sign * np.array([shear, shear, chord]).T
            matrix[place[node] + 2, 3 * index + side] = 1
        bounds += [(-(limit := max(float(moment(values)), 0)), limit) for moment in moments] + [(None, None)]
    for load in frame.loads:
        matrix[place[load.node] + load.freedom, -1] -= load.value(values)
    held = [place[node] + freedom for node, freedoms in frame.supports.items() for freedom in freedoms]
    matrix = np.delete(matrix, held, axis=0)
    costs = -np.eye(matrix.shape[1])[-1]
    return linprog(costs, A_eq=matrix, b_eq=np.zeros(len(matrix)), bounds=[*bounds, (0, None)]).x[-1]


def assert_agrees_with_statics(frame, values, rows):
    factors = frame.load_factor(values)
    expected = [by_statics(frame, {name: column[row] for name, column in values.items()}) for row in rows]
    assert factors[rows] == pytest.approx(expected, rel=1e-6, abs=1e-9)


def random_frame(random):
    """Leaning columns, pitched beams, some pins, mixed supports, and loads of every kind."""
    bays, storeys = random.integers(1, 4), random.integers(1, 3)
    nodes, members, loads = {}, [], {}
    for level, line in np.ndindex(storeys + 1, bays + 1):
        node, middle, left = f"n{level}{line}", f"m{level}{line}", f"n{level}{line - 1}"
        nodes[node] = (6 * line + random.uniform(-1, 1), 4 * level + random.uniform(-0.5, 0.5))
        if level:
            members.append((f"n{level - 1}{line}", node, f"M{random.integers(3)}"))
            loads[node] = {"moment": "3*W"} if line else {"x": f"W/{level} + 2"}
        if level and line:
            nodes[middle] = (6 * line - 3, 4 * level + random.uniform(0, 2))
            members += [(left, middle, 0 if random.random() < 0.3 else "M0", "M1"), (middle, node, "1.2*M2")]
            loads[middle] = {"y": "-G - 0.01*W*G"}
    supports = {f"n0{line}": random.choice(["fixed", "pinned"]) if line else "fixed" for line in range(bays + 1)}
    return ip.Frame(nodes, members, supports, loads)


def random_values(random, size):
    moments = {f"M{index}": random.lognormal(5, 0.4, size) for index in range(3)}
    return {**moments, "W": random.normal(10, 30, size), "G": random.normal(60, 40, size)}


def test_the_portal_collapses_by_its_combined_mechanism():
    frame = ip.Frame(**PORTAL)
    assert frame.load_factor(VALUES) == pytest.approx(14 / 11, rel=1e-12)
    assert frame(VALUES) == pytest.approx(np.log(14 / 11), rel=1e-12)
    (mechanism,) = frame.mechanisms(VALUES)
    assert mechanism.kind == "combined"
    assert {section.node: abs(turn) for section, turn in mechanism.hinges} == {"A": 1, "C": 2, "D": 2, "E": 1}
    assert mechanism.margin.text == "M1 + 2*M3 + 2*M4 + M5 - 5*H - 5*V"


@pytest.mark.parametrize("seed", range(6))
def test_random_frames_agree_with_a_program_for_each_sample(seed):
    random = np.random.default_rng(seed)
    assert_agrees_with_statics(random_frame(random), random_values(random, 400), np.arange(0, 400, 20))


def test_the_three_storey_frame_needs_few_programs_and_misses_no_mechanism(problems):
    frame = ip.load(problems / "three_storey_frame.toml").limit_states["collapse"]
    random, size = np.random.default_rng(1), 20_000
    means = {"W": 60, "C1": 220, "C2": 180, "C3": 140, "B1": 200, "B2": 200, "B3": 150, "G1": 110, "G2": 110, "G3": 70}
    values = {name: mean * random.lognormal(0, 0.2, size) for name, mean in means.items()}
    factors = frame.load_factor(values)
    assert frame.programs_solved < size / 50
    assert_agrees_with_statics(frame, values, np.r_[np.argsort(factors)[:40], size - 60 : size])


@pytest.mark.parametrize("rigid", [1e6, 1e12, 1e30])
def test_a_rigid_member_does_not_strengthen_the_others(rigid):
    values = {**VALUES, "M3": rigid, "H": np.array([50, -20, 0.1])}
    assert ip.Frame(**PORTAL).load_factor(values) == pytest.approx(80 / np.abs(values["H"]), rel=1e-9)


@pytest.mark.parametrize(("length", "force"), [(1e3, 1e3), (1e-3, 1e-9)])
def test_units_do_not_matter(length, force):
    frame = ip.Frame(**{**PORTAL, "nodes": {name: (x * length, y * length) for name, (x, y) in NODES.items()}})
    values = {name: value * force * (length if name[0] == "M" else 1) for name, value in VALUES.items()}
    assert frame.load_factor(values) == pytest.approx(14 / 11, rel=1e-9)


def test_sections_without_strength_no_load_and_nan():
    frame = ip.Frame(**PORTAL)
    assert frame.load_factor({**VALUES, "M1": -5, "M5": 0}) == pytest.approx(0.8, rel=1e-9)
    assert frame({**VALUES, "M1": 0, "M2": 0, "M4": 0, "M5": 0}) < -30
    assert frame.load_factor({**VALUES, "H": 0, "V": 0}) == np.inf
    assert np.isnan(frame({**VALUES, "H": np.nan}))
    assert pickle.loads(pickle.dumps(frame)).load_factor(VALUES) == pytest.approx(14 / 11)


def test_beams_in_closed_form():
    nodes, members = {"A": (0, 0), "B": (4, 0), "C": (8, 0)}, [("A", "B", 10), ("B", "C", 10)]
    for ends, expected in (("pinned roller", 5), ("fixed roller", 7.5), ("fixed fixed", 10)):
        beam = ip.Frame(nodes, members, dict(zip("AC", ends.split(), strict=True)), {"B": {"y": -1}})
        assert beam.load_factor({}) == pytest.approx(expected, rel=1e-12)


def test_an_enclosure_holds_every_point_of_its_box():
    random = np.random.default_rng(3)
    frame, centres = random_frame(random), random_values(random, 30)
    span = frame.enclose({name: IntervalArray(centre - 8, centre + 8) for name, centre in centres.items()})
    margins = frame({name: centre + random.choice([-8, -3, 0, 5, 8], (100, 30)) for name, centre in centres.items()})
    assert np.all((span.lo <= margins) & (margins <= span.hi))


def test_the_portal_is_enclosed_exactly():
    span = ip.Frame(**PORTAL).enclose({**VALUES, "H": IntervalArray([-10, 40, 50], [50, 50, np.inf])})
    assert np.exp(span.lo) == pytest.approx([14 / 11, 14 / 11, 0], abs=1e-7)
    assert np.exp(span.hi) == pytest.approx([5 / 3, 1.4, 14 / 11], rel=1e-7)


def test_many_varying_loads_are_enclosed_without_their_corners():
    names = [f"P{index}" for index in range(10)]
    nodes = {name: (index, 0) for index, name in enumerate(["root", *names])}
    members = [(start, end, 110) for start, end in zip(nodes, names, strict=False)]
    cantilever = ip.Frame(nodes, members, {"root": "fixed"}, {name: {"y": name} for name in names})
    span = cantilever.enclose(dict.fromkeys(names, IntervalArray(1.0, 2.0)))
    assert np.exp([span.lo, span.hi]) == pytest.approx([1, 2], rel=1e-7)


def test_the_range_of_a_load_that_is_carried():
    values = {**VALUES, "V": np.array([0, 80, 101])}
    least, most = ip.Frame(**PORTAL).safe_range("H", values, np.array(-1e4), np.array(70.0))
    assert least == pytest.approx([-80, -60, np.inf])
    assert most == pytest.approx([70, 60, -np.inf])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"supports": {"A": "roller", "E": "roller"}}, "unstable"),
        ({"supports": {"A": "pinned"}}, "unstable"),
        ({"members": [("A", "B", 0), ("B", "C", 9), ("C", "D", 9), ("D", "E", 0)]}, "unstable: B, C, D"),
        ({"members": [MEMBERS[0], *MEMBERS[2:]]}, "disconnected"),
        ({"nodes": {**NODES, "F": (1, 1)}}, "disconnected: .* to F"),
        ({"nodes": {**NODES, "C": (0, 5)}}, "no length"),
        ({"nodes": {f"n{index}": (index, 0) for index in range(301)}}, "limit is 300"),
        ({"members": MEMBERS * 200}, "1 to 600"),
        ({"members": [*MEMBERS, ("B", "A", 1)]}, "member 5: .*joined already"),
        ({"members": [("A", "b", 1)]}, "member 1: unknown node"),
        ({"members": [("A", "B", -1)]}, "must not be negative"),
        ({"supports": {"A": "fixd"}}, "support A: .*fixed"),
        ({"loads": {"B": {"y": "-V"}}}, "cannot collapse"),
        ({"loads": {"B": {"x": "H"}, "D": {"x": "-H"}}}, "cannot collapse"),
        ({"loads": {"B": {"x": 0}}}, "cannot collapse"),
        ({"loads": {"B": {"x": [1, 2]}}}, "make an interval a variable"),
    ],
)
def test_a_bad_frame_is_refused(change, message):
    with pytest.raises(ip.InputError, match=message):
        ip.Frame(**{**PORTAL, **change})
