"""What the commands that study one problem and can report on it have in common."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ipbounds.cli.options import blaming, load_problem, show
from ipbounds.cli.progress import ProgressDisplay
from ipbounds.cli.report import Report


def run_study(
    study: Callable[..., Any],
    file: Path,
    changes: Sequence[str],
    as_json: bool,
    report: Path | None = None,
    **options: Any,
) -> None:
    problem = load_problem(file, changes)
    page = Report(report, file, changes)
    with blaming(file), ProgressDisplay() as progress:
        answer = study(problem, progress=progress, **options)
    show(answer, as_json)
    page.write(answer)
