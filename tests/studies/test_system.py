"""The analysis of a system from its model."""

import numpy as np
import pytest
from scipy.special import ndtr

import ipbounds as ip
from ipbounds.imprecise.system_bounds import joint

Z = np.linspace(-10, 10, 201)
WEIGHTS = np.exp(-(Z**2) / 2) / np.exp(-(Z**2) / 2).sum()
LOGICS = {
    "series": ("series", lambda a, b, c: a + (1 - a) * (b + (1 - b) * c)),
    "parallel": ("parallel", lambda a, b, c: a * b * c),
    "two_of_three": ({"fails_at_least": 2}, lambda a, b, c: a * b + a * c + b * c - 2 * a * b * c),
    "cut_sets": ({"cut_sets": [["m0", "m1"], ["m2"]]}, lambda a, b, c: c + (1 - c) * a * b),
}


def close(value, rel):
    return pytest.approx(value, rel=rel, abs=0)


def assert_nested(*ranges, slack=1e-9):
    lower, upper = np.array([each for each in ranges if each is not None]).T
    assert np.all(lower[1:] <= lower[:-1] * (1 + slack)) and np.all(upper[:-1] <= upper[1:] * (1 + slack))


def bars(load, betas, shared, effects, system="series"):
    """Modes that are independent given the normal Z and the load Q, and their probabilities given both."""
    variables = {f"R{k}": ip.Normal(beta, 1) for k, beta in enumerate(betas)} | {"Z": ip.Normal(0, 1), "Q": load}
    modes = {f"m{k}": f"R{k} - {a}*Z - {c}*Q" for k, (a, c) in enumerate(zip(shared, effects, strict=True))}

    def given(q):
        return [ndtr(a * Z + c * np.reshape(q, (-1, 1)) - b) for b, a, c in zip(betas, shared, effects, strict=True)]

    return ip.Problem(variables, modes, system=system), given


@pytest.fixture
def frame(problems):
    return ip.load(problems / "portal_frame.toml").with_values({"W": ip.Normal(1.9, 0.45)})


def test_the_precise_frame(frame):
    result = ip.analyse_system(frame)
    assert [mode.beta.lower for mode in result.modes.values()] == close([1.52381, 3.14970, 1.60026], 1e-5)
    assert result.correlation[np.triu_indices(3, 1)] == close([0.75593, 0.65465, 0.32991], 1e-4)
    assert (result.governing, result.is_estimate) == ("combined", False)
    assert result.pf.upper == close(0.0967632, 1e-6)
    assert result.unimodal == close((0.063778, 0.115778), 1e-5)
    assert result.bimodal == close((0.0967159, 0.0967637), 1e-6)
    assert result.lp == close((0.0967159, 0.0967637), 1e-6)
    assert ip.analyse_system(frame, triples=True).lp == close(result.pf, 1e-7)


def test_the_frame_from_bounds_and_from_estimates_of_pairs(frame):
    assert ip.analyse_system(frame, pairs="bounds").bimodal == close((0.090507, 0.104147), 1e-5)
    estimated = ip.analyse_system(frame, pairs="estimate")
    assert estimated.bimodal == close((0.097907, 0.097945), 1e-5)
    assert estimated.is_estimate and "Bi-modal estimate" in str(estimated) and "may miss" in estimated.warnings[0]


def test_the_frame_with_cut_sets(frame):
    result = ip.analyse_system(frame.replace(system={"cut_sets": [["combined", "beam"], ["sway"]]}))
    assert result.pf.upper == close(0.0552869, 2e-6)
    assert result.lp == close((0.0552863, 0.0553342), 2e-6) and result.bimodal is None


def test_the_timber_bridge(problems):
    result = ip.analyse_system(ip.load(problems / "timber_bridge.toml"))
    assert result.unimodal == close((0.03492584, 0.1000548), 1e-6)
    assert result.modes["shear"].pf == close((3.315329e-05, 7.731469e-4), 1e-6)
    assert result.governing == "deflection"


@pytest.mark.parametrize("modes", [{"up": "1 - X", "down": "1 + X"}, {"up": "1 - X**3", "down": "1 + X**3"}])
def test_opposed_modes_get_no_product_form(modes):
    result = ip.analyse_system(ip.Problem({"X": ip.Normal(0, 1)}, modes))
    assert result.unimodal == close((ndtr(-1), 2 * ndtr(-1)), 1e-4)
    assert result.bimodal == close([2 * ndtr(-1)] * 2, 1e-4)


@pytest.mark.parametrize("logic", LOGICS)
@pytest.mark.parametrize("rarity", [0, 6])
def test_direct_inside_lp_inside_bimodal_inside_the_sum(logic, rarity):
    rng, (system, combined) = np.random.default_rng(rarity), LOGICS[logic]
    for _ in range(4):
        problem, given = bars(0, rng.uniform(1, 3, 3) + rarity, rng.uniform(-1, 1, 3), [1, 1, 1], system)
        result, singles = ip.analyse_system(problem), np.concatenate(given(0)) @ WEIGHTS
        assert result.pf.upper == close((combined(*given(0)) @ WEIGHTS).item(), 1e-6)
        widest = (singles.max(), min(singles.sum(), 1)) if logic == "series" else None
        assert_nested(result.pf, result.lp, result.bimodal, widest)
        assert_nested(result.pf, result.unimodal, widest)


SPREAD = np.linspace(-1, 1, 41)
NORMALS = [(mean + 0.4 * Z, WEIGHTS) for mean in 0.5 * SPREAD[::5]]
TWO_POINTS = [([-0.25 / x, x], [x * x / (0.25 + x * x), 0.25 / (0.25 + x * x)]) for x in np.geomspace(0.125, 2, 15)]
LOADS_AND_SOME_OF_THEIR_LAWS = {
    "interval": ([-1, 1], [([q], [1]) for q in SPREAD]),
    "family": (ip.Normal([-0.5, 0.5], 0.4), NORMALS),
    "free": (ip.Normal([-0.5, 0.5], 0.4, free=True), [*NORMALS, (0.4 * Z + 0.5 * np.sign(Z), WEIGHTS)]),
    "moments": (ip.Moments(0, 0.5, min=-2, max=2), TWO_POINTS),
    "focal": (ip.Focal([[-1, 1, 0.3], [0, 2, 0.7]]), [([a, b + 1], [0.3, 0.7]) for a in SPREAD for b in SPREAD]),
}


@pytest.mark.parametrize(
    ("kind", "logic"),
    [*((kind, "series") for kind in LOADS_AND_SOME_OF_THEIR_LAWS), ("moments", "two_of_three"), ("focal", "cut_sets")],
)
def test_the_bounds_hold_for_every_admissible_law(kind, logic):
    (load, laws), (system, combined) = LOADS_AND_SOME_OF_THEIR_LAWS[kind], LOGICS[logic]
    problem, given = bars(load, [3, 2.5, 3.5], [0.6, -0.5, 0.8], [1, -0.6, 0.5], system)
    reached = [np.dot(masses, combined(*given(points)) @ WEIGHTS) for points, masses in laws]
    result = ip.analyse_system(problem, tolerance=1e-3)
    assert_nested((min(reached), max(reached)), result.pf, result.lp, result.bimodal)
    assert_nested(result.pf, result.unimodal)
    assert not result.warnings
    if logic == "series":
        assert result.bimodal == close(result.pf, 0.02)


def test_an_end_whose_proof_is_cut_short_still_holds(monkeypatch):
    monkeypatch.setattr("ipbounds.studies.system._SECONDS_FOR_AN_END", 0.0)
    result = ip.analyse_system(bars([-1, 1], [3, 2.5, 3.5], [0.6, -0.5, 0.8], [1, -0.6, 0.5])[0])
    assert result.direct.claim == "sharp"
    assert_nested(result.pf, result.lp, result.bimodal)


def test_interval_monte_carlo_gives_wider_bounds_that_hold(problems):
    bridge = ip.load(problems / "timber_bridge.toml")
    result = ip.analyse_system(bridge, method="interval-mc", samples=20_000)
    assert_nested((0.03545075, 0.1000548), result.lp, result.bimodal, result.unimodal)
    assert result.basis == "sampled"


def test_twelve_modes_with_triples():
    shared = np.linspace(-0.3, 1.2, 12)
    problem, given = bars(0, [4] * 12, shared, [1] * 12)
    result, truth = ip.analyse_system(problem, triples=True), (1 - np.prod(1 - np.array(given(0)), axis=0)) @ WEIGHTS
    assert_nested([truth.item()] * 2, result.lp, result.bimodal)
    assert result.lp == close([truth.item()] * 2, 0.01)


def test_curved_modes_are_solved_group_by_group_or_singly_if_too_many(monkeypatch):
    modes = {"a": "4 - X**2", "b": "8 - X**3", "c": "exp(X) - 0.1"}
    problem, truth = ip.Problem({"X": ip.Normal(0, 1)}, modes), 2 * ndtr(-2)
    assert ip.analyse_system(problem).bimodal == close((truth, truth), 1e-4)
    monkeypatch.setattr(joint, "MOST_SOLVED_EVENTS", 4)
    result = ip.analyse_system(problem)
    assert result.bimodal == close((truth, truth + ndtr(-2) + ndtr(np.log(0.1))), 1e-4)
    assert "groups of modes" in result.warnings[0]


def test_pairs_with_a_negligible_mode_are_skipped_at_no_cost():
    modes = {"a": "3 - q - X**3", "b": "3 - q + X**3", "faint": "4000 - q - X**3"}
    result = ip.analyse_system(ip.Problem({"X": ip.Normal(0, 1), "q": [0, 2]}, modes))
    assert result.bimodal == close((2 * ndtr(-(3 ** (1 / 3))), 2 * ndtr(-1)), 1e-6)


def test_approximate_modes_give_estimates():
    modes = {"a": "R - S**2", "b": "2*R - S"}
    result = ip.analyse_system(ip.Problem({"R": ip.Normal(5, 1), "S": ip.Gumbel(1, 0.3)}, modes), method="form")
    assert result.is_estimate and "Uni-modal estimate" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"pairs": "exakt"}, "Did you mean"), ({"pairs": "bounds", "triples": True}, "exact pairs")],
)
def test_bad_options_are_refused(frame, options, message):
    with pytest.raises(ip.InputError, match=message):
        ip.analyse_system(frame, **options)
