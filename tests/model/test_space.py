import math

import numpy as np
import pytest
from scipy import integrate, stats

import ipbounds as ip
from ipbounds.inputs.conditional import Conditional
from ipbounds.inputs.pseudo_normal import CubicNormal
from ipbounds.model.dependence import normal_correlation
from ipbounds.model.space import StandardSpace


def nataf(first, second, rho):
    return normal_correlation(first.law(), second.law(), ("A", "B", rho))[0]


def test_normal_space_correlations():
    assert nataf(ip.Lognormal(1, 1), ip.Lognormal(4, 4), -0.4) == pytest.approx(math.log(0.6) / math.log(2), rel=1e-11)
    assert nataf(ip.Uniform(0, 1), ip.Uniform(2, 9), 0.7) == pytest.approx(2 * math.sin(0.7 * math.pi / 6), rel=1e-10)
    assert nataf(ip.Gumbel(0, 1), ip.Gumbel(0, 1), 0.5) == pytest.approx(0.51543, abs=1e-5)
    cubic = CubicNormal(0, 1, skewness=1.139547, kurtosis=5.4)
    assert nataf(cubic, cubic, 0.5) == pytest.approx(0.51547, abs=1e-5)


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        ([("A", "B", -0.7)], r"A and B cannot have correlation -0.7.*\[-0.5, 1\]"),
        ([("A", "F", -0.6)], "A and F cannot have"),
        ([("A", "B", 0.9), ("B", "C", 0.8), ("A", "C", -0.4)], "A, B, C is not positive definite"),
        ([("A", "B", 1.2)], "between -1 and 1"),
        ([("A", "A", 0.2)], "itself"),
        ([("A", "B", 0.2), ("B", "A", 0.2)], "twice"),
        ([("A", "W", 0.2)], "W is neither"),
        ([("A", "H", 0.2)], "H has no finite std"),
    ],
)
def test_impossible_correlations(pairs, words):
    variables = {
        "A": ip.Lognormal(10, 10),
        "B": ip.Lognormal(4, 4),
        "C": ip.Normal(0, 1),
        "W": ip.Moments(1, 1),
        "F": ip.Lognormal(1, [0.1, 1]),
        "H": ip.Frechet(shape=1.5, scale=1),
    }
    with pytest.raises(ip.InputError, match=words):
        ip.Problem(variables, {"g": "A - B"}, correlation=pairs)


def test_each_member_of_a_family_has_the_stated_correlation():
    variables = {"A": ip.Lognormal(1, [0, 1]), "B": ip.Gumbel(3, 1), "unused": ip.Normal(0, 1), "k": 2}
    problem = ip.Problem(variables, {"g": "k*A - B"}, correlation=[("A", "B", 0.6), ("B", "unused", 0.3)])
    space = StandardSpace(problem, {"A.std": np.array([0, 0.1, 1.0])}).take([2, 1])
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    values = space.values(np.reshape(np.meshgrid(nodes, nodes), (2, 1, -1)))
    covariance = ((values["A"] - 1) * (values["B"] - 3)) @ np.outer(weights, weights).ravel() / (2 * math.pi)
    assert space.names == ("A", "B")
    assert covariance == pytest.approx([0.6, 0.06], rel=1e-8)
    with pytest.raises(ip.UnsupportedError, match="correlation"):
        StandardSpace(problem, {"A": np.ones(2)})


def test_the_gradient_passes_through_nataf_and_rosenblatt():
    variables = {
        "Z": Conditional(lambda T, H: stats.logistic(T, H)),
        "T": Conditional(lambda H, k: ip.Lognormal(k + math.sqrt(H), cov=0.2)),
        "H": ip.Weibull(3, 1),
        "V": ip.Gamma(5, 1, max=9),
        "k": 2,
    }
    problem = ip.Problem(variables, {"g": "Z*V - T**2"}, correlation=[("H", "V", 0.5)])
    space, formula = StandardSpace(problem), problem.limit_states["g"].formula
    u = np.random.default_rng(0).normal(size=(4, 1, 5))
    gradient = space.pull_back(u, formula.gradient(space.values(u), space.names)[1])
    steps = 1e-5 * np.eye(4)[:, :, None, None]
    differences = [(formula(space.values(u + step)) - formula(space.values(u - step))) / 2e-5 for step in steps]
    assert gradient == pytest.approx(np.array(differences), rel=1e-6)


@pytest.mark.parametrize(("method", "rel"), [("auto", 0.03), ("sorm", 0.05), ("importance", 0.05), ("form", 0.2)])
def test_a_conditional_law_against_quadrature(method, rel):
    height = ip.Weibull(3, 1.5)
    period = Conditional(lambda Hs: ip.Lognormal(log_mean=1.5 + 0.1 * Hs, log_std=0.15))
    exact = integrate.quad(lambda h: height.pdf(h) * stats.norm.sf(math.log(13), 1.5 + 0.1 * h, 0.15), 0, 40)[0]
    result = ip.solve(ip.Problem({"Hs": height, "Tp": period}, {"g": "13 - Tp"}), method=method)
    assert result.pf.lower == pytest.approx(exact, rel=rel, abs=0)


def test_conditional_laws_that_cannot_be_honoured():
    after = Conditional(lambda A: ip.Normal(A, 1))
    with pytest.raises(ip.InputError, match="depend on each other"):
        ip.solve(ip.Problem({"A": Conditional(lambda B: ip.Normal(B, 1)), "B": after}, {"g": "3 - B"}))
    with pytest.raises(ip.UnsupportedError):
        ip.solve(ip.Problem({"A": ip.Moments(0, 1), "B": after}, {"g": "3 - B"}))
    with pytest.raises(ip.InputError, match="must return a precise distribution"):
        ip.solve(ip.Problem({"A": ip.Normal(0, 1), "B": Conditional(lambda A: A)}, {"g": "3 - B"}))
