"""The linear rows that a joint law obeys, for independent inputs and for those of unknown dependence."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ipbounds.imprecise.several.atoms import Atoms, FixedAtoms, FreeAtoms
from ipbounds.imprecise.several.axes import MomentAxis
from ipbounds.imprecise.several.surfaces import along
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray


class Coupling(ABC):
    """The rows that a joint law obeys: `matrix @ masses` equals `totals`, or is no less where not `is_equal`.

    `heft` is the reciprocal of each joint atom's scale, and its mean is at most `reach` under any such law.
    A row that fixes the mass of an atom has that mass in `fixed_masses`, and any other has 0.
    """

    totals: Array
    is_equal: BoolArray
    heft: Array
    reach: float
    fixed_masses: Array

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
        equal = [
            np.ones(1, dtype=bool),
            np.tile(y.is_equal, len(self._hats[0])),
            np.tile(x.is_equal, len(self._hats[1])),
        ]
        self.is_equal = np.concatenate(equal).astype(bool)
        self.totals, self.fixed_masses = np.eye(1, len(self.is_equal))[0], np.zeros(len(self.is_equal))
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

    def row_sums(self, masses: Array) -> Array:
        """`matrix @ masses`, for masses on every joint atom."""
        given_x, given_y = self._hats[0] @ (masses @ self._y.rows.T), self._hats[1] @ (self._x.rows @ masses).T
        return np.concatenate([[self._x.mass @ masses @ self._y.mass], given_x.ravel(), given_y.ravel()])

    def normal_matrix(self, weights: Array) -> Array:
        """`matrix @ diag(weights) @ matrix.T`, for weights on every joint atom."""
        (of_x, of_y), x, y = self._hats, self._x.rows, self._y.rows
        normal, split = np.empty((len(self.totals),) * 2), self._split
        normal[0] = normal[:, 0] = self.row_sums(weights * np.outer(self._x.mass, self._y.mass))
        for first, stop, hats, rows, table in ((1, split, of_x, y, weights), (split, None, of_y, x, weights.T)):
            for a, b in np.ndindex(len(rows), len(rows)):
                block = (hats * (table @ (rows[a] * rows[b]))) @ hats.T
                normal[first + a : stop : len(rows), first + b : stop : len(rows)] = block
        for b in range(len(x)):
            half = (of_x * x[b]) @ weights
            for a in range(len(y)):
                normal[1 + a : split : len(y), split + b :: len(x)] = half @ (of_y * y[a]).T
        normal[split:, 1:split] = normal[1:split, split:].T
        return normal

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
        fixed = [m.masses if isinstance(m, FixedAtoms) else np.zeros(len(m.rows)) for m in members]
        self.fixed_masses = np.concatenate([[float(any(isinstance(m, FixedAtoms) for m in members))], *fixed])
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
