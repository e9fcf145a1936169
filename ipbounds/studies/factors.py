"""The mean resistance that reaches a target, and the load and resistance factors that give it."""

import dataclasses
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from ipbounds._version import __version__
from ipbounds.errors import InputError, SolverError, UnsupportedError, reject_unknown
from ipbounds.model.frozen import FrozenDict
from ipbounds.model.printable import Printable
from ipbounds.model.problem import Problem
from ipbounds.model.result import FORMAT_VERSION, Result, plain
from ipbounds.model.settings import Settings
from ipbounds.model.summary import CLAIMS, format_range, labelled
from ipbounds.precise.form import FORM
from ipbounds.precise.fragility import Evaluator
from ipbounds.precise.moment_index import Index
from ipbounds.precise.point_estimate import PointEstimate
from ipbounds.studies.design_values import at_design_point, at_worst_case, by_moments
from ipbounds.studies.resistance import LARGEST_LOG_SCALE, find_resistance, least_scale, scaled, stated_mean
from ipbounds.studies.solve import solve_with

FACTOR_METHODS = ("form", "third-moment", "fourth-moment", "exact")
_INDICES: Mapping[str, Index] = {"third-moment": "third", "fourth-moment": "fourth"}
_SHORTFALL = 0.005
"""The most by which the beta reached may miss the target without a warning."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DesignFactors(Printable):
    """What `design_factors` returns. `required_mean` and `scale` are None if no resistance reaches the target."""

    resistance: str
    target_beta: float
    method: str
    required_mean: float | None
    scale: float | None
    """The required resistance over the stated one."""
    factors: Mapping[str, float]
    """Design value over mean, by variable."""
    design_values: Mapping[str, float]
    reached: Result
    """The full solution at the required resistance, or at the largest one tried."""
    statement: str
    warnings: tuple[str, ...]

    @property
    def beta_reached(self) -> float:
        """The index that the design really has; in the worst case, if inputs are imprecise."""
        return self.reached.beta.lower

    def to_dict(self) -> dict[str, Any]:
        keys = ("resistance", "target_beta", "method", "required_mean", "scale", "factors", "design_values")
        own = {key: getattr(self, key) for key in (*keys, "beta_reached", "statement", "warnings", "reached")}
        return plain({**own, "version": __version__, "format": FORMAT_VERSION})

    def __str__(self) -> str:
        reached = self.reached
        lines = [("Target", f"beta {self.target_beta:.4g}"), ("Resistance", self.statement)]
        if self.scale is not None:
            lines.append(("Really reached", f"beta {format_range(reached.beta, beta=True)} ({reached.accuracy.basis})"))
        if reached.claim != "point":
            lines.append(("Claim", f"{reached.claim}: {CLAIMS[reached.claim]}"))
        for position, (name, factor) in enumerate(self.factors.items()):
            text = f"{name}: {factor:.4f} (design value {self.design_values[name]:.5g})"
            lines.append(("" if position else "Factors on means", text))
        lines += [("Method", self.method), *(("Assumes", sentence) for sentence in reached.assumptions)]
        lines += [("Warning", sentence) for sentence in self.warnings]
        title = reached.problem.title if reached.problem else ""
        return "\n".join([*([title, ""] if title else []), *labelled(lines)])


def design_factors(
    problem: Problem,
    *,
    resistance: str | None = None,
    target_beta: float | None = None,
    method: str | None = None,
    fragility: str | Evaluator = "auto",
    **options: Any,
) -> DesignFactors:
    """Scale the resistance, at a fixed cov, until `method` says that the target is reached.

    `method` is "form", "third-moment", "fourth-moment" or "exact". The last solves the problem in full at every
    step, and is the default where inputs are imprecise: it designs for the worst case. `fragility` and `options`
    (seed, tolerance, ...) are as for `solve`, and serve for the beta really reached.
    """
    problem = _with_target(problem, target_beta)
    method = _method_for(problem, method)
    design = _Design(problem, find_resistance(problem, resistance), fragility, Settings(**options))
    evaluator = None if method == "exact" else FORM() if method == "form" else _moment_method(problem, method)
    scale = design.exact_scale() if evaluator is None else design.approximate_scale(evaluator)
    is_found = 0 < scale < math.inf
    reached = design.solved(scale if is_found else math.exp(math.copysign(LARGEST_LOG_SCALE, scale - 1)))
    values, notes = design.values(method, evaluator, scale) if is_found else ({}, ())
    means = {name: stated_mean(problem.variables[name]) for name in values}
    own_mean = stated_mean(problem.variables[design.name])
    return DesignFactors(
        resistance=design.name,
        target_beta=design.target,
        method=method,
        required_mean=scale * own_mean if is_found and own_mean is not None else None,
        scale=scale if is_found else None,
        factors=FrozenDict((name, values[name] / mean) for name, mean in means.items() if mean),
        design_values=FrozenDict((name, v * (scale if name == design.name else 1)) for name, v in values.items()),
        reached=reached,
        statement=_statement(design.name, scale, own_mean, method, reached),
        warnings=tuple(dict.fromkeys([*_doubts(reached, design.target, is_found), *notes, *reached.warnings])),
    )


class _Design:
    """One problem at any scale of its resistance."""

    def __init__(self, problem: Problem, name: str, fragility: str | Evaluator, settings: Settings) -> None:
        self.problem, self.name, self.fragility, self.settings = problem, name, fragility, settings
        self.target = float(problem.target_index or 0.0)
        self._solved: dict[float, Result] = {}
        if stated_mean(problem.variables[name]) == 0:
            raise InputError(f"the resistance {name} has a mean of zero, which no factor can change")

    def at(self, scale: float) -> Problem:
        return scaled(self.problem, self.name, scale)

    def solved(self, scale: float) -> Result:
        if scale not in self._solved:
            self.settings.report("Searching for the resistance", min(len(self._solved) / 12, 0.95))
            # Each solution has the whole time limit, so that the last ones are as good as the first.
            settings = dataclasses.replace(self.settings, started=time.monotonic())
            self._solved[scale] = solve_with(self.at(scale), "auto", self.fragility, settings)
        return self._solved[scale]

    def exact_scale(self) -> float:
        def assured_beta(scale: float) -> float:
            result = self.solved(scale)
            return (result.accuracy.pf_95 or result.pf).as_beta().lower

        # Sampled answers, and bounds over several laws at once, are themselves too rough for a finer root.
        has_several = len(self.problem.of_kind("free")) > 1 or self.problem.dependent_groups
        is_rough = has_several or self.solved(1.0).accuracy.basis == "sampled"
        return least_scale(assured_beta, self.target, 1.0, 3e-4 if is_rough else 1e-6)

    def approximate_scale(self, evaluator: Evaluator) -> float:
        mean_value = PointEstimate("mean-value")
        undefined: list[float] = []

        def beta(scale: float, method: Evaluator = evaluator) -> float:
            pf = method.fragility(self.at(scale), (), self.settings)({}).pf
            if not np.isnan(pf[0]):
                return float(-ndtri(pf[0]))
            if method is mean_value:
                raise SolverError(f"the margin is undefined when {self.name} is {scale:.4g} times as large")
            # A fitted law that ends before it reaches zero: the root, if there is one, lies the other way.
            undefined.append(scale)
            return math.copysign(math.inf, beta(scale, mean_value))

        scale = least_scale(beta, self.target, 1.0, 1e-9)
        if undefined and not (0 < scale < math.inf and abs(beta(scale) - self.target) < 1e-3):
            raise SolverError(f"{evaluator.name} is undefined near beta {self.target:g}; use the method exact")
        return scale

    def values(
        self, method: str, evaluator: Evaluator | None, scale: float
    ) -> tuple[dict[str, float], tuple[str, ...]]:
        """The design values, the resistance's before scaling, and what is doubtful about them."""
        problem = self.at(scale)
        if evaluator is not None and method in _INDICES:
            return by_moments(problem), solve_with(problem, evaluator, "auto", self.settings).warnings
        if not problem.is_precise or problem.of_kind("random"):
            return at_worst_case(problem, self.name, self.solved(scale), self.settings)
        return at_design_point(problem, self.name, self.settings)


def _with_target(problem: Problem, target_beta: float | None) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"design_factors takes a Problem, not {type(problem).__name__}")
    if problem.life is not None:
        raise UnsupportedError("factors are for one reference period; this problem has a [life] table")
    if target_beta is not None:
        problem = problem.with_values({"target_beta": target_beta})
    if problem.target_index is None:
        raise InputError("factors need a target: state target_beta or target_pf, or give --target-beta")
    if abs(problem.target_index) > 30:
        raise InputError(f"the target beta must lie within +-30, not {problem.target_index:g}")
    return problem


def _method_for(problem: Problem, method: str | None) -> str:
    is_plain = problem.is_precise and not problem.of_kind("random")
    if method is None:
        return "form" if is_plain else "exact"
    reject_unknown([method], FACTOR_METHODS, "method")
    if method != "exact" and not is_plain:
        raise UnsupportedError(
            f"the method {method} needs precise inputs with fixed parameters; leave it out to design for the worst "
            "case, and use --fragility form for FORM inside the bound"
        )
    return method


def _moment_method(problem: Problem, method: str) -> PointEstimate:
    """Gorman's three points give the exact moments of a linear margin in independent variables."""
    first, *others = (state.formula for state in problem.limit_states.values())
    is_linear = not others and first is not None and first.affine(tuple(problem.uncertain)) is not None
    if is_linear and not problem.correlation:
        return PointEstimate("gorman", "univariate", _INDICES[method])
    return PointEstimate(index=_INDICES[method])


def _statement(name: str, scale: float, mean: float | None, method: str, reached: Result) -> str:
    if scale == 0:
        return f"the target is met however small {name} is, so no resistance is required of it"
    if scale < math.inf:
        needed = "" if mean is None else f"a mean of {scale * mean:.5g}, "
        worst = "" if reached.claim == "point" else " in the worst case"
        return f"{name} needs {needed}{scale:.5g} times its stated size, to meet the target{worst}"
    is_open = reached.claim == "outer" or (method != "exact" and reached.verdict != "fails")
    limit = f"{math.exp(LARGEST_LOG_SCALE):.0e} times its stated size"
    return (
        f"no resistance {'can be shown to meet' if is_open else 'meets'} the target: "
        f"with {name} at {limit}, beta is {'' if reached.claim == 'point' else 'as low as '}{reached.beta.lower:.3f}"
    )


def _doubts(reached: Result, target: float, is_found: bool) -> list[str]:
    doubts = []
    if is_found and reached.beta.lower < target - _SHORTFALL:
        doubts.append(
            f"This design reaches beta {reached.beta.lower:.3f}, short of the target {target:.4g}. "
            "The method exact finds the resistance that does reach it."
        )
    if reached.claim == "inner":
        doubts.append("The worst case was found by search only, so more resistance may be needed.")
    if reached.accuracy.basis == "approximate":
        doubts.append("The beta reached is itself approximate.")
    return doubts
