"""Importance sampling from a mixture of normal laws, one for each region of failure."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from ipbounds.numerics.arrays import Array
from ipbounds.precise.sampling.exploration import explore
from ipbounds.precise.sampling.mixture import Gaussian, Mixture, effective_size
from ipbounds.precise.sampling.narrow import fitted_around, fitting_cost
from ipbounds.precise.sampling.net import REPLICATES, Net, refine
from ipbounds.precise.sampling.sampled import Sampler, Task
from ipbounds.precise.sampling.tally import Goal, Margin, Tally, fails

_MOST_PILOTS = 12
_MOST_POOLED = 12_000
_GOOD_EFFICIENCY = 0.3
_LEAST_PILOT = 256
_FAIR_HITS = 0.05
_NEGLIGIBLE_SHARE = 1e-3
_MOST_NARROW = 8


def block_size(dimension: int, laws: int, budget: int) -> int:
    """Enough points to fit `laws` normal laws, if the budget has room for eight such blocks."""
    wanted = min(max(2048, 64 * dimension, 128 * laws), 2**22 // dimension, 2**14)
    return min(wanted, max(budget // 8, min(budget, 4 * REPLICATES)))


def adapt(margin: Margin, mixture: Mixture, net: Net, goal: Goal) -> Mixture:
    """`mixture` fitted to pilot blocks, in at most a third of the budget. Draw the estimate from another net.

    There are more pilots while the weights are uneven. Each counts by what its weights are worth.
    """
    affordable = min(goal.budget // (3 * mixture.size), _MOST_PILOTS) if mixture.size >= _LEAST_PILOT else 0
    points, weights, estimates, worths = [], [], [], []
    for pilot in range(affordable):
        u = mixture.draw(net, pilot).reshape(net.dimension, -1)
        failures = u[:, fails(margin(u))]
        if pilot == 0 and (narrow := _narrow_laws(margin, mixture, failures, u.shape[1], net, goal.budget // 6)):
            mixture = mixture.joined(narrow)
            continue
        own = np.exp(mixture.weigh(failures)[0])
        if own.max(initial=0) < 1e-305:
            continue
        worths.append(effective_size(own))
        estimates.append(own.sum() / u.shape[1])
        points.append(failures)
        weights.append(own / own.sum() * worths[-1])
        while sum(map(len, weights[1:])) > _MOST_POOLED:
            del points[0], weights[0]
        pool = np.hstack(points), np.concatenate(weights)
        mixture = mixture.refitted(*pool, float(np.average(estimates, weights=worths)))
        if (pilot and worths[-1] > _GOOD_EFFICIENCY / pilot * u.shape[1]) or goal.out_of_time():
            break
    return mixture


def _narrow_laws(
    margin: Margin, mixture: Mixture, failures: Array, drawn: int, net: Net, budget: int
) -> list[Gaussian]:
    """Laws fitted to the regions that a pilot of `drawn` points hardly hit. Else the estimate would leave them out."""
    log_weights = mixture.weigh(failures)[0]
    hits = mixture.ownership(failures).sum(axis=1)
    most = ndtr(-np.array([np.linalg.norm(law.centre) for law in mixture.laws]))
    matters = most > _NEGLIGIBLE_SHARE * np.exp(log_weights).sum() / drawn
    starved = np.flatnonzero(matters & (hits < _FAIR_HITS * mixture.shares * drawn))
    chosen = starved[np.argsort(-most[starved])][: min(budget // fitting_cost(net.dimension), _MOST_NARROW)]
    laws = (fitted_around(margin, mixture.laws[k].centre, net.random(6, int(k))) for k in chosen)
    return [law for law in laws if law is not None]


def importance_sampling(
    margin: Margin, mixture: Mixture, net: Net, goal: Goal, watch: Callable[[Array, Array], None] | None = None
) -> Tally:
    """P(margin <= 0) by quasi-random points from `mixture`. `watch` sees each block's failures and their weights."""
    heaviest = total = 0.0

    def block(number: int) -> tuple[Array, float, int]:
        nonlocal heaviest, total
        u = mixture.draw(net, number).reshape(net.dimension, -1)
        margins = margin(u)
        failed = fails(margins)
        weights = np.zeros(len(margins))
        weights[failed] = np.exp(mixture.weigh(u[:, failed])[0])
        heaviest, total = max(heaviest, weights.max()), total + weights.sum()
        if watch is not None:
            watch(u[:, failed], weights[failed])
        undefined = weights[np.isnan(margins)].sum() / len(margins)
        return weights.reshape(REPLICATES, -1).mean(axis=1), undefined, len(margins)

    # Where one direction decides failure, replicates differ only by whether one point fails, and may all agree on it.
    return refine(block, goal, lambda: 1.5 * heaviest / total if total else 0.0)


@dataclass(frozen=True)
class ImportanceSampling(Sampler):
    """Sampling around every design point. If `adaptive`, pilot runs first fit the density to the failures.

    Where there is no design point, or the origin fails, exploration finds the regions to sample.
    """

    adaptive: bool = True

    name: ClassVar[str] = "importance"
    why: ClassVar[str] = "Importance sampling around the design points."
    least_samples: ClassVar[int] = REPLICATES

    def sample(self, task: Task) -> Tally:
        centres, dimension = task.guess.centres, task.net.dimension
        if task.guess.is_rare:
            mixture = Mixture.around(centres, block_size(dimension, centres.shape[1], task.goal.budget))
        else:
            found = explore(task.margin, centres, task.net, task.goal.budget // 3)
            if not found.laws:
                return Tally.unseen(found.limit)
            mixture = Mixture(found.laws, found.shares, block_size(dimension, len(found.laws), task.goal.budget))
        if self.adaptive:
            mixture = adapt(task.margin, mixture, task.pilot_net, task.goal)
        return importance_sampling(task.margin, mixture, task.net, task.goal)
