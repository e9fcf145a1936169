"""Every method over every known answer: the default must be right, and the others must not claim too much."""

import pytest
from known_answer_table import KNOWN

import ipbounds as ip

PRECISE_METHODS = ("form", "sorm", "point-estimate", "mc", "importance", "line", "subset")
BOUNDING_METHODS = ("lp", "parametric", "interval-mc")
SAMPLES = 20_000
# Twice the 95% limits is four standard errors, which some hundreds of seeded runs should all keep to.
WIDENING = 2
NOTHING = 1e-25

every_answer = pytest.mark.parametrize("known", KNOWN, ids=lambda known: known.name)


def close_to(known, rel):
    return pytest.approx(known.range, rel=rel, abs=NOTHING)


@every_answer
def test_the_default_is_right(known):
    result = ip.solve(known.load())
    assert tuple(result.pf) == close_to(known, known.rel)
    assert result.claim == (known.claim or result.claim)
    if result.attained:
        assert result.pf.lower <= result.attained.lower <= result.attained.upper <= result.pf.upper


@every_answer
def test_no_method_claims_too_much(known):
    problem = known.load()
    default = ip.solve(problem).method if not problem.is_precise else None
    for method in PRECISE_METHODS if problem.is_precise else BOUNDING_METHODS:
        if method in known.skip or method == default:
            continue
        try:
            result = ip.solve(problem, method=method, samples=SAMPLES)
        except (ip.UnsupportedError, ip.SolverError):
            continue
        if result.accuracy.basis == "approximate" or result.claim == "inner" or result.warnings:
            continue
        limits = result.accuracy.pf_95 or result.pf
        lower = result.pf.lower - WIDENING * (result.pf.lower - limits.lower)
        upper = result.pf.upper + WIDENING * (limits.upper - result.pf.upper)
        slack = min(known.rel, 1e-3)
        assert lower <= known.range[0] * (1 + slack) + NOTHING, method
        assert upper >= known.range[1] * (1 - slack), method


@pytest.mark.parametrize(
    ("known", "method", "rel"),
    [pytest.param(k, method, rel, id=f"{k.name}-{method}") for k in KNOWN for method, rel in k.accurate.items()],
)
def test_methods_that_suit_a_problem_are_right(known, method, rel):
    problem = known.load()
    role = "method" if problem.is_precise or method in BOUNDING_METHODS else "fragility"
    assert tuple(ip.solve(problem, **{role: method}).pf) == close_to(known, rel)
