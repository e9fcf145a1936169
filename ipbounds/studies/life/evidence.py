"""Bounds on a probability given evidence: the ratio of two means, over all admissible laws.

Dinkelbach's iteration (1967) reaches the optimum of the Charnes-Cooper program by ordinary bounds alone, so it works
with every method and every kind of knowledge. Each step gives a valid enclosure.
"""

from collections.abc import Callable
from typing import NamedTuple

from ipbounds.model.result import Accuracy, Certificate, Claim, Range, Result

_MOST_STEPS = 8
_SHARP_GAP = 1e-3


class _End(NamedTuple):
    bound: float
    attained: float
    limit: float
    result: Result

    @property
    def gap(self) -> float:
        return abs(self.bound - self.attained) / max(self.bound, self.attained, 1e-20)


def ratio_bounds(solve: Callable[[float], Result], lost: Result, tolerance: float) -> Result:
    """`solve(w)` bounds the mean of N + w (1 - D), and `lost` that of 1 - D. Gives the bounds on mean N / mean D."""
    start = solve(0.0)
    lower, upper = (_ratio_end(solve, start, lost, side, tolerance) for side in (0, 1))
    claims = {lost.claim, lower.result.claim, upper.result.claim}
    is_closed = max(lower.gap, upper.gap) <= max(tolerance, _SHARP_GAP)
    claim: Claim = (
        "inner" if "inner" in claims else "point" if claims == {"point"} else "sharp" if is_closed else "outer"
    )
    accuracy, certificate = upper.result.accuracy, upper.result.certificate
    return upper.result.replace(
        pf=Range(lower.bound, upper.bound),
        claim=claim,
        attained=None if upper.result.attained is None else Range(lower.attained, upper.attained),
        best_case=lower.result.best_case,
        accuracy=Accuracy(accuracy.basis, accuracy.pf_95 and Range(lower.limit, upper.limit)),
        certificate=certificate and Certificate(certificate.check, certificate.how),
        warnings=(*lower.result.warnings, *upper.result.warnings),
        pf_quantiles=None,
        details={},
        curve=None,
    )


def _ratio_end(solve: Callable[[float], Result], start: Result, lost: Result, side: int, tolerance: float) -> _End:
    weight, result, steps = 0.0, start, []
    for remaining in range(_MOST_STEPS, -1, -1):
        reached = (result.attained or result.pf)[side]
        end = _End(
            ratio_from(result.pf[side], weight, lost.pf, side),
            ratio_from(reached, weight, lost.pf, 1 - side),
            ratio_from((result.accuracy.pf_95 or result.pf)[side], weight, lost.accuracy.pf_95 or lost.pf, side),
            result,
        )
        steps.append((weight, reached - weight))
        # Once the weight is within the method's own gap of the root, a better one gains nothing.
        if end.gap <= tolerance or abs(reached - weight) <= abs(result.pf[side] - reached) or not remaining:
            break
        weight = _next_weight(steps, Range(*sorted((end.bound, end.attained))), 1 - sum(lost.pf) / 2)
        result = solve(weight)
    return end


def _next_weight(steps: list[tuple[float, float]], bracket: Range, passed: float) -> float:
    """The excess falls with the weight at the rate of the best law's D, which the secant estimates."""
    weight, excess = steps[-1]
    if len(steps) > 1 and steps[-2][1] != excess and steps[-2][0] != weight:
        passed = (steps[-2][1] - excess) / (weight - steps[-2][0])
    return min(max(weight + excess / passed, bracket.lower), bracket.upper)


def ratio_from(mean: float, weight: float, lost: Range, side: int) -> float:
    """The least (`side` 0) or greatest (1) ratio N / D with N + weight (1 - D) = `mean` and 1 - D within `lost`."""
    ratios = (weight + (mean - weight) / max(1 - share, 1e-300) for share in lost)
    return min(max((max if side else min)(ratios), 0.0), 1.0)
