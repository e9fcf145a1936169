"""Curves that are level between their jumps."""

import numpy as np

from ipbounds.imprecise.curves.curve import Band, Curve, run_extremes
from ipbounds.numerics.arrays import Array, IndexArray


class Staircase(Curve):
    """A curve known to lie between `low` and `high` on each piece: edge 0, the open cell after it, edge 1, ..."""

    how = "over the whole support, with each jump located by interval arithmetic"

    def __init__(self, edges: Array, low: Array, high: Array) -> None:
        self.edges, self.low, self.high = edges, low, high
        finite = edges[np.isfinite(edges)]
        self.knots = np.concatenate([finite, np.nextafter(finite, -np.inf), np.nextafter(finite, np.inf)])

    @classmethod
    def indicator(cls, x: float, *, above: bool = False) -> "Staircase":
        """1 where q <= x, or where q > x."""
        values = np.abs(np.array([1.0, 1.0, 1.0, 0.0, 0.0]) - above)
        return cls(np.array([-np.inf, x, np.inf]), values, values)

    def piece(self, q: Array) -> IndexArray:
        count = np.searchsorted(self.edges, q, "left") + np.searchsorted(self.edges, q, "right")
        return np.clip(count - 1, 0, len(self.low) - 1)

    def __call__(self, q: Array) -> Array:
        return self.high[self.piece(q)]

    def doubt(self, q: Array, values: Array) -> tuple[Array, Array]:
        piece = self.piece(q)
        return self.low[piece], self.high[piece]

    def band(self, left: Array, right: Array, at_left: Array, at_right: Array) -> Band:
        return Band.level(*run_extremes(self.low, self.high, self.piece(left), self.piece(right)))

    def beyond(self, edge: float, outwards: int) -> tuple[float, float]:
        first = self.piece(np.array([edge]))[0]
        pieces = slice(first, None) if outwards > 0 else slice(first + 1)
        return float(self.low[pieces].min()), float(self.high[pieces].max())
