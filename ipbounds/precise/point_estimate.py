"""Moment methods: the margin's moments from a few points, and a reliability index from those."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, get_args

import numpy as np
from scipy.special import ndtr

from ipbounds.errors import InputError, UnsupportedError, reject_unknown
from ipbounds.inputs.kernels import NormalLaw
from ipbounds.inputs.law import quiet
from ipbounds.inputs.moment_fits import PolynomialLaw
from ipbounds.model.limit_state import LimitState
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array
from ipbounds.precise.fragility import Conditions, Estimates, Evaluator, Fragility
from ipbounds.precise.mean_value import linearise
from ipbounds.precise.moment_index import Index, box_cox, fitted_margin, moment_index
from ipbounds.precise.reduction import FourMoments, Reduction, Stencil, hermite_rule, moment_rule, stencil_size

_POINTS = {"rosenblueth": 2, "gorman": 3, "5-point": 5, "7-point": 7}
_COORDINATES_AT_ONCE = 2_000_000
_CHECKED_UP_TO = 3.5


@dataclass(frozen=True)
class PointEstimate(Evaluator):
    """A moment method. Approximate: it sees the margin only through its first moments.

    `rule` is "7-point" or "5-point" in normal space, "gorman" or "rosenblueth"; or "mean-value" for the
    mean-value first-order index, which ignores the other options. `reduction` is "bivariate", "univariate" or "none".
    `index` is "fourth" (cubic normal), "third" (lognormal), "third-square" or "second". `box_cox` works on the power
    of capacity/demand that has no skewness.
    """

    rule: Literal["7-point", "5-point", "gorman", "rosenblueth", "mean-value"] = "7-point"
    reduction: Reduction = "bivariate"
    index: Index = "fourth"
    box_cox: bool = False
    name: ClassVar[str] = "point-estimate"

    def __post_init__(self) -> None:
        reject_unknown([self.rule], [*_POINTS, "mean-value"], "rule")
        reject_unknown([self.reduction], get_args(Reduction), "reduction")
        reject_unknown([self.index], get_args(Index), "index")
        if not isinstance(self.box_cox, bool):
            raise InputError("box_cox must be True or False")

    def fragility(self, problem: Problem, given: tuple[str, ...], settings: Settings) -> Fragility:
        return _MomentFragility(problem, given, self, settings)


class _MomentFragility(Fragility):
    name = PointEstimate.name

    def __init__(self, problem: Problem, given: tuple[str, ...], options: PointEstimate, settings: Settings) -> None:
        super().__init__(problem, given)
        self.options, self.settings = options, settings
        self.basis = "approximate"
        self.index: Index = "second" if options.rule == "mean-value" else options.index
        self.why = _describe(options)
        self._details: dict[str, Any] = {}
        states = problem.limit_states.values()
        self.is_cheap = all(state.formula for state in states) and len(problem.uncertain) - len(given) <= 4
        if len(states) > 1 or any(state.formula and not state.formula.smooth for state in states):
            self.warn("The margin has kinks, where moments from a few points are poor; check by sampling.")
        if options.rule == "rosenblueth" and self.index == "fourth":
            self.warn("Two points cannot carry a kurtosis; use the second- or third-moment index with this rule.")

    def estimate(self, conditions: Conditions, size: int) -> Estimates:
        space = StandardSpace(self.problem, conditions)
        each = self._points_each(space.dimension)
        self._count(each * size)
        step = max(1, _COORDINATES_AT_ONCE // (each * max(space.dimension, 1)))
        betas = [self._beta(space.take(slice(start, start + step))) for start in range(0, size, step)]
        return Estimates(ndtr(-np.concatenate([np.empty(0), *betas])))

    def findings(self) -> dict[str, Any]:
        moments = ", ".join(f"{key} {value:.5g}" for key, value in self._details["moments"].items())
        return {"details": self._details, "why": f"The {'transformed ' * self.options.box_cox}margin has {moments}."}

    def _points_each(self, dimension: int) -> int:
        if self.options.rule == "mean-value":
            return 1 + 2 * dimension
        return stencil_size(dimension, _POINTS[self.options.rule] // 2 * 2, self.options.reduction)

    def _count(self, points: int) -> None:
        most = self.settings.max_calls
        if most and self.evaluations + points > most and not all(s.formula for s in self.problem.limit_states.values()):
            raise UnsupportedError(
                f"these point estimates need more than max_calls = {most} calls; the univariate reduction needs fewest"
            )
        self.evaluations += points

    def _beta(self, space: StandardSpace) -> Array:
        if not space.dimension:
            margin = np.broadcast_to(self.problem.margin(space.values(np.empty((0, 1, 1)))), (space.size, 1))[:, 0]
            self._details = {"moments": {"mean": float(margin[0]), "std": 0.0}}
            return np.where(margin > 0, np.inf, np.where(margin <= 0, -np.inf, np.nan))
        moments = self._moments(space)
        beta = moment_index(moments, self.index)
        self._details["moments"] = {key: v for key, v in moments.row(0).items() if not np.isnan(v)}
        self._details["indices"] = {
            index: float(moment_index(FourMoments(*(moment[:1] for moment in moments)), index)[0])
            for index in (get_args(Index) if not self.given and self.options.rule != "mean-value" else ())
        }
        self._warn_about(moments, beta)
        return beta

    def _moments(self, space: StandardSpace) -> FourMoments:
        if self.options.rule == "mean-value":
            line = linearise(self.problem, space)
            return FourMoments(line.margin, line.std, *np.full((2, space.size), np.nan))
        stencil, values = self._points(space)
        shape = (space.size, stencil.size)
        if not self.options.box_cox:
            margins = np.broadcast_to(self.problem.margin(values), shape)
            if not np.isfinite(margins).all():
                self.warn("The margin is NaN or infinite at some of the points, so it has no moments.")
            return stencil.moments(margins)
        excesses = [_ratio(state, values) - 1 for state in self.problem.limit_states.values()]
        ratio = np.broadcast_to(1 + self.problem.logic.margin(excesses), shape)
        if not (ratio > 0).all():
            self.warn("Box-Cox needs a capacity and a demand that are positive at every point.")
        power, moments = box_cox(ratio, stencil.moments)
        self._details["box_cox_power"] = float(power[0])
        return moments

    def _points(self, space: StandardSpace) -> tuple[Stencil, dict[str, Array]]:
        points = _POINTS[self.options.rule]
        if points > 3 or not space.is_independent:
            # Dependent variables have no moments of their own to match, so those rules go to normal space too.
            rule = hermite_rule(points) if points > 3 else moment_rule(NormalLaw(np.zeros(()), np.ones(())), points)
            stencil = Stencil([rule] * space.dimension, self.options.reduction)
            return stencil, space.values(np.stack(stencil.coordinates()))
        rules = {name: moment_rule(law, points) for name, law in space.laws.items()}
        for name, rule in rules.items():
            if not np.isfinite(rule.nodes).all():
                self.warn(f"{name} lacks a moment that this rule needs.")
            if ((rule.nodes < space.laws[name].low) | (rule.nodes > space.laws[name].high)).any():
                self.warn(f"A point of this rule lies outside the range of {name}.")
        stencil = Stencil(list(rules.values()), self.options.reduction)
        fixed = space.values(np.zeros((space.dimension, 1, 1)))
        return stencil, {**fixed, **dict(zip(rules, stencil.coordinates(), strict=True))}

    def _warn_about(self, moments: FourMoments, beta: Array) -> None:
        fit = fitted_margin(moments, self.index)
        if (np.isfinite(moments.mean) & ~(moments.std > 0)).any():
            self.warn("The points show no positive variance of the margin, so no moment index is defined.")
        elif (np.isfinite(moments.std) & np.isnan(beta)).any():
            self.warn(
                f"The {self.index}-moment index is undefined: no law of its kind has the margin's moments, "
                "or the fitted one ends before it reaches zero. That does not mean Pf = 0; use another method."
            )
        # A quadratic always turns back somewhere; a cubic that does has moments outside its range.
        harmless = 1e-3 * ndtr(-np.abs(beta)) if self.index == "third-square" else 1e-20
        if isinstance(fit, PolynomialLaw) and (fit.folded_mass > harmless).any():
            self.warn("The fitted polynomial is not monotonic; the index is from its rising branch, and doubtful.")
        if self.index.startswith("third") and (np.abs(moments.skewness) > 1).any():
            self.warn("The margin's skewness is beyond 1, outside the range of the third-moment indices.")
        if (np.abs(beta) > _CHECKED_UP_TO).any():
            self.warn(f"Moments say little about a tail beyond beta {_CHECKED_UP_TO}; check by another method.")


@quiet
def _ratio(state: LimitState, values: Mapping[str, Array]) -> Array:
    """Capacity over demand: the added terms of a formula over the subtracted ones, or else 1 + g."""
    terms = state.formula.terms() if state.formula else []
    capacity, demand = ([abs(w) * term(values) for w, term in terms if w * side > 0] for side in (1, -1))
    if not capacity or not demand:
        return 1 + state(values)
    return np.where(sum(demand) > 0, np.divide(sum(capacity), sum(demand)), np.nan)


def _describe(options: PointEstimate) -> str:
    if options.rule == "mean-value":
        return "Mean-value first-order index."
    reduction = "no dimension" if options.reduction == "none" else options.reduction
    index = {"third": "third-moment (lognormal)", "third-square": "third-moment (square-normal)"}
    return (
        f"{options.rule.capitalize()} rule, {reduction} reduction, {'Box-Cox, ' * options.box_cox}"
        f"{index.get(options.index, options.index + '-moment')} index."
    )
