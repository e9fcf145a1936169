import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate
from scipy.special import ndtr, ndtri

import ipbounds as ip
from ipbounds.imprecise.random_parameters import RandomParameters

PROBLEMS = Path(__file__).parents[2] / "problems"
PAPERS = RandomParameters("point-estimate")
RANDOM_MEAN = ip.Problem({"R": ip.Normal(ip.Normal(5, 0.5), 1)}, {"g": "R - 1"})


def test_the_papers_figures():
    assert ip.solve(ip.load(PROBLEMS / "t_beam.toml"), method="form").beta.lower == pytest.approx(5.341, abs=5e-4)
    assert ip.solve(ip.load(PROBLEMS / "bar.toml"), method=PAPERS).pf.lower == pytest.approx(5.168e-2, rel=1e-4)
    result = ip.solve(ip.load(PROBLEMS / "t_beam_random_parameters.toml"), method=PAPERS, fragility="form")
    found = [result.pf.lower, result.details["pf_at_means"], result.pf_quantiles["90"], result.pf_quantiles["95"]]
    assert found == pytest.approx([1.0012e-6, 0.5923e-6, 2.374e-6, 3.470e-6], rel=2e-4, abs=0)
    assert list(result.details["beta_moments"].values())[:3] == pytest.approx([4.8554, 0.2180, -0.0226], abs=1e-4)
    assert result.accuracy.basis == "approximate"
    assert "far from additive" in result.warnings[0]


@pytest.mark.parametrize(("route", "seed"), [("auto", 1), ("auto", 2), ("sampling", 1)])
def test_the_t_beam_against_the_papers_monte_carlo(route, seed):
    problem = ip.load(PROBLEMS / "t_beam_random_parameters.toml")
    result = ip.solve(problem, method=RandomParameters(route), fragility="form", seed=seed)
    found = [result.pf.lower, result.pf_quantiles["90"], result.pf_quantiles["95"]]
    assert found == pytest.approx([1.0526e-6, 2.369e-6, 3.468e-6], rel=0.01 if route == "auto" else 0.05, abs=0)


@pytest.mark.parametrize("route", ["auto", "point-estimate", "sampling"])
def test_a_normal_index_has_a_known_distribution(route):
    result = pickle.loads(pickle.dumps(ip.solve(RANDOM_MEAN, method=RandomParameters(route))))
    assert result.pf.lower == pytest.approx(ndtr(-4 / 1.25**0.5), rel=0.01, abs=0)
    conditional, q = result.details["conditional_pf"], np.array([0.05, 0.5, 0.95, 0.99])
    beta = 4 - 0.5 * ndtri(q)
    assert conditional.quantile(q) == pytest.approx(ndtr(-beta), rel=0.01, abs=0)
    assert conditional.cdf(ndtr(-beta)) == pytest.approx(q, rel=2e-3)
    assert conditional.pdf(ndtr(-beta)) == pytest.approx(2 * np.exp((beta**2 - ndtri(q) ** 2) / 2), rel=0.03)
    assert conditional.cdf([-1, 0, 1, 2]).tolist() == [0, 0, 1, 1]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["details"]["beta_moments"]["std"] == pytest.approx(
        0.5, rel=0.01
    )


HARD = {
    "far tail": (ip.Normal(ip.Normal(0, 1), 0.2), "7 - X", ndtr(-7 / 1.04**0.5)),
    "two sides": (ip.Normal(ip.Normal(0, 1), 0.5), "5 - abs(X - 0.1)", ndtr(-5.1 / 1.25**0.5) + ndtr(-4.9 / 1.25**0.5)),
    "step": (ip.Normal(ip.Normal(0, 1), 0), "4 - X", ndtr(-4)),
    "mostly safe": (ip.Uniform(0, ip.Uniform(1, 2)), "1.8 - X", 0.2 - 1.8 * np.log(2 / 1.8)),
    "random std": (
        ip.Normal(0, ip.Lognormal(log_mean=0, log_std=0.3)),
        "12 - X",
        integrate.quad(lambda v: ndtr(-12 / np.exp(0.3 * v)) * np.exp(-v * v / 2), 0, 12, epsabs=0)[0]
        / (2 * np.pi) ** 0.5,
    ),
}


@pytest.mark.parametrize(("law", "mode", "exact"), HARD.values(), ids=HARD)
def test_a_mean_that_rests_on_rare_parameters(law, mode, exact):
    result = ip.solve(ip.Problem({"X": law}, {"g": mode}))
    assert result.pf.lower == pytest.approx(exact, rel=0.02, abs=0)


def test_quantiles_where_the_index_is_infinite():
    result = ip.solve(ip.Problem({"X": HARD["mostly safe"][0]}, {"g": "1.8 - X"}))
    assert list(result.pf_quantiles.values()) == pytest.approx([0, 1 - 1.8 / 1.9, 1 - 1.8 / 1.95], rel=0.02, abs=0)
    assert result.details["conditional_pf"].cdf(0) == pytest.approx(0.8, abs=0.005)
    with pytest.raises(ip.SolverError, match="undefined"):
        ip.solve(result.problem, method=PAPERS)


def test_the_limits_cover_the_mean():
    problem = ip.load(PROBLEMS / "bar.toml")
    limits = [ip.solve(problem, seed=seed).accuracy.pf_95 for seed in range(12)]
    assert sum(low <= 0.05127823 <= high for low, high in limits) >= 10


def test_parameters_that_describe_no_law():
    with pytest.raises(ip.InputError, match=r"R\.std gives no valid distribution"):
        ip.solve(RANDOM_MEAN.with_values({"R.std": ip.Normal(1, 0.5)}))
    assert "left out" in ip.solve(RANDOM_MEAN.with_values({"R.std": ip.Normal(1, 0.25)})).warnings[0]


def test_a_nan_is_not_safe():
    with pytest.raises(ip.InputError, match=r"NaN|undefined"):
        ip.solve(ip.Problem({"X": ip.Normal(ip.Normal(2, 1), 0)}, {"g": "sqrt(X) + 1"}))
