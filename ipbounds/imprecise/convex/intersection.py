"""A ball together with a shape or a second ball.

cvxpy finds the best histogram, which is an admissible law. Its duals split the curve into one part for each set of
laws, and the exact bounds of the parts, each over its own set alone, add up to a bound over the intersection.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ipbounds.errors import SolverError
from ipbounds.imprecise.convex.formulation import model_scale
from ipbounds.imprecise.convex.histogram import Histogram, best_histogram
from ipbounds.imprecise.convex.near import SHAPES, ball_extreme, statements_of
from ipbounds.imprecise.curves.curve import Band, Curve
from ipbounds.imprecise.curves.staircase import Staircase
from ipbounds.imprecise.lp.ends import End, Side
from ipbounds.imprecise.lp.extremes import extreme, known_means
from ipbounds.imprecise.lp.region import Region, looseness, pinned, whole_region
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.near import Near
from ipbounds.model.cases import Mixture
from ipbounds.model.problem import Expectation
from ipbounds.numerics.arrays import Array

_TOLERANCE = 3e-4
_SLIVER = 1e-4


def intersection_extreme(
    curve: Curve, near: Near, side: Side, means: Sequence[Expectation], by_ball: Sequence[End], deadline: float
) -> End:
    """`by_ball` has the end over each ball alone, without the shape."""
    sign, statements = 1 if side == "lower" else -1, statements_of(near)
    known, has_shape = known_means(statements, means), bool(statements.parameters.keys() & SHAPES)
    ends = [*by_ball, *([extreme(curve, statements, side, 1e-2, means, deadline)] if has_shape else [])]
    tightest = max(ends, key=lambda end: sign * end.bound)
    regions = list(dict.fromkeys(_regions(near, statements, by_ball[0].law)))
    tried = (best_histogram(curve, sign, near.balls, statements, known, region) for region in regions)
    best = min(filter(None, tried), key=lambda found: found.value, default=None)
    if best is None:
        raise SolverError(
            f"found no {near.describe().removeprefix('any ')}, though none is ruled out: the statements contradict "
            "each other, or the radius is too small to be combined with a shape or a second radius"
        )
    bound, dual = sign * tightest.bound, tightest.dual
    if len(regions) == 1 and (split := _split_bound(curve, sign, near, means, best, deadline)) > bound:
        bound, dual = split, None
    bound = float(np.clip(sign * min(bound, best.value), *curve.limits)) + 0.0
    return End(bound, float(np.clip(sign * best.value, *curve.limits)) + 0.0, best.law, dual)


def _regions(near: Near, statements: Moments, relaxed: Mixture) -> Iterator[Region]:
    """Means, stds and modes at which to seek a law: as in the best law without the shape, and as in the model."""
    whole, scale = whole_region(statements), model_scale(near.balls[0])
    assert whole is not None
    if not looseness(statements, whole, scale.unit):
        yield whole
        return
    scores = np.linspace(-6, 6, 481)
    points, weights = near.model.from_normal(scores), np.exp(-(scores**2) / 2)
    model, peak = Mixture(points, weights / weights.sum()), float(points[np.argmax(near.model.pdf(points))])
    for law in (model, relaxed):
        region = pinned(statements, whole, law, scale)
        if statements.symmetric:
            region = region._replace(mean=_nearest(law.mean, whole.mean))
        yield region._replace(mode=whole.mode and _nearest(peak + law.mean - model.mean, whole.mode))


def _nearest(value: float, span: tuple[float, float]) -> tuple[float, float]:
    return (min(max(value, span[0]), span[1]),) * 2


def _split_bound(
    curve: Curve, sign: int, near: Near, means: Sequence[Expectation], best: Histogram, deadline: float
) -> float:
    """Each part is shifted to have the histogram's value as its mean, so that relative tolerances mean the same."""
    statements = statements_of(near)
    known, size = known_means(statements, means), abs(best.value)
    prices = best.prices if statements.parameters.keys() & SHAPES else best.prices[:-1]
    prices = [price - price @ best.law.masses for price in prices]
    total_price, edges = np.sum(prices, axis=0), best.edges.copy()
    if not statements.symmetric:
        # Where a price jumps with the curve, a sliver between the two jumps must not be the cheapest place of all.
        edges[1:-1] += _SLIVER * np.diff(edges).min() * np.sign(np.diff(total_price))
    rest = _Less(curve, sign, _stairs(edges, total_price))
    parts = [_stairs(edges, price + size) for price in prices]
    ends = [
        ball_extreme(part, ball, statements, known, "lower", _TOLERANCE, deadline)
        for part, ball in zip([rest, *parts], near.balls, strict=False)
    ]
    if len(parts) == len(near.balls):
        ends.append(extreme(parts[-1], statements, "lower", _TOLERANCE, means, deadline))
    total = sum(-math.inf if end is None else end.bound for end in ends) - size * len(parts)
    return total - abs(total) * curve.relative_error


def _stairs(edges: Array, levels: Array) -> Staircase:
    """Level in each cell, and at an edge the higher of its two; the outer cells go on for ever."""
    values = np.append(np.repeat(levels, 2), levels[-1])
    values[2:-1:2] = np.maximum(levels[:-1], levels[1:])
    stairs = Staircase(np.concatenate([[-np.inf], edges[1:-1], [np.inf]]), values, values)
    stairs.limits = (float(levels.min()), float(levels.max()))
    return stairs


class _Less(Curve):
    """`sign` times a curve, less a staircase."""

    def __init__(self, curve: Curve, sign: int, stairs: Staircase) -> None:
        self._curve, self._sign, self._stairs = curve, sign, stairs
        self.check, self.knots = curve.check, np.append(curve.knots, stairs.knots)
        self.limits = self._range(curve.limits, stairs.limits)

    def _range(self, own: tuple[float, float], stairs: tuple[float, float]) -> tuple[float, float]:
        low, high = sorted(self._sign * end for end in own)
        return low - stairs[1], high - stairs[0]

    def __call__(self, q: Array) -> Array:
        return self._sign * self._curve(q) - self._stairs(q)

    def doubt(self, q: Array, values: Array) -> tuple[Array, Array]:
        low, high = self._curve.doubt(q, self._curve(q))[:: self._sign]
        return self._sign * low - self._stairs(q), self._sign * high - self._stairs(q)

    def band(self, left: Array, right: Array, at_left: Array, at_right: Array) -> Band:
        own = np.array(self._curve.band(left, right, self._curve(left), self._curve(right)))
        steps = np.array(self._stairs.band(left, right, at_left, at_right))
        swapped = [2, 3, 0, 1]
        return Band(*((own if self._sign > 0 else -own[swapped]) - steps[swapped]))

    def beyond(self, edge: float, outwards: int) -> tuple[float, float]:
        return self._range(self._curve.beyond(edge, outwards), self._stairs.beyond(edge, outwards))
