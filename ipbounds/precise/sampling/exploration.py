"""Looking for the regions of failure without gradients, by two means that are blind to different things.

Subset simulation follows the margin downhill, into narrow regions and in any dimension, but cannot see past a jump.
Scouts are sent far out whatever the margin says, and those that fail are drawn back as far as they keep failing.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.precise.sampling.levels import Level, descend
from ipbounds.precise.sampling.mixture import Gaussian
from ipbounds.precise.sampling.net import Net
from ipbounds.precise.sampling.tally import Margin, fails

_FEW_REGIONS = 12
_MOST_REGIONS = 128
_LEVEL_SIZE = 1000
_SCOUTS = 8192
_WALKERS = 96
_MEANS = 16
_WARM_STEPS, _COLD_STEPS = 20, 25
_NEGLIGIBLE = 1e-5
_COMMON = 0.05
_FARTHEST = 37.0


class Regions(NamedTuple):
    """Normal laws that cover the failures found, with a guess at their shares. Without any, pf is below `limit`."""

    laws: list[Gaussian]
    shares: Array
    limit: float
    is_common: bool = False
    """Failure is so likely that sampling the inputs as they are does best."""


def explore(margin: Margin, known: Array, net: Net, budget: int) -> Regions:
    """The regions of failure, the `known` centres (d, k) among them, in at most `budget` evaluations."""
    random, dimension = net.random(3), net.dimension
    distances = np.linalg.norm(known, axis=0)
    level = _follow_margin(margin, dimension, random, budget // 2, distances[distances > 0])
    if level is not None and level.pf > _COMMON:
        return Regions([Gaussian.at(np.zeros(dimension))], np.ones(1), 1.0, is_common=True)
    reached = np.empty((dimension, 0)) if level is None else level.points[:, level.margins <= 0]
    indices = [*distances[distances > 0], *([-ndtri(level.pf)] if level is not None and level.pf > 0 else [])]
    far = scouts(dimension, min(_SCOUTS, budget // 4), min(indices, default=None), random)
    walkers = min(_WALKERS + min(2 * dimension, _MOST_REGIONS), budget // (4 * (_WARM_STEPS + _COLD_STEPS)))
    failed = far[:, fails(margin(far))] if far.size else far
    starts = _diverse(random.permutation(reached, axis=1), known, walkers // 4)
    failed = failed[:, ~_covered(failed, known)]
    if walkers >= _WALKERS and failed.size:
        means = _local_means(failed)
        failed = np.hstack([failed, means[:, fails(margin(means))]])
    starts = np.hstack([starts, _diverse(_nearest_first(failed), known, max(walkers - starts.shape[1], 1))])
    ends = _draw_back(margin, starts, random) if walkers and starts.size else starts
    centres = _cover(known, _nearest_first(ends))
    shares = ndtr(-np.minimum(np.linalg.norm(centres, axis=0), _FARTHEST))
    laws = [Gaussian.at(centre) for centre in centres.T]
    # A walker keeps some noise in every coordinate, so its region may well lie nearer than it does.
    nearest = np.sqrt(np.maximum((centres**2).sum(axis=0) - dimension / 2, 0))
    kept = np.flatnonzero(ndtr(-nearest) >= _NEGLIGIBLE * _probability(level, shares))
    laws, shares = [laws[k] for k in kept], shares[kept] / shares[kept].sum()
    if len(laws) > _FEW_REGIONS:  # Perhaps failure lies all round.
        spread = math.sqrt(max(shares @ (centres[:, kept] ** 2).sum(axis=0) / dimension + 0.3, 1))
        laws.append(Gaussian.at(np.zeros(dimension))._replace(spreads=np.array([spread]), spread=spread))
        shares = np.append(shares, 1.0)
    if reached.shape[1] >= 20:
        laws.append(Gaussian.fitted(reached, np.ones(reached.shape[1]), reached.shape[1] / 4))
        shares = np.append(shares, 1.0)
    return Regions(laws, shares, 1.0 if level is None else level.limit)


def scout_radius(beta: float) -> float:
    """Where the density is about a ten-thousandth of that at `beta`."""
    return min(math.sqrt(max(beta, 0) ** 2 + 18), _FARTHEST)


def scouts(dimension: int, count: int, beta: float | None, random: np.random.Generator) -> Array:
    """`count` points, out to where a failure would no longer matter beside one at `beta`.

    They lie on the axes, in the spaces of a few inputs, and anywhere: a hidden branch seldom hangs on many inputs.
    """
    radius = _FARTHEST if beta is None else scout_radius(beta)
    lengths = radius * np.array([1.0, 0.75, 0.5] if beta is not None else [1.0, 0.5, 0.25, 0.15, 0.1])
    on_axes = min(2 * dimension * len(lengths), count // 2)
    axis, signed = np.arange(on_axes) % dimension, np.arange(on_axes) // dimension
    points = random.standard_normal((dimension, count))
    few = slice(on_axes, (on_axes + count) // 2)
    points[:, : few.stop] = 0
    points[axis, np.arange(on_axes)] = lengths[signed // 2] * (1 - 2 * (signed % 2))
    for _ in range(3):
        columns = np.arange(few.start, few.stop)
        points[random.integers(dimension, size=len(columns)), columns] = random.standard_normal(len(columns))
    # Each is stretched so that one direction in about twenty reaches its share of the radius.
    share = random.uniform(0.5, 1, count - on_axes) ** (1 if beta is not None else 4)
    points[:, on_axes:] *= np.maximum(radius * share / 1.7, 1)
    return np.clip(points, -_FARTHEST, _FARTHEST)


def _follow_margin(
    margin: Margin, dimension: int, random: np.random.Generator, budget: int, distances: Array
) -> Level | None:
    """A run of subset simulation, if the budget allows one. It gives up well past the known design points."""
    depth = min(distances.min() ** 2 / (2 * math.log(10)) + 8, 30) if len(distances) else 40
    size = min(max(_LEVEL_SIZE, 20 * min(dimension, 200)), budget // (12 if len(distances) else 8))
    if size < (200 if len(distances) else 20):
        return None
    levels = iter(range(budget // size - 1))
    return descend(margin, dimension, random, size, stop=lambda p: p < 10**-depth or next(levels, None) is None)


def _probability(level: Level | None, shares: Array) -> float:
    """A low guess at pf. That of a centre alone is far too high if its region is narrow."""
    return min(level.pf, shares.max(initial=0)) if level is not None and level.pf > 0 else shares.max(initial=0) / 100


def _nearest_first(points: Array) -> Array:
    return points[:, np.argsort(np.einsum("ij,ij->j", points, points), kind="stable")]


def _covered(points: Array, centres: Array) -> BoolArray:
    """Which points lie in or near the half-space behind some centre, where its normal law gives them a fair weight."""
    squares = (centres**2).sum(axis=0)[:, None]
    return ((centres.T @ points >= squares - 2.0) & (squares > 1)).any(axis=0)


def _diverse(points: Array, known: Array, count: int) -> Array:
    """Up to `count` of `points`: first those that neither a known centre nor an earlier pick covers."""
    points = points[:, ~_covered(points, known)]
    lengths = np.maximum(np.linalg.norm(points, axis=0), 1e-9)
    directions, likeness = points / lengths, np.zeros(points.shape[1])
    picked: list[int] = []
    while len(picked) < count and (unlike := np.flatnonzero(likeness < 0.9)).size:
        picked.append(unlike[0])
        likeness = np.maximum(likeness, directions[:, unlike[0]] @ directions)
        likeness[unlike[0]] = 1
    return points[:, picked]


def _local_means(points: Array) -> Array:
    """Means of points that lie the same way. In many dimensions they are far nearer to a region's tip than any one."""
    means = points[:, -_MEANS:]
    for _ in range(3):
        along = points.T @ means
        near = along >= np.quantile(along, 0.5, axis=0)
        means = points @ (near / near.sum(axis=0))
    return np.column_stack([means, points.mean(axis=1)])


def _draw_back(margin: Margin, u: Array, random: np.random.Generator) -> Array:
    """Failing points moved towards the origin within failure: as Markov chains at first, then ever colder.

    Each move changes only some coordinates, so that one which is pinned in a thin band does not hold up the others.
    """
    steps = np.full(u.shape[1], 0.5)
    for heat in (*np.ones(_WARM_STEPS), *np.geomspace(0.7, 0.02, _COLD_STEPS)):
        moved = np.sqrt(1 - steps**2) * u + heat * steps * random.standard_normal(u.shape)
        chosen = random.random(u.shape) < random.choice([0.3, 0.6, 1.0], u.shape[1])
        chosen[random.integers(len(u), size=u.shape[1]), np.arange(u.shape[1])] = True
        trial = np.where(chosen, moved, u)
        accepted = fails(margin(trial))
        u = np.where(accepted, trial, u)
        steps = np.clip(steps * np.where(accepted, 1.4, 0.85), 0.05, 0.95)
    return u


def _cover(known: Array, points: Array) -> Array:
    """`known`, and as many of `points` as it takes for all of them to be covered."""
    centres = list(known.T)
    points = points[:, ~_covered(points, known)]
    while points.size and len(centres) < _MOST_REGIONS:
        centre = points[:, :1]
        centres.append(centre[:, 0])
        points = points[:, ~(_covered(points, centre) | (np.linalg.norm(points - centre, axis=0) < 1))]
    return np.array(centres).reshape(-1, len(known)).T
