"""`ipbounds system`."""

from typing import Any

import click

from ipbounds.cli.options import problem_options, report_option, solver_options
from ipbounds.cli.study import run_study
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
def command(**options: Any) -> None:
    """Show each mode of FILE, and the system bounds beside the direct answer."""
    run_study(analyse_system, **options)
