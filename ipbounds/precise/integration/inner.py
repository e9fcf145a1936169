"""The part of an integral that needs no quadrature: the failure probability given all other random inputs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from ipbounds.formula.formula import Formula
from ipbounds.model.system import Logic
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.intervals import IntervalArray
from ipbounds.precise.integration.batch import Batch
from ipbounds.precise.integration.failure_sets import FailureSet, half_line, monotone_half_line, system_mass
from ipbounds.precise.search.descent import REACH

Values = Mapping[str, Array]
Boxes = Mapping[str, IntervalArray | Array]
_HALVINGS = 9


class Inner(ABC):
    """Integrates out the inputs `names`. Values and boxes have one row for each row of the batch."""

    names: tuple[str, ...]
    cost: float = 1.0
    """Of one point, against a closed form."""

    @abstractmethod
    def probability(self, batch: Batch, values: Values, shape: tuple[int, ...]) -> Array:
        """At values that broadcast to `shape`, flattened to (rows, points). NaN where a mode is undefined."""

    @abstractmethod
    def ceiling(self, batch: Batch, boxes: Boxes) -> tuple[Array, BoolArray]:
        """Per box, shaped (rows, 1): a bound on the probability, and whether `probability` is proved to apply."""


def _flat(array: Array, shape: tuple[int, ...]) -> Array:
    return np.broadcast_to(array, shape).reshape(shape[0], -1)


class NormalBlock(Inner):
    """One mode that is affine in some normal inputs, and so is normal given the others."""

    def __init__(self, formula: Formula, names: Sequence[str]) -> None:
        self.names = tuple(names)
        parts = formula.affine(names)
        assert parts is not None
        # Under the inputs' own names go their means, and under these their standard deviations.
        self._stds = {name: f"{name}.std" for name in names}
        self._mean = formula
        self._spreads = [parts[1][name] * Formula.variable(std) for name, std in self._stds.items()]

    def _moments(self, batch: Batch, axes: int) -> dict[str, Array]:
        moments = {name: batch.laws[name].mean for name in self.names}
        moments.update((std, batch.laws[name].std) for name, std in self._stds.items())
        return {key: np.reshape(value, (-1,) + (1,) * (axes - 1)) for key, value in moments.items()}

    def probability(self, batch: Batch, values: Values, shape: tuple[int, ...]) -> Array:
        known = {**values, **self._moments(batch, len(shape))}
        mean, std = self._mean(known), np.sqrt(sum(spread(known) ** 2 for spread in self._spreads))
        return _flat(ndtr(_index(mean, std)), shape)

    def ceiling(self, batch: Batch, boxes: Boxes) -> tuple[Array, BoolArray]:
        known = {**boxes, **self._moments(batch, 2)}
        mean, spreads = self._mean.enclose(known), [spread.enclose(known) for spread in self._spreads]
        most = sum(np.maximum(s.lo**2, s.hi**2) for s in spreads)
        least = sum(np.clip(0.0, s.lo, s.hi) ** 2 for s in spreads)
        bound = ndtr(_index(mean.lo, np.sqrt(np.where(mean.lo > 0, most, least))))
        return np.where(mean.undefined, 1.0, bound), np.array(True)


def _index(mean: Array, std: Array) -> Array:
    index = -mean / std
    return index if np.all(std) else np.where((mean == 0) & (std == 0), np.inf, index)


class SingleInput(Inner):
    """Modes that are each affine or monotone in one input, so that each fails on a half-line of it."""

    def __init__(self, formulas: Sequence[Formula], logic: Logic, name: str) -> None:
        self.names, self._name, self._logic = (name,), name, logic
        self._modes = [(formula, formula.affine([name])) for formula in formulas]
        self.cost = sum(1.0 if parts else 25.0 for _, parts in self._modes)

    def probability(self, batch: Batch, values: Values, shape: tuple[int, ...]) -> Array:
        sets = [
            half_line(
                _flat(parts[0](values), shape), _flat(parts[1][self._name](values), shape), batch.laws[self._name]
            )
            if parts
            else self._by_root(formula, batch, values, shape)
            for formula, parts in self._modes
        ]
        return system_mass(sets, self._logic)

    def _by_root(self, formula: Formula, batch: Batch, values: Values, shape: tuple[int, ...]) -> FailureSet:
        def margin(u: Array) -> Array:
            return _flat(formula({**values, self._name: batch.laws[self._name].from_normal(u).reshape(shape)}), shape)

        return monotone_half_line(margin, (shape[0], math.prod(shape[1:])))

    def ceiling(self, batch: Batch, boxes: Boxes) -> tuple[Array, BoolArray]:
        law, reach = batch.laws[self._name], np.full(batch.size, REACH)
        whole = {**boxes, self._name: batch.between(self._name, -reach, reach)}
        sets, applies, defined = [], np.array(True), np.array(True)
        for formula, parts in self._modes:
            if parts:
                offset, slope = (part.enclose(boxes) for part in (parts[0], parts[1][self._name]))
                rises, falls = slope.lo > 0, slope.hi < 0
                roots = [-offset.lo / slope.lo, -offset.lo / slope.hi]
                edge = law.to_normal(np.where(rises, np.maximum(*roots), np.nextafter(np.minimum(*roots), -np.inf)))
                defined = defined & ~np.asarray(offset.undefined | slope.undefined)
            else:
                rises, falls = formula.direction(self._name, whole)
                edge = self._farthest_switch(formula, batch, boxes, rises)
                applies = applies & (rises | falls)
                defined = defined & ~np.asarray(formula.enclose(whole).undefined)
            known = (rises | falls) & ~np.isnan(edge)
            sets.append(FailureSet(rises | ~known, np.where(known, edge, np.inf)[..., None]))
        return np.where(defined, system_mass(sets, self._logic), 1.0), applies

    def _farthest_switch(self, formula: Formula, batch: Batch, boxes: Boxes, rises: BoolArray) -> Array:
        """A point beyond which, on its safe side, a monotone mode cannot fail anywhere in the box."""
        safe = np.broadcast_to(np.where(rises, REACH, -REACH), (batch.size, 1))
        doubtful = -safe
        for _ in range(_HALVINGS):
            middle = (safe + doubtful) / 2
            proved = formula.enclose({**boxes, self._name: batch.laws[self._name].from_normal(middle)}).lo > 0
            safe, doubtful = np.where(proved, middle, safe), np.where(proved, doubtful, middle)
        return safe
