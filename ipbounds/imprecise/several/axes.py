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
from scipy.special import ndtr

from ipbounds.imprecise.envelope import pbox_of
from ipbounds.imprecise.lp.scale import Scale, centre_and_scale
from ipbounds.imprecise.several.atoms import Atoms, FixedAtoms, FreeAtoms
from ipbounds.imprecise.several.statements import Row, Statements, rows_between, stacked, unit_of
from ipbounds.imprecise.several.surfaces import formula_surfaces
from ipbounds.imprecise.several.tables import range_maxima
from ipbounds.inputs.base import Input, Interval
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.focal import Focal
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.pbox import PBox
from ipbounds.model.problem import Expectation
from ipbounds.numerics.arrays import Array, IndexArray

_BULK = 6.0
_TAIL = np.array([12.0, 30, 100, 1e3, 1e4, 1e5])
_FARTHEST = 1e15
_MOST_FOCAL_EDGES = 100
_ON_THE_CDF = {"cdf", "within", "min", "max"}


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
        edges = np.union1d(self.edges, added[(low < added) & (added < high)])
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


class MomentAxis(Axis):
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
        self.cell, place = np.divmod(np.arange(self.size * self.per_cell), self.per_cell)
        self.share = place / (self.per_cell - 1)
        self._is_endless = np.isinf(np.diff(edges))[self.cell]
        self._order = np.where(self._is_endless & (self.degree > 0), place, 0)
        self.mass = (self._order == 0).astype(float)

    def seeded(self, count: int) -> Axis:
        first, last = np.arcsinh(np.clip(self.scale.standard(self.edges[[0, -1]]), -_BULK, _BULK))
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

    def respond(self, surfaces: Array) -> Response:
        if not len(self.atoms.rows):
            best = surfaces.argmax(axis=1)[:, None]
            return Response(surfaces.max(axis=1), lambda rows: (best[rows], np.ones((len(rows), 1))))
        found = self.atoms.maximise(self.lift(surfaces))

        def laws(rows: IndexArray) -> tuple[IndexArray, Array]:
            entries, shares = self.entries(found.atoms[rows], surfaces.shape[1])
            return entries.reshape(len(rows), -1), (shares * found.masses[rows, :, None]).reshape(len(rows), -1)

        return Response(found.bounds, laws)


class SetAxis(Axis):
    """The atoms are focal elements: known masses, each somewhere in a run of cells. Any p-box gives such."""

    def __init__(self, key: str, knowledge: Input, means: tuple[Expectation, ...], edges: Array) -> None:
        super().__init__(key, knowledge, means, edges)
        self.scale = centre_and_scale(knowledge)
        self.is_complete = is_random_set(knowledge) and not means

    def seeded(self, count: int) -> Axis:
        reach = 8.0 if count > 8 else 4.0
        places = np.concatenate(pbox_of(self.knowledge).quantile_range(np.linspace(-reach, reach, count // 2 + 1)))
        if isinstance(self.knowledge, Focal) and len(self.knowledge.rows) <= _MOST_FOCAL_EDGES:
            places = np.concatenate(self.knowledge.elements[:2])
        if isinstance(self.knowledge, Focal) or len(pbox_of(self.knowledge).breaks):
            places = np.append(places, np.nextafter(places, -np.inf))
        return self.with_edges(
            np.append(places, self.scale.points(*self.edges[[0, -1]], count // 2)[1:-1].clip(*self._bulk))
        )

    @property
    def _bulk(self) -> Array:
        return self.scale.original(np.array([-_BULK, _BULK]))

    @cached_property
    def _elements(self) -> tuple[IndexArray, IndexArray, Array]:
        """The first cell, last cell and mass of each."""
        inner = self.edges[1:-1]
        if isinstance(self.knowledge, Focal):
            low, high, masses = self.knowledge.elements
            runs, which = np.unique(np.searchsorted(inner, [low, high]), axis=1, return_inverse=True)
            return runs[0], runs[1], np.bincount(which.ravel(), masses)
        least, most = pbox_of(self.knowledge).score_range(inner)
        least = np.maximum.accumulate(least)
        most = np.maximum(np.minimum.accumulate(most[::-1])[::-1], least)
        levels = np.unique(np.concatenate([[-np.inf, np.inf], least, most]))
        masses = between_scores(levels[:-1], levels[1:])
        tops = levels[1:][masses > 0]
        return np.searchsorted(most, tops), np.searchsorted(least, tops), masses[masses > 0]

    @cached_property
    def atoms(self) -> FixedAtoms:
        return FixedAtoms(self._elements[2])

    def lift(self, surface: Array) -> Array:
        level = surface if surface.shape[-1] == self.size else np.maximum(surface[..., ::2], surface[..., 1::2])
        return range_maxima(level, *self._elements[:2])

    def entries(self, atoms: IndexArray, width: int) -> tuple[IndexArray, Array]:
        first, last, _ = self._elements
        per_cell = width // self.size
        entries = np.stack([per_cell * first[atoms], per_cell * (last[atoms] + 1) - 1], axis=-1)
        return entries, np.full(entries.shape, 0.5)

    def respond(self, surfaces: Array) -> Response:
        first, last, masses = self._elements
        per_cell = surfaces.shape[1] // self.size

        def laws(rows: IndexArray) -> tuple[IndexArray, Array]:
            # Ranks make the maxima tell their places.
            order = np.argsort(surfaces[rows], axis=1, kind="stable")
            ranks = range_maxima(np.argsort(order, axis=1), per_cell * first, per_cell * (last + 1) - 1)
            return np.take_along_axis(order, ranks.astype(np.intp), 1), np.tile(masses, (len(rows), 1))

        return Response(self.lift(surfaces) @ masses, laws)


def scale_for(knowledge: Input) -> Scale:
    return Statements(knowledge).scale if isinstance(knowledge, Interval) else centre_and_scale(knowledge)


def between_scores(low: Array, high: Array) -> Array:
    """The probability between two normal scores, accurate in both tails."""
    return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def is_random_set(knowledge: Input) -> bool:
    """Whether its focal elements or its p-box say all that is known."""
    if isinstance(knowledge, Moments):
        return knowledge.parameters.keys() <= _ON_THE_CDF and not isinstance(knowledge.within, Focal)
    return isinstance(knowledge, Focal | PBox | Distribution)


def axis_for(key: str, knowledge: Input, means: tuple[Expectation, ...], count: int) -> Axis:
    """An axis of about `count` cells."""
    edges = np.array(knowledge.support)
    if isinstance(knowledge, Interval):
        return MomentAxis(key, knowledge, means, edges).seeded(max(count // 2, 2))
    if isinstance(knowledge, Moments) and (Statements(knowledge).is_complete or not is_random_set(knowledge)):
        return MomentAxis(key, knowledge, means, edges).seeded(count)
    return SetAxis(key, knowledge, means, edges).seeded(count)
