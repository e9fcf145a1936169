"""`sensitivity`: how much of the range each measurement would remove."""

import dataclasses
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from ipbounds.errors import InputError, IpboundsError, UnsupportedError
from ipbounds.imprecise.lp.ends import NEGLIGIBLE, SIDES, End, Side
from ipbounds.imprecise.method import Method
from ipbounds.model.frozen import FrozenDict
from ipbounds.model.problem import Problem
from ipbounds.model.result import Accuracy, Range, Result, Verdict
from ipbounds.model.settings import DEFAULT_SEED, Progress, Settings
from ipbounds.precise.fragility import Evaluator
from ipbounds.studies.sensitivity import measurements
from ipbounds.studies.sensitivity.laws import atoms
from ipbounds.studies.sensitivity.responses import reply, with_known_cases
from ipbounds.studies.sensitivity.result import Measurement, Outcome, Sensitivity
from ipbounds.studies.sensitivity.search import Search, Trial, reached, width
from ipbounds.studies.solve import evaluator_named, solve, solve_with

DEFAULT_SECONDS = 30.0
MOST_INPUTS = 100
_TOLERANCE = 1e-3
_SAME_END = 1e-2
_SHARE_FOR_THE_WHOLE = 0.4
_SHARE_FOR_REPLIES = 0.25
_ORDER: tuple[Verdict, ...] = ("meets", "fails", "undecided")


def sensitivity(
    problem: Problem,
    *,
    method: str | Method | Evaluator = "auto",
    fragility: str | Evaluator = "auto",
    samples: int | None = None,
    seed: int = DEFAULT_SEED,
    tolerance: float | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    envelope: str = "best",
    progress: Progress | None = None,
    result: Result | None = None,
) -> Sensitivity:
    """For each imprecise input and each of its intervals: the share of the range's width that knowing it removes.

    The options are those of `solve`, but `time_limit` (30 s by default) is for the whole study. `result` is the
    problem's own result, if that is at hand.
    """
    settings = Settings(seed, samples, tolerance, time_limit, None, workers, envelope, progress)
    if not isinstance(problem, Problem):
        raise InputError(f"sensitivity takes a Problem, not {type(problem).__name__}")
    if problem.life is not None:
        raise UnsupportedError("sensitivity does not take a [life] table; remove it to study one point in time")
    if (count := len(problem.of_kind("interval", "family", "free"))) > MOST_INPUTS:
        raise UnsupportedError(f"there are {count:,} imprecise inputs; the limit for sensitivity is {MOST_INPUTS}")
    if result is None:
        options: dict[str, Any] = {**vars(settings), "time_limit": _SHARE_FOR_THE_WHOLE * _seconds(settings)}
        del options["started"]
        result = solve(problem, method=method, fragility=fragility, **options)
    return _Study(problem, result, method, evaluator_named(fragility), settings).run()


def _seconds(settings: Settings) -> float:
    return max(settings.seconds_left(DEFAULT_SECONDS), 0.0)


class _Study:
    def __init__(
        self,
        problem: Problem,
        whole: Result,
        method: str | Method | Evaluator,
        evaluator: Evaluator,
        settings: Settings,
    ) -> None:
        self.problem, self.whole = problem, whole.replace(problem=problem)
        self.method, self.evaluator, self.settings = method, evaluator, settings
        self.names = list(problem.of_kind("interval", "family", "free"))
        self.has_width = width(whole) > 1e-9 * whole.pf.upper + NEGLIGIBLE
        self.is_sole = len(self.names) == 1 and not problem.dependent_groups
        self._searches: list[Search] = []
        self._results: dict[Any, Result] = {}

    def run(self) -> Sensitivity:
        replies = self._replies()
        inputs = {name: self._plan_input(name, replies.get(name, {})) for name in self.names}
        parameters = {name: self._plan(measurements.of_parameters(self.problem, name)) for name in self.names}
        statements = self._plan(measurements.of_expectations(self.problem))
        statements |= self._plan(measurements.of_dependence(self.problem))
        is_finished = self._take_turns()
        found = {
            name: dataclasses.replace(
                self._sole_input() if self.is_sole and self.has_width else self._measurement(searches),
                parameters=self._ranked(parameters[name]),
                worth=FrozenDict(self._worth(name, replies.get(name, {}))),
            )
            for name, searches in inputs.items()
        }
        unknown = [name for name, each in found.items() if each.width_removed is None]
        warnings = (*self.whole.warnings, *self._warnings(is_finished, unknown))
        return Sensitivity(self.whole, _best_first(found), self._ranked(statements), warnings)

    def _replies(self) -> dict[str, dict[tuple[Side, Side], End]]:
        """For each free input, by the end that the others are at and the end that it seeks."""
        cases = dict(zip(SIDES, (self.whole.best_case, self.whole.worst_case), strict=True))
        free = [] if self.is_sole or not self.has_width else list(self.problem.of_kind("free"))
        found: dict[str, dict[tuple[Side, Side], End]] = {name: {} for name in free}
        deadline = time.monotonic() + _SHARE_FOR_REPLIES * _seconds(self.settings)
        quiet = dataclasses.replace(self.settings, progress=None)
        for held, sought in (*zip(SIDES, SIDES, strict=True), *zip(SIDES, SIDES[::-1], strict=True)):
            for name in free:
                if (case := cases[held]) is not None and time.monotonic() < deadline:
                    with suppress(IpboundsError):  # A reply only adds to the outcomes that are tried.
                        if end := reply(self.problem, name, case, sought, self.evaluator, quiet, deadline):
                            found[name][held, sought] = end
        return found

    def _worth(self, name: str, replies: Mapping[tuple[Side, Side], End]) -> Mapping[str, Mapping[str, float]]:
        """A reply's duals are those of an end only if that end is known, and the reply reaches it."""
        own: dict[str, Mapping[str, float]] = {
            side: end.worth
            for side, pf in zip(SIDES, self.whole.pf, strict=True)
            if (end := replies.get((side, side))) and abs(end.attained - pf) <= _SAME_END * pf + NEGLIGIBLE
        }
        rates = self.whole.details.get("worth", {}).get(name) or own
        return rates if len(rates) == len(SIDES) and any(rates.values()) else {}

    def _plan_input(self, name: str, replies: Mapping[tuple[Side, Side], End]) -> list[Search]:
        if self.is_sole:
            return []
        contrary = [atoms(end.law) for (held, sought), end in replies.items() if held != sought]
        return [self._search(each) for each in measurements.of_input(self.problem, name, self._with_cases, contrary)]

    @cached_property
    def _with_cases(self) -> Result:
        """Interval Monte Carlo finds no laws, so the default method is asked for them."""
        if self.whole.worst_case is None and self.problem.of_kind("free"):
            seconds = _SHARE_FOR_REPLIES * _seconds(self.settings)
            settings = dataclasses.replace(self.settings, time_limit=seconds, started=time.monotonic(), progress=None)
            with suppress(IpboundsError):
                return solve_with(self.problem, "auto", self.evaluator, settings)
        return self.whole

    def _plan(self, outcomes: Iterator[tuple[str, measurements.Outcomes]]) -> dict[str, list[Search]]:
        return {key: [self._search(each)] for key, each in outcomes}

    def _search(self, outcomes: measurements.Outcomes) -> Search:
        self._searches.append(Search(outcomes, self._solve, self.whole))
        return self._searches[-1]

    def _solve(self, problem: Problem) -> Result:
        key = (*problem.variables.values(), problem.unknown_dependence, *(known[1:] for known in problem.known_means))
        if key not in self._results:
            settings = dataclasses.replace(
                self.settings,
                tolerance=self.settings.tolerance or (_TOLERANCE if problem.of_kind("free") else None),
                time_limit=_seconds(self.settings) / (2 * len(self._searches)),
                started=time.monotonic(),
                progress=None,
            )
            method = "auto" if problem.is_precise or self.whole.method != "interval-mc" else self.method
            pinned = solve_with(problem, method, self.evaluator, settings)
            self._results[key] = with_known_cases(pinned, self.whole, self.evaluator, settings)
        return self._results[key]

    def _take_turns(self) -> bool:
        """Advance the searches in turn. False if the time runs out first; each has then had one turn at least."""
        active, seconds = list(self._searches) if self.has_width else [], _seconds(self.settings)
        while active:
            still = []
            for search in active:
                if not _seconds(self.settings) and search.trials:
                    return False
                if search.step():
                    still.append(search)
                done = max(1 - _seconds(self.settings) / (seconds or 1), 1 - len(active) / len(self._searches))
                self.settings.report("Trying outcomes", done)
            active = still
        return True

    def _ranked(self, searches: Mapping[str, Sequence[Search]]) -> Mapping[str, Measurement]:
        return _best_first({key: self._measurement(each) for key, each in searches.items()})

    def _measurement(self, searches: Sequence[Search]) -> Measurement:
        if not self.has_width:
            return Measurement(Range(0.0, 0.0), "argument")
        trials = [trial for search in searches for trial in search.trials.values()]
        if not trials:
            return Measurement(None, "search")
        most, least = (pick(trials, key=lambda trial: width(trial.result)) for pick in (min, max))
        removed = (min(max(1 - width(trial.result) / width(self.whole), 0.0), 1.0) for trial in (least, most))
        return Measurement(
            Range(*removed),
            "search",
            *self._settling([trial.result for trial in trials]),
            least=self._outcome(least),
            most=self._outcome(most),
            outcomes_tried=len(trials),
        )

    def _outcome(self, trial: Trial) -> Outcome:
        return Outcome(trial.outcome, trial.result.pf)

    def _sole_input(self) -> Measurement:
        """Whatever it turns out to be, one probability is left; it may lie at either end of the range reached."""
        accuracy = Accuracy(self.whole.accuracy.basis)
        ends = [self.whole.replace(pf=Range.of(pf), claim="point", accuracy=accuracy) for pf in reached(self.whole)]
        return Measurement(Range(1.0, 1.0), "argument", *self._settling(ends))

    def _settling(self, results: Sequence[Result]) -> tuple[bool | None, tuple[Verdict, ...]]:
        verdicts = tuple(verdict for verdict in _ORDER if any(result.verdict == verdict for result in results))
        return (verdicts != ("undecided",) if self.whole.verdict == "undecided" else None), verdicts

    def _warnings(self, is_finished: bool, unknown: Sequence[str]) -> Iterator[str]:
        if unknown:
            yield f"No outcome could be tried for {', '.join(unknown)}, which may matter more than the rest."
        if not is_finished:
            yield "The time limit stopped the search early; more time may widen the shares."
        if any(each.claim == "outer" and each.attained for each in (self.whole, *self._results.values())):
            yield (
                "Some bounds are outer ones, so the widths compared are those that laws were found to reach, "
                "and the shares are rough."
            )
        failures = [failure for search in self._searches for failure in search.failures]
        if failures:
            yield f"{len(failures)} outcome(s) could not be solved and were left out, the first because: {failures[0]}"


def _best_first(found: Mapping[str, Measurement]) -> Mapping[str, Measurement]:
    return FrozenDict(sorted(found.items(), key=lambda entry: -round(entry[1].score, 6)))
