"""Any system, by seeded quasi-Monte Carlo over the disjoint events that make up its failure.

Each event is sampled one mode after another, inside its limits (Genz 1992), with the minimax tilt of Botev (2017).
The relative error therefore stays level far into the tail. Order and points are fixed, so the answer is smooth in
beta unless the correlation is singular.
"""

from functools import cache

import numpy as np
from scipy.special import erfcx, ndtr, ndtri, stdtrit

from ipbounds.numerics.arrays import Array
from ipbounds.numerics.gaussian.rules import CHUNK, FAR, ROUNDING
from ipbounds.numerics.gaussian.structure import Structure

_REPLICATES = 12
_CONFIDENCE = 0.999
_POINTS = 4096
"""For each replicate, shared among the events."""
_LEAST_POINTS = 16
_JITTER = 1e-12
_SOFTENING = 1e-3
_NEWTON_STEPS = 12
_SEED = 1992


def by_sampling(beta: Array, correlation: Array, structure: Structure) -> tuple[Array, Array]:
    """The probability, and the half-width of its 99.9% confidence interval."""
    sums = np.zeros((len(beta), _REPLICATES))
    points = max(_LEAST_POINTS, _POINTS // len(structure.boxes))
    random = np.random.default_rng(_SEED)
    for failed, safe in structure.boxes:
        modes = np.array([*failed, *safe])
        signs = np.repeat([1.0, -1.0], [len(failed), len(safe)])
        lattice = _generators(len(modes))[:, None, None] * np.arange(points)
        uniform = np.abs(2 * ((lattice + random.random((len(modes), _REPLICATES, 1))) % 1) - 1).reshape(len(modes), -1)
        step = max(1, CHUNK // uniform.size)
        for start in range(0, len(beta), step):
            rows = slice(start, start + step)
            matrix = (correlation if len(correlation) == 1 else correlation[rows])[:, modes[:, None], modes]
            weights = _orthant_weights(beta[rows][:, modes] * signs, matrix * np.outer(signs, signs), uniform)
            sums[rows] += weights.reshape(-1, _REPLICATES, points).mean(axis=2)
    pf = sums.mean(axis=1)
    scatter = (sums / np.maximum(pf, 1e-305)[:, None]).std(axis=1, ddof=1) / np.sqrt(_REPLICATES)
    error = pf * (stdtrit(_REPLICATES - 1, (1 + _CONFIDENCE) / 2) * scatter + ROUNDING + _JITTER * FAR**2)
    # With hardly a hit the scatter says nothing, but no event is likelier than its rarest failed mode.
    if (blind := (pf == 0) | (scatter > 0.2)).any():
        error[blind] = sum(ndtr(-beta[blind][:, list(failed)].max(axis=1)) for failed, _ in structure.boxes)
    return pf, error


@cache
def _generators(count: int) -> Array:
    """Richtmyer's lattice: the square roots of the primes."""
    sieve = np.ones(16 * count, dtype=bool)
    for factor in range(2, int(len(sieve) ** 0.5) + 1):
        sieve[2 * factor :: factor] = False
    return np.sqrt(np.flatnonzero(sieve)[2 : count + 2]) % 1


def _orthant_weights(limits: Array, correlation: Array, uniform: Array) -> Array:
    """Per row and point, an unbiased estimate of P(Z >= limits)."""
    size = limits.shape[1]
    factor = np.linalg.cholesky(correlation + _JITTER * np.eye(size))
    tilt = _tilt(limits, correlation)
    draws = np.zeros((len(limits), size, uniform.shape[1]))
    weights, exponent = np.ones(draws[:, 0].shape), np.zeros(draws[:, 0].shape)
    for i in range(size):
        known = (factor[:, i, None, :i] @ draws[:, :i])[:, 0]
        shift = tilt[:, i, None]
        inside = ndtr(shift - (limits[:, i, None] - known) / factor[:, i, i, None])
        weights *= inside
        if i < size - 1:
            draws[:, i] = shift - ndtri(np.clip(inside * uniform[i], 1e-320, 1 - 1e-16))
            exponent += shift * (shift / 2 - draws[:, i])
    with np.errstate(divide="ignore"):
        return np.exp(np.log(weights) + exponent)


def _tilt(limits: Array, correlation: Array) -> Array:
    """The means that make the weights most nearly equal. Any are valid, so a near-singular matrix is softened."""
    identity = np.eye(limits.shape[1])
    factor = np.linalg.cholesky(correlation + _SOFTENING * identity)
    pivots = np.diagonal(factor, axis1=1, axis2=2)
    unit = factor / pivots[:, :, None]
    coupling, scaled = unit @ unit.mT - identity, limits / pivots
    pull = np.zeros(limits.shape)
    for _ in range(_NEWTON_STEPS):
        cut = np.clip(scaled - np.einsum("...ij,...j->...i", coupling, pull), -25, 1e4)
        hazard = np.sqrt(2 / np.pi) / erfcx(cut / np.sqrt(2))
        slope = np.clip(hazard * (hazard - cut), 0, 1 - 1e-8)
        pull = pull + np.linalg.solve(identity + slope[:, :, None] * coupling, (hazard - pull)[:, :, None])[:, :, 0]
    return np.clip(np.einsum("...ji,...j->...i", unit - identity, pull), -FAR, FAR)
