"""The report on one problem: a result, a system analysis, a service life or a sensitivity study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ipbounds.errors import InputError
from ipbounds.files.plots.canvas import WIDTH
from ipbounds.files.plots.fragility import fragility_panel
from ipbounds.files.plots.frame import frame_panel, mechanism_panel
from ipbounds.files.plots.life import life_panel
from ipbounds.files.plots.pbox import pbox_panel
from ipbounds.files.plots.plot import frames_of, inputs_to_draw, joint_panels, main_result
from ipbounds.files.plots.precise import design_points, importance_panel, spread_panel
from ipbounds.files.plots.ranges import result_panel, system_bounds, system_panel
from ipbounds.files.plots.sensitivity import measurements, sensitivity_panel
from ipbounds.files.reports.further import FurtherWork
from ipbounds.files.reports.page import UNSTATED, Origin, Page
from ipbounds.model.frame import Mechanism
from ipbounds.model.problem import Problem
from ipbounds.model.result import Result
from ipbounds.studies.life.result import LifeResult, Year
from ipbounds.studies.mechanisms import dominant_mechanisms, mechanisms_as_modes
from ipbounds.studies.sensitivity.result import Sensitivity
from ipbounds.studies.system_result import SystemResult

Answer = Result | SystemResult | LifeResult | Sensitivity

_SHARE_FOR_MODES = 0.5
_MOST_YEARS_LISTED = 15


def write_answer_report(path: Path, answer: Answer, seconds: float, origin: Origin = UNSTATED) -> None:
    """`seconds` limits the further solves."""
    result = main_result(answer)
    if result is None or result.problem is None:
        raise InputError("this result has no problem to report on")
    report = _Report(answer, result, result.problem, seconds)
    report.page.write(path, "answer.html", origin=origin, **report.contents())


class _Report:
    def __init__(self, answer: Answer, result: Result, problem: Problem, seconds: float) -> None:
        self.answer, self.result, self.problem, self.seconds = answer, result, problem, seconds
        self.system = answer if isinstance(answer, SystemResult) else None
        self.life = answer if isinstance(answer, LifeResult) else None
        self.page = Page()
        self.mechanisms: Mapping[str, Mechanism] = self.system.mechanisms if self.system else {}
        self.modes: dict[str, Result] = dict(self.system.modes) if self.system else {}
        self.study = answer if isinstance(answer, Sensitivity) else None
        self.measure_for_life = ""

    def contents(self) -> dict[str, Any]:
        result, problem = self.result, self.problem
        imprecise = list(problem.of_kind("interval", "family", "free"))
        work = FurtherWork(result, problem, self.seconds)
        self._find_modes(work)
        self._find_measurements(work, imprecise)
        self._draw()
        return {
            "title": problem.title or "Reliability assessment",
            "problem": problem,
            "result": result,
            "system": self.system,
            "life": self.life,
            "verdict": (self.life or result).verdict or "",
            "warnings": list(dict.fromkeys([*result.warnings, *self.answer.warnings])),
            "modes": self._mode_rows(),
            "mechanisms": self.mechanisms,
            "bounds": system_bounds(self.system) if self.system else {},
            "years": _listed_years(self.life) if self.life else [],
            "imprecise": imprecise,
            "study": self.study,
            "measurements": measurements(self.study) if self.study else {},
            "measure_for_life": self.measure_for_life,
            "seed": result.seed,
        }

    def _find_modes(self, work: FurtherWork) -> None:
        if self.life or self.system:
            return
        split = work.problem
        with self.page.part("frame", "The mechanisms"):
            split, self.mechanisms = mechanisms_as_modes(work.problem, work.seed)
            self.mechanisms = self.mechanisms or dominant_mechanisms(work.problem, seed=work.seed)
        if len(split.modes) == 1 and not self.mechanisms:
            self.modes = dict.fromkeys(split.modes, self.result)
            return
        with self.page.part("modes", "The probabilities of some modes"):
            for name, result in work.modes(split, _SHARE_FOR_MODES):
                self.modes[name] = result

    def _mode_rows(self) -> list[tuple[str, str, Result | None]]:
        """Name, margin and result, likeliest first."""
        margins = {name: state.describe() for name, state in self.problem.limit_states.items()}
        results: dict[str, Result | None] = {**self.modes}
        if len(margins) == 1:
            results |= dict.fromkeys(margins, self.result)
        margins |= {name: mechanism.margin.text for name, mechanism in self.mechanisms.items()}
        rows = [(name, margin, results.get(name)) for name, margin in margins.items()]
        return sorted(rows, key=lambda row: -row[2].pf.upper if row[2] else 1)

    def _find_measurements(self, work: FurtherWork, imprecise: list[str]) -> None:
        if self.study or self.problem.is_precise:
            return
        with self.page.part("measure", "The ranking of measurements"):
            if not self.life:
                self.study = work.measurements()
            elif len(imprecise) > 1:
                self.measure_for_life = work.measure_for_life()

    def _draw(self) -> None:
        draw, result, problem = self.page.draw, self.result, self.problem
        if self.life:
            draw("answer", "The plot of the service life", life_panel, self.life)
        elif self.system:
            draw("answer", "The plot of the modes", system_panel, self.system)
        elif len(self.modes) > 1 or problem.target is not None or (result.attained and result.claim == "outer"):
            draw("answer", "The plot of the answer", result_panel, result, self.modes if len(self.modes) > 1 else {})
        draw("answer", "The distribution of Pf", spread_panel, result)
        draw("fragility", "The fragility curve", fragility_panel, result)
        names, joints = inputs_to_draw(problem), joint_panels(result)
        width = WIDTH / 2 if len(names) + len(joints) > 1 else WIDTH
        for name in names:
            draw("inputs", f"The p-box of {name}", pbox_panel, problem.variables[name], name, result, width=width)
        for panel in joints:
            draw("inputs", "The worst dependence", lambda made: made, panel)
        for frame in frames_of(problem):
            draw("frame", "The drawing of the frame", frame_panel, frame)
        for name, mechanism in self.mechanisms.items():
            draw("mechanisms", f"The mechanism {name}", mechanism_panel, name, mechanism)
        if self.study and len(measurements(self.study)) > 1:
            draw("measure", "The plot of the measurements", sensitivity_panel, self.study)
        if problem.is_precise and not self.life:
            with self.page.part("measure", "The importance factors"):
                if points := design_points(result):
                    draw("measure", "The importance factors", importance_panel, points, result)


def _listed_years(life: LifeResult) -> list[Year]:
    every = next(step for step in (1, 2, 5, 10, 20, 50, 100, 1000) if len(life.curve) <= step * _MOST_YEARS_LISTED)
    always = (life.curve[0].year, life.curve[-1].year, life.earliest_year, life.latest_year)
    return [year for year in life.curve if year.year % every == 0 or year.year in always]
