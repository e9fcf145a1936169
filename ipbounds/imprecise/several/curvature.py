"""How far a smooth fragility can stray, inside a cell, from the interpolant of its corners."""

import numpy as np
from scipy.special import ndtr, ndtri

from ipbounds.formula.formula import Formula
from ipbounds.imprecise.several.surfaces import (
    Grid,
    along,
    at_all_nodes,
    cell_boxes,
    cell_shape,
    cell_widths,
    finite_nodes,
    formula_surfaces,
    halves,
    over_corners,
)
from ipbounds.imprecise.several.task import Gain
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.intervals import IntervalArray
from ipbounds.precise.affine import AffineFragility

_SAFETY = 3.0
_MOST_CURVATURE = 0.484
"""E[(Z**2 - 1); |Z| > 1], rounded up."""


def probed_slack(nodes: Array, grid: Grid) -> Array:
    """Above the interpolant, judged by how the slope drops at the cell's corners. Not a proof."""
    slack = np.zeros([size - 1 for size in nodes.shape])
    with np.errstate(invalid="ignore", over="ignore"):
        for axis, edges in enumerate(grid.values()):
            width = along(np.diff(edges), axis, nodes.ndim)
            # The slope across a sliver is rounding noise.
            is_sliver = width < 1e-12 * along(np.abs(edges[1:]), axis, nodes.ndim)
            before, after = halves(np.where(is_sliver, np.nan, np.diff(nodes, axis=axis) / width), axis)
            margins = [(1, 1) if k == axis else (0, 0) for k in range(nodes.ndim)]
            drops = np.pad(before - after, margins, constant_values=np.nan)
            # Where a corner has no neighbour, a rise in slope at the other may be the foot of a step.
            first, last = halves(drops, axis)
            unseen = np.where(np.isnan(first), -last, np.where(np.isnan(last), -first, 0.0))
            drops = np.fmax(np.fmax(first, last), unseen)
            for other in range(nodes.ndim):
                drops = drops if other == axis else np.fmax(*halves(drops, other))
            slack = slack + _SAFETY * np.maximum(drops, 0) * width / 8
    return slack


def hides_features(gain: Gain, grid: Grid) -> BoolArray:
    """The cells in which some mode, at the medians of the random inputs, may stray far from what its corners suggest.

    Far is half the spread that the random inputs give the mode. A Python function shows nothing.
    """
    hides = np.zeros(cell_shape(grid), dtype=bool)
    if gain.formulas is None:
        return hides
    space, nodes = _space_somewhere(gain, grid), finite_nodes(grid)
    count = len(space.names)
    points = space.values(np.hstack([np.zeros((count, 1)), np.eye(count)])[:, None, :])
    life = gain.fragility.problem.life
    when = {life.time: float(life.years)} if life else {}
    medians, *moved = (when | {n: float(np.ravel(points[n])[k]) for n in space.names} for k in range(count + 1))
    for formula in gain.formulas:
        with np.errstate(invalid="ignore", over="ignore"):
            margins = formula({**nodes, **medians})
            spread = np.sqrt(sum((formula({**nodes, **each}) - margins) ** 2 for each in moved))
            allowed = over_corners(np.minimum, at_all_nodes(np.maximum(spread / 2, np.abs(margins) / 10), grid))
            worse = -gain.sign * formula.substitute(medians)
            top = formula_surfaces(worse, grid).reshape([n for size in hides.shape for n in (size, 2)])
            seen = over_corners(np.maximum, at_all_nodes(-gain.sign * margins, grid))
            hides |= top.max(axis=tuple(range(1, top.ndim, 2))) - seen > allowed
    return hides


def _space_somewhere(gain: Gain, grid: Grid) -> StandardSpace:
    middles = {key: float(np.median(edges[np.isfinite(edges)])) for key, edges in grid.items()}
    return StandardSpace(gain.fragility.problem, {**gain.fixed, **middles})


def gaussian_slack(gain: Gain, grid: Grid, nodes: Array, most: Array) -> tuple[Array, Array] | None:
    """Proved bounds above and below, if the keys only translate the failure set in standard normal space.

    Moving a set of probability p at speed r changes p at a rate of at most r phi(beta), and its second derivative is
    r**2 E[Z**2 - 1; set]: at least -r**2 p, and greatest for the two tails of Z. `most` bounds p on each cell.
    """
    shifts = _shifts(gain, grid)
    if shifts is None:
        return None
    offsets, to_space = shifts
    boxes, widths = cell_boxes(grid), cell_widths(grid)

    def speed(formulas: list[Formula]) -> Array:
        spans = [formula.enclose(boxes) for formula in formulas]
        return _longest(to_space, spans)

    with np.errstate(invalid="ignore", over="ignore"):
        moves = [speed([f.derivative(key) for f in offsets]) * widths[key] for key in grid]
        bends = sum(speed([f.derivative(key).derivative(key) for f in offsets]) * widths[key] ** 2 for key in grid)
        most = np.fmin(most, ndtr(ndtri(over_corners(np.maximum, nodes)) + sum(moves) / 2))
        tails = np.clip(-ndtri(most / 2), 1, 40)
        from_bends = bends * _density(ndtri(np.minimum(most, 0.5)))
        squares = sum(move**2 for move in moves)
        above = squares * np.minimum(most, _MOST_CURVATURE) + from_bends
        return above / 8, (squares * 2 * tails * _density(tails) + from_bends) / 8


def _density(u: Array) -> Array:
    return np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi)


def _longest(matrix: Array, spans: list[IntervalArray]) -> Array:
    """A bound on the length of `matrix @ v` for v in the spans."""
    middle = np.stack(np.broadcast_arrays(*((span.lo + span.hi) / 2 for span in spans)), axis=-1)
    radii = (np.where(span.undefined, np.inf, (span.hi - span.lo) / 2) for span in spans)
    radius = np.stack(np.broadcast_arrays(*radii), axis=-1)
    return np.linalg.norm(middle @ matrix.T, axis=-1) + np.linalg.norm(radius @ np.abs(matrix.T), axis=-1)


def _shifts(gain: Gain, grid: Grid) -> tuple[list[Formula], Array] | None:
    """Each mode's part that is free of random variables, and the matrix from changes in those to a translation."""
    if not isinstance(gain.fragility, AffineFragility) or gain.formulas is None or any("." in key for key in grid):
        return None
    space = _space_somewhere(gain, grid)
    if any(getattr(gain.fragility.problem.variables[name], "parents", ()) for name in space.names):
        return None
    forms = [form for formula in gain.formulas if (form := formula.affine(space.names))]
    if len(forms) < len(gain.formulas) or not all(law.is_normal for law in space.laws.values()):
        return None
    if any(not offset.smooth or any(c.names for c in weights.values()) for offset, weights in forms):
        return None
    matrix = np.array(
        [[float(weights[n]({})) * np.ravel(space.laws[n].std)[0] for n in space.names] for _, weights in forms]
    )
    if space.cholesky is not None:
        matrix = matrix @ space.cholesky[0]
    if not matrix.size or np.linalg.matrix_rank(matrix) < len(matrix):
        return None
    return [offset for offset, _ in forms], np.linalg.pinv(matrix)
