"""The probability that two or three modes all fail, as sums of positive terms, so that tails keep their digits."""

from itertools import combinations

import numpy as np
from scipy.special import ndtr

from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.numerics.gaussian.rules import FAR, between, gauss_legendre, normal_mean
from ipbounds.numerics.gaussian.structure import Structure

PAIR_ERROR = 2e-12
_ORDER = 20
_DEPTH = 34.0
"""The integrand is followed until its logarithm has dropped by this much."""
_PANEL = 1.6
_TINY = 1e-150


def pair(h: Array, k: Array, rho: Array) -> Array:
    """P(Z1 >= h, Z2 >= k) for flat arrays with |h|, |k| <= FAR.

    The density is integrated over the correlation from -1 (Plackett 1954). With rho = tanh(t) the integrand is
    exp(-a e^(-2t) - b e^(2t)) / cosh(t), which is log-concave, and the window that matters solves a quadratic.
    """
    result = np.where(rho >= 1, ndtr(-np.maximum(h, k)), between(h, -k))
    inner = np.flatnonzero((np.abs(rho) < 1) & (np.maximum(h, k) < FAR))
    h, k, end = h[inner], k[inner], np.arctanh(rho[inner])
    a, b = (h + k) ** 2 / 8 + _TINY, (h - k) ** 2 / 8 + _TINY
    peak = np.minimum(np.sqrt(a / b), np.exp(2 * end))
    level = a / peak + b * peak + _DEPTH
    root = level + np.sqrt(np.maximum(level * level - 4 * a * b, 0.0))
    high = np.minimum(end, 0.5 * np.log(root / (2 * b)))
    low = np.maximum(0.5 * np.log(2 * a / root), np.minimum(high, 0.0) - _DEPTH)

    panels = np.maximum(np.ceil((high - low) / _PANEL), 3).astype(np.intp)
    row = np.repeat(np.arange(len(inner)), panels)
    place = np.arange(len(row)) - (np.cumsum(panels) - panels)[row]
    length = (high - low) / panels
    nodes, weights, _ = gauss_legendre(_ORDER)
    grown = np.exp(low[row, None] + length[row, None] * (place[:, None] + nodes))
    square = grown * grown
    values = np.exp(-((h * h + k * k) / 4)[row, None] - a[row, None] / square - b[row, None] * square)
    sums = np.einsum("pn,n->p", values * grown / (1 + square), weights)
    result[inner] += np.bincount(row, sums, len(inner)) * length / np.pi
    return result


def triple(beta: Array, correlation: Array) -> tuple[Array, Array]:
    """P(all three fail) and its error, by integrating the pair that is left given the first mode."""
    slope = np.broadcast_to(correlation[:, 0, 1:], (len(beta), 2))
    spread = np.maximum(np.sqrt((1 - slope) * (1 + slope)), _TINY)
    rho = np.clip((correlation[:, 1, 2] - slope.prod(axis=1)) / spread.prod(axis=1), -1, 1)
    rho = np.where(1 - np.abs(rho) < 1e-15, np.sign(rho), rho)

    def given_first(rows: IndexArray, x: Array) -> Array:
        values = np.zeros(x.shape)
        inside = x[:, -1] + x[:, 0] > 2 * beta[rows, 0]
        rows, x = rows[inside], x[inside]
        h, k = (
            np.clip((beta[rows, i + 1, None] - slope[rows, i, None] * x) / spread[rows, i, None], -FAR, FAR).ravel()
            for i in range(2)
        )
        values[inside] = pair(h, k, np.repeat(rho[rows], x.shape[1])).reshape(x.shape)
        return values

    offset, rate = beta[:, 1:] / spread, slope / spread
    with np.errstate(all="ignore"):
        corners = [(offset[:, 0] + sign * offset[:, 1]) / (rate[:, 0] + sign * rate[:, 1]) for sign in (-1, 1)]
        breaks = np.column_stack([beta[:, 0], beta[:, 1:] / slope, *corners])
    return normal_mean(given_first, breaks, 3 * _ORDER)


def by_orthants(beta: Array, correlation: Array, structure: Structure) -> tuple[Array, Array]:
    """Up to three modes, by inclusion and exclusion. No term exceeds the answer, so little can cancel."""
    total, error = np.zeros(len(beta)), np.zeros(len(beta))
    for count in range(1, structure.size + 1):
        for modes in combinations(range(structure.size), count):
            weight = structure.coefficients[tuple(int(mode in modes) for mode in range(structure.size))]
            if not weight:
                continue
            if count == 1:
                term = ndtr(-beta[:, modes[0]])
            elif count == 2:
                i, j = modes
                term = pair(beta[:, i], beta[:, j], np.broadcast_to(correlation[:, i, j], len(beta)))
            else:
                term, doubt = triple(beta, correlation)
                error += abs(weight) * doubt
            total += weight * term
            error += abs(weight) * PAIR_ERROR * term
    return total, error
