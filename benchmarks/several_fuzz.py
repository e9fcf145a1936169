"""Bounds for random problems of several imprecise inputs, set against laws found by brute force.

python benchmarks/several_fuzz.py [FIRST_SEED [COUNT [SECONDS_EACH]]]
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

import ipbounds as ip

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from brute_force import broken_statements, nodes_of, random_example

COUNTS = (2, 2, 2, 3, 2, 2, 3, 2, 4, 2)
LAWS = ("constant", "constant", "normal", "normal", "lognormal", "gumbel")
NOTHING = 1e-14


def verdict(seed: int, seconds: float) -> str:
    """The claim of the result, or in capitals what is wrong with it."""
    example = random_example(seed, COUNTS[seed % len(COUNTS)], laws=LAWS, dependent=seed % 4 == 3)
    if example.problem().is_precise:
        return "precise"
    result = ip.solve(example.problem(), method="lp", time_limit=seconds)
    (least, most), (lower, upper) = example.reached(np.random.default_rng(seed)), result.accuracy.pf_95 or result.pf
    if least < lower * (1 - example.error) - NOTHING or most > upper * (1 + example.error) + NOTHING:
        return "TOO NARROW"
    for case, attained in zip((result.best_case, result.worst_case), result.attained, strict=True):
        laws = nodes_of(example, case)
        if laws and np.prod([len(masses) for _, masses in laws.values()], dtype=float) < 3e6:
            if broken_statements(example, laws):
                return "NOT ADMISSIBLE"
            if abs(example.pf(laws) - attained) > max(example.error, 2e-3) * attained + NOTHING:
                return "NOT ATTAINED"
    return result.claim


def main(first: float = 0, count: float = 100, seconds: float = 5) -> None:
    tally = Counter()
    for seed in range(int(first), int(first + count)):
        tally[found := verdict(seed, seconds)] += 1
        if found.isupper():
            print(f"seed {seed}: {found}", flush=True)
    print(dict(tally))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
