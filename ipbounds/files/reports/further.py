"""What a report works out beyond the answer, within a limit on time."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from ipbounds.errors import SolverError
from ipbounds.files.plots.fragility import fragility_used
from ipbounds.model.limit_state import Boxes, Function, LimitState, Values
from ipbounds.model.problem import Problem
from ipbounds.model.result import Result
from ipbounds.model.settings import DEFAULT_SEED
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.studies.assessment.lifetime import answer_life
from ipbounds.studies.assessment.rankings import only_mode
from ipbounds.studies.sensitivity import sensitivity
from ipbounds.studies.sensitivity.result import Sensitivity
from ipbounds.studies.solve import solve

DEFAULT_SECONDS = 5.0
_SAMPLING_TOLERANCE = 2e-2
_OVERRUN = 2.0
"""A step that began in time may go on to this multiple of the limit."""


class _Timed(LimitState):
    """A user's Python model, which may be slow, and so is not called once the time is up."""

    def __init__(self, function: Function, check: Callable[[], None]) -> None:
        self._function, self._check, self.names = function, check, function.names

    def __call__(self, values: Values) -> Array:
        self._check()
        return self._function(values)

    def direction(self, name: str, boxes: Boxes) -> tuple[BoolArray, BoolArray]:
        return self._function.direction(name, boxes)

    def describe(self) -> str:
        return self._function.describe()


class FurtherWork:
    """Solves variants of an answered problem by the same method and seed. Raises `SolverError` once out of time."""

    def __init__(self, result: Result, problem: Problem, seconds: float) -> None:
        self._result, self._seconds, self._started = result, seconds, time.monotonic()
        self.seed = DEFAULT_SEED if result.seed is None else result.seed
        timed = {n: _Timed(g, self._check) for n, g in problem.limit_states.items() if isinstance(g, Function)}
        self.problem = problem.replace(modes={**problem.modes, **timed}) if timed else problem

    def _check(self, *_: object) -> None:
        self._left(_OVERRUN)

    def _left(self, share: float = 1.0) -> float:
        left = share * self._seconds - (time.monotonic() - self._started)
        if left <= 0:
            raise SolverError(f"the {self._seconds:.3g} s that this report may spend on further solves ran out")
        return left

    def _options(self, problem: Problem, seconds: float) -> dict[str, Any]:
        is_interval_mc = self._result.method == "interval-mc" and not problem.is_precise
        return {
            "method": "interval-mc" if is_interval_mc else "auto",
            "fragility": fragility_used(self._result),
            "seed": self.seed,
            "tolerance": _SAMPLING_TOLERANCE if self._result.accuracy.basis == "sampled" else None,
            "time_limit": seconds,
            "workers": 1,
            "progress": self._check,
        }

    def modes(self, problem: Problem, share: float) -> Iterator[tuple[str, Result]]:
        """Each mode alone, within `share` of the time."""
        for done, name in enumerate(problem.modes):
            alone = only_mode(problem, name)
            yield name, solve(alone, **self._options(alone, self._left(share) / min(len(problem.modes) - done, 4)))

    def measurements(self) -> Sensitivity:
        return sensitivity(self.problem, result=self._result, **self._options(self.problem, self._left()))

    def measure_for_life(self) -> str:
        """`sensitivity` takes no service life, so this is the input that `batch` would name; empty if none."""
        return str(answer_life(self.problem, self._options(self.problem, self._left() / 2))["measure_next"])
