"""Collapse over ranges of the inputs.

The demand, which is one over the collapse factor, is the greatest ratio of the loads' work to the hinges' work over
all mechanisms. So it is convex in the loads, and never grows with a strength. Arrays have one column per sample.
"""

from itertools import product

import numpy as np

from ipbounds.errors import SolverError
from ipbounds.model.limit_analysis import LimitAnalysis
from ipbounds.numerics.arrays import Array
from ipbounds.numerics.intervals import Ends

_MOST_LOADS_FOR_CORNERS = 8
_FARTHEST = 1e100
_MOST_NEWTON_STEPS = 100


def factor_range(analysis: LimitAnalysis, strengths: Ends, loads: Ends) -> Ends:
    """Bounds on the collapse factor over boxes. The lower one is reached at a corner, unless many loads vary."""
    (weakest, strongest), (low, high) = (np.clip(ends, -_FARTHEST, _FARTHEST) for ends in (strengths, loads))
    varying = np.flatnonzero((high - low > 1e-13 * np.abs(high)).any(axis=1))
    points = [np.clip(0.0, low, high), low / 2 + high / 2]
    if len(varying) <= _MOST_LOADS_FOR_CORNERS:
        corners = []
        for is_high in product((False, True), repeat=len(varying)):
            corners.append(low.copy())
            corners[-1][varying[list(is_high)]] = high[varying[list(is_high)]]
        factors, governing = zip(*(analysis.collapse(weakest, corner) for corner in corners), strict=True)
        least, candidates = np.min(factors, axis=0), list(governing)
    else:  # The demand of a sum of loads is at most the sum of their demands.
        parts = [points[1], *((high - low) / 2 * (np.arange(len(low)) == row)[:, None] for row in varying)]
        least, candidates = 1 / np.sum([1 / analysis.collapse(weakest, part)[0] for part in parts], axis=0), []
    demand = np.zeros(low.shape[1])
    for mechanisms in (*candidates, *(analysis.collapse(strongest, point)[1] for point in points)):
        resistance, work = analysis.equations(mechanisms, strongest)
        demand = np.fmax(demand, np.minimum(work * low, work * high).sum(axis=0) / resistance)
    return least, np.where(strongest.max(axis=0) <= 0, least, np.maximum(1 / demand, least))


def last_safe(analysis: LimitAnalysis, strengths: Array, loads: Array, slopes: Array, start: Array) -> Array:
    """The greatest x up to `start` at which `loads + x * slopes` is carried; -inf if there is none, NaN if undefined.

    Each step moves to where the governing mechanism just forms, which on a convex demand cannot overshoot.
    """
    x, left = start.copy(), np.arange(len(start))
    for _ in range(_MOST_NEWTON_STEPS):
        factor, governing = analysis.collapse(strengths[:, left], loads[:, left] + x[left] * slopes[:, left])
        x[left[np.isnan(factor)]] = np.nan
        left, governing = left[factor < 1 - 1e-9], governing[factor < 1 - 1e-9]
        resistance, work = analysis.equations(governing, strengths[:, left])
        rate, rest = (work * slopes[:, left]).sum(axis=0), (work * loads[:, left]).sum(axis=0)
        root = np.where(rate > 0, (resistance - rest) / rate, -np.inf)
        moves = np.isfinite(root) & (root < x[left])
        x[left], left = root, left[moves]
        if not len(left):
            return x
    raise SolverError("the collapse load of the frame was not found")
