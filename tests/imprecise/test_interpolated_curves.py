"""Bounds whose fragility is costly, and so is interpolated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ipbounds as ip
from ipbounds.imprecise.linear_programming import _carrying
from ipbounds.imprecise.lp.ends import End
from ipbounds.model.cases import Mixture

LOAD = ip.Moments(mean=3, std=0.5, min=1, max=6)
STRENGTH = {"R": ip.Gumbel(5, 0.3), "S": ip.Lognormal(1, 0.05)}


def fragility(effect):
    """P(R*S <= effect)."""
    u, weights = np.polynomial.hermite_e.hermegauss(100)
    spread, scale = np.sqrt(np.log1p(0.05**2)), 0.3 * 6**0.5 / np.pi
    cdf = stats.gumbel_r(5 - np.euler_gamma * scale, scale).cdf(effect / np.exp(spread * u - spread**2 / 2))
    return cdf @ weights / weights.sum()


def two_point_pf(high, effect):
    """Under the law of LOAD that has a point at `high`, where the load has that effect."""
    mass = 0.25 / (0.25 + (high - 3) ** 2)
    return mass * fragility(effect) + (1 - mass) * fragility(3 - 0.25 / (high - 3))


@pytest.mark.parametrize("place", [5.2, 5.25, 5.31, 5.42])
def test_a_narrow_bump_on_a_monotone_curve_is_seen(place):
    mode = f"R*S - k*max(Q, min(9*Q - 8*{place}, {place} + 0.018))"
    problem = ip.Problem({**STRENGTH, "k": 1, "Q": LOAD}, {"g": mode})
    reached = two_point_pf(place + 0.002, place + 0.018)
    assert ip.solve(problem).pf.upper >= reached
    assert ip.assess(problem, pd.DataFrame({"k": [1.0]}), workers=1).pf_upper[0] >= reached


def test_the_time_limit_leaves_a_monotone_curve_coarse_and_its_bounds_valid():
    problem = ip.Problem({**STRENGTH, "Q": LOAD}, {"g": "R*S - Q"})
    hurried, full = ip.solve(problem, time_limit=0), ip.solve(problem)
    assert hurried.evaluations < full.evaluations / 2
    assert hurried.claim == "outer"
    assert hurried.pf.lower <= full.pf.lower < full.pf.upper <= hurried.pf.upper


def test_a_law_of_many_light_points_is_still_confirmed():
    law = Mixture(np.linspace(1, 2, 5000), np.full(5000, 1 / 5000))
    assert _carrying(End(0.5, 0.5, law), lambda q: q / 3).min() > 1.99


def test_form_serves_a_free_family():
    problem = ip.Problem({"R": ip.Lognormal(57, cov=0.1), "Q": ip.Gumbel([30, 35], 5, free=True)}, {"g": "R - Q"})
    assert ip.solve(problem, fragility="form").pf == pytest.approx(ip.solve(problem).pf, rel=1e-4, abs=0)
