"""`ipbounds factors`."""

from pathlib import Path
from typing import Any

import click

from ipbounds.cli.options import blaming, load_problem, problem_options, show
from ipbounds.cli.progress import ProgressDisplay
from ipbounds.model.settings import DEFAULT_SEED
from ipbounds.studies.factors import FACTOR_METHODS, design_factors
from ipbounds.studies.solve import EVALUATORS


@click.command("factors")
@problem_options
@click.option("--resistance", metavar="NAME", help="The variable to size. Default: the one that raises the margin.")
@click.option("--target-beta", type=float, help="In place of the file's target.")
@click.option(
    "--method",
    type=click.Choice(FACTOR_METHODS),
    help="Default: form; with imprecise inputs exact, for the worst case.",
)
@click.option(
    "--fragility", type=click.Choice(list(EVALUATORS)), default="auto", help="The method for the beta really reached."
)
@click.option("--seed", type=click.IntRange(min=0), default=DEFAULT_SEED, show_default=True, help="For sampling.")
@click.option("--tolerance", type=float, help="The relative gap or standard error at which each solution stops.")
def command(file: Path, changes: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Find the mean resistance that reaches the target, and the load and resistance factors."""
    problem = load_problem(file, changes)
    with blaming(file), ProgressDisplay() as progress:
        answer = design_factors(problem, progress=progress, **options)
    show(answer, as_json)
