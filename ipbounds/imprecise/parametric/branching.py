"""One end of the range over a box of parameters, by monotonicity, search, and branch and bound."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.lp.ends import NEGLIGIBLE, Side
from ipbounds.imprecise.parametric.corners import reduce_to_corners
from ipbounds.imprecise.parametric.curvature import Bend, bends_smoothly, extreme_between, is_proved_for, peak_bends
from ipbounds.imprecise.parametric.landscape import Landscape, sign_of
from ipbounds.imprecise.parametric.nearly_monotone import exception_mass
from ipbounds.imprecise.parametric.search import best_of_spread, climb
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray

_MOST_ROUNDS = 400
_RESOLUTION = 2.0**-50
_CHEAP_EVALUATIONS = 20_000_000


class _Effort(NamedTuple):
    points: int
    spread: int
    starts: int
    finest_step: float
    batch: int
    unproved_cells: int
    bending_keys: int


_CHEAP = _Effort(60_000, 256, 3, 1e-5, 256, 2048, 8)
_COSTLY = _Effort(1_000, 16, 1, 1e-3, 32, 64, 6)


@dataclass(frozen=True)
class ParameterEnd:
    """No parameters go beyond `bound`, and those at `point` give `attained`."""

    bound: float
    attained: float
    point: Array
    by_monotonicity: bool = False
    is_verified: bool = True
    """False if the bound rests on a curvature that was only sampled."""

    @property
    def gap(self) -> float:
        """Relative to the larger of the two values."""
        return max(abs(self.bound - self.attained) - NEGLIGIBLE, 0) / max(self.bound, self.attained, NEGLIGIBLE)


def parameter_extreme(
    landscape: Landscape,
    low: Array,
    high: Array,
    side: Side,
    tolerance: float,
    has_time: Callable[[], bool] = lambda: True,
) -> ParameterEnd:
    """The least or greatest fragility on the finite box from `low` to `high`. Stopping early leaves a valid bound."""
    low, high = _reduced(landscape, low[None], high[None], side)
    if np.array_equal(low, high):
        value = float(landscape(low)[0])
        return ParameterEnd(value, value, low[0], by_monotonicity=True)
    return _Branching(landscape, low[0], high[0], side, tolerance, has_time).run()


def _reduced(landscape: Landscape, low: Array, high: Array, side: Side) -> tuple[Array, Array]:
    cells = reduce_to_corners(landscape.fragility, landscape.cells(low, high), side)
    low, high = np.transpose([cells[key] for key in landscape.keys], (1, 2, 0))
    return low, high


class _Cells(NamedTuple):
    """No height in a cell is above its `ceiling`; `axis` is where to split it."""

    low: Array
    high: Array
    ceiling: Array
    axis: IndexArray

    def take(self, rows: IndexArray | BoolArray) -> "_Cells":
        return _Cells(self.low[rows], self.high[rows], self.ceiling[rows], self.axis[rows])


class _Branching:
    """Maximises the height: the fragility, or its negative for the lower end."""

    def __init__(
        self, landscape: Landscape, low: Array, high: Array, side: Side, tolerance: float, has_time: Callable[[], bool]
    ) -> None:
        self.landscape, self.low, self.high, self.side = landscape, low, high, side
        self.tolerance, self.has_time, self.sign = tolerance, has_time, sign_of(side)
        self.problem = landscape.fragility.problem
        self.effort = _CHEAP if landscape.fragility.is_cheap else _COSTLY
        self.most_points = len(landscape) + self.effort.points
        self.top = max(self.sign, 0)
        self.best, self.best_point = -np.inf, low
        self.resolution = _RESOLUTION * np.maximum(np.abs(low), np.abs(high))
        self.bending: list[int] = []
        self.is_verified = True
        is_formula = all(state.formula is not None for state in self.problem.limit_states.values())
        self.most_evaluations = landscape.fragility.evaluations + _CHEAP_EVALUATIONS * is_formula

    def run(self) -> ParameterEnd:
        effort = self.effort
        for start in best_of_spread(self._heights, self.low, self.high, effort.spread, effort.starts, self.has_time):
            self._climb(start)
        searched = self.best
        exceptions = self._pin_nearly_monotone() if self._may_go_on() else 0.0
        open_keys = np.flatnonzero(self.low < self.high).tolist()
        bending = [k for k in open_keys if bends_smoothly(self.problem, self.landscape.keys[k])]
        self.bending = bending if len(bending) <= self.effort.bending_keys else []
        # Even the first cell takes many points, which a costly fragility may have no time for.
        may_prove = self.landscape.fragility.is_cheap or self.has_time()
        ceiling = min(self._branch() + exceptions, self.top) if may_prove else self.top
        if self.best > searched:
            self._climb(self.best_point)
        bound = abs(max(ceiling, self.best))
        return ParameterEnd(bound, abs(self.best), self.best_point, is_verified=self.is_verified)

    def _pin_nearly_monotone(self) -> float:
        """Pin the keys that the search left at an end, where that is proved to cost little. Returns the cost."""
        keys, total = self.landscape.keys, 0.0
        least, most = self.landscape.enclose(self.low[None], self.high[None])
        if most[0] - least[0] < 1:
            return total
        at_an_end = (self.low < self.high) & ((self.best_point == self.low) | (self.best_point == self.high))
        for k in np.flatnonzero(at_an_end).tolist():
            size = abs(self.best) / at_an_end.sum()
            box = dict(zip(keys, zip(self.low, self.high, strict=True), strict=True))
            sense = self.sign if self.best_point[k] == self.high[k] else -self.sign
            cost = exception_mass(self.problem, box, keys[k], sense, self.tolerance * size) if self.has_time() else 1.0
            # A key with no other proof is worth pinning even at a cost that shows.
            if cost <= size * (self.tolerance if bends_smoothly(self.problem, keys[k]) else 0.3):
                self.low, self.high = (
                    np.where(np.arange(len(keys)) == k, self.best_point, end) for end in (self.low, self.high)
                )
                total += cost
        return total

    def _climb(self, start: Array) -> None:
        climb(self._heights, start, self.low, self.high, self.effort.finest_step, self._may_go_on)

    def _may_go_on(self) -> bool:
        points, evaluations = len(self.landscape), self.landscape.fragility.evaluations
        # A costly fragility may still prove quick, as quadrature in few dimensions does.
        is_quick = evaluations < self.most_evaluations and points < self.most_points + _CHEAP.points / 4
        return (points < self.most_points or is_quick) and self.best < self.top and self.has_time()

    def _heights(self, points: Array) -> Array:
        heights = self.sign * self.landscape(points)
        if len(heights) and heights.max() > self.best:
            self.best, self.best_point = float(heights.max()), points[heights.argmax()]
        return heights

    def _branch(self) -> float:
        """A height that no point exceeds."""
        root = _reduced(self.landscape, self.low[None], self.high[None], self.side)
        cells = self._bounded(*root, np.array([float(self.top)]))
        settled = -np.inf
        batch = max(min(self.effort.batch, 16 * self.effort.batch >> len(self.bending)), 1)
        for _ in range(_MOST_ROUNDS):
            is_open = cells.ceiling > self.best + self.tolerance * abs(self.best) + NEGLIGIBLE
            is_open &= (cells.low < cells.high).any(axis=1)
            settled = max(settled, cells.ceiling.max(where=~is_open, initial=-np.inf))
            cells = cells.take(is_open)
            is_hopeless = (
                np.sum((cells.ceiling >= self.top) & ~np.isin(cells.axis, self.bending)) > self.effort.unproved_cells
            )
            if not is_open.any() or is_hopeless or not self._may_go_on():
                break
            order = np.argsort(-cells.ceiling, kind="stable")
            parts = zip(cells.take(order[batch:]), self._split(cells.take(order[:batch])), strict=True)
            cells = _Cells._make(np.concatenate(pair) for pair in parts)
        return float(cells.ceiling.max(initial=settled))

    def _split(self, cells: _Cells) -> _Cells:
        is_cut = np.arange(len(self.low)) == cells.axis[:, None]
        middle = cells.low / 2 + cells.high / 2
        # Around a turning point no direction is ever proved, so the cell shrinks until its ends are all there is.
        is_spent = cells.high - cells.low <= self.resolution
        first_high = np.where(is_cut, np.where(is_spent, cells.low, middle), cells.high)
        second_low = np.where(is_cut, np.where(is_spent, cells.high, middle), cells.low)
        low, high = np.vstack([cells.low, second_low]), np.vstack([first_high, cells.high])
        return self._bounded(*_reduced(self.landscape, low, high, self.side), np.tile(cells.ceiling, 2))

    def _bounded(self, low: Array, high: Array, inherited: Array) -> _Cells:
        self._heights(low / 2 + high / 2)
        ceiling = np.minimum(inherited, self.sign * self.landscape.enclose(low, high)[self.sign > 0])
        shares = (high - low) / np.where(self.high > self.low, self.high - self.low, 1.0)
        axis = shares.argmax(axis=1)
        rows = np.flatnonzero((ceiling > self.best + self.tolerance * abs(self.best)) & shares[:, self.bending].any(1))
        if len(rows):
            bent, axis[rows] = self._bent_ceiling(low[rows], high[rows], shares[rows])
            if np.any(bent < ceiling[rows]):
                self.is_verified = all(is_proved_for(self.problem, self.landscape.keys[k]) for k in self.bending)
            ceiling[rows] = np.minimum(ceiling[rows], bent)
        return _Cells(low, high, ceiling, axis)

    def _bent_ceiling(self, low: Array, high: Array, shares: Array) -> tuple[Array, IndexArray]:
        """Ceilings from the corners in the bending keys and their curvature, and the axes that cost most."""
        least, most, reached = self._at_corners(low, high)
        cells = self.landscape.cells(low, high)
        corners, heights = (most, most) if self.sign > 0 else (least, -least)
        peaks = (peak_bends(self.problem, self.landscape.keys[k], cells, -self.sign) for k in self.bending)
        bends = [Bend.near(peak, np.abs(heights.max(axis=1))) for peak in peaks]
        ceiling = self.sign * extreme_between(corners.reshape(-1, *[2] * len(bends)), bends, self.sign)
        rates = np.array([bend.rate for bend in bends]) * (1 + 1e-3 * shares.T[self.bending])
        others = np.where(np.isin(np.arange(low.shape[1]), self.bending), 0.0, shares)
        blames_others = others.any(axis=1) & (heights.max(axis=1) - reached >= ceiling - heights.max(axis=1))
        return ceiling, np.where(blames_others, others.argmax(axis=1), np.array(self.bending)[rates.argmax(axis=0)])

    def _at_corners(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """Enclosures over the other keys at each corner in the bending keys, and a height reached in each cell."""
        is_high = np.array(list(product((False, True), repeat=len(self.bending))))
        first, last = (np.repeat(ends[:, None], len(is_high), axis=1) for ends in (low, high))
        corners = np.where(is_high, last[..., self.bending], first[..., self.bending])
        first[..., self.bending] = last[..., self.bending] = corners
        first, last = first.reshape(-1, low.shape[1]), last.reshape(-1, low.shape[1])
        least, most = (ends.reshape(len(low), -1) for ends in self.landscape.enclose(first, last))
        return least, most, self._heights(first / 2 + last / 2).reshape(len(low), -1).max(axis=1)
