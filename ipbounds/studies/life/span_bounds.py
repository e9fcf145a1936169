"""The bounds of one span of a life, by the ordinary methods."""

from collections.abc import Callable
from functools import cache, cached_property

from ipbounds.errors import InputError, UnsupportedError
from ipbounds.imprecise.method import Method
from ipbounds.inputs.base import Input
from ipbounds.inputs.law import Law
from ipbounds.inputs.moments import Moments
from ipbounds.model.life import Life
from ipbounds.model.problem import Problem
from ipbounds.model.result import Accuracy, Range, Result
from ipbounds.model.settings import Settings
from ipbounds.precise.fragility import Evaluator, Fragility
from ipbounds.studies.life.evidence import ratio_bounds
from ipbounds.studies.life.fragilities import FirstFailure, Made, Part, lost
from ipbounds.studies.life.lifetime import Lifetime, Span, Weakening, at_time, only_weakens
from ipbounds.studies.life.recurring import Recurring
from ipbounds.studies.solve import solve_with

_LEAST_EVIDENCE = 1e-9
_RATIO_TOLERANCE = 1e-4
Laws = dict[str, Law]


class SpanBounds:
    """Bounds for a problem whose recurring loads, if any, each have a distribution or a family of them.

    `during` and `earlier` are passed on to `Recurring`.
    """

    def __init__(
        self,
        problem: Problem,
        life: Life,
        method: str | Method,
        evaluator: Evaluator,
        settings: Settings,
        during: Laws | None = None,
        earlier: Laws | None = None,
    ) -> None:
        self.problem, self.life, self.method, self.evaluator = problem, life, method, evaluator
        self.settings, self._laws = settings, (during, earlier)
        self.weakens = not (life.events or life.proof_load) and only_weakens(problem, life)
        if evaluator.name != "auto" and not self.weakens:
            raise UnsupportedError(
                f"{evaluator.name} serves a life only if no load recurs, there is no proof load, and the margins "
                "provably never rise with time; use auto"
            )
        self._lifetime = cache(self._new_lifetime)

    def _new_lifetime(self, given: tuple[str, ...]) -> Lifetime:
        if self.weakens:
            lifetime = Weakening(self.problem, self.life, given, self.evaluator, self.settings)
            # One sample of whole histories serves every year, and has no difference of two noisy estimates.
            if lifetime.basis != "sampled" or self.evaluator.name != "auto":
                return lifetime
        return Recurring(self.problem, self.life, given, self.settings, *self._laws)

    def _solve(
        self, make: Callable[[Lifetime], Fragility], settings: Settings, problem: Problem | None = None
    ) -> Result:
        problem = problem or self.problem
        method = self.method
        if method == "auto" and not problem.is_precise:
            method = "lp" if _has_open_laws(problem) else "parametric"
        return solve_with(problem, method, Made(lambda given: make(self._lifetime(given))), settings)

    @cached_property
    def lost(self) -> Result:
        """Bounds on the probability that the evidence would not have been seen."""
        result = self._solve(lambda lifetime: Part(lifetime, Span(0, False), lost), self.settings)
        if result.pf.lower > 1 - _LEAST_EVIDENCE:
            raise InputError("life: by the problem's own statements the structure cannot have passed the evidence")
        return result

    def first_failure(self, span: Span, settings: Settings, weight: float = 0.0) -> Result:
        return self._solve(lambda lifetime: FirstFailure(lifetime, span, weight), settings)

    def __call__(self, span: Span, settings: Settings) -> Result:
        problem = self.problem
        if not self.life.has_evidence:
            if self.weakens and (not span.annual or span.period == 0) and self._is_step:
                return solve_with(
                    at_time(problem, self.life, self.life.future[span.period]), self.method, "auto", settings
                )
            return self.first_failure(span, settings)
        if not _has_open_laws(problem) and not problem.of_kind("random"):
            return self._pointwise(problem, span, settings)
        if self.lost.pf.upper > 1 - _LEAST_EVIDENCE and not problem.of_kind("random"):
            return self._by_ranges(span, settings)
        tolerance = settings.tolerance or _RATIO_TOLERANCE
        return ratio_bounds(lambda weight: self.first_failure(span, settings, weight), self.lost, tolerance)

    @property
    def _is_step(self) -> bool:
        """Nothing is random, so an instant is an ordinary problem whose jumps the formulas give exactly."""
        return not self.problem.of_kind("precise", "family", "random")

    def _pointwise(self, problem: Problem, span: Span, settings: Settings) -> Result:
        """The range of the ratio itself, over the values of the given keys that the evidence leaves possible."""

        def solve(impossible: float) -> Result:
            return self._solve(lambda each: FirstFailure(each, span, impossible, divided=True), settings, problem)

        if self.lost.pf.upper < 1 - _LEAST_EVIDENCE:
            return solve(0.0)
        return joined(solve(1.0), solve(0.0))

    def _by_ranges(self, span: Span, settings: Settings) -> Result:
        """Some admissible law all but rules the evidence out, and given the evidence it may then be any law."""
        opened: dict[str, Input] = {
            name: Moments(min=variable.support[0], max=variable.support[1])
            for name, variable in self.problem.uncertain.items()
            if variable.kind == "free" or any(name in group for group in self.problem.dependent_groups)
        }
        relaxed = self.problem.replace(
            variables={**self.problem.variables, **opened}, unknown_dependence=(), expectations=()
        )
        result = self._pointwise(relaxed, span, settings)
        warning = (
            "Some laws that fit would almost surely have failed the evidence, so only the ranges of "
            f"{', '.join(opened)} are used."
        )
        return outer(result, result.pf, result.accuracy.pf_95, warnings=(*result.warnings, warning))


def _has_open_laws(problem: Problem) -> bool:
    return bool(problem.of_kind("free") or problem.dependent_groups or problem.known_means)


def joined(least: Result, most: Result) -> Result:
    """The lower end of one result with the upper end of another."""
    claims, bases = ["inner", "outer", "sharp", "point"], ["approximate", "sampled", "exact"]
    pf_95 = None
    if least.accuracy.pf_95 or most.accuracy.pf_95:
        pf_95 = Range((least.accuracy.pf_95 or least.pf).lower, (most.accuracy.pf_95 or most.pf).upper)
    return most.replace(
        pf=Range(least.pf.lower, most.pf.upper),
        claim=min(least.claim, most.claim, key=claims.index),
        accuracy=Accuracy(min(least.accuracy.basis, most.accuracy.basis, key=bases.index), pf_95),
        attained=least.attained and most.attained and Range(least.attained.lower, most.attained.upper),
        best_case=least.best_case,
        warnings=(*least.warnings, *most.warnings),
        details={},
    )


def outer(result: Result, pf: Range, pf_95: Range | None, **changes: object) -> Result:
    """A result for a relaxed problem, whose cases and proof are not those of the real one."""
    return result.replace(
        pf=pf,
        claim="inner" if result.claim == "inner" else "outer",
        accuracy=Accuracy(result.accuracy.basis, pf_95),
        **dict.fromkeys(("attained", "best_case", "worst_case", "certificate", "pf_quantiles", "curve")),
        **changes,
    )
