"""The answers for some rows of a table, column by column."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from ipbounds.numerics.arrays import Array, IndexArray

RESULT_COLUMNS = (
    *("pf_lower", "pf_upper", "beta_lower", "beta_upper"),
    *("claim", "verdict", "governing_mode", "measure_next", "message"),
)
LIFE_COLUMNS = ("earliest_year", "latest_year")
NUMBER_COLUMNS = (*RESULT_COLUMNS[:4], *LIFE_COLUMNS)
DIGITS = 12
Columns = dict[str, list[str]]
"""Finished answers as text, which is empty where there is none."""


class Answers:
    """Filled in by whichever route answers a row. A row is open until it has a claim or is an error."""

    def __init__(self, size: int, has_life: bool = False) -> None:
        self._names = RESULT_COLUMNS + (LIFE_COLUMNS if has_life else ())
        self._columns = {
            name: np.full(size, np.nan) if name in NUMBER_COLUMNS else np.full(size, "", dtype=object)
            for name in self._names
        }

    @property
    def open_rows(self) -> IndexArray:
        return np.flatnonzero((self._columns["claim"] == "") & (self._columns["verdict"] != "error"))

    def put(self, rows: IndexArray | int, **values: Any) -> None:
        for name, value in values.items():
            self._columns[name][rows] = value

    def fail(self, row: int, message: str) -> None:
        """Mark a row as an error, or add to its reasons."""
        earlier = self._columns["message"][row]
        self.put(row, verdict="error", message=f"{earlier}; {message}" if earlier else message)

    def remark(self, row: int, sentence: str) -> None:
        self.put(row, message=f"{sentence} {self._columns['message'][row]}".strip())

    def copy_rows(self, sources: IndexArray, rows: IndexArray) -> None:
        for column in self._columns.values():
            column[rows] = column[sources]

    def finished(self) -> Columns:
        lower, upper = self._columns["pf_lower"], self._columns["pf_upper"]
        columns = {**self._columns, "beta_lower": 0.0 - ndtri(upper), "beta_upper": 0.0 - ndtri(lower)}
        return {name: _rounded(cells) if name in NUMBER_COLUMNS else cells.tolist() for name, cells in columns.items()}


def _rounded(numbers: Array) -> list[str]:
    """Digits beyond these are rounding noise, far below the accuracy of any fragility."""
    form = f"%.{DIGITS}g"
    return [form % number if number == number else "" for number in numbers.tolist()]


def verdicts(lower: Array, upper: Array, target: Array) -> np.ndarray:
    """`Result.verdict` for many proved ranges; empty where the target is NaN."""
    return np.select([upper <= target, lower > target, ~np.isnan(target)], ["meets", "fails", "undecided"], "")


def passed_header(header: list[Any], results: tuple[str, ...]) -> tuple[list[Any], list[str]]:
    """The table's own header, with any name that a result column also has set apart, and a warning of that."""
    renamed, warnings = list(header), []
    for position, name in enumerate(header):
        if name in results:
            while renamed[position] in (*results, *header):
                renamed[position] = f"input_{renamed[position]}"
            warnings.append(f"Column '{name}' is passed through as '{renamed[position]}'; a result has its name.")
    return renamed, warnings
