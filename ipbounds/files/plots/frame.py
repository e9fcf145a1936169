"""A ductile frame with its supports and loads, and its collapse mechanisms."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import SubFigure

from ipbounds.files.plots.canvas import BLUE, INK, MUTED, WIDTH, WORST, Panel, literal
from ipbounds.model.frame import Frame, Mechanism
from ipbounds.model.frame_geometry import Load
from ipbounds.numerics.arrays import Array

_MOST_LABELLED_NODES = 40
_GREY = "#b9c1c9"
_ARROW_POINTS = 24

Places = Mapping[str, Array]


def frame_panel(frame: Frame, width: float = WIDTH) -> Panel:
    places = _places(frame)

    def draw(figure: SubFigure) -> None:
        axes = _axes(figure, frame, 0.24)
        _draw_members(axes, frame, places, INK, 2)
        is_labelled = len(places) <= _MOST_LABELLED_NODES
        axes.plot(*np.transpose(list(places.values())), "o", color=INK, markersize=3)
        for name, place in places.items() if is_labelled else ():
            offset = (5, 3) if name in frame.supports else (4, -11)
            axes.annotate(literal(name, 8), tuple(place), offset, textcoords="offset points", color=MUTED)
        for load in frame.loads:
            _draw_load(axes, load, places[load.node], is_labelled)
        pins = [
            _along(places, ends[0], ends[1], 0.04 * _size(frame))
            for member in frame.members
            for ends, moment in zip((member[:2], member[1::-1]), member.moments, strict=True)
            if moment.text == "0"
        ]
        _draw_circles(axes, pins, INK)

    return Panel(draw, _height(frame, width, 3.6), "The frame with its nodes, supports and loads.", width)


def mechanism_panel(name: str, mechanism: Mechanism) -> Panel:
    frame, width = mechanism.frame, WIDTH / 3
    places = _places(frame)
    shortest = min(np.hypot(*(places[member.start] - places[member.end])) for member in frame.members)
    reach = min(0.12 * _size(frame), 0.4 * shortest)
    # The motion of a joint that turns alone is only rounding noise.
    shifts = mechanism.displacements * (
        0 if mechanism.kind == "joint" else reach / np.abs(mechanism.displacements).max()
    )
    moved = {node: place + shift for (node, place), shift in zip(places.items(), shifts, strict=True)}

    def draw(figure: SubFigure) -> None:
        axes = _axes(figure, frame, 0.14)
        _draw_members(axes, frame, places, _GREY, 1)
        _draw_members(axes, frame, moved, BLUE, 1.8)
        # Where three members meet, a hinge is drawn a little way along the one that yields.
        meeting = {node: sum(node in member[:2] for member in frame.members) for node in places}
        inset = min(0.05 * _size(frame), 0.3 * shortest)
        hinges = [_along(moved, at.node, at.towards, inset * (meeting[at.node] > 2)) for at, _ in mechanism.hinges]
        _draw_circles(axes, hinges, WORST)
        axes.set_title(literal(name, 22), loc="center")

    nodes = ", ".join(dict.fromkeys(section.node for section, _ in mechanism.hinges))
    return Panel(draw, _height(frame, width, 2.4) + 0.3, f"Hinges at {nodes}", width)


def _places(frame: Frame) -> dict[str, Array]:
    return {name: np.array(point) for name, point in frame.nodes.items()}


def _extent(frame: Frame) -> Array:
    return np.ptp(list(frame.nodes.values()), axis=0)


def _size(frame: Frame) -> float:
    return float(_extent(frame).max())


def _height(frame: Frame, width: float, most: float) -> float:
    across, up = _extent(frame) + 0.35 * _size(frame)
    return float(min(width * up / across, most * (1 if up > 0.7 * across else 0.75)))


def _along(places: Places, node: str, towards: str, distance: float) -> Array:
    direction = places[towards] - places[node]
    return places[node] + distance * direction / np.hypot(*direction)


def _axes(figure: SubFigure, frame: Frame, margin: float) -> Axes:
    axes = figure.add_subplot(aspect="equal")
    points, room = np.array(list(frame.nodes.values())), margin * _size(frame)
    low, high = points.min(axis=0), points.max(axis=0)
    axes.set(xlim=(low[0] - room, high[0] + room), ylim=(low[1] - 0.13 * _size(frame), high[1] + 0.8 * room))
    axes.set_axis_off()
    for node, held in frame.supports.items():
        is_fixed, is_held = 2 in held, {0, 1} <= {*held}
        marker = (
            [(-1, 0), (1, 0), (1, -0.7), (-1, -0.7), (-1, 0)] if is_fixed else [(0, 0), (0.7, -1), (-0.7, -1), (0, 0)]
        )
        axes.plot(*frame.nodes[node], marker=marker, markersize=14, color=MUTED, mfc=MUTED if is_held else "white")
    return axes


def _draw_members(axes: Axes, frame: Frame, places: Places, colour: str, thickness: float) -> None:
    lines = [np.array([places[member.start], places[member.end]]) for member in frame.members]
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=thickness, capstyle="round"), autolim=False)


def _draw_circles(axes: Axes, places: list[Array], colour: str) -> None:
    x, y = np.reshape(places, (-1, 2)).T
    axes.plot(x, y, "o", color=colour, mfc="white", markersize=5.5, markeredgewidth=1.5, zorder=5, clip_on=False)


def _draw_load(axes: Axes, load: Load, place: Array, is_labelled: bool) -> None:
    """A load written as a negative, such as -V, is drawn the other way and called V."""
    is_negative = all(weight < 0 for weight, _ in load.value.terms())
    text = literal((-load.value).text if is_negative else load.value.text, 14) * is_labelled
    if load.freedom == 2:
        turn = "↻" if is_negative else "↺"
        axes.annotate(f"{turn} {text}", tuple(place), (5, 5), textcoords="offset points", color=WORST)
        return
    tail = np.eye(2)[load.freedom] * _ARROW_POINTS * (1 if is_negative else -1)
    arrow = {"arrowstyle": "-|>", "color": WORST, "shrinkA": 1, "shrinkB": 2}
    if load.freedom == 0:
        across, up = "left" if is_negative else "right", "center"
    else:
        across, up = "center", "bottom" if is_negative else "top"
    axes.annotate(
        text, tuple(place), tuple(tail), textcoords="offset points", arrowprops=arrow, color=WORST, ha=across, va=up
    )
