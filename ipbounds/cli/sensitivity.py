"""`ipbounds sensitivity`."""

from typing import Any

import click

from ipbounds.cli.options import problem_options, solver_options
from ipbounds.cli.study import run_study
from ipbounds.studies.sensitivity import sensitivity


@click.command("sensitivity")
@problem_options
@solver_options
def command(**options: Any) -> None:
    """Say what to measure next: how much of the range each input of FILE is to blame for."""
    run_study(sensitivity, **options)
