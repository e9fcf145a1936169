"""Rebuild the example reports and the README's picture: python reports/build.py [FOLDER]

With FOLDER, everything is written there instead.
"""

import sys
import tempfile
from pathlib import Path

from PIL import Image

import ipbounds as ip
from ipbounds.files.batch.job import Job, run_job
from ipbounds.files.plots.canvas import figure_of
from ipbounds.files.plots.fragility import fragility_panel
from ipbounds.files.reports.answer import write_answer_report
from ipbounds.files.reports.page import Origin

ROOT = Path(__file__).resolve().parents[1]
PROBLEMS = ROOT / "problems"
EXAMPLES = {
    "portal_frame": ip.solve,
    "timber_bridge": ip.analyse_system,
    "ageing": ip.service_life,
    "ductile_frame": ip.solve,
}
# Long enough that a slow machine leaves nothing out, and so writes the same files.
SECONDS = 600.0


def build_report(name: str, folder: Path) -> None:
    file = PROBLEMS / f"{name}.toml"
    answer = EXAMPLES[name](ip.load(file), time_limit=SECONDS)
    write_answer_report(folder / f"{name}.html", answer, SECONDS, Origin.of(file.name, file))


def build_inventory_report(folder: Path) -> None:
    file, table = PROBLEMS / "inventory_bridge.toml", PROBLEMS / "inventory.csv"
    with tempfile.TemporaryDirectory() as scratch:
        run_job(Job(ip.load(file), table, Path(scratch, "results.csv"), folder / "inventory.html", [file], workers=1))


def build_picture(folder: Path) -> None:
    result, path = ip.solve(ip.load(PROBLEMS / "portal_frame.toml")), folder / "portal_frame.png"
    title = f"Portal frame: Pf in [{result.pf.lower:.4f}, {result.pf.upper:.4f}] for any wind law that fits"
    figure_of([fragility_panel(result)], title).savefig(path, dpi=130)
    with Image.open(path) as image:  # A palette makes the file a third of the size.
        image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main(reports: Path = ROOT / "reports", images: Path = ROOT / "docs" / "images") -> None:
    for folder in (reports, images):
        folder.mkdir(parents=True, exist_ok=True)
    for name in EXAMPLES:
        build_report(name, reports)
    build_inventory_report(reports)
    build_picture(images)


if __name__ == "__main__":
    main(*[Path(folder) for folder in sys.argv[1:2]] * 2)
