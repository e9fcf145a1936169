"""Probabilities over a whole life, given the imprecise inputs. All years share them, so they are remembered."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ipbounds.inputs.base import Interval
from ipbounds.model.life import Life
from ipbounds.model.problem import Problem
from ipbounds.model.result import Basis
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array
from ipbounds.numerics.intervals import IntervalArray
from ipbounds.precise.fragility import Conditions, Evaluator, Fragility

WEAKENING_REACH = 6.0
"""A margin counts as falling with time if it is proved to, for inputs within so many standard deviations."""
Key = tuple[float, ...]


class Span(NamedTuple):
    """The future period numbered `period` if `annual`, and otherwise all the future up to its end."""

    period: int
    annual: bool


class Chances(NamedTuple):
    """Per condition, each with its 95% limits: arrays (3, n) of the estimate, the low and the high limit."""

    first: Array
    """That the evidence holds and the first failure then comes within the span."""
    regardless: Array
    """Of failure within the span, whatever came before."""
    passed: Array
    """That the evidence holds."""


class Lifetime(ABC):
    """The chances of every span, given the keys `given`. The attributes are those of a `Fragility`."""

    name: str
    why: str
    basis: Basis = "exact"
    relative_error: float
    evaluations: int

    def __init__(self, problem: Problem, life: Life, given: tuple[str, ...]) -> None:
        self.problem, self.life, self.given = problem, life, given
        self.warnings: list[str] = []

    @abstractmethod
    def chances(self, conditions: Conditions, size: int, span: Span) -> Chances: ...

    def confirm(self, conditions: Conditions, span: Span) -> bool:
        """As for a `Fragility`."""
        return False

    def _keys(self, conditions: Conditions, size: int) -> list[Key]:
        return list(zip(*(conditions[key].tolist() for key in self.given), strict=True)) if self.given else [()] * size

    def _conditions(self, keys: list[Key]) -> dict[str, Array]:
        return dict(zip(self.given, np.array(keys).T, strict=True))


def at_time(problem: Problem, life: Life, time: float | Interval) -> Problem:
    """The problem of one instant, in which the time is an ordinary variable."""
    return problem.replace(life=None, variables={**problem.variables, life.time: time})


def whole_ranges(problem: Problem, life: Life) -> dict[str, IntervalArray]:
    """The values that the variables and the time can take."""
    ends = {name: getattr(v, "support", (v, v)) for name, v in problem.variables.items()} | {life.time: (0, life.years)}
    return {name: IntervalArray(np.array(float(low)), np.array(float(high))) for name, (low, high) in ends.items()}


def only_weakens(problem: Problem, life: Life) -> bool:
    """Whether no margin ever rises with time."""
    boxes: dict[str, IntervalArray | float] = {life.time: IntervalArray(np.array(0.0), np.array(life.years))}
    boxes.update(problem.constants)
    for name, variable in problem.uncertain.items():
        low, high = variable.support
        if variable.kind in ("precise", "family") and hasattr(variable, "corners"):
            law = variable.law(variable.corners())  # type: ignore[attr-defined]
            low, high = np.min(law.from_normal(-WEAKENING_REACH)), np.max(law.from_normal(WEAKENING_REACH))
        boxes[name] = IntervalArray(np.array(low), np.array(high))
    return all(state.direction(life.time, boxes)[1].all() for state in problem.limit_states.values())


class Weakening(Lifetime):
    """No load recurs and no margin rises, so having failed by a time is being in a failed state at that time."""

    def __init__(
        self, problem: Problem, life: Life, given: tuple[str, ...], evaluator: Evaluator, settings: Settings
    ) -> None:
        super().__init__(problem, life, given)
        self.instant = instant_fragility(problem, life, given, evaluator, settings)
        self._known: dict[tuple[float, Key], Array] = {}
        self._follow()

    def _follow(self) -> None:
        instant = self.instant
        self.name, self.basis, self.why, self.warnings = instant.name, instant.basis, instant.why, instant.warnings
        self.relative_error, self.evaluations = max(instant.relative_error, 1e-6), instant.evaluations

    def _failed_by(self, time: float, conditions: Conditions, size: int) -> Array:
        if time == 0:  # A failure at the very start belongs to the first year.
            return np.zeros((3, size))
        if self.instant.is_cheap:
            return self._ask(time, conditions, size)
        keys = self._keys(conditions, size)
        if new := [key for key in dict.fromkeys(keys) if (time, key) not in self._known]:
            answers = self._ask(time, self._conditions(new), len(new))
            self._known.update(((time, key), answer) for key, answer in zip(new, answers.T, strict=True))
        return np.array([self._known[time, key] for key in keys]).reshape(size, 3).T

    def _ask(self, time: float, conditions: Conditions, size: int) -> Array:
        estimates = self.instant.estimate({**conditions, self.life.time: np.full(size, time)}, size)
        self._follow()
        return np.array([estimates.pf, *estimates.limits])

    def chances(self, conditions: Conditions, size: int, span: Span) -> Chances:
        times = (self.life.survived, *self.life.future)
        wanted = times[0], times[span.period if span.annual else 0], times[span.period + 1]
        failed = {time: self._failed_by(time, conditions, size) for time in set(wanted)}
        now, start, end = (failed[time] for time in wanted)
        swapped = [0, 2, 1]
        return Chances(np.maximum(end - start[swapped], 0), end, 1 - now[swapped])

    def confirm(self, conditions: Conditions, span: Span) -> bool:
        size = len(conditions[self.given[0]])
        changed = self.instant.confirm({**conditions, self.life.time: np.full(size, self.life.future[span.period])})
        if changed:
            self._known.clear()
        self._follow()
        return changed


def instant_fragility(
    problem: Problem, life: Life, given: tuple[str, ...], evaluator: Evaluator, settings: Settings
) -> Fragility:
    """The probability of being in a failed state, given `given` and the time."""
    return evaluator.fragility(at_time(problem, life, Interval(0.0, life.years)), (*given, life.time), settings)


def repeated(conditions: Mapping[str, Array], times: int) -> dict[str, Array]:
    return {key: np.repeat(column, times) for key, column in conditions.items()}
