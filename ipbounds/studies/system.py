"""`analyse_system`: each mode, the bounds that follow from modes and pairs, and the direct answer, side by side."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ipbounds.errors import InputError, UnsupportedError, reject_unknown
from ipbounds.imprecise.lp.ends import SIDES
from ipbounds.imprecise.method import Method
from ipbounds.imprecise.parametric.method import Parametric
from ipbounds.imprecise.system_bounds.bounds import Kind, kinds_for
from ipbounds.imprecise.system_bounds.conditional import BoundEnd, Source, consistent_bounds
from ipbounds.imprecise.system_bounds.events import Events, Modes
from ipbounds.imprecise.system_bounds.joint import (
    MOST_SOLVED_EVENTS,
    PAIR_SOURCES,
    affordable,
    all_fail,
    groups_of,
    together,
)
from ipbounds.imprecise.system_bounds.linear import MOST_MODES
from ipbounds.model.problem import Problem
from ipbounds.model.result import Basis, Range, Result
from ipbounds.model.settings import Progress, Settings
from ipbounds.precise.fragility import Evaluator
from ipbounds.studies.mechanisms import mechanisms_as_modes
from ipbounds.studies.solve import EVALUATORS, evaluator_named, solve, solve_with
from ipbounds.studies.system_result import SystemResult
from ipbounds.studies.typical import open_inputs, typical_values

_MOST_MODES = 200
_TOLERANCE = 1e-3
"""Separate solves of nested ranges can cross by this much."""
_SECONDS_FOR_AN_END = 6.0
_GAP_BEHIND_A_SEARCH = 0.01
_TOO_MANY = (
    f"More than {MOST_SOLVED_EVENTS} groups of modes would each need solving, so the bounds do without the largest "
    "groups and are wider."
)


def analyse_system(
    problem: Problem,
    *,
    pairs: str = "exact",
    triples: bool = False,
    method: str | Method | Evaluator = "auto",
    fragility: str | Evaluator = "auto",
    progress: Progress | None = None,
    **options: Any,
) -> SystemResult:
    """Each mode's probability, and the uni-modal, bi-modal and LP bounds beside the direct answer.

    The bounds hold for every admissible law. `pairs` takes the probabilities of pairs of modes "exact", from their
    "bounds", or from a point "estimate"; `triples` adds triples to the LP. The other arguments are those of `solve`.
    """
    reject_unknown([pairs], PAIR_SOURCES, "source of pairs")
    if triples and pairs != "exact":
        raise InputError("triples need exact pairs")
    if isinstance(problem, Problem) and problem.logic.size > (most := MOST_MODES if triples else _MOST_MODES):
        raise UnsupportedError(f"system bounds take at most {most} modes{' with triples' if triples else ''}")
    direct = solve(problem, method=method, fragility=fragility, progress=progress, **options)
    if not isinstance(method, Method) and (isinstance(method, Evaluator) or method in EVALUATORS.keys() - {"auto"}):
        method, fragility = "auto", method
    settings = Settings(**options)
    split, mechanisms = mechanisms_as_modes(problem, settings.seed)
    source = Source(
        evaluator_named(fragility), 3 if triples else 2, pairs, settings, direct.accuracy.basis == "sampled"
    )
    study = _Study(split, direct, method, source, settings, progress)
    modes = {name: study.event((place,)) for place, name in enumerate(split.modes)}
    centre = {key: typical_values(statement, np.zeros(1)) for key, statement in open_inputs(split).items()}
    correlation = source.joint(split, tuple(centre)).correlation(centre)
    ranges = study.bounds()
    if mechanisms:
        ranges = study.with_other_mechanisms(ranges)
    return SystemResult(
        direct,
        modes,
        ranges["unimodal"],
        ranges.get("bimodal"),
        ranges.get("lp"),
        correlation,
        {key: value.item() for key, value in centre.items()},
        study.basis,
        pairs,
        triples,
        tuple(message for message in dict.fromkeys(study.warnings()) if message not in direct.warnings),
        mechanisms,
    )


class _Study:
    def __init__(
        self,
        problem: Problem,
        direct: Result,
        method: str | Method | Evaluator,
        source: Source,
        settings: Settings,
        progress: Progress | None,
    ) -> None:
        self.problem, self.direct, self.method, self.source = problem, direct, method, source
        self.settings, self.progress = settings, replace(settings, progress=progress)
        self.kinds = kinds_for(problem.logic)
        self._events: dict[Modes, Result] = {}
        self._notes: list[str] = []

    def _solve(self, problem: Problem, method: str | Method | Evaluator) -> Result:
        """Each solve has the time limit to itself."""
        return solve_with(problem, method, self.source.evaluator, replace(self.settings, started=Settings().started))

    def event(self, modes: Modes) -> Result:
        """The range of the probability that these modes all fail."""
        if modes not in self._events:
            self.progress.report("solving the modes", min(len(self._events) / self.problem.logic.size, 1.0))
            part = all_fail(self.problem, modes)
            try:
                result = self._solve(part, "auto" if part.is_precise else self.method)
            except UnsupportedError:  # The chosen method may need an input that only other modes use.
                result = self._solve(part, "auto")
            self._events[modes] = result
        return self._events[modes]

    def bounds(self) -> dict[Kind, Range]:
        if self.direct.method == "interval-mc":
            return self._from_ranges()
        if self.direct.fragility == "step":
            # Given the inputs each mode fails or does not, so every bound is the truth.
            self._note_if_inner(self.direct)
            return dict.fromkeys(self.kinds, self.pf_limits)
        ranges = {}
        for done, kind in enumerate(self.kinds):
            self.progress.report("bounding the system", done / len(self.kinds))
            ranges[kind] = self._around_direct(Range(self._end(kind, False), self._end(kind, True)))
        if "lp" in ranges and "bimodal" in ranges:
            lower, upper = np.clip(ranges["lp"], *ranges["bimodal"]).tolist()
            ranges["lp"] = Range(lower, upper)
        return ranges

    @property
    def pf_limits(self) -> Range:
        return self.direct.accuracy.pf_95 or self.direct.pf

    def _end(self, kind: Kind, is_upper: bool) -> float:
        """Where the proof does not close, the direct answer's proof serves: nothing beyond that can occur."""
        has_proof = self.direct.claim != "inner" and self.direct.accuracy.basis != "approximate"
        seconds = _SECONDS_FOR_AN_END if self.settings.time_limit is None else self.settings.time_limit
        method, settings = self.method, replace(self.settings, time_limit=seconds, started=Settings().started)
        if is_searched := self.direct.method == Parametric.name:
            method = Parametric(only=SIDES[is_upper])
            settings = replace(settings, tolerance=settings.tolerance or _GAP_BEHIND_A_SEARCH)
        result = solve_with(self.problem, method, BoundEnd(self.source, kind, is_upper), settings)
        end = (result.accuracy.pf_95 or result.pf)[is_upper]
        if result.claim == "point" or (result.claim == "sharp" and not is_searched):
            return end
        if not has_proof:
            self._note_if_inner(result)
        elif result.attained and result.accuracy.basis == "exact":
            end = result.attained[is_upper]
        return (max if is_upper else min)(end, self.pf_limits[is_upper])

    def _note_if_inner(self, result: Result) -> None:
        if result.claim == "inner":
            self._notes.append(
                "The system bounds were found by search over the imprecise inputs, and may be too narrow."
            )

    def _around_direct(self, bounds: Range) -> Range:
        (lower, upper), (least, most) = bounds, self.direct.pf
        if self.direct.accuracy.basis != "exact":
            return bounds
        return Range(
            least if 0 < lower - least <= _TOLERANCE * least else lower,
            most if 0 < most - upper <= _TOLERANCE * most else upper,
        )

    def _from_ranges(self) -> dict[Kind, Range]:
        """Interval Monte Carlo has no fragility to replace, so the bounds come from its ranges for modes and pairs."""
        if self.source.pairs != "exact":
            raise UnsupportedError("interval-mc takes only exact pairs")
        logic, wanted = self.problem.logic, list(groups_of(self.problem.logic.size, self.source.largest))
        if (groups := affordable(wanted)) != wanted:
            self._notes.append(_TOO_MANY)
        known = {}
        for group in groups:
            result = self.event(group) if len(group) == 1 or self.direct.fragility != "mc" else self._counted(group)
            self._note_if_inner(result)
            low, high = np.array(result.accuracy.pf_95 or result.pf)[:, None]
            lower, upper = np.array(result.pf)[:, None]
            known[group] = together(lower, low, high, len(groups))[0], together(upper, low, high, len(groups))[1]
        events = Events(logic.size, known, np.zeros(1, dtype=bool))
        return {kind: Range.of(*consistent_bounds(kind, events, logic)) for kind in self.kinds}

    def _counted(self, modes: Modes) -> Result:
        """Where counting resolves the system itself, a rarer group needs no more than that either."""
        samples = self.direct.details["upper_end"]["samples"]
        settings = replace(self.settings, samples=samples, started=Settings().started)
        return solve_with(all_fail(self.problem, modes), "interval-mc", "mc", settings)

    def with_other_mechanisms(self, ranges: dict[Kind, Range]) -> dict[Kind, Range]:
        self._notes.append(
            "Only the dominant mechanisms are modes. So that the others count, no upper end is left below the direct "
            "answer's upper 95% limit."
        )
        return {kind: Range(lower, max(upper, self.pf_limits.upper)) for kind, (lower, upper) in ranges.items()}

    @property
    def basis(self) -> Basis:
        bases = {joint.basis for joint in self.source.made.values()}
        bases |= {result.accuracy.basis for result in self._events.values()}
        return "approximate" if "approximate" in bases else "sampled" if "sampled" in bases else "exact"

    def warnings(self) -> Iterator[str]:
        yield from self._notes
        if any(joint.left_out for joint in self.source.made.values()):
            yield _TOO_MANY
        if self.source.pairs == "estimate":
            yield "The pairs are point estimates, so the bi-modal and LP ranges are estimates and may miss the true Pf."
        if self.basis == "approximate":
            yield "The modes' probabilities are approximate, so the ranges are estimates and may miss the true Pf."
        if "lp" not in self.kinds:
            yield f"LP bounds take at most {MOST_MODES} modes."
        for name, result in zip(self.problem.modes, self._events.values(), strict=False):
            yield from (f"{name}: {message}" for message in result.warnings if message not in self.direct.warnings)
