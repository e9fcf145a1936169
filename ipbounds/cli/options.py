"""The arguments, options and output that the commands share."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import click

from ipbounds.errors import InputError, SolverError, located
from ipbounds.files.problem_file import load
from ipbounds.files.toml import parse_toml
from ipbounds.model.problem import Problem
from ipbounds.model.result import plain
from ipbounds.model.settings import DEFAULT_SEED
from ipbounds.studies.solve import EVALUATORS, METHODS

Command = TypeVar("Command", bound=Callable[..., Any])


class Count(click.ParamType):
    """A whole number, which may be written 1e6."""

    name = "N"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        number = click.FLOAT.convert(value, param, ctx)
        if not number.is_integer() or number < 1:
            self.fail(f"{value} is not a whole number of 1 or more", param, ctx)
        return int(number)


def _together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


problem_options = _together(
    click.argument("file", type=click.Path(path_type=Path)),
    click.option(
        "--set", "changes", multiple=True, metavar="KEY=VALUE", help="Change a value: W.std=0.5, 'h=[1, 1.2]'."
    ),
    click.option("--json", "as_json", is_flag=True, help="Print the full result as JSON."),
)
"""Gives `file`, `changes` and `as_json`."""

solver_options = _together(
    click.option("--method", type=click.Choice([*EVALUATORS, *METHODS]), default="auto", help="How to solve."),
    click.option(
        "--fragility", type=click.Choice(list(EVALUATORS)), default="auto", help="The precise method inside a bound."
    ),
    click.option("--samples", type=Count(), help="The number of samples, where sampling is used."),
    click.option("--seed", type=click.IntRange(min=0), default=DEFAULT_SEED, show_default=True, help="For sampling."),
    click.option("--tolerance", type=float, help="The relative gap or standard error at which to stop."),
    click.option("--time-limit", type=float, metavar="SECONDS", help="Stop early with a wider, still valid range."),
    click.option("--workers", type=click.IntRange(min=1), help="The cores to use. Default: all."),
    click.option(
        "--envelope",
        type=click.Choice(["best", "chebyshev"]),
        default="best",
        help="The p-box that stands for moments in interval Monte Carlo.",
    ),
)
"""Gives keyword arguments of `solve`."""

report_option = click.option(
    "--report", type=click.Path(dir_okay=False, path_type=Path), metavar="OUT.html", help="Write an HTML report."
)


def load_problem(file: Path, changes: Sequence[str]) -> Problem:
    """The problem in `file`, with the changes from --set."""
    problem = load(file)
    if not changes:
        return problem
    with located(f"{file} with --set"):
        return problem.with_values(dict(map(_change, changes)))


def _change(text: str) -> tuple[str, Any]:
    key, _, value = text.partition("=")
    try:
        return key.strip(), float(value)
    except ValueError:
        pass
    try:
        return key.strip(), parse_toml(f"value = {value}")["value"]
    except InputError:
        raise InputError(
            f"'{text}' is not KEY=VALUE with a number, [low, high] or {{ a table }} as the value"
        ) from None


@contextmanager
def blaming(file: Path) -> Iterator[None]:
    """Name `file` in any error from the work inside."""
    try:
        with located(str(file)):
            yield
    except SolverError as error:
        raise SolverError(f"{file}: {error}") from error
    except OverflowError as error:
        raise InputError(f"{file}: a number is too large to compute with; change the units, or write inf") from error


def show(answer: object, as_json: bool) -> None:
    """Print an answer: its `to_dict` as strict JSON, or its text."""
    click.echo(json.dumps(plain(answer), indent=2, allow_nan=False) if as_json else str(answer))
