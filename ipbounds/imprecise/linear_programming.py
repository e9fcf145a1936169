"""The method `lp`: bounds over every law that fits, by linear programming."""

import math
import time
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ipbounds.errors import InputError, located
from ipbounds.imprecise.curves.choice import section_curve
from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.curves.direct import Section
from ipbounds.imprecise.curves.interpolated import InterpolatedCurve
from ipbounds.imprecise.lp.ends import DEFAULT_TOLERANCE, SHARP_GAP, SIDES, End
from ipbounds.imprecise.lp.extremes import extreme
from ipbounds.imprecise.lp.scale import Scale, centre_and_scale
from ipbounds.imprecise.method import Method
from ipbounds.model.problem import Expectation, Problem
from ipbounds.model.result import Certificate, Range, Result
from ipbounds.model.settings import Settings
from ipbounds.precise.fragility import Evaluator

_CONFIRMATIONS = 6
_DEFAULT_SECONDS = 50.0
_PROBED = (
    "The bounds were checked at finitely many values of {name}, so a narrow peak of the fragility between them would "
    "be missed. A formula, or a Python function declared monotone, allows a proof."
)


@dataclass(frozen=True)
class LP(Method):
    name: ClassVar[str] = "lp"

    def refusal(self, problem: Problem) -> str | None:
        if _sole_free_input(problem):
            return None
        from ipbounds.imprecise.several.solve import several_refusal

        return several_refusal(problem)

    def solve(self, problem: Problem, evaluator: Evaluator, settings: Settings) -> Result:
        if name := _sole_free_input(problem):
            return _solve_one(problem, name, evaluator, settings)
        from ipbounds.imprecise.several.solve import solve_several

        return solve_several(problem, evaluator, settings)


def _sole_free_input(problem: Problem) -> str | None:
    free = list(problem.of_kind("free"))
    if len(free) != 1 or problem.of_kind("interval", "family", "random") or problem.dependent_groups:
        return None
    is_alone = all({*known.formula.names} - {*problem.constants} == {*free} for known in problem.known_means)
    return free[0] if is_alone else None


def _solve_one(problem: Problem, name: str, evaluator: Evaluator, settings: Settings) -> Result:
    knowledge = problem.variables[name]
    fragility = evaluator.fragility(problem, (name,), settings)
    section, scale = Section(fragility, name, knowledge.support, {}), centre_and_scale(knowledge)
    means = [Expectation(f.substitute(problem.constants), low, high) for f, low, high in problem.known_means]
    tolerance = settings.tolerance or DEFAULT_TOLERANCE

    def bound(of: tuple[Curve, Curve], tolerance: float) -> list[End]:
        ends = []
        for curve, side, share in zip(of, SIDES, (0.5, 1.0), strict=True):
            deadline = time.monotonic() + share * settings.seconds_left(_DEFAULT_SECONDS)
            with located(f"variable {name}"):
                ends.append(extreme(curve, knowledge, side, tolerance, means, deadline))
        return ends

    curve = section_curve(section, scale, time.monotonic() + settings.seconds_left(_DEFAULT_SECONDS) / 2)
    lower, upper = bound((curve, curve), tolerance)
    pf_95 = None
    if isinstance(curve, InterpolatedCurve):
        for _ in range(_CONFIRMATIONS):
            if not curve.confirm(np.union1d(_carrying(lower, curve), _carrying(upper, curve))):
                break
            lower, upper = bound((curve, curve), tolerance)
        if fragility.basis == "sampled":
            least, most = bound((curve.limit("low"), curve.limit("high")), max(tolerance, SHARP_GAP / 10))
            pf_95 = Range(min(least.bound, lower.bound), max(most.bound, upper.bound))
    is_sharp = all(end.is_closed(max(tolerance, SHARP_GAP)) for end in (lower, upper))
    warnings = _undefined(section, scale, is_sharp, max(lower.gap, upper.gap))
    if curve.check == "probed":
        warnings.append(_PROBED.format(name=name))
    return fragility.result(
        LP.name,
        Range(lower.bound, upper.bound),
        "sharp" if is_sharp else "outer",
        pf_95,
        attained=Range(lower.attained, upper.attained),
        best_case={name: lower.law},
        worst_case={name: upper.law},
        certificate=Certificate(
            curve.check, f"a dual function for each end, checked {curve.how}", lower.dual, upper.dual
        ),
        why=f"{name} has no assumed distribution, so the bounds are optimised over all its laws.",
        warnings=warnings,
        details={"worth": {name: {"lower": lower.worth, "upper": upper.worth}}},
        curve=(name, curve),
    )


def _carrying(end: End, curve: Curve, most: int = 5) -> np.ndarray:
    """The points that contribute most to an end."""
    law = end.law
    points = law.points if law.starts is None else np.concatenate([law.points, (law.starts + 3 * law.points) / 4])
    shares = np.resize(law.masses, len(points)) * np.nan_to_num(curve(points))
    leading = np.argsort(-shares)[:most]
    return points[leading[shares[leading] >= 1e-3 * shares.max()]]


def _undefined(section: Section, scale: Scale, is_sharp: bool, gap: float) -> list[str]:
    """The bounds count NaN both as failure and as safety. Refuse if it matters which."""
    if not len(section.undefined_at):
        return []
    distance = np.abs(scale.standard(section.undefined_at))
    nearest = distance.min()
    example = section.undefined_at[np.argmin(np.abs(distance - 1.1 * nearest))]
    where = f"the fragility is NaN for some values of {section.name}, such as {example:.6g}"
    if not is_sharp:
        raise InputError(
            f"{where}, and a share of {gap:.3g} of the probability may lie there; "
            f"mend the mode, or exclude those values by min or max. {' '.join(section.fragility.warnings)}".strip()
        )
    is_overflow = math.log10(nearest + 1) > 6
    return [] if is_overflow else [f"Although {where}, the bounds hold whether or not those values are failures."]
