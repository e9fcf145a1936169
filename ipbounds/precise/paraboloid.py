"""The probability beyond a paraboloid in standard normal space, exactly and by the classical approximations.

The surface lies at distance `beta` (n,) and has the principal `curvatures` (n, k); a positive one lowers the
probability. An approximation is NaN outside its range.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, ndtr

from ipbounds.errors import reject_unknown
from ipbounds.numerics.arrays import Array

_NODES = 320
_ROWS = 512


def paraboloid_probability(beta: ArrayLike, curvatures: ArrayLike, formula: str = "paraboloid") -> Array:
    """By one of `FORMULAS`. Where `beta` is negative, the formula is applied to the safe side."""
    reject_unknown([formula], FORMULAS, "SORM formula")
    distance = np.atleast_1d(np.asarray(beta, dtype=float))
    side = np.where(distance < 0, -1.0, 1.0)
    bends = side[:, None] * np.atleast_2d(np.asarray(curvatures, dtype=float))
    with np.errstate(all="ignore"):
        p = FORMULAS[formula](np.abs(distance), bends)
    p = np.where((p >= 0) & (p <= 1), p, np.nan)
    return np.where(side > 0, p, 1 - p)


def _factor(x: np.ndarray, curvatures: Array) -> np.ndarray:
    """prod (1 + x k)^(-1/2), with the roots taken factor by factor; NaN if a real factor is not positive."""
    terms = 1 + x[:, None] * curvatures
    return np.where((terms.real > 0).all(axis=1), np.exp(-np.log(terms).sum(axis=1) / 2), np.nan)


def _hazard(beta: Array) -> Array:
    return np.sqrt(2 / np.pi) / erfcx(beta / np.sqrt(2))


def _breitung(beta: Array, curvatures: Array) -> Array:
    """Breitung (1984)."""
    return ndtr(-beta) * _factor(beta, curvatures)


def _hohenbichler(beta: Array, curvatures: Array) -> Array:
    """Hohenbichler and Rackwitz (1988)."""
    return ndtr(-beta) * _factor(_hazard(beta), curvatures)


def _tvedt(beta: Array, curvatures: Array) -> Array:
    """Tvedt's three terms (1983)."""
    first = _factor(beta, curvatures)
    second = first - _factor(beta + 1, curvatures)
    third = (beta + 1) * (first - _factor(beta + 1j, curvatures).real)
    return ndtr(-beta) * (first + (beta - _hazard(beta)) * (second + third))


def _zhao_ono(beta: Array, curvatures: Array) -> Array:
    """Zhao and Ono (1999), from the sum of the curvatures alone."""
    total, count = curvatures.sum(axis=1), curvatures.shape[1]
    radius = count / total
    convex = ndtr(-beta) * (1 + _hazard(beta) / radius) ** (-count / 2 * (1 + 2 * total / (10 * (1 + 2 * beta))))
    stretch = 1 + 2.5 * total / (2 * (count + 1) - 5 * radius + 25 * (23 - 5 * beta) / radius**2)
    concave = ndtr(-(stretch * beta + total / 2 * (1 + total / 40)))
    return np.where(total == 0, ndtr(-beta), np.where(total > 0, convex, concave))


def _exact(beta: Array, curvatures: Array) -> Array:
    """Inverts the moment generating function along a vertical line through its saddle point (Tvedt 1990)."""
    if len(beta) > _ROWS:
        parts = range(0, len(beta), _ROWS)
        return np.concatenate([_exact(beta[i : i + _ROWS], curvatures[i : i + _ROWS]) for i in parts])
    pole = 1 / np.abs(curvatures.min(axis=1, initial=0.0))
    saddle = _saddle(beta, curvatures, pole)
    # Nodes are spaced like sinh, to resolve both the nearest singularity and the Gaussian decay.
    scale = np.minimum(np.minimum(saddle, pole - saddle), 1.0)[:, None]
    step = np.arcsinh(9 / scale) / _NODES
    s = step * (np.arange(_NODES) + 0.5)
    w = saddle[:, None] + 1j * scale * np.sinh(s)
    exponent = w * (w / 2 - beta[:, None])
    for curvature in curvatures.T:
        exponent -= np.log(1 + w * curvature[:, None]) / 2
    return ((np.exp(exponent) / w).real * scale * np.cosh(s) * step).sum(axis=1).clip(0, np.pi) / np.pi


def _saddle(beta: Array, curvatures: Array, pole: Array) -> Array:
    low, high = np.zeros_like(beta), np.minimum(pole, beta + 1 + np.sqrt(curvatures.shape[1]))
    for _ in range(24):
        w = (low + high) / 2
        rising = w - beta - 1 / w > (curvatures / (1 + w[:, None] * curvatures)).sum(axis=1) / 2
        low, high = np.where(rising, low, w), np.where(rising, w, high)
    return (low + high) / 2


FORMULAS: dict[str, Callable[[Array, Array], Array]] = {
    "paraboloid": _exact,
    "breitung": _breitung,
    "hohenbichler": _hohenbichler,
    "tvedt": _tvedt,
    "zhao-ono": _zhao_ono,
}
