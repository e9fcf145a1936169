import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import linprog
from scipy.special import ndtr

import ipbounds as ip
from ipbounds.imprecise.curves.probed import ProbedCurve
from ipbounds.imprecise.envelope import pbox_of
from ipbounds.imprecise.lp.extremes import extreme
from ipbounds.imprecise.lp.selection.runs import least_covering, run_argmax

BOX = ip.Normal([-0.4, 0.7], [0.8, 1], free=True)
FOCAL = ip.Focal([[1, 2, 0.5], [1.5, 3, 0.3], [2.5, 4, 0.2]])
ANYWHERE = ip.Focal([[-np.inf, np.inf, 1]])


def close(value, rel):
    return pytest.approx(value, rel=rel, abs=0)


def solve(knowledge, mode="R - X", **options):
    return ip.solve(ip.Problem({"X": knowledge, "R": ip.Normal(5, 1)}, {"g": mode}, **options))


def assert_fits(law, knowledge):
    x = np.concatenate([np.linspace(-9, 9, 701), law.points[::7]])
    low, high = pbox_of(knowledge).cdf_range(x)
    assert np.all(low - 1e-12 <= law.cdf(x)) and np.all(law.cdf(x) <= high + 1e-12)


def test_runs_match_brute_force():
    rng = np.random.default_rng(1)
    values = rng.integers(0, 30, 200).astype(float)
    first, last = np.sort(rng.integers(0, 200, (2, 150)), axis=0)
    assert values[run_argmax(values, first, last)].tolist() == [
        values[a : b + 1].max() for a, b in zip(first, last, strict=True)
    ]
    expected = [values[:150][(first <= k) & (k <= last)].min(initial=np.inf) for k in range(200)]
    assert least_covering(200, first, last, values[:150]).tolist() == expected


def test_a_resonance_matches_quadrature_and_its_laws_fit():
    def fragility(x):
        return ndtr(4 / (1 + 9 * (x - 1) ** 2) - 5)

    def mean_of(pick):
        def integrand(u):
            return pick(-0.4 + min(u, 0.8 * u), 0.7 + max(u, 0.8 * u)) * np.exp(-u * u / 2) / np.sqrt(2 * np.pi)

        return quad(integrand, -9, 9, points=[0, 0.3, 1.75], epsabs=0, limit=200)[0]

    least = mean_of(lambda a, b: min(fragility(a), fragility(b)))
    most = mean_of(lambda a, b: fragility(np.clip(1, a, b)))
    result = solve(BOX, "R - 4/(1 + 9*(X - 1)**2)")
    assert result.claim == "sharp"
    assert result.pf.lower <= least <= result.attained.lower and result.attained.upper <= most <= result.pf.upper
    assert result.pf == close((least, most), 2e-5)
    assert_fits(result.best_case["X"], BOX)
    assert_fits(result.worst_case["X"], BOX)


def test_the_far_tail_keeps_its_relative_accuracy():
    result = solve(ip.Normal([-11, -10], 1, free=True))
    assert result.pf == close((ndtr(-16 / 2**0.5), ndtr(-15 / 2**0.5)), 1e-4)


def test_edges_that_touch_still_get_a_law_between_them():
    touching = ip.Normal(0, [0.8, 1], free=True)
    assert_fits(solve(touching).worst_case["X"], touching)


@pytest.mark.parametrize("seed", range(4))
def test_focal_elements_with_moments_match_a_dense_linear_program(seed):
    rng = np.random.default_rng(seed)
    ends, masses = np.sort(rng.uniform(0, 4, (4, 2))), rng.dirichlet(np.ones(4))
    # The grid's own error falls with the square of its step: 0.5% at 200 points, where a law sits in a steep trough.
    x = np.linspace(*ends.T, 2000).T
    inside = x[np.arange(4), rng.integers(600, 1400, 4)]
    mean = masses @ inside
    std = 1.02 * np.sqrt(masses @ (inside - mean) ** 2)
    rows = [*np.repeat(np.eye(4), 2000, axis=1), x.ravel(), (x.ravel() - mean) ** 2]
    costs = ndtr(3 * np.sin(2 * x.ravel()) - 5)
    reference = [s * linprog(s * costs * 1e3, A_eq=rows, b_eq=[*masses, mean, std**2]).fun / 1e3 for s in (1, -1)]
    result = solve(ip.Moments(mean, std, within=ip.Focal(np.column_stack([ends, masses]))), "R - 3*sin(2*X)")
    assert result.pf.lower <= reference[0] * (1 + 1e-6) and reference[1] <= result.pf.upper * (1 + 1e-6)
    assert result.pf == close(reference, 1e-4)
    assert (result.worst_case["X"].mean, result.worst_case["X"].std) == close((mean, std), 1e-7)


def test_moments_narrow_a_pbox_and_the_law_obeys_both():
    result, alone, moments = (solve(k) for k in (ip.Moments(0.1, 0.9, within=BOX), BOX, ip.Moments(0.1, 0.9)))
    assert result.claim == "sharp"
    assert max(alone.pf.lower, moments.pf.lower) < result.pf.lower < ndtr(-4.9 / 1.81**0.5)
    assert ndtr(-4.9 / 1.81**0.5) < result.pf.upper < min(alone.pf.upper, moments.pf.upper)
    for law in (result.best_case["X"], result.worst_case["X"]):
        assert_fits(law, BOX)
        assert (law.mean, law.std) == close((0.1, 0.9), 1e-7)


@pytest.mark.parametrize(
    ("stated", "upper"),
    [
        ({"mean": 0, "std": 1}, 0.1),
        ({"mean": [0, 0.5], "std": 1}, 1 / 7.25),
        ({"mean": [0.5, 1], "cov": 0.5}, 1 / 17),
        ({"mean": 1, "min": 0}, 1 / 3),
        ({"cdf": [[2, [0.99, 1]]]}, 0.01),
    ],
)
def test_one_endless_element_gives_the_classical_inequalities(stated, upper):
    assert solve(ip.Moments(**stated, within=ANYWHERE), "3 - X").pf.upper == close(upper, 1e-5)


def test_a_known_mean_of_a_formula_is_honoured():
    result = solve(ip.Focal([[0, 10, 1]]), "3 - X", expectations=[["exp(X)", 2]])
    assert result.pf.upper == close(1 / (np.exp(3) - 1), 1e-5)


def test_any_function_may_be_bounded():
    ends = [extreme(ProbedCurve(lambda x: x), ip.Normal([-1, 2], 1, free=True), side) for side in ("lower", "upper")]
    assert [end.bound for end in ends] == close([-1, 2], 1e-5)


@pytest.mark.parametrize(
    ("knowledge", "mode", "message"),
    [
        (ip.Moments(2, within=BOX), "R - X", "contradict"),
        (ip.Moments(0, 0.1, within=BOX), "R - X", "contradict"),
        (ip.Moments(min=2.2, within=FOCAL), "R - X", "outside min and max"),
        (ip.Moments(unimodal=True, within=FOCAL), "R - X", "unimodal cannot be honoured"),
        (BOX, "R - sqrt(X)", "NaN"),
    ],
)
def test_what_cannot_hold_is_refused(knowledge, mode, message):
    with pytest.raises(ip.InputError, match=message):
        solve(knowledge, mode)


def test_a_curve_that_starts_to_rise_late_in_a_slice_is_not_missed():
    load = ip.Gumbel([2.8, 3.2], 0.5, free=True)
    result = ip.solve(ip.Problem({"R": ip.Uniform(min=7.696, max=11.504), "Q": load}, {"g": "R - Q"}))
    scale = 0.5 * 6**0.5 / np.pi
    least = quad(lambda r: -np.expm1(-np.exp((2.8 - r) / scale - np.euler_gamma)) / 3.808, 7.696, 11.504, epsabs=0)[0]
    assert result.attained.lower == close(least, 1e-5)
