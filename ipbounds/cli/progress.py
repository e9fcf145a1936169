"""Progress on standard error, shown only once the work turns out to be long."""

import sys
import time
from typing import Any, Self

QUIET_SECONDS = 2.0
SECONDS_BETWEEN_LINES = 10.0


class ProgressDisplay:
    """A `progress` callback and a context manager: a bar on a terminal, else a line now and then."""

    def __init__(self) -> None:
        self._due = time.monotonic() + QUIET_SECONDS
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def __call__(self, task: str, share: float) -> None:
        if time.monotonic() < self._due:
            return
        if not sys.stderr.isatty():
            print(f"{task}: {share:.0%}", file=sys.stderr, flush=True)
            self._due = time.monotonic() + SECONDS_BETWEEN_LINES
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import Progress

            self._bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._bar.add_task("", total=1.0)
            self._bar.start()
        from rich.markup import escape

        self._bar.update(self._bar.task_ids[0], description=escape(task), completed=share)
