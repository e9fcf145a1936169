"""`plot`: the figure for any answer or input."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from matplotlib.figure import Figure

from ipbounds.errors import InputError, IpboundsError, reject_unknown
from ipbounds.files.plots.canvas import WIDTH, Panel, figure_of, in_rows
from ipbounds.files.plots.fragility import fragility_panel
from ipbounds.files.plots.frame import frame_panel, mechanism_panel
from ipbounds.files.plots.inventory import inventory_panel
from ipbounds.files.plots.life import life_panel
from ipbounds.files.plots.pbox import joint_panel, pbox_panel
from ipbounds.files.plots.precise import design_points, importance_panel, spread_panel
from ipbounds.files.plots.ranges import result_panel, system_panel
from ipbounds.files.plots.sensitivity import sensitivity_panel
from ipbounds.files.ranking import from_frame, ranked
from ipbounds.inputs.base import Input
from ipbounds.model.cases import JointMixture
from ipbounds.model.frame import Frame, Mechanism
from ipbounds.model.problem import Problem
from ipbounds.model.result import Result
from ipbounds.model.settings import DEFAULT_SEED
from ipbounds.studies.life.result import LifeResult
from ipbounds.studies.mechanisms import dominant_mechanisms
from ipbounds.studies.sensitivity.result import Sensitivity
from ipbounds.studies.system_result import SystemResult

MOST_PBOXES = 8
_MOST_PRECISE_INPUTS = 4

Rows = list[Panel | Sequence[Panel]]


def plot(answer: Any, variable: str | None = None) -> Figure:
    """A matplotlib Figure of an answer, a problem or an input. It needs no screen and does not touch pyplot.

    `answer` comes from `solve`, `analyse_system`, `service_life`, `sensitivity` or `assess`, or is a problem, a frame,
    a mechanism or an input. With `variable`, the figure is that input's p-box, with a result's worst and best case.
    """
    if isinstance(answer, Input) or (hasattr(answer, "cdf") and hasattr(answer, "ppf")):
        panel = pbox_panel(answer, variable or "X")
        return figure_of([panel], panel.caption)
    result = main_result(answer)
    problem = answer if isinstance(answer, Problem) else result.problem if result else None
    if variable is None:
        return figure_of(_rows(answer), problem.title if problem else "")
    if problem is None:
        raise InputError(f"only a problem or a result has variables to plot, not {type(answer).__name__}")
    reject_unknown([str(variable)], problem.variables, "variable")
    panel = pbox_panel(problem.variables[variable], variable, result)
    return figure_of([panel], panel.caption)


def main_result(answer: object) -> Result | None:
    """The result for the whole structure within any answer."""
    if isinstance(answer, SystemResult):
        return answer.direct
    if isinstance(answer, LifeResult):
        return answer.whole
    if isinstance(answer, Sensitivity):
        return answer.result
    return answer if isinstance(answer, Result) else None


def is_dataframe(value: object) -> bool:
    """Without importing pandas."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def frames_of(problem: Problem) -> list[Frame]:
    return [state for state in problem.limit_states.values() if isinstance(state, Frame)]


def inputs_to_draw(problem: Problem) -> list[str]:
    """The imprecise inputs, or failing those the first few precise ones that differ."""
    own = [name for name, variable in problem.uncertain.items() if not getattr(variable, "parents", ())]
    imprecise = [name for name in own if problem.variables[name].kind != "precise"]
    first_alike = {problem.variables[name].describe(): name for name in reversed(own)}
    return imprecise[:MOST_PBOXES] or [name for name in own if name in first_alike.values()][:_MOST_PRECISE_INPUTS]


def joint_panels(result: Result) -> list[Panel]:
    return [joint_panel(law) for law in (result.worst_case or {}).values() if isinstance(law, JointMixture)][:2]


def _rows(answer: Any) -> Rows:
    match answer:
        case Result():
            return [result_panel(answer), *_explanation(answer)]
        case SystemResult():
            return [system_panel(answer), *_mechanisms(answer.mechanisms)]
        case LifeResult():
            return [life_panel(answer)]
        case Sensitivity():
            return [sensitivity_panel(answer)]
        case Problem() if frames := frames_of(answer):
            return [*map(frame_panel, frames), *_mechanisms({} if answer.life else dominant_mechanisms(answer))]
        case Problem() if inputs_to_draw(answer):
            return _pboxes(answer, None)
        case Problem():
            raise InputError("this problem has no uncertain input to plot")
        case Frame():
            return [frame_panel(answer)]
        case Mechanism():
            return _mechanisms({answer.kind: answer})
        case Mapping() if answer and all(isinstance(each, Mechanism) for each in answer.values()):
            return _mechanisms(answer)
    if not is_dataframe(answer):
        raise InputError(f"plot takes an answer of ipbounds, a problem or an input, not {type(answer).__name__}")
    with ranked(from_frame(answer)) as ranking:
        if panel := inventory_panel(ranking):
            return [panel]
    raise InputError("no row of this DataFrame has an answer to plot")


def _explanation(result: Result) -> Rows:
    """What shows best where the answer comes from."""
    problem, rows = result.problem, Rows()
    if panel := fragility_panel(result) or spread_panel(result):
        rows.append(panel)
    if problem is None or problem.life:
        return rows
    if not rows and not problem.is_precise:
        rows += _pboxes(problem, result)
    elif not rows:
        with suppress(IpboundsError):  # The answer itself is still worth drawing where FORM has none.
            rows += [importance_panel(points, result)] if (points := design_points(result)) else []
    return [*rows, *_mechanisms(dominant_mechanisms(problem, seed=result.seed or DEFAULT_SEED))]


def _pboxes(problem: Problem, result: Result | None) -> Rows:
    names, joints = inputs_to_draw(problem), joint_panels(result) if result else []
    width = WIDTH / min(len(names) + len(joints), 2) if names else WIDTH
    return [*in_rows([*(pbox_panel(problem.variables[n], n, result, width=width) for n in names), *joints], 2)]


def _mechanisms(mechanisms: Mapping[str, Mechanism]) -> Rows:
    return [*in_rows([mechanism_panel(name, mechanism) for name, mechanism in mechanisms.items()], 3)]
