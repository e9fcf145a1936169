"""The edges of a family with interval parameters.

The outermost member changes with the level and need not be at a corner: at a score u, the quantile of a lognormal
with a given mean peaks where the std of its logarithm is u.
"""

from functools import cached_property
from itertools import product

import numpy as np

from ipbounds.inputs.base import Interval
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.edges.edge import DEEPEST_SCORE, Edge, Hand, LawEdge, Outermost
from ipbounds.inputs.law import Law
from ipbounds.numerics.arrays import Array, BoolArray

_LOCATION_SCALE = ("normal", "gumbel")
_ZOOMS = 18
_REFINEMENTS = 7
_ACCURACY = 1e-10


def family_edge(family: Distribution, hand: Hand) -> Edge:
    """The edge of the envelope of all members."""
    box = {key: value.support for key, value in family.parameters.items() if isinstance(value, Interval)}
    fixed = {}
    for key, (low, high) in box.items():
        if direction := family.stochastic_direction(key, box):
            fixed[key] = high if (direction > 0) == (hand == "right") else low
    free = {key: ends for key, ends in box.items() if key not in fixed}
    is_linear = family.family in _LOCATION_SCALE and not family.is_truncated
    laws = [family.law({**fixed, **dict(zip(free, corner, strict=True))}) for corner in product(*free.values())]
    edges: list[Edge] = [LawEdge(law) for law in laws]
    if free and not is_linear:
        searched = _SearchedEdge(family, fixed, free, hand)
        if searched.passes(Outermost(tuple(edges), hand)):
            edges.append(searched)
    return edges[0] if len(edges) == 1 else Outermost(tuple(edges), hand)


class _SearchedEdge(Edge):
    """Follows the outermost member, found at many levels and interpolated between them.

    The quantile is stationary there, so an error in the parameters counts only by its square.
    """

    def __init__(
        self, family: Distribution, fixed: dict[str, float], free: dict[str, tuple[float, float]], hand: Hand
    ) -> None:
        self._family, self._fixed, self._free = family, fixed, free
        self._outwards = 1 if hand == "right" else -1
        tail = np.geomspace(9, DEEPEST_SCORE, 12)
        self._levels = np.concatenate([-tail[::-1], np.linspace(-8, 8, 65), tail])
        self._shares = self._search(self._levels)

    def passes(self, other: Edge) -> bool:
        """Whether this edge is further out than `other` anywhere; if so it is made accurate."""
        self._refine()
        return bool(self._is_beyond(self.quantile(self._levels), other.quantile(self._levels)).any())

    def quantile(self, u: Array) -> Array:
        return self._member_at(u).from_normal(u)

    def score(self, x: Array) -> Array:
        scores = self._member_at(np.interp(x, self._points, self._levels)).to_normal(x)
        for _ in range(2):  # The level sought picks the member, which gives a better level.
            again = self._member_at(scores).to_normal(x)
            scores = np.minimum(scores, again) if self._outwards > 0 else np.maximum(scores, again)
        return scores

    @cached_property
    def _points(self) -> Array:
        return np.maximum.accumulate(np.nan_to_num(self.quantile(self._levels)))

    def _member(self, shares: Array) -> Law:
        """`shares[k]` says how far along its interval the k-th free parameter is."""
        ends = self._free.items()
        chosen = {key: low + share * (high - low) for (key, (low, high)), share in zip(ends, shares, strict=True)}
        return self._family.law({**self._fixed, **chosen})

    def _member_at(self, u: Array) -> Law:
        return self._member(np.array([np.interp(u, self._levels, row) for row in self._shares]))

    def _search(self, levels: Array) -> Array:
        """A grid over the parameters, then ever smaller grids around the best point, at all levels at once."""
        count = len(self._free)
        best, reach = np.full((count, len(levels)), 0.5), 0.5
        for points in [9 if count < 3 else 5] + [3] * _ZOOMS:
            offsets = np.array(list(product(np.linspace(-reach, reach, points), repeat=count))).T
            trials = np.clip(best[:, :, None] + offsets[:, None, :], 0, 1)
            heights = self._outwards * self._member(trials).from_normal(levels[:, None])
            best = trials[:, np.arange(len(levels)), np.argmax(np.nan_to_num(heights, nan=-np.inf), axis=1)]
            reach = reach / (points - 1) if points > 3 else reach * 0.55
        return best

    def _refine(self) -> None:
        left, right = self._levels[:-1], self._levels[1:]
        for _ in range(_REFINEMENTS):
            middles = (left + right) / 2
            shares = self._search(middles)
            missed = self._is_beyond(self._member(shares).from_normal(middles), self.quantile(middles))
            if not missed.any():
                return
            order = np.argsort(np.append(self._levels, middles))
            self._levels = np.append(self._levels, middles)[order]
            self._shares = np.hstack([self._shares, shares])[:, order]
            left, right = np.append(left[missed], middles[missed]), np.append(middles[missed], right[missed])

    def _is_beyond(self, x: Array, other: Array) -> BoolArray:
        with np.errstate(invalid="ignore"):
            return self._outwards * (x - other) > _ACCURACY * np.abs(other)
