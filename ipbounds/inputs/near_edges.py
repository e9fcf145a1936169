"""The p-box of a ball round a model. Each edge is a problem in one unknown, solved on a table of levels."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ipbounds.inputs.edges.edge import DEEPEST_SCORE, Edge, Mirrored
from ipbounds.inputs.law import log_phi, quiet
from ipbounds.inputs.near import Ball, Near, log_mass
from ipbounds.inputs.pbox import PBox
from ipbounds.numerics.arrays import Array, IndexArray

_LEVELS = 2 * np.sinh(np.linspace(-1, 1, 6001) * np.arcsinh(DEEPEST_SCORE / 2))
_NODES = np.array([-1, 1]) / np.sqrt(3)
_STEPS = 60
_HUGE = 1e290


@dataclass(frozen=True, eq=False)
class _RightEdge(Edge):
    """Straight between `quantiles` at the levels, and at `top` beyond them."""

    quantiles: Array
    top: float

    @quiet
    def score(self, x: Array) -> Array:
        cell = np.clip(np.searchsorted(self.quantiles, x, "right") - 1, 0, len(_LEVELS) - 2)
        share = np.clip((x - self.quantiles[cell]) / np.diff(self.quantiles)[cell], 0, 1)
        inside = _LEVELS[cell] + np.nan_to_num(share) * np.diff(_LEVELS)[cell]
        return np.where(x >= self.top, np.inf, np.where(x < self.quantiles[0], -np.inf, inside))

    def quantile(self, u: Array) -> Array:
        x = np.interp(u, _LEVELS, self.quantiles, right=self.top)
        return np.where(x >= _HUGE, self.top, x)


@lru_cache(maxsize=64)
def ball_boxes(near: Near) -> tuple[PBox, ...]:
    """For each ball, the p-box that it reaches within min and max, without the other statements."""
    return tuple(PBox.of_edges(Mirrored(_edge(b, -1)), _edge(b, 1), near.describe()) for b in near.balls)


@quiet
def _edge(ball: Ball, sign: int) -> Edge:
    """The right edge of `sign` times the variable."""
    top = sign * ball.support[sign > 0]
    x = (_kl_quantiles if ball.distance == "kl" else _wasserstein_quantiles)(ball, sign)
    x = np.maximum.accumulate(np.clip(np.nan_to_num(x, nan=np.inf), -_HUGE, min(top, _HUGE)))
    # Lift each node by twice what a chord beside it can fall short.
    slopes = np.diff(x) / np.diff(_LEVELS)
    sag = np.pad(np.maximum(-np.diff(slopes), 0) * np.diff(_LEVELS)[1:], 2)
    lift = np.maximum.reduce([sag[:-2], sag[1:-1], sag[2:]]) / 4
    lift = np.minimum(lift, np.diff(x, append=x[-1]))
    return _RightEdge(np.maximum.accumulate(np.minimum(x + lift, top)), top)


def _quantiles(ball: Ball, sign: int, u: Array) -> Array:
    """Of `sign` times the model, within the support. Where a tail is too deep to compute, its end."""
    x = ball.law.from_normal(sign * u)
    return sign * np.clip(np.where(np.isfinite(x), x, np.copysign(np.inf, sign * u)), *ball.support)


def _kl_quantiles(ball: Ball, sign: int) -> Array:
    """A tail of probability p in the model can grow to the q at which the divergence of the two coins is the radius."""
    log_q, log_rest = log_ndtr(-_LEVELS), log_ndtr(_LEVELS)
    # Bisect on log(log(q / p)), since p may be far below the smallest number.
    low, high = np.full(len(_LEVELS), -800.0), np.full(len(_LEVELS), 700.0)
    for _ in range(_STEPS):
        middle = (low + high) / 2
        drop = np.exp(middle)
        gained = np.logaddexp(0, log_q + np.log(-np.expm1(-drop)) - log_rest)
        is_inside = np.exp(log_q) * drop - np.exp(log_rest) * gained <= ball.radius
        low, high = np.where(is_inside, middle, low), np.where(is_inside, high, middle)
    return _quantiles(ball, sign, -ndtri_exp(log_q - np.exp(high)))


def _wasserstein_quantiles(ball: Ball, sign: int) -> Array:
    """The x to which the radius lifts all mass above a level.

    Each slice of the model is taken at its mean, which makes lifting a little cheaper and so errs outwards.
    """
    tops, centre = np.append(_LEVELS[1:], np.inf), sign * ball.centre_and_spread[0]
    u = _LEVELS[:, None] + np.diff(_LEVELS, append=_LEVELS[-1])[:, None] * (1 + _NODES) / 2
    values = _quantiles(ball, sign, u) - centre
    weights = np.exp(log_phi(u) - log_phi(u[:, :1]))
    means = np.clip((weights * values).sum(axis=1) / weights.sum(axis=1), -_HUGE, _HUGE)
    # Summed from the middle outwards, so that a heavy tail does not swamp the rest.
    moments, half = means * np.exp(log_mass(_LEVELS, tops)), len(_LEVELS) // 2
    below = np.concatenate([-np.cumsum(moments[:half][::-1])[::-1], [0.0], np.cumsum(moments[half:])])

    def height(last: IndexArray) -> Array:
        return (ball.radius + below[last + 1] - below[:-1]) / np.exp(log_mass(_LEVELS, tops[last]))

    first, last = np.arange(len(_LEVELS)), np.full(len(_LEVELS), len(_LEVELS) - 1)
    while np.any(first < last):
        middle = (first + last) // 2
        takes_more = (first < last) & ~(height(middle) <= np.append(means, np.inf)[middle + 1])
        first, last = np.where(takes_more, middle + 1, first), np.where(takes_more, last, middle)
    return centre + height(first)
