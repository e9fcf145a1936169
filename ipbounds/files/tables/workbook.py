"""Rows from one sheet of an xlsx workbook."""

import pickle
import re
import tempfile
import warnings
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from ipbounds.errors import InputError, did_you_mean
from ipbounds.files.tables.archive import MOST_ROWS, check_archive
from ipbounds.files.tables.layout import HEAD_ROWS, Recogniser, find_header
from ipbounds.files.tables.options import ReadOptions, Row, in_batches
from ipbounds.files.text import open_binary

_FREE_GAPS = 10_000_000
_GAPS_PER_CELL = 200
"""Beyond the free ones, a sheet may have this many empty places to the left of each cell that it stores."""


class WorkbookSheet:
    """The sheet that holds the table. Parsing is slow, so it is done once, into a temporary file."""

    delimiter = None
    is_plain_utf8 = False

    def __init__(self, path: Path, options: ReadOptions, recognise: Recogniser) -> None:
        self.notes: list[str] = []
        self._path = path
        with ExitStack() as on_failure, ExitStack() as self._books, _parsing():
            self._spool = on_failure.enter_context(tempfile.TemporaryFile())
            self._never_calculated = check_archive(path)
            book = self._open(data_only=True)
            sheet = self._choose(book.worksheets, options, recognise)
            if len(book.worksheets) > 1:
                self.notes.append(f"Read the sheet '{sheet.title}'.")
            for batch in in_batches(self._read(sheet)):
                pickle.dump(batch, self._spool)
            self._spooled = self._spool.tell()
            on_failure.pop_all()

    def rows(self) -> Generator[Row, None, None]:
        position = 0
        while position < self._spooled:
            self._spool.seek(position)
            batch = pickle.load(self._spool)
            position = self._spool.tell()
            yield from batch

    def close(self) -> None:
        self._spool.close()

    def _open(self, data_only: bool) -> Any:
        from openpyxl import load_workbook

        stream = self._books.enter_context(open_binary(self._path))
        book = load_workbook(stream, read_only=True, data_only=data_only, keep_links=False)
        return self._books.enter_context(closing(book))

    def _choose(self, sheets: list[Any], options: ReadOptions, recognise: Recogniser) -> Any:
        if options.sheet is not None:
            return _named_sheet(sheets, str(options.sheet))
        known = {}
        for sheet in [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets:
            head = list(islice((row for row in self._read(sheet) if row[0] >= (options.header_row or 0)), HEAD_ROWS))
            if found := find_header(head, recognise, options.header_row):
                known[sheet] = (found[1], len(head) - found[0])
        if not known:
            return sheets[0]
        best = max(known, key=known.__getitem__)
        rivals = [sheet.title for sheet, (names, rows) in known.items() if names == known[best][0] and rows > 1]
        if len(rivals) > 1 and (known[best][0] or all(rows > 2 for _, rows in known.values())):
            raise InputError(
                f"the sheets {', '.join(map(repr, rivals[:10]))} could each be the table. "
                f"Choose one, as in {options.spelled('sheet', rivals[0])}"
            )
        return best

    def _read(self, sheet: Any) -> Iterator[Row]:
        from openpyxl.cell.read_only import EMPTY_CELL

        formulas = self._formulas(sheet.title)
        at, written, gaps_left = 0, (), _FREE_GAPS
        for number, cells in _numbered(sheet, values_only=False):
            stored = [column for column, cell in enumerate(cells) if cell is not EMPTY_CELL]
            gaps_left += _GAPS_PER_CELL * len(stored) - len(cells)
            if gaps_left < 0:
                raise InputError(
                    f"the sheet '{sheet.title}' has stray cells far to the right, as in column {len(cells):,} of "
                    f"row {number}; delete those columns"
                )
            values = {}
            for column in stored:
                cell = cells[column]
                values[column] = _value(cell)
                # A formula that no spreadsheet has calculated yet is stored with no value, or with a zero.
                if cell.value is None or (self._never_calculated and cell.value == 0):
                    while at < number:
                        at, written = next(formulas)
                    if cell.data_type != "str" and str(written[column]).startswith("="):
                        values[column] = written[column]
            if width := max((column + 1 for column, value in values.items() if value != ""), default=0):
                yield number, [values.get(column, "") for column in range(width)]

    def _formulas(self, title: str) -> Iterator[tuple[int, Any]]:
        """The sheet as written. Being a generator, it opens the workbook again only if it is asked."""
        yield from _numbered(self._open(data_only=False)[title], values_only=True)


def _numbered(sheet: Any, values_only: bool) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Many programs state a wrong size, which would cut rows off.
    for number, cells in enumerate(sheet.iter_rows(values_only=values_only), 1):
        if number > MOST_ROWS:
            raise InputError(f"the sheet '{sheet.title}' has more than {MOST_ROWS:,} rows")
        yield number, cells


def _value(cell: Any) -> Any:
    value = cell.value
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if type(value) is int and value >= 0 and cell.has_style and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return value


def _named_sheet(sheets: list[Any], name: str) -> Any:
    for sheet in sheets:
        if sheet.title.strip().casefold() == name.strip().casefold():
            return sheet
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    if name not in by_number:
        raise InputError(f"there is no sheet '{name}'. {did_you_mean(name, (sheet.title for sheet in sheets))}")
    return by_number[name]


@contextmanager
def _parsing() -> Iterator[None]:
    """openpyxl warns of features that do not matter here, and fails on a damaged file in any number of ways."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the workbook is damaged ({str(error)[:100] or type(error).__name__})") from None
