"""The bounds of one span of a life whose recurring loads are imprecise. Each keeps one law for all its events."""

import math
from functools import cache, cached_property

from ipbounds.errors import UnsupportedError
from ipbounds.imprecise.method import Method
from ipbounds.model.life import Life
from ipbounds.model.problem import Problem
from ipbounds.model.result import Range, Result
from ipbounds.model.settings import Settings
from ipbounds.precise.fragility import Evaluator
from ipbounds.studies.life.evidence import ratio_from
from ipbounds.studies.life.fragilities import Exposure, Made
from ipbounds.studies.life.free_load import bounding_laws, loads_of_kind, stand_in
from ipbounds.studies.life.lifetime import Span, instant_fragility, only_weakens
from ipbounds.studies.life.span_bounds import SpanBounds, joined, outer
from ipbounds.studies.solve import solve_with


def bounds_for(
    problem: Problem, life: Life, method: str | Method, evaluator: Evaluator, settings: Settings
) -> "SpanBounds | EdgeBounds":
    if free := loads_of_kind(problem, life, "free"):
        return EdgeBounds(problem, life, method, evaluator, settings, free)
    kind = FamilyBounds if loads_of_kind(problem, life, "family") else SpanBounds
    return kind(problem, life, method, evaluator, settings)


class FamilyBounds(SpanBounds):
    """A family's spread moves its two tails opposite ways, so its corners prove nothing. Its p-box then does."""

    @cached_property
    def _edges(self) -> "EdgeBounds | None":
        loads = loads_of_kind(self.problem, self.life, "family")
        try:
            return EdgeBounds(self.problem, self.life, "auto", self.evaluator, self.settings, loads)
        except UnsupportedError:
            return None

    def __call__(self, span: Span, settings: Settings) -> Result:
        found = super().__call__(span, settings)
        if found.claim == "sharp" or self._edges is None:
            return found
        edges = self._edges(span, settings)
        if edges.claim == "inner" or (found.claim == "outer" and _width(found.pf) <= _width(edges.pf)):
            return found
        pf = Range(min(edges.pf.lower, found.pf.lower), max(edges.pf.upper, found.pf.upper))
        return edges.replace(
            pf=pf if found.claim == "inner" else edges.pf,
            attained=found.attained,
            best_case=found.best_case,
            worst_case=found.worst_case,
        )


class EdgeBounds:
    """The probability is not linear in the law of `loads`, so it is enclosed between the edges of their p-boxes."""

    weakens = False

    def __init__(
        self,
        problem: Problem,
        life: Life,
        method: str | Method,
        evaluator: Evaluator,
        settings: Settings,
        loads: list[str],
    ) -> None:
        self.problem, self.life, self._loads = problem, life, loads
        pairs = {name: bounding_laws(problem, life, name, settings.envelope) for name in self._loads}
        mild, severe = ({name: pair[side] for name, pair in pairs.items()} for side in (0, 1))
        rest = problem.replace(variables={**problem.variables, **{n: stand_in(problem.variables[n]) for n in pairs}})
        method = "auto" if rest.is_precise and method == "lp" else method
        # To fail first in a span takes mild events before it, and severe ones within it.
        self._least = SpanBounds(rest, life, method, evaluator, settings, mild, severe)
        self._most = SpanBounds(rest, life, method, evaluator, settings, severe, mild)
        self._instant = cache(lambda given: instant_fragility(problem, life, given, evaluator, settings))

    def __call__(self, span: Span, settings: Settings) -> Result:
        least, most = (bounds.first_failure(span, settings) for bounds in (self._least, self._most))
        result = joined(least, most)
        pf, pf_95 = result.pf, result.accuracy.pf_95
        if self.life.has_evidence:
            mild, severe = self._least.lost, self._most.lost
            pf = _divided(pf, Range(mild.pf.lower, severe.pf.upper))
            limits = Range((mild.accuracy.pf_95 or mild.pf).lower, (severe.accuracy.pf_95 or severe.pf).upper)
            pf_95 = pf_95 and _divided(pf_95, limits)
        why = (
            f"One law of {' and '.join(self._loads)} holds for all events, and the probability is not linear in it. "
            "It is enclosed between the edges of its p-box, which no one law need reach."
        )
        if self._has_exact_count:
            floor, ceiling = self._by_mean_count(span, settings)
            if floor > pf.lower or ceiling < pf.upper:
                why += " Linear programs for the mean number of failing events narrow that."
            pf, pf_95 = _within(pf, floor, ceiling), pf_95 and _within(pf_95, floor, ceiling)
        return outer(result, pf, pf_95, why=f"{why} {result.why}", method="p-box")

    @cached_property
    def _has_exact_count(self) -> bool:
        problem, life = self.problem, self.life
        kinds = [variable.kind for variable in problem.uncertain.values() if variable.kind != "precise"]
        if life.has_evidence or len(life.events) > 1 or kinds != ["free"] or problem.dependent_groups:
            return False
        if problem.known_means or any(self._loads[0] not in state.names for state in problem.limit_states.values()):
            return False
        instant = self._instant((self._loads[0],))
        return instant.is_cheap and instant.basis == "exact" and not instant.is_step and only_weakens(problem, life)

    def _by_mean_count(self, span: Span, settings: Settings) -> tuple[float, float]:
        """The number H of failing events expected of one structure is linear in the law, and 1 - exp(-H) is concave.

        So the mean of that lies above its chord from H = 0 to the number of all events, and below Jensen's bound.
        """
        (load,) = self._loads
        instant = self._instant((load,))

        def mean_chance(at_ends: bool) -> tuple[Range, float]:
            exposure = Exposure(self.problem, self.life, instant, span, at_ends)
            chance = solve_with(self.problem, "lp", Made(lambda given: exposure), settings).pf
            return chance, self.life.events[load] * exposure.length

        chance, events = mean_chance(at_ends=True)
        least = 0.0 if span.annual else mean_chance(at_ends=False)[0].lower
        return -math.expm1(-events) * least, -math.expm1(-events * chance.upper)


def _within(pf: Range, floor: float, ceiling: float) -> Range:
    return Range(*(min(max(end, floor), ceiling) for end in pf))


def _divided(pf: Range, lost_share: Range) -> Range:
    return Range(*(ratio_from(pf[side], 0.0, lost_share, side) for side in (0, 1)))


def _width(pf: Range) -> float:
    return pf.upper - pf.lower
