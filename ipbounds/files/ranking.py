"""The rows of an assessed inventory, worst first. They are kept on disk, so any number of them fits."""

import json
import math
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from scipy.special import ndtri

from ipbounds.errors import InputError
from ipbounds.model.problem import TARGET_KEYS
from ipbounds.studies.assessment.answers import LIFE_COLUMNS, RESULT_COLUMNS
from ipbounds.studies.assessment.cells import Notation, read_cell
from ipbounds.studies.assessment.decimals import evidence_in, notation_for
from ipbounds.studies.assessment.values import takes_percent

if TYPE_CHECKING:
    import pandas as pd

VERDICTS = ("fails", "undecided", "error", "meets", "")
"""Worst first. Without a target the verdict is empty."""
MOST_OTHER_CELLS = 250_000
_LONGEST_CELL = 200
_LONGEST_MESSAGE = 1000


class Assessed(NamedTuple):
    """An inventory with its answers. `used` and `notations` are keyed by what a column sets, such as "W.mean"."""

    header: Sequence[str]
    rows: Iterable[Sequence[Any]]
    used: Mapping[str, str]
    notations: Mapping[str, Notation]
    target_beta: float | None


class Structure(NamedTuple):
    """One row. A number that is missing is None; `cells` is JSON."""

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
        return list(json.loads(self.cells))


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
        columns = ", ".join(Structure._fields)
        database.execute(f"CREATE TABLE rows (rank, worst, best, {columns})")
        database.executemany(f"INSERT INTO rows VALUES ({', '.join('?' * (3 + len(Structure._fields)))})", self._read())
        database.execute("CREATE INDEX worst_first ON rows (rank, worst, best, number)")
        self.name_header = " · ".join(own[at] for at in self._naming) or "Row"
        self.input_headers = [own[at] for at in self._inputs]
        self.has_all_columns = self.counts.total() * len(self._others) <= MOST_OTHER_CELLS
        self.other_headers = [own[at] for at in self._others] if self.has_all_columns else []

    def _read(self) -> Iterator[tuple[Any, ...]]:
        for number, row in enumerate(self._table.rows, 1):
            *bounds, claim, verdict, mode, measure, message = row[self._own : self._own + len(RESULT_COLUMNS)]
            years = row[-len(LIFE_COLUMNS) :] if self.has_life else (None, None)
            self.counts[verdict] += 1
            target = self._target(row)
            margins = [None if beta is None else beta - (target or 0.0) for beta in bounds[2:]]
            name = " · ".join(filter(None, (_text(row[at]) for at in self._naming))) or f"Row {number}"
            kept = self._inputs + (self._others if number * len(self._others) <= MOST_OTHER_CELLS else [])
            cells = json.dumps([_text(row[at]) for at in kept])
            words = claim, _text(mode), measure, _text(message, _LONGEST_MESSAGE)
            yield VERDICTS.index(verdict), *margins, number, name, verdict, target, *bounds, *words, *years, cells

    def _target(self, row: Sequence[Any]) -> float | None:
        for key in TARGET_KEYS:
            if key in self._used:
                try:
                    ends = read_cell(row[self._used[key]], self._table.notations[key])
                except InputError:
                    return None
                if ends is not None:
                    index = ends[0] if key == "target_beta" else float(-ndtri(ends[0]))
                    return index if math.isfinite(index) else None
        return self._table.target_beta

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
        """How many rows have the same verdict, target and range as this one, itself included; 1 for an error."""
        query = "SELECT count(*) FROM rows WHERE rank = ? AND target = ? AND beta_lower = ? AND beta_upper = ?"
        values = VERDICTS.index(row.verdict), row.target, row.beta_lower, row.beta_upper
        return max(self._database.execute(query, values).fetchone()[0], 1)

    def target_range(self) -> tuple[float, float] | None:
        query = "SELECT min(target), max(target) FROM rows WHERE verdict != 'error'"
        least, most = self._database.execute(query).fetchone()
        return None if least is None else (least, most)

    def tally(self, field: str, verdicts: Sequence[str] = VERDICTS, most: int = 8) -> list[tuple[str, int]]:
        """The commonest values of a field of `Structure` among these verdicts, with their counts."""
        assert field in Structure._fields
        ranks = ", ".join(str(VERDICTS.index(verdict)) for verdict in verdicts)
        query = f"SELECT {field}, count(*) FROM rows WHERE rank IN ({ranks}) AND {field} != '' GROUP BY 1"
        return self._database.execute(f"{query} ORDER BY 2 DESC, 1 LIMIT ?", (most,)).fetchall()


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
    text = cell if cell.isascii() else cell.encode(errors="replace").decode()
    return text if len(text) <= most else text[: most - 1] + "…"


def from_frame(frame: "pd.DataFrame", target_beta: float | None = None) -> Assessed:
    """The answer of `assess`, or some of its rows. A named index is the first column."""
    if missing := [name for name in RESULT_COLUMNS if name not in frame.columns]:
        raise InputError(f"this DataFrame is no answer of ipbounds.assess: it has no column '{missing[0]}'")
    if frame.empty:
        raise InputError("this DataFrame has no rows")
    used = frame.attrs.get("used_columns") or {key: key for key in TARGET_KEYS if key in frame.columns}
    target_beta = frame.attrs.get("target_beta") if target_beta is None else target_beta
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
    return Assessed(
        list(map(str, cells.columns)), cells.itertuples(index=False, name=None), used, notations, target_beta
    )
