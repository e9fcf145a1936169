"""The axes of inputs that are known by their cdf or by bounds on it, and the choice of an axis for any input."""

from functools import cached_property

import numpy as np

from ipbounds.imprecise.envelope import pbox_of
from ipbounds.imprecise.lp.scale import centre_and_scale
from ipbounds.imprecise.several.atoms import FixedAtoms
from ipbounds.imprecise.several.axes import BULK, Axis, MomentAxis, PointAxis, Response
from ipbounds.imprecise.several.laws import between_scores
from ipbounds.imprecise.several.statements import Statements
from ipbounds.imprecise.several.tables import range_maxima, totals_by
from ipbounds.inputs.base import Input, Interval
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.focal import Focal
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.pbox import PBox
from ipbounds.model.problem import Expectation
from ipbounds.numerics.arrays import Array, IndexArray

_MOST_FOCAL_EDGES = 100
_ON_THE_CDF = {"cdf", "within", "min", "max"}
_SLICES = 1 << 15
_LEAST_MASS = 1e-40


class SetAxis(Axis):
    """The atoms are focal elements: known masses, each somewhere in a run of cells. Any p-box gives such."""

    def __init__(self, key: str, knowledge: Input, means: tuple[Expectation, ...], edges: Array) -> None:
        super().__init__(key, knowledge, means, edges)
        self.scale = centre_and_scale(knowledge)
        self.is_complete = is_random_set(knowledge) and not means

    def seeded(self, count: int) -> Axis:
        return self.with_edges(_first_edges(self, count))

    @cached_property
    def _elements(self) -> tuple[IndexArray, IndexArray, Array]:
        """The first cell, last cell and mass of each."""
        inner = self.edges[1:-1]
        if isinstance(self.knowledge, Focal):
            low, high, masses = self.knowledge.elements
            runs, which = np.unique(np.searchsorted(inner, [low, high]), axis=1, return_inverse=True)
            return runs[0], runs[1], totals_by(which.ravel(), masses)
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
            ranks = range_maxima(np.argsort(order, axis=1).astype(float), per_cell * first, per_cell * (last + 1) - 1)
            return np.take_along_axis(order, ranks.astype(np.intp), 1), np.tile(masses, (len(rows), 1))

        return Response(self.lift(surfaces) @ masses, laws)


class LawAxis(PointAxis):
    """One law, with each cell's mass shared between its ends so that the cell keeps its mean.

    If the gain rises (`sense` 1) or falls (-1) with the input, the law is the edge of the p-box that gains most,
    rounded that way. If not (0), the input must be precise. The error is of second order, and a `SetAxis`'s of first.
    """

    per_cell, is_complete = 2, True

    def __init__(self, key: str, knowledge: Input, sense: int, edges: Array) -> None:
        super().__init__(key, knowledge, (), edges)
        self.scale, self.mass, self._sense = centre_and_scale(knowledge), np.ones(2 * self.size), sense

    def _on(self, edges: Array) -> Axis:
        return LawAxis(self.key, self.knowledge, self._sense, edges)

    def seeded(self, count: int) -> Axis:
        return self.with_edges(_first_edges(self, count))

    @cached_property
    def atoms(self) -> FixedAtoms:
        count = max(_SLICES // self.size, 4)
        left, right = self.finite_edges[:-1, None], self.finite_edges[1:, None]
        cuts = np.clip(left + (right - left) * np.arange(count) / count, left, right).ravel()[1:]
        least, most = pbox_of(self.knowledge).score_range(cuts)
        scores = np.maximum.accumulate(least) if self._sense > 0 else np.minimum.accumulate(most[::-1])[::-1]
        masses = between_scores(np.append(-np.inf, scores), np.append(scores, np.inf)).reshape(self.size, count)
        shares = (np.arange(count) + (1 + self._sense) / 2) / count
        return FixedAtoms(np.maximum(masses @ np.column_stack([1 - shares, shares]), _LEAST_MASS).ravel())

    def respond(self, surfaces: Array) -> Response:
        masses = self.atoms.masses
        masses = masses if surfaces.shape[1] > self.size else masses[::2] + masses[1::2]
        every = np.arange(len(masses))
        return Response(
            surfaces @ masses, lambda rows: (np.tile(every, (len(rows), 1)), np.tile(masses, (len(rows), 1)))
        )


def _first_edges(axis: Axis, count: int) -> Array:
    knowledge, (low, high) = axis.knowledge, axis.knowledge.support
    box, reach = pbox_of(knowledge), 8.0 if count > 8 else 4.0
    places = np.concatenate(box.quantile_range(np.linspace(-reach, reach, count // 2 + 1)))
    if isinstance(knowledge, Focal) and len(knowledge.rows) <= _MOST_FOCAL_EDGES:
        places = np.concatenate(knowledge.elements[:2])
    if isinstance(knowledge, Focal) or len(box.breaks):
        places = np.append(places, np.nextafter(places[np.isfinite(places)], -np.inf))
    bulk = axis.scale.original(np.array([-BULK, BULK]))
    return np.append(places, axis.scale.points(low, high, count // 2)[1:-1].clip(bulk[0], bulk[1]))


def is_random_set(knowledge: Input) -> bool:
    """Whether its focal elements or its p-box say all that is known."""
    if isinstance(knowledge, Moments):
        return knowledge.parameters.keys() <= _ON_THE_CDF and not isinstance(knowledge.within, Focal)
    return isinstance(knowledge, Focal | PBox | Distribution)


def axis_for(key: str, knowledge: Input, means: tuple[Expectation, ...], count: int, sense: int | None = None) -> Axis:
    """An axis of about `count` cells. With a `sense`, it is a `LawAxis` wherever one law can stand for all."""
    edges = np.array(knowledge.support)
    if isinstance(knowledge, Interval):
        return MomentAxis(key, knowledge, means, edges).seeded(max(count // 2, 2))
    if isinstance(knowledge, Moments) and (Statements(knowledge).is_complete or not is_random_set(knowledge)):
        return MomentAxis(key, knowledge, means, edges).seeded(count)
    if sense is not None and (sense or knowledge.kind == "precise") and is_random_set(knowledge) and not means:
        return LawAxis(key, knowledge, sense, edges).seeded(count)
    return SetAxis(key, knowledge, means, edges).seeded(count)
