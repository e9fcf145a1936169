"""A few modes, by integrating from independence to the true correlation (Plackett 1954).

The derivative of the failure probability in one correlation is the density of that pair at its betas, times a like
probability of the other modes given the pair. So each level of quadrature removes two modes. Negative correlations
can make terms cancel; the error shows it.
"""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.numerics.gaussian.rules import CHUNK, ROUNDING, gauss_legendre
from ipbounds.numerics.gaussian.structure import Structure

_ORDER = 20
_PANEL = 2.5
"""The drop in the logarithm of the least eigenvalue that one panel covers."""
_MOST_POINTS = {3: 4_000, 4: 2_000_000, 5: 2_000_000}
_TOLERANCE = {3: 5e-11, 4: 1e-8, 5: 1e-8}
MOST_MODES = max(_TOLERANCE)


class _Path(NamedTuple):
    """What depends on the correlation alone. Arrays run over (node, pair, *batch), `shifts` over the others first."""

    first: IndexArray
    second: IndexArray
    others: IndexArray
    weight: Array
    of_sum: Array
    of_difference: Array
    shifts: tuple[Array, Array, Array]
    coefficients: Array
    below: "_Path | None"


def by_plackett(beta: Array, correlation: Array, structure: Structure) -> tuple[Array, Array]:
    """The probability and its error; NaN in the rows that do not converge within the budget."""
    size, shared = structure.size, len(correlation) == 1
    pf, error = np.full((2, len(beta)), np.nan)
    depth = _shared_depth(correlation.tobytes(), size) if shared else _depth(correlation)
    panels = np.full(len(beta), 2 ** np.ceil(np.log2(np.maximum(depth / _PANEL, 1))), dtype=np.intp)
    count, pending = 1, np.ones(len(beta), dtype=bool)
    while pending.any() and (points := _points(size, count)) <= _MOST_POINTS[size]:
        due = np.flatnonzero(pending & (panels <= count))
        step = max(1, CHUNK // 8 // points)
        for start in range(0, len(due), step):
            rows = due[start : start + step]
            if shared:
                path = _shared_path(correlation.tobytes(), structure, count)
            else:
                path = _first_path(correlation[rows], depth[rows], structure, count)
            value, doubt, magnitude = _integrate(beta[rows].T, structure.coefficients[..., None], path)
            allowed, noise = _TOLERANCE[size] * value + 1e-305, ROUNDING * magnitude
            done = doubt + noise <= allowed
            pf[rows], error[rows] = np.where(done, value, np.nan), doubt + noise
            pending[rows] = ~done & (doubt > noise)
        count *= 2
    return pf, error


def _points(size: int, panels: int) -> int:
    return 1 if size < 2 else size * (size - 1) // 2 * _ORDER * panels * _points(size - 2, panels)


def _depth(correlation: Array) -> Array:
    """Minus the logarithm of the least eigenvalue, or of one so small that the rest of the path adds nothing."""
    closest = np.abs(np.triu(correlation, 1)).max(axis=(1, 2))
    floor = np.maximum(1e-14 * (1 - closest), 1e-26)
    least = np.minimum(np.linalg.eigvalsh(correlation)[:, 0], 1 - closest)
    return -np.log(np.clip(least, floor, 1 - 1e-3))


@lru_cache(maxsize=64)
def _shared_depth(correlation: bytes, size: int) -> Array:
    return _depth(np.frombuffer(correlation).reshape(1, size, size))


@lru_cache(maxsize=8)
def _shared_path(correlation: bytes, structure: Structure, panels: int) -> _Path:
    matrix = np.frombuffer(correlation).reshape(1, structure.size, structure.size)
    return _first_path(matrix, _shared_depth(correlation, structure.size), structure, panels)


def _first_path(correlation: Array, depth: Array, structure: Structure, panels: int) -> _Path:
    return _path(np.moveaxis(correlation, 0, -1), structure.coefficients[..., None], depth, panels)


def _path(correlation: Array, coefficients: Array, depth: Array, panels: int) -> _Path:
    """The matrices I + t (correlation - I), with nodes spaced evenly in the logarithm of their least eigenvalue."""
    size = len(correlation)
    pairs = list(combinations(range(size), 2))
    first, second = np.array(pairs).T
    others = np.array([[mode for mode in range(size) if mode not in pair] for pair in pairs], dtype=np.intp).T
    nodes, weights, _ = gauss_legendre(_ORDER)
    along = (-1, *(1,) * (correlation.ndim - 1))
    x = ((np.arange(panels)[:, None] + nodes) / panels).reshape(along)
    least, span = np.exp(-depth * x), -np.expm1(-depth)
    t, left = -np.expm1(-depth * x) / span, -least * np.expm1(depth * (x - 1)) / span
    rho = correlation[first, second]
    plus, minus = left + t * (1 + rho), left + t * (1 - rho)
    weight = np.tile(weights / panels, panels).reshape(along) * depth * least / span
    weight = weight * rho / (2 * np.pi * np.sqrt(plus * minus))

    # The sum and the difference of the pair are independent, which keeps the conditioning stable.
    with_first, with_second = correlation[others, first][:, None], correlation[others, second][:, None]
    on_sum, on_difference = t * (with_first + with_second), t * (with_first - with_second)
    by_sum, by_difference = on_sum / (2 * plus), on_difference / (2 * minus)
    spread = np.sqrt(np.maximum(1 - on_sum * by_sum - on_difference * by_difference, least))
    inner = np.stack([np.moveaxis(coefficients, pair, (0, 1))[1, 1] for pair in pairs], axis=size - 2)
    inner = np.expand_dims(inner, size - 2)
    below = None
    if size > 3:
        covariance = t * correlation[others[:, None], others][:, :, None]
        covariance = covariance - on_sum[:, None] * by_sum - on_difference[:, None] * by_difference
        below = _path(np.clip(covariance / (spread[:, None] * spread), -1, 1), inner, depth * x, panels)
    shifts = 1 / spread, by_sum / spread, by_difference / spread
    return _Path(first, second, others, weight, -0.25 / plus, -0.25 / minus, shifts, inner, below)


def _integrate(beta: Array, coefficients: Array, path: _Path | None) -> tuple[Array, Array, Array]:
    """The sum of orthant probabilities, the error of the quadrature, and the sum of the sizes of all terms."""
    value, magnitude = coefficients, np.abs(coefficients)
    for p in ndtr(-beta):
        value, magnitude = value[0] + p * value[1], magnitude[0] + p * magnitude[1]
    if path is None:
        return value, np.zeros(()), magnitude
    total, difference = beta[path.first] + beta[path.second], beta[path.first] - beta[path.second]
    density = path.weight * np.exp(path.of_sum * total**2 + path.of_difference * difference**2)
    scale, by_sum, by_difference = path.shifts
    given = scale * beta[path.others][:, None] - by_sum * total - by_difference * difference
    inner, inner_error, inner_magnitude = _integrate(given, path.coefficients, path.below)
    terms = (density * inner).reshape(-1, _ORDER, density[0].size)
    density = np.abs(density)
    sizes = (density * inner_magnitude).reshape(terms.shape).sum(axis=1)
    # A Gauss rule is exact to twice the degree that its nodes resolve, so its error is about the square of the last
    # Legendre coefficients. The power 1.5 leaves a margin.
    last = np.abs(gauss_legendre(_ORDER)[2][-2:] @ terms).sum(axis=1)
    doubt = last * np.sqrt(last / (sizes + 1e-305))
    by_pair = (-1, *density.shape[2:])
    error = doubt.reshape(by_pair).sum(axis=0)
    if path.below is not None:
        error += (density * inner_error).sum(axis=(0, 1))
    return value + terms.sum(axis=1).reshape(by_pair).sum(axis=0), error, magnitude + sizes.reshape(by_pair).sum(axis=0)
