"""The resistance of a problem: finding it, scaling it, and the scale at which a target is reached."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from ipbounds.errors import InputError, reject_unknown
from ipbounds.formula.formula import Formula
from ipbounds.imprecise.expectation import bound_expectation
from ipbounds.inputs.base import Input
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.near import Near
from ipbounds.model.limit_state import Boxes, LimitState, Values
from ipbounds.model.problem import Problem
from ipbounds.numerics.arrays import Array, BoolArray

LARGEST_LOG_SCALE = 32.0
_LARGEST_BETA = float(-ndtri(5e-324))


def stated_mean(variable: float | Input) -> float | None:
    """The mean, that of a nearby model, or the middle of the means allowed; None if nothing bounds it."""
    if not isinstance(variable, Input):
        return variable
    if isinstance(variable, Near):
        return stated_mean(variable.model)
    if isinstance(variable, Distribution):
        parameters = variable.parameters.items()
        centres = {key: parameter.mean for key, parameter in parameters if isinstance(parameter, Distribution)}
        means = variable.law({**variable.corners(), **centres}).mean
        low, high = float(np.min(means)), float(np.max(means))
    elif isinstance(variable, Moments) and variable.mean is not None:
        low, high = variable.mean_range
    else:
        low, high = bound_expectation("x", variable).pf if variable.kind == "free" else variable.support
    return low / 2 + high / 2 if math.isfinite(low) and math.isfinite(high) else None


def find_resistance(problem: Problem, name: str | None) -> str:
    """`name`, checked; or else the one variable that raises the margins, or the one of several that is called R."""
    if name is not None:
        reject_unknown([name], problem.variables, "resistance")
        if name not in problem.used:
            raise InputError(f"no mode uses the resistance {name}")
        return name
    centre = {name: _typical(problem.variables[name]) for name in problem.used}
    helpful = []
    for candidate, value in centre.items():
        moved = {**centre, candidate: value + np.array([-1e-3, 1e-3]) * (abs(value) or 1)}
        margins = [np.broadcast_to(state(moved), 2) for state in problem.limit_states.values()]
        if any(after > before for before, after in margins) and not any(after < before for before, after in margins):
            helpful.append(candidate)
    choices = ["R"] if "R" in helpful else [name for name in helpful if name in problem.uncertain] or helpful
    if len(choices) != 1:
        found = f"{', '.join(choices)} all raise the margin" if choices else "no variable raises every margin"
        raise InputError(f"{found}; name the resistance with --resistance NAME (resistance= in Python)")
    return choices[0]


def _typical(variable: Any) -> float:
    mean = stated_mean(variable)
    return float(np.clip(1.0, *variable.support)) if mean is None else mean


def scaled(problem: Problem, name: str, scale: float) -> Problem:
    """The problem in which the modes read `scale` times the variable: the same cov, shape and dependence."""
    times = {name: scale * Formula.variable(name)}
    return problem.replace(
        modes={
            mode: _Scaled(state, name, scale) if state.formula is None else state.formula.substitute(times)
            for mode, state in problem.limit_states.items()
        }
    )


class _Scaled(LimitState):
    def __init__(self, inner: LimitState, name: str, scale: float) -> None:
        self.inner, self.name, self.scale, self.names = inner, name, scale, inner.names

    def _times(self, values: Any) -> Any:
        return {**values, self.name: values[self.name] * self.scale} if self.name in self.names else values

    def __call__(self, values: Values) -> Array:
        return self.inner(self._times(values))

    def direction(self, name: str, boxes: Boxes) -> tuple[BoolArray, BoolArray]:
        return self.inner.direction(name, self._times(boxes))

    def describe(self) -> str:
        return self.inner.describe()


def least_scale(beta_at: Callable[[float], float], target: float, start: float, tolerance: float) -> float:
    """The least scale found at which `beta_at` reaches `target`: inf if none does, and 0 if every one does."""
    from scipy.optimize import brentq

    excesses: dict[float, float] = {}

    def excess(log_scale: float) -> float:
        if log_scale not in excesses:
            beta = beta_at(math.exp(log_scale))
            excesses[log_scale] = float(np.clip(beta, -_LARGEST_BETA, _LARGEST_BETA)) - target
        return excesses[log_scale]

    near = math.log(start)
    is_met = excess(near) >= 0
    step = -0.125 if is_met else 0.125
    while (excess(far := float(np.clip(near + step, -LARGEST_LOG_SCALE, LARGEST_LOG_SCALE))) >= 0) == is_met:
        if abs(far) == LARGEST_LOG_SCALE:
            return 0.0 if is_met else math.inf
        near, step = far, 2 * step
    brentq(excess, near, far, xtol=tolerance, disp=False)
    # The root itself may lie on the unsafe side of a jump.
    return math.exp(min(log_scale for log_scale, value in excesses.items() if value >= 0))
