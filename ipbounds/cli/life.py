"""`ipbounds life`."""

from pathlib import Path
from typing import Any

import click

from ipbounds.cli.options import blaming, load_problem, problem_options, report_option, show, solver_options
from ipbounds.cli.progress import ProgressDisplay
from ipbounds.cli.report import Report
from ipbounds.studies.life.service_life import service_life


@click.command("life")
@problem_options
@solver_options
@report_option
def command(file: Path, changes: tuple[str, ...], as_json: bool, report: Path | None, **options: Any) -> None:
    """Bound the failure probability year by year, for a FILE with a [life] table."""
    problem = load_problem(file, changes)
    page = Report(report, file, changes)
    with blaming(file), ProgressDisplay() as progress:
        result = service_life(problem, progress=progress, **options)
    show(result, as_json)
    page.write(result)
