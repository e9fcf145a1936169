"""The curve of a fragility that is cheap enough to evaluate wherever it is needed."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr, ndtri

from ipbounds.imprecise.curves.curve import Band, Curve
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.precise.fragility import Cells, Estimates, Fragility, Motion

_TINY = 1e-300


class Section:
    """A fragility as a function of `name` on `support`, with the other given keys held at `fixed`."""

    def __init__(self, fragility: Fragility, name: str, support: tuple[float, float], fixed: Mapping[str, float]):
        self.fragility, self.name, self.support, self.fixed = fragility, name, support, dict(fixed)
        self.undefined_at = np.empty(0)
        """The points so far at which the fragility was NaN."""
        rises, falls = self.direction(np.array(support[:1]), np.array(support[1:]))
        self.rises, self.falls = bool(rises.all()), bool(falls.all())

    @property
    def is_monotone(self) -> bool:
        return self.rises or self.falls

    def conditions(self, q: Array) -> dict[str, Array]:
        return {self.name: q, **{key: np.full(len(q), value) for key, value in self.fixed.items()}}

    def __call__(self, q: Array) -> Estimates:
        if not len(q):
            return Estimates(q)
        estimates = self.fragility.estimate(self.conditions(q), len(q))
        if (undefined := np.isnan(estimates.pf)).any():
            self.undefined_at = np.append(self.undefined_at, q[undefined])
        return estimates

    def _cells(self, left: Array, right: Array) -> Cells:
        return {**{key: (at, at) for key, at in self.conditions(left).items()}, self.name: (left, right)}

    def direction(self, left: Array, right: Array) -> tuple[BoolArray, BoolArray]:
        return self.fragility.direction(self.name, self._cells(left, right))

    def is_monotone_on(self, left: Array, right: Array) -> BoolArray:
        if self.is_monotone:
            return np.ones(len(left), dtype=bool)
        return np.broadcast_to(np.logical_or(*self.direction(left, right)), len(left))

    def enclose(self, left: Array, right: Array) -> tuple[Array, Array]:
        return self.fragility.enclose(self._cells(left, right))

    def motion(self, left: Array, right: Array) -> Motion | None:
        return self.fragility.motion(self.name, self._cells(left, right))

    def beyond(self, edge: float, at_edge: float, outwards: int) -> tuple[float, float]:
        left, right = (np.array([end]) for end in sorted((edge, outwards * np.inf)))
        rises, falls = (self.rises, self.falls) if self.is_monotone else map(np.all, self.direction(left, right))
        grows, shrinks = (rises, falls) if outwards > 0 else (falls, rises)
        if (grows and at_edge == 1) or (shrinks and at_edge == 0):
            return at_edge, at_edge
        least, most = (float(end[0]) for end in self.enclose(left, right))
        if np.isnan(at_edge):
            return least, most
        return at_edge if grows else min(least, at_edge), at_edge if shrinks else max(most, at_edge)


class DirectCurve(Curve):
    """Bounded between its points by monotonicity, by its curvature, or by interval arithmetic."""

    def __init__(self, section: Section) -> None:
        self.section = section
        self.relative_error = section.fragility.relative_error
        self._plainly = f"over the whole support, by {'monotonicity' if section.is_monotone else 'interval arithmetic'}"
        self.how = self._plainly

    def __call__(self, q: Array) -> Array:
        return self.section(q).pf

    def band(self, left: Array, right: Array, at_left: Array, at_right: Array) -> Band:
        low, high = np.minimum(at_left, at_right), np.maximum(at_left, at_right)
        unproved = np.isnan(low) | (not self.section.is_monotone)
        low, high = np.where(unproved, 0.0, low), np.where(unproved, 1.0, high)
        motion = self.section.motion(left, right)
        if motion is not None:
            self.how = f"{self._plainly} and a bound on curvature"
            unproved &= ~(_travel(motion, right - left).max(axis=0) < 0.1) | np.isnan(at_left + at_right)
        if unproved.any():
            low[unproved], high[unproved] = self.section.enclose(left[unproved], right[unproved])
        return bent_band(at_left, at_right, low, high, right - left, motion)

    def beyond(self, edge: float, outwards: int) -> tuple[float, float]:
        return self.section.beyond(edge, float(self(np.array([edge]))[0]), outwards)


def _travel(motion: Motion, width: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.array([motion.speed * width, motion.acceleration * width * width])


def bent_band(at_left: Array, at_right: Array, low: Array, high: Array, width: Array, motion: Motion | None) -> Band:
    """Lines around a probability p that lies between `low` and `high`, of a set that moves in normal space.

    Along a translation p' = E[Z on the set] and p'' = E[Z^2 - 1 on the set]. With m = min(p, 1 - p) and
    t^2 = 2 ln(1/m), these are at most m (1 + t) and m (1 + t^2) in size. The index of p moves no faster than the
    set does, which bounds m between the ends.
    """
    if motion is None:
        return Band.level(low, high)
    shift, swerve = _travel(motion, width)
    index_left, index_right = (ndtri(np.clip(p, _TINY, 1 - 1e-15)) for p in (at_left, at_right))
    nearest_zero = np.maximum(np.abs(index_left + index_right) - shift, 0) / 2
    m = np.maximum(np.minimum(ndtr(-nearest_zero), np.minimum(high, 1 - low)), _TINY)
    square = -2 * np.log(m)
    with np.errstate(invalid="ignore", over="ignore"):
        sag = np.where(shift < 100, m * (shift**2 * (1 + square) + swerve * (1 + np.sqrt(square))) / 8, np.nan)
        return Band.around_chord(at_left, at_right, sag, sag).or_level(low, high)
