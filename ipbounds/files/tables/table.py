"""A table in a file: its header, its rows, and how it writes numbers."""

import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice, pairwise, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from ipbounds.errors import InputError, located
from ipbounds.files.tables.delimited import DelimitedFile
from ipbounds.files.tables.layout import HEAD_ROWS, Recogniser, filled, find_header, is_comment, is_summary, is_units
from ipbounds.files.tables.options import ReadOptions, Row, in_batches
from ipbounds.files.tables.workbook import WorkbookSheet
from ipbounds.files.text import open_binary
from ipbounds.studies.assessment.cells import AmbiguousNumberError, Notation, is_numeric, read_numbers
from ipbounds.studies.assessment.decimals import Evidence, evidence_in, notation_for
from ipbounds.studies.assessment.headers import split_unit

_MOST_SUMMARY_ROWS = 10


class Record(NamedTuple):
    """A data row, with as many cells as the header."""

    number: int
    cells: list[Any]
    fault: str = ""
    """Why its cells cannot be matched to the header."""
    doubt: str = ""
    """Why they might not match."""


@contextmanager
def open_table(path: Path, options: ReadOptions, recognise: Recogniser, headless: bool = False) -> Iterator["Table"]:
    """The table in a CSV, TSV or xlsx file, told apart by content. If `headless`, it may start with its numbers."""
    with located(str(path)):
        with open_binary(path) as stream:
            signature = stream.read(4)
        if signature == b"\xd0\xcf\x11\xe0":
            raise InputError("this is an old (xls) or password-protected workbook; save it as xlsx or CSV")
        source = (WorkbookSheet if signature == b"PK\x03\x04" else DelimitedFile)(path, options, recognise)
    with closing(source):
        with located(str(path)):
            table = Table(source, options, recognise, headless)
        yield table


class Table:
    """Surveyed in one pass, then read row by row. `notes` say what was guessed or left out."""

    def __init__(
        self, source: DelimitedFile | WorkbookSheet, options: ReadOptions, recognise: Recogniser, headless: bool
    ) -> None:
        self._source, self._options = source, options
        self.notes = list(source.notes)
        self.place = "row" if source.delimiter is None else "line"
        self._read_head(recognise, headless)
        self._survey()

    def records(self) -> Iterator[Record]:
        width, kept = self._width, self._kept
        keeps_all = len(kept) == width
        for number, cells in islice(self._data_rows(), self.size):
            fault = doubt = ""
            if len(cells) != width or self._ragged:
                fault, doubt = self._misfit(cells)
                cells = cells[:width] + [""] * (width - len(cells))
            yield Record(number, cells if keeps_all else [cells[column] for column in kept], fault, doubt)

    def notation(self, column: int, percent: bool = False) -> Notation:
        """How a column writes numbers. Raises if it has some such as 1,234, and nothing shows what they mean."""
        own = self._evidence[self._kept[column]]
        usual = {",": ".", ";": ","}.get(self._source.delimiter or "") if self._width > 1 else None
        remedy = " or ".join(self._options.spelled("decimal", mark) for mark in ".,")
        unit = split_unit(self.header[column])[1]
        fields = {"unit": unit, "percent": percent, "remedy": remedy}
        notation = notation_for(own, self._all_evidence, usual, self._options.decimal, **fields)
        for mark, role in ((".", notation.point), (",", notation.comma)):
            if notation.stated or not own[f"{mark}?"]:
                continue
            if role is None and not (own["."] or own[","]):
                self._raise_ambiguity(column, notation)
            if role == "thousands" or (role and mark == "," and not self._all_evidence[","]):
                meaning = "separate thousands" if role == "thousands" else "be the decimal mark"
                self.notes.append(
                    f"In column '{self.header[column]}', '{mark}' was taken to {meaning}; {remedy} settles that."
                )
        return notation

    @property
    def needs_byte_order_mark(self) -> bool:
        """Whether its text, written as UTF-8, needs marking for the spreadsheet that it came from."""
        return not (self._is_ascii or self._source.is_plain_utf8)

    def _raise_ambiguity(self, column: int, notation: Notation) -> None:
        for record in self.records():
            for error in read_numbers([record.cells[column]], notation).errors.values():
                if isinstance(error, AmbiguousNumberError):
                    raise InputError(f"{self.place} {record.number}, column '{self.header[column]}': {error}")

    def _read_head(self, recognise: Recogniser, headless: bool) -> None:
        stated = self._options.header_row
        with closing(self._source.rows()) as rows:
            head = list(islice((row for row in rows if row[0] >= (stated or 0)), HEAD_ROWS))
        found = find_header(head, recognise, stated)
        if found is None:
            raise InputError(f"{self.place} {stated} is empty, so it is no header" if stated else "the file is empty")
        position, known = found
        self._first_number, self._names = head[position]
        below = head[position + 1 :]
        if headless and not (known or stated) and all(is_numeric(cell) for cell in self._names if cell != ""):
            self._names = [""] * len(self._names)
        else:
            if position:
                self.notes.append(f"The header is in {self.place} {self._first_number}; what is above was left out.")
            if len(below) > 1 and is_units(below[0][1]):
                self._first_number = below[0][0]
                self.notes.append(
                    f"{self.place.title()} {below[0][0]} holds units and was left out; none is converted."
                )
            self._first_number += 1
        lengths = Counter(len(cells) for _, cells in below)
        self._usual_length = lengths.most_common(1)[0][0] if lengths else len(self._names)

    def _data_rows(self) -> Iterator[Row]:
        names, first, has_commas = self._names, self._first_number, self._source.delimiter == ","
        for number, cells in self._source.rows():
            if number >= first and cells != names and not is_comment(cells):
                yield number, _rejoin_intervals(cells) if has_commas and len(cells) > len(names) else cells

    def _survey(self) -> None:
        """Count the rows, and find the columns in use and what they show of the decimal mark."""
        is_text = self._source.delimiter is not None
        self._evidence: list[Evidence] = [Counter() for _ in self._names]
        in_use = {column for column, name in enumerate(self._names) if name != ""}
        self._is_ascii = all(str(name).isascii() for name in self._names)
        self.size = 0
        last: deque[Row] = deque(maxlen=_MOST_SUMMARY_ROWS)
        for batch in in_batches(self._data_rows()):
            self.size += len(batch)
            last.extend(batch)
            columns = zip_longest(*(cells for _, cells in batch), fillvalue="")
            for column, cells in enumerate(islice(columns, len(self._names) if is_text else None)):
                if column == len(self._evidence):
                    self._evidence.append(Counter())
                if filled(cells):
                    in_use.add(column)
                    self._evidence[column] += evidence_in(cells)
                    self._is_ascii = self._is_ascii and "".join(cells if is_text else map(str, cells)).isascii()
        self._all_evidence: Evidence = sum(self._evidence, Counter())
        self._width, self._kept = len(self._evidence), sorted(in_use)
        self.header = [str(self._names[column]) if column < len(self._names) else "" for column in self._kept]
        self._ragged = is_text and self._names[-1] == "" and any(self._names)
        while last and self.size > 1 and is_summary(last[-1][1]):
            self.size -= 1
            self.notes.append(f"{self.place.title()} {last.pop()[0]} sums up the table and was left out.")

    def _misfit(self, cells: Sequence[Any]) -> tuple[str, str]:
        """The fault and the doubt of a row whose length is not the header's."""
        delimiter, width = self._source.delimiter, self._width
        if delimiter is None:
            return "", ""
        counts = f"{self.place} has {len(cells)} cells, but the header has {width}"
        if len(cells) < filled(self._names):
            return "", f"The {counts}; check that none is missing in the middle."
        # A decimal comma splits a cell in two. An empty last cell hides that, unless the other rows are shorter.
        suspect = delimiter == "," and _has_split_number(cells)
        if any(cells[width:]) or (suspect and len(cells) > max(width, self._usual_length)):
            return f"the {counts}; a cell that holds '{delimiter}' needs quotes", ""
        if suspect and self._ragged and len(cells) == width and cells[-1]:
            return "", "The last cell has no header; check that no decimal comma has split a number."
        return "", ""


def _has_split_number(cells: Sequence[str]) -> bool:
    return any(first.lstrip("-").isdigit() and second.isdigit() for first, second in pairwise(cells))


def _rejoin_intervals(cells: list[str]) -> list[str]:
    """Mend `[1.8, 1.9]` typed without quotes in a file with commas."""
    mended: list[str] = []
    for cell in cells:
        if mended and re.fullmatch(r"[^\[\]]+\]", cell) and re.fullmatch(r"\[[^\[\]]+", mended[-1]):
            mended[-1] += f", {cell}"
        else:
            mended.append(cell)
    return mended
