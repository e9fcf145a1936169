"""Column generation at one mean and std for each problem. The proof is that of `lp.generation`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipbounds.imprecise.lp.ends import NEGLIGIBLE, Side
from ipbounds.imprecise.lp.program import bernstein
from ipbounds.imprecise.lp.rows.curves import RowCurves
from ipbounds.imprecise.lp.rows.simplex import parabola_of, pivot, value_of
from ipbounds.imprecise.lp.scale import FAR, Scale
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray

_STANDARD = Scale(0.0, 1.0)
_INNER = np.linspace(0, 1, 13)
_OUTER = np.array([50.0, 1e3, 1e5, 1e8, 1e15, FAR])
_ROUNDS = 40
_MOST_PIECES = 4
_MOST_POINTS = 40_000
_PROBLEMS_AT_ONCE = 256
_POINTS_AT_ONCE = 200_000


def sign_of(side: Side) -> int:
    return 1 if side == "lower" else -1


@dataclass(frozen=True)
class Problems:
    """For each entry, the least mean cost in its `row`. The cost is Pf, with a minus for the upper side."""

    curves: RowCurves
    side: Side
    tolerance: float
    row: IndexArray
    cost_rises: BoolArray
    mean: Array
    std: Array
    support: Array

    @property
    def sign(self) -> int:
        return sign_of(self.side)

    @cached_property
    def standard_support(self) -> Array:
        return (self.support - self.mean) / self.std

    def _original(self, owner: IndexArray, z: Array) -> Array:
        (first, last), (low, high) = self.standard_support[:, owner], self.support[:, owner]
        inside = np.clip(self.mean[owner] + self.std[owner] * z, low, high)
        return np.where(z <= first, low, np.where(z >= last, high, inside))

    def costs(self, owner: IndexArray, z: Array) -> Array:
        return self.sign * self.curves(self.row[owner], self._original(owner, z))

    def floors(self, owner: IndexArray, z: Array, costs: Array, motion: Array) -> Array:
        """For cells given by (2, n) arrays: the ends of a line below the costs, then the motion to hand on."""
        line = self.curves.line(self.side, self.row[owner], self._original(owner, z), self.sign * costs, motion)
        return np.vstack([self.sign * line, motion])


def solve_problems(problems: Problems) -> tuple[Array, Array]:
    """The cost that some law attains, and a parabola in standard units that is below the cost on the whole support.

    Both are NaN where the gap between them could not be closed.
    """
    size = len(problems.row)
    found = np.full((4, size), np.nan)
    for start in range(0, size, _PROBLEMS_AT_ONCE):
        part = np.arange(start, min(start + _PROBLEMS_AT_ONCE, size))
        pending = [_Grids.first(problems, part)]
        while pending:
            pending += pending.pop().advance(found)
    return found[0], found[1:]


@dataclass(frozen=True)
class _Grids:
    """The trial points of some problems, one after another. A point stands for the cell to its right too."""

    problems: Problems
    basis: Array
    owner: IndexArray
    z: Array
    cost: Array
    floor: Array
    is_stale: BoolArray
    rounds: int = 0

    @classmethod
    def first(cls, problems: Problems, part: IndexArray) -> "_Grids":
        low, high = np.clip(problems.standard_support[:, part], -FAR, FAR)[:, :, None]
        inner = _STANDARD.between(np.maximum(low, -12), np.minimum(high, 12), _INNER)
        shared = np.tile(np.concatenate([-_OUTER, [0.0], _OUTER]), (len(part), 1))
        z = np.sort(np.clip(np.hstack([inner, shared, -1 / low, -1 / high]), low, high), axis=1)
        is_new = np.diff(z, axis=1, prepend=-np.inf) > 0
        owner, z = part[np.nonzero(is_new)[0]], z[is_new]
        cost, (first, last) = problems.costs(owner, z), _runs(owner)
        corners = np.array([first, np.flatnonzero(z == 0), last])
        basis = np.array([z[corners], cost[corners]])
        return cls(problems, basis, owner, z, cost, np.full((4, len(z)), np.nan), np.ones(len(z), dtype=bool))

    def advance(self, found: Array) -> list["_Grids"]:
        """Solve on these points, put the problems that are done in `found`, and give finer grids for the others."""
        problems, owner, z, cost = self.problems, self.owner, self.z, self.cost
        first, last = _runs(owner)
        count = last - first + 1
        self.is_stale[last] = False
        cells = np.flatnonzero(self.is_stale) + np.arange(2)[:, None]
        self.floor[:, cells[0]] = problems.floors(owner[cells[0]], z[cells], cost[cells], self.floor[2:, cells[0]])
        basis = pivot(self.basis, z, cost, count, problems.tolerance)
        value, parabola = value_of(basis), parabola_of(basis)
        in_cells = _cell_shortfall(np.repeat(parabola, count, axis=1), z, self.floor)
        in_cells[last] = 0.0
        in_tails = _tail_shortfall(problems, owner[first], parabola, cost[[first, last]])
        shortfall = np.maximum(np.maximum.reduceat(in_cells, first), in_tails) + 4e-16 * np.abs(parabola).sum(axis=0)
        lowered = parabola - shortfall * np.array([[1.0], [0.0], [1.0]])
        # Half of the tolerance is left for the other means and stds of a row's intervals.
        allowed = problems.tolerance * np.abs(value) / 2 + NEGLIGIBLE / 2
        is_defined = ~np.isnan(np.add.reduceat(cost, first))
        done = (value - np.maximum(lowered[0] + lowered[2], min(problems.sign, 0)) <= allowed) & is_defined
        found[:, owner[first][done]] = np.vstack([value, lowered])[:, done]
        excess = in_cells / np.repeat(allowed / 2.5, count)
        going = ~done & is_defined & (np.maximum.reduceat(excess, first) > 1) & (count < _MOST_POINTS)
        if self.rounds == _ROUNDS:
            return []
        pieces = np.where(excess > 1, np.clip(1.2 * np.sqrt(excess) + 1, 2, _MOST_PIECES), 1).astype(np.intp)
        # Problems that need many points go on in smaller parties, to bound the memory.
        party = np.cumsum(np.add.reduceat(pieces, first) * going) // _POINTS_AT_ONCE
        members = (going & (party == number) for number in np.unique(party[going]))
        return [self._finer(basis[:, :, these], pieces * np.repeat(these, count)) for these in members]

    def _finer(self, basis: Array, pieces: IndexArray) -> "_Grids":
        cell = np.repeat(np.arange(len(pieces)), pieces)
        rank, total = np.arange(len(cell)) - (np.cumsum(pieces) - pieces)[cell], pieces[cell]
        owner, z, cost, new = self.owner[cell], self.z[cell], self.cost[cell], np.flatnonzero(rank)
        z[new] = _STANDARD.between(z[new], self.z[cell[new] + 1], rank[new] / total[new])
        cost[new] = self.problems.costs(owner[new], z[new])
        return _Grids(self.problems, basis, owner, z, cost, self.floor[:, cell], total > 1, self.rounds + 1)


def _runs(owner: IndexArray) -> tuple[IndexArray, IndexArray]:
    first = np.flatnonzero(np.diff(owner, prepend=-1))
    return first, np.append(first[1:], len(owner)) - 1


def _cell_shortfall(parabola: Array, z: Array, floor: Array) -> Array:
    """How far the parabola may rise above the floor in each cell, over 1 + z^2. No cell has zero inside it."""
    right = np.append(z[1:], 0.0)
    excess = bernstein(parabola, z, right) - np.array([floor[0], (floor[0] + floor[1]) / 2, floor[1]])
    return np.maximum((excess / (1 + np.array([z * z, z * right, right * right]))).max(axis=0), 0)


def _tail_shortfall(problems: Problems, which: IndexArray, parabola: Array, at_ends: Array) -> Array:
    outwards = np.array([[-1.0], [1.0]])
    least = np.where((outwards > 0) == problems.cost_rises[which], at_ends, min(problems.sign, 0))
    lower_powers = np.maximum(outwards * parabola[1], 0) / FAR + np.maximum(parabola[0] - least, 0) / FAR**2
    is_open = np.abs(problems.standard_support[:, which]) > FAR
    return np.where(is_open, np.maximum(parabola[2] + lower_powers, 0), 0).max(axis=0)
