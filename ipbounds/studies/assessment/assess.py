"""`assess`: one problem, and a DataFrame with a row for each structure."""

import warnings
from collections import Counter
from collections.abc import Collection
from contextlib import closing
from typing import TYPE_CHECKING, Any

from ipbounds.errors import InputError
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Progress, Settings
from ipbounds.studies.assessment.answers import NUMBER_COLUMNS, Columns, passed_header
from ipbounds.studies.assessment.assessor import PROBED_ROWS, Assessor
from ipbounds.studies.assessment.cells import Notation
from ipbounds.studies.assessment.decimals import decimal_mark, evidence_in, notation_for
from ipbounds.studies.assessment.executors import run_chunks
from ipbounds.studies.assessment.matching import Match, Matcher
from ipbounds.studies.assessment.values import Chunk, Reader, takes_percent

if TYPE_CHECKING:
    import pandas as pd


def assess(
    problem: Problem,
    table: "pd.DataFrame",
    *,
    fill_empty: bool = False,
    keep: Collection[str] = (),
    decimal: str | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    chunk_size: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """`table` with the answer for each row added: bounds, verdict, governing mode and what to measure next.

    A column headed "h", "W.mean", "W.mean.low" or "target_beta", or mapped in `problem.columns`, sets that value for
    its row; `attrs["used_columns"]` of the answer lists them. A bad row gets the verdict "error". An empty cell is
    such an error, unless `fill_empty` takes the problem's own value. `keep` names columns never to be used.
    `workers=None` uses all cores, and `scheduler` is the address of a Dask cluster. `options` are those of `solve`.
    """
    import pandas as pd

    if not isinstance(problem, Problem):
        raise InputError(f"assess takes a Problem, not {type(problem).__name__}; ipbounds.load reads one from a file")
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"assess takes a pandas DataFrame, not {type(table).__name__}")
    settings = Settings(workers=workers, progress=progress)
    match = Matcher(problem, [keep] if isinstance(keep, str) else keep).match([str(name) for name in table.columns])
    cells = {key: _cells(table.iloc[:, position]) for key, position in match.positions.items()}
    assessor = Assessor(Reader(problem, match, _notations(match, cells, decimal_mark(decimal)), fill_empty), options)
    header, renamings = passed_header(list(table.columns), assessor.columns)
    for warning in (*match.warnings, *renamings):
        warnings.warn(warning, stacklevel=2)

    def chunk(start: int, size: int) -> Chunk:
        return Chunk({key: column[start : start + size] for key, column in cells.items()}, {}, {})

    size = assessor.chunk_size(chunk(0, PROBED_ROWS), chunk_size)
    starts = range(0, len(table), size)
    columns: Columns = {name: [] for name in assessor.columns}
    with closing(run_chunks(assessor, (chunk(at, size) for at in starts), len(starts), workers, scheduler)) as parts:
        for done, part in enumerate(parts, 1):
            for name, column in columns.items():
                column += part[name]
            settings.report("Assessing", done / len(starts))
    answers = pd.DataFrame({name: _series(name, column) for name, column in columns.items()})
    own = table.set_axis(header, axis="columns").reset_index(drop=True)
    result = pd.concat([own, answers], axis="columns").set_axis(table.index)
    result.attrs = {
        **table.attrs,
        "used_columns": match.used,
        "target_beta": problem.target_index,
        "target_kind": problem.life.target if problem.life else None,
        "seed": assessor.settings.seed,
    }
    return result


def _series(name: str, cells: list[str]) -> "pd.Series":
    import pandas as pd

    if name in NUMBER_COLUMNS:
        return pd.Series([float(cell or "nan") for cell in cells], dtype=float)
    return pd.Series(cells, dtype=str)


def _cells(column: "pd.Series") -> list[Any]:
    import pandas as pd

    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    cells = column.tolist()
    if column.dtype.kind == "O":
        cells = [(cell.left, cell.right) if isinstance(cell, pd.Interval) else cell for cell in cells]
    return [None if is_missing else cell for cell, is_missing in zip(cells, column.isna().tolist(), strict=True)]


def _notations(match: Match, cells: dict[str, list[Any]], stated: str | None) -> dict[str, Notation]:
    evidence = {key: evidence_in(column) for key, column in cells.items()}
    overall = sum(evidence.values(), Counter())
    return {
        key: notation_for(evidence[key], overall, ".", stated, percent=takes_percent(key)) for key in match.positions
    }
