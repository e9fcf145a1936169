"""The vectorised route: rows are conditions of one fragility, and intervals go to the corners proved to be extreme.

One input may be known by its mean and std alone. A row is answered here only if all of that is proved for it, with no
warning. The others are left to `solve`.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from ipbounds.errors import IpboundsError, reject_unknown
from ipbounds.imprecise.lp.ends import DEFAULT_TOLERANCE, SHARP_GAP
from ipbounds.imprecise.method import Method
from ipbounds.inputs.base import Input
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.precise.fragility import Evaluator
from ipbounds.studies.assessment.answers import verdicts
from ipbounds.studies.assessment.extremes import DoubtError, Extremes, UnfitError
from ipbounds.studies.assessment.rankings import has_width, largest, merit, only_mode
from ipbounds.studies.assessment.regular import RegularRows, by_halves
from ipbounds.studies.solve import EVALUATORS, METHODS, evaluator_named

Answered = tuple[IndexArray, dict[str, Any]]
_DETERMINISTIC = ("auto", "form", "sorm")
_RANKING_TOLERANCE = 1e-4


def shared_evaluator(method: str | Method | Evaluator, fragility: str | Evaluator) -> Evaluator | None:
    """The precise method for whole chunks, or None if these choices must be honoured row by row."""
    evaluator = evaluator_named(fragility)
    if isinstance(method, str):
        reject_unknown([method], {**METHODS, **EVALUATORS}, "method")
    if method not in ("auto", "lp"):
        is_precise = isinstance(method, Evaluator) or method in EVALUATORS
        if not is_precise or evaluator.name != "auto":
            return None
        evaluator = evaluator_named(method)  # type: ignore[arg-type]
    return evaluator if evaluator.name in _DETERMINISTIC else None


def answer_rows(group: RegularRows, evaluator: Evaluator, method: object, settings: Settings) -> list[Answered]:
    """Rows of the chunk and their result columns, for as many of the group as can be proved."""
    answered: list[Answered] = []
    if method == "lp" and group.free is None:
        return answered
    if method not in ("auto", "lp"):  # A precise method by name, which refuses imprecise rows.
        group = group.take(np.flatnonzero(_count(_imprecise(group), len(group.rows)) == 0))

    def attempt(members: IndexArray) -> bool:
        part = group.take(members)
        try:
            proved, columns = _Solver(part, evaluator, settings).columns()
        except DoubtError as doubt:
            if doubt.sampled.any():  # Halving would sample these again and again.
                by_halves(members[~doubt.sampled], attempt)
            return bool(doubt.sampled.any())
        except IpboundsError:
            return False
        if proved.any():
            answered.append((part.rows[proved], {name: column[proved] for name, column in columns.items()}))
        if not _shares_supports(group):
            return True
        if proved.any():
            by_halves(members[~proved], attempt)
        return bool(proved.any())

    with suppress(UnfitError):
        by_halves(np.arange(len(group.rows)), attempt)
    return answered


def _shares_supports(group: RegularRows) -> bool:
    """Proofs use the widest support among the rows at hand, so one row can spoil another's if supports differ."""
    for name, _, parameter in (key.partition(".") for key in group.boxes):
        variable = group.problem.variables[name]
        own_ends = set(variable.support) - {-np.inf, 0.0, np.inf} if isinstance(variable, Input) else None
        if parameter and (own_ends or parameter not in ("mean", "std", "cov")):
            return True
    return False


def _imprecise(group: RegularRows) -> dict[str, BoolArray]:
    """For each input that is imprecise in some row, in the problem's order: those rows."""
    found = {name: np.zeros(len(group.rows), dtype=bool) for name in group.problem.variables}
    for key, (low, high) in group.boxes.items():
        found[key.partition(".")[0]] |= low < high
    if group.free is not None:
        found[group.free.name][:] = True
    return {name: rows for name, rows in found.items() if rows.any()}


def _count(imprecise: dict[str, BoolArray], size: int) -> IndexArray:
    return np.sum([np.zeros(size, dtype=bool), *imprecise.values()], axis=0)


class _Solver:
    def __init__(self, group: RegularRows, evaluator: Evaluator, settings: Settings) -> None:
        self.group, self.evaluator, self.settings = group, evaluator, settings
        self.tolerance = min(settings.tolerance or DEFAULT_TOLERANCE, SHARP_GAP / 2)
        self.imprecise = _imprecise(group)
        self.counts = _count(self.imprecise, len(group.rows))

    def columns(self) -> tuple[BoolArray, dict[str, Any]]:
        """Which rows are proved, and the columns, which mean nothing in the other rows."""
        problem, rough = self.group.problem, max(self.tolerance, _RANKING_TOLERANCE)
        whole = self._extremes(problem)
        upper = whole.pf((), self.tolerance)
        lower = whole.pf(self.imprecise, self.tolerance) if self.imprecise else upper
        proved = ~np.isnan(lower + upper)
        if not proved.any():
            return proved, {}
        lower, upper, modes = np.minimum(lower, upper), np.maximum(lower, upper), list(problem.modes)
        by_mode = [self._extremes(only_mode(problem, mode)).pf((), rough) for mode in modes if len(modes) > 1]
        cautions = " ".join(f"{name}: {text}" for name, known in problem.uncertain.items() for text in known.cautions)
        merits = [self._merit(name, whole, lower, upper, rough) for name in self.imprecise]
        proved &= ~np.isnan([upper, *by_mode, *merits]).any(axis=0)
        return proved, {
            "pf_lower": lower,
            "pf_upper": upper,
            "claim": np.where(self.counts > 0, "sharp", "point"),
            "verdict": verdicts(lower, upper, self.group.targets),
            "governing_mode": largest(np.array(by_mode or [upper]), modes),
            "measure_next": np.where(
                has_width(lower, upper), largest(np.array(merits), list(self.imprecise)) if merits else "", ""
            ),
            "message": np.full(len(upper), cautions, dtype=object),
        }

    def _extremes(self, problem: Problem) -> Extremes:
        return Extremes(self.group, problem, self.evaluator, self.settings)

    def _merit(self, name: str, whole: Extremes, lower: Array, upper: Array, tolerance: float) -> Array:
        """Of measuring `name`; -inf in rows where it is precise already."""
        is_open = self.imprecise[name]
        if self.counts[is_open].max() == 1:
            return np.where(is_open, 0.0, -np.inf)
        at_best, at_worst = whole.pf([name], tolerance), whole.pf(self.imprecise.keys() - {name}, tolerance)
        target = self.group.targets
        settles = (lower <= target) & (target < upper) & ((at_best <= target) | (at_worst > target))
        found = merit(upper - lower, at_best - lower, upper - at_worst, settles)
        return np.where(is_open, np.where(self.counts > 1, found, 0.0), -np.inf)
