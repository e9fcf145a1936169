"""The failure probability with one random input: its failure set is found by interval bisection."""

from collections.abc import Sequence

import numpy as np

from ipbounds.formula.formula import Boxes, Formula
from ipbounds.model.system import Logic
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.precise.integration.batch import Batch, Integral
from ipbounds.precise.integration.failure_sets import FailureSet, find_switch, half_line, normal_mass, system_mass
from ipbounds.precise.search.descent import REACH

_PIECES = 8
_LEVELS = 16
_MOST_OPEN_CELLS = 512
_ROWS = 1024


def integrate_line(formulas: Sequence[Formula], logic: Logic, name: str, batch: Batch) -> Integral:
    if batch.size > _ROWS and not all(formula.affine([name]) for formula in formulas):
        chunks = np.array_split(np.arange(batch.size), -(-batch.size // _ROWS))
        return Integral(*np.hstack([integrate_line(formulas, logic, name, batch.take(rows)) for rows in chunks]))
    sets, error, undefined = [], np.zeros(batch.size), np.zeros(batch.size)
    for formula in formulas:
        if parts := formula.affine([name]):
            offset, coefficient = (part(batch.fixed) for part in (parts[0], parts[1][name]))
            sets.append(half_line(np.broadcast_to(offset, (batch.size, 1)), coefficient, batch.laws[name]))
        else:
            cells = _Cells(formula, name, batch)
            sets.append(cells.failure_set())
            error, undefined = error + cells.doubt, undefined + cells.undefined
    pf = system_mass(sets, logic)[:, 0]
    return Integral(pf, error, np.where(np.isnan(pf), 1.0, undefined))


class _Cells:
    """A partition of the normal axis, per row, into cells that fail and cells that do not.

    Cells that stay undecided or are undefined count as failing, and their probability is kept.
    """

    def __init__(self, formula: Formula, name: str, batch: Batch) -> None:
        self.formula, self.name, self.batch = formula, name, batch
        self.doubt, self.undefined = np.zeros(batch.size), np.zeros(batch.size)
        self._settled: list[tuple[IndexArray, Array, BoolArray]] = []
        rows, low, high = np.arange(batch.size), np.full(batch.size, -REACH), np.full(batch.size, REACH)
        for level in range(_LEVELS + 1):
            is_open = self._settle(rows, low, high)
            rows, low, high = rows[is_open], low[is_open], high[is_open]
            lost = (np.bincount(rows)[rows] > _MOST_OPEN_CELLS) | (level == _LEVELS)
            np.add.at(self.doubt, rows[lost], normal_mass(low[lost], high[lost]))
            self._settled.append((rows[lost], low[lost], np.ones(lost.sum(), dtype=bool)))
            if lost.all():
                break
            edges = np.linspace(low[~lost], high[~lost], _PIECES + 1, axis=1)
            proper = edges[:, :-1] < edges[:, 1:]
            rows, low, high = rows[~lost][np.nonzero(proper)[0]], edges[:, :-1][proper], edges[:, 1:][proper]

    def _settle(self, rows: IndexArray, low: Array, high: Array) -> BoolArray:
        """Record the cells that can be decided, and say which cannot."""
        batch = self.batch.take(rows)
        values = batch.between(self.name, low, high)
        boxes: Boxes = {**batch.fixed, self.name: values}

        def flat(flags: np.ndarray | bool) -> BoolArray:
            return np.broadcast_to(flags, (len(rows), 1))[:, 0]

        margin = self.formula.enclose(boxes)
        defined = ~flat(margin.undefined)
        void = flat(np.isnan(values.lo)) | flat(not defined.all() and self.formula.nowhere_defined(boxes))
        np.add.at(self.undefined, rows[void], normal_mass(low[void], high[void]))
        fails = void | (defined & flat(margin.hi <= 0))
        decided = fails | (defined & flat(margin.lo > 0))
        self._settled.append((rows[decided], low[decided], fails[decided]))
        rises, falls = self.formula.direction(self.name, boxes)
        monotone = np.flatnonzero(~decided & defined & flat(rises | falls | (values.lo == values.hi)))
        is_open = ~decided
        if len(monotone):
            is_open[monotone] = ~self._settle_monotone(rows[monotone], low[monotone], high[monotone])
        return is_open

    def _settle_monotone(self, rows: IndexArray, low: Array, high: Array) -> BoolArray:
        batch = self.batch.take(rows)

        def margin(u: Array) -> Array:
            return self.formula({**batch.fixed, self.name: batch.laws[self.name].from_normal(u[:, None])})[:, 0]

        at_low, at_high = margin(low), margin(high)
        switch = find_switch(margin, low, high, at_low, at_high)
        done = ~(np.isnan(at_low) | np.isnan(at_high) | np.isnan(switch))
        changes = done & ((at_low <= 0) != (at_high <= 0))
        self._settled.append((rows[done], low[done], at_low[done] <= 0))
        before_next = np.minimum(switch, np.nextafter(high, -np.inf))
        self._settled.append((rows[changes], before_next[changes], at_high[changes] <= 0))
        return done

    def failure_set(self) -> FailureSet:
        rows, starts, fails = (np.concatenate(column) for column in zip(*self._settled, strict=True))
        order = np.lexsort((starts, rows))
        rows, starts, fails = rows[order], starts[order], fails[order]
        first = np.append(True, rows[1:] != rows[:-1])
        changes = ~first & np.append(False, fails[1:] != fails[:-1])
        owners = rows[changes]
        places = np.arange(len(owners)) - np.searchsorted(owners, owners)
        switches = np.full((self.batch.size, 1, places.max(initial=0) + 1), np.inf)
        switches[owners, 0, places] = starts[changes]
        return FailureSet(fails[first][:, None], switches)
