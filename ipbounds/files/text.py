"""Opening text files however they were saved. Every text file that ipbounds reads comes through here."""

import io
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import BinaryIO, TextIO

from ipbounds.errors import InputError, did_you_mean, located
from ipbounds.files.encodings import Encoding, detect_encoding

MOST_BYTES = 5_000_000


def read_text(path: str | PathLike[str], *, encoding: str | None = None, limit: int = MOST_BYTES) -> str:
    """The text of a small file or a pipe, with LF line ends and no byte-order mark."""
    with located(str(path)):
        with open_binary(path, pipes=True) as stream:
            data = stream.read(limit + 1)
        if len(data) > limit:
            raise InputError(f"the file is larger than the limit of {limit:,} bytes")
        with decoded(io.BytesIO(data), encoding) as (lines, _):
            return lines.read()


def open_binary(path: str | PathLike[str], *, pipes: bool = False) -> BinaryIO:
    """Open a file to read, or say in plain words why that cannot be done."""
    file = Path(path)
    try:
        mode = file.stat().st_mode
        if stat.S_ISDIR(mode):
            raise InputError("this is a folder, not a file")
        if not (stat.S_ISREG(mode) or pipes):
            raise InputError("this is a pipe or a device; save the table to a file first")
        return file.open("rb")
    except FileNotFoundError:
        raise InputError(f"no such file{_similar_file(file)}") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("not a valid file name") from None


@contextmanager
def decoded(stream: BinaryIO, encoding: str | Encoding | None = None) -> Iterator[tuple[TextIO, Encoding]]:
    """A seekable stream as text, past any byte-order mark, and the encoding that was used."""
    found = encoding if isinstance(encoding, Encoding) else detect_encoding(stream, encoding)
    text = io.TextIOWrapper(stream, found.name, found.errors)
    try:
        if text.read(1) != "\ufeff":
            text.seek(0)
        yield text, found
    except UnicodeError:
        raise InputError(f"the file is not valid {found.name} text: it is damaged, or in another encoding") from None
    finally:
        if not stream.closed:
            text.detach()


def _similar_file(file: Path) -> str:
    try:
        names = [entry.name for _, entry in zip(range(2000), file.parent.iterdir(), strict=False)]
    except OSError:
        return ""
    hint = did_you_mean(file.name, (name for name in names if name.lower().endswith(file.suffix.lower())))
    return f". {hint}" if hint.startswith("Did") else ""
