"""How the time and memory of `ipbounds batch` grow with the table: made-up timber bridges, then ten times as many.

Run: python benchmarks/inventory_scale.py [--rows 100000] [--workers N]      (needs a POSIX system)
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import Cost, process_cost

# The three-mode timber bridge of Mohammadi, Modares and Bergerson, with each mean known to 10%.
PROBLEM = """
target_beta = 1.2
[variables]
Fb = { dist = "normal", mean = [6291.0, 7689.0], std = 1820 }
fb = { dist = "normal", mean = [1557.0, 1903.0], std = 416 }
Fv = { dist = "normal", mean = [742.5, 907.5], std = 214 }
fv = { dist = "normal", mean = [52.02, 63.58], std = 13.9 }
limit = 4.0
sag = { dist = "normal", mean = [2.169, 2.651], std = 1.01 }
[modes]
bending = "Fb - fb"
shear = "Fv - fv"
deflection = "limit - sag"
"""
BLOCK = 10_000


def write_inventory(path: Path, rows: int) -> None:
    """No two bridges are alike, so nothing can be reused between rows."""
    random = np.random.default_rng(1)
    with path.open("w") as out:
        out.write("id,limit,Fb.mean.low,Fb.mean.high,sag.mean.low,sag.mean.high\n")
        for start in range(0, rows, BLOCK):
            size = min(BLOCK, rows - start)
            limit, strength, sag = random.uniform([3.5, 5000, 1.5], [6.0, 8000, 3.0], (size, 3)).T
            table = np.column_stack(
                [start + np.arange(size), limit, 0.9 * strength, 1.1 * strength, 0.9 * sag, 1.1 * sag]
            )
            np.savetxt(out, table, "%07d,%.2f,%.1f,%.1f,%.4f,%.4f")


def measure(folder: Path, rows: int, flags: list[str]) -> Cost:
    (folder / "timber.toml").write_text(PROBLEM)
    write_inventory(folder / "bridges.csv", rows)
    command = ["-m", "ipbounds", "batch", "timber.toml", "bridges.csv", "-o", "results.csv", "--json"]
    cost = process_cost(*command, *flags, folder=folder)
    if json.loads(cost.printed)["rows"] != rows:
        sys.exit("the batch did not finish")
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--workers")
    arguments = parser.parse_args()
    flags = ["--workers", arguments.workers] if arguments.workers else []
    print(f"{'rows':>10} {'seconds':>9} {'CPU s':>9} {'peak MB':>9}")
    costs = []
    with tempfile.TemporaryDirectory() as scratch:
        for rows in (arguments.rows, 10 * arguments.rows):
            costs.append(measure(Path(scratch), rows, flags)[1:])
            print(f"{rows:>10,}", *(f"{value:>9.1f}" for value in costs[-1]), flush=True)
    print(f"{'ratio':>10}", *(f"{large / small:>9.2f}" for small, large in zip(*costs, strict=True)))


if __name__ == "__main__":
    main()
