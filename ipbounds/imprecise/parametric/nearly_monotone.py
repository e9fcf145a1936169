"""Monotonicity that fails only where it hardly matters.

In `R - x*S` with a normal S, the margin falls with x unless S is negative. So no direction holds on the whole
support, yet moving x to its upper end can turn a failure into survival only with a tiny probability.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.pbox import PBox
from ipbounds.model.problem import Problem
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.intervals import IntervalArray

_MOST_ROUNDS = 40
_MOST_VARIABLES = 40
_BATCH = 16
_CUTS = np.linspace(0, 1, 9)
_DEPTH = 16.0


def exception_mass(
    problem: Problem, box: Mapping[str, tuple[float, float]], key: str, sense: int, enough: float
) -> float:
    """A bound on how far the failure probability can fall as `key` moves in the direction `sense`, all over `box`.

    It is the probability of the cells of standard normal space in which some mode neither moves the right way nor
    keeps its sign. They are subdivided until that is below `enough` or stops shrinking.
    """
    name, _, parameter = key.partition(".")
    random = problem.of_kind("precise", "family")
    if not _can_subdivide(problem, len(random)):
        return 1.0
    if parameter:
        variable = problem.variables[name]
        is_tied = any(name in pair[:2] for pair in problem.correlation)
        own = {k.partition(".")[2]: ends for k, ends in box.items() if k.startswith(f"{name}.")}
        sense *= 0 if is_tied else variable.stochastic_direction(parameter, own)
    return _Exceptions(problem, box, name, sense).shrink(enough) if sense else 1.0


def _can_subdivide(problem: Problem, random: int) -> bool:
    return (
        problem.life is None
        and 0 < random <= _MOST_VARIABLES
        and all(state.formula is not None for state in problem.limit_states.values())
        and all(isinstance(v, Distribution) or v.kind == "interval" for v in problem.uncertain.values())
        and not problem.of_kind("random", "free")
    )


class _Exceptions:
    """Cells are arrays shaped (cells, random variables, 2): the ends of each variable's normal score."""

    def __init__(self, problem: Problem, box: Mapping[str, tuple[float, float]], name: str, sense: int) -> None:
        self._formulas = [state.formula for state in problem.limit_states.values() if state.formula is not None]
        self._name, self._sense = name, sense
        self._edges = {other: PBox.of(variable) for other, variable in problem.of_kind("precise", "family").items()}
        intervals = {key: IntervalArray(*map(np.array, ends)) for key, ends in box.items() if "." not in key}
        self._fixed = {**problem.constants, **intervals}
        tied = {member for pair in problem.correlation for member in pair[:2]}
        self._is_tied = np.array([other in tied for other in self._edges])

    def shrink(self, enough: float) -> float:
        cells = np.tile([-np.inf, np.inf], (1, len(self._edges), 1))
        masses, history = np.ones(1), []
        for _ in range(_MOST_ROUNDS):
            history.append(masses.sum())
            if history[-1] <= enough or (len(history) > 6 and history[-1] > 0.8 * history[-7]):
                break
            order = np.argsort(-masses)
            parts, part_masses = self._split(cells[order[:_BATCH]])
            cells, masses = (
                np.concatenate([cells[order[_BATCH:]], parts]),
                np.append(masses[order[_BATCH:]], part_masses),
            )
        return float(masses.sum())

    def _split(self, cells: Array) -> tuple[Array, Array]:
        """The unsettled parts and their masses, after cutting each cell along the variable that settles most."""
        count, axes = cells.shape[:2]
        first, last = np.clip(cells[..., :1], -_DEPTH, _DEPTH), np.clip(cells[..., 1:], -_DEPTH, _DEPTH)
        cuts = np.concatenate([cells[..., :1], first + (last - first) * _CUTS[1:-1], cells[..., 1:]], axis=-1)
        parts = np.tile(cells[:, None, None], (1, axes, len(_CUTS) - 1, 1, 1))
        for axis in range(axes):
            parts[:, axis, :, axis] = np.stack([cuts[:, axis, :-1], cuts[:, axis, 1:]], axis=-1)
        flat = parts.reshape(-1, axes, 2)
        masses = np.where(self._is_settled(flat), 0.0, self._masses(flat)).reshape(parts.shape[:3])
        # Where no cut settles anything, take the widest.
        chosen = np.argmin(masses.sum(axis=2) * (1 - 1e-6 * (last - first)[..., 0]), axis=1)
        parts, masses = parts[np.arange(count), chosen], masses[np.arange(count), chosen]
        return parts[masses > 0], masses[masses > 0]

    def _masses(self, cells: Array) -> Array:
        first, last = cells[..., 0], cells[..., 1]
        each = np.where(first >= 0, ndtr(-first) - ndtr(-last), ndtr(last) - ndtr(first))
        return each[:, ~self._is_tied].prod(axis=1) * each[:, self._is_tied].min(axis=1, initial=1.0)

    def _is_settled(self, cells: Array) -> BoolArray:
        boxes: dict[str, Any] = dict(self._fixed)
        for axis, (name, edges) in enumerate(self._edges.items()):
            boxes[name] = IntervalArray(edges.left.quantile(cells[:, axis, 0]), edges.right.quantile(cells[:, axis, 1]))
        settled = np.ones(len(cells), dtype=bool)
        for formula in self._formulas:
            if self._name in formula.names:
                margin = formula.enclose(boxes)
                keeps_sign = ((margin.lo > 0) | (margin.hi <= 0)) & np.logical_not(margin.undefined)
                settled &= keeps_sign | formula.direction(self._name, boxes)[self._sense > 0]
        return settled
