import pickle

import numpy as np
import pytest
from scipy.special import ndtr

from ipbounds.inputs.families import Gumbel, Lognormal, Normal
from ipbounds.model.problem import Problem
from ipbounds.model.space import StandardSpace
from ipbounds.precise.affine import affine_fragility

NORMALS = {"A": Normal(3, 1), "B": Normal(2, 0.5), "C": Normal(1, 0.7), "q": [-3, 3]}
LOGNORMALS = {"A": Lognormal(3, 1), "B": Lognormal(median=2, log_std=0.3), "C": Lognormal(1, cov=0.5), "q": [-3, 3]}
CASES = {
    "series": (NORMALS, {"a": "A - q", "b": "A + B - 2*q - C", "c": "B + q"}, {}),
    "coefficients": (NORMALS, {"a": "A - q*C", "b": "B*cos(q) + A/2 - q**2/9"}, {}),
    "parallel": (NORMALS, {"a": "A - q*q*C", "b": "B - q*C - 1"}, {"system": "parallel"}),
    "correlated": (NORMALS, {"a": "A - B - q", "b": "C*q + A"}, {"correlation": [("A", "B", 0.6), ("C", "A", -0.4)]}),
    "branches": (NORMALS, {"a": "min(A - q, max(B - 2*q, C))"}, {}),
    "inner kinks": (NORMALS, {"a": "min(A, B) - abs(C - q)"}, {}),
    "two of three": (NORMALS, {"a": "min(A, B) - q", "b": "C", "c": "1 - q"}, {"system": {"fails_at_least": 2}}),
    "step and plane": (NORMALS, {"a": "A - q", "b": "q + 1"}, {}),
    "logs": (LOGNORMALS, {"a": "A*sqrt(B)/C**2 - 2*q"}, {}),
    "logs of either sign": (LOGNORMALS, {"a": "(q - 1)*A - q*B*C", "b": "A/B - 0.6"}, {}),
    "correlated logs": (LOGNORMALS, {"a": "A - q*B"}, {"correlation": [("A", "B", 0.5)]}),
}


def fragility_of(case):
    variables, modes, options = CASES[case]
    return affine_fragility(Problem(variables, modes, **options), ("q",))


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_plain_sampling(case):
    fragility = fragility_of(case)
    q = np.array([-2.0, 0.0, 0.5, 1.0, 2.5])
    space = StandardSpace(fragility.problem, {"q": q})
    u = np.random.default_rng(0).standard_normal((space.dimension, 1, 100_000))
    share = (fragility.problem.margin(space.values(u)) <= 0).mean(axis=1)
    pf = pickle.loads(pickle.dumps(fragility))({"q": q}).pf
    assert np.all(np.abs(pf - share) <= 4.5 * np.sqrt(pf * (1 - pf) / 1e5) + 1e-12)


@pytest.mark.parametrize("case", CASES)
def test_enclosures_and_directions_are_sound_and_tighten(case):
    fragility = fragility_of(case)
    random = np.random.default_rng(1)
    low = random.uniform(-3, 3, 40)
    high = low + np.repeat([2, 0.3, 0.01, 1e-6], 10)
    values = fragility({"q": np.linspace(low, high, 9).ravel()}).pf.reshape(9, -1)
    least, most = fragility.enclose({"q": (low, high)})
    assert np.all((least <= values * (1 + 1e-9)) & (values <= most * (1 + 1e-9)))
    assert np.all((most - least)[-10:] <= 1e-3 * most[-10:])
    rises, falls = fragility.direction("q", {"q": (low, high)})
    steps, slack = np.diff(values, axis=0), 1e-9 * values.max(axis=0)
    assert np.all((steps >= -slack)[:, rises]) and np.all((steps <= slack)[:, falls])


def test_unbounded_cells_are_enclosed():
    fragility = affine_fragility(Problem(NORMALS, {"a": "A - q"}), ("q",))
    least, most = fragility.enclose({"q": (np.array([-np.inf, 1.0]), np.array([1.0, np.inf]))})
    assert [*least, *most] == pytest.approx([0, ndtr(-2), ndtr(-2), 1], rel=1e-9, abs=0)


def test_given_parameters_in_the_far_tail():
    problem = Problem({"R": Normal([10, 20], cov=0.05), "S": Normal(1, [0.1, 1])}, {"g": "R - S"})
    pf = affine_fragility(problem, ("R.mean", "S.std"))({"R.mean": [10, 20, 10], "S.std": [0.1, 1, -1]}).pf
    assert pf[:2] == pytest.approx(ndtr([-9 / np.hypot(0.5, 0.1), -19 / np.sqrt(2)]), rel=1e-11, abs=0)
    assert np.isnan(pf[2])


def test_the_direction_in_a_std_follows_the_sign_of_beta():
    problem = Problem({"R": Normal([-2, 2], [1, 2]), "S": Normal(0, 1)}, {"g": "R - S"})
    cells = {"R.mean": (np.array([1.0, -2, -1]), np.array([2.0, -1, 1])), "R.std": (np.ones(3), np.full(3, 2.0))}
    rises, falls = affine_fragility(problem, tuple(cells)).direction("R.std", cells)
    assert (rises.tolist(), falls.tolist()) == ([True, False, False], [False, True, False])


@pytest.mark.parametrize(
    ("modes", "rate"),
    [
        ({"a": "B - q"}, 2),
        ({"a": "A - q", "b": "B + q"}, np.sqrt(5)),
        ({"a": "A - q", "b": "2*A - 2*q + 1"}, 1),
        ({"a": "A - q", "b": "A + q"}, None),
        ({"a": "A - q", "b": "1 - q"}, None),
        ({"a": "A*q - 1"}, None),
    ],
)
def test_speed_of_a_steady_translation(modes, rate):
    motion = affine_fragility(Problem(NORMALS, modes), ("q",)).motion("q", {"q": (np.array([1.0]), np.array([2.0]))})
    assert (np.inf if motion is None else motion.speed.item()) == pytest.approx(rate or np.inf, rel=1e-4)


def test_speed_and_acceleration_of_an_uneven_translation():
    fragility = affine_fragility(Problem(NORMALS, {"a": "B - q**2"}), ("q",))
    motion = fragility.motion("q", {"q": (np.array([1.0]), np.array([2.0]))})
    assert [motion.speed.item(), motion.acceleration.item()] == pytest.approx([8, 4], rel=1e-4)


def test_design_point_of_a_precise_problem():
    (point,) = affine_fragility(Problem({"R": Normal(10, 3), "S": Normal(0, 4)}, {"g": "R - S"}), ()).findings()[
        "design_points"
    ]
    assert (point.beta, point.values["R"], point.values["S"]) == pytest.approx((2, 6.4, 6.4))
    assert point.importance == pytest.approx({"R": 0.36, "S": 0.64})


def test_many_correlated_modes_say_that_they_are_sampled():
    variables = {f"X{i}": Normal(0, 1) for i in range(9)}
    fragility = affine_fragility(Problem(variables, {f"m{i}": f"5 - X{i} - X{i + 1}" for i in range(8)}), ())
    pf, low, high = fragility({})
    assert fragility.basis == "sampled"
    assert 0.999 * pf < low < pf < high < 8 * ndtr(-5 / np.sqrt(2))


@pytest.mark.parametrize(
    ("variables", "mode"),
    [
        (NORMALS, "A*B - q"),
        (NORMALS, "where(A > 1, B, C) - q"),
        (LOGNORMALS, "A - B - q"),
        ({**NORMALS, "A": Normal(3, 1, min=0)}, "A - q"),
        ({**NORMALS, "A": Gumbel(3, 1)}, "A - q"),
        ({**NORMALS, "A": Lognormal(3, 1)}, "A - B - q"),
        (NORMALS, lambda A, q: A - q),
    ],
)
def test_declines_what_is_not_a_plane(variables, mode):
    assert affine_fragility(Problem(variables, {"g": mode}), ("q",)) is None
