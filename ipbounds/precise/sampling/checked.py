"""The sampler behind `auto`: lines through the design points as a first guess, checked by exploration.

A precise problem always gets the full check. The many conditions of a bound get a cheap one, by scouts, and those
that carry its mass get the full one in `confirm`. If that overturns one guess, no other is trusted.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ipbounds.errors import SolverError
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array
from ipbounds.precise.fragility import Conditions
from ipbounds.precise.sampling.exploration import explore, scouts
from ipbounds.precise.sampling.importance import adapt, block_size, importance_sampling
from ipbounds.precise.sampling.line import COARSE_SCAN, FINE_SCAN, Lines
from ipbounds.precise.sampling.mixture import Mixture
from ipbounds.precise.sampling.net import REPLICATES
from ipbounds.precise.sampling.proof import proved_probabilities
from ipbounds.precise.sampling.sampled import NEGLIGIBLE, Key, SampledFragility, Task
from ipbounds.precise.sampling.tally import Goal, Tally, fails

_AMPLE_BUDGET = 30_000
_FIRST_GUESS_BUDGET = 40_000
_SCOUTS = 512
_MOST_CONFIRMED = 8
_DISAGREEMENT = 3.5
"""In standard errors."""
_WHY = {
    "proof": "Interval arithmetic shows where failure is impossible or certain.",
    "lines": "Line sampling towards the design points, checked by scouts for other regions of failure.",
    "confirmed": "Subset simulation, scouts and importance sampling confirmed it where the mass lies.",
    "agreed": "Line sampling towards the design points, confirmed by importance sampling over the regions of failure "
    "that subset simulation and scouts found.",
    "importance": "Importance sampling over the regions of failure that the design points, subset simulation and "
    "scouts found.",
    "overturned": "It replaced the first guess from the design points, which missed part of the failures.",
    "form": "FORM, unchecked: the budget left nothing for sampling.",
}


class Checked(NamedTuple):
    """The outcome of the full check. `missed` is the probability that lies out of the lines' sight."""

    tally: Tally
    route: str
    missed: float = 0.0


class CheckedSampling(SampledFragility):
    name = "auto"

    def __init__(self, problem: Problem, given: tuple[str, ...], settings: Settings) -> None:
        super().__init__(problem, given, settings)
        self.relative_error = self.error / 5
        self._routes: set[str] = set()
        self._guessed: set[Key] = set()
        """The conditions whose answer is a first guess."""
        self._confirmed: set[Key] = set()
        self._trusts_guesses = bool(given)
        self._negligible = NEGLIGIBLE if given else 0.0
        self._scouts: dict[int, Array] = {}

    def proved(self, keys: list[Key], subdivide: bool = False) -> Array:
        proved = proved_probabilities(self.problem, self.space(keys), subdivide)
        if not self.given and not np.isnan(proved).any():
            self.basis = "exact"
            self._took("proof")
        return proved

    def goal(self, dimension: int) -> Goal:
        goal = super().goal(dimension)
        if self.settings.tolerance is not None or not (self.has_formulas or self.settings.samples):
            return goal
        cheap = 100_000 // dimension if self.given else self.settings.samples or 2_000_000 // (dimension + 2)
        return replace(goal, cheap=cheap)

    def sample(self, key: Key, task: Task) -> Tally:
        if not len(task.guess.beta) and (proved := self.proved([key], subdivide=True)[0]) >= 0:
            return Tally.exact(proved)
        if task.goal.budget < 2 * REPLICATES:
            return self._first_order(task)
        tally = self._first_guess(task) if self._trusts_guesses else None
        if tally is not None:
            self._guessed.add(key)
            self._took("lines")
        else:
            tally, route, _ = self._check(task)
            self._took(route, *(["importance"] if route == "overturned" else []))
        if tally.pf > self._negligible:
            self.relative_error = max(self.relative_error, min(tally.relative_error, 0.25))
        return tally

    def confirm(self, conditions: Conditions) -> bool:
        keys = list(dict.fromkeys(self.keys(conditions, len(conditions[self.given[0]]))))
        self(conditions)
        super().confirm(conditions)
        largest = max((self.tallies[key].pf for key in keys), default=0.0)
        if 0 < largest < 1e6 * self._negligible:
            self._negligible = largest * 1e-8
            self._forget([key for key in self._guessed if self.tallies[key].relative_error > self.error])
            self.confirm(conditions)
            return True
        doubtful = sorted(
            self._guessed.intersection(keys) - self._confirmed, key=lambda key: (self.tallies[key].pf, key)
        )
        spread = np.unique(np.linspace(0, len(doubtful) - 1, min(len(doubtful), _MOST_CONFIRMED)).round())
        chosen = [doubtful[int(place)] for place in spread]
        for key, task in zip(chosen, self.tasks(chosen) if chosen else [], strict=True):
            checked, guess = self._check(task), self.tallies[key]
            self.evaluations += task.margin.spent
            if _overturns(checked, guess) and checked.tally.high > 1e-6 * largest:
                self._trusts_guesses = False
                self._routes -= {"lines", "confirmed"}
                self._took("importance", "overturned")
                self._forget(list(self._guessed))
                return True
            self._confirmed.add(key)
            self._took("confirmed")
        return False

    def _forget(self, keys: list[Key]) -> None:
        for key in keys:
            self.tallies.pop(key, None)
            self._guessed.discard(key)

    def _took(self, *routes: str) -> None:
        self._routes.update(routes)
        self.why = " ".join(sentence for route, sentence in _WHY.items() if route in self._routes)

    def _first_order(self, task: Task) -> Tally:
        if not len(task.guess.beta):
            raise SolverError("the budget is too small to find a design point or to sample; raise max_calls or samples")
        self.basis = "approximate"
        self._took("form")
        self.warn("The budget left nothing for sampling, so this rests on FORM, which can be far off.")
        return Tally.exact(float(ndtr(-task.guess.beta[0])))

    def _first_guess(self, task: Task) -> Tally | None:
        """By a few lines, if they are accurate enough and no scout finds failure far out of their sight."""
        alpha, beta = task.guess
        if not len(beta) or task.goal.budget < _AMPLE_BUDGET:
            return None
        lines = Lines(task.margin, alpha, beta, COARSE_SCAN)
        is_negligible = ndtr(-beta[0]) < self._negligible
        budget = min(_FIRST_GUESS_BUDGET, task.goal.budget // 3)
        tally = lines.estimate(
            task.net, replace(task.goal, budget=budget, cheap=0, error=10.0 if is_negligible else self.error / 2)
        )
        if tally.relative_error > self.error and not (is_negligible and 0 < tally.pf < self._negligible):
            return None
        radius = math.ceil(max(beta[0], 0))
        if radius not in self._scouts:
            self._scouts[radius] = scouts(len(alpha), _SCOUTS + 12 * len(alpha), radius, task.net.random(5))
        far = self._scouts[radius]
        far = far[
            :, lines.beyond_reach(far, slack=1.0) & (np.einsum("ij,ij->j", far, far) < radius**2 + 19 + len(alpha))
        ]
        return None if far.size and fails(task.margin(far)).any() else tally

    def _check(self, task: Task) -> Checked:
        """Importance sampling over all the regions found, unless lines agree with it and are more accurate."""
        is_ample = task.goal.budget >= _AMPLE_BUDGET
        regions = explore(task.margin, task.guess.centres, task.net, task.goal.budget // 3)
        if not is_ample:
            self.warn("The budget is small, so the search for further regions of failure was brief.")
        if not regions.laws:
            return Checked(Tally.unseen(regions.limit), "importance")
        size = block_size(task.net.dimension, len(regions.laws), task.goal.budget)
        mixture = Mixture(regions.laws, regions.shares, size)
        if not regions.is_common:
            mixture = adapt(task.margin, mixture, task.pilot_net, task.goal)
        if not (is_ample and len(task.guess.beta)):
            return Checked(importance_sampling(task.margin, mixture, task.net, task.goal), "importance")
        lines = Lines(task.margin, *task.guess, FINE_SCAN)
        share = min(max(task.goal.cheap, _AMPLE_BUDGET), task.goal.budget // 3)
        guess = lines.estimate(task.pilot_net, replace(task.goal, budget=share))
        weights = np.zeros(2)

        def watch(failures: Array, weight: Array) -> None:
            weights[:] += weight[lines.beyond_reach(failures)].sum(), weight.sum()

        sampled = importance_sampling(task.margin, mixture, task.net, task.goal, watch)
        checked = Checked(sampled, "importance", sampled.pf * weights[0] / weights[1] if weights[1] else 0.0)
        if _overturns(checked, guess) and sampled.pf > 0:
            return checked._replace(route="overturned")
        error = math.hypot(guess.error, checked.missed)
        if guess.pf == 0 or (error >= sampled.error and sampled.pf > 0):
            return checked
        return Checked(
            guess._replace(error=error, high=min(guess.high + checked.missed, 1.0)), "agreed", checked.missed
        )


def _overturns(checked: Checked, guess: Tally) -> bool:
    noise = math.hypot(guess.error, checked.tally.error)
    differs = abs(guess.pf - checked.tally.pf) > _DISAGREEMENT * noise + 1e-4 * guess.pf
    return differs or checked.missed > 2 * guess.error + 1e-3 * guess.pf
