"""Writing the results so that no input is harmed and no half-written file is left."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from ipbounds.errors import InputError
from ipbounds.files.tables.writers import DELIMITERS, delimited_text, write_workbook

_ROWS_PER_WRITE = 1_000


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def check_destinations(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    for number, path in enumerate(outputs):
        for other in inputs:
            if _is_same(path, other):
                raise InputError(f"{path} is an input, and is never overwritten; choose another name for the output")
        if any(_is_same(path, other) for other in outputs[:number]):
            raise InputError(f"{path} is named for two outputs")
        if not path.parent.is_dir():
            raise InputError(f"{path} cannot be written: there is no folder {path.parent}")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} cannot be written: it is not a plain file")
        # Renaming a new file into place would get past the protection.
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{path} cannot be written: the file is read-only")


def _is_same(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


@contextmanager
def writing(path: Path, advice: str = "") -> Iterator[None]:
    """Put a failure of the disk in plain words."""
    try:
        yield
    except OSError as error:
        hint = " (is it open in a spreadsheet?)" if isinstance(error, PermissionError) and path.exists() else ""
        raise InputError(f"{path} cannot be written: {error.strerror or error}{hint}{advice}") from None


def write_results(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], byte_order_mark: bool) -> None:
    """The format follows the name. The file appears whole or not at all."""
    partial, suffix = beside(path, ".partial"), path.suffix.lower()
    try:
        if suffix == ".xlsx":
            write_workbook(partial, header, rows)
        else:
            pending = iter(rows)
            with partial.open(
                "w", encoding="utf-8-sig" if byte_order_mark else "utf-8", errors="replace", newline=""
            ) as out:
                out.write(delimited_text([header], DELIMITERS[suffix]))
                while batch := list(islice(pending, _ROWS_PER_WRITE)):
                    out.write(delimited_text(batch, DELIMITERS[suffix]))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
