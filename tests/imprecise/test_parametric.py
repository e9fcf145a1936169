import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

import ipbounds as ip
from ipbounds.imprecise.parametric.curvature import Bend, extreme_between, peak_bends
from ipbounds.imprecise.parametric.nearly_monotone import exception_mass
from ipbounds.imprecise.parametric.stand_ins import with_stand_ins


def close(value, rel):
    return pytest.approx(value, rel=rel, abs=0)


def problem(mode, **variables):
    return ip.Problem(variables, {"g": mode})


def test_monotone_parameters_go_straight_to_their_corners():
    loads = {f"S{k}": ip.Normal([1, 1.1], 0.5) for k in range(16)}
    result = ip.solve(problem("c - " + " - ".join(loads), c=[26, 27], **loads))
    assert result.pf == close((ndtr(-5.5), ndtr(-4.2)), 1e-9)
    assert (result.claim, result.evaluations) == ("sharp", 2)
    assert result.worst_case["c"] == 26 and result.worst_case["S3"] == ip.Normal(1.1, 0.5)


def test_a_narrow_spike_is_found():
    result = ip.solve(problem("R - 4*exp(-((x - 0.37123)/1e-6)**2)", R=ip.Normal(5, 1), x=[0, 1]))
    assert result.claim == "sharp"
    assert result.pf == close((ndtr(-5), ndtr(-1)), 1e-5)
    assert result.worst_case["x"] == close(0.37123, 1e-7)


def test_many_intervals_with_peaks_of_their_own_are_proved_one_by_one():
    humps = {f"x{k}": [0, 0.9] for k in range(12)}
    result = ip.solve(problem("R" + "".join(f" - {x}*(1 - {x})" for x in humps), R=ip.Normal(7, 1), **humps))
    assert result.claim == "sharp" and result.pf == close((ndtr(-7), ndtr(-4)), 1e-8)
    assert result.best_case["x3"] == 0 and result.worst_case["x3"] == close(0.5, 1e-4)


def test_the_extreme_parameters_are_those_stated_where_a_part_stood_in():
    modes = {"a": "A - sin(x)", "b": "B + 2*sin(x)"}
    case = ip.Problem({"A": ip.Normal(3, 1), "B": ip.Normal(3.5, 1), "x": [0, 6]}, modes)
    result, s = ip.solve(case), np.linspace(-1, 1, 20_001)
    pf = 1 - ndtr(3 - s) * ndtr(3.5 + 2 * s)
    assert result.pf == close((pf.min(), pf.max()), 1e-5)
    again = [ip.solve(case.with_values(values)).pf.upper for values in (result.best_case, result.worst_case)]
    assert again == close(list(result.attained), 1e-7)


@pytest.mark.parametrize("mode", ["R + where(0.3 < x < 0.6, 1, -1)", "R + atan(1/(x - 0.5))", "R*x + x*(1 - x)"])
def test_no_range_stands_in_for_a_part_that_jumps_or_shares_its_interval(mode):
    assert not with_stand_ins(problem(mode, R=ip.Normal(1, 1), x=[0, 1]))[1]


def test_a_black_box_in_an_interval_claims_only_a_search():
    result = ip.solve(problem(lambda R, x: R - 8 * x * (1 - x), R=ip.Normal(4, 1), x=[0, 0.9]), fragility="form")
    assert result.claim == "inner" and result.certificate is None
    assert any("narrow peak" in warning for warning in result.warnings)
    assert result.pf == close((ndtr(-4), ndtr(-2)), 1e-4)


def test_an_extreme_inside_a_family_is_proved():
    # The tail of a lognormal with mean 1 beyond 3 is greatest where the log std is sqrt(2 ln 3).
    result = ip.solve(problem("3 - S", S=ip.Lognormal(1, [0.5, 9])))
    assert result.claim == "sharp"
    assert result.pf.upper == close(ndtr(-np.sqrt(2 * np.log(3))), 1e-5)
    assert result.worst_case["S"].std == close(8**0.5, 1e-2)


def test_stopping_at_once_claims_no_more_than_was_proved():
    result = ip.solve(problem("3 - S", S=ip.Lognormal(1, [0.5, 900])), time_limit=0)
    assert result.claim != "sharp"
    assert result.details["proved"].upper >= ndtr(-np.sqrt(2 * np.log(3)))


@pytest.mark.parametrize(
    "family",
    [
        ip.Normal([2, 3], [0.6, 1]),
        ip.Lognormal([2, 3], [0.6, 1]),
        ip.Gumbel([2, 3], [0.6, 1]),
        ip.Weibull([2, 3], [0.6, 1]),
    ],
    ids=repr,
)
def test_the_curvature_bound_encloses_the_probability_of_random_sets(family):
    rng, case = np.random.default_rng(2), problem("X", X=family)
    for _ in range(25):
        start, width = rng.uniform([2, 0.6], [2.7, 0.8]), rng.uniform(0.01, [0.3, 0.2])
        cells = {key: (start[k : k + 1], (start + width)[k : k + 1]) for k, key in enumerate(["X.mean", "X.std"])}
        mean, std = np.linspace(start, start + width, 15).T
        law = family.law({"mean": mean[:, None], "std": std})
        a, b, c = np.sort(rng.uniform(0.2, 6, 3))
        pf = law.cdf(b) - law.cdf(a) if rng.random() < 0.5 else law.cdf(a) + law.sf(c)
        corners = pf[None, ::14, ::14]
        for sign in (1, -1):
            bends = [Bend.near(peak_bends(case, key, cells, -sign), corners.max(axis=(1, 2))) for key in cells]
            assert sign * extreme_between(corners, bends, sign)[0] >= (sign * pf).max() - 1e-12 * pf.max()


def test_a_factor_on_a_normal_load_is_proved_although_the_load_may_be_negative():
    case = problem("R - x*S", R=ip.Lognormal(10, 1), S=ip.Normal(3, 1), x=[1, 1.5])
    assert exception_mass(case, {"x": (1, 1.5)}, "x", 1, 1e-15) <= 1e-15
    assert exception_mass(case, {"x": (1, 1.5)}, "x", -1, 1e-15) > 1e-3
    result, strength = ip.solve(case), case.variables["R"]
    expected = [quad(lambda r, x=x: strength.pdf(r) * ndtr(3 - r / x), 3, 20, epsabs=0)[0] for x in (1, 1.5)]
    assert result.claim == "sharp" and result.pf == close(expected, 1e-4)


def test_sampling_error_is_reported_around_the_whole_range():
    case = problem("R - S", R=ip.Normal([4, 5], 1), S=ip.Normal(2, 1))
    result = ip.solve(case, fragility="mc", samples=20_000)
    low, high = result.accuracy.pf_95
    assert low < min(result.pf.lower, ndtr(-3 / 2**0.5)) and max(result.pf.upper, ndtr(-2 / 2**0.5)) < high


@pytest.mark.parametrize(
    ("other", "message"),
    [(ip.Moments(1, 1), "any law"), (ip.Normal(ip.Normal(1, 0.1), 1), "random parameters"), ([0, np.inf], "infinite")],
)
def test_what_it_cannot_honour_is_refused(other, message):
    with pytest.raises(ip.UnsupportedError, match=message):
        ip.solve(problem("R - S", R=ip.Normal([4, 5], 1), S=other), method="parametric")


def test_an_undefined_mode_is_not_safe():
    with pytest.raises(ip.InputError, match="NaN at x = -"):
        ip.solve(problem("R - sqrt(x)", R=ip.Normal(5, 1), x=[-1, 1]))


def test_a_mean_that_scales_a_positive_law_goes_to_its_corners():
    result = ip.solve(problem("2 - S", S=ip.Uniform(mean=[1.5, 2], cov=0.75 / 3**0.5)))
    assert result.claim == "sharp" and result.pf == close((0.625 / 2.25, 0.5), 1e-6)


@pytest.mark.parametrize("law", [ip.Beta([0.3, 0.6], cov=0.5), ip.Uniform(mean=[1, 2], cov=0.9)])
def test_a_mean_beside_a_cov_has_no_direction_if_some_values_fall(law):
    assert law.stochastic_direction("mean") == 0 and not law.keeps_shape("mean")


def test_scaling_a_correlated_law_keeps_its_copula():
    laws = {"R": ip.Lognormal([5, 6], cov=0.15), "S": ip.Lognormal([1.5, 2], cov=0.4)}
    result = ip.solve(ip.Problem(laws, {"g": "R - S"}, correlation=[("R", "S", -0.5)]))
    r, s, both = np.log1p([0.15**2, 0.4**2, -0.5 * 0.15 * 0.4])
    betas = (np.log([6 / 1.5, 5 / 2]) - r / 2 + s / 2) / np.sqrt(r + s - 2 * both)
    assert result.claim == "sharp" and result.pf == close(tuple(ndtr(-betas)), 1e-4)
    assert not ip.Lognormal([1.5, 2], 0.5).keeps_shape("mean")
    assert not ip.Gumbel([1.5, 2], 0.5, max=4).keeps_shape("mean")
