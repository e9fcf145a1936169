import math

import numpy as np
import pytest
from scipy import integrate, stats

import ipbounds as ip


def bell(lag):
    return np.exp(-(lag**2))


SKEWED = ip.CubicNormal(0, 1, skewness=0.5, kurtosis=4.5)
FALLING = ip.Problem({"X": ip.Normal(0, 1)}, {"g": "3 - 0.1*t - X"}, life=ip.Life(10))


def test_rices_rate():
    assert ip.rice_rate(3, 2**0.5, -0.1) == pytest.approx(2.72824e-3, rel=1e-5, abs=0)
    assert ip.rice_rate([0, 2], 3) == pytest.approx(3 / (2 * np.pi) * np.exp([0, -2]), rel=1e-12, abs=0)
    steep = integrate.quad(lambda v: (v - 9) * stats.norm.pdf(v), 9, 20, epsabs=0)[0] * stats.norm.pdf(1)
    assert ip.rice_rate(1, 1, 9) == pytest.approx(steep, rel=1e-8, abs=0)


@pytest.mark.parametrize(("formula", "rate"), [("andrieu-renaud", 2.73211e-3), ("sudret", 2.72818e-3)])
def test_phi2(formula, rate):
    assert ip.phi2(FALLING, {"X": bell}, [0], step=0.01, formula=formula).rate == pytest.approx([rate], rel=1e-5, abs=0)


def test_phi2_with_a_lasting_resistance_is_rices_rate_of_the_margin():
    problem = ip.Problem({"R": ip.Normal(5, 0.6), "S": ip.Normal(1, 0.8)}, {"g": "R - 0.05*t - S"}, life=ip.Life(20))
    found = ip.phi2(problem, {"S": bell})
    assert found.beta == pytest.approx(4 - 0.05 * found.times, rel=1e-6)
    assert found.rate == pytest.approx(ip.rice_rate(found.beta, 0.8 * 2**0.5, -0.05), rel=2e-3, abs=0)
    crossings = integrate.quad(lambda t: ip.rice_rate(4 - 0.05 * t, 0.8 * 2**0.5, -0.05), 0, 20)[0]
    assert found.pf[-1] == pytest.approx(stats.norm.sf(4) + crossings, rel=2e-3, abs=0)


def test_phi2_agrees_with_a_non_gaussian_process():
    load = ip.Gumbel(1, 0.3)
    problem = ip.Problem({"S": load}, {"g": "2.5 - 0.02*t - S"}, life=ip.Life(10))
    expected = ip.StationaryProcess(load, bell).upcrossing_rate(2.4, -0.02)
    assert ip.phi2(problem, {"S": bell}, [5]).rate == pytest.approx([expected], rel=2e-3, abs=0)


@pytest.mark.parametrize("speed", [{"normal_correlation": bell}, {"derivative_std": 1.43152}])
def test_first_passage_of_a_skewed_process(speed):
    process = ip.StationaryProcess(SKEWED, **speed)
    assert process.upcrossing_rate(4.5) == pytest.approx(1.5985e-3, rel=1e-4, abs=0)
    assert process.first_passage(4.5, 50) == pytest.approx(0.07758, rel=1e-4, abs=0)
    assert process.first_passage(lambda t: 4.5, 50) == pytest.approx(0.07758, rel=1e-4, abs=0)


def test_paths_have_the_law_the_correlation_and_the_first_passage():
    process = ip.StationaryProcess(ip.Lognormal(1, 0.6), bell)
    times, paths = process.sample_paths(20, 0.1, count=8000)
    assert (times[-1], paths.shape) == (pytest.approx(20), (8000, 201))
    assert (paths.mean(), paths.std()) == pytest.approx((1, 0.6), rel=0.01)
    assert np.corrcoef(paths[:, :-8].ravel(), paths[:, 8:].ravel())[0, 1] == pytest.approx(bell(0.8), abs=0.01)
    reached = (paths >= 4.5 - 0.05 * times).any(axis=1).mean()
    assert process.first_passage(lambda t: 4.5 - 0.05 * t, 20) == pytest.approx(reached, rel=0.1)
    assert np.array_equal(process.sample_paths(20, 0.1, count=3)[1], paths[:3])


def test_refusals():
    with pytest.raises(ip.UnsupportedError, match="corner"):
        ip.StationaryProcess(SKEWED, lambda lag: math.exp(-lag)).first_passage(3, 1)
    with pytest.raises(ip.InputError, match="precise"):
        ip.StationaryProcess(ip.Moments(0, 1), bell)
    with pytest.raises(ip.InputError, match="give one of"):
        ip.StationaryProcess(SKEWED)
    with pytest.raises(ip.InputError, match="too many"):
        ip.StationaryProcess(SKEWED, bell).sample_paths(1e6, 1e-3)
    with pytest.raises(ip.InputError, match="unknown"):
        ip.phi2(FALLING, {"Y": bell})
