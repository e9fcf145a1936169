"""`write_report`: the HTML report on any answer."""

import os
from pathlib import Path
from typing import Any

from ipbounds.errors import InputError
from ipbounds.files.batch.output import writing
from ipbounds.files.plots.plot import is_dataframe, main_result
from ipbounds.files.ranking import from_frame
from ipbounds.files.reports.answer import write_answer_report
from ipbounds.files.reports.destination import check_report_path
from ipbounds.files.reports.further import DEFAULT_SECONDS
from ipbounds.files.reports.inventory import write_inventory_report
from ipbounds.inputs.base import as_number
from ipbounds.model.problem import Problem


def write_report(
    answer: Any,
    path: str | os.PathLike[str],
    *,
    problem: Problem | None = None,
    time_limit: float = DEFAULT_SECONDS,
) -> None:
    """Write one self-contained HTML file on an answer.

    `answer` comes from `solve`, `analyse_system`, `service_life` or `sensitivity`, or is the DataFrame from `assess`,
    which needs its `problem` too. `time_limit` is the seconds that the report may
    spend on solving each mode and ranking measurements; what is not done by then is left out, with a note.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"write_report takes the answer and then a path, not {type(path).__name__}")
    if as_number(time_limit, "time_limit", infinite=True) < 0:
        raise InputError(f"time_limit must not be negative, not {time_limit:g}")
    path = Path(path)
    check_report_path(path)
    with writing(path):
        if is_dataframe(answer):
            if not isinstance(problem, Problem):
                raise InputError("the report on a DataFrame needs the problem that it was assessed with: give problem=")
            table = from_frame(answer, problem)
            write_inventory_report(path, problem, table, seed=answer.attrs.get("seed"))
        elif main_result(answer) is None:
            raise InputError(f"write_report takes an answer of ipbounds, not {type(answer).__name__}")
        elif problem is not None:
            raise InputError("problem= is only for a DataFrame; any other answer knows its problem")
        else:
            write_answer_report(path, answer, time_limit)
