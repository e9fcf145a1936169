"""The laws that the search tries, and quadrature over their product."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ipbounds.imprecise.several.tables import totals_by
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.edges.edge import score_of
from ipbounds.model.cases import JointMixture, Mixture
from ipbounds.numerics.arrays import Array, IndexArray

_FEW_ATOMS = 16
_FEWEST_NODES = 48
_MOST_NODES = 40_000
_REACH = 9.0

Margin = Mixture | Distribution


def between_scores(low: Array, high: Array) -> Array:
    """The probability between two normal scores, accurate in both tails. Negative if they are reversed."""
    return np.where(np.minimum(low, high) > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def quantiles(law: Margin, scores: Array) -> Array:
    if isinstance(law, Distribution):
        return law.law().from_normal(np.clip(scores, -37, 37))
    ends = np.unique(np.append(law.points, () if law.starts is None else law.starts))
    levels = np.column_stack([_cdf(law, np.nextafter(ends, -np.inf)), _cdf(law, ends)]).ravel()
    return np.interp(ndtr(scores), levels, np.repeat(ends, 2))


def scores_at(law: Margin, x: Array) -> Array:
    if isinstance(law, Distribution):
        return law.law().to_normal(x)
    below = _cdf(law, x)
    return score_of(below, 1 - below)


def _cdf(law: Mixture, x: Array) -> Array:
    if law.starts is not None:
        return law.cdf(x)
    order = np.argsort(law.points)
    return np.append(0, np.cumsum(law.masses[order]))[np.searchsorted(law.points[order], x, "right")]


def scores_within(low: Array, high: Array, share: Array | float) -> Array:
    """The scores at a share of the probability between two scores."""
    step = share * between_scores(low, high)
    from_above, from_below = (np.clip(level, 0, 1) for level in (ndtr(-low) - step, ndtr(low) + step))
    return np.where(np.minimum(low, high) > 0, -ndtri(from_above), ndtri(from_below))


@dataclass(frozen=True, eq=False)
class SpreadMixture(JointMixture):
    """A joint law in which some members keep a given law.

    In each row such a member runs through its own law from one normal score to another, all such members in step, and
    `points` holds its median there. `spread` has, by name, the law and the first and last scores.
    """

    spread: Mapping[str, tuple[Margin, Array, Array]]

    def describe(self) -> str:
        return f"a joint law in {len(self.masses)} pieces that keeps the law of {', '.join(self.spread)}"

    def to_dict(self) -> dict[str, Any]:
        pieces = {
            name: {"law": law, "from_level": ndtr(low), "to_level": ndtr(high)}
            for name, (law, low, high) in self.spread.items()
        }
        return {**super().to_dict(), "spread": pieces}


Law = Margin | JointMixture
Laws = dict[tuple[str, ...], Law]
"""Independent laws, each by its keys. A number is a mixture of one point."""


def point_law(value: float) -> Mixture:
    return Mixture(np.array([value]), np.ones(1))


class Nodes(NamedTuple):
    values: dict[str, Array]
    weights: Array
    is_exact: bool = True

    def take(self, chosen: IndexArray, weights: Array) -> "Nodes":
        return Nodes({key: values[chosen] for key, values in self.values.items()}, weights, False)


def _atom_count(law: Law) -> float:
    is_spread = isinstance(law, Distribution | SpreadMixture) or (
        isinstance(law, Mixture) and law.starts is not None and np.any(law.starts != law.points)
    )
    return math.inf if is_spread or isinstance(law, Distribution) else len(law.masses)


def _nodes(keys: tuple[str, ...], law: Law, count: int) -> Nodes:
    """The law itself if it has at most `count` atoms, else about that many nodes."""
    if isinstance(law, Distribution):
        u = np.linspace(-_REACH, _REACH, count)
        return Nodes({keys[0]: quantiles(law, u)}, np.exp(-(u**2) / 2) / np.exp(-(u**2) / 2).sum(), False)
    each = max(count // len(law.masses), 1) if math.isinf(_atom_count(law)) else 1
    shares, weights = (np.arange(each) + 0.5) / each, np.repeat(law.masses / each, each)
    if isinstance(law, JointMixture):
        values = {name: np.repeat(column, each) for name, column in zip(law.names, law.points.T, strict=True)}
        for name, (margin, low, high) in getattr(law, "spread", {}).items():
            values[name] = quantiles(margin, scores_within(low[:, None], high[:, None], shares)).ravel()
        return Nodes(values, weights, math.isfinite(_atom_count(law)))
    starts = law.points if law.starts is None else law.starts
    points = (starts[:, None] + (law.points - starts)[:, None] * shares).ravel()
    if len(points) <= count:
        return Nodes({keys[0]: points}, weights, math.isfinite(_atom_count(law)))
    # Runs of as many atoms each, not of as much mass: the atoms of an extreme law are dense where they matter.
    order = np.argsort(points)[weights[np.argsort(points)] > 0]
    runs = np.arange(len(order)) * min(count, len(order)) // len(order)
    totals = totals_by(runs, weights[order])
    return Nodes({keys[0]: np.bincount(runs, (weights * points)[order]) / totals}, totals, False)


def product(laws: Laws, most: int, rng: np.random.Generator, coarseness: float = 1.0) -> Nodes:
    """At most about `most` nodes for independent laws: all of them, or else the heaviest and a fair sample."""
    sizes = [_atom_count(law) for law in laws.values()]
    room, many = most / math.prod(size for size in sizes if size <= _FEW_ATOMS), sum(s > _FEW_ATOMS for s in sizes)
    count = int(np.clip(room ** (1 / max(many, 1)), _FEWEST_NODES, _MOST_NODES) * coarseness)
    joint = Nodes({}, np.ones(1))
    for keys, law in laws.items():
        own = _thinned(_nodes(keys, law, count), most, rng)
        size = len(own.weights)
        joint = _thinned(joint, max(most // size, 1), rng)
        values = {key: np.repeat(column, size) for key, column in joint.values.items()}
        values |= {key: np.tile(column, len(joint.weights)) for key, column in own.values.items()}
        joint = Nodes(values, np.outer(joint.weights, own.weights).ravel(), joint.is_exact and own.is_exact)
    return joint


def _thinned(nodes: Nodes, most: int, rng: np.random.Generator) -> Nodes:
    """Keep the heavy nodes and sample the light ones without bias (Fearnhead and Clifford's resampling)."""
    if len(nodes.weights) <= most:
        return nodes
    ranked = np.sort(nodes.weights)[::-1]
    levels = np.cumsum(ranked[::-1])[::-1][:most] / np.arange(most, 0, -1)
    level = max(levels[np.argmax(ranked[:most] <= levels)], 1e-300)
    marks = np.floor(np.cumsum(np.minimum(nodes.weights / level, 1)) + rng.random())
    chosen = np.flatnonzero(np.diff(marks, prepend=0))
    return nodes.take(chosen, np.maximum(nodes.weights[chosen], level))


def mean_of(function: Callable[[Mapping[str, Array]], Array], laws: Laws, most: int, seed: int) -> tuple[float, float]:
    """The mean of a function, and its error: none if the nodes are the laws, else judged from three unlike rules."""
    rng, means = np.random.default_rng(seed), []
    for coarseness in (1.0, 0.83, 0.71):
        nodes = product(laws, most, rng, coarseness)
        means.append(float(np.sum(function(nodes.values) * nodes.weights)))
        if nodes.is_exact:
            return means[0], 0.0
    return float(np.mean(means)), 3 * float(np.std(means, ddof=1))
