"""Upper bounds on a function over every cell of a grid: level, or sloping between the values at the corners."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from ipbounds.formula.formula import Formula
from ipbounds.numerics.arrays import Array
from ipbounds.numerics.intervals import IntervalArray

Grid = Mapping[str, Array]
"""The edges along each key. The outermost may be infinite."""


def along(values: Array, axis: int, dimensions: int) -> Array:
    return values.reshape([-1 if k == axis else 1 for k in range(dimensions)])


def cell_shape(grid: Grid) -> tuple[int, ...]:
    return tuple(len(edges) - 1 for edges in grid.values())


def cell_ends(grid: Grid) -> dict[str, tuple[Array, Array]]:
    """The low and high ends of the cells, shaped to broadcast."""
    d = len(grid)
    return {key: (along(edges[:-1], k, d), along(edges[1:], k, d)) for k, (key, edges) in enumerate(grid.items())}


def cell_boxes(grid: Grid) -> dict[str, IntervalArray]:
    return {key: IntervalArray(*ends) for key, ends in cell_ends(grid).items()}


def cell_widths(grid: Grid) -> dict[str, Array]:
    return {key: high - low for key, (low, high) in cell_ends(grid).items()}


def finite_nodes(grid: Grid) -> dict[str, Array]:
    """The finite edges, shaped to broadcast."""
    return {key: along(edges[np.isfinite(edges)], k, len(grid)) for k, (key, edges) in enumerate(grid.items())}


def at_all_nodes(values: Array, grid: Grid) -> Array:
    """Values at the finite nodes, with NaN added for the infinite ones."""
    values = np.broadcast_to(values, [np.isfinite(edges).sum() for edges in grid.values()])
    margins = [(int(np.isinf(edges[0])), int(np.isinf(edges[-1]))) for edges in grid.values()]
    return np.pad(values, margins, constant_values=np.nan)


def halves(values: Array, axis: int) -> tuple[Array, Array]:
    """All but the last, and all but the first, along an axis."""
    before = (slice(None),) * axis
    return values[(*before, slice(-1))], values[(*before, slice(1, None))]


def over_corners(combine: np.ufunc, nodes: Array) -> Array:
    """The values at each cell's corners, combined."""
    return reduce(lambda values, axis: combine(*halves(values, axis)), range(nodes.ndim), nodes)


def doubled(cells: Array) -> Array:
    """A level surface in the form of a sloping one."""
    return reduce(lambda values, axis: np.repeat(values, 2, axis), range(cells.ndim), cells)


def sloping(nodes: Array, slack: Array, level: Array) -> tuple[Array, Array]:
    """On each cell the corners' interpolant plus `slack` if that is clearly below `level`; and where it is."""
    with np.errstate(invalid="ignore", over="ignore"):
        slopes = over_corners(np.add, nodes) / 2**nodes.ndim + 2.5 * slack < level
        corners = nodes[np.ix_(*((np.arange(2 * size - 2) + 1) // 2 for size in nodes.shape))]
        return np.where(doubled(slopes), corners + doubled(np.broadcast_to(slack, level.shape)), doubled(level)), slopes


def formula_level(formula: Formula, grid: Grid) -> Array:
    """The level surface of a formula: infinite where it may be undefined."""
    span = formula.enclose(cell_boxes(grid))
    return np.broadcast_to(np.where(span.undefined, np.inf, span.hi), cell_shape(grid))


def formula_surfaces(formula: Formula, grid: Grid) -> Array:
    """The sloping surface of a formula. A function rises at most h**2 / 8 times its concavity above its chord."""
    level = formula_level(formula, grid)
    if not formula.smooth:
        return doubled(level)
    boxes, slack = cell_boxes(grid), np.where(np.isfinite(level), 0.0, np.inf)
    for key, width in cell_widths(grid).items():
        second = formula.derivative(key).derivative(key).enclose(boxes)
        with np.errstate(invalid="ignore", over="ignore"):
            slack = slack + np.where(second.undefined, np.inf, np.maximum(-second.lo, 0)) * width**2 / 8
    return sloping(at_all_nodes(formula(finite_nodes(grid)), grid), slack, level)[0]
