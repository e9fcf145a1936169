"""An input's p-box, with the laws in it that reach the ends of a bound."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from scipy.special import ndtr, ndtri

from ipbounds.files.plots.canvas import BEST, BLUE, WIDTH, WORST, Panel, legend_above, literal
from ipbounds.imprecise.envelope import SolvedEdge, pbox_of
from ipbounds.imprecise.lp.scale import centre_and_scale
from ipbounds.inputs.base import Input
from ipbounds.inputs.pbox import PBox
from ipbounds.model.cases import JointMixture, Mixture
from ipbounds.model.result import Result
from ipbounds.numerics.arrays import Array

_SCORES = np.sort(np.concatenate([ndtri(np.linspace(0, 1, 161)[1:-1]), [-6, -4, -3.3, -2.8, 2.8, 3.3, 4, 6]]))
_MOST_BREAKS = 400
_SOLVED_POINTS = 29
_SOLVED_POINTS_WITH_BRANCHING = 13
_SOLVED_TOLERANCE = 2e-2
_MOST_DOTS = 400

Line = tuple[Array, Array]


def pbox_panel(
    variable: Any, name: str = "X", result: Result | None = None, *, width: float = WIDTH, envelope: str = "best"
) -> Panel:
    """With a `result`, its worst and best case for the input `name` are drawn too."""
    box = pbox_of(variable, envelope)
    window, left, right = _edges(box, variable)
    is_wide = width >= WIDTH
    is_precise = np.array_equal(left, right)
    cases = [] if result is None else [(result.worst_case, "worst", WORST), (result.best_case, "best", BEST)]
    laws = [(cdf_line(case[name], window), label, colour) for case, label, colour in cases if case and name in case]

    def draw(figure: SubFigure) -> None:
        axes = figure.add_subplot()
        if is_precise:
            axes.plot(*left, color=BLUE)
        else:
            outline = np.concatenate([left, np.fliplr(right)], axis=1)
            axes.fill(*outline, facecolor=(BLUE, 0.15), edgecolor=BLUE, linewidth=0.9, label="p-box")
            for line, label, colour in laws:
                axes.plot(
                    *line,
                    "-" if colour == WORST else "--",
                    color=colour,
                    linewidth=1.3,
                    label=label + " case" * is_wide,
                )
            legend_above(axes)
        axes.set(xlim=window, ylim=(-0.02, 1.02), xlabel=literal(name), ylabel="Cumulative probability")
        axes.locator_params(nbins=8 if is_wide else 5)
        axes.grid()

    return Panel(draw, 2.8 if is_wide else 2.3, f"{name}: {box.describe()}", width)


def _edges(box: PBox, variable: Any) -> tuple[tuple[float, float], Line, Line]:
    if isinstance(box.left, SolvedEdge) and isinstance(box.right, SolvedEdge):
        # Each point costs linear programs, many if the mode is unknown, and the table of quantiles has hundreds.
        branches = getattr(variable, "is_unimodal", False) and not isinstance(variable.mode, float)
        z = np.sinh(np.linspace(-2, 2, _SOLVED_POINTS_WITH_BRANCHING if branches else _SOLVED_POINTS))
        x = np.unique(np.clip(centre_and_scale(variable).original(z), *variable.support))
        left, right = (ndtr(edge.score(x, _SOLVED_TOLERANCE)) for edge in (box.left, box.right))
        window = _padded(x[0], x[-1]) if np.isfinite(variable.support).all() else (x[0], x[-1])
        x = np.concatenate([x[:1], x, x[-1:]])
        return window, (x, np.r_[right[0], left, left[-1]]), (x, np.r_[right[0], right, left[-1]])
    window = _padded(*box.central_range())
    return window, *_from_quantiles(box, window)


def _padded(first: float, last: float) -> tuple[float, float]:
    return first - 0.1 * (last - first), last + 0.1 * (last - first)


def _from_quantiles(box: PBox, window: tuple[float, float]) -> tuple[Line, Line]:
    """Quantiles are cheap for these edges, and keep the steps upright."""
    breaks = box.breaks if len(box.breaks) <= _MOST_BREAKS else np.empty(0)
    scores = np.sort(np.concatenate([_SCORES, breaks - 1e-9, breaks + 1e-9]))
    before, after = 2 * window[0] - window[1], 2 * window[1] - window[0]
    heights = np.r_[0, ndtr(scores), 1]
    left, right = (np.r_[before, np.clip(x, before, after), after] for x in box.quantile_range(scores))
    return (left, heights), (right, heights)


def cdf_line(law: float | Input | Mixture | JointMixture, window: tuple[float, float]) -> Line:
    """The cdf of one input's worst or best case."""
    if not isinstance(law, Mixture):
        return _from_quantiles(pbox_of(law), window)[0]
    heaviest = np.argsort(-law.masses)[:_MOST_BREAKS]
    corners = np.concatenate([law.points[heaviest], [] if law.starts is None else law.starts[heaviest]])
    corners = corners[(window[0] <= corners) & (corners <= window[1])]
    x = np.unique(np.concatenate([np.linspace(*window, 100), corners, np.nextafter(corners, -np.inf)]))
    return x, law.cdf(x)


def joint_panel(law: JointMixture, width: float = WIDTH / 2) -> Panel:
    """The worst way for the first two of a group of inputs to depend on each other."""
    heaviest = np.argsort(-law.masses, kind="stable")[:_MOST_DOTS]
    heaviest = heaviest[law.masses[heaviest] >= 1e-4 * law.masses.max()]

    def draw(figure: SubFigure) -> None:
        axes: Axes = figure.add_subplot()
        areas = 5 + 80 * np.sqrt(law.masses[heaviest] / law.masses.max())
        x, y = law.points[heaviest, :2].T
        axes.scatter(x, y, s=areas, color=WORST, alpha=0.75, linewidths=0, label="worst case")
        axes.set(xlabel=literal(law.names[0]), ylabel=literal(law.names[1]))
        axes.locator_params(nbins=5)
        axes.grid()
        legend_above(axes)

    caption = f"The worst dependence of {law.names[0]} and {law.names[1]}. A larger dot has more probability."
    return Panel(draw, 2.3, caption, width)
