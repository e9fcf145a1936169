"""How often each sampler's 95% limits hold the true failure probability, with its own stopping rule. Seeded.

Run: python benchmarks/interval_coverage.py [--seeds 60]
"""

import argparse
from typing import Any

from precise_problems import as_black_box, public_problems

from ipbounds.model.problem import Problem
from ipbounds.precise.sampling.monte_carlo import MonteCarlo
from ipbounds.studies.solve import solve

PROBLEMS = ("rp8", "rp14", "rp22", "rp35", "rp54", "rp57")
"""None of them has a structure that `auto` can solve exactly."""
BLACK_BOX = "auto, function"
# Counting stops at a rougher error than by default, to keep the study short.
STUDIES: dict[str, dict[str, Any]] = {
    "mc": {"method": "mc", "tolerance": 0.08},
    "mc, Latin hypercube": {"method": MonteCarlo("lhs"), "tolerance": 0.08},
    "mc, Sobol": {"method": MonteCarlo("sobol"), "tolerance": 0.08},
    "subset": {"method": "subset", "tolerance": 0.08},
    "importance": {"method": "importance"},
    "line": {"method": "line"},
    BLACK_BOX: {},
    "auto": {},
}


def covers(problem: Problem, truth: float, **options: Any) -> bool:
    limits = solve(problem, workers=1, **options).accuracy.pf_95
    assert limits is not None
    return limits.lower <= truth <= limits.upper


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=60)
    seeds = parser.parse_args().seeds
    table = public_problems()
    print("| method |", " | ".join(PROBLEMS), "| all |")
    print("|---" * (len(PROBLEMS) + 2) + "|")
    for label, options in STUDIES.items():
        shares = []
        for place, name in enumerate(PROBLEMS):
            problem, truth = table[name]
            problem = as_black_box(problem) if label == BLACK_BOX else problem
            own_seeds = range(place * seeds, (place + 1) * seeds)
            shares.append(sum(covers(problem, truth, seed=seed, **options) for seed in own_seeds) / seeds)
        cells = " | ".join(f"{share:.0%}" for share in shares)
        print(f"| {label} | {cells} | {sum(shares) / len(shares):.1%} |", flush=True)


if __name__ == "__main__":
    main()
