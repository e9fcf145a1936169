"""One end of the range of a curve's mean, over the laws near a model."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ipbounds.errors import InputError
from ipbounds.imprecise.convex.formulation import BallDual, BallFormulation
from ipbounds.imprecise.convex.mixtures import mixed
from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.lp.branching import search
from ipbounds.imprecise.lp.conflict import FLAT, conflict
from ipbounds.imprecise.lp.ends import End, Side
from ipbounds.imprecise.lp.extremes import known_means, statement_worth
from ipbounds.imprecise.lp.formulation import KnownMean
from ipbounds.inputs.base import ends
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.near import Ball, Near
from ipbounds.inputs.near_edges import ball_boxes
from ipbounds.model.cases import Mixture
from ipbounds.model.problem import Expectation

SHAPES = ("unimodal", "mode", "symmetric", "density")
_FINEST_TOLERANCE = 2e-5
_TOLERANCE_WITH_BRANCHES = 2e-4
_TRACE_REACH = 1e12


def near_extreme(
    curve: Curve, near: Near, side: Side, tolerance: float, means: Sequence[Expectation], deadline: float
) -> End:
    statements = statements_of(near)
    known = known_means(statements, means)
    by_ball = [ball_extreme(curve, ball, statements, known, side, tolerance, deadline) for ball in near.balls]
    found = [end for end in by_ball if end is not None]
    if len(found) < len(by_ball):
        raise _conflict(near, near.balls[by_ball.index(None)], known)
    if len(found) == 1 and not statements.parameters.keys() & SHAPES:
        return found[0]
    from ipbounds.imprecise.convex.intersection import intersection_extreme

    return intersection_extreme(curve, near, side, means, found, deadline)


def statements_of(near: Near) -> Moments:
    """With the range that the balls leave; and with a std but no mean, the means that they leave."""
    low, high = near.support
    stated = near.statements.with_parameters(min=low, max=high)
    std = stated.std_range[1]
    if math.isfinite(std) and not np.isfinite(stated.mean_range).all():
        # The mean lies within one std of any median.
        first, last = (float(end) for end in ball_boxes(near)[0].quantile_range(0.0))
        first, last = max(first - std, stated.mean_range[0]), min(last + std, stated.mean_range[1])
        return stated.with_parameters(mean=[first, last]) if first <= last else stated
    return stated


def ball_extreme(
    curve: Curve,
    ball: Ball,
    statements: Moments,
    known: Sequence[KnownMean],
    side: Side,
    tolerance: float,
    deadline: float,
) -> End | None:
    """Over one ball, with the statements that are not about shape. None if provably no law fits them."""
    sign = 1 if side == "lower" else -1
    statements = _without_shape(statements)
    stated = statements.parameters
    is_open = ball.distance == "wasserstein" and ball.support == (-math.inf, math.inf)
    if is_open and "skewness" in stated and "kurtosis" not in stated:
        end = ball_extreme(curve, ball, statements.with_parameters(skewness=None), known, side, tolerance, deadline)
        return end and dataclasses.replace(end, law=_with_skewness(end.law, ends(stated["skewness"])))
    is_loose = any(not isinstance(stated.get(key, 0.0), float) for key in ("mean", "std", "cov"))
    has_branches = is_loose and stated.keys() & {"std", "cov"}
    tolerance = max(tolerance, _TOLERANCE_WITH_BRANCHES if has_branches else _FINEST_TOLERANCE)
    parts = search(BallFormulation(curve, sign, statements, known, tolerance, ball, deadline), deadline)
    if parts is None:
        return None
    proof, best = parts
    assert best.law is not None and isinstance(best.dual, BallDual)
    bound = min(proof.bound, best.value)
    bound = float(np.clip(sign * (bound - abs(bound) * curve.relative_error), *curve.limits)) + 0.0
    worth = {ball.distance: -sign * best.dual.price, **statement_worth(best, statements)}
    return End(bound, float(np.clip(sign * best.value, *curve.limits)) + 0.0, best.law, proof.dual, worth)


def _without_shape(statements: Moments) -> Moments:
    return statements.with_parameters(unimodal=False, mode=None, symmetric=False, density=None)


def _with_skewness(law: Mixture, allowed: tuple[float, float]) -> Mixture:
    """On the whole line skewness rules nothing out: a trace of mass far enough away gives it to any law."""
    skewness = law.central_moment(3) / law.std**3
    deficit = min(max(skewness, allowed[0]), allowed[1]) - skewness
    reach = math.copysign(_TRACE_REACH * max(abs(deficit), 1.0), deficit)
    trace = Mixture(np.array([law.mean + reach * law.std]), np.ones(1))
    return mixed([law, trace], [1.0, deficit / reach**3])


def _conflict(near: Near, ball: Ball, known: list[KnownMean]) -> InputError:
    def formulate(fewer: Near, rows: list[KnownMean]) -> BallFormulation:
        return BallFormulation(FLAT, 1, _without_shape(statements_of(fewer)), rows, 0.1, fewer.balls[0], math.inf)

    alone = near.with_parameters(**{other.distance: None for other in near.balls if other is not ball})
    return conflict(alone, [*near.statements.parameters], known, formulate)
