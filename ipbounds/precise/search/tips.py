"""The tip of each piece of a failure set: its nearest point to the origin, for all conditions at once."""

from collections.abc import Sequence

import numpy as np

from ipbounds.model.limit_state import LimitState
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.precise.normal_margin import NormalMargin
from ipbounds.precise.search.descent import REACH, descend, dot, length_of

_ITERATIONS = 30
_SLACK = 1e-6


def tips_of(
    pieces: Sequence[Sequence[LimitState]], whole: NormalMargin, start: Array, tolerance: float, iterations: int
) -> tuple[Array, BoolArray]:
    """The tips (d, n, pieces), NaN where none is found, and whether each search converged."""
    sides = {state: whole.part(state) for piece in pieces for state in piece}
    nearest = {state: _nearest(side, start, tolerance, iterations) for state, side in sides.items()}
    tips, converged = [], []
    for piece in pieces:
        own = np.stack([nearest[state] for state in piece], axis=2)
        # No point of the piece is nearer than the farthest of these; argmax takes a NaN first.
        tip = own[:, np.arange(own.shape[1]), dot(own, own).argmax(axis=1)]
        settled = np.isfinite(tip[0])
        if len(piece) > 1:
            tip, settled = _nearest_in_all([sides[state] for state in piece], tip, tolerance)
        tips.append(tip)
        converged.append(settled)
    return np.stack(tips, axis=2), np.stack(converged, axis=1)


def _nearest(side: NormalMargin, start: Array, tolerance: float, iterations: int) -> Array:
    inside = side(np.zeros((*start.shape, 1)))[:, 0] <= 0
    if inside.all():
        return np.zeros(start.shape)
    ends, last = descend(side, start, tolerance, iterations)
    return np.where(inside, 0.0, np.where(ends.converged, ends.alpha * ends.beta, _if_near(side, last)))


def _if_near(side: NormalMargin, u: Array) -> Array:
    """A run that stalled beside the surface is still a lead."""
    g, slope = side.gradient(u[:, :, None])
    return np.where((np.abs(g) < 0.5 * length_of(slope))[:, 0], u, np.nan)


def _nearest_in_all(sides: Sequence[NormalMargin], u: Array, tolerance: float) -> tuple[Array, BoolArray]:
    """Each step goes to the nearest point beyond all the tangent planes, and is damped once it swings."""
    u, previous = u.copy(), np.zeros(u.shape)
    damping, converged = np.ones(u.shape[1]), np.zeros(u.shape[1], dtype=bool)
    going = np.flatnonzero(np.isfinite(u[0]))
    for iteration in range(_ITERATIONS):
        if not len(going):
            break
        here = u[:, going, None]
        g, slope = (
            np.concatenate(part, -1) for part in zip(*(s.take(going).gradient(here) for s in sides), strict=True)
        )
        norm = length_of(slope)
        is_flat = ~(norm > 0)
        normals = np.where(is_flat, 0.0, -slope / norm)
        gaps = np.where(is_flat, np.where(g <= 0, -1.0, np.nan), g / norm)
        step = _nearest_beyond(normals, dot(normals, here) + gaps) - here[:, :, 0]
        if iteration == 0:
            step[:, (gaps <= tolerance).all(axis=1)] = 0
        moved = np.sqrt(dot(step, step))
        damping[going] *= np.where(dot(step, previous[:, going]) < -0.5 * moved**2, 0.6, 1.0)
        u[:, going] += step * damping[going] / np.maximum(1, moved / 3)
        previous[:, going], converged[going] = step, moved <= tolerance
        going = going[moved > tolerance]
    return u, converged


def _nearest_beyond(normals: Array, levels: Array) -> Array:
    """Per run, the nearest u with normals (d, n, k) . u >= levels (n, k), by active sets; NaN if none is found."""
    gram, identity = np.einsum("dni,dnj->nij", normals, normals), np.eye(levels.shape[1])
    usable = np.isfinite(levels).all(axis=1) & np.isfinite(gram).all(axis=(1, 2))
    gram[~usable], levels = 0, np.where(usable[:, None], levels, 0.0)
    active = levels > 0
    for _ in range(len(identity) + 2):
        system = np.where(active[:, :, None] & active[:, None, :], gram + 1e-12 * identity, identity)
        weights = np.linalg.solve(system, (active * levels)[:, :, None])[:, :, 0]
        u = np.einsum("dnk,nk->dn", normals, weights)
        short = levels - dot(normals, u[:, :, None])
        wanted = np.where(active, weights > 0, short > _SLACK)
        if (wanted == active).all():
            break
        active = wanted
    return np.where(usable & (short.max(axis=1) < 1e-3) & (dot(u, u) < 4 * REACH**2), u, np.nan)
