"""Rows from CSV, TSV and their relatives."""

import csv
import math
import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import TextIO

from ipbounds.errors import InputError
from ipbounds.files.tables.layout import HEAD_ROWS, Recogniser, find_header
from ipbounds.files.tables.options import MOST_COLUMNS, ReadOptions, Row
from ipbounds.files.text import decoded, open_binary

MOST_LINE_LETTERS = 2_000_000
_SAMPLED_LINES = 2_000
_DELIMITERS = (",", ";", "\t", "|", " ")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_END = "\ufdd0"  # A non-character: if it does not come back as a row, a quote has swallowed it.


class DelimitedFile:
    """A text table. `rows` reads it afresh each time."""

    def __init__(self, path: Path, options: ReadOptions, recognise: Recogniser) -> None:
        self.path = path
        self.notes: list[str] = []
        with open_binary(path) as stream:
            has_mark = stream.read(3) == b"\xef\xbb\xbf"
            stream.seek(0)
            with decoded(stream, options.encoding) as (text, self._encoding):
                first_line = text.readline(100)
        self.is_plain_utf8 = self._encoding.name == "utf-8" and not has_mark
        if self._encoding.guessed:
            self.notes.append(
                f"The file is not valid UTF-8, and was read as {self._encoding.name}. Numbers are not affected; "
                f"if text looks wrong, name the code page, as in {options.spelled('encoding', 'cp1250')}."
            )
        hint = _EXCEL_HINT.fullmatch(first_line)
        self._skips_first_line = hint is not None
        stated = options.delimiter or (hint and ReadOptions(delimiter=hint[1]).delimiter)
        self.delimiter = stated or max(_DELIMITERS, key=lambda mark: self._merit(mark, options, recognise))

    def rows(self) -> Generator[Row, None, None]:
        return self._rows(self.delimiter)

    def close(self) -> None:
        """Nothing stays open between readings."""

    def _merit(self, delimiter: str, options: ReadOptions, recognise: Recogniser) -> tuple[float, ...]:
        """The right delimiter shows the most known headers, and gives the rows the header's length."""
        head: list[Row] = []
        try:
            with closing(self._rows(delimiter, (options.header_row or 0) + _SAMPLED_LINES)) as rows:
                head.extend(islice((row for row in rows if row[0] >= (options.header_row or 0)), HEAD_ROWS))
        except InputError:
            pass  # If this is the right delimiter, reading the table will report it.
        found = find_header(head, recognise, options.header_row)
        if found is None:
            return (-1,)
        position, known = found
        width = len(head[position][1])
        below = [len(cells) for _, cells in head[position + 1 :]] or [width]
        fit = below.count(width) / len(below)
        if delimiter == " ":
            return (known if fit == 1 else -1, False, -1)
        return known, width > 1 and fit >= 0.5, fit, width

    def _rows(self, delimiter: str, last_line: float = math.inf) -> Generator[Row, None, None]:
        with open_binary(self.path) as stream, decoded(stream, self._encoding) as (text, _):
            record: list[str] = []
            number = 1
            if self._skips_first_line:
                text.readline()
                number += 1
            try:
                for cells in csv.reader(_lines(text, record), delimiter=delimiter, skipinitialspace=True):
                    if len(record) > 1:
                        _check_quotes(record, delimiter)
                    if len(cells) > MOST_COLUMNS:
                        raise InputError(f"line {number} has more than {MOST_COLUMNS:,} cells")
                    # A spreadsheet may export a million empty rows, so those are passed over first.
                    if any(cells) and any(cells := list(map(str.strip, cells))) and record[0] != _END:
                        yield number, cells
                    number += len(record)
                    record.clear()
                    if number > last_line:
                        return
            except csv.Error as error:
                cause = "a quote that is never closed"
                if "limit" in str(error) and len(record) == 1:
                    cause = f"a cell of more than {csv.field_size_limit():,} characters"
                raise InputError(f"line {number} has {cause}") from None


def _lines(text: TextIO, record: list[str]) -> Iterator[str]:
    """The lines of a file, each also added to `record`."""
    while line := text.readline(MOST_LINE_LETTERS):
        if len(line) == MOST_LINE_LETTERS:
            raise InputError(f"a line is longer than {MOST_LINE_LETTERS:,} characters")
        if "\0" in line or "\x1a" in line or "\ufeff" in line:
            line = re.sub("[\0\x1a\ufeff]", "", line)
        if not line.startswith("```"):
            record.append(line)
            yield line
    record.append(_END)
    yield _END


def _check_quotes(record: Iterable[str], delimiter: str) -> None:
    """A row of several lines must be quoted properly, or a stray quote would swallow the rows that follow it."""
    row = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', "".join(record), flags=re.MULTILINE)
    next(csv.reader([row], delimiter=delimiter, skipinitialspace=True, strict=True))
