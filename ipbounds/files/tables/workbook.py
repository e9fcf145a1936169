"""Rows from one sheet of an xlsx workbook."""

import pickle
import re
import tempfile
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from ipbounds.errors import InputError, did_you_mean
from ipbounds.files.tables.layout import HEAD_ROWS, Recogniser, find_header
from ipbounds.files.tables.options import ReadOptions, Row
from ipbounds.files.text import open_binary

MOST_ROWS = 1_048_576
MOST_UNPACKED_BYTES = 4_000_000_000
MOST_HELD_BYTES = 300_000_000
"""Of the parts that must be held in memory: all but the sheets."""
MOST_COMPRESSION = 300
_SPOOLED_ROWS = 1_000


class WorkbookSheet:
    """The sheet that holds the table. Parsing is slow, so it is done once, into a temporary file."""

    delimiter = None
    is_plain_utf8 = False

    def __init__(self, path: Path, options: ReadOptions, recognise: Recogniser) -> None:
        self.notes: list[str] = []
        self._path = path
        with ExitStack() as on_failure, ExitStack() as self._books, _parsing():
            self._spool = on_failure.enter_context(tempfile.TemporaryFile())
            self._never_calculated = _check_archive(path)
            book = self._open(data_only=True)
            sheet = self._choose(book.worksheets, options, recognise)
            if len(book.worksheets) > 1:
                self.notes.append(f"Read the sheet '{sheet.title}'.")
            rows = self._read(sheet)
            while batch := list(islice(rows, _SPOOLED_ROWS)):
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
        at, written = 0, ()
        for number, cells in _numbered(sheet, values_only=False):
            values = [_value(cell) for cell in cells]
            for column, cell in enumerate(cells):
                # A formula that no spreadsheet has calculated yet is stored with no value, or with a zero.
                if cell is not EMPTY_CELL and (cell.value is None or (self._never_calculated and cell.value == 0)):
                    while at < number:
                        at, written = next(formulas)
                    if cell.data_type != "str" and str(written[column]).startswith("="):
                        values[column] = written[column]
            while values and values[-1] == "":
                values.pop()
            if values:
                yield number, values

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


def _check_archive(path: Path) -> bool:
    """Refuse what is no workbook, or would unpack to too much. True if its formulas await their first calculation."""
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        names = set(archive.namelist())
        if "[Content_Types].xml" not in names or "xl/workbook.bin" in names or "word/document.xml" in names:
            raise InputError("this is not an xlsx workbook; save it as xlsx or CSV")
        held = sum(p.file_size for p in parts if not re.search("worksheets/|media/|pivotCache/|calcChain", p.filename))
        total = sum(part.file_size for part in parts)
        plausible = max(20_000_000, MOST_COMPRESSION * path.stat().st_size)
        if held > MOST_HELD_BYTES or total > min(MOST_UNPACKED_BYTES, plausible):
            raise InputError(f"the workbook unpacks to {total / 1e6:,.0f} MB, which is too much; save it as CSV")
        return "xl/workbook.xml" in names and b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")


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
