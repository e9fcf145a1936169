"""An edge given as a cdf function."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from ipbounds.errors import InputError
from ipbounds.inputs.edges.edge import Edge, Hand
from ipbounds.numerics.arrays import Array

_ROUNDING = 2.0**-52
_FURTHEST = 1e300
_TABLE = np.linspace(-8, 8, 1025)


class FunctionEdge(Edge):
    """`cdf` on `support`, inverted by bisection.

    A probability within rounding of 1 says nothing of the upper tail, so a right edge leaves that much mass at the
    top of the support.
    """

    def __init__(self, cdf: Callable[..., Any], hand: Hand, support: tuple[float, float]) -> None:
        self._cdf, self._hand, self._support = cdf, hand, support
        self._reach = self._find_reach(-1), self._find_reach(1)
        points = self._invert(_TABLE, *(np.full(len(_TABLE), end) for end in self._reach))
        self._brackets = np.concatenate([self._reach[:1], points, self._reach[1:]])
        self._check_shape()

    def score(self, x: Array) -> Array:
        scores = ndtri(_probabilities(self._cdf, np.clip(x, *self._reach)))
        if self._hand == "right":
            scores = np.minimum(scores, -ndtri(_ROUNDING))
        return np.where(x >= self._support[1], np.inf, np.where(x < self._support[0], -np.inf, scores))

    def quantile(self, u: Array) -> Array:
        cell = np.searchsorted(_TABLE, u)
        inner = self._invert(u, self._brackets[cell], self._brackets[cell + 1])
        first, last = self.score(np.array(self._reach))
        return np.where(u <= first, self._support[0], np.where((u > last) | (u == np.inf), self._support[1], inner))

    def _find_reach(self, outwards: int) -> float:
        """A finite point beyond which the function has nothing more to say."""
        end = self._support[outwards > 0]
        if np.isfinite(end):
            return end
        start, step = float(np.clip(0.0, *self._support)), 1.0
        while step < _FURTHEST and self._tail(start + outwards * step, outwards) > 0:
            step *= 2
        if self._tail(start + outwards * step, outwards) > 1e-9:
            raise InputError("an edge must be a cdf, which rises from 0 to 1")
        return start + outwards * step

    def _tail(self, x: float, outwards: int) -> float:
        below = float(_probabilities(self._cdf, np.array([x]))[0])
        return below if outwards < 0 else 1 - below

    def _invert(self, u: Array, low: Array, high: Array) -> Array:
        """Bisection on the order of floating-point numbers, which ends in 64 steps at any scale."""
        below, above = _rank(low) - 1, _rank(high)
        while np.any(unsettled := below + 1 < above):
            middle = (below >> 1) + (above >> 1) + (below & above & 1)
            reached = self.score(_unrank(middle)) >= u
            below, above = np.where(unsettled & ~reached, middle, below), np.where(unsettled & reached, middle, above)
        return _unrank(above)

    def _check_shape(self) -> None:
        x = np.union1d(self._brackets, np.linspace(self._brackets[1], self._brackets[-2], 2001))
        falls = np.diff(_probabilities(self._cdf, x)) < -1e-12
        if falls.any():
            raise InputError(f"an edge must be a cdf, but this one falls after x = {x[:-1][falls][0]:g}")


def _probabilities(function: Callable[..., Any], x: Array) -> Array:
    with np.errstate(all="ignore"):
        try:
            values = np.broadcast_to(np.asarray(function(x), dtype=float), np.shape(x))
        except (TypeError, ValueError):  # Written for one number at a time.
            values = np.vectorize(function, otypes=[float])(x)
    wrong = ~((values >= -1e-12) & (values <= 1 + 1e-12))
    if wrong.any():
        raise InputError(
            f"an edge gives {values[wrong][0]:g} at x = {np.asarray(x)[wrong][0]:g}, which is not a probability; "
            "state min and max if it holds only on a range"
        )
    return np.clip(values, 0, 1)


def _rank(x: Array) -> Any:
    bits = np.abs(np.asarray(x, dtype=float)).view(np.int64)
    return np.where(x < 0, -bits, bits)


def _unrank(rank: Any) -> Array:
    return np.sign(rank) * np.abs(rank).view(np.float64)
