"""The least or the greatest margin of one limit state over each box of a sample.

Only the sign is exact: it is at most zero if the extreme may be. The size guides the samplers towards failure.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from ipbounds.formula.formula import Formula
from ipbounds.formula.nodes import dependents, replace, variable
from ipbounds.formula.operations import CHOICES
from ipbounds.formula.ranges import minimum, value_range
from ipbounds.formula.structure import degree
from ipbounds.imprecise.interval_mc.boxes import Sample
from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.numerics.intervals import Ends, IntervalArray

Side = Literal[1, -1]
"""1 for the least margin, which gives the upper bound on pf; -1 for the greatest, which gives the lower."""
Model = Callable[[Mapping[str, Array]], Array]

_TINY = float(np.finfo(float).tiny)
_GRID = 9
_ZOOMS = 6
_MOST_INPUTS_FOR_CORNERS = 5
_FAR = 1e6


def pinned(sample: Sample, senses: Mapping[str, int], side: Side) -> Sample:
    """The boxes with each input in which the margin rises (+1) or falls (-1) fixed at its extreme end."""
    values = {name: sample.ends[name][sense != side] for name, sense in senses.items()}
    rest = {name: ends for name, ends in sample.ends.items() if name not in senses}
    return Sample(sample.size, {**sample.values, **values}, rest)


def condensed(formula: Formula, intervals: Mapping[str, Ends]) -> tuple[Formula, dict[str, Ends]]:
    """The formula with each part that has some `intervals` to itself turned into one interval, and their ends.

    The range of such a part is the same in every box, so it is worked out once. It takes the name of an input.
    """
    parts = formula.parts_in(intervals)
    uses = Counter(name for part in parts for name in part.names)
    boxes = {name: IntervalArray(*ends) for name, ends in intervals.items()}
    replacements, ranges = {}, {}
    for part in parts:
        if part.root.args and all(uses[name] == 1 for name in part.names):
            found = value_range(part, boxes, tolerance=1e-7)
            if not found.undefined:
                replacements[part.root] = variable(part.names[0])
                ranges[part.names[0]] = found.lo, found.hi
    return Formula(replace(formula.order, replacements)), ranges


class Enclosed:
    """By interval arithmetic, with subdivision of the boxes whose sign that leaves open.

    A sum of parabolas needs only its corners and vertices.
    """

    def __init__(self, formula: Formula, open_names: set[str], max_cells: int) -> None:
        self._signed = {1: formula, -1: -formula}
        self._max_cells = max_cells
        moving = dependents(formula.order, open_names)
        uses = Counter(arg for node in formula.order for arg in node.args if arg in moving)
        # Interval arithmetic is exact if nothing is used twice.
        self._is_tight = all(uses[node] <= 1 and node.op not in CHOICES for node in moving)
        self._parabolas = None if self._is_tight else _Parabolas.of(formula, open_names)

    def __call__(self, sample: Sample, side: Side) -> tuple[Array, IndexArray]:
        """The extremes, and the rows in which the formula may be NaN."""
        formula = self._signed[side]
        if self._parabolas and np.isfinite(least := self._parabolas.least(formula, sample)).all():
            return side * least, np.empty(0, dtype=np.intp)
        # The greatest margin is at most zero unless its negative can be below zero.
        threshold = 0.0 if side > 0 else -_TINY
        plain = formula.enclose(sample.boxes())
        least, most = np.full(sample.size, plain.lo), np.broadcast_to(plain.hi, sample.size)
        suspects = np.flatnonzero(np.broadcast_to(plain.undefined, sample.size))
        if not self._is_tight:
            rows = np.flatnonzero((least <= threshold) & (most > threshold))
            # The far end of a loose enclosure would lead the samplers astray.
            least = np.where(least > threshold, np.where(most < np.inf, least / 2 + most / 2, least), most)
            if len(rows):
                boxes = sample.take(rows).boxes()
                bound, found = minimum(formula, boxes, tolerance=0, max_cells=self._max_cells, threshold=threshold)
                least[rows] = np.where((bound > threshold) | (found <= threshold), found, threshold)
        return side * least, suspects


class _Parabolas(NamedTuple):
    """A formula that is linear in each of a few `straight` inputs, and a sum of parabolas in the `bent` ones."""

    straight: list[str]
    bent: list[str]

    @classmethod
    def of(cls, formula: Formula, names: set[str]) -> "_Parabolas | None":
        degrees = {name: degree(formula.order, name) for name in sorted(names)}
        straight, bent = ([name for name in degrees if degrees[name] == power] for power in (1, 2))
        if max(degrees.values()) > 2 or len(straight) > _MOST_INPUTS_FOR_CORNERS:
            return None
        interact = any(set(formula.derivative(name).names) & set(bent) - {name} for name in bent)
        return None if interact else cls(straight, bent)

    def least(self, formula: Formula, sample: Sample) -> Array:
        """Not finite if an end, a slope or a value is not."""
        least = np.full(sample.size, np.inf)
        for corner in product(*(sample.ends[name] for name in self.straight)):
            values = {**sample.values, **dict(zip(self.straight, corner, strict=True))}
            lows, highs = ({name: sample.ends[name][end] for name in self.bent} for end in (0, 1))
            starts, stops = (formula.gradient(values | ends, self.bent)[1] for ends in (lows, highs))
            for name, start, stop in zip(self.bent, starts, stops, strict=True):
                low, high = sample.ends[name]
                vertex, lower_end = low + (high - low) * start / (start - stop), np.where(start + stop > 0, low, high)
                lowest = np.where((start < 0) & (stop > 0), vertex, lower_end)
                values[name] = np.where(np.isfinite(start + stop + high - low), lowest, np.nan)
            least = np.minimum(least, formula(values))
        return least


def searched(model: Model, sample: Sample, side: Side) -> Array:
    """By trying the corners, then a grid and a zoom along each input in turn. NaN if any point gave NaN."""
    names = list(sample.ends)
    lo, hi = _finite_ends(sample)
    best, where = np.full(sample.size, np.inf), np.full(lo.shape, 0.5)

    def attempt(rows: IndexArray, shares: Array) -> None:
        """`shares` (input, try, row) say how far along its interval each input is."""
        point = np.clip(
            lo[:, None, rows] * (1 - shares) + hi[:, None, rows] * shares, lo[:, None, rows], hi[:, None, rows]
        )
        margins = side * model({**sample.take(rows).values, **dict(zip(names, point, strict=True))})
        margins = np.broadcast_to(margins, shares.shape[1:])
        pick = np.argmin(margins, axis=0)  # A NaN wins.
        least = margins[pick, np.arange(len(rows))]
        better = ~(least >= best[rows])
        best[rows[better]], where[:, rows[better]] = least[better], shares[:, pick, np.arange(len(rows))][:, better]

    def along(axis: int, steps: Array, relative: bool) -> None:
        rows = np.flatnonzero(best > 0 if side > 0 else best >= 0)
        if len(rows):
            shares = np.repeat(where[:, None, rows], len(steps), axis=1)
            shares[axis] = np.clip(shares[axis] * relative + steps[:, None], 0, 1)
            attempt(rows, shares)

    starts = _starts(len(names))
    attempt(np.arange(sample.size), np.broadcast_to(starts[:, :, None], (*starts.shape, sample.size)))
    for _ in range(min(len(names), 2)):
        for axis in range(len(names)):
            along(axis, np.linspace(0, 1, _GRID), relative=False)
    for zoom in range(1, _ZOOMS + 1):
        for axis in range(len(names)):
            along(axis, np.array([-1, 1]) / ((_GRID - 1) * 2**zoom), relative=True)
    return side * best


def search_cost(inputs: int) -> int:
    """The most calls that `searched` makes for one box."""
    return _starts(inputs).shape[1] + inputs * (min(inputs, 2) * _GRID + 2 * _ZOOMS)


def _starts(inputs: int) -> Array:
    corners = product((0, 1), repeat=inputs) if inputs <= _MOST_INPUTS_FOR_CORNERS else [[0] * inputs, [1] * inputs]
    return np.array([[0.5] * inputs, *corners]).T


def _finite_ends(sample: Sample) -> tuple[Array, Array]:
    lo, hi = (np.array([np.broadcast_to(ends[i], sample.size) for ends in sample.ends.values()]) for i in (0, 1))
    anchor = np.where(np.isfinite(lo), lo, np.where(np.isfinite(hi), hi, 0.0))
    reach = _FAR * (1 + np.abs(anchor))
    return np.where(np.isfinite(lo), lo, anchor - reach), np.where(np.isfinite(hi), hi, anchor + reach)
