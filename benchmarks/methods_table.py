"""Each precise method's error and calls on the 26 public benchmark problems, on default settings. Seeded.

Run: python benchmarks/methods_table.py [--seed 1]
"""

import argparse
import math
import statistics
from typing import NamedTuple

from precise_problems import as_black_box, public_problems

from ipbounds.errors import SolverError
from ipbounds.model.problem import Problem
from ipbounds.studies.solve import solve

BLACK_BOX = "auto, function"
METHODS = ("auto", BLACK_BOX, "form", "sorm", "point-estimate", "importance", "line", "subset", "mc")


class Run(NamedTuple):
    """`ratio` is the answer over the truth: NaN if there is no answer, or only an upper limit."""

    ratio: float
    calls: int

    def __str__(self) -> str:
        if math.isnan(self.ratio):
            return "none"
        error = f"{self.ratio - 1:+.1%}" if 0.5 < self.ratio < 2 else f"x{self.ratio:.2g}"
        return f"{error} ({short(self.calls)})"


def short(count: float) -> str:
    return f"{count / 1e6:.1f}M" if count >= 1e6 else f"{count / 1e3:.0f}k" if count >= 1e4 else f"{count:.0f}"


def run(problem: Problem, truth: float, method: str, seed: int) -> Run:
    if method == BLACK_BOX:
        problem, method = as_black_box(problem), "auto"
    try:
        result = solve(problem, method=method, seed=seed)
    except SolverError:
        return Run(math.nan, 0)
    return Run(result.pf.upper / truth if result.pf.lower == result.pf.upper else math.nan, result.evaluations)


def summary(runs: list[Run]) -> list[object]:
    answered = [each for each in runs if not math.isnan(each.ratio)]
    return [
        *(sum(abs(each.ratio - 1) <= limit for each in answered) for limit in (0.03, 0.1)),
        sum(not 0.5 < each.ratio < 2 for each in answered),
        len(runs) - len(answered),
        f"{statistics.median(abs(each.ratio - 1) for each in answered):.2%}",
        short(statistics.median(each.calls for each in answered)),
    ]


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed = parser.parse_args().seed
    print_row("problem", "Pf", *METHODS)
    print_row(*["---"] * (2 + len(METHODS)))
    rows = []
    for name, (problem, truth) in public_problems().items():
        rows.append([run(problem, truth, method, seed) for method in METHODS])
        print_row(name, f"{truth:.2e}", *rows[-1])
    print()
    print_row("method", "within 3%", "within 10%", "off by 2 or more", "no answer", "median error", "median calls")
    print_row(*["---"] * 7)
    for method, runs in zip(METHODS, zip(*rows, strict=True), strict=True):
        print_row(method, *summary(list(runs)))


if __name__ == "__main__":
    main()
