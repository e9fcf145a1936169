"""Regions of failure that are too small or too thin for a standard normal law on them to hit."""

import numpy as np

from ipbounds.numerics.arrays import Array
from ipbounds.precise.sampling.mixture import Gaussian
from ipbounds.precise.sampling.tally import Margin, fails

_STEPS = 48
_OUTWARDS = np.array([1, 1.0001, 1.003, 1.02, 1.1])
_NEARBY = 1e-5
_WIDE = 2.0


def fitting_cost(dimension: int) -> int:
    return len(_OUTWARDS) + 2 * dimension + (_STEPS + 1) * _walkers(dimension)


def _walkers(dimension: int) -> int:
    return 32 + 4 * min(dimension, 56)


def fitted_around(margin: Margin, centre: Array, random: np.random.Generator) -> Gaussian | None:
    """A normal law with the shape of the region at `centre`, from Markov chains in it. None if nothing fails there.

    Moves along the difference of two chains (ter Braak, 2006) learn that shape however it is turned.
    """
    tried = centre[:, None] * _OUTWARDS
    failed = tried[:, fails(margin(tried))]
    if not failed.size:
        return None
    dimension, count = len(centre), _walkers(len(centre))
    u, steps, states = _starts(margin, failed[:, -1:], count, random), np.geomspace(_NEARBY, 1, count), []
    for move in range(_STEPS):
        if move % 2:
            apart = u[:, random.permutation(count)] - u[:, random.permutation(count)]
            trial = u + apart * random.uniform(0.5, 3, count) / dimension**0.5
        else:
            chosen = random.random(u.shape) < random.choice([1.5 / dimension, 0.5, 1.0], count)
            trial = u + chosen * steps * random.standard_normal(u.shape)
        is_likely = random.exponential(2, count) > (trial**2 - u**2).sum(axis=0)
        accepted = is_likely & fails(margin(trial))
        u = np.where(accepted, trial, u)
        if not move % 2:
            steps = np.clip(steps * np.where(accepted, 2.5, 0.6), _NEARBY, 2)
        states.append(u)
    points = np.hstack(states[2 * _STEPS // 3 :])
    return Gaussian.fitted(points, np.ones(points.shape[1]), 4 * count)


def _starts(margin: Margin, point: Array, count: int, random: np.random.Generator) -> Array:
    """Copies of a failing `point` (d, 1), spread over the coordinates that the region leaves free.

    The chains' steps must suit the narrowest direction, so they would never fill those by themselves.
    """
    moves = _WIDE * np.eye(len(point))
    is_free = fails(margin(point + moves)) & fails(margin(point - moves))
    if not is_free.any():
        return np.repeat(point, count, axis=1)
    spread = np.where(is_free[:, None], random.standard_normal((len(point), count)), point)
    return np.where(fails(margin(spread)), spread, point)
