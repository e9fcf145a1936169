"""The rows of an assessed inventory, worst first. They are kept on disk, so any number of them fits."""

import math
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from scipy.special import ndtri

from ipbounds.errors import InputError
from ipbounds.model.problem import TARGET_KEYS, Problem
from ipbounds.studies.assessment.answers import LIFE_COLUMNS, RESULT_COLUMNS
from ipbounds.studies.assessment.cells import Notation, read_cell
from ipbounds.studies.assessment.decimals import evidence_in, notation_for
from ipbounds.studies.assessment.values import takes_percent

if TYPE_CHECKING:
    import pandas as pd

VERDICTS = ("fails", "undecided", "error", "meets", "")
"""Worst first. Without a target the verdict is empty."""
MOST_OTHER_CELLS = 250_000
_TALLIED = ("verdict", "claim", "governing_mode", "measure_next")
_MOST_TALLIED = 8
_MOST_REMARKS = 1000
_SEPARATOR = "\x1f"
_LONGEST_CELL = 200
_LONGEST_MESSAGE = 1000


class Assessed(NamedTuple):
    """An inventory with its answers. `used` and `notations` are keyed by what a column sets, such as "W.mean"."""

    header: Sequence[str]
    rows: Iterable[Sequence[Any]]
    used: Mapping[str, str]
    notations: Mapping[str, Notation]
    target_beta: float | None
    has_annual_target: bool = False
    """The ranges are then for a whole life, and cannot be held against the target."""


class Structure(NamedTuple):
    """One row. A number that is missing is None."""

    number: int
    name: str
    verdict: str
    target: float | None
    pf_lower: float | None
    pf_upper: float | None
    beta_lower: float | None
    beta_upper: float | None
    claim: str
    governing_mode: str
    measure_next: str
    message: str
    earliest_year: float | None
    latest_year: float | None
    cells: str

    @property
    def own_cells(self) -> list[str]:
        """Those that set inputs, and then the others."""
        return self.cells.split(_SEPARATOR)


class Ranking:
    """Ordered by verdict, then by how far the lower beta and the upper beta are from the row's target."""

    def __init__(self, table: Assessed, database: sqlite3.Connection) -> None:
        self._table, self._database = table, database
        header = list(table.header)
        self._own = max(at for at, name in enumerate(header) if name == RESULT_COLUMNS[0])
        self.has_life = len(header) - self._own > len(RESULT_COLUMNS)
        own = header[: self._own]
        self._used = {key: own.index(name) for key, name in table.used.items() if name in own}
        self._naming = _naming_columns(own, {*self._used.values()})
        self._inputs = [at for key, at in self._used.items() if key not in TARGET_KEYS]
        self._others = [at for at in range(len(own)) if at not in (*self._naming, *self._used.values())]
        self.counts: Counter[str] = Counter()
        self.remarks: Counter[str] = Counter()
        """The messages of rows that have an answer."""
        self._groups: Counter[tuple[str, ...]] = Counter()
        self._target_key = next((key for key in TARGET_KEYS if key in self._used), None)
        self._known_target = lru_cache(maxsize=1024, typed=True)(self._read_target)
        columns = ", ".join(Structure._fields)
        database.execute(f"CREATE TABLE rows (rank, worst, best, {columns})")
        database.executemany(f"INSERT INTO rows VALUES ({', '.join('?' * (3 + len(Structure._fields)))})", self._read())
        database.execute("CREATE INDEX worst_first ON rows (rank, worst, best, number)")
        targets = database.execute("SELECT min(target), max(target) FROM rows WHERE verdict != 'error'").fetchone()
        self.targets: tuple[float, float] | None = None if targets[0] is None else targets
        self.name_header = " · ".join(own[at] for at in self._naming) or "Row"
        self.input_headers = [own[at] for at in self._inputs]
        self.has_all_columns = self.counts.total() * len(self._others) <= MOST_OTHER_CELLS
        self.other_headers = [own[at] for at in self._others] if self.has_all_columns else []

    def _read(self) -> Iterator[tuple[Any, ...]]:
        first, last = self._own, self._own + len(RESULT_COLUMNS)
        with_others = MOST_OTHER_CELLS // max(len(self._others), 1)
        for number, row in enumerate(self._table.rows, 1):
            pf_lower, pf_upper, lower, upper, claim, verdict, mode, measure, message = row[first:last]
            target, mode, message = self._target(row), _text(mode), _text(message, _LONGEST_MESSAGE)
            self.counts[verdict] += 1
            self._groups[verdict, claim, mode, measure] += 1
            if message and verdict != "error" and (message in self.remarks or len(self.remarks) < _MOST_REMARKS):
                self.remarks[message] += 1
            name = " · ".join([text for at in self._naming if (text := _text(row[at]))]) or f"Row {number}"
            kept = self._inputs + self._others if number <= with_others else self._inputs
            cells = _SEPARATOR.join([_text(row[at]) for at in kept])
            margins = (None, None) if None in (lower, upper) else (lower - (target or 0.0), upper - (target or 0.0))
            years = row[last:] if self.has_life else (None, None)
            answers = pf_lower, pf_upper, lower, upper, claim, mode, measure, message
            yield VERDICTS.index(verdict), *margins, number, name, verdict, target, *answers, *years, cells

    def _target(self, row: Sequence[Any]) -> float | None:
        if self._table.has_annual_target:
            return None
        if self._target_key is None:
            return self._table.target_beta
        cell = row[self._used[self._target_key]]
        return (self._known_target if isinstance(cell, str | float | int) else self._read_target)(cell)

    def _read_target(self, cell: Any) -> float | None:
        assert self._target_key is not None
        try:
            ends = read_cell(cell, self._table.notations[self._target_key])
        except InputError:
            return None
        if ends is None:
            return self._table.target_beta
        index = ends[0] if self._target_key == "target_beta" else float(-ndtri(ends[0]))
        return index if math.isfinite(index) else None

    def structures(self, verdict: str | None = None, most: int = -1) -> Iterator[Structure]:
        """The `most` worst, of one verdict or of all."""
        ranks = (0, len(VERDICTS)) if verdict is None else (VERDICTS.index(verdict),) * 2
        query = f"SELECT {', '.join(Structure._fields)} FROM rows WHERE rank BETWEEN ? AND ?"
        found = self._database.execute(f"{query} ORDER BY rank, worst, best, number LIMIT ?", (*ranks, most))
        return map(Structure._make, found)

    def margins(self, verdict: str) -> Iterator[tuple[float, float]]:
        """For each row of a verdict, worst first: its lower and upper beta, less its target."""
        query = "SELECT worst, best FROM rows WHERE rank = ? AND worst IS NOT NULL ORDER BY worst, best, number"
        return self._database.execute(query, (VERDICTS.index(verdict),))

    def alike(self, row: Structure) -> int:
        """How many rows rank just as this one does, itself included; 1 for an error."""
        query = "SELECT count(*) FROM rows WHERE rank = ?1 AND worst = ?3 - ?2 AND best = ?4 - ?2"
        values = VERDICTS.index(row.verdict), row.target, row.beta_lower, row.beta_upper
        return max(self._database.execute(query, values).fetchone()[0], 1)

    def tally(self, field: str, verdicts: Sequence[str] = VERDICTS) -> list[tuple[str, int]]:
        """The commonest claims, governing modes or inputs to measure among these verdicts, with their counts."""
        at, found = _TALLIED.index(field), Counter[str]()
        for group, count in sorted(self._groups.items()):
            if group[0] in verdicts and group[at]:
                found[group[at]] += count
        return found.most_common(_MOST_TALLIED)


@contextmanager
def ranked(table: Assessed) -> Iterator[Ranking]:
    database = sqlite3.connect("")  # A temporary file, which SQLite removes.
    try:
        yield Ranking(table, database)
    except sqlite3.OperationalError as error:
        raise OSError(f"the rows could not be sorted in the temporary folder: {error}") from error
    finally:
        database.close()


def _naming_columns(header: Sequence[str], used: set[int]) -> list[int]:
    """The first column that sets nothing, and the first that is called a name."""
    passed = [at for at in range(len(header)) if at not in used]
    named = [at for at in passed if "name" in header[at].lower().replace("_", " ").split()]
    return list(dict.fromkeys([*passed[:1], *named[:1]]))


def _text(cell: Any, most: int = _LONGEST_CELL) -> str:
    if not isinstance(cell, str):
        cell = "" if cell is None else f"{cell:.12g}" if isinstance(cell, float) else str(cell)
    if not cell.isprintable():
        cell = "".join(c if c.isprintable() or c in "\u200c\u200d" else " " for c in cell[: most + 1])
    return cell if len(cell) <= most else cell[: most - 1] + "…"


def has_annual_target(problem: Problem) -> bool:
    return problem.life is not None and problem.life.target == "annual"


def from_frame(frame: "pd.DataFrame", problem: Problem | None = None) -> Assessed:
    """The answer of `assess`, or some of its rows. A named index is the first column."""
    if missing := [name for name in RESULT_COLUMNS if name not in frame.columns]:
        raise InputError(f"this DataFrame is no answer of ipbounds.assess: it has no column '{missing[0]}'")
    if frame.empty:
        raise InputError("this DataFrame has no rows")
    used = frame.attrs.get("used_columns") or {key: key for key in TARGET_KEYS if key in frame.columns}
    target_beta = problem.target_index if problem else frame.attrs.get("target_beta")
    is_annual = has_annual_target(problem) if problem else frame.attrs.get("target_kind") == "annual"
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    answers = [*RESULT_COLUMNS, *(LIFE_COLUMNS if {*LIFE_COLUMNS} <= {*frame.columns} else ())]
    names = list(frame.columns)
    order = [*(at for at, name in enumerate(names) if name not in answers), *map(names.index, answers)]
    cells = frame.iloc[:, order].astype(object)
    cells = cells.where(cells.notna(), None).fillna(dict.fromkeys(RESULT_COLUMNS[4:], ""))
    if unknown := {*cells["verdict"]} - {*VERDICTS}:
        raise InputError(f"this DataFrame has the verdict {min(map(repr, unknown))}, which ipbounds.assess never gives")
    evidence = {key: evidence_in(frame[name].tolist()) for key, name in used.items() if name in frame.columns}
    overall = sum(evidence.values(), Counter())
    notations = {
        key: notation_for(own, overall, ".", None, percent=takes_percent(key)) for key, own in evidence.items()
    }
    rows = cells.itertuples(index=False, name=None)
    return Assessed(list(map(str, cells.columns)), rows, used, notations, target_beta, is_annual)
