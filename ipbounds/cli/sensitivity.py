"""`ipbounds sensitivity`."""

from pathlib import Path
from typing import Any

import click

from ipbounds.cli.options import blaming, load_problem, problem_options, show, solver_options
from ipbounds.cli.progress import ProgressDisplay
from ipbounds.studies.sensitivity import sensitivity


@click.command("sensitivity")
@problem_options
@solver_options
def command(file: Path, changes: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Say what to measure next: how much of the range each input of FILE is to blame for."""
    problem = load_problem(file, changes)
    with blaming(file), ProgressDisplay() as progress:
        answer = sensitivity(problem, progress=progress, **options)
    show(answer, as_json)
