"""One condition in full: importance sampling over every region found, set against lines to the design points."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from ipbounds.errors import SolverError
from ipbounds.numerics.arrays import Array
from ipbounds.precise.sampling.exploration import explore
from ipbounds.precise.sampling.importance import adapt, block_size, importance_sampling
from ipbounds.precise.sampling.line import Lines
from ipbounds.precise.sampling.mixture import Mixture
from ipbounds.precise.sampling.monte_carlo import monte_carlo
from ipbounds.precise.sampling.net import REPLICATES
from ipbounds.precise.sampling.sampled import Task
from ipbounds.precise.sampling.tally import Tally

AMPLE_BUDGET = 30_000
_USEFUL_LIMIT = 1e-7
_LARGE_SHARE = 0.05
_DISAGREEMENT = 3.5
"""In standard errors."""


class Checked(NamedTuple):
    """The answer, how it came about, and the part of it that lies out of the lines' sight."""

    tally: Tally
    route: Literal["agreed", "importance", "overturned", "noisy", "counted", "nothing"]
    missed: float = 0.0

    def overturns(self, guess: Tally) -> bool:
        if self.tally.pf == 0:
            return False
        noise = math.hypot(guess.error, self.tally.error)
        differs = abs(guess.pf - self.tally.pf) > _DISAGREEMENT * noise + 1e-3 * guess.pf
        return differs or self.missed > 2 * guess.error + 1e-3 * guess.pf


def full_check(task: Task, patient: bool) -> Checked:
    """The lines' answer stands only if importance sampling agrees with it and is less accurate.

    If `patient`, the whole budget may go into an upper limit where no failure is found.
    """
    if task.goal.budget < 2 * REPLICATES:
        raise SolverError("too few calls are left to find a design point or to sample; raise max_calls or samples")
    is_ample = task.goal.budget >= AMPLE_BUDGET
    regions = explore(task.margin, task.guess.centres, task.net, task.goal.budget // 3)
    if not regions.laws:
        return _without_regions(task, regions.limit, patient)
    mixture = Mixture(regions.laws, regions.shares, block_size(task.net.dimension, len(regions.laws), task.goal.budget))
    if not regions.is_common:
        mixture = adapt(task.margin, mixture, task.pilot_net, task.goal)
    if is_ample and len(task.guess.beta):
        checked = _against_lines(task, mixture)
    else:
        checked = Checked(importance_sampling(task.margin, mixture, task.net, task.goal), "importance")
    return checked if checked.tally.pf > 0 else Checked(Tally.unseen(regions.limit), "importance")


def _against_lines(task: Task, mixture: Mixture) -> Checked:
    lines = Lines(task.margin, task.guess.alpha, task.guess.beta)
    budget = min(max(task.goal.cheap, AMPLE_BUDGET), task.goal.budget // 3)
    guess = lines.estimate(task.pilot_net, replace(task.goal, budget=budget, gives_up=True))
    weights = np.zeros(2)

    def watch(failures: Array, weight: Array) -> None:
        weights[:] += weight[lines.beyond_reach(failures)].sum(), weight.sum()

    sampled = importance_sampling(task.margin, mixture, task.net, task.goal, watch)
    missed = sampled.pf * (weights[0] / weights[1]) if weights[1] else 0.0
    checked = Checked(sampled, "importance", missed)
    if checked.overturns(guess) or missed > _LARGE_SHARE * sampled.pf:
        return checked._replace(route="overturned")
    error = math.hypot(guess.error, missed)
    # Only a clear gain counts: to take whichever error looks smaller would make the limits too narrow.
    if guess.pf == 0 or (sampled.pf > 0 and error > sampled.error / 2):
        return checked._replace(route="noisy") if guess.relative_error > 2 * task.goal.error else checked
    return Checked(guess._replace(error=error, high=min(guess.high + missed, 1.0)), "agreed", missed)


def _without_regions(task: Task, limit: float, patient: bool) -> Checked:
    """Where the margin has no slope to follow, plain samples give the better upper limit."""
    budget = task.goal.budget if patient else min(task.goal.budget, AMPLE_BUDGET)
    if limit > _USEFUL_LIMIT and budget > 0:
        tally = monte_carlo(task.margin, task.net, replace(task.goal, budget=budget), workers=task.workers)
        if tally.pf > 0 or tally.high < limit:
            return Checked(tally, "counted" if tally.pf > 0 else "nothing")
    return Checked(Tally.unseen(limit), "nothing")
