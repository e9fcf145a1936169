"""The search over a measurement's outcomes for those that leave the widest and narrowest range."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ipbounds.errors import InputError, IpboundsError, UnsupportedError
from ipbounds.model.problem import Problem
from ipbounds.model.result import Range, Result
from ipbounds.studies.sensitivity.measurements import Outcomes, Point, corners

_FINEST_STEP = 1 / 64
_STEP_FROM_A_CORNER = 1 / 4
_LEVEL = 3e-3
"""Neighbouring outcomes whose widths differ by less than this share of the whole width end the search."""


class Trial(NamedTuple):
    outcome: str
    result: Result


def reached(result: Result) -> Range:
    """The range that known laws reach: unlike an outer bound, it does not depend on the effort spent on a proof."""
    return result.attained or result.pf


def width(result: Result) -> float:
    return reached(result).upper - reached(result).lower


class Search:
    """Tries outcomes one at a time, the most telling first, so that several searches can share the time."""

    def __init__(self, outcomes: Outcomes, solver: Callable[[Problem], Result], whole: Result) -> None:
        self._outcomes, self._solver, self._whole = outcomes, solver, whole
        self._tried: set[Point] = set()
        self.trials: dict[Point, Trial] = {}
        self.failures: list[str] = []
        self._points = (point for point in self._plan() if point not in self._tried)

    def step(self) -> bool:
        """Try one more outcome. False if there is none left to try."""
        point = next(self._points, None)
        if point is None:
            return False
        self._tried.add(point)
        try:
            outcome, problem = self._outcomes.at(point)
            self.trials[point] = Trial(outcome, self._solver(problem))
        except IpboundsError as error:
            # An outcome that contradicts the other statements is one that no measurement could show.
            if isinstance(error, UnsupportedError) or not isinstance(error, InputError):
                self.failures.append(str(error))
        return True

    def _plan(self) -> Iterator[Point]:
        dimension = self._outcomes.dimension
        yield from corners(dimension)
        yield (0.5,) * dimension
        if dimension == 1 and (len(self.trials) < 3 or self._spread(list(self.trials)) > 0):
            yield from ((0.25,), (0.75,))
        yield from self._climb(width)
        yield from self._climb(lambda result: -width(result))
        yield from self._towards_verdicts()

    def _towards_verdicts(self) -> Iterator[Point]:
        if self._whole.verdict != "undecided":
            return
        if all(trial.result.verdict != "meets" for trial in self.trials.values()):
            yield from self._climb(lambda result: -result.pf.upper)
        if all(trial.result.verdict != "fails" for trial in self.trials.values()):
            yield from self._climb(lambda result: result.pf.lower)

    def _climb(self, score: Callable[[Result], float]) -> Iterator[Point]:
        """A compass search from the best point so far."""
        step = 1 / 4
        while self.trials and step >= _FINEST_STEP:
            best = max(self.trials, key=lambda point: score(self.trials[point].result))
            if step < _STEP_FROM_A_CORNER and set(best) <= {0.0, 1.0}:
                return
            around = [
                (*best[:axis], moved, *best[axis + 1 :])
                for axis, share in enumerate(best)
                for moved in (share - step, share + step)
                if 0 <= moved <= 1
            ]
            yield from around
            if all(point in self.trials for point in around) and self._spread([best, *around]) == 0:
                return
            step /= 2

    def _spread(self, points: list[Point]) -> float:
        """By how much more than counts as level the ranges at these points differ."""
        lowers, uppers = zip(*(reached(self.trials[point].result) for point in points), strict=True)
        return max(max(lowers) - min(lowers) + max(uppers) - min(uppers) - _LEVEL * width(self._whole), 0.0)
