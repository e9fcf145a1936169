"""What must hold for any problem of several imprecise inputs, on random ones."""

from functools import cache

import numpy as np
import pytest
from brute_force import broken_statements, nodes_of, random_example

import ipbounds as ip

# Those for which the brute force is exact and the solver quick; benchmarks/several_fuzz.py has all kinds.
KINDS = ("bounded", "unbounded", "half_line", "mean_only", "range", "std_interval", "cdf", "interval", "focal")
NOTHING = 1e-14
TOLERANCE = 0.05

pairs = pytest.mark.parametrize("seed", range(6))
every = pytest.mark.parametrize(
    ("seed", "count", "dependent"),
    [*((seed, 2, dependent) for seed in range(6) for dependent in (False, True)), (6, 3, False), (7, 3, True)],
)


@cache
def solved(seed, count, dependent):
    example = random_example(seed, count, KINDS, dependent=dependent)
    return example, ip.solve(example.problem(), method="lp", tolerance=TOLERANCE)


def encloses(outer, inner, slack=1e-5):
    return outer[0] * (1 - slack) - NOTHING <= inner[0] <= inner[1] <= outer[1] * (1 + slack) + NOTHING


@every
def test_no_admissible_laws_fall_outside(seed, count, dependent):
    example, result = solved(seed, count, dependent)
    assert encloses(result.pf, example.reached(np.random.default_rng(seed)))
    assert encloses(result.pf, result.attained, slack=0)


@every
def test_the_laws_are_admissible_and_give_the_attained_range(seed, count, dependent):
    example, result = solved(seed, count, dependent)
    for case, attained in zip((result.best_case, result.worst_case), result.attained, strict=True):
        if laws := nodes_of(example, case):
            assert broken_statements(example, laws) == []
            assert example.pf(laws) == pytest.approx(attained, rel=1e-3, abs=NOTHING)


@pairs
def test_unknown_dependence_encloses_independence(seed):
    assert encloses(solved(seed, 2, True)[1].pf, solved(seed, 2, False)[1].attained)


@pairs
def test_it_is_no_wider_than_interval_monte_carlo(seed):
    example, result = solved(seed, 2, False)
    sampled = ip.solve(example.problem(), method="interval-mc", samples=5000)
    assert encloses(sampled.accuracy.pf_95 or sampled.pf, result.pf, slack=2 * TOLERANCE)


@every
def test_stopping_at_once_still_encloses(seed, count, dependent):
    example, result = solved(seed, count, dependent)
    assert encloses(ip.solve(example.problem(), method="lp", time_limit=0).pf, result.attained)
