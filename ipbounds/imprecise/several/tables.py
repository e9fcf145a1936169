"""A function of one input that is known by a table, as the one-input LP takes it."""

import numpy as np

from ipbounds.imprecise.curves.curve import Band, Curve
from ipbounds.numerics.arrays import Array, IndexArray


def totals_by(labels: IndexArray, values: Array, count: int = 0) -> Array:
    """The sum of the `values` that have each label, for at least `count` labels."""
    return np.bincount(labels, values, count).astype(float, copy=False)


def range_maxima(values: Array, first: IndexArray, last: IndexArray) -> Array:
    """The maxima of `values[..., first:last + 1]` for many ranges, by doubling."""
    levels = np.log2(last - first + 1).astype(int)
    maxima = np.empty((*values.shape[:-1], len(first)))
    for level in range(levels.max(initial=0) + 1):
        span, chosen = 1 << level, np.flatnonzero(levels == level)
        maxima[..., chosen] = np.maximum(values[..., first[chosen]], values[..., last[chosen] - span + 1])
        values = np.maximum(values[..., :-span], values[..., span:])
    return maxima


class TableCurve(Curve):
    """A straight line from `left` to `right` on each cell, level beyond the finite edges.

    Where two cells disagree about their common edge it takes the higher value if `sign` is 1, else the lower.
    """

    how = "on every cell of a table"

    def __init__(self, edges: Array, left: Array, right: Array, sign: float) -> None:
        self.knots = edges[np.isfinite(edges)]
        self._edges, self._left, self._right, self._sign = edges, left, right, sign
        self._lows, self._highs = np.minimum(left, right), np.maximum(left, right)
        self.limits = float(self._lows.min()), float(self._highs.max())

    def _cell(self, q: Array, is_above: bool) -> IndexArray:
        found = np.searchsorted(self._edges, q, "right" if is_above else "left")
        return np.clip(found - 1, 0, len(self._left) - 1)

    def _line(self, cell: IndexArray, q: Array) -> Array:
        low, high = self._edges[cell], self._edges[cell + 1]
        with np.errstate(invalid="ignore"):
            share = np.clip(np.nan_to_num((q - low) / (high - low)), 0, 1)
        return (1 - share) * self._left[cell] + share * self._right[cell]

    def __call__(self, q: Array) -> Array:
        sides = (self._line(self._cell(q, is_above), q) for is_above in (False, True))
        return (np.maximum if self._sign > 0 else np.minimum)(*sides)

    def band(self, left: Array, right: Array, at_left: Array, at_right: Array) -> Band:
        first = self._cell(left, True)
        last = np.maximum(self._cell(right, False), first)
        low, high = -range_maxima(-self._lows, first, last), range_maxima(self._highs, first, last)
        lines = self._line(first, left), self._line(first, right)
        return Band(*(np.where(first == last, line, level) for level in (low, high) for line in lines))

    def beyond(self, edge: float, outwards: int) -> tuple[float, float]:
        cell = int(self._cell(np.array(edge), outwards > 0))
        cells = slice(cell, None) if outwards > 0 else slice(cell + 1)
        return float(self._lows[cells].min()), float(self._highs[cells].max())
