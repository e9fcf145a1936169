"""`ipbounds run`."""

from typing import Any

import click

from ipbounds.cli.options import problem_options, report_option, solver_options
from ipbounds.cli.study import run_study
from ipbounds.studies.solve import solve


@click.command("run")
@problem_options
@solver_options
@report_option
def command(**options: Any) -> None:
    """Bound the failure probability of the problem in FILE."""
    run_study(solve, **options)
