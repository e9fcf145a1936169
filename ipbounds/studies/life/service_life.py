"""`service_life`: the cumulative and annual failure probabilities by year, each bounded in its own right."""

import dataclasses
import time
from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

from ipbounds.errors import InputError, UnsupportedError, located
from ipbounds.imprecise.method import Method
from ipbounds.model.call_cap import capped
from ipbounds.model.life import Life
from ipbounds.model.problem import Problem
from ipbounds.model.result import Result
from ipbounds.model.settings import Settings
from ipbounds.precise.fragility import Evaluator
from ipbounds.studies.life.bounds import FreeLoadBounds, SpanBounds
from ipbounds.studies.life.free_load import free_loads
from ipbounds.studies.life.lifetime import WEAKENING_REACH, Span
from ipbounds.studies.life.result import LifeResult, Year, exceeds
from ipbounds.studies.solve import EVALUATORS, evaluator_named

MOST_LOADS = 2
_CURVE_TOLERANCE = 1e-3
_CURVE_SECONDS = 40.0


def service_life(
    problem: Problem,
    *,
    method: str | Method | Evaluator = "auto",
    fragility: str | Evaluator = "auto",
    whole_curve: bool = True,
    **options: Any,
) -> LifeResult:
    """The failure probability of a problem with a `life`: over the whole of it, and year by year.

    The options are those of `solve`. Without `whole_curve`, only the years that decide the verdict and the
    crossing years are solved.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"service_life takes a Problem, not {type(problem).__name__}")
    if problem.life is None:
        raise InputError("this problem has no [life] table; add one, or use `ipbounds run` (solve, from Python)")
    with located("life"):
        _check(problem, problem.life)
    if isinstance(method, Evaluator) or (method != "auto" and method in EVALUATORS):
        if not problem.is_precise or fragility not in ("auto", method):
            raise UnsupportedError("choose a precise method inside a bound as the fragility, not as the method")
        method, fragility = "auto", method
    if getattr(method, "name", method) == "interval-mc":
        raise UnsupportedError("interval-mc samples the modes at one instant, so it cannot bound a life; use auto")
    years = _Years(problem, problem.life, method, evaluator_named(fragility), Settings(**options))
    whole = years.solve(Span(years.count - 1, annual=False))
    for span in years.all_spans() if whole_curve else years.deciding_spans():
        years.solve(span)
    years.settings.report("bounding the years", 1.0)
    evaluations = max(result.evaluations for result in years.results.values())
    return LifeResult(problem, whole.replace(evaluations=evaluations), years.curve())


def _check(problem: Problem, life: Life) -> None:
    if len(life.events) > MOST_LOADS:
        raise UnsupportedError(f"at most {MOST_LOADS} loads can recur, not {len(life.events)}")
    for what, names in (("events", life.events), ("proof_load", life.proof_load)):
        for name in names:
            if name not in problem.used:
                raise InputError(f"{what}: no mode uses {name}")
    tied = {name for first, second, rho in problem.correlation if rho for name in (first, second)}
    tied.update(name for group in problem.unknown_dependence for name in group)
    tied.update(name for known in problem.known_means for name in known.formula.names)
    for name, variable in problem.uncertain.items():
        if parents := getattr(variable, "parents", ()):
            tied.update([name, *parents])
    for name in (*life.events, life.time):
        if name in tied:
            raise UnsupportedError(f"{name} changes over the life, so no dependence or expectation can involve it")


class _Years:
    """The spans solved so far. The whole life is solved as asked; the others share the time and are less exact."""

    def __init__(
        self, problem: Problem, life: Life, method: str | Method, evaluator: Evaluator, settings: Settings
    ) -> None:
        self.problem, self.life, self.settings = problem, life, settings
        self.count = len(life.future)
        self.results: dict[Span, Result] = {}
        self._accepted = evaluator.name != "auto"
        self._quiet = dataclasses.replace(settings, progress=None)
        working = capped(problem, settings.max_calls)
        kind = FreeLoadBounds if free_loads(working, life) else SpanBounds
        self._bounds = kind(working, life, method, evaluator, self._quiet)

    def solve(self, span: Span) -> Result:
        span = span if span.period else Span(0, annual=False)
        if span not in self.results:
            self.settings.report("bounding the years", len(self.results) / (2 * self.count))
            result = self._bounds(span, self._share_of_settings() if self.results else self._quiet)
            self.results[span] = result.replace(
                problem=self.problem,
                approximation_accepted=self._accepted,
                assumptions=tuple(dict.fromkeys([*result.assumptions, *self._assumptions()])),
                curve=None if self.results else result.curve,
            )
        return self.results[span]

    def _share_of_settings(self) -> Settings:
        left = max(self.settings.seconds_left(_CURVE_SECONDS), 0.0)
        return dataclasses.replace(
            self._quiet,
            tolerance=self.settings.tolerance or _CURVE_TOLERANCE,
            time_limit=2 * left / (2 * self.count - len(self.results)),
            started=time.monotonic(),
        )

    def _assumptions(self) -> Iterator[str]:
        for name, variable in self.problem.uncertain.items():
            yield from (f"{name}: {sentence}" for sentence in variable.assumptions if name in self.life.events)
        if loads := " or ".join(self.life.events):
            yield f"A mode that holds {loads} can fail only at its events, which are short and independent."
        if self._bounds.weakens and self.problem.of_kind("precise", "family"):
            yield f"No margin recovers with time, as is proved within {WEAKENING_REACH:g} standard deviations."

    def all_spans(self) -> list[Span]:
        return [Span(period, annual) for period in reversed(range(self.count)) for annual in (False, True)]

    def deciding_spans(self) -> Iterator[Span]:
        """A cumulative probability only grows, so its crossings are found by bisection."""
        target = self.problem.target
        if target is None:
            return
        for period in range(self.count if self.life.target == "annual" else 0):
            yield Span(period, annual=True)
            if exceeds(self.solve(Span(period, annual=True)), target, 0):
                return
        for side in (0, 1) if self.life.target == "cumulative" else ():
            self._bisect(target, side)

    def _bisect(self, target: float, side: int) -> None:
        bisect_left(range(self.count), True, key=lambda period: exceeds(self.solve(Span(period, False)), target, side))

    def curve(self) -> tuple[Year, ...]:
        years = (
            Year(year, self.results.get(Span(period, False)), self.results.get(Span(period, annual=period > 0)))
            for period, year in enumerate(self.life.future)
        )
        return tuple(year for year in years if year.cumulative or year.annual)
