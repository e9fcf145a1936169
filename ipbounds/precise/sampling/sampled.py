"""What all sampled fragilities share: memory, budgets, proofs of 0 and 1, and the treatment of NaN."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ipbounds.errors import InputError, SolverError
from ipbounds.model.call_cap import CallCapError, points_left
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array
from ipbounds.precise.fragility import Conditions, Estimates, Evaluator, Fragility
from ipbounds.precise.sampling.conditional_margin import ConditionalMargin
from ipbounds.precise.sampling.guess import Guess, first_guesses
from ipbounds.precise.sampling.net import Net
from ipbounds.precise.sampling.proof import proved_probabilities
from ipbounds.precise.sampling.tally import Goal, Tally
from ipbounds.precise.step import step_fragility

Key = tuple[float, ...]
"""One condition: a value for each given key."""
NEGLIGIBLE = 1e-20
"""A condition's probability below this is not worth the effort of accuracy, unless it carries the mass of a bound."""
_CONDITIONS_UNDER_A_CAP = (1, 160, 400)
"""How many conditions share a cap on calls, with no given key, with one, and with more."""
_CONDITIONS_IN_RESERVE = 50
_ROUGH_DESIGN_POINT = 0.05
_FINEST_ERROR_IN_A_BOUND = 0.002
_CALLS_TO_EXPLORE = 100
"""For each dimension: with fewer, a capped search looks for one design point only."""
_TOLERABLE_SHARE_OF_NAN = 0.01
_NAN_THAT_ALWAYS_MATTERS = 1e-6


@dataclass(frozen=True)
class Task:
    """One condition for a sampler to work on."""

    margin: ConditionalMargin
    guess: Guess
    net: Net
    pilot_net: Net
    whole_goal: Goal
    workers: int

    def with_budget(self, budget: int) -> "Task":
        return replace(self, whole_goal=replace(self.whole_goal, budget=budget))

    @property
    def goal(self) -> Goal:
        """With the budget that is left."""
        return self.whole_goal.less(self.margin.spent)


class SampledFragility(Fragility):
    """Samples each new condition by itself, always from the same random numbers."""

    needs_design_points = True

    def __init__(
        self, problem: Problem, given: tuple[str, ...], settings: Settings, error: float = 0.01, effort: int = 1
    ) -> None:
        """`error` is the default aim. `effort` multiplies the default budget, for a method whose points are cheap."""
        super().__init__(problem, given)
        self.basis, self.settings = "sampled", settings
        self._error, self._effort = error, effort
        self.has_formulas = all(state.formula is not None for state in problem.limit_states.values())
        self._points_allowed = points_left(problem)
        self._conditions_expected = _CONDITIONS_UNDER_A_CAP[min(len(given), 2)]
        self._searches = self._search_calls = 0
        self.tallies: dict[Key, Tally] = {}
        self._undefined: dict[Key, str] = {}
        self._nets: tuple[Net, Net] | None = None
        self._details: dict[str, Any] = {}
        self.relative_error = self.error / 2

    @abstractmethod
    def sample(self, key: Key, task: Task) -> Tally: ...

    @property
    def error(self) -> float:
        """The relative standard error aimed at. Inside a bound the tolerance is that of the gap, and far finer."""
        error = self.settings.tolerance or self._error
        return max(error, _FINEST_ERROR_IN_A_BOUND) if self.given else error

    def estimate(self, conditions: Conditions, size: int) -> Estimates:
        keys = self.keys(conditions, size)
        new = [key for key in dict.fromkeys(keys) if key not in self.tallies]
        if new:
            proved = self.proved(new)
            self.tallies.update((key, Tally.exact(pf)) for key, pf in zip(new, proved, strict=True) if pf >= 0)
            self._sample_all([key for key in new if key not in self.tallies])
        pf, _, low, high, _ = np.array([self.tallies[key] for key in keys]).reshape(size, 5).T
        return Estimates(pf, low, high)

    def confirm(self, conditions: Conditions) -> bool:
        keys = [key for key in self.keys(conditions, len(conditions[self.given[0]])) if key in self.tallies]
        largest = np.nanmax([0.0, *(self.tallies[key].pf for key in keys)])
        for key in keys:
            if key in self._undefined and self.tallies[key].undefined > _TOLERABLE_SHARE_OF_NAN * largest:
                raise _refusal(self._undefined[key], self.tallies[key])
        return False

    def findings(self) -> dict[str, Any]:
        return {"details": self._details}

    def keys(self, conditions: Conditions, size: int) -> list[Key]:
        return list(zip(*(conditions[key].tolist() for key in self.given), strict=True)) if self.given else [()] * size

    def space(self, keys: list[Key]) -> StandardSpace:
        return StandardSpace(self.problem, dict(zip(self.given, np.array(keys).T, strict=True)))

    def proved(self, keys: list[Key]) -> Array:
        """0 or 1 where interval arithmetic shows it, and otherwise NaN."""
        return proved_probabilities(self.problem, self.space(keys))

    def tasks(self, keys: list[Key]) -> list[Task]:
        space = self.space(keys)
        if self._nets is None:
            self._nets = Net(space.dimension, self.settings.seed), Net(space.dimension, self.settings.seed, stream=1)
        # A Python model may not be safe to call from several threads.
        workers = self.settings.cores if self.has_formulas else self.settings.workers or 1
        rows = [space.take([row]) for row in range(len(keys))]
        guesses = self._guesses(space, rows)
        goal = self.goal(space.dimension)
        return [
            Task(ConditionalMargin(self.problem, row), guess, *self._nets, goal, workers)
            for row, guess in zip(rows, guesses, strict=True)
        ]

    def goal(self, dimension: int) -> Goal:
        budget = self._effort * min(30_000_000 // dimension, 4_000_000)
        budget //= (8 if self.given else 1) * (1 if self.has_formulas else 4)
        budget = self.settings.samples or budget
        if self._points_allowed is not None:
            budget = min(budget, self._share_of_cap if self.given else points_left(self.problem) or 0)
        goal = Goal(self.error, budget, out_of_time=lambda: self.settings.seconds_left(math.inf) <= 0)
        return goal if self.given else replace(goal, report=lambda share: self.settings.report("sampling", share))

    @property
    def _share_of_cap(self) -> int:
        """What one condition may spend, on the search and again on sampling."""
        return (self._points_allowed or 0) // self._conditions_expected

    def _guesses(self, space: StandardSpace, rows: list[StandardSpace]) -> list[Guess]:
        if not self.needs_design_points:
            return [Guess.none(space.dimension)] * len(rows)
        if self._points_allowed is None:
            return first_guesses(self.problem, space, self._count)
        return [self._capped_guess(row) for row in rows]

    def _capped_guess(self, space: StandardSpace) -> Guess:
        """A search that would leave too little for sampling is given up."""
        most = max(self._share_of_cap // 2, min(_CALLS_TO_EXPLORE * space.dimension, self._points_allowed or 0))
        before = points_left(self.problem) or 0
        spare = before // _CONDITIONS_IN_RESERVE if self.given else before

        def count(points: int) -> None:
            if before - (points_left(self.problem) or 0) > most:
                raise CallCapError

        guess = Guess.none(space.dimension)
        try:
            guess = first_guesses(self.problem, space, count, False, _ROUGH_DESIGN_POINT)[0]
            if min(self._share_of_cap, spare) >= _CALLS_TO_EXPLORE * space.dimension:
                guess = first_guesses(self.problem, space, count, True, _ROUGH_DESIGN_POINT)[0]
        except CallCapError:
            pass
        # Points that the search came back to were remembered, not evaluated.
        calls = before - (points_left(self.problem) or 0)
        self._count(calls)
        self._searches, self._search_calls = self._searches + 1, self._search_calls + calls
        return guess

    def _count(self, points: int) -> None:
        self.evaluations += points

    def _sample_all(self, keys: list[Key]) -> None:
        for done, (key, task) in enumerate(zip(keys, self.tasks(keys) if keys else [], strict=True)):
            if self.given:
                self.settings.report("sampling the fragility", done / len(keys))
            self.record(key, task, self.sample(key, self.affordable(task)))

    def affordable(self, task: Task) -> Task:
        """With its share of the calls that are left, once the searches of the conditions to come are set aside."""
        left = points_left(self.problem)
        if left is None or not self.given:
            return task
        to_come = max(self._conditions_expected - self._searches, _CONDITIONS_IN_RESERVE)
        share = max(left // to_come - self._search_calls // max(self._searches, 1), 0)
        return task.with_budget(min(task.whole_goal.budget, task.margin.spent + share))

    def record(self, key: Key, task: Task, tally: Tally) -> None:
        self.evaluations += task.margin.spent
        example = task.margin.undefined_example()
        if example and self.given and not task.margin.was_ever_defined:
            self.warn("For some of the given values the margin is NaN whatever the random inputs are.")
            tally = Tally(math.nan, 0.0, math.nan, math.nan)
        elif example:
            tally = self._judge_undefined(key, example, tally)
        self.tallies[key] = tally
        if not self.given:
            self._details.update(standard_error=tally.error, samples=task.margin.spent)
            self._warn_of_shortfall(task, tally)
        elif task.goal.out_of_time():
            self.warn("The time limit cut the sampling short; pf_95 shows what that costs.")

    def _judge_undefined(self, key: Key, example: str, tally: Tally) -> Tally:
        # Whether a rare NaN moves a bound depends on the other conditions, so `confirm` decides that.
        floor = _NAN_THAT_ALWAYS_MATTERS if self.given else 0.0
        if tally.undefined > max(_TOLERABLE_SHARE_OF_NAN * tally.pf, floor):
            raise _refusal(example, tally)
        if not self._undefined:
            sentence = example[0].upper() + example[1:]
            self.warn(f"{sentence}. That is too improbable to move the answer, and is counted as failure.")
        self._undefined[key] = example
        return tally._replace(low=max(tally.low - tally.undefined, 0.0))

    def _warn_of_shortfall(self, task: Task, tally: Tally) -> None:
        if tally.pf == 0 and tally.high > 0:
            self.warn(
                f"No failure was seen in {task.margin.spent:,} evaluations. "
                f"That gives an upper limit of {tally.high:.2g}, and does not show that pf is zero."
            )
        elif tally.relative_error > 1.5 * self.error:
            cause = "time limit" if task.goal.out_of_time() else "budget"
            self.warn(
                f"Sampling reached its {cause} at a standard error of {tally.relative_error:.1%}, "
                f"short of {100 * self.error:.2g}%."
            )


def _refusal(example: str, tally: Tally) -> InputError:
    return InputError(
        f"{example}. That happens with a probability of about {tally.undefined:.2g}, enough to move the answer. "
        "Cut the variables' ranges with min and max, or say with where() what happens there"
    )


class Sampler(Evaluator):
    """A sampling method chosen by name."""

    why: ClassVar[str]
    needs_design_points: ClassVar[bool] = True
    least_samples: ClassVar[int] = 1
    default_error: ClassVar[float] = 0.01
    effort: ClassVar[int] = 1

    @abstractmethod
    def sample(self, task: Task) -> Tally: ...

    def fragility(self, problem: Problem, given: tuple[str, ...], settings: Settings) -> Fragility:
        if settings.samples is not None and settings.samples < self.least_samples:
            raise InputError(f"the method {self.name} needs {self.least_samples} samples or more")
        return step_fragility(problem, given) or _NamedSampling(self, problem, given, settings)


class _NamedSampling(SampledFragility):
    def __init__(self, sampler: Sampler, problem: Problem, given: tuple[str, ...], settings: Settings) -> None:
        super().__init__(problem, given, settings, sampler.default_error, sampler.effort)
        self.sampler, self.name, self.why = sampler, sampler.name, sampler.why
        self.needs_design_points = sampler.needs_design_points

    def proved(self, keys: list[Key]) -> Array:
        """Whoever names a sampler for a precise problem wants to see what it gives."""
        return super().proved(keys) if self.given else np.full(len(keys), np.nan)

    def goal(self, dimension: int) -> Goal:
        goal = super().goal(dimension)
        uses_all = self.settings.samples is not None and self.settings.tolerance is None
        return replace(goal, error=0.0) if uses_all else goal

    def sample(self, key: Key, task: Task) -> Tally:
        if task.goal.budget < self.sampler.least_samples:
            raise SolverError(
                f"max_calls = {self.settings.max_calls} leaves {task.goal.budget} points to sample"
                f"{' for each condition' if self.given else ''}; {self.name} needs {self.sampler.least_samples}"
            )
        if self.needs_design_points:
            self.warn(
                f"The method {self.name} samples around the design points that were found, and its limits leave out "
                "any other region of failure. The method auto looks for those."
            )
        return self.sampler.sample(task)
