"""Subset simulation, repeated until its error is small enough."""

import math
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from ipbounds.errors import InputError
from ipbounds.numerics.arrays import Array
from ipbounds.precise.sampling.levels import descend
from ipbounds.precise.sampling.net import Net
from ipbounds.precise.sampling.sampled import Sampler, Task
from ipbounds.precise.sampling.tally import Goal, Margin, Tally

_LEVELS_IN_A_BUDGET = 10
_MOST_NUMBERS_IN_A_LEVEL = 2**23
_FRUITLESS_RUNS = 3


def subset_simulation(margin: Margin, net: Net, goal: Goal, size: int = 10_000, chain: int = 10) -> Tally:
    """P(margin <= 0) as the mean of independent runs with at most `size` points a level.

    The error comes from the spread between the lines of descent (Chan and Lai, 2013), which, unlike the usual
    formula, includes the correlation between levels.
    """
    size = max(min(size, goal.budget // _LEVELS_IN_A_BUDGET, _MOST_NUMBERS_IN_A_LEVEL // net.dimension), 2 * chain)
    spent, dearest, undefined, limit = 0, 0, 0.0, 1.0
    families: list[Array] = []

    def counted(u: Array) -> Array:
        nonlocal spent
        spent += u.shape[1]
        return margin(u)

    def stop(probability: float) -> bool:
        return probability < 1e-300 or spent + size > goal.budget or (not families and goal.out_of_time())

    for run in count():
        before = spent
        level = descend(counted, net.dimension, net.random(2, run), size, chain, stop)
        points = len(level.margins)
        families.append(np.bincount(level.ancestors, level.probability * (level.margins <= 0), points).astype(float))
        undefined += level.probability * float(np.mean(level.margins == -np.inf))
        limit, dearest = level.limit if run == 0 else max(limit, level.limit), max(dearest, spent - before)
        tally = _tally(np.concatenate(families), undefined / (run + 1), limit)
        hopeless = tally.pf == 0 and run + 1 >= _FRUITLESS_RUNS
        if hopeless or spent + dearest + size > goal.budget or goal.is_met(tally, spent):
            break
    return tally


def _tally(families: Array, undefined: float, limit: float) -> Tally:
    """From what the descendants of each first-level point contribute."""
    pf = float(families.mean())
    if pf == 0:
        return Tally.unseen(limit)
    if np.isin(families, (0, 1)).all():
        return Tally.of_counts(int(families.sum()), len(families), round(undefined * len(families)))
    squares = (families / pf - 1) ** 2
    freedom = max(2 * squares.sum() ** 2 / (squares @ squares), 2.0)  # Satterthwaite
    return Tally.of_error(pf, math.sqrt(squares.sum()) / len(families), freedom, undefined)


@dataclass(frozen=True)
class SubsetSimulation(Sampler):
    """Subset simulation with `level_samples` points a level, of which the share `level_probability` seed the next."""

    level_samples: int = 10_000
    level_probability: float = 0.1

    name: ClassVar[str] = "subset"
    why: ClassVar[str] = "Subset simulation."
    needs_design_points: ClassVar[bool] = False
    least_samples: ClassVar[int] = 200
    default_error: ClassVar[float] = 0.02

    def __post_init__(self) -> None:
        if not isinstance(self.level_samples, int) or self.level_samples < 100:
            raise InputError(f"level_samples must be a whole number of 100 or more, not {self.level_samples!r}")
        if not isinstance(self.level_probability, float) or not 0.01 <= self.level_probability <= 0.5:
            raise InputError(f"level_probability must lie between 0.01 and 0.5, not {self.level_probability!r}")

    def sample(self, task: Task) -> Tally:
        chain = round(1 / self.level_probability)
        return subset_simulation(task.margin, task.net, task.goal, self.level_samples, chain)
