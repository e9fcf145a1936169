import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.special import ndtr

import ipbounds as ip
from ipbounds.cli.main import main
from ipbounds.studies.factors import design_factors

FILE = Path(__file__).parents[2] / "problems" / "design_factors.toml"


def member(load, resistance=6.0, mode="R - S"):
    return ip.Problem({"R": resistance, "S": load}, {"g": mode}, target_beta=3)


@pytest.mark.parametrize(
    ("method", "mean", "factors", "reached"),
    [
        ("form", 6.1726, (0.7765, 1.0227, 1.8852), 2.988),
        ("third-moment", 5.8354, (0.6372, 1.0276, 1.3454), 2.781),
        ("fourth-moment", 6.1218, (0.6102, 1.0283, 1.3537), 2.958),
    ],
)
@pytest.mark.parametrize("start", [0.01, 6, 900])
def test_dead_and_live_load(method, mean, factors, reached, start):
    design = design_factors(ip.load(FILE).with_values({"R.mean": start}), method=method)
    assert (design.required_mean, *design.factors.values()) == pytest.approx((mean, *factors), abs=1e-4)
    assert design.beta_reached == pytest.approx(reached, abs=1e-3)
    assert "short of the target" in design.warnings[0]


def test_the_exact_resistance():
    design = design_factors(ip.load(FILE), method="exact")
    assert design.required_mean == pytest.approx(6.1922, abs=2e-4)
    assert 3 <= design.beta_reached < 3.001


def test_the_command():
    answer = json.loads(CliRunner().invoke(main, ["factors", str(FILE), "--json"]).stdout)
    assert (answer["required_mean"], answer["factors"]["L"]) == pytest.approx((6.1726, 1.8852), abs=1e-4)
    arguments = ["factors", str(FILE), "--method", "third-moment", "--set", 'L={dist="normal", mean=2, std=0.5}']
    text = CliRunner().invoke(main, arguments).stdout
    assert "5.5973" in text
    assert "beta 2.952" in text


@pytest.mark.parametrize("method", ["form", "fourth-moment"])
def test_factors_of_a_nonlinear_function_lie_on_its_limit_state(method):
    variables = {"fy": ip.Lognormal(40, 5), "Z": ip.Lognormal(50, 2.5), "M": ip.Gumbel(1000, 200)}
    problem = ip.Problem(variables, {"g": lambda fy, Z, M: fy * Z - M}, target_pf=1e-3, correlation=[("fy", "Z", 0.3)])
    with pytest.raises(ip.InputError, match="fy, Z all raise the margin"):
        design_factors(problem)
    design = design_factors(problem, resistance="Z", method=method)
    factors = design.factors
    assert factors["fy"] * 40 * factors["Z"] * design.required_mean == pytest.approx(factors["M"] * 1000, rel=1e-5)
    assert design.beta_reached == pytest.approx(3.09, abs=0.05)


def test_the_worst_case_of_two_moments_is_cantellis():
    design = design_factors(member(ip.Moments(2, 0.5)))
    required = 2 + 0.5 * (1 / ndtr(-3) - 1) ** 0.5
    assert design.required_mean == pytest.approx(required, rel=1e-4)
    assert design.factors == pytest.approx({"R": 1, "S": required / 2}, rel=1e-3)
    assert design.reached.verdict == "meets"


def test_the_worst_member_of_a_family():
    resistance = ip.Lognormal(6, cov=0.15)
    worst = design_factors(member(ip.Gumbel(2.2, 0.5), resistance), method="exact")
    design = design_factors(member(ip.Gumbel([1.8, 2.2], 0.5), resistance))
    assert design.required_mean == pytest.approx(worst.required_mean, rel=1e-4)
    assert design.design_values == pytest.approx(worst.design_values, rel=1e-3)


def test_the_mean_of_focal_elements_is_the_middle_of_their_means():
    design = design_factors(member(2.0, ip.Focal([[4, 5, 0.9], [5, 20, 0.1]])))
    assert (design.scale, design.required_mean) == pytest.approx((0.5, 0.5 * (4.1 + 6.5) / 2), rel=1e-4)


def test_random_parameters_design_for_the_mean():
    design = design_factors(member(ip.Normal(ip.Normal(2, 0.3), 0.4)))
    assert design.required_mean == pytest.approx(2 + 3 * 0.5, rel=1e-3)


@pytest.mark.parametrize(
    "problem",
    [
        member(ip.Moments(min=0, cdf=[[5, [0.99, 1]]])),
        member(ip.Normal(2, 0.5), ip.Normal(6, cov=0.4)),
        member(ip.Normal(2, 0.5), mode="min(R, 3) - S"),
    ],
)
def test_no_resistance_is_enough(problem):
    design = design_factors(problem, resistance="R")
    assert design.to_dict()["required_mean"] is None
    assert design.statement.startswith("no resistance")
    assert design.beta_reached < 3


def test_what_is_missing_is_named():
    problem = member(ip.Moments(2, 0.5))
    with pytest.raises(ip.InputError, match="need a target"):
        design_factors(problem.replace(target_beta=None))
    with pytest.raises(ip.InputError, match="unknown resistance"):
        design_factors(problem, resistance="Q")
    with pytest.raises(ip.UnsupportedError, match="precise inputs"):
        design_factors(problem, method="third-moment")


@pytest.mark.parametrize("load", [ip.Near(ip.Normal(2, 0.5), kl=1e-9), ip.Normal([1.9, 2], 0.5, free=True)])
def test_a_worst_case_of_many_points_has_the_factors_of_its_law(load):
    design = design_factors(member(load, ip.Normal(6, cov=0.1)))
    loads = np.linspace(2, 5, 3001)
    shares = np.exp(-(((loads - 2) / 0.5) ** 2) / 2) * ndtr((loads / design.required_mean - 1) / 0.1)
    assert design.design_values["S"] == pytest.approx(loads[shares.argmax()], rel=0.015, abs=0)
