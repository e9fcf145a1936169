"""ipbounds beside its peers and baselines, on the same work in one run.

Run: make bench, or for some of the work: make bench WORK="frame form"
"""

import argparse
import compileall
import json
import platform
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import baselines
import inventory_scale
import numpy as np
import pandas as pd
from harness import ROOT, Timed, ask_peer, best_of, process_cost

import ipbounds as ip
from ipbounds.model.settings import Settings

FRAME = ROOT / "problems" / "portal_frame.toml"
RP8 = "x1 + 2*x2 + 2*x3 + x4 - 5*x5 - 5*x6"
RP8_MOMENTS = [[120, 12]] * 4 + [[50, 10], [40, 8]]
CORES = Settings().cores


class Row(NamedTuple):
    """`aim` is the least wanted ratio of their time to ours."""

    work: str
    ours: Timed
    against: str
    theirs: Timed
    aim: float

    def __str__(self) -> str:
        ratio = self.theirs.seconds / self.ours.seconds
        verdict = f"{_speed(self.aim)}: {'met' if ratio >= self.aim else 'MISSED'}"
        return _line(self.work, _timed(self.ours), self.against, _timed(self.theirs), _speed(ratio), verdict)


def _line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def _speed(ratio: float) -> str:
    return f"{float(f'{ratio:.3g}'):,g}x faster" if ratio >= 1 else f"{1 / ratio:.2g}x the time"


def _timed(timed: Timed) -> str:
    units = ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))
    size, unit = next((size, unit) for size, unit in units if timed.seconds >= size)
    answer = ", ".join(f"{value:.5g}" for value in np.ravel(timed.answer))
    return f"{timed.seconds / size:.3g} {unit}" + (f" ({answer})" if answer else "")


def each(timed: Timed, count: int) -> Timed:
    return Timed(timed.answer, timed.seconds / count)


@cache
def fragility_table() -> tuple[np.ndarray, np.ndarray]:
    wind = np.linspace(1, 3, 500)
    return wind, baselines.frame_fragility(wind)


def grid_programs() -> Timed:
    table = fragility_table()
    return best_of(lambda: baselines.two_grid_programs(*table), 40)


def against_mystic(work: str, ours: Timed, aim: float, name: str, **arguments: Any) -> Row:
    found, seconds = ask_peer("mystic", name, right=list(ours.answer), **arguments)
    return Row(work, ours, f"mystic, {found['missed']} wrong runs not counted", Timed(found["pf"], seconds), aim)


def frame() -> Iterator[Row]:
    work, (wind, fragility) = "portal frame, file to proved bounds", fragility_table()
    ours = best_of(lambda: ip.solve(ip.load(FRAME)).pf, 40)
    yield Row(work, ours, "two `linprog` calls, 500 points", grid_programs(), 1 / 2.5)
    yield against_mystic(work, ours, 30, "frame", wind=wind.tolist(), fragility=fragility.tolist())


def two_inputs() -> Iterator[Row]:
    variables = {"R": ip.Moments(10, 1, min=5, max=15), "S": ip.Moments(5, 1, min=0, max=12)}
    ours = best_of(lambda: ip.solve(ip.Problem(variables, {"g": "R - S"})).pf, 5)
    yield against_mystic("two moment inputs, proved", ours, 5, "two_inputs")


def interval_mc() -> Iterator[Row]:
    work, samples, few = "interval Monte Carlo on the frame, per sample", 10_000_000, 2000
    ours = each(best_of(lambda: ip.solve(ip.load(FRAME), method="interval-mc", samples=samples).pf, 3), samples)
    by_hand = best_of(lambda: baselines.precise_monte_carlo(samples), 3)
    yield Row(work, ours, "NumPy, precise frame", each(by_hand, samples), 1)
    yield Row(work, ours, "pyuncertainnumber", each(ask_peer("pyuncertainnumber", "frame", samples=few), few), 10_000)


def rp8() -> ip.Problem:
    return ip.Problem({f"x{i}": ip.Lognormal(*pair) for i, pair in enumerate(RP8_MOMENTS, 1)}, {"g": RP8})


def form() -> Iterator[Row]:
    ours = best_of(lambda: ip.solve(rp8(), method="form").pf.upper, 40)
    theirs = ask_peer("openturns", "form", formula=RP8, variants=[RP8_MOMENTS], runs=40)
    yield Row("FORM on RP8, one solve", ours, "OpenTURNS", theirs, 1)
    means = np.random.default_rng(1).uniform(100, 140, 10_000)
    table = pd.DataFrame({"x1.mean": means})
    ours = best_of(lambda: ip.assess(rp8(), table, method="form")["pf_upper"].mean(), 5)
    variants = [[[mean, 12], *RP8_MOMENTS[1:]] for mean in means]
    found, seconds = ask_peer("openturns", "form", formula=RP8, variants=variants, runs=1)
    yield Row("FORM on 10,000 variants (mean Pf)", ours, "OpenTURNS, in a loop", Timed(np.mean(found), seconds), 200)


def monte_carlo() -> Iterator[Row]:
    samples = 10_000_000
    ours = best_of(lambda: ip.solve(rp8(), method="mc", samples=samples).pf.upper, 3)
    theirs = ask_peer("openturns", "monte_carlo", formula=RP8, moments=RP8_MOMENTS, samples=samples, cores=CORES)
    yield Row("Monte Carlo on RP8, 1e7 samples", ours, "OpenTURNS", theirs, 3)


def assess() -> Iterator[Row]:
    random, rows = np.random.default_rng(1), 4000
    table = pd.DataFrame({"W.mean": random.uniform(1.6, 2.2, rows), "W.std": random.uniform(0.2, 0.5, rows)})
    seconds = best_of(lambda: ip.assess(ip.load(FRAME), table), 2).seconds
    yield Row("`ip.assess` on the frame, per row", Timed([], seconds / rows), "two `linprog` calls", grid_programs(), 4)


def start() -> Iterator[Row]:
    imports = "import numpy, scipy.special, highspy"
    runs = [[process_cost("-m", "ipbounds", "run", FRAME), process_cost("-c", imports)] for _ in range(10)]
    ours, theirs = (Timed([], min(cost.seconds for cost in costs)) for costs in zip(*runs, strict=True))
    yield Row("`ipbounds run` on the frame, whole process", ours, f"`{imports}`", theirs, 1 / 2.5)


def growth() -> Iterator[str]:
    yield "\n" + _line("ten times the", "from", "time", "time grows", "peak memory")
    yield _line(*["---"] * 5)
    with tempfile.TemporaryDirectory() as scratch:
        jobs = {
            "rows, timber bridges in `batch`": (100_000, lambda n: inventory_scale.measure(Path(scratch), n, [])),
            "samples, interval Monte Carlo": (10**7, lambda n: _run(FRAME, "--method=interval-mc", f"--samples={n}")),
            "variables, bounds by LP": (150, lambda n: _run(_long_sum(Path(scratch), n, "normal", ""))),
            "variables, FORM": (
                150,
                lambda n: _run(_long_sum(Path(scratch), n, "lognormal", "gumbel"), "--method=form"),
            ),
        }
        for name, (size, cost) in jobs.items():
            small, large = cost(size), cost(10 * size)
            times = f"{small.seconds:.3g} s to {large.seconds:.3g} s", f"{large.seconds / small.seconds:.1f}x"
            yield _line(name, f"{size:,}", *times, f"{small.megabytes:.0f} MB to {large.megabytes:.0f} MB")


def _run(file: Path, *flags: str) -> Any:
    return process_cost("-m", "ipbounds", "run", file, *flags)


def _long_sum(folder: Path, count: int, parts: str, load: str) -> Path:
    """`count` parts that share a load, whose law is the family `load` or else free."""
    lines = [f'x{i} = {{ dist = "{parts}", mean = 1, std = 0.2 }}' for i in range(count)]
    family = f"dist = {json.dumps(load)}, " if load else ""
    lines.append(f"Q = {{ {family}mean = {count - count**0.5}, std = {0.1 * count**0.5} }}")
    margin = " + ".join(f"x{i}" for i in range(count))
    (folder / "sum.toml").write_text("\n".join(["[variables]", *lines, "[modes]", f'g = "{margin} - Q"']))
    return folder / "sum.toml"


WORKS = {work.__name__: work for work in (frame, two_inputs, interval_mc, form, monte_carlo, assess, start, growth)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("work", nargs="*", help=f"any of: {', '.join(WORKS)}")
    # Installing a wheel compiles it too; a checkout may be kept from doing so.
    compileall.compile_dir(ROOT / "ipbounds", quiet=1)
    chosen = parser.parse_args().work or list(WORKS)
    if unknown := set(chosen) - set(WORKS):
        parser.error(f"unknown work: {', '.join(unknown)}")
    print(f"{CORES} cores, {platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print(_line("work", "ipbounds (answer)", "against", "its time (answer)", "ipbounds is", "aim"))
    print(_line(*["---"] * 6))
    for name in chosen:
        for row in WORKS[name]():
            print(row, flush=True)


if __name__ == "__main__":
    main()
