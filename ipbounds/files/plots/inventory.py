"""The reliability ranges of an inventory against the target, worst first."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from ipbounds.files.plots.canvas import INK, VERDICT_COLOURS, Panel, legend_above
from ipbounds.files.plots.ranges import draw_bar, label_rows
from ipbounds.files.ranking import VERDICTS, Ranking

MOST_NAMED = 45
MOST_BARS = 400
_ROOM = 5.0
"""How far the axis may go from the target. An index beyond that says nothing more."""


def inventory_panel(ranking: Ranking) -> Panel | None:
    """None if no row has an answer."""
    counts = {
        verdict: ranking.counts[verdict] for verdict in VERDICTS if verdict != "error" and ranking.counts[verdict]
    }
    if not counts:
        return None
    return (_named if sum(counts.values()) <= MOST_NAMED else _profile)(ranking, counts)


def _limits(ends: list[float], targets: tuple[float, float] | None) -> tuple[float, float]:
    finite = [end for end in ends if math.isfinite(end)]
    first, last = targets or (1.0, 5.0)
    seen = [*finite, *(targets or ())] or [first, last]
    low = max(min(seen), first - _ROOM) if min(seen) < last + _ROOM else last
    high = max(min(max(seen), last + _ROOM), low + 1)
    return low - 0.3, high + 0.3


def _legend(axes: Axes, counts: dict[str, int]) -> None:
    for verdict, count in counts.items():
        axes.plot([], [], "s", color=VERDICT_COLOURS[verdict], label=f"{verdict or 'no target'} ({count:,})")
    legend_above(axes, 5)


def _named(ranking: Ranking, counts: dict[str, int]) -> Panel:
    rows = [row for verdict in counts for row in ranking.structures(verdict)]
    betas = [[math.nan if end is None else end for end in (row.beta_lower, row.beta_upper)] for row in rows]
    targets = ranking.targets
    limits = _limits([end for pair in betas for end in pair], targets)

    def draw(figure: SubFigure) -> None:
        axes = figure.add_subplot()
        for at, row in enumerate(rows):
            draw_bar(axes, at, betas[at], limits, VERDICT_COLOURS[row.verdict])
        if targets and targets[0] == targets[1]:
            axes.axvline(targets[0], color=INK, linestyle="--", linewidth=1.1, label=f"target, {targets[0]:.3g}")
        elif targets:
            own = [math.nan if row.target is None else row.target for row in rows]
            axes.plot(own, range(len(rows)), "|", color=INK, markersize=11, markeredgewidth=1.6, label="own target")
        label_rows(axes, [row.name for row in rows])
        axes.tick_params(axis="y", labelsize=8)
        axes.set(xlim=limits, xlabel="Reliability index β (higher is safer)")
        _legend(axes, counts)

    caption = "Each bar is one structure's range, worst first. An arrowhead marks a range that goes on past the axis."
    return Panel(draw, 1.0 + 0.17 * len(rows), caption)


def _hulls(margins: Iterator[tuple[float, float]], size: int) -> Iterator[tuple[int, float, float]]:
    """For each run of `size` rows: their number, and the range that holds all of theirs."""
    while run := list(islice(margins, size)):
        yield len(run), min(low for low, _ in run), max(high for _, high in run)


def _profile(ranking: Ranking, counts: dict[str, int]) -> Panel:
    total, targets = sum(counts.values()), ranking.targets
    size = math.ceil(total / MOST_BARS)
    is_relative = targets is not None and targets[0] < targets[1]
    level = 0.0 if targets is None or is_relative else targets[0]
    # Rows without a target have no place on an axis that starts from the target.
    drawn = {verdict: count for verdict, count in counts.items() if verdict or not is_relative}
    groups = {verdict: np.array(list(_hulls(ranking.margins(verdict), size))).reshape(-1, 3) for verdict in drawn}
    for verdict in filter(None, groups):
        groups[verdict][:, 1:] += level
    low, high = _limits([end for group in groups.values() for end in group[:, 1:].ravel()], targets and (level, level))
    least = 0.004 * (high - low)

    def draw(figure: SubFigure) -> None:
        axes, start = figure.add_subplot(), 0.0
        for verdict, group in groups.items():
            if len(group):
                edges = start + np.r_[0, np.cumsum(group[:, 0])]
                lower, upper = np.clip(group[:, 1:], low + least, high - least).T
                colour = VERDICT_COLOURS[verdict]
                shade = (colour, 1.0 if len(group) < MOST_BARS / 40 and total > MOST_BARS / 4 else 0.45)
                axes.stairs(upper + least, edges, baseline=lower - least, fill=True, facecolor=shade, linewidth=0)
                axes.stairs(lower, edges, baseline=None, color=colour, linewidth=1.6)
                start = edges[-1]
        if targets:
            label = "own target" if is_relative else f"target, {level:.3g}"
            axes.axhline(level, color=INK, linestyle="--", linewidth=1.1, label=label)
        axes.set(xlim=(-0.005 * start, max(start, 1)), ylim=(low, high), xlabel="Structures, worst first")
        axes.set_ylabel("β less the structure's target" if is_relative else "Reliability index β (higher is safer)")
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.grid(axis="y")
        _legend(axes, drawn)

    each = "is one structure's range" if size == 1 else f"holds the ranges of up to {size:,} neighbouring structures"
    caption = f"Each upright strip {each}, with a line at the lower bound. "
    caption += "One that touches the top or the bottom goes on beyond it."
    return Panel(draw, 3.3, caption)
