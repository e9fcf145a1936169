"""One linear program over the joint atoms of several inputs, solved by column generation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.lp.ends import NEGLIGIBLE
from ipbounds.imprecise.several.couplings import Coupling
from ipbounds.imprecise.several.tables import totals_by
from ipbounds.imprecise.several.task import Task
from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.numerics.highs import LinearProgram

_MOST_ROUNDS = 300
LARGEST_COST = 1e7
_PENALTY = 1e4


class Columns(NamedTuple):
    """Each a mixture of two joint atoms, by flat index: `share` of the `first` and the rest of the `second`."""

    first: IndexArray
    second: IndexArray
    share: Array
    gains: Array

    def of(self, values: Array) -> Array:
        return self.share * values.flat[self.first] + (1 - self.share) * values.flat[self.second]

    def take(self, chosen: IndexArray) -> "Columns":
        return Columns(self.first[chosen], self.second[chosen], self.share[chosen], self.gains[chosen])

    @classmethod
    def joined(cls, parts: Sequence["Columns"]) -> "Columns":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


NO_COLUMNS = Columns(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), np.empty(0))


class Optimum(NamedTuple):
    """`bound` holds for every law that obeys the rows. The masses on the flat `atoms` give `value`.

    They miss the demands by `shortfall`, and `prices` say what each demand is worth.
    """

    bound: float
    value: float
    atoms: IndexArray
    masses: Array
    prices: Array
    shortfall: float


class JointProgram:
    """Maximise the mean of `gains` over a coupling, while the mean of each of `demands` is not negative.

    `mixtures` are further columns with gains of their own. `size` is a guess at the size of the optimum.
    """

    def __init__(
        self,
        coupling: Coupling,
        gains: Array,
        size: float,
        demands: Sequence[Array] = (),
        mixtures: Columns = NO_COLUMNS,
    ) -> None:
        self._coupling, self._gains, self._demands, self._mixtures = coupling, gains, demands, mixtures
        self._size = max(size or float(np.abs(gains / coupling.heft).max()) or 1.0, NEGLIGIBLE)
        self._totals = np.append(coupling.totals, np.zeros(len(demands)))
        self._is_equal = np.append(coupling.is_equal, np.zeros(len(demands), dtype=bool))
        self._program = LinearProgram(self._totals, np.where(self._is_equal, self._totals, np.inf), simplex_strategy=4)
        # A demand or a fixed mass may be missed at a price, so that there is always a solution to go on from.
        elastic = np.append(len(coupling.totals) + np.arange(len(demands)), np.flatnonzero(coupling.fixed_masses))
        self._program.add_columns(self._penalties(), 1.0 * (np.arange(len(self._totals))[:, None] == elastic))
        self._columns = NO_COLUMNS
        self._is_unused = np.ones(gains.size + len(mixtures.share), dtype=bool)
        self._add(coupling.start())

    def solve(self, task: Task, tolerance: float) -> Optimum:
        """Stops when `bound` is within the relative `tolerance` of `value`, or the task is late."""
        count = len(self._demands)
        best = Optimum(np.inf, -np.inf, NO_COLUMNS.first, NO_COLUMNS.share, np.zeros(count), np.inf)
        for _ in range(_MOST_ROUNDS):
            solution = self._program.solve()
            if solution.status != "optimal":
                break
            duals = -self._size * np.where(self._is_equal, solution.duals, np.maximum(solution.duals, 0))
            excess = self._excess(duals)
            dual_value = float(duals @ self._totals)
            rounding = 1e-15 * float(np.abs(duals) @ self._totals)
            bound = min(best.bound, dual_value + rounding + max(excess.max(), 0) * self._coupling.reach)
            masses = np.maximum(solution.x[len(solution.x) - len(self._columns.share) :], 0) / self._columns.of(
                self._coupling.heft
            )
            value = float(masses @ self._columns.gains)
            best = Optimum(bound, value, *self._support(masses), -duals[len(duals) - count :], solution.x[:count].sum())
            if bound - dual_value <= tolerance * abs(bound) or task.is_late:
                break
            is_rescaled = abs(value) > NEGLIGIBLE and best.shortfall <= 0 and not 1e-2 < abs(value) / self._size < 1e2
            if is_rescaled:
                self._size = abs(value)
                self._program.set_costs(np.append(self._penalties(), self._costs(self._columns)))
            if not self._add(self._entering(excess)) and not is_rescaled:
                break
        return best

    def _penalties(self) -> Array:
        masses = self._coupling.fixed_masses[self._coupling.fixed_masses > 0]
        worth = masses * 4 * float(np.ptp(self._gains)) / self._size * (_PENALTY if self._demands else 1)
        return np.append(np.full(len(self._demands), _PENALTY), np.clip(worth, 1, LARGEST_COST))

    def _excess(self, duals: Array) -> Array:
        """How far the dual function falls short of the gain at each joint atom and mixture, in scaled units."""
        own, prices = np.split(duals, [len(self._coupling.totals)])
        cover, heft = self._coupling.dual_function(own), self._coupling.heft
        for price, demand in zip(prices, self._demands, strict=True):
            cover = cover + price * demand
        mixed = (self._mixtures.gains - self._mixtures.of(cover)) / self._mixtures.of(heft)
        return np.append((self._gains - cover) / heft, mixed)

    def _entering(self, excess: Array) -> IndexArray:
        """The worst violation in each slice of the joint atoms, and in each slice among the mixtures."""
        excess = np.where(self._is_unused, excess, -np.inf)
        shape, count = self._gains.shape, self._gains.size
        flat, chosen = np.arange(count).reshape(shape), []
        by_excess = np.argsort(-excess[count:])[: np.count_nonzero(excess[count:] > 0)]
        for axis, place in enumerate(np.unravel_index(self._mixtures.first[by_excess], shape)):
            slices = np.moveaxis(flat, axis, 0).reshape(shape[axis], -1)
            chosen.append(slices[np.arange(shape[axis]), excess[slices].argmax(axis=1)])
            chosen.append(count + by_excess[np.unique(place, return_index=True)[1]])
        candidates = np.unique(np.concatenate(chosen))
        return candidates[excess[candidates] > 1e-9 * self._size]

    def _add(self, chosen: IndexArray) -> bool:
        self._is_unused[chosen] = False
        plain = chosen[chosen < self._gains.size]
        mixed = self._mixtures.take(chosen[chosen >= self._gains.size] - self._gains.size)
        new = Columns.joined([Columns(plain, plain, np.ones(len(plain)), self._gains.flat[plain]), mixed])
        if len(chosen):
            matrix = self._coupling.matrix(new.first) * new.share
            matrix[:, len(plain) :] += self._coupling.matrix(mixed.second) * (1 - mixed.share)
            matrix = np.vstack([matrix, *(new.of(demand) for demand in self._demands)])
            self._program.add_columns(self._costs(new), np.clip(matrix / new.of(self._coupling.heft), -1e12, 1e12))
            self._columns = Columns.joined([self._columns, new])
        return bool(len(chosen))

    def _costs(self, columns: Columns) -> Array:
        scaled = columns.gains / columns.of(self._coupling.heft)
        return -np.clip(scaled, -LARGEST_COST * self._size, LARGEST_COST * self._size) / self._size

    def _support(self, masses: Array) -> tuple[IndexArray, Array]:
        columns = self._columns
        every = np.concatenate([masses * columns.share, masses * (1 - columns.share)])
        atoms, which = np.unique(np.concatenate([columns.first, columns.second])[every > 0], return_inverse=True)
        return atoms, totals_by(which, every[every > 0])
