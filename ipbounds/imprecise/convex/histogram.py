"""The best law that is uniform in each of some cells and obeys every statement, as a conic program."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ipbounds.imprecise.convex.cells import cut
from ipbounds.imprecise.convex.formulation import model_scale, region_program
from ipbounds.imprecise.convex.solver import solve_convex
from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.lp.formulation import KnownMean
from ipbounds.imprecise.lp.region import Region
from ipbounds.imprecise.lp.scale import named_places
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.near import Ball, confining_cost
from ipbounds.model.cases import Mixture
from ipbounds.numerics.arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_SCORES = np.concatenate([np.arange(0, 4, 0.03), np.arange(4, 8, 0.15)])
_REACH = 60.0
_NARROWEST = 2e-3
_MOST_KNOTS = 200
_MARGINS = (3e-4, 5e-3, 5e-2)
"""Shares of each radius to keep back for the solver's error, tried in turn."""
_ERROR = 1e-5


class Histogram(NamedTuple):
    """`prices` has, for each ball after the first and then for the shape, what its limits add to each cell's cost."""

    value: float
    law: Mixture
    edges: Array
    prices: list[Array]


def best_histogram(
    curve: Curve, sign: int, balls: Sequence[Ball], knowledge: Moments, known: Sequence[KnownMean], region: Region
) -> Histogram | None:
    """Minimise `sign` times the curve's mean. `region` fixes the centre. None if no such law was found."""
    edges = _edges(balls[0], knowledge, region, [curve, *(k.curve for k in known)])
    if len(edges) < 3:
        return None
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * (1 + _NODES) / 2

    def averages(values: Array) -> Array:
        return values.reshape(*values.shape[:-1], *nodes.shape) @ _WEIGHTS / 2

    program = region_program(knowledge, region, known, balls[0])
    powers = program.scale.standard(nodes.ravel()) ** np.arange(program.degree + 1)[:, None]
    others = (each(nodes.ravel()) / size for each, size in zip(program.curves, program.curve_sizes, strict=True))
    rows = averages(np.vstack([program.polynomials[0] @ powers, *others]))
    costs = averages(np.nan_to_num(sign * curve(nodes.ravel()), nan=max(sign * end for end in curve.limits)))
    unit = max(abs(costs @ cut(balls[0], edges).masses[1:-1]), 1e-3 * np.abs(costs).max(), 1e-300)

    masses, *copies = (cp.Variable(len(costs), nonneg=True) for _ in range(len(balls) + 1))
    owners = zip(balls, [masses, *copies], strict=False)
    distances = [_distance(ball, edges, nodes, own) / ball.radius for ball, own in owners]
    links = [copy == masses for copy in copies]
    stated = _between(rows, masses, program.row_low, program.row_high) + _shape(knowledge, region, edges, copies[-1])
    for margin in _MARGINS:
        inside = [distance <= 1 - margin for distance in distances]
        problem = cp.Problem(cp.Minimize(costs / unit @ masses), [*links, *stated, *inside])
        if solve_convex(problem) not in ("optimal", "inaccurate"):
            break
        found = np.maximum(masses.value, 0) / np.maximum(masses.value, 0).sum()
        for variable in (masses, *copies):
            variable.value = found
        if all(each.value <= 1 for each in distances) and max(np.max(each.violation()) for each in stated) <= _ERROR:
            prices = [unit * np.asarray(link.dual_value) for link in links]
            return Histogram(float(costs @ found), Mixture(edges[1:], found, edges[:-1]), edges, prices)
    return None


def _edges(ball: Ball, knowledge: Moments, region: Region, curves: Sequence[Curve]) -> Array:
    scale, (low, high) = model_scale(ball), knowledge.support
    low, high = max(low, scale.centre - _REACH * scale.unit), min(high, scale.centre + _REACH * scale.unit)
    if ball.distance == "kl":
        low, high = np.clip(ball.law.from_normal([-30.0, 30.0]), low, high)
    knots = np.concatenate([curve.knots for curve in curves])
    named = np.array([low, high, *named_places(knowledge), *(region.mode or ())])
    groups = [
        named,
        knots[:_MOST_KNOTS],
        ball.law.from_normal(np.append(_SCORES, -_SCORES)),
        scale.points(low, high, 90),
    ]
    places = np.clip(np.concatenate(groups), low, high)
    centre = region.mean[0]
    if knowledge.symmetric:
        places = np.append(0.0, np.minimum(np.abs(places - centre), max(min(centre - low, high - centre), 0)))
    kept = places[:1]
    for place in places[1:]:
        if np.abs(kept - place).min() > _NARROWEST * scale.unit:
            kept = np.append(kept, place)
    return np.unique(np.append(centre - kept, centre + kept) if knowledge.symmetric else kept)


def _between(matrix: Array, masses: Any, low: Array, high: Array) -> list[Any]:
    is_equal = low == high
    at_least, at_most = np.isfinite(low) & ~is_equal, np.isfinite(high) & ~is_equal
    rows = [matrix[is_equal] @ masses == low[is_equal]]
    rows += [matrix[at_least] @ masses >= low[at_least]] if at_least.any() else []
    return rows + ([matrix[at_most] @ masses <= high[at_most]] if at_most.any() else [])


def _distance(ball: Ball, edges: Array, nodes: Array, masses: Any) -> Any:
    """At least the distance of the histogram from the model."""
    widths = np.diff(edges)
    if ball.distance == "kl":
        # The divergence of a histogram is that of its masses from the model's geometric mean in each cell.
        logs = np.log(widths) + np.maximum(ball.law.logpdf(nodes), -1e4) @ _WEIGHTS / 2
        anchor = np.maximum(logs, -12.0)
        return cp.sum(cp.rel_entr(masses, np.exp(anchor))) + (anchor - logs) @ masses
    cells = cut(ball, edges)
    outside = confining_cost(ball.law, (edges[0], edges[-1])) - confining_cost(ball.law, ball.support)
    # Between the edges the model's cdf bows away from its chord by about the area that moves its mean.
    bowing = 1.5 * (cells.masses * np.abs(cells.centre - 0.5))[1:-1] @ widths
    apart = cp.abs(cp.hstack([np.zeros(1), cp.cumsum(masses)]) - np.cumsum(cells.masses)[:-1])
    return apart @ (np.append(widths, 0) + np.append(0, widths)) / 2 + outside + bowing


def _shape(knowledge: Moments, region: Region, edges: Array, masses: Any) -> list[Any]:
    widths, middles, constraints = np.diff(edges), edges[:-1] / 2 + edges[1:] / 2, []
    if knowledge.symmetric:
        half = len(widths) // 2
        constraints.append(masses[:half] == masses[::-1][:half])
    if knowledge.is_unimodal:
        mode = edges[np.argmin(np.abs(edges - (region.mode or region.mean)[0]))]
        narrower = np.minimum(widths[:-1], widths[1:])
        rise = cp.multiply(narrower / widths[1:], masses[1:]) - cp.multiply(narrower / widths[:-1], masses[:-1])
        constraints.append(cp.multiply(np.sign(mode - edges[1:-1]), rise) >= 0)
    for start, stop, (least, most) in knowledge.density or ():
        if (inside := np.flatnonzero((start < middles) & (middles < stop))).size:
            constraints.append(masses[inside] >= least * widths[inside])
            constraints += [masses[inside] <= most * widths[inside]] if np.isfinite(most) else []
    return constraints
