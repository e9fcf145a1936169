"""One run of subset simulation: Markov chains that descend through ever rarer levels of the margin."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.precise.sampling.tally import Margin

_BEST_ACCEPTANCE = 0.44


class Level(NamedTuple):
    """Points (d, m) from a region of probability `probability`, and which first-level point each descends from."""

    probability: float
    points: Array
    margins: Array
    ancestors: IndexArray

    @property
    def pf(self) -> float:
        return self.probability * float(np.mean(self.margins <= 0))

    @property
    def limit(self) -> float:
        """An upper limit on pf. If no point fails: the rule of three, with one point for each line of descent."""
        if self.pf > 0:
            return self.probability
        return min(self.probability * 3.7 / len(np.unique(self.ancestors)), 1.0)


def descend(
    margin: Margin,
    dimension: int,
    random: np.random.Generator,
    size: int,
    chain: int = 10,
    stop: Callable[[float], bool] = lambda probability: probability < 1e-300,
) -> Level:
    """The last level of a run with `size` points a level, each level about `chain` times rarer than the last.

    It ends at failure, on a plateau of the margin, or when `stop` says so, given the probability reached. NaN margins
    become -inf. Au and Beck (2001), with the adaptive conditional sampling of Papaioannou et al. (2015).
    """

    def ordered(u: Array) -> Array:
        margins = margin(u)
        return np.where(np.isnan(margins), -np.inf, np.maximum(margins, -np.finfo(float).max))

    seeds = max(size // chain, 1)
    points = random.standard_normal((dimension, seeds * chain))
    level, step = Level(1.0, points, ordered(points), np.arange(seeds * chain)), 0.6
    while not stop(level.probability):
        threshold = np.partition(level.margins, seeds)[seeds]
        below = np.flatnonzero(level.margins < threshold)
        if threshold <= 0 or threshold == level.margins.min() == level.margins.max():
            break
        if not len(below):  # The margin takes few values, and the least is common.
            threshold = level.margins[level.margins > threshold].min()
            below = np.flatnonzero(level.margins < threshold)
        chosen = np.resize(random.permutation(below), seeds)
        probability = level.probability * len(below) / len(level.margins)
        points, margins, step = _chains(
            ordered, level.points[:, chosen], level.margins[chosen], threshold, chain, step, random
        )
        level = Level(probability, points, margins, np.tile(level.ancestors[chosen], chain))
    return level


def _chains(
    margin: Margin, u: Array, margins: Array, threshold: float, length: int, step: float, random: np.random.Generator
) -> tuple[Array, Array, float]:
    """The states of chains that stay below `threshold`, their margins, and the step size that they settled on."""
    states, values = [u], [margins]
    for move in range(1, length):
        trial = math.sqrt(1 - step**2) * u + step * random.standard_normal(u.shape)
        at_trial = margin(trial)
        accepted = at_trial < threshold
        u, margins = np.where(accepted, trial, u), np.where(accepted, at_trial, margins)
        states.append(u)
        values.append(margins)
        step = min(step * math.exp((accepted.mean() - _BEST_ACCEPTANCE) / math.sqrt(move)), 1.0)
    return np.hstack(states), np.concatenate(values), step
