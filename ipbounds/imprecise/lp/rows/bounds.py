"""One end of each row's bound, over its intervals of mean and std.

A parabola below the cost bounds it at every mean and std, not only at the corner where it was found. Where that leaves
a gap, the box of moments is halved, and the half without a solved corner gets one.
"""

from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.lp.ends import DEFAULT_TOLERANCE, NEGLIGIBLE, Side
from ipbounds.imprecise.lp.rows.curves import DirectRows, RowCurves
from ipbounds.imprecise.lp.rows.generation import Problems, sign_of, solve_problems
from ipbounds.imprecise.lp.rows.interpolated import InterpolatedRows
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.precise.fragility import Cells, Conditions, Fragility

_MOST_SOLVES = 200


class RowMoments(NamedTuple):
    """What each row knows of an input that may have any law. Each array has the low ends, then the high ends."""

    name: str
    mean: Array
    spread: Array
    support: Array
    is_cov: bool = False
    """Whether `spread` is the std over the size of the mean, rather than the std."""

    def take(self, rows: IndexArray) -> "RowMoments":
        return self._replace(mean=self.mean[:, rows], spread=self.spread[:, rows], support=self.support[:, rows])

    def std(self, mean: Array, spread: Array) -> Array:
        return spread * np.abs(mean) if self.is_cov else spread

    @property
    def has_room(self) -> BoolArray:
        """The rows in which many laws fit each mean and std of the intervals."""
        low, high = self.support
        with np.errstate(all="ignore"):
            room = (self.mean - low) * (high - self.mean) * (1 - 1e-6)
            fits = (low < self.mean) & (self.std(self.mean, self.spread[1]) ** 2 < room)
            return fits.all(axis=0) & (self.spread[0] > 0) & ((self.mean[0] * self.mean[1] > 0) | (not self.is_cov))


class RowBounds:
    """The bounds of some rows. `conditions` has the fragility's keys other than the free input.

    It serves exact fragilities that are provably monotone in that input. Other rows are NaN, for the general solver.
    """

    def __init__(self, fragility: Fragility, conditions: Conditions, known: RowMoments) -> None:
        self._size = known.mean.shape[1]
        cells = {**{key: (at, at) for key, at in conditions.items()}, known.name: (known.support[0], known.support[1])}
        rises, falls = (np.broadcast_to(flags, self._size) for flags in fragility.direction(known.name, cells))
        is_plain = fragility.is_cheap or ~_may_have_bumps(fragility, known.name, cells)
        rows = np.flatnonzero((rises | falls) & is_plain & known.has_room & (fragility.basis == "exact"))
        self._rows, self._rises, self._known = rows, rises[rows], known.take(rows)
        own = {key: at[rows] for key, at in conditions.items()}
        self._curves: RowCurves = DirectRows(fragility, known.name, own, len(rows))
        if len(rows) and not fragility.is_cheap:
            centre = self._known.mean[0] / 2 + self._known.mean[1] / 2
            unit = known.std(centre, self._known.spread[1])
            with np.errstate(all="ignore"):
                self._curves = InterpolatedRows(self._curves, centre, unit, self._known.support)

    def end(self, side: Side, tolerance: float = DEFAULT_TOLERANCE) -> Array:
        """A proved bound for each row, which some law comes within `tolerance` of."""
        bound, error = np.full(self._size, np.nan), self._curves.relative_error
        with np.errstate(all="ignore"):
            least = _least_cost(
                self._curves, self._known, self._rises == (side == "lower"), side, max(tolerance, error)
            )
        bound[self._rows] = np.clip(sign_of(side) * (least - np.abs(least) * error), 0, 1) + 0.0
        return bound


def _may_have_bumps(fragility: Fragility, name: str, cells: Cells) -> BoolArray:
    """The rows in which a part of a formula may bend both ways, so that interpolation could step over a bump."""
    boxes, found = fragility.value_boxes(cells), np.zeros(len(cells[name][0]), dtype=bool)
    for state in fragility.problem.limit_states.values():
        for part in [] if state.formula is None else state.formula.parts_in([*cells, *fragility.problem.constants]):
            found |= ~np.logical_or(*part.derivative(name).direction(name, boxes))
    return found


def _least_cost(curves: RowCurves, known: RowMoments, cost_rises: BoolArray, side: Side, tolerance: float) -> Array:
    """A box has the shape (2, 2, boxes): mean and spread, each at its solved corner and then at the opposite one."""
    size = len(cost_rises)
    best, proved, solves = np.full(size, np.inf), np.full(size, np.inf), np.zeros(size, dtype=np.intp)
    means = np.where(cost_rises, known.mean, known.mean[::-1])
    box, row = np.array([means, known.spread[:: sign_of(side)]]), np.arange(size)
    parabola = np.empty((3, 0))
    while len(row):
        new, (mean, spread) = row[parabola.shape[1] :], box[:, 0, parabola.shape[1] :]
        std, support = known.std(mean, spread), known.support[:, new]
        value, fresh = solve_problems(Problems(curves, side, tolerance, new, cost_rises[new], mean, std, support))
        parabola = np.hstack([parabola, fresh])
        np.minimum.at(best, new, value)
        np.add.at(solves, new, 1)
        best[solves > _MOST_SOLVES] = np.nan
        least = np.maximum(_least_mean(parabola, box, known), min(sign_of(side), 0))
        is_open = best[row] - least > tolerance * np.abs(best[row]) + NEGLIGIBLE
        np.minimum.at(proved, row[~is_open], least[~is_open])
        row, parabola = np.tile(row[is_open], 2), parabola[:, is_open]
        box = _halves(box[:, :, is_open], parabola, known)
    return np.minimum(proved, best)


def _least_mean(parabola: Array, box: Array, known: RowMoments) -> Array:
    """Of a parabola in the standard units of the solved corner. For each end of the spread it is one in the mean."""
    constant, linear, square = parabola
    (mean, far_mean), spreads = box
    unit = known.std(mean, spreads[0])
    std = known.std(mean, spreads) / unit
    growth = spreads * np.sign(mean) * known.is_cov
    reach = (far_mean - mean) / unit
    vertex = -(linear + 2 * square * std * growth) / (2 * square * (1 + growth**2))
    vertex = np.clip(np.where(square > 0, vertex, 0.0), np.minimum(reach, 0), np.maximum(reach, 0))
    shift = np.array(np.broadcast_arrays(0.0, reach, vertex))
    return constant + (linear * shift + square * (shift**2 + (std + growth * shift) ** 2)).min(axis=(0, 1))


def _halves(box: Array, parabola: Array, known: RowMoments) -> Array:
    """The halves that keep the solved corner, then the others. The axis that spoils the bound more is cut."""
    along_mean, along_spread = box.copy(), box.copy()
    along_mean[1, 1], along_spread[0, 1] = box[1, 0], box[0, 0]
    axis = (_least_mean(parabola, along_spread, known) < _least_mean(parabola, along_mean, known)).astype(np.intp)
    each = np.arange(len(axis))
    axis = np.where(box[axis, 0, each] == box[axis, 1, each], 1 - axis, axis)
    near, far = box.copy(), box.copy()
    far[axis, 0, each] = box[axis, 1, each]
    near[axis, 1, each] = far[axis, 1, each] = box[axis, 0, each] / 2 + box[axis, 1, each] / 2
    return np.concatenate([near, far], axis=2)
