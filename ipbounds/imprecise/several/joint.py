"""One linear program over the joint atoms of several inputs, solved by column generation."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.several.atoms import Atoms, FixedAtoms, FreeAtoms
from ipbounds.imprecise.several.axes import MomentAxis
from ipbounds.imprecise.several.surfaces import along
from ipbounds.imprecise.several.task import Task
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.numerics.highs import LinearProgram

_MOST_ROUNDS = 300
_LARGEST_COST = 1e7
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
        return Columns(*(part[chosen] for part in self))  # type: ignore[arg-type]

    @classmethod
    def joined(cls, parts: Sequence["Columns"]) -> "Columns":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


NO_COLUMNS = Columns(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), np.empty(0))


class Coupling(ABC):
    """The rows that a joint law obeys: `matrix @ masses` equals `totals`, or is no less where not `is_equal`.

    `heft` is the reciprocal of each joint atom's scale, and its mean is at most `reach` under any such law.
    """

    totals: Array
    is_equal: BoolArray
    heft: Array
    reach: float

    @abstractmethod
    def matrix(self, joint_atoms: IndexArray) -> Array: ...

    @abstractmethod
    def dual_function(self, duals: Array) -> Array:
        """`duals @ matrix` at every joint atom."""

    @abstractmethod
    def start(self) -> IndexArray:
        """Joint atoms on which some law obeys the rows."""


class Independent(Coupling):
    """Two inputs, each of which obeys its statements whatever is known of the other.

    What is known is a hat function on the other's edges, so that the multipliers are piecewise linear. Every product
    of admissible laws obeys these rows, but so do some laws that are not products.
    """

    def __init__(self, first: MomentAxis, second: MomentAxis) -> None:
        self._x, self._y = x, y = first.atoms, second.atoms
        self._hats = _hats(first), _hats(second)
        self._split = 1 + len(self._hats[0]) * len(y.rows)
        equal = [[True], np.tile(y.is_equal, len(self._hats[0])), np.tile(x.is_equal, len(self._hats[1]))]
        self.is_equal = np.concatenate(equal).astype(bool)
        self.totals = np.eye(1, len(self.is_equal))[0]
        self.heft, self.reach = np.outer(1 / x.weight, 1 / y.weight), x.reach * y.reach

    def matrix(self, joint_atoms: IndexArray) -> Array:
        i, j = np.unravel_index(joint_atoms, self.heft.shape)
        given_x = self._hats[0][:, None, i] * self._y.rows[:, j]
        given_y = self._hats[1][:, None, j] * self._x.rows[:, i]
        parts = (part.reshape(part.shape[0] * part.shape[1], len(i)) for part in (given_x, given_y))
        return np.vstack([self._x.mass[i] * self._y.mass[j], *parts])

    def dual_function(self, duals: Array) -> Array:
        of_x = duals[1 : self._split].reshape(len(self._hats[0]), len(self._y.rows)).T @ self._hats[0]
        of_y = duals[self._split :].reshape(len(self._hats[1]), len(self._x.rows)).T @ self._hats[1]
        return np.vstack([duals[0] * self._x.mass, of_x, self._x.rows]).T @ np.vstack(
            [self._y.mass, self._y.rows, of_y]
        )

    def start(self) -> IndexArray:
        return np.flatnonzero(np.outer(self._x.some_masses, self._y.some_masses))


def _hats(axis: MomentAxis) -> Array:
    """The hat function of each finite edge at the atoms, scaled by the most mass that can lie under it."""
    is_open = np.isinf(axis.edges)
    share = np.where(is_open[axis.cell], 1.0, np.where(is_open[axis.cell + 1], 0.0, axis.share))
    hats, atoms = np.zeros((axis.size + 1, len(axis.mass))), np.arange(len(axis.mass))
    hats[axis.cell, atoms], hats[axis.cell + 1, atoms] = (1 - share) * axis.mass, share * axis.mass
    hats = hats[~is_open]
    return hats / (hats * axis.atoms.weight).max(axis=1, keepdims=True)


class Dependent(Coupling):
    """Any joint law with admissible margins."""

    def __init__(self, members: Sequence[Atoms]) -> None:
        self._members, d = members, len(members)
        masses = [along(member.mass, k, d) for k, member in enumerate(members)]
        self._mass = reduce(np.multiply, masses)
        self._others = [reduce(np.multiply, masses[:k] + masses[k + 1 :], np.ones([1] * d)) for k in range(d)]
        equal = [m.is_equal if isinstance(m, FreeAtoms) else np.ones(len(m.mass), dtype=bool) for m in members]
        totals = [np.full(len(e), float(isinstance(m, FixedAtoms))) for m, e in zip(members, equal, strict=True)]
        self.is_equal, self.totals = np.concatenate([[True], *equal]), np.concatenate([[1.0], *totals])
        self._splits = np.cumsum([1, *map(len, equal)])
        heft = sum(along(1 / member.weight, k, d) * self._others[k] for k, member in enumerate(members))
        self.heft, self.reach = np.where(np.equal(heft, 0), 1.0, heft), sum(member.reach for member in members)

    def matrix(self, joint_atoms: IndexArray) -> Array:
        places = np.unravel_index(joint_atoms, self.heft.shape)
        parts = [self._mass[places][None]]
        for member, others, place in zip(self._members, self._others, places, strict=True):
            if isinstance(member, FreeAtoms):
                own = member.rows[:, place]
            else:
                own = (np.arange(len(member.mass))[:, None] == place) / member.masses[place]
            parts.append(own * np.broadcast_to(others, self.heft.shape)[places])
        return np.vstack(parts)

    def dual_function(self, duals: Array) -> Array:
        total = duals[0] * self._mass
        for k, (member, own) in enumerate(zip(self._members, np.split(duals, self._splits)[1:], strict=False)):
            values = own @ member.rows if isinstance(member, FreeAtoms) else own / member.masses
            total = total + along(values, k, len(self._members)) * self._others[k]
        return total

    def start(self) -> IndexArray:
        """The comonotone law of some admissible margins, and each atom that these use beside the others' heaviest."""
        margins = [member.some_masses for member in self._members]
        sums = [np.cumsum(masses * member.mass) for masses, member in zip(margins, self._members, strict=True)]
        levels = np.unique(np.concatenate([[0.0], *sums]))
        places = [[np.searchsorted(s, (levels[1:] + levels[:-1]) / 2).clip(0, len(s) - 1) for s in sums]]
        heaviest = [np.diff(s, prepend=0).argmax() for s in sums]
        for k, masses in enumerate(margins):
            used = np.flatnonzero(masses)
            places.append([used if i == k else np.full(len(used), place) for i, place in enumerate(heaviest)])
        return np.unique(np.ravel_multi_index(tuple(np.hstack(places)), self.heft.shape))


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
        self._size = size or float(np.abs(gains / coupling.heft).max()) or 1.0
        self._totals = np.append(coupling.totals, np.zeros(len(demands)))
        self._is_equal = np.append(coupling.is_equal, np.zeros(len(demands), dtype=bool))
        self._program = LinearProgram(self._totals, np.where(self._is_equal, self._totals, np.inf), simplex_strategy=4)
        # A demand may be missed at a price, so that there is always a solution to go on from.
        self._program.add_columns(np.full(len(demands), _PENALTY), np.eye(len(self._totals))[:, len(coupling.totals) :])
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
            masses = np.maximum(solution.x[count:], 0) / self._columns.of(self._coupling.heft)
            value = float(masses @ self._columns.gains)
            best = Optimum(bound, value, *self._support(masses), -duals[len(duals) - count :], solution.x[:count].sum())
            if bound - dual_value <= tolerance * abs(bound) or task.is_late:
                break
            is_rescaled = value != 0 and best.shortfall <= 0 and not 1e-2 < abs(value) / self._size < 1e2
            if is_rescaled:
                self._size = abs(value)
                self._program.set_costs(np.append(np.full(count, _PENALTY), self._costs(self._columns)))
            if not self._add(self._entering(excess)) and not is_rescaled:
                break
        return best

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
        return -np.clip(scaled, -_LARGEST_COST * self._size, _LARGEST_COST * self._size) / self._size

    def _support(self, masses: Array) -> tuple[IndexArray, Array]:
        columns = self._columns
        every = np.concatenate([masses * columns.share, masses * (1 - columns.share)])
        atoms, which = np.unique(np.concatenate([columns.first, columns.second])[every > 0], return_inverse=True)
        return atoms, np.bincount(which, every[every > 0])
