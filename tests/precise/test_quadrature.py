import math

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.special import ndtr

import ipbounds as ip
from ipbounds.model.settings import Settings
from ipbounds.precise.quadrature import quadrature_fragility

Z = ip.Normal(0, 1)


def exact(variables, modes, **others):
    result = ip.solve(ip.Problem(variables, modes if isinstance(modes, dict) else {"g": modes}, **others))
    assert (result.fragility, result.accuracy.basis) == ("quadrature", "exact")
    return result.pf.lower


def over_normal(function, low=-12, high=12):
    return integrate.quad(lambda u: np.exp(-u * u / 2) * function(u), low, high, epsabs=0, limit=200)[0] / math.tau**0.5


def test_the_product_of_two_lognormals_against_a_gumbel_load():
    variables = {"X1": ip.Lognormal(40, 5), "X2": ip.Lognormal(50, 2.5), "X3": ip.Gumbel(1000, 200)}
    assert exact(variables, "X1*X2 - X3") == pytest.approx(3.1067e-3, rel=2e-5)


@pytest.mark.parametrize(
    ("mode", "pf"),
    [
        ("(x - 1)*(x - 2)*(x - 3)", ndtr(1) + ndtr(-2) - ndtr(-3)),
        ("900 - x**2", 2 * ndtr(-30)),
        ("(x - 4)**2 - 1e-10", 2e-5 * stats.norm.pdf(4)),
        ("where(abs(x + 5) < 0.001, -1, 1)", ndtr(-4.999) - ndtr(-5.001)),
        ("1/(x - 2) + 1", ndtr(2) - ndtr(1)),
        ("2 + sin(x)", 0.0),
    ],
)
def test_one_input_with_any_failure_set(mode, pf):
    assert exact({"x": Z}, mode) == pytest.approx(pf, rel=1e-6, abs=0)


@pytest.mark.parametrize("level", [0.5, 3, 40, 80])
def test_a_product_of_normals_has_two_design_points(level):
    pf = integrate.quad(special.k0, level, np.inf, epsabs=0)[0] / np.pi
    assert exact({"a": Z, "b": Z}, f"{level} - a*b") == pytest.approx(pf, rel=1e-5, abs=0)


@pytest.mark.parametrize("seed", range(6))
def test_random_problems_against_nested_quadrature(seed):
    shape, scale, power = np.random.default_rng(seed).uniform([4, 5, 0.7], [12, 30, 1.5])
    variables = {"R": ip.Weibull(shape=shape, scale=scale), "S": ip.Gumbel(loc=3, scale=0.2)}
    pf = over_normal(lambda u: -np.expm1(-(((3 - 0.2 * np.log(-special.log_ndtr(u))) ** power / scale) ** shape)))
    assert exact(variables, f"R - S**{power}") == pytest.approx(pf, rel=1e-5, abs=0)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e15])
def test_bounded_inputs_in_any_units(unit):
    variables = {"R": ip.Uniform(3 * unit, 6 * unit), "S": ip.Uniform(unit, 3.2 * unit)}
    assert exact(variables, "R - S") == pytest.approx(0.02 / 6.6, rel=1e-5, abs=0)


def test_a_spike_between_the_nodes_is_not_missed():
    result = ip.solve(ip.Problem({"a": Z, "b": Z}, {"g": "5 - a - 6*exp(-((b - 1.2345)/0.001)**2)"}))
    spike = over_normal(lambda b: ndtr(6 * np.exp(-(((b - 1.2345) / 0.001) ** 2)) - 5) - ndtr(-5), 1.23, 1.24)
    assert result.pf.lower == pytest.approx(ndtr(-5) + spike, rel=0.03, abs=0)


@pytest.mark.parametrize("system", ["series", "parallel"])
def test_modes_that_share_a_load(system):
    variables = {"A": ip.Gamma(shape=30, scale=0.2), "B": ip.Gamma(shape=30, scale=0.2), "S": ip.Normal(2, 0.5)}
    one, both = (over_normal(lambda u, k=k: special.gammainc(30, 10 + 2.5 * u) ** k, -4) for k in (1, 2))
    pf = both if system == "parallel" else 2 * one - both
    result = ip.solve(ip.Problem(variables, {"a": "A - S", "b": "B - S"}, system=system))
    assert result.pf.lower == pytest.approx(pf, rel=1e-4 if result.accuracy.basis == "exact" else 0.01, abs=0)


def test_modes_that_share_nothing():
    variables = dict.fromkeys("abc", ip.Exponential(mean=1))
    p = np.exp(-3)
    modes = {name: f"3 - {name}" for name in "abc"}
    assert exact(variables, modes, system={"fails_at_least": 2}) == pytest.approx(3 * p**2 - 2 * p**3, rel=1e-7)


def test_a_batch_of_values_and_parameters():
    problem = ip.Problem(
        {"R": ip.Gamma(shape=3, scale=[1, 9]), "S": ip.Exponential(mean=1), "q": [0, 9]}, {"g": "R - q*S"}
    )
    scale, q = np.random.default_rng(0).uniform([1, 0.01], 9, (200, 2)).T
    fragility = quadrature_fragility(problem, ("R.scale", "q"), Settings())
    assert fragility({"R.scale": scale, "q": q}).pf == pytest.approx((1 + scale / q) ** -3, rel=1e-5, abs=0)
    assert fragility.basis == "exact"


def test_nan_is_refused_unless_it_is_too_improbable():
    with pytest.raises(ip.InputError, match="NaN"):
        ip.solve(ip.Problem({"a": Z, "b": Z}, {"g": "sqrt(2 + a) + 3 - b"}))
    result = ip.solve(ip.Problem({"a": Z, "b": Z}, {"g": "sqrt(8 + a) - b"}))
    assert result.pf.lower == pytest.approx(over_normal(lambda a: ndtr(-((8 + a) ** 0.5)), -8), rel=1e-4, abs=0)
    assert "NaN" in ip.solve(ip.Problem({"a": Z, "b": Z}, {"g": "sqrt(5.5 + a) - b"})).warnings[0]


@pytest.mark.parametrize(
    "problem",
    [
        ip.Problem(dict.fromkeys("abcdef", ip.Gumbel(0, 1)), {"g": "12 - a - b - c - d - e - f"}),
        ip.Problem(dict.fromkeys("ab", ip.Gumbel(0, 1)), {"g": "6 - a - b"}, correlation=[("a", "b", 0.5)]),
        ip.Problem({"a": Z}, {"g": lambda a: 3 - a}),
    ],
)
def test_it_declines_what_it_cannot_integrate(problem):
    assert quadrature_fragility(problem, (), Settings()) is None


def test_planes_in_normals_under_one_load_of_another_law():
    variables = {**dict.fromkeys("abcde", Z), "W": ip.Gumbel(loc=0, scale=0.3)}
    modes = {"first": "4 - (a + b + c)/sqrt(3) - W", "second": "3.5 - (d + e)/sqrt(2) - W"}

    def given_load(u):
        load = -0.3 * np.log(-special.log_ndtr(u))
        return ndtr(load - 4) + ndtr(4 - load) * ndtr(load - 3.5)

    assert exact(variables, modes) == pytest.approx(over_normal(given_load), rel=1e-6, abs=0)
