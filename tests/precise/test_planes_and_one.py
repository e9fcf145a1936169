import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import ndtr

import ipbounds as ip
from ipbounds.model.settings import Settings
from ipbounds.precise.auto import Auto
from ipbounds.precise.planes_and_one import planes_and_one


def bars(strength, std, modes, system="parallel"):
    variables = {"A": ip.Normal(strength, std), "B": ip.Normal(strength, std), "Q": ip.Gumbel([1, 2], 0.5)}
    return ip.Problem(variables, modes, system=system)


def fragility(problem):
    return planes_and_one(problem, ("Q.mean",), lambda: Auto().fragility(problem, ("Q.mean",), Settings()))


def load(mean):
    scale = 0.5 * 6**0.5 / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


@pytest.mark.parametrize("strength", [4, 12])
@pytest.mark.parametrize(("system", "of_one"), [("parallel", lambda p: p * p), ("series", lambda p: p * (2 - p))])
def test_two_bars_under_a_gumbel_load(strength, system, of_one):
    found = fragility(bars(strength, 1, {"a": "A - Q", "b": "B - Q"}, system))
    expected = [
        quad(lambda q, law=law: law.pdf(q) * of_one(ndtr(q - strength)), -3, 30, epsabs=0, points=[2, strength])[0]
        for law in (load(1), load(2))
    ]
    assert found({"Q.mean": [1, 2]}).pf == pytest.approx(expected, rel=1e-7, abs=0)
    assert found.basis == "exact"


def test_a_slab_between_the_nodes_is_handed_over():
    found = fragility(bars(2.03, 1e-5, {"a": "A - Q", "b": "Q - B - 0.003"}))
    assert found({"Q.mean": 1.5}).pf == pytest.approx([load(1.5).cdf(2.033) - load(1.5).cdf(2.03)], rel=0.05, abs=0)


def test_other_problems_are_declined():
    assert fragility(bars(4, 1, {"a": "A - Q**2", "b": "B - Q"})) is None
    assert fragility(bars(4, 1, {"a": "A*Q - 1", "b": "B - Q"})) is None
