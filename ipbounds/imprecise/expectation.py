"""Bounds on the mean of any function of one imprecise input."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ipbounds.errors import InputError, UnsupportedError
from ipbounds.formula.parser import parse
from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.curves.formula import FormulaCurve
from ipbounds.imprecise.curves.probed import ProbedCurve
from ipbounds.imprecise.lp.ends import DEFAULT_TOLERANCE, SHARP_GAP, SIDES, End, Side
from ipbounds.imprecise.lp.extremes import extreme
from ipbounds.imprecise.lp.scale import FAR, centre_and_scale
from ipbounds.inputs.base import Input, Interval
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.statement import as_input
from ipbounds.model.cases import Mixture
from ipbounds.model.limit_state import Function
from ipbounds.model.printable import Printable
from ipbounds.model.result import Certificate, Claim, Range, plain
from ipbounds.model.settings import Settings
from ipbounds.model.summary import CLAIMS, labelled
from ipbounds.numerics.arrays import Array

_PROBES = 2000


@dataclass(frozen=True, repr=False)
class ExpectationBounds(Printable):
    """The mean lies between `lower` and `upper`. `best_case` gives the least mean and `worst_case` the greatest."""

    lower: float
    upper: float
    claim: Claim
    attained: Range
    best_case: Mixture
    worst_case: Mixture
    certificate: Certificate

    @property
    def pf(self) -> Range:
        """Both ends, under the name that they have when the function is a fragility."""
        return Range(self.lower, self.upper)

    def to_dict(self) -> dict[str, Any]:
        return plain(vars(self))

    def __str__(self) -> str:
        lines = {
            "Mean": f"in [{self.lower:.7g}, {self.upper:.7g}]",
            "Claim": f"{self.claim}: {CLAIMS[self.claim]}",
            "Least for": self.best_case.describe(),
            "Greatest for": self.worst_case.describe(),
            "Proof": f"{self.certificate.check}: {self.certificate.how}",
        }
        return "\n".join(labelled(lines.items()))


def bound_expectation(
    curve: Callable[[Any], Any] | str, knowledge: Any, *, tolerance: float = DEFAULT_TOLERANCE
) -> ExpectationBounds:
    """The least and greatest mean of `curve` over all laws that fit `knowledge`, such as `Moments` or an interval.

    `curve` is a function of one number or array, which can only be probed, or a formula in one variable, which is
    verified by interval arithmetic.
    """
    Settings(tolerance=tolerance)
    known = as_input(knowledge)
    if isinstance(known, Interval):
        known = Moments(min=known.low, max=known.high)
    if not isinstance(known, Input) or known.kind != "free":
        raise UnsupportedError("bound_expectation needs an interval or an input without one distribution, as Moments")
    function = _as_curve(curve, known)
    lower, upper = (_end(function, known, side, tolerance) for side in SIDES)
    size = max(float(end.law.masses @ np.abs(function(end.law.points))) for end in (lower, upper))
    is_sharp = all(
        math.isinf(end.bound)
        or end.is_closed(max(tolerance, SHARP_GAP), 1e-27 + 1e-9 * size * (function.limits[0] < 0))
        for end in (lower, upper)
    )
    how = f"a dual function for each end, checked {function.how}"
    if function.check == "verified" and np.isinf(function.limits).any() and np.isinf(known.support).any():
        how += f"; the curve is unbounded, so the support is taken to end {FAR:g} spreads out"
    return ExpectationBounds(
        lower.bound,
        upper.bound,
        "sharp" if is_sharp else "outer",
        Range(lower.attained, upper.attained),
        lower.law,
        upper.law,
        Certificate(function.check, how, lower.dual, upper.dual),
    )


def _as_curve(curve: Callable[[Any], Any] | str, knowledge: Input) -> Curve:
    scale = centre_and_scale(knowledge)
    points = scale.points(*knowledge.support, _PROBES)
    result: Curve
    if isinstance(curve, str):
        formula = parse(curve)
        if len(formula.names) != 1:
            raise InputError(f"the formula must hold one variable, not {len(formula.names)}")
        result = FormulaCurve(formula, formula.names[0], knowledge.support, scale)
        values = result(points)
    elif callable(curve):
        on_arrays = Function(lambda q: _number(curve(q)))
        values = on_arrays({"q": points})
        is_probability = np.all(((values >= 0) & (values <= 1)) | np.isnan(values))
        limits = (0.0 if np.nanmin(values, initial=0) == 0 else -math.inf, 1.0 if is_probability else math.inf)
        result = ProbedCurve(lambda q: _within(on_arrays({"q": q}), result), points, limits)
    else:
        raise InputError(f"the curve must be a function or a formula, not {type(curve).__name__}")
    undefined = points[np.isnan(values)]
    if len(undefined):
        example = undefined[np.argmin(np.abs(scale.standard(undefined)))]
        if abs(scale.standard(example)) < 30 or np.isinf(result.limits).any():
            raise InputError(f"the curve is NaN, or overflows, at {example:.6g}; mend it, or give min and max")
    return result


def _number(value: Any) -> Any:
    """An indicator may be written as a comparison."""
    return np.asarray(value) * 1.0


def _within(values: Array, curve: Curve) -> Array:
    """A black box's limits are only what it has shown so far, so widen them when it shows more."""
    if np.any((values < curve.limits[0]) | (values > curve.limits[1])):
        curve.limits = (-math.inf, math.inf)
    return values


def _end(curve: Curve, knowledge: Input, side: Side, tolerance: float) -> End:
    """An end that rests on the farthest trial point, where the curve still grows, is infinite."""
    end, sign = extreme(curve, knowledge, side, tolerance), -1 if side == "lower" else 1
    scale, points = centre_and_scale(knowledge), end.law.points
    shares = sign * end.law.masses * np.nan_to_num(curve(points))
    bulk = np.nanmax(np.abs(curve(np.clip(scale.original(np.linspace(-3, 3, 13)), *knowledge.support))))
    is_runaway = (np.abs(scale.standard(points)) > FAR / 1e6) & (shares > 10 * bulk)
    if np.isinf(curve.limits[sign > 0]) and (is_runaway.any() or abs(end.bound) > 1e100):
        return End(sign * math.inf, end.attained, end.law)
    return end
