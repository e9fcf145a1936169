"""The values that some rows of a table give to a problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from ipbounds.inputs.base import Interval, ends
from ipbounds.model.problem import TARGET_KEYS, Problem
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.studies.assessment.answers import Answers
from ipbounds.studies.assessment.cells import Notation, read_numbers
from ipbounds.studies.assessment.matching import ENDS, Match, split_end, stated_value

Boxes = dict[str, tuple[Array, Array]]
"""For each key such as "h" or "W.mean", its low and high end in each row."""


class Chunk(NamedTuple):
    """Some rows: the cells of each used column by key, and what is wrong or doubtful about a row as a whole."""

    cells: Mapping[str, Sequence[Any]]
    faults: Mapping[int, str]
    doubts: Mapping[int, str]

    @property
    def size(self) -> int:
        return len(next(iter(self.cells.values())))


def settings_of(options: Mapping[str, Any]) -> Settings:
    """From the options of `solve`."""
    return Settings(**{key: value for key, value in options.items() if key not in ("method", "fragility")})


def takes_percent(key: str) -> bool:
    """Whether 12% can only mean 0.12 for this key. For a constant it might mean 12."""
    return split_end(key)[0].rpartition(".")[2] in ("cov", "target_pf", "confidence")


def take(boxes: Boxes, rows: IndexArray) -> Boxes:
    return {key: (low[rows], high[rows]) for key, (low, high) in boxes.items()}


def row_values(boxes: Boxes, row: int) -> dict[str, Any]:
    """One row as an argument of `Problem.with_values`. NaN leaves the problem's own value."""
    pairs = {key: (float(low[row]), float(high[row])) for key, (low, high) in boxes.items()}
    return {key: low if low == high else [low, high] for key, (low, high) in pairs.items() if low == low}


def targets(problem: Problem, boxes: Boxes) -> Array:
    """Each row's largest acceptable failure probability; NaN without a target."""
    own = np.full_like(next(iter(boxes.values()))[0], np.nan)
    if "target_beta" in boxes:
        own = ndtr(-boxes["target_beta"][0])
    elif "target_pf" in boxes:
        own = boxes["target_pf"][0]
    return own if problem.target is None else np.where(np.isnan(own), problem.target, own)


@dataclass(frozen=True)
class Reader:
    """Turns cells into values. With `fill_empty`, an empty cell stands for the problem's own value."""

    problem: Problem
    match: Match
    notations: Mapping[str, Notation]
    fill_empty: bool

    def read(self, chunk: Chunk, answers: Answers) -> tuple[Boxes, dict[int, list[str]]]:
        """The values, and by row the columns that were empty. Bad rows are marked in `answers`."""
        for row, fault in chunk.faults.items():
            answers.fail(row, fault)
        empties: dict[int, list[str]] = {}
        read = {key: self._column(key, chunk, answers, empties) for key in self.match.positions}
        wholes = dict.fromkeys(split_end(key)[0] for key in read)
        return {key: self._box(key, read, answers) for key in wholes}, empties

    def named(self, keys: Sequence[str]) -> str:
        """The columns that set these keys or their ends, for a message."""
        names = dict.fromkeys(f"'{name}'" for key, name in self.match.used.items() if split_end(key)[0] in keys)
        return f"column{'s' * (len(names) > 1)} {', '.join(names)}"

    def _column(self, key: str, chunk: Chunk, answers: Answers, empties: dict[int, list[str]]) -> tuple[Array, Array]:
        name = self.match.used[key]
        low, high, errors = read_numbers(chunk.cells[key], self.notations[key])
        problems = {row: str(error) for row, error in errors.items()}
        if split_end(key)[1] or key in TARGET_KEYS:
            problems |= dict.fromkeys(np.flatnonzero(low < high).tolist(), "it must be one number, not an interval")
        if key == "target_pf":
            problems |= dict.fromkeys(np.flatnonzero((low <= 0) | (low >= 1)).tolist(), "it must lie between 0 and 1")
        for row in np.flatnonzero(np.isnan(low)).tolist():
            if self.fill_empty:
                empties.setdefault(row, []).append(name)
            elif row not in problems:
                problems[row] = "the cell is empty (--fill-empty, or fill_empty=True, takes the problem's own value)"
        for row, problem in problems.items():
            if row not in chunk.faults:
                answers.fail(row, f"column '{name}': {problem}")
        return low, high

    def _box(self, key: str, read: Boxes, answers: Answers) -> tuple[Array, Array]:
        given = read.get(key) or [read.get(f"{key}.{end}", (np.nan,))[0] for end in ENDS]
        stated = stated_value(self.problem, key)
        is_number = isinstance(stated, float | Interval) and key not in TARGET_KEYS
        own = ends(stated) if is_number else (np.nan, np.nan)  # type: ignore[arg-type]
        low, high = (
            np.where(np.isnan(end), default, end) for end, default in zip(np.broadcast_arrays(*given), own, strict=True)
        )
        for row in np.intersect1d(np.flatnonzero((low > high) | (np.isnan(low) != np.isnan(high))), answers.open_rows):
            cause = f"the low end {low[row]:g} is above the high end {high[row]:g}"
            if np.isnan(low[row] + high[row]):
                cause = f"the problem does not state {key}, so both its low and its high end are needed"
            answers.fail(row, f"{self.named([key])}: {cause}")
        return low, high
