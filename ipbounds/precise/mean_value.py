"""The margin to first order about the means of its variables."""

from typing import NamedTuple

import numpy as np

from ipbounds.inputs.law import quiet
from ipbounds.model.problem import Problem
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array

_STEP = 1e-4


class Linearised(NamedTuple):
    """`margin` and `std` are (n,). `means` and `drift` are (d, n): each variable's mean, and how far it moves on
    average when the linear margin rises by one std."""

    margin: Array
    std: Array
    means: Array
    drift: Array


@quiet
def linearise(problem: Problem, space: StandardSpace) -> Linearised:
    """By central differences, which serve Python functions and systems alike."""
    d = space.dimension
    means, stds = (
        np.stack([np.broadcast_to(law.moments[order], (space.size, 1)) for law in space.laws.values()])
        for order in (0, 1)
    )
    steps = _STEP * np.hstack([np.zeros((d, 1)), np.eye(d), -np.eye(d)])
    points = dict(zip(space.names, means + stds * steps[:, None, :], strict=True))
    margins = np.broadcast_to(problem.margin({**space.values(np.zeros((d, 1, 1))), **points}), (space.size, 2 * d + 1))
    effects = (margins[:, 1 : d + 1] - margins[:, d + 1 :]).T / (2 * _STEP)
    shared = effects.copy()
    for first, second, rho in problem.correlation:
        if first in space.laws and second in space.laws:
            i, j = space.names.index(first), space.names.index(second)
            shared[i] += rho * effects[j]
            shared[j] += rho * effects[i]
    std = np.sqrt((effects * shared).sum(axis=0))
    return Linearised(margins[:, 0], std, means[..., 0], stds[..., 0] * shared / std)
