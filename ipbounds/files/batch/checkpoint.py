"""The file from which a broken run goes on: a line that says what the job is, then a line for each finished chunk."""

import hashlib
import json
import os
import sys
import time
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from ipbounds._version import __version__
from ipbounds.errors import InputError
from ipbounds.files.text import open_binary
from ipbounds.studies.assessment.answers import Columns

FORMAT = "ipbounds-checkpoint"
FORMAT_VERSION = 1
_SECONDS_BETWEEN_SYNCS = 5.0
_START_AGAIN = "Run without --resume to start again"


def file_digest(path: Path) -> str:
    with open_binary(path) as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()  # type: ignore[call-overload]


def data_digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    """Open for one run, which holds its lock. `inputs` maps a name for each input of the job to its digest."""

    def __init__(self, path: Path, inputs: Mapping[str, str], resume: bool) -> None:
        self.path = path
        self._inputs = dict(inputs)
        self._file = path.open("a+b")
        self._synced = time.monotonic()
        self.rows = 0
        self.notes: list[str] = []
        try:
            self._lock()
            self._file.seek(0)
            first = self._file.readline(1 << 16)
            self.was_there = first.endswith(b"\n")
            if resume and self.was_there:
                self._check(first)
                self._keep_whole_chunks()
            else:
                self._file.truncate(0)
                job = {"format": FORMAT, "version": FORMAT_VERSION, "ipbounds": __version__, "inputs": self._inputs}
                self._write(json.dumps(job).encode())
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def add(self, columns: Columns) -> None:
        """Append the answers for the next rows."""
        body = json.dumps({"start": self.rows, "answers": columns}, separators=(",", ":")).encode()
        self._write(b"%08x %s" % (zlib.crc32(body), body))
        self.rows += len(columns["verdict"])

    def chunks(self) -> Iterator[Columns]:
        """The answers so far, in order, up to the first line that a crash has torn."""
        self._file.seek(0)
        self._file.readline()
        start = 0
        while (line := self._file.readline()).endswith(b"\n") and line[:8] == b"%08x" % zlib.crc32(line[9:-1]):
            chunk = json.loads(line[9:])
            if chunk["start"] != start:
                return
            start += len(chunk["answers"]["verdict"])
            yield chunk["answers"]

    def remove(self) -> None:
        self._file.close()
        self.path.unlink(missing_ok=True)

    def _write(self, line: bytes) -> None:
        self._file.write(line + b"\n")
        self._file.flush()
        if time.monotonic() - self._synced > _SECONDS_BETWEEN_SYNCS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def _keep_whole_chunks(self) -> None:
        end = self._file.tell()
        for columns in self.chunks():
            self.rows += len(columns["verdict"])
            end = self._file.tell()
        self._file.truncate(end)

    def _check(self, first_line: bytes) -> None:
        try:
            job: dict[str, Any] = dict(json.loads(first_line))
            inputs = dict(job["inputs"]) if job["format"] == FORMAT and job["version"] == FORMAT_VERSION else None
        except (ValueError, TypeError, KeyError, RecursionError):
            inputs = None
        if inputs is None:
            raise InputError(f"{self.path} is not a checkpoint of format {FORMAT_VERSION}. {_START_AGAIN}")
        if changed := [name for name, digest in self._inputs.items() if inputs.get(name) != digest]:
            raise InputError(
                f"cannot resume: {' and '.join(changed)} changed since {self.path} was begun. {_START_AGAIN}"
            )
        if job.get("ipbounds") != __version__:
            self.notes.append(
                f"The job was begun by ipbounds {job.get('ipbounds')}, and this is {__version__}. "
                "The finished rows are kept as they are, and may differ from those of a fresh run."
            )

    def _lock(self) -> None:
        """The system drops the lock when its holder dies, so a killed run never blocks the next."""
        try:
            if sys.platform == "win32":
                import msvcrt

                self._file.seek(0)
                msvcrt.locking(self._file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"another run is writing to the same output; it holds {self.path}") from None
        except OSError:
            pass  # Some network drives have no locks.
