"""`parametric`: the range of the failure probability over intervals and the members of families."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ipbounds.imprecise.lp.ends import SHARP_GAP, SIDES, Side
from ipbounds.imprecise.method import Method
from ipbounds.imprecise.parametric.branching import ParameterEnd, parameter_extreme
from ipbounds.imprecise.parametric.corners import case_at, parameter_box
from ipbounds.imprecise.parametric.landscape import Landscape
from ipbounds.imprecise.parametric.stand_ins import StandIn, with_stand_ins
from ipbounds.model.problem import Problem
from ipbounds.model.result import Certificate, Claim, Range, Result
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array
from ipbounds.precise.fragility import Evaluator, Fragility

_TIME_LIMIT = 40.0
_MOST_CONFIRMATIONS = 3
_USEFUL_GAP = 0.1


@dataclass(frozen=True)
class Parametric(Method):
    """Corners where the effect of a parameter is proved monotone; search with branch and bound elsewhere.

    The claim is `sharp` when the proof closes and `outer` when it comes within 10%. Otherwise the range
    is the one found, the claim is `inner`, and a warning gives what was proved.
    """

    only: Side | None = None
    """For a caller that needs one end: it is then given as both."""

    name: ClassVar[str] = "parametric"

    def refusal(self, problem: Problem) -> str | None:
        if free := problem.of_kind("free"):
            return f"{', '.join(free)} can have any law that fits, not only the members of a family"
        if problem.dependent_groups:
            return "it assumes independence, so it cannot honour unknown_dependence"
        if problem.known_means:
            return "it cannot honour expectations"
        if random := problem.of_kind("random"):
            return f"{', '.join(random)} has random parameters, which cannot be mixed with intervals here"
        box = parameter_box(problem)
        if endless := [key for key, ends in box.items() if not np.isfinite(ends).all()]:
            return f"the interval {', '.join(endless)} has an infinite end"
        return None if box else "nothing in it is an interval or has interval parameters"

    def solve(self, problem: Problem, evaluator: Evaluator, settings: Settings) -> Result:
        simpler, stand_ins = with_stand_ins(problem)
        box = parameter_box(simpler)
        fragility = evaluator.fragility(simpler, tuple(box), settings)
        low, high = np.array(list(box.values())).T
        for remaining in reversed(range(_MOST_CONFIRMATIONS + 1)):
            landscape = Landscape(fragility)
            ends = [self._end(landscape, low, high, side, settings) for side in SIDES if self.only in (None, side)]
            lower, upper = ends[0], ends[-1]
            if not remaining or not fragility.confirm(landscape.conditions(np.array([lower.point, upper.point]))):
                break
        settings.report("searching the parameters", 1.0)
        return self._result(landscape, lower, upper, stand_ins, settings).replace(problem=problem)

    def _end(self, landscape: Landscape, low: Array, high: Array, side: Side, settings: Settings) -> ParameterEnd:
        settings.report("searching the parameters", SIDES.index(side) / 2)
        kept_for_upper = max(settings.seconds_left(_TIME_LIMIT), 0) / 2 if side == "lower" and not self.only else 0.0
        tolerance = settings.tolerance or _aim(landscape.fragility)

        def has_time() -> bool:
            return settings.seconds_left(_TIME_LIMIT) >= kept_for_upper

        return parameter_extreme(landscape, low, high, side, tolerance, has_time)

    def _result(
        self,
        landscape: Landscape,
        lower: ParameterEnd,
        upper: ParameterEnd,
        stand_ins: dict[str, StandIn],
        settings: Settings,
    ) -> Result:
        fragility = landscape.fragility
        gap = max(lower.gap, upper.gap)
        is_sharp = gap <= max(settings.tolerance or 0.0, SHARP_GAP, 2 * _aim(fragility))
        claim: Claim = "sharp" if is_sharp else "outer" if gap <= _USEFUL_GAP else "inner"
        proved, attained = Range(lower.bound, upper.bound), Range(lower.attained, upper.attained)
        pf = attained if claim == "inner" else proved
        pf_95 = None
        if fragility.basis == "sampled":
            # What lies between the best point and the bound has about the best point's sampling error.
            least, most = (landscape.limit_seen(side) for side in SIDES)
            pf_95 = Range(max(least - (attained.lower - pf.lower), 0.0), min(most + (pf.upper - attained.upper), 1.0))
        best, worst = (dict(zip(landscape.keys, end.point.tolist(), strict=True)) for end in (lower, upper))
        for values in (best, worst):
            values |= {name: stand_in.original(values[name]) for name, stand_in in stand_ins.items()}
        return fragility.result(
            self.name,
            pf,
            claim,
            pf_95,
            attained=attained,
            best_case=case_at(fragility.problem, best),
            worst_case=case_at(fragility.problem, worst),
            certificate=None if claim == "inner" else _certificate(lower, upper, bool(stand_ins)),
            why="Only intervals and parameters of families are open, so the range is taken over their values.",
            warnings=(_unproved(proved),) if claim == "inner" else (),
            details={"best_parameters": best, "worst_parameters": worst, "proved": proved},
        )


def _aim(fragility: Fragility) -> float:
    if fragility.basis == "sampled":
        return 5e-3
    return min(max(1e-6 if fragility.is_cheap else 1e-5, fragility.relative_error), 5e-3)


def _certificate(lower: ParameterEnd, upper: ParameterEnd, has_stand_ins: bool) -> Certificate:
    if lower.by_monotonicity and upper.by_monotonicity:
        if has_stand_ins:
            return Certificate("verified", "by monotonicity, and interval arithmetic on the other parts")
        return Certificate("verified", "by monotonicity in every parameter, so the extremes are at corners")
    if lower.is_verified and upper.is_verified:
        return Certificate("verified", "by branch and bound over the whole range of the parameters")
    return Certificate("probed", "by branch and bound, with the densities' curvature sampled on each cell")


def _unproved(proved: Range) -> str:
    return (
        "The range was found by search, and the true one may be wider: a narrow peak could have been missed. "
        f"Only [{proved.lower:.4g}, {proved.upper:.4g}] is proved. The method interval-mc gives an enclosure "
        "for formulas, and for Python functions whose monotone arguments are declared."
    )
