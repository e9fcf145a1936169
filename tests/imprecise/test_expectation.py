import json
import math

import numpy as np
import pytest
from scipy.special import ndtr

import ipbounds as ip

STANDARD = ip.Moments(mean=0, std=1)


@pytest.mark.parametrize(
    ("curve", "knowledge", "expected"),
    [
        pytest.param(lambda q: q >= 3, STANDARD, (0, 0.1), id="Cantelli"),
        pytest.param(lambda q: 1.0 if abs(q) >= 2 else 0.0, STANDARD, (0, 0.25), id="Chebyshev, not vectorised"),
        pytest.param("max(q - 1, 0)", STANDARD, (0, (math.sqrt(2) - 1) / 2), id="Scarf"),
        pytest.param(lambda q: np.maximum(q - 1, 0), STANDARD, (0, (math.sqrt(2) - 1) / 2), id="Scarf, probed"),
        pytest.param("exp(q)", ip.Moments(0.5, min=0, max=2), (math.exp(0.5), (3 + math.exp(2)) / 4), id="Jensen"),
        pytest.param(lambda q: -q * q, ip.Moments(2, 3), (-13, -13), id="fixed by the moments"),
        pytest.param(math.sin, [0, 3], (0, 1), id="an interval"),
        pytest.param("q**4", STANDARD, (1, math.inf), id="unbounded"),
    ],
)
def test_classical_bounds(curve, knowledge, expected):
    bounds = ip.bound_expectation(curve, knowledge)
    assert (bounds.lower, bounds.upper) == pytest.approx(expected, rel=2e-6, abs=1e-9)
    assert bounds.certificate.check == ("verified" if isinstance(curve, str) else "probed")


def test_a_users_fragility_gives_what_solve_gives():
    knowledge = ip.Moments(3, 0.5, min=1, max=5)
    solved = ip.solve(ip.Problem({"R": ip.Normal(12, 1), "Q": knowledge}, {"g": "R - Q"}))
    bounds = ip.bound_expectation(lambda q: ndtr(q - 12), knowledge)
    assert tuple(bounds.pf) == pytest.approx(solved.pf, rel=2e-6, abs=0)
    assert bounds.claim == "sharp"
    assert json.loads(json.dumps(bounds.to_dict(), allow_nan=False))["upper"] == bounds.upper
    assert "Greatest for" in repr(bounds)


@pytest.mark.parametrize(
    ("curve", "knowledge", "message"),
    [
        ("a*b", STANDARD, "one variable"),
        ("log(q)", STANDARD, "NaN"),
        (3, STANDARD, "function or a formula"),
        ("q", ip.Normal(0, 1), "without one distribution"),
    ],
)
def test_refusals(curve, knowledge, message):
    with pytest.raises(ip.InputError, match=message):
        ip.bound_expectation(curve, knowledge)
