"""The sampler behind `auto`: lines through the design points as a first guess, checked by exploration.

A precise problem always gets the full check. The many conditions of a bound get a cheap one, by scouts, and those
that carry its mass get the full one in `confirm`. If that overturns one guess, no other is trusted.
"""

import math
from dataclasses import replace

import numpy as np

from ipbounds.model.call_cap import points_left
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array
from ipbounds.precise.fragility import Conditions
from ipbounds.precise.sampling.blind_spots import blind_spot, smooth_blind_spot
from ipbounds.precise.sampling.exploration import scout_radius, scouts
from ipbounds.precise.sampling.full_check import AMPLE_BUDGET, full_check
from ipbounds.precise.sampling.line import COARSE_SCAN, Lines
from ipbounds.precise.sampling.proof import proved_probabilities
from ipbounds.precise.sampling.sampled import NEGLIGIBLE, Key, SampledFragility, Task
from ipbounds.precise.sampling.tally import Goal, Tally, fails

_LEAST_BUDGET = 100
_FIRST_GUESS_BUDGET = 40_000
_CHEAP_GUESS = 3000
_ROUGH_ERROR = 0.2
_SCOUTS = 512
_MOST_CONFIRMED = 8
_NARROWEST = 1e-4
"""The least share of the half-space behind a design point that sampling is trusted to measure."""
_MATTERS = 1e4
"""A probability this many times smaller than the largest among those that carry mass does not."""
_WHY = {
    "proof": "Interval arithmetic shows where failure is impossible or certain.",
    "lines": "Line sampling towards the design points, checked by scouts for other regions of failure.",
    "confirmed": "Subset simulation, scouts and importance sampling confirmed it where the mass lies.",
    "agreed": "Line sampling towards the design points, confirmed by importance sampling over the regions of failure "
    "that subset simulation and scouts found.",
    "importance": "Importance sampling over the regions of failure that the design points, subset simulation and "
    "scouts found.",
    "overturned": "It replaced the first guess from the design points, which missed part of the failures.",
    "noisy": "It replaced the first guess from the design points, whose lines scattered too much.",
    "counted": "Monte Carlo simulation, where the search for regions of failure found none.",
    "nothing": "Where neither subset simulation nor scouts met a failure, only an upper limit is known.",
    "form": "FORM, unchecked: the budget left too little for sampling.",
}


class CheckedSampling(SampledFragility):
    name = "auto"

    def __init__(self, problem: Problem, given: tuple[str, ...], settings: Settings) -> None:
        super().__init__(problem, given, settings)
        self.relative_error = self.error / 5
        if given and points_left(problem) is not None:
            # Every condition costs calls, so the curve is to be drawn through few.
            self.relative_error = max(self.relative_error, min(0.3 / math.sqrt(self._share_of_cap + 1), 0.02))
        self._routes: set[str] = set()
        self._guessed: set[Key] = set()
        """The conditions whose answer is a first guess."""
        self._confirmed: set[Key] = set()
        self._trusts_guesses = bool(given)
        self._has_spike = False
        self._negligible = NEGLIGIBLE if given else 0.0
        self._scouts: dict[int, Array] = {}

    def proved(self, keys: list[Key], subdivide: bool = False) -> Array:
        proved = proved_probabilities(self.problem, self.space(keys), subdivide)
        if not self.given and not np.isnan(proved).any():
            self.basis = "exact"
            self._took("proof")
        return proved

    def goal(self, dimension: int) -> Goal:
        goal = replace(super().goal(dimension), negligible=self._negligible)
        if self.settings.tolerance is not None or not (self.has_formulas or self.settings.samples):
            return goal
        cheap = 100_000 // dimension if self.given else self.settings.samples or 2_000_000 // (dimension + 2)
        return replace(goal, cheap=cheap)

    def sample(self, key: Key, task: Task) -> Tally:
        if not len(task.guess.beta) and (proved := self.proved([key], subdivide=True)[0]) >= 0:
            return Tally.exact(proved)
        self._warn_of_blind_spots(task)
        tally = self._first_guess(task) if self._trusts_guesses and task.goal.budget >= _LEAST_BUDGET else None
        if tally is not None:
            self._guessed.add(key)
            self._took("lines")
            return tally
        if task.margin.spent and task.goal.budget < AMPLE_BUDGET and self.settings.samples is None:
            # What a rejected guess leaves of a small share of the cap is too little to replace it.
            task = self.affordable(task.with_budget(task.whole_goal.budget + task.margin.spent))
        if task.goal.budget < _LEAST_BUDGET and not math.isnan(task.guess.pf):
            self._guessed.add(key)
            return self._first_order(task)
        tally, route, _ = full_check(task, patient=not self.given)
        self._took(route, *(["importance"] if route in ("overturned", "noisy") else []))
        self._warn_if_doubtful(task, tally)
        if tally.pf > self._negligible:
            self.relative_error = max(self.relative_error, min(tally.relative_error, 0.25))
        return tally

    def confirm(self, conditions: Conditions) -> bool:
        largest = float(np.nan_to_num(self(conditions).pf).max(initial=0))
        super().confirm(conditions)
        if 0 < largest < _MATTERS * self._negligible:
            self._negligible = largest / _MATTERS**2
            self._forget([key for key, tally in self.tallies.items() if tally.relative_error > self.error])
            self.confirm(conditions)
            return True
        keys = self._guessed.intersection(self.keys(conditions, len(conditions[self.given[0]]))) - self._confirmed
        doubtful = sorted(keys, key=lambda key: (self.tallies[key].pf, key))
        spread = np.unique(np.linspace(0, len(doubtful) - 1, min(len(doubtful), _MOST_CONFIRMED)).round())
        chosen = [doubtful[int(place)] for place in spread]
        tasks = self.tasks(chosen) if chosen else []
        return any(self._corrects(key, task, largest / _MATTERS) for key, task in zip(chosen, tasks, strict=True))

    def _corrects(self, key: Key, task: Task, irrelevant: float) -> bool:
        """Give one first guess the full check. If it fails, all of them are forgotten."""
        can_resample, guess = self.affordable(task).goal.budget >= _LEAST_BUDGET, self.tallies[key]
        if (left := points_left(self.problem)) is not None:
            task = task.with_budget(
                max(self.affordable(task).goal.budget, min(left // (4 * _MOST_CONFIRMED), AMPLE_BUDGET))
            )
        if task.goal.budget < _LEAST_BUDGET:
            return False
        checked = full_check(task, patient=False)
        self.evaluations += task.margin.spent
        self._confirmed.add(key)
        self._warn_if_doubtful(task, checked.tally)
        if not checked.overturns(guess) or max(checked.tally.pf, guess.pf) < irrelevant:
            self._took(*(["confirmed"] if can_resample else []))
            return False
        if not can_resample:
            self.warn(f"Where the mass lies, sampling gives {checked.tally.pf:.2g} and FORM {guess.pf:.2g}.")
            return False
        self._trusts_guesses = False
        self._routes -= {"lines", "confirmed"}
        self._took("importance", "overturned")
        self._forget(list(self._guessed))
        return True

    def _warn_of_blind_spots(self, task: Task) -> None:
        space = task.margin.space
        if not self._routes and (warning := blind_spot(self.problem, space.names)):
            self.warn(warning)
        # How narrow a spike is can depend on the condition, so each is looked at.
        if not self._has_spike and (warning := smooth_blind_spot(self.problem, space, task.net.random(9))):
            self._has_spike = True
            self.warn(warning)

    def _warn_if_doubtful(self, task: Task, tally: Tally) -> None:
        if self._negligible < tally.pf < _NARROWEST * task.guess.pf:
            self.warn("The nearest region of failure is very narrow, so sampling may have measured only part of it.")
        if task.whole_goal.budget < AMPLE_BUDGET:
            self.warn("The budget is small, so the search for further regions of failure was brief.")

    def _forget(self, keys: list[Key]) -> None:
        for key in keys:
            self.tallies.pop(key, None)
            self._guessed.discard(key)
            self._confirmed.discard(key)

    def _took(self, *routes: str) -> None:
        self._routes.update(routes)
        self.why = " ".join(sentence for route, sentence in _WHY.items() if route in self._routes)

    def _first_order(self, task: Task) -> Tally:
        self.basis = "approximate"
        self._took("form")
        self.warn("The budget left too little for sampling, so this rests on FORM, which can be far off.")
        return Tally.exact(task.guess.pf)

    def _first_guess(self, task: Task) -> Tally | None:
        """By a few lines, if they are accurate enough and no scout finds failure far out of their sight."""
        alpha, beta, _ = task.guess
        if not len(beta):
            return None
        lines = Lines(task.margin, alpha, beta, COARSE_SCAN)
        is_ample = task.goal.budget >= AMPLE_BUDGET
        budget = min(_FIRST_GUESS_BUDGET, task.goal.budget // 2)
        cheap = _CHEAP_GUESS if self.has_formulas else 0
        tally = lines.estimate(task.net, replace(task.goal, budget=budget, cheap=cheap, gives_up=is_ample))
        if tally.relative_error > (self.error if is_ample else _ROUGH_ERROR) and tally.high >= self._negligible:
            return None
        if is_ample and lines.missed > max(tally.error, 1e-3 * tally.pf, self._negligible):
            return None
        far = self._scouts_for(task, math.ceil(max(beta[0], 0)))
        far = far[:, lines.beyond_reach(far, slack=1.0)][:, : max(task.goal.budget, 0)]
        return None if far.size and fails(task.margin(far)).any() else tally

    def _scouts_for(self, task: Task, beta: int) -> Array:
        """Those near enough for a failure among them to matter."""
        if beta not in self._scouts:
            dimension = task.net.dimension
            far = scouts(dimension, _SCOUTS + 12 * min(dimension, 200), beta, task.net.random(5))
            self._scouts[beta] = far[:, (far**2).sum(axis=0) <= scout_radius(beta) ** 2 + dimension]
        return self._scouts[beta]
