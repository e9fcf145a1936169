"""`ipbounds run`."""

from pathlib import Path
from typing import Any

import click

from ipbounds.cli.options import blaming, load_problem, problem_options, report_option, show, solver_options
from ipbounds.cli.progress import ProgressDisplay
from ipbounds.cli.report import Report
from ipbounds.studies.solve import solve


@click.command("run")
@problem_options
@solver_options
@report_option
def command(file: Path, changes: tuple[str, ...], as_json: bool, report: Path | None, **options: Any) -> None:
    """Bound the failure probability of the problem in FILE."""
    problem = load_problem(file, changes)
    page = Report(report, file, changes)
    with blaming(file), ProgressDisplay() as progress:
        result = solve(problem, progress=progress, **options)
    show(result, as_json)
    page.write(result)
