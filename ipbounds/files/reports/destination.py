"""Where a report goes: checked before the work, and written whole or not at all."""

import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from ipbounds.errors import InputError
from ipbounds.files.batch.output import check_destinations, writing

_SUFFIXES = (".html", ".htm", "")


def check_report_path(path: Path, inputs: Sequence[Path] = ()) -> None:
    """Raises `InputError` unless a report can be written to `path` without harm to any of `inputs`."""
    with writing(path):
        check_destinations([path], inputs)
        if path.suffix.lower() not in _SUFFIXES:
            raise InputError(f"{path}: a report is HTML, so its name must end in .html. For a PDF, print it")
        tempfile.TemporaryFile(dir=_behind_links(path).parent).close()


def save(path: Path, text: Iterable[str]) -> None:
    """An earlier report stays as it is until the new one is complete."""
    path = _behind_links(path)
    partial = path.with_name(f".ipbounds-{os.urandom(6).hex()}.partial")
    try:
        with partial.open("x", encoding="utf-8", errors="replace", newline="\n") as out:
            out.writelines(text)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _behind_links(path: Path) -> Path:
    return Path(os.path.realpath(path))
