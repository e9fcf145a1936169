"""The left edge of all laws with a given mean, std and range, in closed form. Mirror it for the right edge."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ipbounds.inputs.edges.edge import DEEPEST_SCORE, Edge, Mirrored, StepEdge, score_of
from ipbounds.numerics.arrays import Array

Pair = tuple[float, float]


def two_moment_edges(mean: Pair, std: Pair, support: Pair, chebyshev: bool = False) -> tuple[Edge, Edge]:
    """The left and right edge, for any mean and std within the given ranges."""
    left = _left_edge(mean, std, support, chebyshev)
    return left, Mirrored(_left_edge((-mean[1], -mean[0]), std, (-support[1], -support[0]), chebyshev))


def _left_edge(mean: Pair, std: Pair, support: Pair, chebyshev: bool) -> Edge:
    low, high = support
    if std[1] == 0 or mean[0] == high:
        return StepEdge.at(mean[0])
    if mean[0] == -math.inf or (std[1] == math.inf and (chebyshev or high == math.inf)):
        return StepEdge.at(low)
    if chebyshev:
        return _Chebyshev(mean[0], std[1], low)
    if math.isfinite(high - low):
        # Only means this near the middle leave room for the least std.
        middle, half = (low + high) / 2, (high - low) / 2
        room = math.sqrt(max((half - std[0]) * (half + std[0]), 0.0))
        first, last = np.clip([middle - room, middle + room], *mean)
        mean = float(first), float(last)
    return _BestPossible(mean, std, low, high)


@dataclass(frozen=True)
class _Chebyshev(Edge):
    mean: float
    std: float
    low: float

    def score(self, x: Array) -> Array:
        below = (self.std / np.maximum(self.mean - x, self.std)) ** 2
        return np.where(x < self.low, -np.inf, score_of(below, 1 - below))

    def quantile(self, u: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return np.maximum(self.mean - self.std / np.sqrt(ndtr(u)), self.low)


@dataclass(frozen=True)
class _BestPossible(Edge):
    """The greatest P(X <= x) is reached by a law on x and one point above the mean (Cantelli), or, if that point
    would pass `high`, on x and `high` (Markov), or, if that leaves too little spread, on `low`, x and `high`.

    Only in the last case can a mean above the least be better: the best is half way from `low` to x.
    """

    mean: Pair
    std: Pair
    low: float
    high: float

    @property
    def _is_bounded(self) -> bool:
        return math.isfinite(self.high - self.low)

    def score(self, x: Array) -> Array:
        a, b, (least, most) = self.low, self.high, np.array(self.std)
        with np.errstate(all="ignore"):
            m = np.clip((a + x) / 2, *self.mean) if self._is_bounded else np.float64(self.mean[0])
            # One float outwards, since the mirrored edge asks one float inwards.
            short = np.maximum(m - np.nextafter(x, np.inf), 0.0)
            odds = (short / most) ** 2
            if b < math.inf:
                odds = np.maximum(odds, np.where(short > 0, short / (b - m), 0.0))
            scores = score_of(1 / (1 + odds), 1 / (1 + 1 / odds))
            if self._is_bounded:
                at_high = np.clip((least**2 + (m - a) * (m - x)) / ((b - a) * (b - x)), 0, 1)
                scores = np.where(least**2 > (b - m) * (m - x), score_of(1 - at_high, at_high), scores)
        return np.where(x >= b, np.inf, np.where(x < a, -np.inf, scores))

    def quantile(self, u: Array) -> Array:
        below, above = ndtr(np.maximum(u, -DEEPEST_SCORE)), ndtr(-u)
        with np.errstate(all="ignore"):
            x = self._quantile_at_mean(below, above, np.float64(self.mean[0]))
            if self._is_bounded and self.mean[0] < self.mean[1]:
                width = self.high - self.low
                best = self.low + above * width + np.sqrt(np.maximum(self.std[0] ** 2 - above * below * width**2, 0))
                x = np.minimum(x, self._quantile_at_mean(below, above, np.clip(best, *self.mean)))
        return np.where(u < -DEEPEST_SCORE, self.low, np.clip(x, self.low, self.high))

    def _quantile_at_mean(self, below: Array, above: Array, m: Array | np.float64) -> Array:
        a, b, (least, most) = self.low, self.high, self.std
        odds = above / below
        # fmin skips the product of an infinite limit and odds of zero.
        x = m - np.where(odds > 0, np.fmin(most * np.sqrt(odds), (b - m) * odds), 0.0)
        if not self._is_bounded:
            return x
        room = (m - a) - above * (b - a)
        three_point = np.where(room > 0, m + (least**2 - above * (b - a) * (b - m)) / room, a)
        return np.where(least**2 > (b - m) ** 2 * odds, three_point, x)
