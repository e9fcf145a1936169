"""Costly fragilities, row by row: quartics through their reliability indices, halved until they predict new points."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import ndtr, ndtri

from ipbounds.imprecise.curves.direct import bent_band
from ipbounds.imprecise.lp.ends import NEGLIGIBLE, Side
from ipbounds.imprecise.lp.rows.curves import RowCurves, line_of
from ipbounds.imprecise.lp.scale import FAR
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.precise.fragility import Motion

_EDGES = np.array([-FAR, -1e6, -300, -20, -5, 0, 5, 20, 300, 1e6, FAR])
_NINTHS = np.linspace(0, 1, 9)[:, None]
_TO_POWERS = np.linalg.inv(np.vander(np.linspace(-1, 1, 5), increasing=True))
_POWERS = np.arange(5.0)[:, None]
_FINEST = 2e-6
_MOST_POINTS = 600


class InterpolatedRows(RowCurves):
    """Stands for `exact` on each row's `support`. A row that cannot be followed closely enough is NaN throughout."""

    def __init__(self, exact: RowCurves, centre: Array, unit: Array, support: Array) -> None:
        self._exact = exact
        self.relative_error = max(4 * exact.relative_error, _FINEST)
        self._points = np.zeros(len(centre))
        edges = np.clip(centre[:, None] + unit[:, None] * _EDGES, support[0][:, None], support[1][:, None])
        is_new = np.diff(edges, axis=1, prepend=-np.inf) > 0
        row, q = np.nonzero(is_new)[0], edges[is_new]
        ends = np.flatnonzero(np.diff(row) == 0) + np.arange(2)[:, None]
        self._row, (self._left, self._right), pf = self._panels(row[ends[0]], q[ends], self._measure(row, q)[ends])
        self._starts = self._row + 1j * self._left  # Complex numbers sort by row, then by place.
        self._quartic = np.where(self._points[self._row] > _MOST_POINTS, np.nan, _quartic(pf))
        half, sizes = (self._right - self._left) / 2, np.abs(self._quartic)
        self._speed = sum(_POWERS * sizes) / half
        self._acceleration = sum(_POWERS * (_POWERS - 1) * sizes) / half**2

    def _measure(self, row: IndexArray, q: Array) -> Array:
        rows = np.broadcast_to(row, q.shape).ravel()
        pf = self._exact(rows, q.ravel()) if q.size else q
        np.add.at(self._points, rows, np.where(np.isnan(pf), np.inf, 1).ravel())
        return pf.reshape(q.shape)

    def _is_close(self, first: Array, second: Array) -> BoolArray:
        return np.abs(first - second) <= self.relative_error * np.minimum(first, second) + NEGLIGIBLE / 10

    def _panels(self, row: IndexArray, ends: Array, at_ends: Array) -> tuple[IndexArray, Array, Array]:
        """The rows, ends and five evenly spaced values of panels that cover the given ones, in order."""
        pf, kept = np.repeat(at_ends[:1], 5, axis=0), []
        pf[4] = at_ends[1]
        is_settled = self._is_close(*at_ends)
        pf[1:4, ~is_settled] = self._measure(row[~is_settled], _across(ends[:, ~is_settled])[2:7:2])
        while len(row):
            is_level = self._is_close(pf[0], pf[4])  # The curve is monotone, so its ends hold it.
            pf[:, is_level] = pf[0, is_level]
            done = is_settled | is_level | (self._points[row] > _MOST_POINTS)
            kept.append((row[done], ends[:, done], pf[:, done]))
            row, q, coarse = row[~done], _across(ends[:, ~done]), pf[:, ~done]
            fine = np.empty(q.shape)
            fine[::2], fine[1::2] = coarse, self._measure(row, q[1::2])
            predicted = polyval(2 * _NINTHS[1::2] - 1, _quartic(coarse), tensor=False)
            # Near 0 and 1 any two probabilities are close, so the indices must agree too, or a kink could hide there.
            hits = self._is_close(ndtr(predicted), fine[1::2]) & (np.abs(predicted - _index(fine[1::2])) < 0.01)
            is_settled = np.tile(hits.all(axis=0), 2)
            row, ends, pf = np.tile(row, 2), np.hstack([q[[0, 4]], q[[4, 8]]]), np.hstack([fine[:5], fine[4:]])
        row, ends, pf = (np.concatenate(parts, axis=-1) for parts in zip(*kept, strict=True))
        order = np.lexsort((ends[1], ends[0], row))
        return row[order], ends[:, order], pf[:, order]

    def _panel(self, row: IndexArray, q: Array) -> IndexArray:
        first = np.searchsorted(self._row, row)
        return np.maximum(np.searchsorted(self._starts, row + 1j * q, "right") - 1, first)

    def __call__(self, row: IndexArray, q: Array) -> Array:
        panel = self._panel(row, q)
        share = np.clip((q - self._left[panel]) / (self._right[panel] - self._left[panel]), 0, 1)
        return ndtr(polyval(2 * share - 1, self._quartic[:, panel], tensor=False))

    def line(self, side: Side, row: IndexArray, q: Array, pf: Array, motion: Array) -> Array:
        panel = self._panel(row, q[0])
        own = Motion(np.where(q[1] <= self._right[panel], self._speed[panel], np.inf), self._acceleration[panel])
        return line_of(bent_band(pf[0], pf[1], pf.min(axis=0), pf.max(axis=0), q[1] - q[0], own), side)


def _across(ends: Array) -> Array:
    return (1 - _NINTHS) * ends[0] + _NINTHS * ends[1]


def _index(pf: Array) -> Array:
    return ndtri(np.clip(pf, 1e-60, 1 - 1e-15))


def _quartic(pf: Array) -> Array:
    """Coefficients by rising power on [-1, 1]. Not a matrix product, whose rounding depends on the number of panels."""
    index = _index(pf)
    quartic = sum(weights[:, None] * (at_node - index[2]) for weights, at_node in zip(_TO_POWERS.T, index, strict=True))
    return quartic + (_POWERS == 0) * index[2]
