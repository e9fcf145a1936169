"""The fragility when nothing random is left: 1 where the system fails, else 0."""

import numpy as np

from ipbounds.formula.ranges import value_range
from ipbounds.model.enclosed import EnclosedLimitState
from ipbounds.model.problem import Problem
from ipbounds.numerics.arrays import Array
from ipbounds.precise.fragility import Cells, Conditions, Estimates, Fragility


def step_fragility(problem: Problem, given: tuple[str, ...]) -> Fragility | None:
    """The step, or None if some random input is not among the given values."""
    if any("." in key for key in given) or any(n not in given and n not in problem.constants for n in problem.used):
        return None
    return Step(problem, given)


class Step(Fragility):
    name = "step"
    basis = "exact"
    why = "No input has a known distribution, so each set of values either fails or does not."
    is_step = True
    is_cheap = True
    relative_error = 0.0

    def margin(self, conditions: Conditions, size: int) -> Array:
        self.evaluations += size
        return np.broadcast_to(self.problem.margin({**self.problem.constants, **conditions}), size)

    def estimate(self, conditions: Conditions, size: int) -> Estimates:
        margin = self.margin(conditions, size)
        return Estimates(np.where(np.isnan(margin), np.nan, margin <= 0))

    def enclose(self, cells: Cells) -> tuple[Array, Array]:
        boxes, ranges = self.value_boxes(cells), []
        for state in self.problem.limit_states.values():
            if isinstance(state, EnclosedLimitState):
                ranges.append(state.enclose(boxes))
            elif state.formula is not None:
                ranges.append(value_range(state.formula, boxes))
            else:
                return super().enclose(cells)
        undefined = np.zeros(len(next(iter(cells.values()))[0]), dtype=bool)
        for margins in ranges:
            undefined = undefined | margins.undefined
        least = self.problem.logic.margin([margins.lo for margins in ranges])
        most = self.problem.logic.margin([margins.hi for margins in ranges])
        return ((most <= 0) & ~undefined).astype(float), (~(least > 0) | undefined).astype(float)
