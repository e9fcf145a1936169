"""The failure probability over a service life, against the target."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from ipbounds.files.plots.canvas import BLUE, INK, WORST, Panel, legend_above, log_limits, log_probability
from ipbounds.studies.life.result import LifeResult

_TITLES = {"cumulative": "Cumulative Pf", "annual": "Annual Pf"}
_MARKED_UP_TO = 15


def life_panel(life: LifeResult) -> Panel:
    kinds = [kind for kind in _TITLES if any(getattr(year, kind) for year in life.curve)]

    def draw(figure: SubFigure) -> None:
        rows = figure.subplots(len(kinds), sharex=True, squeeze=False)[:, 0]
        for axes, kind in zip(rows, kinds, strict=True):
            _draw(axes, life, kind)
        rows[-1].set_xlabel("Year")

    caption = "The cumulative and the annual failure probability. Each year is bounded in its own right."
    return Panel(draw, 0.5 + 2.1 * len(kinds), caption)


def _draw(axes: Axes, life: LifeResult, kind: str) -> None:
    results = {year.year: result for year in life.curve if (result := getattr(year, kind))}
    years = list(results)
    pf = np.array([result.pf for result in results.values()])
    widest = np.array([result.accuracy.pf_95 or result.pf for result in results.values()])
    target = life.problem.target if life.target_kind == kind else None
    low, high = log_limits([*widest.ravel(), *filter(None, [target])], decades=9)
    low = min(low, (target or 1) / 2)
    log_probability(axes, "y", low, high)
    lower, upper = np.maximum(pf, low / 10).T
    if (widest != pf).any():
        edges = np.maximum(widest, low / 10).T
        axes.fill_between(years, *edges, color=INK, alpha=0.12, linewidth=0, label="sampling error (95%)")
    marker = "." if len(years) <= _MARKED_UP_TO else ""
    is_precise = life.claim == "point"
    axes.plot(years, upper, color=BLUE, marker=marker, label="Pf" if is_precise else "upper bound")
    if not is_precise:
        axes.fill_between(years, lower, upper, color=BLUE, alpha=0.15, linewidth=0)
        axes.plot(years, lower, "-.", color=BLUE, marker=marker, label="lower bound")
    if target is not None:
        axes.axhline(target, color=INK, linestyle="--", linewidth=1.1, label="target")
        _mark_crossings(axes, life, target)
    start, end = life.problem.life.survived if life.problem.life else 0, life.curve[-1].year
    axes.set(ylabel=_TITLES[kind], xlim=(start, end + 0.02 * (end - start)))
    axes.grid()
    legend_above(axes, 5 if (widest == pf).all() else 3)


def _mark_crossings(axes: Axes, life: LifeResult, target: float) -> None:
    earliest, latest = life.earliest_year, life.latest_year
    crossings = {"crossed": earliest} if earliest == latest else {"earliest": earliest, "latest": latest}
    for (label, year), marker in zip(crossings.items(), "oD", strict=False):
        if year is not None and math.isfinite(year):
            axes.plot(year, target, marker, color=WORST, ms=6, clip_on=False, zorder=4, label=f"{label}: year {year:g}")
