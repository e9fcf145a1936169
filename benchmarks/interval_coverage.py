"""How often each sampler's 95% limits hold the true failure probability, with its own stopping rule. Seeded.

Run: python benchmarks/interval_coverage.py [--seeds 60] [--only line auto]

`auto` on formulas, the dearest study, gets half of the seeds.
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
# To keep the study short, counting stops at a rougher error than by default, and lines at a smaller budget.
STUDIES: dict[str, dict[str, Any]] = {
    "mc": {"method": "mc", "tolerance": 0.08},
    "mc, Latin hypercube": {"method": MonteCarlo("lhs"), "tolerance": 0.08},
    "mc, Sobol": {"method": MonteCarlo("sobol"), "tolerance": 0.08},
    "subset": {"method": "subset", "tolerance": 0.08},
    "importance": {"method": "importance"},
    "line": {"method": "line", "tolerance": 0.01, "samples": 60_000},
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
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    arguments = parser.parse_args()
    table = public_problems()
    print("| method |", " | ".join(PROBLEMS), "| all |")
    print("|---" * (len(PROBLEMS) + 2) + "|")
    for label in arguments.only:
        options, seeds, shares = STUDIES[label], arguments.seeds // (2 if label == "auto" else 1), []
        for place, name in enumerate(PROBLEMS):
            problem, truth = table[name]
            problem = as_black_box(problem) if label == BLACK_BOX else problem
            own_seeds = range(place * seeds, (place + 1) * seeds)
            shares.append(sum(covers(problem, truth, seed=seed, **options) for seed in own_seeds) / seeds)
        cells = " | ".join(f"{share:.0%}" for share in shares)
        print(f"| {label} | {cells} | {sum(shares) / len(shares):.1%} |", flush=True)


if __name__ == "__main__":
    main()
