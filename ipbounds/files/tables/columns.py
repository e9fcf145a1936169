"""One column of measurements from a table, for an input made from data."""

from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ipbounds.errors import InputError, located, reject_unknown
from ipbounds.files.tables.options import READ_OPTIONS, ReadOptions
from ipbounds.files.tables.table import Table, open_table
from ipbounds.inputs.data import MOST_MEASUREMENTS
from ipbounds.numerics.arrays import Array
from ipbounds.studies.assessment.cells import read_numbers
from ipbounds.studies.assessment.headers import find_column, loose

_CHUNK_ROWS = 5_000


def read_column(path: str | PathLike[str], column: str | int | None = None, **options: Any) -> Array:
    """The low and high end of each measurement, shape (n, 2). Empty cells are skipped; other text is an error.

    `column` is a header, or a position from 1. It may be left out if there is only one. `options` are `READ_OPTIONS`.
    """
    reject_unknown(options, READ_OPTIONS)
    if column is not None and type(column) not in (str, int):
        raise InputError(f"column must be a header in quotes, not {repr(column)[:60]}")
    wanted = None if column is None else loose(column)

    def recognise(cells: Any) -> int:
        return isinstance(column, str) and any(loose(cell) == wanted for cell in cells)

    reading = open_table(Path(path), ReadOptions(**options), recognise, headless=not isinstance(column, str))
    with reading as table, located(str(path)):
        if table.size > MOST_MEASUREMENTS:
            raise InputError(f"there are {table.size:,} rows; the limit is {MOST_MEASUREMENTS:,}")
        return _measurements(table, _position(column, table.header))


def _position(column: str | int | None, header: list[str]) -> int:
    if column is None:
        if len(header) != 1:
            names = ", ".join(f"'{name}'" for name in header[:20] if name) or "no headers"
            raise InputError(f'there are {len(header)} columns ({names}); choose one with column = "NAME" or a number')
        return 0
    if isinstance(column, int) and str(column) not in header and 1 <= column <= len(header):
        return column - 1
    return find_column(str(column), header)


def _measurements(table: Table, position: int) -> Array:
    notation, name = table.notation(position), table.header[position] or position + 1
    records, parts = table.records(), [np.empty((0, 2))]
    while chunk := list(islice(records, _CHUNK_ROWS)):
        low, high, errors = read_numbers([record.cells[position] for record in chunk], notation)
        for row, record in enumerate(chunk):
            if record.fault:
                raise InputError(f"{table.place} {record.number}: {record.fault}")
            if row in errors:
                raise InputError(f"{table.place} {record.number}, column '{name}': {errors[row]}")
        parts.append(np.column_stack([low, high])[~np.isnan(low)])
    measurements = np.concatenate(parts)
    if not len(measurements):
        raise InputError(f"column '{name}' holds no numbers")
    return measurements
