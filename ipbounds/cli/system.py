"""`ipbounds system`."""

from pathlib import Path
from typing import Any

import click

from ipbounds.cli.options import blaming, load_problem, problem_options, report_option, show, solver_options
from ipbounds.cli.progress import ProgressDisplay
from ipbounds.cli.report import Report
from ipbounds.imprecise.system_bounds.joint import PAIR_SOURCES
from ipbounds.studies.system import analyse_system


@click.command("system")
@problem_options
@click.option(
    "--pairs",
    type=click.Choice(PAIR_SOURCES),
    default="exact",
    show_default=True,
    help="The probabilities of pairs of modes. An estimate gives no bounds.",
)
@click.option("--triples", is_flag=True, help="Tighten the LP bounds with triples of modes.")
@solver_options
@report_option
def command(file: Path, changes: tuple[str, ...], as_json: bool, report: Path | None, **options: Any) -> None:
    """Show each mode of FILE, and the system bounds beside the direct answer."""
    problem = load_problem(file, changes)
    page = Report(report, file, changes)
    with blaming(file), ProgressDisplay() as progress:
        result = analyse_system(problem, progress=progress, **options)
    show(result, as_json)
    page.write(result)
