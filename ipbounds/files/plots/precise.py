"""Precise problems: which inputs drive the failure, and the spread of Pf under random parameters."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import SubFigure
from scipy.special import ndtr

from ipbounds.files.plots.canvas import (
    BEST,
    BLUE,
    INK,
    WORST,
    Panel,
    legend_above,
    literal,
    log_limits,
    log_probability,
)
from ipbounds.files.plots.ranges import label_rows
from ipbounds.model.problem import Problem
from ipbounds.model.result import DesignPoint, Result
from ipbounds.studies.solve import solve

_FEWEST_INPUTS, _MOST_INPUTS = 5, 12
_FAR_OFF = 0.7
_LEAST_CALLS = 200
_COLOURS = (BLUE, WORST, BEST)


def design_points(result: Result) -> list[DesignPoint]:
    """The nearest few that converged: the result's own, or else those of a FORM run."""
    points, problem = result.design_points, result.problem
    if not points and problem is not None and problem.uncertain and not problem.of_kind("random"):
        # A user's model may be slow, so it is not called much more than it has been.
        points = solve(problem, method="form", max_calls=max(result.evaluations, _LEAST_CALLS)).design_points
    usable = [point for point in points if point.converged and np.isfinite(list(point.importance.values())).all()]
    return sorted(usable, key=lambda point: abs(point.beta))[: len(_COLOURS)]


def importance_panel(points: Sequence[DesignPoint], result: Result) -> Panel:
    greatest = {name: max(point.importance[name] for point in points) for name in points[0].importance}
    most = _MOST_INPUTS if len(points) == 1 else _MOST_INPUTS // 2
    names = sorted(greatest, key=lambda name: -round(greatest[name], 6))[:most]
    names = [name for at, name in enumerate(names) if at < _FEWEST_INPUTS or greatest[name] >= 0.005]
    thickness = 0.76 / len(points)

    def draw(figure: SubFigure) -> None:
        axes = figure.add_subplot()
        for at, (point, colour) in enumerate(zip(points, _COLOURS, strict=False)):
            rows = np.arange(len(names)) + (at - (len(points) - 1) / 2) * thickness
            shares = [100 * point.importance[name] for name in names]
            label = f"mode {literal(point.mode, 14)}, β = {point.beta:.2f}"
            bars = axes.barh(rows, shares, 0.9 * thickness, color=colour, label=label)
            axes.bar_label(
                bars, [f"{share:.0f}%" * (share >= len(points) - 0.5) for share in shares], padding=3, fontsize=8
            )
        label_rows(axes, names)
        axes.set(xlabel="Importance factor (%)", xlim=(0, 110 * max(greatest.values())))
        legend_above(axes)

    caption = (
        "Each input's share of the variance of the margin, linearised at a design point: a most probable way to fail. "
        "The shares come from FORM, and are only a guide."
    )
    if result.problem and result.problem.logic.is_series and abs(points[0].beta - result.beta.lower) > _FAR_OFF:
        caption += f" Here they are a poor one: FORM's β is far from the answer's, {result.beta.lower:.2f}."
    caption += f" The {len(names)} largest are drawn." * (len(greatest) > len(names))
    return Panel(draw, 1.0 + len(names) * (0.12 + 0.1 * len(points)), caption)


def spread_panel(result: Result) -> Panel | None:
    """The distribution of the failure probability over random parameters."""
    conditional = result.details.get("conditional_pf")
    if conditional is None:
        return None
    levels = ndtr(np.linspace(-3, 3, 121))
    pf = np.asarray(conditional.quantile(levels))
    target = result.problem.target if isinstance(result.problem, Problem) else None

    def draw(figure: SubFigure) -> None:
        axes = figure.add_subplot()
        log_probability(axes, "x", *log_limits([*np.nan_to_num(pf), result.pf.upper, target or result.pf.upper]))
        axes.plot(pf, levels, color=BLUE, linewidth=2)
        for percent, value in (result.pf_quantiles or {}).items():
            place = (value, float(percent) / 100)
            axes.plot(*place, "o", color=BLUE, markeredgecolor="white", markersize=7)
            axes.annotate(f"{percent}%", place, xytext=(-5, 3), textcoords="offset points", ha="right", fontsize=8)
        axes.axvline(result.pf.upper, color=WORST, linewidth=1.2, label=f"mean, {result.pf.upper:.3g}")
        if target is not None:
            axes.axvline(target, color=INK, linestyle="--", linewidth=1.1, label=f"target, {target:.3g}")
        axes.set(
            ylim=(-0.02, 1.05), xlabel="Failure probability, given the parameters", ylabel="Cumulative probability"
        )
        axes.grid()
        legend_above(axes)

    return Panel(draw, 3.0, "The parameters are random, so the failure probability is too. The answer is its mean.")
