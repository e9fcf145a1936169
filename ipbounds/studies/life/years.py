"""The years of a life, solved in the order of their worth and within one allowance of time."""

import dataclasses
import time
from bisect import bisect_left
from collections.abc import Iterator
from functools import partial

from ipbounds.errors import IpboundsError
from ipbounds.imprecise.method import Method
from ipbounds.model.call_cap import capped
from ipbounds.model.life import Life
from ipbounds.model.problem import Problem
from ipbounds.model.result import Range, Result
from ipbounds.model.settings import Settings
from ipbounds.precise.fragility import Evaluator
from ipbounds.studies.life.lifetime import WEAKENING_REACH, Span, at_time
from ipbounds.studies.life.load_bounds import bounds_for
from ipbounds.studies.life.result import Year, exceeds
from ipbounds.studies.life.span_bounds import outer
from ipbounds.studies.solve import solve_with

_SECONDS = 40.0
_SECONDS_TO_DECIDE = 80.0
_TOLERANCE = 1e-3
_ROUGH_TOLERANCE = 1e-2
_NOTABLE_SHARE = 0.05


class Years:
    """The whole life is solved as asked. The other spans share the time that is left, and are less exact."""

    def __init__(
        self, problem: Problem, life: Life, method: str | Method, evaluator: Evaluator, settings: Settings
    ) -> None:
        self.problem, self.life, self.settings = problem, life, settings
        self._count = len(life.future)
        self._accepted = evaluator.name != "auto"
        self._quiet = dataclasses.replace(settings, progress=None)
        self._bounds = bounds_for(capped(problem, settings.max_calls), life, method, evaluator, self._quiet)
        settings.report("bounding the years", 0.0)
        start = time.monotonic()
        self._whole = self._labelled(self._bounds(Span(self._count - 1, annual=False), self._quiet))
        self._cost = time.monotonic() - start
        self._results = {Span(self._count - 1, annual=False): self._whole}
        self._is_cut_short = False

    def decide(self) -> None:
        """Solve the spans that fix the verdict and the crossing years."""
        target = self.problem.target
        if target is None:
            return

        def is_over(period: int, annual: bool, side: int) -> bool:
            return exceeds(self._solve(_span(period, annual), _SECONDS_TO_DECIDE), target, side)

        if self.life.target == "annual":
            for period in range(self._count):
                if is_over(period, annual=True, side=0):
                    return
        else:  # A cumulative probability only grows.
            for side in (1, 0):
                if is_over(self._count - 1, annual=False, side=side):
                    bisect_left(range(self._count), True, key=partial(is_over, annual=False, side=side))

    def fill(self) -> None:
        """Solve the other spans, round years first, so that a curve cut short still covers the life."""

        def rank(period: int) -> tuple[bool, ...]:
            year = self.life.future[period]
            return 0 < period < self._count - 1, year % 10 > 0, year % 5 > 0, year % 2 > 0

        for period in sorted(range(self._count), key=rank):
            for span in (_span(period, annual) for annual in (False, True)):
                if self.settings.seconds_left(_SECONDS) > 0:
                    self._solve(span, _SECONDS)
                self._is_cut_short |= span not in self._results

    def _solve(self, span: Span, allowance: float) -> Result:
        if span not in self._results:
            self.settings.report("bounding the years", len(self._results) / (2 * self._count))
            if (left := self.settings.seconds_left(allowance)) > 0:
                result = self._labelled(self._bounds(span, self._share_of(left))).replace(curve=None)
            else:
                self._is_cut_short, pf_95 = True, self._whole.accuracy.pf_95
                result = outer(self._whole, Range(0.0, self._whole.pf.upper), pf_95 and Range(0.0, pf_95.upper))
            self._results[span] = result
        return self._results[span]

    def _share_of(self, left: float) -> Settings:
        """A span with much less time than the whole life took would prove nothing."""
        fair = left / (2 * self._count - len(self._results))
        is_rough = self.problem.of_kind("random") or len(self.problem.of_kind("interval", "family", "free")) > 1
        return dataclasses.replace(
            self._quiet,
            tolerance=self.settings.tolerance or (_ROUGH_TOLERANCE if is_rough else _TOLERANCE),
            time_limit=max(2 * fair, min(3 * self._cost, left)),
            started=time.monotonic(),
        )

    def _labelled(self, result: Result) -> Result:
        return result.replace(
            problem=self.problem,
            approximation_accepted=self._accepted,
            assumptions=tuple(dict.fromkeys([*result.assumptions, *self._assumptions()])),
        )

    def _assumptions(self) -> Iterator[str]:
        for name, variable in self.problem.uncertain.items():
            yield from (f"{name}: {sentence}" for sentence in variable.assumptions if name in self.life.events)
        if loads := " or ".join(self.life.events):
            yield f"A mode that holds {loads} can fail only at its events, which are short and independent."
        if self._bounds.weakens and self.problem.of_kind("precise", "family"):
            yield f"No margin recovers with time, as is proved within {WEAKENING_REACH:g} standard deviations."

    def _failures_between_events(self) -> Iterator[str]:
        """Rare events may never come to reveal that a structure has failed under its permanent loads."""
        life = self.life
        if not 0 < sum(life.events.values()) < 1:
            return
        brief = dataclasses.replace(self._quiet, tolerance=0.1, time_limit=2.0, started=time.monotonic())
        try:
            idle = at_time(self.problem, life, life.years).with_values(dict.fromkeys(life.events, 0.0))
            result = solve_with(capped(idle, self.settings.max_calls), "auto", "auto", brief)
        except IpboundsError:  # A margin need not be defined without its load.
            return
        has_own_mode = any(life.events.keys().isdisjoint(s.names) for s in self.problem.limit_states.values())
        notable = self._whole.pf.upper * (_NOTABLE_SHARE + has_own_mode)
        if (pf := (result.attained or result.pf).upper) > notable:
            yield (
                f"With {' and '.join(life.events)} at zero the structure fails by year {life.years:g} with a "
                f"probability of up to {pf:.2g}. That is counted only once an event comes; add the margin without "
                "the recurring load as a mode of its own."
            )

    def whole(self) -> Result:
        warnings = [*self._whole.warnings, *self._failures_between_events()]
        if self._is_cut_short:
            warnings.append("Time ran out, so some years are left out or bounded loosely; raise the time limit.")
        return self._whole.replace(evaluations=max(r.evaluations for r in self._results.values()), warnings=warnings)

    def curve(self) -> tuple[Year, ...]:
        results = {span: self._nested(span) for span in self._results}
        years = (
            Year(year, results.get(_span(period, False)), results.get(_span(period, True)))
            for period, year in enumerate(self.life.future)
        )
        return tuple(year for year in years if year.cumulative or year.annual)

    def _nested(self, span: Span) -> Result:
        """A loose range, cut back by those of the spans that hold this one and that it holds."""
        result = self._results[span]
        if result.claim != "outer" or result.accuracy.basis != "exact" or result is self._whole:
            return result
        proved = [(s, r) for s, r in self._results.items() if r.claim != "inner" and r.accuracy.basis == "exact"]
        within = [known for other, known in proved if _holds(span, other)]
        around = [known for other, known in proved if _holds(other, span)]
        upper = min(known.pf.upper for known in around)
        return result.replace(pf=Range(min(max(known.pf.lower for known in within), upper), upper))


def _span(period: int, annual: bool) -> Span:
    """The first year's two probabilities are one."""
    return Span(period, annual and period > 0)


def _holds(span: Span, other: Span) -> bool:
    return span == other or (not span.annual and other.period <= span.period)
