"""The sampler behind `auto`, also on problems that `auto` would solve exactly."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import ipbounds as ip
from ipbounds.inputs.families import Normal, Uniform
from ipbounds.inputs.moments import Moments
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.precise.sampling.checked import CheckedSampling
from ipbounds.studies.solve import solve

KNOWN = tomllib.loads((Path(__file__).parents[1] / "known_answers" / "precise.toml").read_text())


def normals(mode, count, **others):
    return Problem({**{f"x{i}": Normal(0, 1) for i in range(1, count + 1)}, **others}, {"g": mode})


def hidden(problem):
    """The same problem as a Python function."""
    return problem.replace(modes={"g": lambda **values: problem.margin(values)})


@pytest.mark.parametrize("name", ["rp25", "rp31", "rp111", "rp55", "rp57", "rp77", "rp110", "flat_start", "far_tail"])
def test_without_a_formula_to_read(name):
    problem = Problem(**tomllib.loads(KNOWN[name]["problem"]))
    estimates = CheckedSampling(hidden(problem), (), Settings(seed=3))({})
    assert estimates.pf[0] == pytest.approx(KNOWN[name]["pf"], rel=0.04, abs=0)


def test_why_says_whether_the_first_guess_stood():
    plane = "4 - (x1 + x2 + x3)/sqrt(3)"
    stood = CheckedSampling(normals(plane, 4), (), Settings())
    assert stood({}).pf[0] == pytest.approx(ndtr(-4), rel=1e-3, abs=0)
    assert "confirmed" in stood.why
    fell = CheckedSampling(hidden(normals(f"where(abs(x4 - 3) < 0.05, -1, {plane})", 4)), (), Settings())
    assert fell({}).pf[0] == pytest.approx(ndtr(-4) + ndtr(-2.95) - ndtr(-3.05), rel=0.03, abs=0)
    assert "replaced the first guess" in fell.why


@pytest.mark.parametrize(("mode", "pf"), [("a*b - a + 0.5*c", 0.0), ("a*b*c - 8.1", 1.0)])
def test_interval_arithmetic_proves_zero_and_one(mode, pf):
    fragility = CheckedSampling(Problem(dict.fromkeys("abc", Uniform(1, 2)), {"g": mode}), (), Settings())
    assert np.array(fragility({})).ravel().tolist() == [pf] * 3
    assert fragility.basis == "exact"


def test_a_model_that_never_fails_gets_an_upper_limit():
    result = solve(normals(lambda x1, x2, x3, x4: 1 + 0 * x1, 4), samples=100_000)
    assert 0 < result.accuracy.pf_95.upper < 1e-4
    assert any("No failure was seen" in warning for warning in result.warnings)


def test_conditions_from_certain_to_impossible():
    problem = normals("q - (x1 + x2 + x3 + x4)/2", 4, q=[-1e30, 1e30])
    q = np.array([-1e30, -50, -3, 0, 2, 8, 25, 36, 50, 1e30])
    fragility = CheckedSampling(problem, ("q",), Settings())
    assert fragility({"q": q}).pf == pytest.approx(ndtr(-q), rel=1e-3, abs=1e-300)
    assert fragility.evaluations < 200_000
    assert not fragility.confirm({"q": np.array([2.0, 8.0])})


def test_a_condition_ignores_its_batch():
    problem = normals("q - x1 - 0.1*(x2**2 + x3*x4)", 4, q=[0, 5])
    batch, alone = (CheckedSampling(problem, ("q",), Settings()) for _ in range(2))
    assert np.array(batch({"q": [1, 3, 5]}))[:, 1:2] == pytest.approx(np.array(alone({"q": 3})), rel=1e-6, abs=0)


BALL = "(x2 - 2)**2 + (x3 + 1)**2 + (x4 - 1)**2 + x1**2 - 0.09"
IN_BALL = stats.ncx2(4, 6).cdf(0.09)
NARROW = {
    "ball": (f"(3.8 - x1)*({BALL})", ndtr(-3.8) + IN_BALL),
    "band": ("where(abs(x4 - 3.51) < 0.01, -1, 4.2 - x1)", ndtr(-4.2) + ndtr(-3.5) - ndtr(-3.52)),
    "tilted band": ("where(abs((x2 + x3 + x4)/sqrt(3) - 3) < 0.01, -1, 4 - x1)", ndtr(-4) + ndtr(-2.99) - ndtr(-3.01)),
    "resonance": ("min(4 - x1, abs((x3 + x4)/sqrt(2) - 2.5) - 0.002)", ndtr(-4) + ndtr(-2.498) - ndtr(-2.502)),
}


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(("mode", "pf"), NARROW.values(), ids=NARROW)
def test_a_narrow_region_that_was_found_is_also_counted(mode, pf, seed):
    assert solve(hidden(normals(mode, 4)), seed=seed).pf.upper == pytest.approx(pf, rel=0.04, abs=0)


@pytest.mark.parametrize(("inputs", "radius", "others"), [(2, 0.003, 4), (3, 0.03, 21), (6, 0.1, 4), (9, 0.3, 21)])
def test_a_small_ball_in_a_few_of_many_inputs_is_measured(inputs, radius, others):
    in_ball, count = stats.ncx2.cdf(radius**2, inputs, 2.5**2), inputs + others
    distance = " + ".join(f"(x{i} - {2.5 / inputs**0.5})**2" for i in range(1, inputs + 1))
    factor = " + ".join(f"x{i}" for i in range(inputs + 1, count))
    mode = f"where({distance} < {radius**2}, -1, ({-ndtri(in_ball)} - x{count})*exp(({factor})/40))"
    result = solve(normals(mode, count))
    assert result.pf.upper == pytest.approx(2 * in_ball, rel=0.04, abs=0)
    assert "very narrow" in " ".join(result.warnings)


def test_a_formula_gives_away_what_no_slope_leads_to():
    problem = normals(f"where({BALL} < 0, -1, q - x1)", 4, q=[3, 5])
    q = np.array([3.5, 4.0])
    assert CheckedSampling(problem, ("q",), Settings())({"q": q}).pf == pytest.approx(ndtr(-q) + IN_BALL, rel=0.04)


@pytest.mark.parametrize("as_given", [hidden, lambda problem: problem], ids=["function", "formula"])
def test_confirm_finds_a_region_that_the_cheap_check_missed(as_given):
    fragility = CheckedSampling(as_given(normals(f"-max(x1 - q, -({BALL}))", 4, q=[3, 5])), ("q",), Settings())
    q = np.array([3.8, 4.0])
    fragility({"q": q})
    fragility.confirm({"q": q[:1]})
    assert fragility({"q": q}).pf == pytest.approx(ndtr(-q) + IN_BALL, rel=0.04, abs=0)


def test_a_bound_with_a_hidden_branch():
    load = Moments(mean=0, std=0.3, min=-1, max=1)
    sampled = solve(normals("where(x5 < -3.5, 1.5, 4.5) - (x1 + x2 + x3 + x4)/2 - q", 5, q=load))
    q, masses = np.array([[-1, 0.09], [-0.09, 1]]), np.array([[0.09, 1], [1, 0.09]]) / 1.09
    # The fragility's third derivative is positive, so the extremes are the two-point laws that touch the range.
    truth = (masses * (ndtr(-3.5) * ndtr(q - 1.5) + ndtr(3.5) * ndtr(q - 4.5))).sum(axis=1)
    assert sampled.pf == pytest.approx(truth, rel=0.04, abs=0)


def test_a_warning_names_the_blind_spot_of_a_python_function():
    problem = normals("3 - x1 - x2*x3*x4/9", 4)
    hidden = problem.replace(modes={"g": lambda x1, x2, x3, x4: 3 - x1 - x2 * x3 * x4 / 9})
    assert "can miss a tiny region" in " ".join(ip.solve(hidden).warnings)
    assert not ip.solve(problem).warnings


TEN = ", ".join(f"x{i}" for i in range(1, 11))


@pytest.mark.parametrize(
    ("mode", "warns"),
    [
        (f"where(min({TEN}) > 0.7, -9, 4.75) - x11", True),
        (f"4.75 - x11 - 10*(1 + tanh(1e4*(min({TEN}) - 0.7)))", True),
        ("".join(f"where(x{i} > 0.7, " for i in range(1, 11)) + "-9" + ", 4.75)" * 10 + " - x11", True),
        (f"4 - max({TEN}) - x11**2/9", False),
        ("12 - x11 - " + " - ".join(f"max(x{i}, 0)" for i in range(1, 11)), False),
        (
            "".join(f"where(x1 > {i}, {20 - i}, " for i in range(10, 0, -1)) + "20" + ")" * 10 + f" - 5*max({TEN})",
            False,
        ),
    ],
    ids=["jump", "steep", "nested", "any of ten", "sum of ten", "table of one input"],
)
def test_a_branch_that_needs_many_conditions_at_once_is_warned_of(mode, warns):
    result = solve(normals(mode, 11), samples=40_000)
    assert ("conditions at once" in " ".join(result.warnings)) == warns


@pytest.mark.parametrize("has_rival", [True, False])
def test_a_long_cut_set_is_warned_of_only_beside_another(has_rival):
    modes = {f"m{i}": f"(0.7 - x{i})*exp(x12/9)" for i in range(1, 11)} | {"other": "4.75 - x11"}
    cut_sets = [list(modes)[:10], ["other"]] if has_rival else [list(modes)]
    result = solve(normals("x1", 12).replace(modes=modes, system={"cut_sets": cut_sets}), samples=40_000)
    assert ("may need 10 conditions at once" in " ".join(result.warnings)) == has_rival
