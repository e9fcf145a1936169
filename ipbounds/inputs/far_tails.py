"""Tail probabilities too small for a float, from a concave log-density."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr

from ipbounds.numerics.arrays import Array

FAR = 12.0
"""Beyond this many standard deviations in normal space the rule here is exact to rounding."""
LogDensity = Callable[[Array], tuple[Array, Array]]
"""A concave log-density and its derivative."""


def log_tail(density: LogDensity, t: Array) -> Array:
    """The logarithm of the mass beyond `t`, away from the mode: Gauss-Laguerre around the tangent exponential."""
    nodes, weights = _laguerre()
    level, rate = density(t)
    bend = density(t - nodes / rate)[0] - level + nodes
    return np.where(np.isinf(t), -np.inf, level - np.log(np.abs(rate)) + np.log((weights * np.exp(bend)).sum(axis=0)))


def tail_quantile(density: LogDensity, u: Array, start: Array) -> Array:
    """The `t` with the same tail mass as the standard normal `u`, by Newton's method from `start` in that tail."""
    t, target = start, log_ndtr(-np.abs(u))
    for _ in range(100):
        reached = log_tail(density, t)
        # An upper tail may fall like exp(-exp(t)), where a full step overshoots by far.
        step = np.minimum(np.sign(u) * (reached - target) * np.exp(reached - density(t)[0]), 1.0)
        moving = np.abs(step) > 1e-14 * (1 + np.abs(t))
        if not moving.any():
            break
        t = np.where(moving, t + step, t)
    return np.where(np.isinf(u), u + 0 * np.sign(t), t)


@functools.cache
def _laguerre() -> tuple[Array, Array]:
    nodes, weights = np.polynomial.laguerre.laggauss(12)
    return nodes[:, None], weights[:, None]
