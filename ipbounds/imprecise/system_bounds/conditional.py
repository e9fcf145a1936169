"""One end of a system bound, given the imprecise inputs, as a fragility that any method can bound in turn.

The upper end is at least the system's true fragility at every condition, so its greatest expectation is at least the
greatest failure probability; likewise below. Only that end of a method's answer is to be used.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ipbounds.imprecise.system_bounds.bounds import Kind, bounds_of
from ipbounds.imprecise.system_bounds.classical import unimodal
from ipbounds.imprecise.system_bounds.events import Events, Limits
from ipbounds.imprecise.system_bounds.joint import JointProbabilities
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.model.system import Logic
from ipbounds.numerics.arrays import BoolArray
from ipbounds.precise.fragility import Cells, Conditions, Estimates, Evaluator, Fragility

_FINE, _COARSE = 1e-5, 1e-3
"""How finely a bound is followed: it has kinks, and the LP of many modes is costly."""
_MOST_MODES_FOR_A_FINE_LP = 6


def consistent_bounds(kind: Kind, events: Events, logic: Logic) -> Limits:
    """Where approximate probabilities contradict each other, those of the single modes still give bounds."""
    lower, upper = bounds_of(kind, events, logic)
    wide = unimodal(events, logic)
    return np.where(lower > upper, wide[0], lower), np.where(lower > upper, wide[1], upper)


@dataclass(frozen=True)
class Source:
    """Shares the probabilities of one problem's modes among all its bounds."""

    evaluator: Evaluator
    largest: int
    pairs: str
    settings: Settings
    may_sample: bool
    made: dict[tuple[Problem, tuple[str, ...]], JointProbabilities] = field(default_factory=dict)

    def joint(self, problem: Problem, given: tuple[str, ...]) -> JointProbabilities:
        if (problem, given) not in self.made:
            made = JointProbabilities(
                problem, given, self.evaluator, self.settings, self.largest, self.pairs, self.may_sample
            )
            self.made[problem, given] = made
        return self.made[problem, given]


@dataclass(frozen=True)
class BoundEnd(Evaluator):
    name: ClassVar[str] = "system bound"
    source: Source
    kind: Kind
    is_upper: bool

    def fragility(self, problem: Problem, given: tuple[str, ...], settings: Settings) -> Fragility:
        return _BoundFragility(self.source.joint(problem, given), self.kind, self.is_upper)


class _BoundFragility(Fragility):
    """Between its points it borrows the shape of the true fragility, which is what has to stay enclosed there."""

    name = BoundEnd.name

    def __init__(self, joint: JointProbabilities, kind: Kind, is_upper: bool) -> None:
        super().__init__(joint.problem, joint.given)
        self._joint, self._kind, self._is_upper = joint, kind, is_upper
        self.relative_error = _COARSE if kind == "lp" and joint.size > _MOST_MODES_FOR_A_FINE_LP else _FINE
        self._follow()

    def _follow(self) -> None:
        self.basis, self.relative_error = self._joint.basis, max(self.relative_error, self._joint.relative_error)

    def estimate(self, conditions: Conditions, size: int) -> Estimates:
        if not size:
            return Estimates(np.empty(0))
        self.evaluations += size
        ends = consistent_bounds(self._kind, self._joint.events(conditions, size), self.problem.logic)
        self._follow()
        return Estimates(ends[self._is_upper])

    def confirm(self, conditions: Conditions) -> bool:
        return self._joint.confirm(conditions)

    def direction(self, key: str, cells: Cells) -> tuple[BoolArray, BoolArray]:
        return self._joint.whole.direction(key, cells)

    def enclose(self, cells: Cells) -> Limits:
        """The true enclosure, moved out by the bound's distance from the truth in the middle of the cell."""
        least, most = self._joint.whole.enclose(cells)
        proved = ((least > 0) | (most < 1)) & np.isfinite(list(cells.values())).all(axis=(0, 1))
        if proved.any():
            middles = {key: low[proved] / 2 + high[proved] / 2 for key, (low, high) in cells.items()}
            distance = np.nan_to_num(self(middles).pf - self._joint.whole(middles).pf)
            distance = np.maximum(distance, 0.0) if self._is_upper else np.minimum(distance, 0.0)
            least[proved], most[proved] = least[proved] + distance, most[proved] + distance
        return least.clip(0, 1), most.clip(0, 1)
