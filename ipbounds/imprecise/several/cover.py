"""The surface that covers the gain between the nodes of a grid."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ipbounds.formula.formula import Formula
from ipbounds.imprecise.several.curvature import gaussian_slack, hides_features, probed_slack
from ipbounds.imprecise.several.surfaces import (
    Grid,
    at_all_nodes,
    cell_boxes,
    cell_ends,
    cell_shape,
    finite_nodes,
    formula_surfaces,
    halves,
    over_corners,
    sloping,
)
from ipbounds.imprecise.several.task import Gain, Task
from ipbounds.numerics.arrays import Array


class Cover(NamedTuple):
    """`doubt` is how far the gain may lie below `surface` on each cell."""

    surface: Array
    doubt: Array
    is_verified: bool


def cover_gain(task: Task, grid: Grid) -> Cover:
    gain = task.gain
    nodes = at_all_nodes(gain.pf(finite_nodes(grid)), grid)
    if all(task.senses.values()):
        least, most = _at_safest_and_worst(nodes, [task.senses[key] * gain.sign > 0 for key in grid])
    elif gain.fragility.is_step and gain.formulas is not None:
        least, most = _by_intervals(gain, gain.formulas, grid)
    elif gain.fragility.is_step:
        least, most = _or_anything(over_corners(np.minimum, nodes), over_corners(np.maximum, nodes))
        return Cover(most if gain.sign > 0 else -least, most - least, False)
    elif gain.fragility.is_cheap:
        least, most = (end.reshape(cell_shape(grid)) for end in gain.fragility.enclose(gain.cells(cell_ends(grid))))
    else:
        least, most = np.zeros(cell_shape(grid)), np.ones(cell_shape(grid))
    if gain.fragility.is_step:
        return Cover(most if gain.sign > 0 else -least, most - least, True)
    return _smooth_cover(gain, grid, nodes, least, most)


def _smooth_cover(gain: Gain, grid: Grid, nodes: Array, least: Array, most: Array) -> Cover:
    proved = gaussian_slack(gain, grid, nodes, most)
    above, below = proved or (probed_slack(nodes, grid), probed_slack(-nodes, grid))
    if proved is None and (is_open := (least == 0) & (most == 1)).any():
        above, below = np.where(is_open & hides_features(gain, grid), np.inf, [above, below])
    level = most if gain.sign > 0 else -least
    # A slack as large as the fragility would make some corner of the cell look safe, and all mass would go there.
    slack = above if gain.sign > 0 else np.where((below < least) | (least == 0), below, np.inf)
    surface, slopes = sloping(gain.sign * nodes, slack, level)
    doubt = np.fmin(np.where(slopes, above + below, np.inf), most - least)
    return Cover(surface, doubt, proved is not None or not slopes.any())


def _or_anything(least: Array, most: Array) -> tuple[Array, Array]:
    return np.nan_to_num(least, nan=0.0), np.nan_to_num(most, nan=1.0)


def _at_safest_and_worst(nodes: Array, rises: list[bool]) -> tuple[Array, Array]:
    least = most = nodes
    for axis, is_rising in enumerate(rises):
        least, most = halves(least, axis)[not is_rising], halves(most, axis)[is_rising]
    return _or_anything(least, most)


def _by_intervals(gain: Gain, formulas: list[Formula], grid: Grid) -> tuple[Array, Array]:
    boxes, logic = cell_boxes(grid), gain.fragility.problem.logic
    spans = [formula.enclose(boxes) for formula in formulas]
    undefined = reduce(np.logical_or, (span.undefined for span in spans), np.zeros(cell_shape(grid), dtype=bool))
    surely = (logic.margin([span.hi for span in spans]) <= 0) & ~undefined
    possibly = ~(logic.margin([span.lo for span in spans]) > 0) | undefined
    return surely.astype(float), possibly.astype(float)


def event_surfaces(gain: Gain, grid: Grid) -> list[Array] | None:
    """For a step: sloping surfaces, one of which is at least zero wherever the gain takes its higher value."""
    if not gain.fragility.is_step or gain.formulas is None:
        return None
    logic = gain.fragility.problem.logic
    cut_sets = [[gain.formulas[mode] for mode in cut] for cut in logic.cut_sets] if logic.size <= 12 else []
    if len(gain.formulas) == 1 and (split := gain.formulas[0].branches()):
        cut_sets = [[branch] for branch in split[1]] if split[0] == "min" else [split[1]]
    if not cut_sets:
        return None
    if gain.sign > 0:
        return [_strictest([formula_surfaces(-mode, grid) for mode in cut]) for cut in cut_sets]
    if len(cut_sets) == 1:
        return [formula_surfaces(mode, grid) for mode in cut_sets[0]]
    if all(len(cut) == 1 for cut in cut_sets):
        return [_strictest([formula_surfaces(mode, grid) for (mode,) in cut_sets])]
    return None


def _strictest(surfaces: list[Array]) -> Array:
    """Of conditions that must all hold, on each cell the one that leaves the least room."""
    by_cell = np.array(surfaces).reshape(len(surfaces), *(n for size in surfaces[0].shape for n in (size // 2, 2)))
    corners = tuple(range(2, by_cell.ndim, 2))
    top, bottom = by_cell.max(axis=corners, keepdims=True), by_cell.min(axis=corners, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        room = np.nan_to_num(top / (top - bottom), nan=np.inf)
    return np.take_along_axis(by_cell, room.argmin(axis=0)[None], 0).reshape(surfaces[0].shape)
