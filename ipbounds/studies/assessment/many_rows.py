"""The vectorised route: rows are conditions of one fragility, and intervals go to the corners proved to be extreme.

A row is answered here only if all of that is proved for it, with no warning. The others are left to `solve`.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ipbounds.errors import IpboundsError, reject_unknown
from ipbounds.imprecise.lp.ends import Side
from ipbounds.imprecise.method import Method
from ipbounds.imprecise.parametric.corners import reduce_to_corners
from ipbounds.inputs.base import Input
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.precise.fragility import Evaluator, Fragility
from ipbounds.studies.assessment.answers import largest
from ipbounds.studies.assessment.one_row import only_mode
from ipbounds.studies.assessment.regular import RegularRows, by_halves
from ipbounds.studies.assessment.values import Boxes
from ipbounds.studies.solve import EVALUATORS, METHODS, evaluator_named

Answered = tuple[IndexArray, dict[str, Any]]
_DETERMINISTIC = ("auto", "form", "sorm")


class _UnfitError(Exception):
    """No row of this form can be answered here."""


class _DoubtError(Exception):
    """The fragility has something to say about some row, and only `solve` can tell which and what."""

    def __init__(self, sampled: BoolArray) -> None:
        self.sampled = sampled


def shared_evaluator(method: str | Method | Evaluator, fragility: str | Evaluator) -> Evaluator | None:
    """The precise method for whole chunks, or None if these choices must be honoured row by row."""
    evaluator = evaluator_named(fragility)
    if isinstance(method, str):
        reject_unknown([method], {**METHODS, **EVALUATORS}, "method")
    if method != "auto":
        is_precise = isinstance(method, Evaluator) or method in EVALUATORS
        if not is_precise or evaluator.name != "auto":
            return None
        evaluator = evaluator_named(method)  # type: ignore[arg-type]
    return evaluator if evaluator.name in _DETERMINISTIC else None


def answer_rows(group: RegularRows, evaluator: Evaluator, method: object, settings: Settings) -> list[Answered]:
    """Rows of the chunk and their result columns, for as many of the group as can be proved."""
    answered: list[Answered] = []
    if method != "auto":  # A precise method by name, which refuses imprecise rows.
        group = group.take(np.flatnonzero(_count(_imprecise(group), len(group.rows)) == 0))

    def attempt(members: IndexArray) -> bool:
        part = group.take(members)
        try:
            proved, columns = _Solver(part, evaluator, settings).columns()
        except _DoubtError as doubt:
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

    with suppress(_UnfitError):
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
        self.size = len(group.rows)
        if group.free is not None:
            raise _UnfitError
        self.fragility = self._fragility(group.problem)

    def columns(self) -> tuple[BoolArray, dict[str, Any]]:
        """Which rows are proved, and the columns, which mean nothing in the other rows."""
        imprecise = _imprecise(self.group)
        upper = self._end(self.fragility, self.group.boxes, "upper")
        lower = self._end(self.fragility, self.group.boxes, "lower") if imprecise else upper
        proved = ~np.isnan(lower + upper)
        if not proved.any():
            return proved, {}
        modes = list(self.group.problem.modes)
        by_mode = np.array(list(self._mode_uppers(modes)) if len(modes) > 1 else [upper])
        counts = _count(imprecise, self.size)
        narrowness = np.array([self._narrowness(name, rows, counts) for name, rows in imprecise.items()])
        proved &= ~np.isnan(by_mode).any(axis=0) & ~np.isnan(narrowness).any(axis=0)
        return proved, {
            "pf_lower": np.minimum(lower, upper),
            "pf_upper": np.maximum(lower, upper),
            "claim": np.where(counts > 0, "sharp", "point"),
            "governing_mode": largest(by_mode, modes),
            "measure_next": np.where(lower < upper, largest(narrowness, list(imprecise)) if imprecise else "", ""),
        }

    def _fragility(self, problem: Problem) -> Fragility:
        try:
            fragility = self.evaluator.fragility(problem, tuple(self.group.boxes), self.settings)
        except IpboundsError:
            raise _UnfitError from None
        if not self._is_trusted(fragility):
            raise _UnfitError
        return fragility

    def _is_trusted(self, fragility: Fragility) -> bool:
        return not fragility.warnings and (fragility.basis == "exact" or self.evaluator.name != "auto")

    def _mode_uppers(self, modes: list[str]) -> Iterator[Array]:
        for mode in modes:
            problem = only_mode(self.group.problem, mode)
            yield self._end(self._fragility(problem), self.group.boxes, "upper", problem)

    def _narrowness(self, name: str, imprecise: BoolArray, counts: IndexArray) -> Array:
        """Minus the width that is left once `name` is pinned; -inf in rows where it is precise already."""
        if counts[imprecise].max() == 1:
            return np.where(imprecise, 0.0, -np.inf)
        pinned = {
            key: (low / 2 + high / 2,) * 2 if key.partition(".")[0] == name else (low, high)
            for key, (low, high) in self.group.boxes.items()
        }
        width = self._end(self.fragility, pinned, "upper") - self._end(self.fragility, pinned, "lower")
        return np.where(imprecise, np.where(counts > 1, -width, 0.0), -np.inf)

    def _end(self, fragility: Fragility, boxes: Boxes, side: Side, part: Problem | None = None) -> Array:
        """One end of each row's range, NaN where it is not proved. A `part` of the problem may ignore some keys."""
        if part is not None:
            bearing = {*part.used, *part.uncertain}
            bearing |= {parent for name in bearing for parent in getattr(part.variables[name], "parents", ())}
            boxes = {key: box if key.partition(".")[0] in bearing else (box[0], box[0]) for key, box in boxes.items()}
        corners = reduce_to_corners(fragility, boxes, side)
        proved = np.ones(self.size, dtype=bool)
        for low, high in corners.values():
            proved &= low == high
        end, sampled = np.full(self.size, np.nan), np.zeros(self.size, dtype=bool)
        if proved.any():
            estimates = fragility({key: low[proved] for key, (low, _) in corners.items()})
            end[proved], sampled[proved] = estimates.pf, np.less(*estimates.limits)
        if not self._is_trusted(fragility):
            raise _DoubtError(sampled)
        return end
