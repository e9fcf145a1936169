"""`ipbounds life`."""

from typing import Any

import click

from ipbounds.cli.options import problem_options, report_option, solver_options
from ipbounds.cli.study import run_study
from ipbounds.studies.life.service_life import service_life


@click.command("life")
@problem_options
@solver_options
@report_option
def command(**options: Any) -> None:
    """Bound the failure probability year by year, for a FILE with a [life] table."""
    run_study(service_life, **options)
