"""A cap on the calls of Python models, with a memory so that no call is made twice."""

import threading

import numpy as np

from ipbounds.errors import SolverError
from ipbounds.model.limit_state import Boxes, Function, LimitState, Values
from ipbounds.model.problem import Problem
from ipbounds.numerics.arrays import Array, BoolArray


class CallCapError(SolverError):
    """A method asked for more calls than are left. None of them was made."""


class Allowance:
    """The calls that all the Python modes of a problem may make together."""

    def __init__(self, most: int) -> None:
        self.most, self.used = most, 0

    def spend(self, calls: int) -> None:
        if self.used + calls > self.most:
            raise CallCapError(
                f"max_calls = {self.most:,} is too few for this method: after {self.used:,} calls of the model "
                f"it needed {calls:,} more. Raise max_calls, or choose a cheaper method such as form"
            )
        self.used += calls


_ONE_CALLER = threading.RLock()


class Capped(LimitState):
    """A Python function that is asked only about new points, and only while the allowance lasts."""

    def __init__(self, function: Function, allowance: Allowance) -> None:
        self.function, self.allowance, self.names = function, allowance, function.names
        self._memory: dict[tuple[float, ...], float] = {}

    def __call__(self, values: Values) -> Array:
        arrays = np.broadcast_arrays(*(np.asarray(values[name], dtype=float) for name in self.names))
        points = list(zip(*(array.ravel().tolist() for array in arrays), strict=True)) if arrays else [()]
        with _ONE_CALLER:
            new = [point for point in dict.fromkeys(points) if point not in self._memory]
            if new:
                self._memory.update(zip(new, self.function.once_each(new, self.allowance.spend), strict=True))
        return np.array([self._memory[point] for point in points]).reshape(arrays[0].shape if arrays else ())

    def direction(self, name: str, boxes: Boxes) -> tuple[BoolArray, BoolArray]:
        return self.function.direction(name, boxes)

    def describe(self) -> str:
        return self.function.describe()


def capped(problem: Problem, max_calls: int | None) -> Problem:
    """`problem` with its Python modes under one cap. It is returned as it is if it has none, or has a cap already."""
    functions = {name: state for name, state in problem.limit_states.items() if isinstance(state, Function)}
    if max_calls is None or not functions:
        return problem
    allowance = Allowance(max_calls)
    wrapped = {name: Capped(function, allowance) for name, function in functions.items()}
    return problem.replace(modes={**problem.modes, **wrapped})


def points_left(problem: Problem) -> int | None:
    """At how many new points all the modes can still be evaluated; None without a cap."""
    states = [state for state in problem.limit_states.values() if isinstance(state, Capped)]
    return (states[0].allowance.most - states[0].allowance.used) // len(states) if states else None
