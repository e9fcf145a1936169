"""--report, for the commands that answer one problem."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ipbounds.files.reports.answer import Answer


class Report:
    """Make it before the work, so that a bad path stops the command at once. With no `path` it does nothing."""

    def __init__(self, path: Path | None, file: Path, changes: Sequence[str]) -> None:
        self._path, self._file = path, file
        self._subtitle = file.name + (f", with {', '.join(changes)}" if changes else "")
        if path is not None:
            from ipbounds.files.batch.sources import source_files
            from ipbounds.files.reports.destination import check_report_path

            check_report_path(path, source_files(file))
        self._started = time.monotonic()

    def write(self, answer: "Answer") -> None:
        """Call it once the answer is shown. Its further solves get as long as the answer took, or a few seconds."""
        if self._path is None:
            return
        solving = time.monotonic() - self._started
        from ipbounds.files.batch.output import writing
        from ipbounds.files.reports.answer import write_answer_report
        from ipbounds.files.reports.further import DEFAULT_SECONDS
        from ipbounds.files.reports.page import Origin

        with writing(self._path):
            origin = Origin.of(self._subtitle, self._file)
            write_answer_report(self._path, answer, max(solving, DEFAULT_SECONDS), origin)
