"""The options that settle what a table file leaves ambiguous."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ipbounds.errors import InputError
from ipbounds.studies.assessment.decimals import decimal_mark

Row = tuple[int, list[Any]]
"""A row's number in its file, from 1, and its cells. Text is trimmed, and an empty cell is ""."""

READ_OPTIONS = ("encoding", "delimiter", "decimal", "sheet", "header_row")
MOST_COLUMNS = 16_384
_CELLS_AT_ONCE = 50_000
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|"}


def in_batches(rows: Iterator[Row]) -> Iterator[list[Row]]:
    batch, widest = [], 0
    for row in rows:
        batch.append(row)
        if len(row[1]) > widest:
            widest = len(row[1])
        if len(batch) * widest >= _CELLS_AT_ONCE:
            yield batch
            batch, widest = [], 0
    yield batch


@dataclass(frozen=True)
class ReadOptions:
    """None leaves each to be found from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    as_flags: bool = False
    """Whether messages name command-line flags rather than the keys of a problem file."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "decimal", decimal_mark(self.decimal))
        if self.delimiter is not None:
            mark = _DELIMITER_NAMES.get(str(self.delimiter).lower(), self.delimiter)
            if not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n\0' or mark.isalnum():
                raise InputError(f"the delimiter must be one character such as ';', or 'tab', not {self.delimiter!r}")
            object.__setattr__(self, "delimiter", mark)
        if self.header_row is not None and (type(self.header_row) is not int or self.header_row < 1):
            raise InputError(f"the header row must be a row number from 1, not {self.header_row!r}")
        if self.sheet is not None and type(self.sheet) not in (str, int):
            raise InputError(f"the sheet must be a name or a number from 1, not {self.sheet!r}")

    def spelled(self, key: str, value: str | int) -> str:
        """How the user would set an option, for a message."""
        shown = f'"{value}"' if isinstance(value, str) else value
        return f"--{key.replace('_', '-')} {shown}" if self.as_flags else f"{key} = {shown}"
