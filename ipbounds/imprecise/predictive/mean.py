"""The mean of the conditional Pf by importance sampling over the parameters: it may rest on their far tails."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, softmax

from ipbounds.imprecise.predictive.quadratic import Quadratic, fit_quadratic
from ipbounds.imprecise.predictive.surface import Draws, Surface
from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.precise.sampling.net import REPLICATES, Net, allot
from ipbounds.precise.sampling.tally import Goal, Tally

_WIDTHS = (2.5, 5.0, 10.0)
_MOST_CENTRES = 4
_MOST_MOVES = 8
_ORIGIN_SHARE = 0.1
_SURROGATE_POINTS = 2**16


class _Density(NamedTuple):
    """Unit normal laws at `centres` (k, c), with `counts` points in each replicate of a block."""

    centres: Array
    counts: IndexArray

    @classmethod
    def around(cls, centres: Array, shares: Array, size: int) -> "_Density":
        """Every centre keeps a point however small `size` is, and so does the origin, which bounds the weights."""
        with_origin = np.column_stack([centres, np.zeros(len(centres))])
        return cls(with_origin, allot(np.append(shares, _ORIGIN_SHARE), size // REPLICATES))

    def draw(self, net: Net, block: int) -> Array:
        """(k, m), by replicate first."""
        parts = [
            centre[:, None, None] + net.points(block * count, (block + 1) * count)
            for centre, count in zip(self.centres.T, self.counts.tolist(), strict=True)
        ]
        return np.concatenate(parts, axis=2).reshape(net.dimension, -1)

    def log_weights(self, v: Array) -> Array:
        levels = np.log(self.counts / self.counts.sum()) - (self.centres**2).sum(axis=0) / 2
        return -logsumexp(self.centres.T @ v + levels[:, None], axis=0)


def _aim(surface: Surface, plain: Draws, nets: Iterator[Net], size: int) -> tuple[_Density, Draws]:
    """A density over the parameters that follows their share in the mean, and the last draws made on the way."""
    for width in _WIDTHS:
        wide = surface(width * next(nets).points(0, size // REPLICATES).reshape(surface.dimension, -1))
        if wide.pf.any():
            break
    draws = plain + wide
    if not draws.pf.any():
        return _Density.around(np.zeros((surface.dimension, 1)), np.ones(1), size), plain
    squares = (draws.v**2).sum(axis=0)
    log_weights = -np.logaddexp(0, squares * (1 - width**-2) / 2 - surface.dimension * np.log(width))
    for move in range(_MOST_MOVES):
        seen = draws.pf > 0
        weights, settled = _tempered(log_weights[seen] + np.log(draws.pf[seen]), surface.dimension)
        centres, shares = _clusters(draws.v[:, seen], weights)
        density = _Density.around(centres, shares, size)
        if settled and move:
            break
        fresh = surface(density.draw(next(nets), 0))
        if not fresh.pf.any():
            break
        draws, log_weights = fresh, density.log_weights(fresh.v)
    surface.confirm(centres)
    return density, draws


def _tempered(log_weights: Array, dimension: int) -> tuple[Array, bool]:
    """The weights, flattened until enough points count, and whether they were even enough as they stood."""
    for power in (1, 0.7, 0.5, 0.35, 0.25, 0.1):
        weights = softmax(power * log_weights)
        if 1 / (weights @ weights) >= min(4 + dimension, len(weights) / 4):
            break
    return weights, power == 1


def _clusters(v: Array, weights: Array) -> tuple[Array, Array]:
    """Centres (k, c) and shares of unit normal laws, by expectation-maximisation from opposed points."""
    directions = v / np.maximum(np.linalg.norm(v, axis=0), 1e-12)
    chosen: list[int] = []
    left = weights.copy()
    while len(chosen) < _MOST_CENTRES and left.max() > 1e-3 * weights.max():
        chosen.append(int(left.argmax()))
        left[directions[:, chosen[-1]] @ directions > 0] = left[chosen[-1]] = 0
    centres, shares = v[:, chosen], np.ones(len(chosen))
    for _ in range(30):
        owned = weights * softmax(centres.T @ v + (np.log(shares) - (centres**2).sum(axis=0) / 2)[:, None], axis=0)
        owned = owned[owned.sum(axis=1) > 1e-4]
        shares = owned.sum(axis=1)
        centres = v @ owned.T / shares
    return centres, shares


def mean_pf(surface: Surface, plain: Draws, seed: int, size: int, goal: Goal) -> tuple[Tally, Draws, Array]:
    """The mean, with the draws behind it and their weights.

    A quadratic index is a control variate: its own mean costs nothing, and sampling corrects what it misses.
    """
    nets = (Net(surface.dimension, seed, stream) for stream in itertools.count(1))
    density, pilot = _aim(surface, plain, nets, size)
    fit = fit_quadratic(plain + pilot)
    fitted_mean = 0.0 if fit is None else _fitted_mean(fit, density, next(nets))
    net = next(nets)

    def draw(start: int, stop: int) -> Draws:
        return surface(np.hstack([density.draw(net, b) for b in range(start, stop)]))

    draws, blocks = draw(0, 2), 2
    while True:
        weights = np.exp(density.log_weights(draws.v))
        options = [_replicates(weights * draws.pf, blocks)]
        if fit is not None:
            options.append(fitted_mean + _replicates(weights * (draws.pf - ndtr(-fit(draws.v))), blocks))
        tallies = [Tally.of_replicates(option) for option in options if option is options[0] or option.min() > 0]
        tally = min(tallies, key=lambda tally: tally.relative_error)
        if goal.is_met(tally, len(weights)) or 2 * len(weights) > goal.budget:
            return tally, draws, weights / len(weights)
        draws, blocks = draws + draw(blocks, 2 * blocks), 2 * blocks


def _replicates(values: Array, blocks: int) -> Array:
    return values.reshape(blocks, REPLICATES, -1).mean(axis=(0, 2))


def _fitted_mean(fit: Quadratic, density: _Density, net: Net) -> Array:
    dense = density._replace(counts=allot(density.counts.astype(float), _SURROGATE_POINTS // REPLICATES))
    v = dense.draw(net, 0)
    return _replicates(np.exp(dense.log_weights(v)) * ndtr(-fit(v)), 1)
