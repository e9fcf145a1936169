"""Importance sampling from a mixture of normal laws, one for each region of failure."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ipbounds.numerics.arrays import Array
from ipbounds.precise.sampling.exploration import explore
from ipbounds.precise.sampling.mixture import Mixture
from ipbounds.precise.sampling.net import REPLICATES, Net, refine
from ipbounds.precise.sampling.sampled import Sampler, Task
from ipbounds.precise.sampling.tally import Goal, Margin, Tally, fails

_PILOTS = 3
_LEAST_PILOT = 256


def block_size(dimension: int, laws: int, budget: int) -> int:
    """Enough points to fit `laws` normal laws, if the budget has room for eight such blocks."""
    wanted = min(max(2048, 64 * dimension, 256 * laws), 2**22 // dimension, 2**14)
    return min(wanted, max(budget // 8, min(budget, 4 * REPLICATES)))


def adapt(margin: Margin, mixture: Mixture, net: Net) -> Mixture:
    """`mixture` fitted to the failures of a few pilot blocks. Draw the estimate from another net."""
    for pilot in range(_PILOTS if mixture.size >= _LEAST_PILOT else 0):
        u = mixture.draw(net, pilot).reshape(net.dimension, -1)
        mixture = mixture.refitted(u[:, fails(margin(u))])
    return mixture


def importance_sampling(
    margin: Margin, mixture: Mixture, net: Net, goal: Goal, watch: Callable[[Array, Array], None] | None = None
) -> Tally:
    """P(margin <= 0) by quasi-random points from `mixture`. `watch` sees each block's failures and their weights."""

    def block(number: int) -> tuple[Array, float, int]:
        u = mixture.draw(net, number).reshape(net.dimension, -1)
        margins = margin(u)
        failed = fails(margins)
        weights = np.zeros(len(margins))
        weights[failed] = np.exp(mixture.weigh(u[:, failed])[0])
        if watch is not None:
            watch(u[:, failed], weights[failed])
        undefined = weights[np.isnan(margins)].sum() / len(margins)
        return weights.reshape(REPLICATES, -1).mean(axis=1), undefined, len(margins)

    return refine(block, goal)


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
            mixture = adapt(task.margin, mixture, task.pilot_net)
        return importance_sampling(task.margin, mixture, task.net, task.goal)
