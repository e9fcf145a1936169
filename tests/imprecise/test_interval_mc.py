import math
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr
from scipy.stats import multivariate_normal, norm

import ipbounds as ip
from ipbounds.errors import InputError, UnsupportedError
from ipbounds.formula.parser import parse
from ipbounds.imprecise.interval_mc.boxes import BoxSampler, Sample
from ipbounds.imprecise.interval_mc.extremes import Enclosed
from ipbounds.imprecise.interval_mc.method import IntervalMonteCarlo
from ipbounds.imprecise.interval_mc.value_pbox import formula_pbox
from ipbounds.inputs.conditional import Conditional
from ipbounds.inputs.focal import Focal
from ipbounds.model.limit_state import Function

ROOT_2 = math.sqrt(2)
SHIFTED = {"R": ip.Normal([4, 5], 1), "S": ip.Normal([1, 2], 1)}
SHIFTED_PF = ndtr(-4 / ROOT_2), ndtr(-2 / ROOT_2)


def solve(variables, modes, statements=None, **options):
    problem = ip.Problem(variables, modes if isinstance(modes, dict) else {"g": modes}, **(statements or {}))
    return ip.solve(problem, method="interval-mc", **options)


def assert_matches(result, expected, claim="outer"):
    """Each end is accurate, and within four of its own standard errors."""
    assert result.claim == claim
    for end, truth in zip(result.details.values(), expected, strict=True):
        assert abs(end["pf"] - truth) <= 4 * end["standard_error"] <= 0.1 * truth
    assert result.accuracy.pf_95.lower <= result.pf.lower <= result.pf.upper <= result.accuracy.pf_95.upper


@pytest.mark.parametrize(
    ("example", "envelope", "expected"),
    [
        ("portal_frame", "best", (0.02248072, 0.2435087)),
        ("portal_frame_unbounded", "best", (0.01824596, 0.2872511)),
        ("portal_frame_unbounded", "chebyshev", (0.008976194, 0.3687593)),
        ("portal_frame_mean_interval", "best", (0.01678951, 0.2992619)),
    ],
)
def test_portal_frame_against_quadrature(example, envelope, expected):
    frame = ip.load(f"problems/{example}.toml")
    assert_matches(ip.solve(frame, method="interval-mc", samples=600_000, envelope=envelope), expected)


@pytest.mark.parametrize("fragility", ["auto", "importance"])
def test_far_tail(fragility):
    variables = {"R": ip.Normal([9.5, 10.5], 1), "S": ip.Normal([2.0, 2.8], 1)}
    assert_matches(solve(variables, "R - S", fragility=fragility), (ndtr(-8.5 / ROOT_2), ndtr(-6.7 / ROOT_2)))


def test_subset_simulation_by_name():
    result = solve({"R": ip.Normal(4, 1), "q": [0, 1]}, "R - q", fragility="subset", tolerance=0.02)
    assert_matches(result, (ndtr(-4), ndtr(-3)))
    assert result.fragility == "subset"


def test_two_far_regions_are_both_found():
    result = solve({"X": ip.Normal([-0.2, 0.2], 1)}, "36 - X**2")
    assert_matches(result, (2 * ndtr(-6.2), 2 * ndtr(-5.8)))


def test_a_repeated_variable_does_not_widen_the_range():
    assert_matches(solve({"R": ip.Normal(4, 1), "x": [0, 0.9]}, "R - 8*x*(1 - x)"), (ndtr(-4), ndtr(-2)))


def test_a_repeated_variable_among_random_ones_is_subdivided():
    problem = ip.Problem({"S": ip.Normal(2, 1, min=0), "x": [0.4, 3]}, {"g": "1 - S*x*exp(-x)"})
    expected = ndtr(2 - math.exp(3) / 3) / ndtr(2), ndtr(2 - math.e) / ndtr(2)
    assert_matches(ip.solve(problem, method="interval-mc", tolerance=0.02), expected)
    assert ip.solve(problem, method=IntervalMonteCarlo(max_cells=1), samples=1000).pf.upper > 2 * expected[1]


@pytest.mark.parametrize("text", ["S*x*(1 - x)", "x*(S - x) + y*(y - 2*S)/3", "x*y - S*x + y**2", "x*y - x + S*y"])
def test_parabolas_have_their_exact_extremes(text):
    rng, formula = np.random.default_rng(0), parse(text)
    x, y = np.sort(rng.normal(0, 1.5, (2, 2, 40)), axis=1)
    sample = Sample(40, {"S": rng.normal(0, 1, 40)}, {"x": tuple(x), "y": tuple(y)})
    values = formula({**sample.values, "x": np.linspace(*x, 201)[:, None], "y": np.linspace(*y, 201)[None]})
    extremes = Enclosed(formula, set(formula.names) - {"S"}, max_cells=1)
    for side in (1, -1):
        excess = (side * values).min(axis=(0, 1)) - side * extremes(sample, side)[0]
        assert np.all((excess > -1e-12) & (excess < 1e-3))


def test_a_nan_that_is_neither_found_nor_ruled_out_is_warned_of():
    problem = ip.Problem({"R": ip.Normal(3, 1), "x": [0, 2.9]}, {"g": "R - sqrt(exp(x) - exp(x))"})
    assert "could not rule out a NaN" in ip.solve(problem, method="interval-mc", samples=500).warnings[-1]
    assert "neither found nor ruled out" in formula_pbox(problem, "g", samples=20).assumptions[0]


def test_the_limits_of_a_rare_end_hold_when_the_replicates_agree():
    rare = {"R": ip.Normal([9.5, 10.5], 1), "S": ip.Normal([2.2, 2.8], 1)}
    for seed in range(12):
        ends = solve(rare, "R - S", seed=seed, fragility="importance").details.values()
        for end, beta in zip(ends, (8.3 / ROOT_2, 6.7 / ROOT_2), strict=True):
            assert abs(end["pf"] - ndtr(-beta)) < 4 * end["standard_error"]


@pytest.mark.parametrize(
    ("system", "of_one"),
    [
        ("series", lambda p: 1 - (1 - p) ** 3),
        ("parallel", lambda p: p**3),
        ({"fails_at_least": 2}, lambda p: 3 * p**2 - 2 * p**3),
        ({"cut_sets": [["a", "b"], ["c"]]}, lambda p: 1 - (1 - p**2) * (1 - p)),
    ],
)
def test_system_logic(system, of_one):
    variables = {name: ip.Normal(2, 1) for name in "ABC"} | {"q": [0, 1]}
    result = solve(variables, {name.lower(): f"{name} - q" for name in "ABC"}, {"system": system})
    assert_matches(result, (of_one(ndtr(-2)), of_one(ndtr(-1))))


def test_modes_that_pull_an_input_both_ways_are_bounded_together():
    # Both fail at some q exactly if A <= q <= B for one; mode by mode it would be enough that A <= 1 and B >= 0.
    variables = {"A": ip.Normal(1, 1), "B": ip.Normal(0, 1), "q": [0, 1]}
    result = solve(variables, {"a": "A - q", "b": "q - B"}, {"system": "parallel"}, samples=40_000)
    some = ndtr(-1) / 2 + quad(lambda a: norm.pdf(a - 1) * ndtr(-a), 0, 1)[0]
    assert result.pf == pytest.approx((ndtr(-1) ** 2, some), rel=0.08, abs=0)


def test_correlated_precise_inputs_and_families():
    variables = {"R": ip.Normal([4, 5], 1), "S": ip.Normal(1, 1), "q": [0, 1]}
    result = solve(variables, "R - S - q", {"correlation": [("R", "S", -0.5)]})
    assert_matches(result, (ndtr(-4 / math.sqrt(3)), ndtr(-2 / math.sqrt(3))))
    variables = {"A": ip.Normal(2, 1), "B": ip.Normal(2, 1), "q": [0, 1]}
    result = solve(variables, "max(A, B) - q", {"correlation": [("A", "B", 0.7)]})
    assert_matches(result, [multivariate_normal.cdf([u, u], cov=[[1, 0.7], [0.7, 1]]) for u in (-2, -1)])


def test_random_parameters_and_conditional_laws():
    expected = ndtr(-4 / ROOT_2), ndtr(-3 / ROOT_2)
    assert_matches(solve({"R": ip.Normal(ip.Normal(4, 1), 1), "q": [0, 1]}, "R - q"), expected)
    variables = {"m": ip.Normal(4, 1), "R": Conditional(lambda m: ip.Normal(m, 1)), "q": [0, 1]}
    assert_matches(solve(variables, "R - q"), expected)


def test_many_linear_normals_need_few_random_numbers():
    variables = {f"x{i}": ip.Normal(1, i) for i in range(1, 5)} | {"U": ip.Uniform(min=0, max=1), "q": [0, 3]}
    problem = ip.Problem(variables, {"g": "x1 + 2*x2 - x3 + x4 + 8 - q + where(U < 0.5, 0, 1000)"})
    assert BoxSampler(problem, "best").dimension == 2
    assert_matches(ip.solve(problem, method="interval-mc"), [ndtr(-mean / math.sqrt(42)) / 2 for mean in (11, 8)])


def test_nested_focal_elements_count_as_elements():
    result = solve({"D": Focal([[0, 10, 0.3], [4, 5, 0.7]])}, "1 - abs(D - 4.5)")
    assert result.pf == pytest.approx((0, 0.3), rel=0.04, abs=0)


def test_an_unbounded_interval():
    # The safest corner is 0 times infinity.
    result = solve({"R": ip.Normal(1, 1), "x": ip.Interval(1, math.inf), "y": [0, 1]}, "R - x*y")
    assert_matches(result, (ndtr(-1), 1))


def test_nothing_random():
    assert solve({"x": [0, 1]}, "0.3 - x*(1 - x)").pf == (0, 0)
    assert solve({"x": [0, 1]}, "0.2 - x*(1 - x)").pf == (0, 1)
    assert solve({"x": [0, 1]}, "x - 1").pf == (1, 1)


def test_zero_is_claimed_only_if_proved():
    assert solve({"R": ip.Uniform(min=2, max=3), "q": [0, 1]}, "R - q").pf == (0, 0)
    unseen = solve({"R": ip.Normal(9, 1), "q": [0, 1]}, "R - q", fragility="mc", samples=1000)
    assert unseen.pf.upper == pytest.approx(1 - 0.025**0.001, rel=1e-9)
    assert "No failure was seen" in unseen.warnings[0]


def test_a_function_with_declared_monotonicity_is_enclosed():
    result = solve(SHIFTED, Function(lambda R, S: R - S, increasing="R", decreasing="S"))
    assert_matches(result, SHIFTED_PF)
    assert "declared" in result.certificate.how


def test_any_other_function_is_searched_and_says_so():
    variables = {"R": ip.Normal(4, 1), "x": [0, 0.9], "y": [0, 0.7]}
    result = solve(variables, lambda R, x, y: R - 32 * x * (1 - x) * y * (1 - y), {"target_pf": 0.5})
    assert_matches(result, (ndtr(-4), ndtr(-2)), claim="inner")
    assert (result.certificate.check, result.verdict) == ("probed", "undecided")


def test_max_calls_is_kept():
    calls = []

    def model(R, S):
        calls.append(1)
        return float(R) - float(S)

    result = solve(SHIFTED, Function(model, increasing="R", decreasing="S", vectorized=False), max_calls=3000)
    assert len(calls) <= 3000
    assert result.accuracy.pf_95.lower < SHIFTED_PF[0] < SHIFTED_PF[1] < 1.1 * result.accuracy.pf_95.upper


def test_refusals():
    with pytest.raises(UnsupportedError, match="unknown_dependence of R, S"):
        solve(SHIFTED, "R - S", {"unknown_dependence": [["R", "S"]]})
    with pytest.raises(UnsupportedError, match="differ in shape"):
        solve(SHIFTED | {"R": ip.Lognormal(4, [1, 2])}, "R - S", {"correlation": [("R", "S", 0.3)]})
    with pytest.raises(UnsupportedError, match="form fragility"):
        solve(SHIFTED, "R - S", fragility="form")


@pytest.mark.parametrize(
    "mode", ["R - sqrt(x)", "R + sqrt(x*x - 0.01)", Function(lambda R, x: R - np.sqrt(x), decreasing="x")]
)
def test_nan_inside_the_boxes_is_refused(mode):
    with pytest.raises(InputError, match=r"mode g is NaN, for example at R = .*, x .*probability of about 1"):
        solve({"R": ip.Normal(3, 1), "x": [-0.5, 1]}, mode, samples=2000)


def test_an_improbable_nan_is_a_warning():
    result = solve({"R": ip.Normal(4, 1), "q": [1.6, 1.8]}, "sqrt(R) - q", samples=200_000)
    assert_matches(result, (ndtr(1.6**2 - 4), ndtr(1.8**2 - 4)))
    assert "too improbable" in result.warnings[0]


def test_a_guarded_root_is_not_taken_for_nan():
    result = solve({"R": ip.Normal(2, 1), "x": [-0.5, 1]}, "R - where(x > 0, sqrt(x), 0)", samples=20_000)
    assert result.pf == pytest.approx((ndtr(-2), ndtr(-1)), rel=0.15, abs=0)


def test_workers_change_nothing_and_the_seed_does():
    frame = ip.load("problems/portal_frame.toml")
    one, three, other = (
        ip.solve(frame, method="interval-mc", samples=600_001, workers=workers, seed=seed)
        for workers, seed in ((1, 1), (3, 1), (3, 2))
    )
    assert one.pf == three.pf != other.pf
    assert one.details["upper_end"]["samples"] == 600_001


def test_memory_does_not_grow_with_the_samples():
    frame = ip.load("problems/portal_frame.toml")
    tracemalloc.start()
    try:
        ip.solve(frame, method="interval-mc", samples=2_000_000, workers=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20e6


def test_impossible_random_parameters_are_not_safe():
    with pytest.raises(InputError):
        solve({"R": ip.Lognormal(ip.Normal(1, 1), 0.1), "q": [0, 0.1]}, "R - q")


def test_the_limits_cover_the_truth():
    results = [solve(SHIFTED, "R - S", samples=3000, seed=seed, fragility="mc") for seed in range(100)]
    limits = np.array([result.accuracy.pf_95 for result in results])
    assert np.mean((limits[:, 0] <= SHIFTED_PF[0]) & (SHIFTED_PF[1] <= limits[:, 1])) >= 0.9


def test_the_table_of_edges_errs_outwards_and_little():
    sampler = BoxSampler(ip.Problem({"W": ip.Moments(mean=2, std=0.5)}, {"g": "W"}), "best")
    u = 2 * np.random.default_rng(0).standard_normal((1, 5000))
    low, high = sampler(u).ends["W"]
    sampler.tabulate(10**8)
    table_low, table_high = sampler(u).ends["W"]
    assert np.all((table_low <= low) & (high <= table_high))
    np.testing.assert_allclose([table_low - 2, table_high - 2], [low - 2, high - 2], rtol=3e-4)


@pytest.mark.parametrize("formula", ["R - S", "g"])
def test_pbox_of_a_formula(formula):
    box = formula_pbox(ip.Problem(SHIFTED, {"g": "R - S"}), formula)
    x = np.array([0.5, 2, 4, 6])
    low, high = box.cdf_range(x)
    for edge, mean, outwards in ((low, 4, -1), (high, 2, 1)):
        truth = ndtr((x - mean) / ROOT_2)
        errors = outwards * (edge - truth) / np.sqrt(truth * (1 - truth) / 100_000)
        assert np.all(np.abs(errors - 1.96) < 3.5)
    assert box.cdf_range(-20) == pytest.approx((0, 1 - 0.025**1e-5), rel=1e-6, abs=0)


def test_pbox_of_a_formula_of_intervals_or_with_nan():
    problem = ip.Problem({"x": [0, 1], "R": ip.Normal(1, 1)}, {"g": "R - x"})
    assert formula_pbox(problem, "x*(1 - x)").support == pytest.approx((0, 0.25), rel=2e-6, abs=0)
    with pytest.raises(InputError, match="NaN in about 1"):
        formula_pbox(problem, "x + sqrt(R)")


@pytest.mark.parametrize("seed", range(4))
def test_family_inside_free_pbox_inside_interval_monte_carlo(seed):
    rng = np.random.default_rng(seed)
    family = [ip.Normal, ip.Gumbel][seed % 2]
    mean, std = np.sort(rng.uniform(1, 2, 2)).tolist(), np.sort(rng.uniform(0.3, 0.6, 2)).tolist()
    mode = {"g": ["R - S", "R - 1.5 - (S - 1.5)**2"][seed // 2]}
    members, free = (
        ip.Problem({"R": ip.Normal(3, 0.6), "S": family(mean, std, free=free)}, mode) for free in (False, True)
    )
    inner, middle = ip.solve(members).pf, ip.solve(free).pf
    outer = ip.solve(free, method="interval-mc", samples=100_000)
    lower, upper = outer.details.values()
    assert middle.lower <= inner.lower * (1 + 1e-4)
    assert inner.upper <= middle.upper * (1 + 1e-4)
    assert lower["pf"] - 4 * lower["standard_error"] <= middle.lower
    assert middle.upper <= upper["pf"] + 4 * upper["standard_error"]
