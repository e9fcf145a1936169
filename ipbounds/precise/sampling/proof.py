"""Conditions under which failure is impossible or certain, by interval arithmetic."""

import numpy as np

from ipbounds.formula.ranges import value_range
from ipbounds.model.problem import Problem
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array
from ipbounds.numerics.intervals import IntervalArray

# The probability past these many standard deviations rounds to 0 beside nothing, and beside 1.
_NEVER, _ALWAYS = 38.6, 9.0


def proved_probabilities(problem: Problem, space: StandardSpace, subdivide: bool = False) -> Array:
    """For each condition 0 or 1 if pf is that to the last digit, and otherwise NaN. `subdivide` tries harder."""
    proved = np.full(space.size, np.nan)
    if any(state.formula is None for state in problem.limit_states.values()):
        return proved
    if any(getattr(problem.variables[name], "parents", ()) for name in space.names):
        return proved
    proved[_margin_range(problem, space, _ALWAYS, subdivide)[1] <= 0] = 1.0
    proved[_margin_range(problem, space, _NEVER, subdivide)[0] > 0] = 0.0
    return proved


def _margin_range(problem: Problem, space: StandardSpace, reach: float, subdivide: bool) -> tuple[Array, Array]:
    """Of the system's margin while every input is within `reach` in its own normal space. NaN if it may be NaN."""
    with np.errstate(all="ignore"):
        values = space.values(np.zeros((space.dimension, 1, 1)))
        boxes = {name: IntervalArray(value[:, 0], value[:, 0]) for name, value in values.items()}
        for name, law in space.laws.items():
            ends = law.from_normal(np.array([[-reach, reach]]))
            boxes[name] = IntervalArray(ends[:, 0], ends[:, 1])
    formulas = [state.formula for state in problem.limit_states.values() if state.formula is not None]
    ranges = [value_range(f, boxes, tolerance=1e-3) if subdivide else f.enclose(boxes) for f in formulas]
    lows, highs = ([np.where(r.undefined, np.nan, getattr(r, end)) for r in ranges] for end in ("lo", "hi"))
    return np.broadcast_to(problem.logic.margin(lows), space.size), np.broadcast_to(
        problem.logic.margin(highs), space.size
    )
