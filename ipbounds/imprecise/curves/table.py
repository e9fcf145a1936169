"""A curve held between two piecewise straight lines, so that its integrals can be bounded."""

from functools import lru_cache, partial

import numpy as np

from ipbounds.imprecise.curves.curve import Band, Curve, run_extremes
from ipbounds.imprecise.lp.scale import Scale
from ipbounds.numerics.arrays import Array, IndexArray

_FIRST_POINTS = 200
_MOST_POINTS = 60_000
_ROUNDS = 25
_HUGE = 1e150
_LIFT = 2.0**200
"""Lengths are multiplied by this, as the area beside a jump at zero would underflow."""


class Table:
    """The lines are within `tolerance` of each other, relative to the curve or to `floor`, as far as room allows."""

    def __init__(self, curve: Curve, scale: Scale, support: tuple[float, float], tolerance: float, floor: float):
        self.curve = curve
        q = np.union1d(scale.points(*support, _FIRST_POINTS), np.clip(curve.knots, *scale.reach(*support)))
        values = curve(q)
        band = self._band(q, values, np.arange(len(q) - 1))
        for _ in range(_ROUNDS):
            allowed = tolerance * np.maximum(np.abs(band).max(axis=0), floor)
            excess = (band[2:] - band[:2]).max(axis=0) / allowed
            is_defined = ~np.isnan(np.fmax(values[:-1], values[1:]))
            cells = np.flatnonzero(
                (excess > 1) & is_defined & (np.diff(q) > 1e-12 * np.maximum(scale.unit, abs(q[1:])))
            )
            most = min(16, (_MOST_POINTS - len(q)) // max(len(cells), 1) + 1)
            if not len(cells) or most < 2:
                break
            added = scale.inside(q[cells], q[cells + 1], np.clip(1.2 * np.sqrt(excess[cells]) + 1, 2, most).astype(int))
            at = np.searchsorted(q, added)
            is_new = np.insert(np.zeros(len(q), dtype=bool), at, True)
            q, values = np.insert(q, at, added), np.insert(values, at, curve(added))
            band, changed = np.insert(band, at, 0.0, axis=1), np.flatnonzero(is_new[:-1] | is_new[1:])
            band[:, changed] = self._band(q, values, changed)
        self.q, self.lines = q, Band(*band)
        self.undefined = np.isnan(values[:-1] + values[1:])
        self.ray = lru_cache(maxsize=4)(partial(Ray, self))

    def _band(self, q: Array, values: Array, cells: IndexArray) -> Array:
        return np.clip(self.curve.band(q[cells], q[cells + 1], values[cells], values[cells + 1]), -_HUGE, _HUGE)


class Ray:
    """The part of a table on one side of `anchor`, by distance from it, with the running integrals of its lines."""

    def __init__(self, table: Table, anchor: float, outwards: int) -> None:
        distance = outwards * (table.q[::outwards] - anchor)
        lines = np.array(table.lines).reshape(2, 2, -1)[:, ::outwards, ::outwards]
        first = min(max(int(np.searchsorted(distance, 0, "right")) - 1, 0), len(distance) - 2)
        self._distance, self._near, self._far = distance[first:].copy(), lines[:, 0, first:].copy(), lines[:, 1, first:]
        self._near[:, :1] = self._heights(np.zeros(1), np.zeros(1, dtype=np.intp))
        self._distance[0] = 0.0
        areas = (self._near + self._far) / 2 * (_LIFT * np.diff(self._distance))
        self._integral = np.concatenate([np.zeros((2, 1)), np.cumsum(areas, axis=1)], axis=1)
        self._least, self._most = np.minimum(self._near, self._far)[0], np.maximum(self._near, self._far)[1]
        undefined = np.flatnonzero(table.undefined[::outwards][first:])
        self.defined_up_to = self._distance[undefined[0]] if len(undefined) else np.inf

    def _cell(self, distance: Array) -> IndexArray:
        return np.clip(np.searchsorted(self._distance, distance) - 1, 0, len(self._distance) - 2)

    def _heights(self, distance: Array, cell: IndexArray) -> Array:
        width = self._distance[cell + 1] - self._distance[cell]
        share = np.clip((distance - self._distance[cell]) / np.where(width > 0, width, 1.0), 0, 1)
        return self._near[:, cell] * (1 - share) + self._far[:, cell] * share

    def averages(self, distance: Array) -> Array:
        """The mean of the lower and of the upper line from the anchor out to each distance."""
        cell = self._cell(distance)
        heights = self._heights(distance, cell)
        length = _LIFT * (distance - self._distance[cell])
        area = self._integral[:, cell] + (self._near[:, cell] + heights) / 2 * length
        return np.where(distance > 0, area / np.where(distance > 0, _LIFT * distance, 1.0), heights)

    def average_band(self, near: Array, far: Array) -> Band:
        """Lines around the averages between two distances, with the near end on the left."""
        at_near, at_far = self.averages(near), self.averages(far)
        least, most = run_extremes(self._least, self._most, self._cell(np.nextafter(near, np.inf)), self._cell(far))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            # The integral strays from its chord by the first term; dividing by the distance bends it by the second.
            sag = (far - near) / (4 * near) * (most - least + np.abs(at_far - at_near) * far / near)
            band = Band(at_near[0] - sag[0], at_far[0] - sag[0], at_near[1] + sag[1], at_far[1] + sag[1])
            return band.or_level(np.minimum(at_near[0], least), np.maximum(at_near[1], most))
