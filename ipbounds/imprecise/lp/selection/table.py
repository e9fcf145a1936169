"""Some curves tabulated over the slices of a random interval.

For any weighted sum of the curves it gives a law with a high mean, and a mean that no law exceeds: the integral,
over the slices, of the sum's greatest value on the interval.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.lp.scale import FAR, Scale
from ipbounds.imprecise.lp.selection.runs import least_covering, run_argmax
from ipbounds.imprecise.lp.selection.slices import Slices, shares_of
from ipbounds.numerics.arrays import Array

# Lobatto's rule, which unlike Gauss's sees a curve that starts to rise near the end of a piece.
_NODE_SHARES = 0.5 + np.array([-1, -(0.2**0.5), 0.2**0.5, 1]) / 2
_NODE_WEIGHTS = np.array([1, 5, 5, 1]) / 12
_HUGE = 1e200
_AS_GOOD_AS_INFINITE = 1e45
_FAR_BY_DEGREE = (FAR, 1e7, 1e5, 2e3, 3e2)
"""How far out an endless interval is tried, in standard units: as far as the highest power leaves the LP accurate."""


class Selection(NamedTuple):
    """A law with each slice's mass spread from its start to its stop, and the means of the curves under it."""

    starts: Array
    stops: Array
    masses: Array
    means: Array


class Table:
    """`curves[0]` is the objective, which counts as its least where undefined if `sign` is positive.

    The next `degree` curves are the powers of the variable in standard units.
    """

    def __init__(
        self, slices: Slices, curves: Sequence[Curve], sign: int, degree: int, scale: Scale, extra: Array
    ) -> None:
        self.slices, self.curves, self.sign, self.degree, self.scale = slices, curves, sign, degree, scale
        self._lay_grid(extra)
        self._remoteness = 1e-13 * np.abs(np.arcsinh(scale.standard(self.x)))
        values = [curve(self.x) for curve in curves]
        cells = self.x[:-1], self.x[1:]
        pairs = list(zip(curves, values, strict=True))
        self._values = self._defined(np.array(values))
        self._doubts = np.clip([curve.doubt(self.x, at) for curve, at in pairs], -_HUGE, _HUGE)
        self._bands = np.clip([curve.band(*cells, at[:-1], at[1:]) for curve, at in pairs], -_HUGE, _HUGE)
        self._pieces = np.clip(slices.pieces, self.x[0], self.x[-1])
        starts, stops = self._pieces[:, 0, :, None], self._pieces[:, 1, :, None]
        nodes, where = np.unique(starts + (stops - starts) * _NODE_SHARES, return_inverse=True)
        at_nodes = self._defined(np.array([curve(nodes) for curve in curves]))
        self._piece_means = at_nodes[:, where.reshape(2, -1, 4)] @ _NODE_WEIGHTS

    def _lay_grid(self, extra: Array) -> None:
        """The grid, and each interval as a run of places: left tail, point 0, cell 0, point 1, ..., right tail."""
        low, high = self.slices.low, self.slices.high
        ends = np.concatenate([low, high]).ravel()
        floor, roof = self.scale.original(np.array([-1, 1]) * _AS_GOOD_AS_INFINITE)
        far = np.sign(self.scale.standard(ends)) * _FAR_BY_DEGREE[self.degree]
        ends = np.where((floor < ends) & (ends < roof), ends, self.scale.original(far))
        knots = np.concatenate([curve.knots for curve in self.curves])
        inner = np.concatenate([knots, extra, self.scale.points(ends.min(), ends.max(), 200)])
        self.x = np.union1d(ends, np.clip(inner, ends.min(), ends.max()))
        first, last = (np.minimum(np.searchsorted(self.x, edge), len(self.x) - 1) for edge in (low, high))
        self._first = np.where(low <= floor, 0, 2 * first + 1)
        self._last = np.where(high >= roof, 2 * len(self.x), 2 * last + 1)
        self._point_runs = np.minimum(first[:, 2], last[:, 0]), last[:, 0]
        self._has_point = low[:, 2] <= high[:, 0]

    def _defined(self, values: Array) -> Array:
        values[0] = np.where(np.isnan(values[0]), self.curves[0].limits[self.sign < 0], values[0])
        return np.clip(np.nan_to_num(values), -_HUGE, _HUGE)

    def select(self, weights: Array) -> Selection:
        """The law, among the table's points and pieces, with the greatest mean of the weighted curves."""
        points, means = self._options(weights)
        chosen, rows = self._heights(weights, means).argmax(axis=0), np.arange(len(points))
        places = np.concatenate([self._pieces, np.array([[points, points]])])[chosen, :, rows]
        masses = self.slices.masses
        return Selection(places[:, 0], places[:, 1], masses, means[:, chosen, rows] @ masses)

    def _options(self, weights: Array) -> tuple[Array, Array]:
        """Each slice's best single point, and the curves' means on its two pieces and at that point."""
        heights = weights @ self._values
        # Of equally good points, take the one nearest the centre.
        best = run_argmax(heights - self._remoteness * np.abs(heights), *self._point_runs)
        return self.x[best], np.concatenate([self._piece_means, self._values[:, None, best]], axis=1)

    def _heights(self, weights: Array, means: Array) -> Array:
        heights = np.tensordot(weights, means, 1)
        heights[2, ~self._has_point] = -np.inf
        return heights

    def bound_by_slice(self, weights: Array) -> Array:
        """Terms whose sum no law's mean of the weighted curves exceeds."""
        return self._integrate(self._ceilings(weights))

    def slice_gaps(self, weights: Array) -> Array:
        """What the thickness of each slice adds to the gap between bound and law."""
        at_points = self._ceilings(weights)
        at_points[::2] = -_HUGE
        reached = self._heights(weights, self._options(weights)[1]).max(axis=0) * self.slices.masses
        return np.abs(self._integrate(at_points) - reached)

    def wanted_points(self, weights: Array, size: float, tolerance: float) -> Array:
        """New points in the cells whose ceiling keeps a bound of about `size` from closing to `tolerance`."""
        ceilings = self._ceilings(weights)
        cells = ceilings[2:-1:2].copy()
        ceilings[::2] = -_HUGE
        reached = ceilings[run_argmax(ceilings, self._first.ravel(), self._last.ravel())]
        unheeded = tolerance * size / np.maximum(len(self.slices.masses) * self.slices.masses, 1e-100 * size)
        to_beat = least_covering(len(ceilings), self._first.ravel(), self._last.ravel(), reached + unheeded.repeat(3))
        allowed = tolerance * (size + np.abs(weights[0] * self._values[0, 1:]))
        excess = np.clip(cells - to_beat[2:-1:2], 0, 256 * allowed) / allowed
        cell, share = shares_of(np.where(excess > 1, np.ceil(np.sqrt(excess)), 1).astype(np.intp))
        return np.setdiff1d(self.scale.between(self.x[cell], self.x[cell + 1], share), self.x)

    def _integrate(self, ceilings: Array) -> Array:
        """Simpson's rule plus its distance from the trapezoidal rule, which covers a bend either way and a jump."""
        first, last = self._first, self._last
        heights = ceilings[run_argmax(ceilings, first.ravel(), last.ravel())].reshape(-1, 3)
        anywhere = ceilings[run_argmax(ceilings, first[:, 0], last[:, 2])]
        trapezoid = heights[:, 0] / 2 + heights[:, 2] / 2
        rule = trapezoid + 4 / 3 * np.maximum(heights[:, 1] - trapezoid, 0)
        # In a thin p-box a peak can hide between the three intervals.
        return self.slices.masses * np.minimum(rule + (anywhere - heights.max(axis=1)), anywhere)

    def _ceilings(self, weights: Array) -> Array:
        """The most that the weighted curves can be at each place."""
        up, down = np.maximum(weights, 0), np.minimum(weights, 0)
        lines = np.tensordot(up, self._bands[:, 2:], 1) + np.tensordot(down, self._bands[:, :2], 1)
        ceilings = np.empty(2 * len(self.x) + 1)
        ceilings[1::2] = up @ self._doubts[:, 1] + down @ self._doubts[:, 0]
        is_hollow = np.nextafter(self.x[:-1], np.inf) >= self.x[1:]
        ceilings[2:-1:2] = np.where(is_hollow, -_HUGE, lines.max(axis=0))
        ceilings[0] = self._tail_ceiling(weights, -1) if self._first.min() == 0 else -_HUGE
        ceilings[-1] = self._tail_ceiling(weights, 1) if self._last.max() == len(ceilings) - 1 else -_HUGE
        return ceilings

    def _tail_ceiling(self, weights: Array, outwards: int) -> float:
        edge = float(self.x[-1 if outwards > 0 else 0])
        others = [k for k in np.flatnonzero(weights).tolist() if not 1 <= k <= self.degree]
        total = sum(weights[k] * self.curves[k].beyond(edge, outwards)[bool(weights[k] > 0)] for k in others)
        polynomial = Polynomial(
            np.append(0.0, weights[1 : self.degree + 1]) * outwards ** np.arange(self.degree + 1)
        ).trim()
        if polynomial.coef[-1] > 0:
            return _HUGE
        start = outwards * (edge - self.scale.centre) / self.scale.unit
        turns = np.clip(polynomial.deriv().roots().real, start, 1e70)
        return min(float(total + polynomial(np.append(turns, start)).max()), _HUGE)
