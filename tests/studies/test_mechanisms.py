import numpy as np
import pytest

import ipbounds as ip

WIND = ip.Moments(50, 15, min=0, max=150)
FIXED = {**{f"M{index}": 134.9 for index in range(1, 6)}, "V": 40}
BY_HAND = {
    "sway": "M1 + M2 + M4 + M5 - 5*H",
    "combined": "M1 + 2*M3 + 2*M4 + M5 - 5*H - 5*V",
    "beam": "M2 + 2*M3 + M4 - 5*V",
}


@pytest.fixture
def portal(problems):
    return ip.load(problems / "ductile_frame.toml")


@pytest.mark.parametrize("method", ["auto", "importance", "line"])
def test_the_random_portal(portal, method):
    assert ip.solve(portal, method=method).pf.upper == pytest.approx(4.864e-3, rel=0.03, abs=0)


@pytest.mark.parametrize(("reduction", "beta"), [("bivariate", 2.601), ("univariate", 2.400)])
def test_the_fourth_moment_index_of_the_logarithm_of_the_factor(portal, reduction, beta):
    assert ip.solve(portal, method=ip.PointEstimate(reduction=reduction)).beta.lower == pytest.approx(beta, abs=2e-3)


def test_the_dominant_mechanisms(portal):
    found = ip.dominant_mechanisms(portal)
    assert [(name, mechanism.margin.text) for name, mechanism in found.items()] == list(BY_HAND.items())
    assert list(ip.dominant_mechanisms(portal.with_values({"H": 10}), most=1)) == ["beam"]
    assert not ip.dominant_mechanisms(portal.replace(modes=BY_HAND))


def test_an_imprecise_wind_gives_the_bounds_of_the_listed_mechanisms(portal):
    problem = portal.with_values({"H": WIND, "M1": 134.9, "M2": 134.9, "M3": 134.9, "M5": 134.9})
    assert ip.solve(problem).pf == pytest.approx(ip.solve(problem.replace(modes=BY_HAND)).pf, rel=0.03, abs=0)


def test_a_wind_of_either_sign_on_a_known_frame_gives_selbergs_bound(portal):
    result = ip.solve(portal.with_values({**FIXED, "H": ip.Moments(0, 30)}))
    assert result.pf == pytest.approx((0, (30 / (4 * 134.9 / 5)) ** 2), rel=1e-4, abs=1e-12)


def test_interval_loads_on_a_known_frame_are_proved_safe(portal):
    problem = portal.with_values({**FIXED, "H": [-100, 100], "V": [0, 60], "target_beta": 3})
    assert (ip.solve(problem).pf, ip.solve(problem).verdict) == ((0, 0), "meets")
    assert ip.solve(problem.with_values({"V": [0, 63]})).pf == (0, 1)


def test_interval_monte_carlo_encloses_a_frame(portal):
    problem = portal.with_values({"H": WIND})
    frame, listed = (
        ip.solve(p, method="interval-mc", tolerance=0.03) for p in (problem, problem.replace(modes=BY_HAND))
    )
    assert frame.claim == "outer"
    assert frame.pf == pytest.approx(listed.pf, rel=0.1, abs=0)


def test_the_worst_wind_on_three_storeys_against_plain_sampling(problems):
    problem = ip.load(problems / "three_storey_frame.toml")
    result = ip.solve(problem, tolerance=0.1, samples=4000)
    random, size = np.random.default_rng(5), 20_000
    values = {n: v.from_normal(random.standard_normal(size)) for n, v in problem.of_kind("precise").items()}
    law = result.worst_case["W"]
    shares = [np.mean(problem.margin({**values, "W": wind}) <= 0) for wind in law.points]
    assert result.pf.upper == pytest.approx(law.masses @ shares, rel=0.1, abs=0)
    assert result.pf == pytest.approx((3.67e-4, 7.64e-3), rel=0.1, abs=0)


def test_a_plastic_moment_can_be_sized(portal):
    frame = portal.limit_states["collapse"]
    sized = ip.Frame(
        frame.nodes, [(*member[:2], "R") for member in frame.members], {"A": "fixed", "E": "fixed"}, {"B": {"x": "H"}}
    )
    problem = ip.Problem({"R": 100, "H": ip.Normal(50, 10)}, {"collapse": sized}, target_beta=3)
    assert ip.design_factors(problem).required_mean == pytest.approx(80 * 5 / 4, rel=1e-4)
