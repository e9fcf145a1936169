"""Curves as they are seen by the laws that make up a shape: uniforms from a mode, and symmetric pairs."""

import numpy as np

from ipbounds.imprecise.curves.curve import Band, Curve
from ipbounds.imprecise.curves.table import Table
from ipbounds.numerics.arrays import Array, IndexArray


class _Derived(Curve):
    def __init__(self, inner: Curve) -> None:
        self.inner, self.limits = inner, inner.limits

    def _inner_band(self, left: Array, right: Array) -> Band:
        at_left, at_right = np.split(self.inner(np.concatenate([left, right])), 2)
        return self.inner.band(left, right, at_left, at_right)


class Averaged(_Derived):
    """The mean of a curve between t and the nearer end of the interval `mode`; inside it, the curve itself.

    A unimodal law is a mixture of uniforms that have one end at its mode (Khinchine).
    """

    def __init__(self, table: Table, mode: tuple[float, float]) -> None:
        super().__init__(table.curve)
        sides = zip(mode, (-1, 1), strict=True)
        self._rays = [(anchor, out, table.ray(anchor, out)) for anchor, out in sides if np.isfinite(anchor)]
        self._mode = mode
        # Averaging smooths a curve, so an even sample of many knots will do.
        knots = table.curve.knots
        self.knots = np.concatenate([knots[:: len(knots) // 300 + 1], [a for a, _, _ in self._rays]])

    def _within(self, q: Array) -> IndexArray:
        return np.flatnonzero((self._mode[0] <= q) & (q <= self._mode[1]))

    def __call__(self, q: Array) -> Array:
        values, within = np.empty(len(q)), self._within(q)
        values[within] = self.inner(q[within])
        for anchor, outwards, ray in self._rays:
            distance = outwards * (q - anchor)
            out = distance > 0
            values[out] = np.where(distance[out] <= ray.defined_up_to, ray.averages(distance[out]).mean(axis=0), np.nan)
        return values

    def doubt(self, q: Array, values: Array) -> tuple[Array, Array]:
        ranges, within = np.empty((2, len(q))), self._within(q)
        ranges[:, within] = self.inner.doubt(q[within], values[within])
        for anchor, outwards, ray in self._rays:
            distance = outwards * (q - anchor)
            ranges[:, distance > 0] = ray.averages(distance[distance > 0])
        return ranges[0], ranges[1]

    def band(self, left: Array, right: Array, at_left: Array, at_right: Array) -> Band:
        band = np.repeat(self.limits, 2)[:, None] * np.ones(len(left))
        within = (self._mode[0] <= left) & (right <= self._mode[1])
        if within.any():
            band[:, within] = self.inner.band(left[within], right[within], at_left[within], at_right[within])
        for anchor, outwards, ray in self._rays:
            near, far = (outwards * (end - anchor) for end in (left, right)[::outwards])
            out = (near >= 0) & ~within
            lines = np.array(ray.average_band(near[out], far[out]))
            band[:, out] = lines if outwards > 0 else lines[[1, 0, 3, 2]]
        return Band(*band)

    def beyond(self, edge: float, outwards: int) -> tuple[float, float]:
        at = np.array([edge])
        (low, high), (least, most) = self.doubt(at, self(at)), self.inner.beyond(edge, outwards)
        return min(low[0], least), max(high[0], most)


class Mirrored(_Derived):
    """For t at or above `centre`: the mean of the curve at t and at its mirror image."""

    def __init__(self, inner: Curve, centre: float, support: tuple[float, float]) -> None:
        super().__init__(inner)
        self._centre, self._support = centre, support
        images = 2 * centre - inner.knots[inner.knots < centre]
        self.knots = np.concatenate([inner.knots, images, np.nextafter(images, np.inf), np.nextafter(images, -np.inf)])

    def _both(self, t: Array) -> Array:
        return np.clip(np.concatenate([t, 2 * self._centre - t]), *self._support)

    def __call__(self, q: Array) -> Array:
        return self.inner(self._both(q)).reshape(2, -1).mean(axis=0)

    def doubt(self, q: Array, values: Array) -> tuple[Array, Array]:
        both = self._both(q)
        low, high = np.reshape(self.inner.doubt(both, self.inner(both)), (2, 2, -1)).mean(axis=1)
        return low, high

    def band(self, left: Array, right: Array, at_left: Array, at_right: Array) -> Band:
        (left, image_right), (right, image_left) = (self._both(end).reshape(2, -1) for end in (left, right))
        image = np.array(self._inner_band(image_left, image_right))[[1, 0, 3, 2]]
        return Band(*(np.array(self._inner_band(left, right)) + image) / 2)

    def beyond(self, edge: float, outwards: int) -> tuple[float, float]:
        low, high = np.mean([self.inner.beyond(edge, 1), self.inner.beyond(2 * self._centre - edge, -1)], axis=0)
        return low, high


class Smeared(_Derived):
    """The least that a curve can be within `reach` of each point if `sign` is 1, and the greatest if it is -1."""

    def __init__(self, inner: Curve, reach: float, support: tuple[float, float], sign: int) -> None:
        super().__init__(inner)
        self._reach, self._support, self._sign = reach, support, sign
        self.knots = np.concatenate([inner.knots - reach, inner.knots + reach])

    def __call__(self, q: Array) -> Array:
        return self.band(q, q, q, q).low_left

    def band(self, left: Array, right: Array, at_left: Array, at_right: Array) -> Band:
        start, stop = np.clip(left - self._reach, *self._support), np.clip(right + self._reach, *self._support)
        lines = self._inner_band(start, stop)
        first, last = lines[:2] if self._sign > 0 else lines[2:]
        pick = np.minimum if self._sign > 0 else np.maximum
        is_cut = (start > left - self._reach) | (stop < right + self._reach) | (start == stop) | np.isinf(first)
        with np.errstate(divide="ignore", invalid="ignore"):
            step = np.where(is_cut, 0.0, (last - first) * (right - left) / (stop - start))
        first, last = (np.where(is_cut, pick(first, last), end) for end in (first, last))
        line = pick(first, last - step), pick(first + step, last)
        return Band(*line, *line)

    def beyond(self, edge: float, outwards: int) -> tuple[float, float]:
        return self.inner.beyond(edge - outwards * self._reach, outwards)
