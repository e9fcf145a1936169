import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from ipbounds.errors import InputError
from ipbounds.inputs.families import (
    GEV,
    Beta,
    Exponential,
    Frechet,
    Gamma,
    Gumbel,
    Lognormal,
    Normal,
    Uniform,
    Weibull,
    distribution_from_table,
)
from ipbounds.inputs.scipy_law import from_scipy

NATIVE = [
    (Normal(1, 2), stats.norm(1, 2)),
    (Lognormal(log_mean=1, log_std=0.4), stats.lognorm(0.4, scale=math.e)),
    (Gumbel(loc=3, scale=2), stats.gumbel_r(3, 2)),
    (Uniform(1, 4), stats.uniform(1, 3)),
    (Exponential(rate=0.5, loc=1), stats.expon(1, 2)),
    (Weibull(shape=2.5, scale=3), stats.weibull_min(2.5, scale=3)),
    (Frechet(shape=6, scale=3), stats.invweibull(6, scale=3)),
    (Gamma(shape=3, rate=2), stats.gamma(3, scale=0.5)),
    (Beta(alpha=2, beta=5, min=1, max=3), stats.beta(2, 5, 1, 2)),
    (GEV(loc=1, scale=2, shape=0.1), stats.genextreme(-0.1, 1, 2)),
    (GEV(loc=1, scale=2, shape=-0.3), stats.genextreme(0.3, 1, 2)),
    (GEV(loc=1, scale=2, shape=0.02), stats.genextreme(-0.02, 1, 2)),
    (Normal(2, 1, min=0, max=3), stats.truncnorm(-2, 1, 2, 1)),
    (Exponential(1, max=2), stats.truncexpon(2)),
]


@pytest.mark.parametrize(("ours", "theirs"), NATIVE, ids=lambda value: getattr(value, "family", ""))
def test_agrees_with_scipy(ours, theirs):
    p = np.array([1e-6, 0.1, 0.5, 0.9, 1 - 1e-6])
    x = theirs.ppf(p)
    for law in (pickle.loads(pickle.dumps(ours)), from_scipy(theirs)):
        assert law.ppf(p) == pytest.approx(x, rel=1e-8, abs=0)
        for function in ("cdf", "sf", "pdf"):
            assert getattr(law, function)(x) == pytest.approx(getattr(theirs, function)(x), rel=1e-7, abs=0)
        assert law.law().slope(stats.norm.ppf(p)) == pytest.approx(
            stats.norm.pdf(stats.norm.ppf(p)) / theirs.pdf(x), rel=1e-6
        )
        mean, variance, skewness, excess = theirs.stats("mvsk")
        assert law.law().moments == pytest.approx((mean, variance**0.5, skewness, excess + 3), rel=1e-6)
        assert law.support == pytest.approx(theirs.support())
        low, high = law.support
        assert law.cdf([low - 1, high + 1]).tolist() == [0, 1]
        assert law.pdf([low - 1, high + 1]).tolist() == [0, 0]


@pytest.mark.parametrize("family", [Normal, Lognormal, Gumbel, Uniform, Exponential, Weibull, Frechet, Gamma])
@pytest.mark.parametrize("cov", [1e-7, 1e-3, 0.2, 1, 8])
def test_mean_and_cov_are_those_of_the_variable(family, cov):
    law = family(mean=3e8, cov=cov)
    assert (law.mean, law.std) == pytest.approx((3e8, 3e8 * cov), rel=1e-8, abs=0)


@pytest.mark.parametrize("law", [Beta(3, 1, min=1, max=9), *(GEV(3, 1, shape=s) for s in (-2, 0, 1e-9, 0.3))])
def test_mean_and_std_with_further_parameters(law):
    assert (law.mean, law.std) == pytest.approx((3, 1), rel=1e-10)


TAILS = [
    (Gumbel(loc=0, scale=1), lambda x: mp.exp(-mp.exp(-x)), (-45, -33, 33, 45)),
    (Weibull(shape=9, scale=1), lambda x: -mp.expm1(-(x**9)), (-45, -33, 33, 45)),
    (Frechet(shape=9, scale=1), lambda x: mp.exp(-(x**-9)), (-45, -33, 33, 45)),
    (GEV(loc=0, scale=1, shape=0.125), lambda x: mp.exp(-((1 + x / 8) ** -8)), (-45, 33, 45)),
    (Gamma(shape=7, scale=1), lambda x: mp.gammainc(7, 0, x, regularized=True), (-45, -13, 13, 33, 45)),
    (Beta(alpha=6, beta=400), lambda x: mp.betainc(6, 400, 0, x, regularized=True), (-45, -13, 13, 45)),
    (Uniform(0, 2), lambda x: x / 2, (-35,)),
    (Normal(2, 1, min=0), lambda x: (mp.ncdf(x - 2) - mp.ncdf(-2)) / mp.ncdf(2), (-35, -6, -5, -4, 45)),
    (Normal(-2, 1, max=0), lambda x: mp.ncdf(x + 2) / mp.ncdf(2), (-45, 5, 35)),
    (Normal(0, 1, min=40), lambda x: 1 - mp.ncdf(-x) / mp.ncdf(-40), (0, 35)),
]


@pytest.mark.parametrize(("law", "cdf", "points"), TAILS)
def test_far_tails_against_arbitrary_precision(law, cdf, points):
    for u in points:
        x = float(law.from_normal(u))
        with mp.workdps(520):
            tail = cdf(mp.mpf(x)) if u < 0 else 1 - cdf(mp.mpf(x))
            assert float(tail / mp.ncdf(-abs(u))) == pytest.approx(1, rel=1e-8)
        assert law.to_normal(x) == pytest.approx(u, abs=1e-8)


def test_kinds_supports_and_constants():
    assert Normal([1, 2], 1).kind == "family"
    assert Normal([1, 2], 1, free=True).kind == "free"
    assert Normal(1, 1, free=True).kind == "precise"
    nested = distribution_from_table({"dist": "normal", "mean": {"dist": "gumbel", "mean": 1, "std": 1}, "std": 2})
    assert nested == Normal(Gumbel(1, 1), 2)
    assert nested.kind == "random"
    assert Uniform([0, 1], [2, 3]).support == (0, 3)
    assert Lognormal(Normal(5, 0.1), 1, max=9).support == (0, 9)
    assert [family(mean=2, std=0).constant for family in (Normal, Gamma, Weibull, Uniform)] == [2] * 4
    assert Normal([1, 2], 0).constant is None
    assert Gumbel(-3, cov=0.15).std == pytest.approx(0.45)
    assert Normal(2, 1).with_parameters(cov=0.1) == Normal(2, cov=0.1)
    assert Frechet(shape=1.5, scale=1, min=1).std == math.inf


def test_a_batch_of_parameters_is_each_member():
    means, stds = np.array([[2.0], [3.0], [4.0]]), np.array([[0.0], [1.0], [5.0]])
    batch = Weibull([2, 4], [0, 5], max=20).law({"mean": means, "std": stds})
    for row in range(3):
        alone = Weibull(means[row, 0], stds[row, 0], max=20).from_normal([-3, 2])
        assert batch.take([row]).from_normal([-3, 2])[0] == pytest.approx(alone, rel=1e-12)
    assert np.isnan(Normal(1, 1).law({"std": -1}).from_normal(0))


@pytest.mark.parametrize("cuts", [{}, {"min": 1.5, "max": 6}])
def test_claimed_directions_hold(cuts):
    laws = [law for law, _ in NATIVE if not law.is_truncated]
    for family in (Normal, Lognormal, Gumbel, Exponential, Weibull, Frechet, Gamma):
        laws += [family(3, 1), family(3, cov=0.4)]
    u, claims = np.linspace(-7, 7, 57), 0
    for law in laws:
        law = law if law.has_own_ends else law.with_parameters(**cuts)
        for key, value in law.parameters.items():
            if sense := law.stochastic_direction(key):
                claims += 1
                assert (sense * (law.law({key: value + 0.05}).from_normal(u) - law.from_normal(u)) > -1e-9).all()
    assert claims > 25
    assert Lognormal([1, 2], 1).stochastic_direction("mean") == 0


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"dist": "gumbel", "mean": -3, "std": -0.45}, "std must not be negative"),
        ({"dist": "normal", "mean": 1, "std": [-1, 1]}, "std must not be negative"),
        ({"dist": "normal", "mean": 1, "std": 1, "maxx": 2}, "Did you mean 'max'"),
        ({"dist": "normel", "mean": 1, "std": 1}, "Did you mean 'normal'"),
        ({"dist": "normal", "mean": 1}, "needs mean and std"),
        ({"dist": "normal", "mean": 1, "std": 1, "cov": 1}, "not both"),
        ({"dist": "normal", "mean": [-1, 1], "cov": 1}, "cannot be zero"),
        ({"dist": "normal", "mean": math.nan, "std": 1}, "mean is NaN"),
        ({"dist": "normal", "mean": [2, 1], "std": 1}, "reversed"),
        ({"dist": "lognormal", "mean": -1, "std": 1}, "must be above 0"),
        ({"dist": "lognormal", "mean": 1, "std": 1, "max": -1}, "leave nothing"),
        ({"dist": "uniform", "min": [0, 3], "max": 2}, "min 3 is above max 2"),
        ({"dist": "beta", "mean": 0.5, "std": 0.6}, "std below 0.5"),
        ({"dist": "gev", "mean": 1, "std": 1, "shape": 0.6}, "has no std"),
        ({"dist": "normal", "mean": {"dist": "normal", "mean": 1, "std": 1}, "std": [1, 2]}, "both interval"),
        ({"dist": "normal", "mean": {"mean": 1, "std": 1}, "std": 1}, "mean: 'dist' is missing"),
    ],
)
def test_errors_name_the_cause(table, words):
    with pytest.raises(InputError, match=words):
        distribution_from_table(table)


def test_any_frozen_scipy_law():
    law = pickle.loads(pickle.dumps(from_scipy(stats.t(5, loc=10, scale=2)).with_parameters(min=10)))
    assert law.sf(14) == pytest.approx(2 * stats.t.sf(2, 5), rel=1e-10)
    assert np.sign(from_scipy(stats.t(3)).law().from_normal([-35, 35])).tolist() == [-1, 1]
    assert from_scipy(stats.norm(1, 2)).law().is_normal
    for bad in (stats.poisson(3), stats.t, stats.norm(0, -1), stats.norm([0, 1], 1)):
        with pytest.raises(InputError):
            from_scipy(bad)


def test_fits_to_data():
    data = GEV(loc=10, scale=2, shape=0.1).ppf((np.arange(5000) + 0.5) / 5000)
    assert dict(GEV.fit(data).parameters) == pytest.approx({"loc": 10, "scale": 2, "shape": 0.1}, rel=0.02)
    for fit in (Weibull.fit(data), Uniform.fit(data), Beta.fit(data, min=0, max=99)):
        assert (fit.mean, fit.std) == pytest.approx((data.mean(), data.std(ddof=1)), rel=1e-10)
    for bad in ([1], [2, 2, 2], [1, math.nan], ["a", "b"]):
        with pytest.raises(InputError):
            Normal.fit(bad)
