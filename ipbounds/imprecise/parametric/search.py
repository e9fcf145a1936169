"""A search for good parameters. It proves nothing, but every value that it finds is attained."""

from collections.abc import Callable

import numpy as np

from ipbounds.numerics.arrays import Array

Objective = Callable[[Array], Array]
_MOST_MOVES = 60


def best_of_spread(
    objective: Objective, low: Array, high: Array, count: int, keep: int, may_go_on: Callable[[], bool]
) -> Array:
    """The `keep` highest of the middle, two opposite corners and `count` evenly spread points of a box."""
    open_keys = np.flatnonzero(low < high)
    shares = np.zeros((count + 3, len(low)))
    shares[0], shares[1] = 0.5, 1.0
    shares[3:, open_keys] = _kronecker_points(count, len(open_keys))
    points = np.clip(low * (1 - shares) + high * shares, low, high)
    heights = np.full(len(points), -np.inf)
    for part in np.split(np.arange(len(points)), 3 + np.arange(0, count, max(count // 4, 1))):
        heights[part] = objective(points[part])
        if not may_go_on():
            break
    return points[np.argsort(-heights, kind="stable")[:keep]]


def climb(
    objective: Objective, start: Array, low: Array, high: Array, finest: float, may_go_on: Callable[[], bool]
) -> Array:
    """Compass search, down to steps of `finest` times each range. The first steps go to the ends."""
    open_keys = np.flatnonzero(low < high)
    moves = np.zeros((2, len(open_keys), len(low)))
    moves[:, np.arange(len(open_keys)), open_keys] = np.outer([-1, 1], (high - low)[open_keys])
    point, height, step = start, objective(start[None])[0], 1.0
    for _ in range(_MOST_MOVES):
        if step < finest or not may_go_on():
            break
        trials = np.clip(point + step * moves, low, high).reshape(-1, len(low))
        gains = objective(trials).reshape(2, -1) - height
        # All the moves that help, made at once, cross a box of many dimensions in one step.
        helping = (gains > 0) & (np.arange(2)[:, None] == gains.argmax(axis=0))
        trials = np.vstack([trials, np.clip(point + step * moves[helping].sum(axis=0), low, high)])
        heights = objective(trials)
        if heights.max() > height:
            point, height = trials[heights.argmax()], heights.max()
        else:
            step /= 4
    return point


def _kronecker_points(count: int, dimension: int) -> Array:
    """Multiples of the powers of the generalised golden ratio, modulo 1."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1.0, dimension + 1)
    return np.asarray((0.5 + np.outer(np.arange(1, count + 1), steps)) % 1, dtype=float)
