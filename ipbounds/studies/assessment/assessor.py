"""From the cells of a chunk of rows to their answers, by the quickest route that proves them."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ipbounds.errors import InputError, IpboundsError, reject_unknown
from ipbounds.model.problem import TARGET_KEYS, Problem
from ipbounds.numerics.arrays import IndexArray
from ipbounds.studies.assessment.answers import LIFE_COLUMNS, RESULT_COLUMNS, Answers, Columns
from ipbounds.studies.assessment.many_rows import answer_rows, shared_evaluator
from ipbounds.studies.assessment.regular import regular_rows
from ipbounds.studies.assessment.values import Boxes, Chunk, Reader, row_values, settings_of
from ipbounds.studies.solve import solve

PROBED_ROWS = 2048
"""Searched for the readable rows that show which route a table takes; sorting puts empty cells together."""
_TRIED_ROWS = 16
MOST_CHUNK_ROWS = 100_000
# Enough to spread a route's fixed costs, and few enough to share out and to save often.
_CORNER_ROWS, _LP_ROWS, _UNTRIED_ROWS, _SINGLE_ROWS = 4096, 512, 128, 8
_MOST_CHUNK_CELLS = 200_000
_MOST_REMEMBERED = 10_000


class Assessor:
    """Call it with a chunk. It can be sent to another process; `options` are those of `solve`."""

    def __init__(self, reader: Reader, options: Mapping[str, Any]) -> None:
        reject_unknown(options, list(inspect.signature(solve).parameters)[1:], "option")
        self.reader, self.problem = reader, reader.problem
        # The cores are shared out by chunks, not within a row.
        self.options = {**options, "workers": 1}
        self.settings = settings_of(self.options)
        self.evaluator = shared_evaluator(options.get("method", "auto"), options.get("fragility", "auto"))
        self.columns = RESULT_COLUMNS + (LIFE_COLUMNS if self.problem.life else ())
        self._remembered: dict[str, dict[str, Any]] = {}

    def __call__(self, chunk: Chunk) -> Columns:
        answers = Answers(chunk.size, self.problem.life is not None)
        boxes, empties = self.reader.read(chunk, answers)
        rows = answers.open_rows
        first_alike = _first_alike(boxes, rows)
        distinct = np.unique(first_alike)
        self._together(boxes, answers, distinct)
        for row in np.intersect1d(distinct, answers.open_rows).tolist():
            answers.put(row, **self._alone(row_values(boxes, row), list(boxes)))
        answers.copy_rows(first_alike, rows)
        for row in np.intersect1d(rows, list(empties)).astype(int).tolist():
            answers.remark(row, f"Empty, so taken from the problem: {', '.join(empties[row])}.")
        for row, doubt in chunk.doubts.items():
            answers.remark(row, doubt)
        return answers.finished()

    def chunk_size(self, first_rows: Chunk, stated: int | None = None) -> int:
        """How many rows to hand out at once: many, if most of the first readable ones can be answered together."""
        if stated is not None:
            if type(stated) is not int or not 1 <= stated <= MOST_CHUNK_ROWS:
                raise InputError(f"the chunk size must be a whole number from 1 to {MOST_CHUNK_ROWS:,}, not {stated!r}")
            return stated
        answers = Answers(first_rows.size)
        boxes, _ = self.reader.read(first_rows, answers)
        tried = answers.open_rows[:_TRIED_ROWS]
        if not tried.size:
            return _UNTRIED_ROWS
        uses_lp = self._together(boxes, answers, tried)
        if 2 * np.isin(tried, answers.open_rows).sum() >= tried.size:
            return _SINGLE_ROWS
        return min(_LP_ROWS if uses_lp else _CORNER_ROWS, max(_SINGLE_ROWS, _MOST_CHUNK_CELLS // len(first_rows.cells)))

    def _together(self, boxes: Boxes, answers: Answers, rows: IndexArray) -> bool:
        """Answer those of `rows` that can be answered together. True if that takes linear programs."""
        if self.evaluator is None:
            return False
        uses_lp, method = False, self.options.get("method", "auto")
        for group in regular_rows(self.problem, boxes, rows):
            uses_lp |= group.free is not None
            for answered, columns in answer_rows(group, self.evaluator, method, self.settings):
                answers.put(answered, **columns)
        return uses_lp

    def _alone(self, values: dict[str, Any], keys: list[str]) -> dict[str, Any]:
        """The columns for one row. They are remembered, since such rows come in small chunks and cost the most."""
        label = repr(values)
        if label in self._remembered:
            return self._remembered[label]
        try:
            columns = self._answer(self._problem_of(values))
        except _BadValuesError as error:
            return {"verdict": "error", "message": str(error)}
        except Exception as error:  # A Python model may raise anything, and the other rows must go on.
            cause = error if isinstance(error, IpboundsError) else f"{type(error).__name__}: {error}"
            bearing = [key for key in keys if key not in TARGET_KEYS] or keys
            return {"verdict": "error", "message": f"with the values in {self.reader.named(bearing)}: {cause}"}
        if len(self._remembered) < _MOST_REMEMBERED:
            self._remembered[label] = columns
        return columns

    def _answer(self, problem: Problem) -> dict[str, Any]:
        # Imported on use, to keep the start quick.
        if problem.life is None:
            from ipbounds.studies.assessment.one_row import answer_row

            return answer_row(problem, self.options)
        from ipbounds.studies.assessment.lifetime import answer_life

        return answer_life(problem, self.options)

    def _problem_of(self, values: dict[str, Any]) -> Problem:
        try:
            return self.problem.with_values(values)
        except InputError as error:
            blamed = re.match(r"variable (\w+): (.*)", str(error), re.DOTALL)
            keys = [key for key in values if blamed and key.partition(".")[0] == blamed[1]] or list(values)
            words = re.findall(r"\w+", str(error))
            keys = [key for key in keys if key.rpartition(".")[2] in words] or keys
            raise _BadValuesError(f"{self.reader.named(keys)}: {error}") from None


class _BadValuesError(InputError):
    """A row's values make no valid problem. The message names the columns."""


def _first_alike(boxes: Boxes, rows: IndexArray) -> IndexArray:
    """For each of `rows`, the first with the same values. Inventories repeat themselves a lot."""
    values = np.column_stack([end[rows] for box in boxes.values() for end in box])
    whole_rows = values.view(f"V{values.itemsize * values.shape[1]}").ravel()
    _, first, kind = np.unique(whole_rows, return_index=True, return_inverse=True)
    return rows[first[kind]]
