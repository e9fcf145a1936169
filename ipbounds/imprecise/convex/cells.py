"""A model cut into the cells between some points."""

from typing import NamedTuple

import numpy as np

from ipbounds.inputs.edges.edge import DEEPEST_SCORE
from ipbounds.inputs.law import log_phi, quiet
from ipbounds.inputs.near import Ball, log_mass
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_STEEPEST = 1.5
"""The most that the logarithm of the normal density may change in a cell for the Gauss rule to be trusted."""


class Cells(NamedTuple):
    """The cells between the points `q`, and before and after them one of no width for the model's mass beyond.

    In each the model has its mean at the share `centre` of the way across. Where it `is_rough` that is only a guess.
    """

    q: Array
    left: IndexArray
    right: IndexArray
    log_masses: Array
    masses: Array
    centre: Array
    is_rough: BoolArray

    def at_means(self, at_points: Array) -> Array:
        """The chord of values at the points, along their last axis, at the mean of each cell."""
        return at_points[..., self.left] * (1 - self.centre) + at_points[..., self.right] * self.centre

    @property
    def means(self) -> Array:
        return np.clip(self.at_means(self.q), self.q[self.left], self.q[self.right])


@quiet
def cut(ball: Ball, q: Array) -> Cells:
    scores = np.maximum.accumulate(ball.law.to_normal(q))
    edges = np.concatenate([[-np.inf], scores, [np.inf]])
    low, high = edges[:-1], edges[1:]
    left, right = np.append(0, np.arange(len(q))), np.append(np.arange(len(q)), len(q) - 1)
    log_masses = log_mass(low, high)
    if ball.distance == "kl":
        log_masses = _with_lost_tails(log_masses, scores, q, ball.support)
    deepest = np.maximum(np.abs(low), np.abs(high))
    is_rough = ~(((high - low) * np.maximum(deepest, 3) <= _STEEPEST) & (deepest < DEEPEST_SCORE))
    centre = np.where(high <= 0, 1.0, np.where(low >= 0, 0.0, 0.5))
    fine = np.flatnonzero(~is_rough)
    u = low[fine, None] + (high - low)[fine, None] * (1 + _NODES) / 2
    weights = _WEIGHTS * np.exp(log_phi(u) - log_phi(u[:, :1]))
    start, width = q[left[fine], None], (q[right] - q[left])[fine, None]
    shares = np.clip(np.nan_to_num((ball.law.from_normal(u) - start) / width), 0, 1)
    centre[fine] = (weights * shares).sum(axis=1) / weights.sum(axis=1)
    return Cells(q, left, right, log_masses, np.exp(log_masses), centre, is_rough)


def _with_lost_tails(log_masses: Array, scores: Array, q: Array, support: tuple[float, float]) -> Array:
    """Where the model's tail underflows it is not empty: each cell there may hold all that was last seen."""
    seen = np.flatnonzero(np.isfinite(scores))
    masses = log_masses.copy()
    masses[: seen[0]], masses[seen[-1] + 2 :] = masses[seen[0]], masses[seen[-1] + 1]
    masses[[0, -1]] = np.where(q[[0, -1]] == support, -np.inf, masses[[0, -1]])
    return masses
