"""The mean of a table of outcomes over standard normal variables, with every column to relative accuracy.

An integrand takes points (d, m) and gives (m, columns).
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.special import logsumexp

from ipbounds.numerics.arrays import Array
from ipbounds.precise.integration.lattice import KRONROD, KRONROD_NODES, LOBATTO, SHIFTS
from ipbounds.precise.sampling.net import REPLICATES, Net
from ipbounds.precise.sampling.tally import Goal

Integrand = Callable[[Array], Array]
TOLERANCE = 1e-5
UNRESOLVED = 1e-18
"""Smaller probabilities are known only to about this absolute error."""
_REACH = 10
_LATTICES = {1: (2, 3, 5, 8), 2: (2, 3, 4, 6)}
_MOST_CELLS = 2_000


def _density(u: Array) -> Array:
    return np.exp(-(u**2).sum(axis=0) / 2) / (2 * np.pi) ** (len(u) / 2)


def by_lattice(integrand: Integrand, dimension: int) -> Array | None:
    """The trapezoidal rule for a smooth integrand of one or two variables; None unless two lattices agree."""
    centres = np.array(list(product(np.arange(-_REACH + 0.5, _REACH), repeat=dimension))).T
    centres = centres[:, (centres**2).sum(axis=0) < _REACH**2]
    terms = _density(centres)[:, None] * integrand(centres)
    previous = terms.sum(axis=0)
    matters = centres[:, (terms > 1e-2 * TOLERANCE * (previous + UNRESOLVED)).any(axis=1)]
    beside = np.abs(centres[:, :, None] - matters[:, None, :]).sum(axis=0) < 1.5
    corners = centres[:, beside.any(axis=1)] - 0.5
    if not corners.size:
        return previous
    for count in _LATTICES[dimension]:
        steps = np.array(list(product(range(count), repeat=dimension))).T + (count * SHIFTS[:dimension, None]) % 1
        u = (corners[:, :, None] + steps[:, None, :] / count).reshape(dimension, -1)
        mean = _density(u) @ integrand(u) / count**dimension
        # The error falls geometrically, so the finer lattice is far better than their difference.
        if np.all(np.abs(mean - previous) <= 10 * TOLERANCE * mean + UNRESOLVED):
            return mean
        previous = mean
    return None


def by_bisection(integrand: Integrand) -> Array | None:
    """For one variable, closing in on kinks and jumps; None if there are too many."""
    start, width, mean = np.arange(-_REACH, _REACH, 0.5), 0.5, np.array(0.0)
    for remaining in range(12, -1, -1):
        u = (start[:, None] + width * KRONROD_NODES).reshape(1, -1)
        heights = (width * _density(u)[:, None] * integrand(u)).reshape(len(start), len(KRONROD), -1)
        fine, miss = KRONROD @ heights, np.abs((KRONROD - LOBATTO) @ heights)
        rough = (miss > TOLERANCE * (mean + fine.sum(axis=0)) + UNRESOLVED).any(axis=1) & (remaining > 0)
        mean = mean + fine[~rough].sum(axis=0)
        if not rough.any():
            break
        if rough.sum() > _MOST_CELLS:
            return None
        width /= 4
        start = (start[rough, None] + width * np.arange(4)).ravel()
    return mean


def by_sampling(integrand: Integrand, centres: Array, net: Net, watched: int, goal: Goal) -> Array:
    """Independent estimates, (replicates, columns), by importance sampling around `centres` (d, k).

    The sample doubles until the column `watched` has the goal's error, or its points or its time are spent.
    """
    count = centres.shape[1]
    total, done, block = np.array(0.0), 0, 32
    while True:
        for centre in centres.T:
            u = (net.points(done, done + block) + centre[:, None, None]).reshape(len(centre), -1)
            weights = count * np.exp(-logsumexp(centres.T @ u - (centres**2).sum(axis=0)[:, None] / 2, axis=0))
            total = total + (weights[:, None] * integrand(u)).reshape(REPLICATES, block, -1).sum(axis=1)
        done += block
        estimates, block = total / (done * count), min(done, 512)
        watch = estimates[:, watched]
        is_accurate = watch.std(ddof=1) <= goal.error * np.sqrt(REPLICATES) * watch.mean() + UNRESOLVED
        if is_accurate or (done + block) * count * REPLICATES > goal.budget or goal.out_of_time():
            return estimates
