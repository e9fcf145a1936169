"""`ipbounds pbox`."""

import math
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np

from ipbounds.cli.options import Count, blaming, load_problem, problem_options, show
from ipbounds.errors import InputError, located, reject_unknown
from ipbounds.imprecise.envelope import pbox_of, without_solving
from ipbounds.imprecise.interval_mc.value_pbox import DEFAULT_SAMPLES, formula_pbox
from ipbounds.inputs.pbox import PBox
from ipbounds.model.settings import DEFAULT_SEED


class _WithSeveralPoints(click.Command):
    """Lets one --at take all the numbers that follow it, which click's options cannot."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spread: list[str] = []
        in_list = False
        for word in args:
            if in_list and _is_number(word):
                spread += [word] if spread[-1] == "--at" else ["--at", word]
            else:
                spread.append(word)
                in_list = word.partition("=")[0] == "--at"
        return super().parse_args(ctx, spread)


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


@dataclass(frozen=True)
class _Table:
    """The edges of a p-box at some points; each entry of `cdf` and `sf` is [lower, upper]."""

    variable: str
    description: str
    envelope: str
    at: list[float]
    cdf: list[list[float]]
    sf: list[list[float]]
    assumptions: tuple[str, ...]

    def __str__(self) -> str:
        cells = [("x", f"P({self.variable} <= x)", f"P({self.variable} > x)")]
        for x, *ranges in zip(self.at, self.cdf, self.sf, strict=True):
            below, above = (f"[{low:.6g}, {high:.6g}]" for low, high in ranges)
            cells.append((f"{x:.10g}", below, above))
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        rows = (f"{x:>{widths[0]}}  {below:<{widths[1]}}  {above}" for x, below, above in cells)
        by = " (by Chebyshev's inequality)" if self.envelope == "chebyshev" else ""
        return "\n".join([f"{self.variable}: {self.description}{by}", *rows, *self.assumptions])


def _round_points(box: PBox) -> list[float]:
    low, high = without_solving(box).central_range()
    step = 10.0 ** math.floor(math.log10((high - low) / 6))
    step *= next(factor for factor in (1, 2, 5, 10) if (high - low) / (step * factor) <= 14)
    return [float(f"{k * step:.15g}") for k in range(math.floor(low / step), math.ceil(high / step) + 1)]


@click.command("pbox", cls=_WithSeveralPoints)
@problem_options
@click.argument("variable")
@click.option("--at", type=float, multiple=True, metavar="X ...", help="The points. Default: a dozen round ones.")
@click.option(
    "--envelope", type=click.Choice(["best", "chebyshev"]), default="best", help="The p-box that stands for moments."
)
@click.option("--samples", type=Count(), default=DEFAULT_SAMPLES, show_default=True, help="For a formula.")
@click.option("--seed", type=click.IntRange(min=0), default=DEFAULT_SEED, show_default=True, help="For a formula.")
@click.option("--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw it to a .png, .svg or .pdf file.")
def command(
    file: Path,
    variable: str,
    changes: tuple[str, ...],
    as_json: bool,
    at: tuple[float, ...],
    envelope: str,
    samples: int,
    seed: int,
    plot: Path | None,
) -> None:
    """Show the bounds on the cdf of VARIABLE in FILE. It may also be a mode, a definition or a formula."""
    if not all(map(math.isfinite, at)):
        raise InputError("--at takes finite numbers")
    problem = load_problem(file, changes)
    with blaming(file):
        if variable.isidentifier():
            reject_unknown([variable], [*problem.variables, *problem.definitions, *problem.modes], "variable")
        source = problem.variables.get(variable)
        with located(f"the p-box of {variable}" if source is None else f"variable {variable}"):
            if source is None:
                source = formula_pbox(problem, variable, samples=samples, seed=seed, envelope=envelope)
            box = pbox_of(source, envelope)
            points = list(at) or _round_points(box)
            cdf, sf = (np.transpose(ends(points)).tolist() for ends in (box.cdf_range, box.sf_range))
    if plot is not None:
        _save(source, variable, envelope, plot)
    show(_Table(variable, box.describe(), envelope, points, cdf, sf, box.assumptions), as_json)


def _save(variable: object, name: str, envelope: str, path: Path) -> None:
    from ipbounds.files.plots.canvas import figure_of
    from ipbounds.files.plots.pbox import pbox_panel

    panel = pbox_panel(variable, name, envelope=envelope)
    figure = figure_of([panel], panel.caption)
    try:
        figure.savefig(path, dpi=150, format=path.suffix[1:] or "png")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from None
