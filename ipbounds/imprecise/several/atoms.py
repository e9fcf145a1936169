"""Finite stand-ins for a set of laws: atoms, and linear rows that their masses obey."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipbounds.errors import SolverError
from ipbounds.imprecise.several.tables import totals_by
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray

_MOST_PIVOTS = 200
_CHUNK_ENTRIES = 1 << 18


class NoLawError(SolverError):
    """No masses obey the rows."""


class Optima(NamedTuple):
    """For each of a batch of gains: a bound on the mean, and the few atoms and masses that reach it."""

    bounds: Array
    atoms: IndexArray
    masses: Array


@dataclass(frozen=True, eq=False)
class FixedAtoms:
    """Atoms whose masses are known."""

    masses: Array

    @property
    def mass(self) -> Array:
        return np.ones(len(self.masses))

    @property
    def weight(self) -> Array:
        return self.masses

    @property
    def reach(self) -> float:
        return float(len(self.masses))

    @property
    def some_masses(self) -> Array:
        return self.masses


@dataclass(frozen=True, eq=False)
class FreeAtoms:
    """Any masses p >= 0 with `mass @ p = 1` and `rows @ p` zero where `is_equal`, else not negative.

    `mass` is 1 for a place and 0 for a direction in which moments escape to infinity.
    """

    mass: Array
    rows: Array
    is_equal: BoolArray

    @cached_property
    def weight(self) -> Array:
        """About the most that each atom can carry: the scale of its column."""
        return 1 / np.abs(np.vstack([self.mass, self.rows])).max(axis=0)

    @cached_property
    def reach(self) -> float:
        """A bound on the sum of p / weight, which turns the worst violation of a dual into a bound."""
        value, excess, _, _ = self._solve(np.ones((1, len(self.mass))))
        if not excess[0] < 0.5:
            raise SolverError("the statements on an input do not limit its far tail")
        return float(value[0] / (1 - excess[0]))

    @cached_property
    def some_masses(self) -> Array:
        """Masses that obey the rows."""
        found = self.maximise(np.zeros((1, len(self.mass))))
        return totals_by(found.atoms[0], found.masses[0], len(self.mass))

    def maximise(self, gains: Array) -> Optima:
        """Solve one small LP for each row of `gains`. The bounds come from the duals, so they hold regardless."""
        step = _CHUNK_ENTRIES // len(self.mass) + 1
        parts = [self._solve(gains[start : start + step] * self.weight) for start in range(0, len(gains), step)]
        value, excess, basis, levels = (np.concatenate(column) for column in zip(*parts, strict=True))
        is_atom = basis < len(self.mass)
        atoms = np.where(is_atom, basis, 0)
        bounds = np.fmin(value + excess * self.reach, gains[:, self.mass > 0].max(axis=1))
        return Optima(bounds, atoms, np.where(is_atom, np.maximum(levels, 0) * self.weight[atoms], 0.0))

    @cached_property
    def _matrix(self) -> Array:
        """The scaled atoms, then a slack for each inequality, then an artificial column for each row."""
        identity = np.eye(len(self.rows) + 1)
        return np.hstack(
            [np.vstack([self.mass, self.rows]) * self.weight, -identity[:, 1:][:, ~self.is_equal], identity]
        )

    @cached_property
    def _start(self) -> IndexArray:
        size, columns = self._matrix.shape
        real = columns - size
        gains = -(np.arange(columns) >= real).astype(float)[None]
        (basis,) = _pivot(self._matrix, gains, np.arange(real, columns)[None], real)
        if np.linalg.inv(self._matrix[:, basis])[basis >= real, 0].sum() > 1e-9:
            raise NoLawError("no law obeys the statements")
        for place in np.flatnonzero(basis >= real):
            entries = np.abs(np.linalg.inv(self._matrix[:, basis])[place] @ self._matrix[:, :real])
            if entries.max() > 1e-9:  # Otherwise the row repeats others, and its artificial column stays at zero.
                basis[place] = entries.argmax()
        return basis

    def _solve(self, scaled: Array) -> tuple[Array, Array, IndexArray, Array]:
        """The dual value, the dual's worst violation, the basis and its levels."""
        (size, columns), count = self._matrix.shape, len(self.mass)
        gains = np.hstack([scaled, np.zeros((len(scaled), columns - count))])
        basis = _pivot(self._matrix, gains, np.tile(self._start, (len(scaled), 1)), columns - size)
        inverse, duals = _duals(self._matrix, gains, basis)
        duals[:, 1:] = np.where(self.is_equal, duals[:, 1:], np.minimum(duals[:, 1:], 0))
        excess = np.maximum((scaled - duals @ self._matrix[:, :count]).max(axis=1), 0)
        return duals[:, 0], excess, basis, inverse[:, :, 0]


Atoms = FixedAtoms | FreeAtoms


def _duals(matrix: Array, gains: Array, basis: IndexArray) -> tuple[Array, Array]:
    columns = matrix.T[basis].swapaxes(1, 2)
    try:
        inverse = np.linalg.inv(columns)
    except np.linalg.LinAlgError:
        inverse = np.linalg.pinv(columns)
    return np.asarray(inverse, dtype=float), np.einsum("bi,bij->bj", np.take_along_axis(gains, basis, 1), inverse)


def _pivot(matrix: Array, gains: Array, basis: IndexArray, usable: int) -> IndexArray:
    """The simplex method on `matrix @ x = (1, 0, ...)` for all gains at once.

    Nesting needs thousands of programs of a few rows each, where a call to a solver would cost more than the solving.
    """
    active = np.arange(len(gains))
    for _ in range(_MOST_PIVOTS):
        inverse, duals = _duals(matrix, gains, basis[active])
        reduced = gains[:, :usable] - duals @ matrix[:, :usable]
        entering = reduced.argmax(axis=1)
        best = reduced[np.arange(len(active)), entering]
        step = np.einsum("bij,bj->bi", inverse, matrix.T[entering])
        blocks = step > 1e-9 * np.abs(step).max(axis=1, keepdims=True)
        moves = (best > 1e-10 * np.abs(duals[:, 0]) + 1e-14 * np.abs(duals).max(axis=1)) & blocks.any(axis=1)
        if not moves.any():
            break
        ratios = np.where(blocks, (np.maximum(inverse[:, :, 0], 0) + 1e-18) / np.where(blocks, step, 1), np.inf)
        basis[active[moves], ratios.argmin(axis=1)[moves]] = entering[moves]
        active, gains = active[moves], gains[moves]
    return basis
