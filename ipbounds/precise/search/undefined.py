"""A look for regions in which a margin is NaN, for methods that do not sample."""

import numpy as np
from scipy.special import ndtr, ndtri

from ipbounds.numerics.arrays import Array
from ipbounds.precise.normal_margin import NormalMargin
from ipbounds.precise.search.rays import probe_directions

_SMALLEST_SHARE = 1e-5
_FARTHEST = 9.0
_HALVINGS = 10
_ARITHMETIC = {"number", "variable", "+", "-", "*", "/", "neg", "min", "max", "abs"}
_CHUNK_VALUES = 1_000_000


def nearest_undefined(margin: NormalMargin, pf: Array, alpha: Array) -> tuple[Array, Array]:
    """Per condition, about how probable NaN is (0 if none is seen), and the nearest such point found, (d, n).

    Rays, one of them along `alpha` (d, n), go out as far as could matter beside the probability `pf`.
    """
    d, n = alpha.shape
    radius = np.minimum(-ndtri(_SMALLEST_SHARE * pf), _FARTHEST)
    share, point = np.zeros(n), np.zeros((d, n))
    if _is_always_defined(margin):
        return share, point
    fixed = probe_directions(d)[:, None, :]
    defined = np.flatnonzero(~np.isnan(pf))
    size = max(1, _CHUNK_VALUES // fixed.size)
    for start in range(0, len(defined), size):
        rows = defined[start : start + size]
        rays = np.concatenate([np.broadcast_to(fixed, (d, len(rows), fixed.shape[2])), alpha[:, rows, None]], axis=2)
        place, column = np.nonzero(np.isnan(margin.take(rows)(radius[rows, None] * rays)))
        if not len(place):
            continue
        rows, rays = rows[place], rays[:, place, column]
        distance = _edge(margin.take(rows), rays, radius[rows])
        order = np.argsort(-distance)  # The nearest is written last.
        share[rows[order]], point[:, rows[order]] = ndtr(-distance[order]), (distance * rays)[:, order]
    return share, point


def _is_always_defined(margin: NormalMargin) -> bool:
    formulas = [state.formula for state in margin.states if state.formula is not None]
    if not (margin.has_derivatives and margin.space.is_independent):
        return False
    steps = (node for formula in formulas for node in formula.order)
    return all(node.op in _ARITHMETIC or (node.op == "**" and node.args[1].value.is_integer()) for node in steps)


def _edge(margin: NormalMargin, rays: Array, outside: Array) -> Array:
    inside = np.zeros_like(outside)
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        undefined = np.isnan(margin((middle * rays)[:, :, None])[:, 0])
        inside, outside = np.where(undefined, inside, middle), np.where(undefined, middle, outside)
    return outside
