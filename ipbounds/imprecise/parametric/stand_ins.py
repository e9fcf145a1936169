"""Intervals that act only through a part of their own, such as x in `R - 8*x*(1 - x)`.

The part's range is then one more interval, in which the modes are often monotone. That is a search along each such
input alone, in place of one over all of them together.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ipbounds.formula.formula import Formula
from ipbounds.formula.nodes import replace, variable
from ipbounds.formula.ranges import minimum
from ipbounds.formula.signs import sign_cells
from ipbounds.inputs.base import Interval
from ipbounds.model.limit_state import FormulaLimitState
from ipbounds.model.problem import Problem
from ipbounds.numerics.intervals import IntervalArray

_ACCURACY = 1e-10


class StandIn(NamedTuple):
    """Over the `stated` interval of its one variable, `part` is continuous and takes the values `taken`."""

    part: Formula
    stated: Interval
    taken: Interval

    def original(self, value: float) -> float:
        """A value of the variable at which the part has this value."""
        (name,), (low, high) = self.part.names, self.taken.support
        inset = 2 * _ACCURACY * (high - low)
        level = float(np.clip(value, low + inset, high - inset))
        edges = sign_cells(self.part - level, name, *self.stated.support, {}).edges
        points = np.concatenate([edges, edges[:-1] / 2 + edges[1:] / 2])
        return float(points[np.argmin(np.abs(self.part({name: points}) - value))])


def with_stand_ins(problem: Problem) -> tuple[Problem, dict[str, StandIn]]:
    """The same problem, in which each such interval's name stands for the value of its part."""
    formulas = {mode: state.formula for mode, state in problem.limit_states.items() if state.formula is not None}
    if problem.life is not None or len(formulas) < len(problem.limit_states):
        return problem, {}
    parents = {parent for v in problem.uncertain.values() for parent in getattr(v, "parents", ())}
    found = {
        name: stand_in
        for name, stated in problem.uncertain.items()
        if isinstance(stated, Interval) and name not in parents and (stand_in := _stand_in(formulas, name, stated))
    }
    if not found:
        return problem, {}
    names = {stand_in.part.root: variable(name) for name, stand_in in found.items()}
    modes = {mode: FormulaLimitState(Formula(replace(formula.order, names))) for mode, formula in formulas.items()}
    ranges = {name: stand_in.taken for name, stand_in in found.items()}
    return problem.replace(variables={**problem.variables, **ranges}, modes=modes), found


def _stand_in(formulas: Mapping[str, Formula], name: str, stated: Interval) -> StandIn | None:
    parts = {part for formula in formulas.values() if name in formula.names for part in formula.parts_in([name])}
    if len(parts) != 1:
        return None
    part, box = parts.pop(), {name: IntervalArray(*stated.support)}
    if np.logical_or(*part.direction(name, box)):
        return None
    # Bounded slopes rule out jumps and poles, so that every value between the extremes is taken.
    slopes = part.slopes(name, box)
    if part.enclose(box).undefined or not np.isfinite([slopes.lo, slopes.hi]).all():
        return None
    least, most = (minimum(signed, box, tolerance=_ACCURACY / 100) for signed in (part, -part))
    low, high = float(least.bound), -float(most.bound)
    doubt = max(least.found - least.bound, most.found - most.bound)
    return StandIn(part, stated, Interval(low, high)) if doubt < _ACCURACY * (high - low) < np.inf else None
