"""The curve of a costly fragility: a monotone cubic through its reliability indices, refined where it misses."""

import copy
import math
import time
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from ipbounds.imprecise.curves.curve import Band, Curve, run_extremes
from ipbounds.imprecise.curves.direct import Section
from ipbounds.imprecise.lp.ends import NEGLIGIBLE
from ipbounds.imprecise.lp.scale import Scale
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray

_FIRST_POINTS = 9
_ROUNDS = 30
_FINEST = 2e-6
_MOST_POINTS = {"exact": 600, "approximate": 600, "sampled": 160}
_LEAST_PF, _MOST_PF = 1e-60, 1 - 1e-15


class InterpolatedCurve(Curve):
    """Each cell is tested at its middle. One that still misses at the end is known only by its two ends."""

    def __init__(self, section: Section, scale: Scale, knots: Array, deadline: float) -> None:
        self.section, self.scale = section, scale
        # Only the ends of a monotone cell enclose it, so no other curve may be left coarse.
        self._deadline = deadline if section.is_monotone else math.inf
        self._row = 0
        self._start(np.union1d(scale.points(*section.support, _FIRST_POINTS), knots))

    @property
    def _tolerance(self) -> float:
        return max(4 * self.section.fragility.relative_error, _FINEST)

    def limit(self, side: Literal["low", "high"]) -> "InterpolatedCurve":
        """The curve of one of the pointwise 95% limits."""
        curve = copy.copy(self)
        curve._row = 1 if side == "low" else 2
        curve._fit()
        return curve

    def confirm(self, q: Array) -> bool:
        """Check the fragility and the interpolation at the points that carry mass. True if the curve changed."""
        if self.section.fragility.confirm(self.section.conditions(q)):
            self._start(self.knots)
            return True
        q = np.setdiff1d(q, self.knots)
        if not len(q):
            return False
        table = self._measure(q)
        missed = self._misses(q, table)
        if missed.any():
            self._insert(q[missed], table[:, missed], missed[missed])
            self._refine()
        return bool(missed.any())

    def _start(self, knots: Array) -> None:
        self.knots, self._table = knots, self._measure(knots)
        self._open = np.ones(len(knots) - 1, dtype=bool)
        self._fit()
        self._refine()

    def _measure(self, q: Array) -> Array:
        estimates = self.section(q)
        return np.array([estimates.pf, *estimates.limits])

    def _misses(self, q: Array, table: Array) -> BoolArray:
        pf, low, high = table
        # A relative error in a tiny probability is a far smaller one in its index, which is what is interpolated.
        allowed = self._tolerance * pf * np.maximum(1, -np.log(np.maximum(pf, _LEAST_PF)) / 10) + NEGLIGIBLE
        return ~(np.abs(self(q) - pf) <= allowed + (high - low) / 4)

    def _refine(self) -> None:
        for _ in range(_ROUNDS):
            room = _MOST_POINTS[self.section.fragility.basis] - len(self.knots)
            pf, left, right = self._table[0], self.knots[:-1], self.knots[1:]
            flat = np.abs(np.diff(pf)) <= self._tolerance * np.minimum(pf[:-1], pf[1:]) + NEGLIGIBLE
            self._open &= ~(flat & self.section.is_monotone_on(left, right))
            middle = self.scale.between(left, right, 0.5)
            cells = np.flatnonzero(
                self._open & (left < middle) & (middle < right) & ~np.isnan(np.fmax(pf[:-1], pf[1:]))
            )
            if room <= 0 or not len(cells) or time.monotonic() > self._deadline:
                break
            cells = np.sort(cells[np.argsort(-np.fmax(pf[cells], pf[cells + 1]), kind="stable")[:room]])
            table = self._measure(middle[cells])
            self._insert(middle[cells], table, self._misses(middle[cells], table))
        self._monotone = self.section.is_monotone_on(self.knots[:-1], self.knots[1:])
        tiny = np.diff(self.knots) <= 1e-9 * self.scale.unit
        self.check = "verified" if np.all(self._monotone | tiny) else "probed"
        shape = "proved monotone" if self.check == "verified" else "not proved monotone"
        self.how = f"against the fragility, which is interpolated, and {shape}, between {len(self.knots)} values"
        self.relative_error = self._tolerance if self.section.fragility.basis == "exact" else 0.0

    def _insert(self, q: Array, table: Array, missed: BoolArray) -> None:
        at = np.searchsorted(self.knots, q)
        self._open[at - 1] = missed
        self._open = np.insert(self._open, at, missed)
        self.knots, self._table = np.insert(self.knots, at, q), np.insert(self._table, at, table, axis=1)
        self._fit()

    def _fit(self) -> None:
        """Slopes of the parabolas through each three knots, limited so that every piece is monotone (Hyman 1983)."""
        self._index = ndtri(np.clip(self._table[self._row], _LEAST_PF, _MOST_PF))
        width = np.diff(self.knots)
        secant = np.nan_to_num(np.diff(self._index) / width)
        before, after = secant[:-1], secant[1:]
        inner = (before * width[1:] + after * width[:-1]) / (width[:-1] + width[1:])
        cap = np.where(np.sign(before) == np.sign(after), 3 * np.minimum(np.abs(before), np.abs(after)), 0.0)
        slope = np.concatenate([secant[:1], np.clip(inner, -cap, cap), secant[-1:]])
        for end, neighbour in ((0, 1), (-1, -2)):
            slope[end] = np.median([2 * secant[end] - slope[neighbour], 0.0, 2 * secant[end]])
        rise, first, last = np.diff(self._index), slope[:-1] * width, slope[1:] * width
        self._cubic = np.array([self._index[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise])

    def _cell(self, q: Array, side: Literal["left", "right"] = "right") -> IndexArray:
        return np.clip(np.searchsorted(self.knots, q, side) - 1, 0, len(self.knots) - 2)

    def _share(self, q: Array, cell: IndexArray) -> Array:
        return np.clip((q - self.knots[cell]) / (self.knots[cell + 1] - self.knots[cell]), 0, 1)

    def __call__(self, q: Array) -> Array:
        cell = self._cell(q)
        (a, b, c, d), t = self._cubic[:, cell], self._share(q, cell)
        return ndtr(np.where(t == 0, a, a + t * (b + t * (c + t * d))))

    def _cell_ranges(self) -> tuple[Array, Array]:
        pf = ndtr(self._index)
        return np.fmax(np.minimum(pf[:-1], pf[1:]), 0), np.fmin(np.maximum(pf[:-1], pf[1:]), 1)

    def doubt(self, q: Array, values: Array) -> tuple[Array, Array]:
        cell = self._cell(q)
        unsure = (self._open[cell] & (self._share(q, cell) % 1 > 0)) | np.isnan(values)
        low, high = self._cell_ranges()
        return np.where(unsure, low[cell], values), np.where(unsure, high[cell], values)

    def band(self, left: Array, right: Array, at_left: Array, at_right: Array) -> Band:
        cell = self._cell(left)
        last = np.maximum(self._cell(right, "left"), cell)
        plain = (cell == last) & ~self._open[cell] & ~np.isnan(at_left + at_right)
        low, high = np.minimum(at_left, at_right), np.maximum(at_left, at_right)
        low[~plain], high[~plain] = self._range(left[~plain], right[~plain], at_left[~plain], at_right[~plain])
        (_, b, c, d), t = self._cubic[:, cell], np.array([self._share(left, cell), self._share(right, cell)])
        bend, width = np.abs(2 * c + 6 * d * t).max(axis=0), t[1] - t[0]
        slope = np.abs(b + t * (2 * c + 3 * d * t)).max(axis=0) + bend * width / 2
        index = ndtri(np.clip([low, high], _LEAST_PF, _MOST_PF))
        density = np.exp(-(np.clip(0, index[0], index[1]) ** 2) / 2) / np.sqrt(2 * np.pi)
        sag = np.where(plain, density * (np.abs(index).max(axis=0) * slope**2 + bend) * width**2 / 8, np.nan)
        return Band.around_chord(at_left, at_right, sag, sag).or_level(low, high)

    def _range(self, left: Array, right: Array, at_left: Array, at_right: Array) -> tuple[Array, Array]:
        """Over cells that span knots, or lie in pieces that are not trusted."""
        first, last = self._cell(left), np.maximum(self._cell(right, "left"), self._cell(left))
        cell_low, cell_high = self._cell_ranges()
        unsure = self._open | np.isnan(np.diff(self._index))
        low, high = run_extremes(np.where(unsure, cell_low, 1), np.where(unsure, cell_high, 0), first, last)
        pf = ndtr(self._index)
        knot_low, knot_high = run_extremes(pf, pf, np.minimum(first + 1, last), last)
        spans = last > first
        low = np.fmin.reduce([low, at_left, at_right, np.where(spans, knot_low, 1)])
        return low, np.fmax.reduce([high, at_left, at_right, np.where(spans, knot_high, 0)])

    def beyond(self, edge: float, outwards: int) -> tuple[float, float]:
        at_edge = float(self(np.array([edge]))[0])
        return self.section.beyond(edge, at_edge, outwards) if self.section.is_monotone else self.limits
