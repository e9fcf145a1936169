"""Writing tables row by row, so that no cell can run as a formula."""

import csv
import datetime
import io
import math
import re
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ipbounds.errors import InputError
from ipbounds.files.tables.archive import MOST_ROWS

DELIMITERS = {".csv": ",", ".txt": ",", ".tsv": "\t", ".tab": "\t", "": ","}
_FORMULA_STARTS = tuple("=+-@\t\r\uff1d\uff0b\uff0d\uff20")
_GUARDED = re.compile(f"\n[{re.escape(''.join(_FORMULA_STARTS))}]")
_HARMLESS = re.compile(r"[+-][\d.,]*(?:[eE][+-]?\d+)?%?|-inf")
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,10})(?:\.[0-9]{0,13}[1-9])?")
_DATE_FORMATS = {
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.date: "yyyy-mm-dd",
    datetime.time: "hh:mm:ss",
    datetime.timedelta: "[h]:mm:ss",
}
_MOST_CELL_LETTERS = 32_767


def check_format(path: Path, rows: int = 0) -> None:
    """Refuse, before any work is done, a file name whose format cannot be written or cannot hold the rows."""
    suffix = path.suffix.lower()
    if suffix != ".xlsx" and suffix not in DELIMITERS:
        raise InputError(f"{path}: results are written as .csv, .tsv or .xlsx, not {suffix}")
    if suffix == ".xlsx" and rows >= MOST_ROWS:
        raise InputError(f"{path}: a sheet holds {MOST_ROWS - 1:,} rows, not {rows:,}; write a .csv file")


def _as_text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, bool):
        return str(cell).upper()
    return str(_without_midnight(cell))


def delimited_text(rows: Sequence[Sequence[Any]], delimiter: str) -> str:
    """Rows as lines. Text that a spreadsheet would run gets an apostrophe in front."""
    columns = [_inert_column(column) for column in zip(*rows, strict=True)]
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n").writerows(zip(*columns, strict=True))
    return out.getvalue()


def _inert_column(cells: Sequence[Any]) -> Iterable[str]:
    """Most columns are text with nothing to guard, which one search can tell."""
    is_safe = set(map(type, cells)) == {str} and not _GUARDED.search("\n" + "\n".join(cells))
    return cells if is_safe else map(_inert, cells)


def _inert(cell: Any) -> str:
    text = _as_text(cell).replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if text[:1] in _FORMULA_STARTS and not _HARMLESS.fullmatch(text) else text


def _without_midnight(cell: Any) -> Any:
    """A workbook stores a date as its midnight."""
    return cell.date() if isinstance(cell, datetime.datetime) and cell.time() == datetime.time() else cell


def write_workbook(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """One sheet with a frozen header and filters. The same rows give the same bytes."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    with tempfile.TemporaryDirectory() as scratch, path.open("wb") as stream:
        book = Workbook(stream, {"constant_memory": True, "tmpdir": scratch, "remove_timezone": True})
        book.use_zip64()
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})
        dates = {kind: book.add_format({"num_format": code}) for kind, code in _DATE_FORMATS.items()}
        sheet = book.add_worksheet("Results")
        sheet.freeze_panes(1, 0)
        bold = book.add_format({"bold": True})
        for column, name in enumerate(header):
            sheet.set_column(column, column, min(40, max(12, len(name) + 4)))
            sheet.write_string(0, column, name, bold)
        number = 0
        for number, row in enumerate(rows, 1):
            for column, cell in enumerate(row):
                if cell is not None and cell != "":
                    _write_cell(sheet, number, column, _without_midnight(cell), dates)
        sheet.autofilter(0, 0, number, len(header) - 1)
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None


def _write_cell(sheet: Any, row: int, column: int, cell: Any, dates: dict[Any, Any]) -> None:
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif isinstance(cell, int | float) and math.isfinite(cell):
        sheet.write_number(row, column, cell)
    elif type(cell) in dates:
        sheet.write_datetime(row, column, cell, dates[type(cell)])
    elif len(text := str(cell)) <= 15 and _PLAIN_NUMBER.fullmatch(text) and text != "-0":
        # Only numbers that a spreadsheet shows just as they were typed: not 007, 1.50 or 1E5.
        sheet.write_number(row, column, float(text))
    elif text.startswith("<r>") and text.endswith("</r>"):
        # xlsxwriter would copy such text into the sheet as markup.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:_MOST_CELL_LETTERS])
    else:
        sheet.write_string(row, column, text[:_MOST_CELL_LETTERS])
