import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special, stats
from scipy.special import ndtr

import ipbounds as ip
from ipbounds.model.settings import Settings

KNOWN = tomllib.loads((Path(__file__).parents[1] / "known_answers" / "precise.toml").read_text())


def normals(mode, count=2, **others):
    return ip.Problem({**{f"x{i}": ip.Normal(0, 1) for i in range(1, count + 1)}, **others}, {"g": mode})


def hidden(problem):
    """The same problem as a Python function."""
    return problem.replace(modes={"g": lambda **values: problem.margin(values)})


def form(problem, **options):
    return ip.solve(problem, method=ip.FORM(**options))


either_way = pytest.mark.parametrize("as_given", [lambda problem: problem, hidden], ids=["formula", "function"])


@either_way
@pytest.mark.parametrize("load", [1.0, 2.0, 3.5, 40.0, 0.002])
def test_lognormals_are_exact_on_both_sides_of_the_origin(as_given, load):
    variables = {"R": ip.Lognormal(log_mean=math.log(2), log_std=0.3), "S": ip.Lognormal(log_mean=0, log_std=0.4)}
    result = form(as_given(ip.Problem(variables, {"g": f"R - {load}*S"})))
    (point,) = result.design_points
    assert point.beta == pytest.approx(math.log(2 / load) / 0.5, rel=1e-7, abs=1e-9)
    assert result.pf.lower == pytest.approx(ndtr(-point.beta), rel=1e-9, abs=0)
    assert point.importance == pytest.approx({"R": 0.36, "S": 0.64}, rel=1e-3)
    assert point.values["R"] == pytest.approx(load * point.values["S"], rel=1e-4)
    assert result.details["converged"]
    assert result.accuracy.basis == "approximate"


@pytest.mark.parametrize("seed", range(8))
def test_random_problems_meet_the_conditions_for_a_minimum(seed):
    random = np.random.default_rng(seed)
    laws = [stats.weibull_min(8, scale=10), stats.lognorm(0.2), stats.gumbel_r(2, 0.3), stats.gamma(9, scale=0.1)]
    ours = [ip.Weibull(shape=8, scale=10), ip.Lognormal(log_mean=0, log_std=0.2), ip.Gumbel(loc=2, scale=0.3)]
    ours.append(ip.Gamma(shape=9, scale=0.1))
    k, power = random.uniform(0.5, 1.5, 2)
    problem = ip.Problem(dict(zip("abcd", ours, strict=True)), {"g": f"a*b - {k}*c*d**{power} - 0.1*c**2"})

    def margin(u):
        return float(problem.margin({name: law.ppf(ndtr(z)) for name, law, z in zip("abcd", laws, u, strict=True)}))

    result = form(problem)
    u = special.ndtri([law.cdf(result.design_points[0].values[name]) for name, law in zip("abcd", laws, strict=True)])
    slope = optimize.approx_fprime(u, margin, 1e-6)
    assert margin(u) == pytest.approx(0, abs=1e-8)
    assert u == pytest.approx(-result.beta.lower * slope / np.linalg.norm(slope), abs=1e-4)


NEAREST = {
    "flat start": ("3 - x1*x2", 6**0.5, 2),
    "flat start and kinks": ("12.5 - abs(x1*x2)", 5.0, 4),
    "plateau": ("0.5 - max((x1 + x2)/sqrt(2) - 3, 0)**2", 3 + 0.5**0.5, 1),
    "saddle": ("3 - x2 - 0.4*x1**2", (3 / 0.4 - 1 / 0.64) ** 0.5, 2),
    "strongly convex": ("2.5 - x2 + 5*x1**2", 2.5, 1),
    "corner": ("max(2 - x1, 1.5 - x2)", 2.5, 1),
    "the slope points away": ("min(4.5 - x1, 100*(3 + x2)**3)", 3.0, 2),
    "jump": ("where(x2 < -3, -1, 4.5 - x1)", 3.0, 2),
    "step": ("where(x1 + x2 > 4, -1, 1)", 8**0.5, 1),
    "NaN where the first step lands": ("sqrt(6 - x1) - 0.9 + 0*x2", 5.19, 1),
    "overflow": ("exp(200) - exp(50*x1) + 0*x2", 4.0, 1),
    "far out": ("30 - x1 + 0.1*x2**2", 30.0, 1),
    "the origin fails": ("-3 - x1 - 0.1*x2**2", -3.0, 1),
}


@either_way
@pytest.mark.parametrize(("mode", "beta", "count"), NEAREST.values(), ids=NEAREST)
def test_it_finds_the_nearest_point_and_lists_the_others(as_given, mode, beta, count):
    result = form(as_given(normals(mode)))
    # Finite differences blur a corner by their step.
    assert result.beta.lower == pytest.approx(beta, rel=2e-3 if as_given is hidden else 1e-4)
    assert len([point for point in result.design_points if abs(point.beta) < abs(beta) + 1.6]) == count


def test_several_points_that_matter_are_a_warning():
    assert "several design points" in form(normals("3 - x1*x2")).warnings[0]
    assert not form(normals("3 - x1 + 0.1*x2**2")).warnings


@pytest.mark.parametrize(
    ("mode", "beta"),
    [
        ("where(abs(x3 - 3) < 0.001, -1, 4 - x1)", 2.999),
        ("where(min(x2, x3, -x4) > 2, -1, 4 - x1)", 12**0.5),
        ("where(x4 < -3, 2, 5) - x1", 13**0.5),
        ("1 - 2*max(x1/8, 0.6 - (x2 - 2)**2 - (x3 - 2)**2)", 8**0.5 - 0.1**0.5),
    ],
)
def test_branches_of_a_formula_that_no_slope_leads_to(mode, beta):
    assert form(normals(mode, 4)).beta.lower == pytest.approx(beta, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "beta"),
    [
        ("nan_during_search", 4.99013),
        ("bad_scaling", 2.92852),
        ("far_tail", 9.45011),
        ("t_beam_precise", 5.3413),
        ("rp89", 2.7839),
        ("rp63", -4.5),
    ],
)
def test_known_indices(name, beta):
    assert form(ip.Problem(**tomllib.loads(KNOWN[name]["problem"]))).beta.lower == pytest.approx(beta, rel=2e-5)


@either_way
@pytest.mark.parametrize("unit", [1e-150, 1e-9, 1e12, 1e150])
def test_units_change_nothing(as_given, unit):
    def beta(scale):
        variables = {"R": ip.Lognormal(5 * scale, 0.5 * scale), "S": ip.Gumbel(2 * scale, 0.4 * scale)}
        return form(as_given(ip.Problem(variables, {"g": "R - S"}))).beta.lower

    assert beta(unit) == pytest.approx(beta(1.0), rel=1e-9)


def test_a_constant_has_no_importance():
    variables = {"k": ip.Normal(2.5, 0), "R": ip.Normal(40, 4), "S": ip.Normal(60, 9)}
    result = form(ip.Problem(variables, {"g": "k*R - S"}))
    assert result.design_points[0].importance == pytest.approx({"R": 100 / 181, "S": 81 / 181})
    assert result.accuracy.basis == "exact"


def test_the_importance_of_correlated_inputs_ignores_their_order():
    variables = {"R": ip.Lognormal(5, 0.5), "S": ip.Gumbel(2, 0.4), "T": ip.Normal(1, 0.2)}
    first, second = (
        form(ip.Problem(dict(order(variables.items())), {"g": "R - S - T"}, correlation=[("S", "T", 0.6)]))
        for order in (list, reversed)
    )
    assert first.beta == pytest.approx(second.beta, rel=1e-9)
    assert first.design_points[0].importance == pytest.approx(second.design_points[0].importance, rel=1e-4)


def test_the_iteration_limit_is_not_convergence():
    result = form(normals("4 - x1 - sin(2*x2 + 1) + 0.3*x2**2"), iterations=1, explore=False)
    assert not result.details["converged"]
    assert any("did not converge" in warning for warning in result.warnings)


def test_no_design_point_is_never_silent():
    problem = ip.Problem({"R": ip.Uniform(12, 15), "S": ip.Uniform(4, 9)}, {"g": "R - S"})
    proved, unproved = form(problem), form(hidden(problem))
    assert proved.pf == unproved.pf == (0, 0)
    assert "cannot fail" in proved.warnings[0]
    assert "not proved" in unproved.warnings[0]
    assert "true Pf may be 0" in form(problem.with_values({"R.min": 9})).warnings[0]
    assert (proved.details["converged"], unproved.details["converged"]) == (True, False)


@either_way
def test_nan_that_matters_is_refused(as_given):
    with pytest.raises(ip.InputError, match=r"NaN .* x2 = -2"):
        form(as_given(normals("3.5 - x1 + 0.1*sqrt(2 + x2)")))


def test_modes_combine_as_planes():
    variables = {name: ip.Lognormal(log_mean=0, log_std=1) for name in "ab"}
    modes = {"first": "exp(2) - a", "second": "exp(2.5) - b"}
    series, parallel = (form(ip.Problem(variables, modes, system=kind)).pf.lower for kind in ("series", "parallel"))
    assert [series, parallel] == pytest.approx([1 - ndtr(2) * ndtr(2.5), ndtr(-2) * ndtr(-2.5)], rel=1e-5, abs=0)


@pytest.mark.parametrize("mode", ["q - x2 - 0.4*x1**2", "q - x1*x2", "where(x1 < -3, q - 2, q) - x2 + 0.1*x1**2"])
def test_a_batch_is_its_rows(mode):
    problem, q = normals(mode, q=[-2, 9]), np.linspace(-1.9, 8, 12)
    batch = ip.FORM().fragility(problem, ("q",), Settings())({"q": q}).pf
    assert batch == pytest.approx([form(normals(mode, q=value)).pf.lower for value in q], rel=1e-6, abs=0)


def test_a_large_batch_of_parameters():
    problem = ip.Problem(
        {"R": ip.Lognormal(log_mean=1, log_std=0.3), "S": ip.Lognormal(log_mean=0, log_std=0.4)}, {"g": "R - S"}
    )
    means = np.linspace(-2, 6, 5_000)
    fragility = ip.FORM().fragility(problem, ("R.log_mean",), Settings())
    assert fragility({"R.log_mean": means}).pf == pytest.approx(ndtr(-means / 0.5), rel=1e-8, abs=0)


@pytest.mark.parametrize("options", [{"tolerance": 0}, {"step": 2}, {"iterations": 0}, {"iterations": 2.5}])
def test_bad_options_are_refused(options):
    with pytest.raises(ip.InputError, match=next(iter(options))):
        ip.FORM(**options)
