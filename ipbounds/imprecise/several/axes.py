"""An input's support cut into cells, and a finite set of laws that stands for all its admissible ones.

A *surface* bounds a function from above on every cell. Along an axis of n cells it has n entries if it is level, or
2n if it slopes: the heights at both ends of each cell. Cells hold their right edge, and the first its left one too.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.lp.scale import Scale
from ipbounds.imprecise.several.atoms import Atoms, FreeAtoms
from ipbounds.imprecise.several.statements import Row, Statements, rows_between, stacked, unit_of
from ipbounds.imprecise.several.surfaces import formula_surfaces
from ipbounds.inputs.base import Input, Interval
from ipbounds.inputs.moments import Moments
from ipbounds.model.problem import Expectation
from ipbounds.numerics.arrays import Array, IndexArray

BULK = 6.0
_TAIL = np.array([12.0, 30, 100, 1e3, 1e4, 1e5])
_FARTHEST = 1e15


class Response(NamedTuple):
    """For a batch of surfaces: bounds on the mean, and for any of its rows the entries and masses that reach them."""

    bounds: Array
    laws: Callable[[IndexArray], tuple[IndexArray, Array]]


class Axis(ABC):
    scale: Scale
    is_complete: bool
    """The atoms know every statement. If not, the one-input LP can do better than they."""

    def __init__(self, key: str, knowledge: Input, means: tuple[Expectation, ...], edges: Array) -> None:
        self.key, self.knowledge, self.means, self.edges = key, knowledge, means, edges
        self.size = len(edges) - 1

    @property
    @abstractmethod
    def atoms(self) -> Atoms: ...

    @abstractmethod
    def lift(self, surface: Array) -> Array:
        """From entries to atoms, on the last axis."""

    @abstractmethod
    def respond(self, surfaces: Array) -> Response:
        """The greatest mean of each row of `surfaces`."""

    @abstractmethod
    def entries(self, atoms: IndexArray, width: int) -> tuple[IndexArray, Array]:
        """For each atom, two entries of a surface of `width` entries, and the share of its mass that each gets."""

    @abstractmethod
    def seeded(self, count: int) -> "Axis":
        """With about `count` more cells, and an edge at each place that a statement names."""

    def with_edges(self, added: Array) -> "Axis":
        low, high = self.edges[[0, -1]]
        return self._on(np.union1d(self.edges, added[(low < added) & (added < high)]))

    def _on(self, edges: Array) -> "Axis":
        return type(self)(self.key, self.knowledge, self.means, edges)

    def split(self, cells: IndexArray, parts: int) -> "Axis":
        """With each of `cells` in `parts` pieces. An endless cell gives up a long finite stretch."""
        left, right = self.edges[cells], self.edges[cells + 1]
        is_finite = np.isfinite(left) & np.isfinite(right)
        inner = self.scale.between(left[is_finite, None], right[is_finite, None], np.arange(1, parts) / parts)
        z = self.scale.standard(np.where(np.isfinite(left), left, right)[~is_finite])
        outer = z + np.where(np.isfinite(left), 1, -1)[~is_finite] * 9 * (1 + np.abs(z))
        return self.with_edges(np.append(inner, self.scale.original(outer[np.abs(outer) < _FARTHEST])))

    @cached_property
    def finite_edges(self) -> Array:
        """The edges, an infinite one being moved to its neighbour."""
        return np.clip(self.edges, *self.edges[np.isfinite(self.edges)][[0, -1]])

    @cached_property
    def middles(self) -> Array:
        return self.finite_edges[:-1] / 2 + self.finite_edges[1:] / 2


class PointAxis(Axis):
    """Each cell has `per_cell` atoms, at a `share` of the way across it. An atom's `mass` is 0 if it is a direction."""

    per_cell: int
    mass: Array

    @cached_property
    def cell(self) -> IndexArray:
        return np.repeat(np.arange(self.size), self.per_cell)

    @cached_property
    def share(self) -> Array:
        return np.tile(np.linspace(0, 1, self.per_cell), self.size)

    def lift(self, surface: Array) -> Array:
        if surface.shape[-1] == self.size:
            heights = surface[..., self.cell]
        else:
            heights = (1 - self.share) * surface[..., 2 * self.cell] + self.share * surface[..., 2 * self.cell + 1]
        return heights if self.mass.all() else np.where(self.mass > 0, heights, 0.0)

    def entries(self, atoms: IndexArray, width: int) -> tuple[IndexArray, Array]:
        cell, share = self.cell[atoms, None], self.share[atoms, None]
        entries = np.repeat(cell, 2, axis=-1) if width == self.size else 2 * cell + np.arange(2)
        return entries, np.concatenate([1 - share, share], axis=-1) * self.mass[atoms, None]


class MomentAxis(PointAxis):
    """The atoms are the Bezier control points of the powers of z on each cell.

    A value spreads over them by the Bernstein polynomials, which keeps every moment, every straight line on the cell,
    and independence from other inputs. An endless cell has its finite end, and a massless direction for each power.
    """

    knowledge: Moments | Interval

    def __init__(self, key: str, knowledge: Moments | Interval, means: tuple[Expectation, ...], edges: Array) -> None:
        super().__init__(key, knowledge, means, edges)
        self.statements = Statements(knowledge)
        self.scale, self.degree = self.statements.scale, self.statements.degree
        self.is_complete = self.statements.is_complete and not means
        self.per_cell = max(self.degree, 1) + 1
        is_endless = np.isinf(np.diff(edges))[self.cell]
        self._order = np.where(is_endless & (self.degree > 0), np.tile(np.arange(self.per_cell), self.size), 0)
        self.mass = (self._order == 0).astype(float)

    def seeded(self, count: int) -> Axis:
        first, last = np.arcsinh(np.clip(self.scale.standard(self.edges[[0, -1]]), -BULK, BULK))
        tail = _TAIL if count > 8 else _TAIL[1::2]
        z = np.concatenate([np.sinh(np.linspace(first, last, count + 1)), tail, -tail])
        named = np.array([x for x, _ in self.statements.cdf])
        added = self.scale.original(z)
        is_apart = np.abs(added[:, None] - self.edges).min(axis=1) > 1e-6 * self.scale.unit
        return self.with_edges(np.concatenate([added[is_apart], named, named + 1e-7 * self.scale.unit]))

    @cached_property
    def atoms(self) -> FreeAtoms:
        rows = self.statements.moment_rows(self._powers()) + self._cdf_rows() + self._mean_rows()
        return FreeAtoms(self.mass, *stacked(rows, len(self.mass)))

    def _powers(self) -> Array:
        z = self.scale.standard(self.finite_edges)
        a, b, n = z[:-1], z[1:], self.per_cell - 1
        outwards = np.where(np.isinf(self.edges[:-1]), -1.0, 1.0)
        control, taylor = np.zeros((2, self.degree + 1, self.size, n + 1))
        for k, j in np.ndindex(self.degree + 1, n + 1):
            ways = [math.comb(j, i) * math.comb(n - j, k - i) / math.comb(n, k) for i in range(k + 1)]
            control[k, :, j] = sum(way * b**i * a ** (k - i) for i, way in enumerate(ways))
            taylor[k, :, j] = math.comb(k, j) * a ** max(k - j, 0) * outwards**j
        return np.where(self._order > 0, taylor.reshape(self.degree + 1, -1), control.reshape(self.degree + 1, -1))

    def _cdf_rows(self) -> list[Row]:
        rows = []
        for x, (low, high) in self.statements.cdf:
            surely = self.edges[1:] <= x
            possibly = (self.edges[:-1] < x) | ((np.arange(self.size) == 0) & (self.edges[0] <= x))
            rows += rows_between(self.lift(1.0 * surely), self.lift(1.0 * possibly), low, high, self.mass)
        return rows

    def _mean_rows(self) -> list[Row]:
        rows = []
        for known in self.means:
            with np.errstate(invalid="ignore"):
                most, least = (self.lift(formula_surfaces(s * known.formula, {self.key: self.edges})) for s in (1, -1))
            unit = unit_of(known)
            rows += rows_between(-least / unit, most / unit, known.low / unit, known.high / unit, self.mass)
        return rows

    def respond(self, surfaces: Array) -> Response:
        if not len(self.atoms.rows):
            best = surfaces.argmax(axis=1)[:, None]
            return Response(surfaces.max(axis=1), lambda rows: (best[rows], np.ones((len(rows), 1))))
        found = self.atoms.maximise(self.lift(surfaces))

        def laws(rows: IndexArray) -> tuple[IndexArray, Array]:
            entries, shares = self.entries(found.atoms[rows], surfaces.shape[1])
            return entries.reshape(len(rows), -1), (shares * found.masses[rows, :, None]).reshape(len(rows), -1)

        return Response(found.bounds, laws)
