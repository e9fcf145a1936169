"""Ranges of the failure probability as bars, against the target."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from ipbounds.files.plots.canvas import (
    BLUE,
    INK,
    MUTED,
    VERDICT_COLOURS,
    Panel,
    legend_above,
    literal,
    log_limits,
    log_probability,
)
from ipbounds.imprecise.system_bounds.bounds import LABELS
from ipbounds.model.result import Range, Result
from ipbounds.model.summary import format_range
from ipbounds.studies.system_result import SystemResult

MOST_MODES = 20


class Bar(NamedTuple):
    label: str
    pf: Range
    colour: str = BLUE
    pf_95: Range | None = None


def result_panel(result: Result, modes: Mapping[str, Result] | None = None, bounds: Sequence[Bar] = ()) -> Panel:
    """The answer, below its likeliest modes and any other bounds on it."""
    likeliest = sorted((modes or {}).items(), key=lambda entry: entry[1].pf[::-1], reverse=True)[:MOST_MODES]
    bars = [Bar(name, mode.pf, MUTED, mode.accuracy.pf_95) for name, mode in likeliest]
    label = "Direct answer" if bounds else "Whole system" if bars else "Pf"
    bars += [*bounds, Bar(label, result.pf, VERDICT_COLOURS[result.verdict or ""], result.accuracy.pf_95)]
    if result.attained and result.claim == "outer":
        bars.append(Bar("Reached by known laws", result.attained, MUTED))
    caption = "The failure probability" + (" of each mode alone, and of the whole system" if likeliest else "")
    caption += f". Of the modes, the {MOST_MODES} likeliest are drawn." if len(modes or ()) > MOST_MODES else "."
    target = result.problem.target if result.problem else None
    has_legend = target is not None or any(bar.pf_95 for bar in bars)
    height = 0.7 + 0.25 * len(bars) + 0.25 * has_legend
    heading = f"Failure probability: {format_range(result.pf)}" + f" ({result.claim})" * (result.claim != "point")
    return Panel(lambda figure: _draw(figure, bars, target, heading), height, caption)


def system_bounds(system: SystemResult) -> dict[str, Range]:
    """The bounds that apply, by label. What rests on an approximation is called an estimate."""
    found = {}
    for kind, label in LABELS.items():
        is_estimate = system.basis == "approximate" or (system.is_estimate and kind != "unimodal")
        if (bounds := getattr(system, kind)) is not None:
            found[label.replace("bounds", "estimate") if is_estimate else label] = bounds
    return found


def system_panel(system: SystemResult) -> Panel:
    return result_panel(system.direct, system.modes, [Bar(*entry) for entry in system_bounds(system).items()])


def _draw(figure: SubFigure, bars: Sequence[Bar], target: float | None, heading: str) -> None:
    axes = figure.add_subplot()
    targets = [] if target is None else [target]
    low, high = log_limits([*(end for bar in bars for end in (*bar.pf, *(bar.pf_95 or ()))), *targets])
    low = min([low, *(max(value / 2, 1e-300) for value in (*targets, bars[-1].pf.upper) if value > 0)])
    log_probability(axes, "x", low, high)
    label = "with sampling error (95%)"
    for row, bar in enumerate(bars):
        if bar.pf_95:
            axes.plot([max(end, low) for end in bar.pf_95], [row] * 2, "|-", color=INK, lw=0.9, ms=11)
            axes.plot([], [], color=INK, linewidth=0.9, label=label)
            label = ""
        draw_bar(axes, row, bar.pf, (low, high), bar.colour)
    if target is not None:
        axes.axvline(target, color=INK, linestyle="--", linewidth=1.1, label=f"target, {target:.3g}")
    label_rows(axes, [bar.label for bar in bars])
    axes.set_xlabel(heading)
    if axes.get_legend_handles_labels()[0]:
        legend_above(axes)


def draw_bar(axes: Axes, row: int, ends: Sequence[float], limits: tuple[float, float], colour: str) -> None:
    """A range that shows however short it is. An arrowhead marks an end beyond the limits."""
    shown = [min(max(end, limits[0]), limits[1]) for end in ends]
    axes.plot(shown, [row] * 2, color=colour, linewidth=6, solid_capstyle="butt")
    for end, at in zip(ends, shown, strict=True):
        marker = "<" if end < at else ">" if end > at else "o" if ends[0] == ends[1] else "|"
        size = 6 if marker in "o|" else 8
        axes.plot(at, row, marker=marker, color=colour, markersize=size, markeredgewidth=1.5, clip_on=False)


def label_rows(axes: Axes, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), [literal(label) for label in labels])
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0, pad=8)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x")
