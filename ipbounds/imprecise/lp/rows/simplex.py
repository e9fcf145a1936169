"""The simplex method for a mass, a mean of 0 and a variance of 1.

With three constraints it needs no matrices: a basis is three points, its masses are the means of their Lagrange
polynomials, and its dual function is the parabola through them. That vectorises over problems, which HiGHS cannot.
A `basis` has the shape (2, 3, problems): the points, then their costs.
"""

import numpy as np

from ipbounds.imprecise.lp.ends import NEGLIGIBLE
from ipbounds.numerics.arrays import Array, IndexArray

_PIVOTS = 60


def _lagrange(points: Array, at: Array | None) -> Array:
    """The three Lagrange polynomials at `at`, or else their means, which are the masses."""
    second, third = points[[1, 2, 0]], points[[2, 0, 1]]
    top = 1 + second * third if at is None else (at - second) * (at - third)
    return top / ((points - second) * (points - third))


def value_of(basis: Array) -> Array:
    shares = np.maximum(_lagrange(basis[0], None), 0) * basis[1]
    return shares[0] + shares[1] + shares[2]


def parabola_of(basis: Array) -> Array:
    """Coefficients by rising power. Newton's form starts from the innermost points, for accuracy near the centre."""
    (a, b, c), (at_a, at_b, at_c) = np.take_along_axis(basis, np.argsort(np.abs(basis[:1]), axis=1), axis=1)
    slope = (at_b - at_a) / (b - a)
    square = ((at_c - at_a) / (c - a) - slope) / (c - b)
    return np.array([at_a - slope * a + square * a * b, slope - square * (a + b), square])


def pivot(basis: Array, z: Array, cost: Array, count: IndexArray, tolerance: float) -> Array:
    """Exchange points until none would lower the value. Each problem in turn has `count` of the points `z`."""
    basis, problems, weight = basis.copy(), np.arange(len(count)), 1 + z * z
    for _ in range(_PIVOTS):
        current, first = basis[:, :, problems], np.cumsum(count) - count
        constant, linear, square = np.repeat(parabola_of(current), count, axis=1)
        reduced = (cost - constant - z * (linear + z * square)) / weight
        least = np.minimum.reduceat(reduced, first)
        hits = np.flatnonzero(reduced == np.repeat(least, count))
        entering = np.append(hits, 0)[np.searchsorted(hits, first)]
        worth = least < -(tolerance * np.abs(value_of(current)) + NEGLIGIBLE) / 20
        going = worth & (current[0] != z[entering]).all(axis=0)
        if not going.any():
            break
        points, entering = current[0][:, going], entering[going]
        steps = _lagrange(points, z[entering])
        leaving = np.argmin(np.where(steps > 0, np.maximum(_lagrange(points, None), 0) / steps, np.inf), axis=0)
        problems = problems[going]
        basis[:, leaving, problems] = z[entering], cost[entering]
        if not going.all():
            kept = np.repeat(going, count)
            z, cost, weight, count = z[kept], cost[kept], weight[kept], count[going]
    return basis
