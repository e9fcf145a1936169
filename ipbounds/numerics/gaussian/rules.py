"""One-dimensional building blocks: normal intervals, and an adaptive mean over a standard normal variable."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtr

from ipbounds.numerics.arrays import Array, IndexArray

FAR = 40.0
"""The normal tail beyond this underflows, so it stands for infinity."""
ROUNDING = 1e-13
"""The relative error of a normal tail probability far out, where the rounding of beta is magnified."""
CHUNK = 1 << 17
"""Array entries to work on at once."""
_GRID = np.array([-FAR, -24, -14, -8, -4, 0, 4, 8, 14, 24, FAR])
_TOLERANCE = 2e-11
_MOST_HALVINGS = 48
_MOST_PANELS = 400


def between(low: Array, high: Array) -> Array:
    """P(low <= Z <= high), accurate in both tails; zero if the ends are reversed."""
    sign = np.where(low > 0, -1.0, 1.0)
    return np.maximum(sign * (ndtr(sign * high) - ndtr(sign * low)), 0.0)


@cache
def gauss_legendre(order: int) -> tuple[Array, Array, Array]:
    """Nodes and weights on [0, 1], and the Legendre polynomials at the nodes, one a row (Golub and Welsch)."""
    degree = np.arange(1, order)
    nodes, vectors = np.linalg.eigh(np.diag(degree / np.sqrt(4.0 * degree**2 - 1), -1))
    return (nodes + 1) / 2, vectors[0] ** 2, vectors / vectors[0]


@cache
def _clenshaw_curtis(order: int = 32) -> tuple[Array, Array]:
    """Nodes on [0, 1], and columns that give the integral and the last four Chebyshev coefficients."""
    degree = np.arange(order + 1)
    angles = np.pi * degree / order
    to_coefficients = np.linalg.inv(np.cos(np.outer(angles, degree)))
    weights = (1 / (1.0 - degree[::2] ** 2)) @ to_coefficients[::2]
    return (1 - np.cos(angles)) / 2, np.column_stack([weights, *to_coefficients[-4:]])


def normal_mean(function: Callable[[IndexArray, Array], Array], breaks: Array, width: int) -> tuple[Array, Array]:
    """Per row, the mean of `function(rows, x) >= 0` over a standard normal x, and its error.

    `breaks` (n, b) must hold every place where the function changes abruptly. The rule reads the ends of its panels,
    so it notices a thin layer beside a break. `width` is the memory that the function needs per point.
    """
    count = len(breaks)
    edges = np.sort(np.hstack([np.clip(np.nan_to_num(breaks), -FAR, FAR), np.tile(_GRID, (count, 1))]), axis=1)
    rows, columns = np.nonzero(np.diff(edges, axis=1) > 0)
    low, high = edges[rows, columns], edges[rows, columns + 1]
    total, error = np.zeros(count), np.zeros(count)
    for halvings in range(_MOST_HALVINGS + 1):
        value, doubt = _panels(function, rows, low, high, width)
        estimate = total + np.bincount(rows, value, count)
        rough = doubt > _TOLERANCE * estimate[rows] + 1e-305
        # Rounding noise in the function would otherwise double the panels for ever.
        rough &= (np.bincount(rows, rough, count)[rows] <= _MOST_PANELS) & (halvings < _MOST_HALVINGS)
        total += np.bincount(rows, value * ~rough, count)
        error += np.bincount(rows, doubt * ~rough, count)
        if not rough.any():
            break
        rows, low, high = rows[rough], low[rough], high[rough]
        middle = (low + high) / 2
        rows, low, high = np.tile(rows, 2), np.concatenate([low, middle]), np.concatenate([middle, high])
    return total, error + ROUNDING * total


def _panels(
    function: Callable[[IndexArray, Array], Array], rows: IndexArray, low: Array, high: Array, width: int
) -> tuple[Array, Array]:
    nodes, rule = _clenshaw_curtis()
    sums = np.empty((len(rows), rule.shape[1]))
    step = max(1, CHUNK // (len(nodes) * width))
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        length = (high[part] - low[part])[:, None]
        x = low[part, None] + length * nodes
        values = function(rows[part], x) * np.exp(-0.5 * x * x) * (length / np.sqrt(2 * np.pi))
        sums[part] = np.einsum("pn,nc->pc", values, rule)
    return sums[:, 0], np.abs(sums[:, 1:]).max(axis=1)
