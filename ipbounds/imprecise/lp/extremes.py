"""One end of the range of a curve's mean, over all laws of one free input."""

import math
from collections.abc import Sequence

import numpy as np

from ipbounds.errors import InputError
from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.curves.staircase import Staircase
from ipbounds.imprecise.lp.branching import search
from ipbounds.imprecise.lp.conflict import FLAT, conflict
from ipbounds.imprecise.lp.ends import DEFAULT_TOLERANCE, NEGLIGIBLE, End, Side
from ipbounds.imprecise.lp.formulation import Formulation, Found, KnownMean
from ipbounds.imprecise.lp.scale import centre_and_scale, trial_points
from ipbounds.inputs.base import Input
from ipbounds.inputs.constrained import Constrained
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.near import Near
from ipbounds.model.cases import Mixture
from ipbounds.model.problem import Expectation

_SLOW_TOLERANCE = 1e-4


def extreme(
    curve: Curve,
    knowledge: Input,
    side: Side,
    tolerance: float = DEFAULT_TOLERANCE,
    means: Sequence[Expectation] = (),
    deadline: float = math.inf,
) -> End:
    """`means` are known means of formulas in this input alone. Contradictory statements raise `InputError`."""
    if isinstance(knowledge, Near):
        from ipbounds.imprecise.convex.near import near_extreme

        return near_extreme(curve, knowledge, side, tolerance, means, deadline)
    if isinstance(knowledge, Constrained):
        from ipbounds.imprecise.convex.constrained import constrained_extreme

        return constrained_extreme(curve, knowledge, side, tolerance, means, deadline)
    if not isinstance(knowledge, Moments) or knowledge.within is not None:
        from ipbounds.imprecise.lp.random_set import random_set_extreme

        return random_set_extreme(curve, knowledge, side, tolerance, means, deadline)
    sign, known = (1 if side == "lower" else -1), known_means(knowledge, means)
    if knowledge.support[0] == knowledge.support[1]:
        return _at_one_point(curve, knowledge.support[0], sign)
    floor = NEGLIGIBLE
    if knowledge.is_unimodal:
        plain = Moments(knowledge.mean, knowledge.std, cov=knowledge.cov, min=knowledge.min, max=knowledge.max)
        floor += abs(extreme(curve, plain, side, 0.1).attained) * (1 if sign > 0 else 0.01)
    if _converges_slowly(knowledge):
        tolerance = max(tolerance, _SLOW_TOLERANCE)
    parts = search(Formulation(curve, sign, knowledge, known, tolerance, floor), deadline)
    if parts is None:
        raise conflict(
            knowledge, [*knowledge.parameters], known, lambda few, rows: Formulation(FLAT, 1, few, rows, 0.1, 1.0)
        )
    proof, best = parts
    if floor > max(30 * abs(best.value), 2 * NEGLIGIBLE):
        # The shape made the end far smaller than was guessed, so the curve was tabulated too coarsely for it.
        finer = Formulation(curve, sign, knowledge, known, tolerance, NEGLIGIBLE + abs(best.value) / 100)
        proof, best = search(finer, deadline) or parts
    assert best.law is not None
    bound = min(proof.bound, best.value)
    bound = float(np.clip(sign * (bound - abs(bound) * curve.relative_error), *curve.limits)) + 0.0
    return End(bound, sign * best.value + 0.0, best.law, proof.dual, statement_worth(best, knowledge))


def _converges_slowly(knowledge: Moments) -> bool:
    """Whether the gap shrinks only like the width of a region or cell, not like its square."""
    centre = knowledge.mean if knowledge.symmetric else knowledge.mode
    has_open_centre = (knowledge.symmetric or knowledge.is_unimodal) and not isinstance(centre, float)
    return has_open_centre or knowledge.density is not None


def _at_one_point(curve: Curve, point: float, sign: int) -> End:
    at = np.array([point])
    value = float(curve.doubt(at, curve(at))[sign < 0][0])
    return End(value, value, Mixture(at, np.ones(1)))


def known_means(knowledge: Moments, means: Sequence[Expectation]) -> list[KnownMean]:
    """The statements that are not about moments or shape, each as the mean of a curve."""
    # Near 1, the tail's probability is stated instead, so that the LP holds it to relative accuracy.
    known = [
        KnownMean(f"tail above {x:g}", Staircase.indicator(x, above=True), 1 - high, 1 - low)
        if low > 0.5
        else KnownMean(f"cdf at {x:g}", Staircase.indicator(x), low, high)
        for x, (low, high) in knowledge.cdf or ()
    ]
    for formula, low, high in means:
        from ipbounds.imprecise.curves.formula import FormulaCurve

        curve = FormulaCurve(formula, formula.names[0], knowledge.support, centre_and_scale(knowledge))
        points = np.concatenate([trial_points(knowledge, 200), curve.knots])
        if (undefined := np.isnan(curve(points))).any():
            raise InputError(
                f"{formula.text} has a known mean but is NaN at {points[undefined][-1]:g}; exclude that by min or max"
            )
        known.append(KnownMean(f"mean of {formula.text}", curve, low, high))
    return known


def statement_worth(best: Found, knowledge: Moments) -> dict[str, float]:
    """The rate at which the bound moves with each stated value, the others being held."""
    assert best.law is not None
    unit, (_, linear, square, cube, fourth) = best.dual.scale.unit, np.append(best.dual.coefficients, [0] * 4)[:5]
    variance, third, kurtic = (best.law.central_moment(order) / unit**order for order in (2, 3, 4))
    std = math.sqrt(variance)
    by_std = (2 * square * variance + 3 * cube * third + 4 * fourth * kurtic) / (std * unit) if std else 0.0
    by_mean = (linear + 3 * cube * variance + 4 * fourth * third) / unit
    rates = {"mean": by_mean, "std": by_std, "skewness": cube * std**3, "kurtosis": fourth * std**4}
    if knowledge.cov is not None:
        rates.update(cov=by_std * abs(best.law.mean), mean=by_mean + by_std * std * unit / best.law.mean)
    worth = {key: float(rate) for key, rate in rates.items() if key in knowledge.parameters}
    for label, weight, _ in best.dual.terms:
        worth[label.replace("tail above", "cdf at")] = -weight if label.startswith("tail above") else weight
    return worth
