"""Design points on an edge or corner of the limit surface, where no single gradient points at the origin.

Each step takes the tangent planes on every side of the edge and moves to the nearest point beyond them all.
"""

import numpy as np

from ipbounds.numerics.arrays import Array
from ipbounds.precise.normal_margin import NormalMargin
from ipbounds.precise.search.descent import Ends, dot, length_of

_MOST_PLANES = 12
_ITERATIONS = 40
_TOLERANCE = 1e-5


def settle_on_corner(margin: NormalMargin, start: Array, side: Array) -> Ends:
    """One run for each condition, from `start` (d, n). `side` is the sign of the margin at the origin."""
    dimension, size = start.shape
    count = min(dimension + 1, _MOST_PLANES)
    spread = np.random.default_rng(0).standard_normal((dimension, count))
    spread = np.concatenate([np.zeros((dimension, 1)), spread, -spread], axis=1) / np.sqrt(dimension)
    offsets = np.repeat(spread[:, None, :], size, axis=1)
    u, reach, damping = start.copy(), np.full(size, 0.05), np.ones(size)
    previous = np.zeros_like(u)
    ends, going = Ends.nowhere(dimension, size), np.arange(size)
    for _ in range(_ITERATIONS):
        points = u[:, going, None] + reach[going, None] * offsets[:, going]
        g, slope = margin.take(going).gradient(points)
        norm = length_of(slope)
        normals = -side[going, None] * slope / norm
        levels = dot(normals, points) + side[going, None] * g / norm
        step = np.empty((dimension, len(going)))
        for place, run in enumerate(going):
            nearest, outward = _nearest_beyond(normals[:, place].T, levels[place])
            step[:, place] = nearest - u[:, run]
            offsets[:, run] = spread
            offsets[:, run, 1 : 1 + outward.shape[1]] = outward
        moved = np.sqrt(dot(step, step))
        damping[going] *= np.where(dot(step, previous[:, going]) < -0.5 * moved**2, 0.6, 1.0)
        u[:, going] += step * damping[going] / np.maximum(1, moved / 2)
        previous[:, going] = step
        settled = (moved < _TOLERANCE) & (reach[going] < 100 * _TOLERANCE)
        distance = np.sqrt(dot(u[:, going], u[:, going]))
        ends.put(going, Ends(side[going] * u[:, going] / distance, side[going] * distance, settled), settled)
        reach[going] = np.clip(moved, np.maximum(reach[going] / 8, _TOLERANCE), 0.3)
        going = going[~settled & np.isfinite(moved)]
        if not len(going):
            break
    return ends


def _nearest_beyond(normals: Array, levels: Array) -> tuple[Array, Array]:
    """The nearest u with normals @ u >= levels, and for each plane that binds, a direction that leaves it alone.

    This is Lawson and Hanson's least-distance problem. The point is NaN if there is none.
    """
    from scipy.optimize import nnls

    dimension = normals.shape[1]
    nothing = np.full(dimension, np.nan), np.empty((dimension, 0))
    usable = np.isfinite(levels)
    # Of planes that are nearly parallel, the first was taken closest to where it matters.
    usable &= ~np.tril((normals @ normals.T > 0.995) & usable, -1).any(axis=1)
    if not usable.any():
        return nothing
    system = np.vstack([normals[usable].T, levels[usable]])
    target = np.eye(1, dimension + 1, dimension)[0]
    try:
        weights, _ = nnls(system, target)
    except RuntimeError:
        return nothing
    residual = system @ weights - target
    if residual[-1] > -1e-9 or not weights.any():
        return nothing
    outward = -np.linalg.pinv(normals[usable][weights > 0])
    return -residual[:-1] / residual[-1], outward / np.linalg.norm(outward, axis=0)
