"""One row of a problem with a service life."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from ipbounds.model.life import Life
from ipbounds.model.problem import Problem
from ipbounds.model.result import Result
from ipbounds.studies.assessment.one_row import columns_of, for_ranking
from ipbounds.studies.life.service_life import service_life


def answer_life(problem: Problem, options: Mapping[str, Any]) -> dict[str, Any]:
    """The bounds are those over the whole life. The verdict and the two years follow the target, annual or not."""

    def whole_life(variant: Problem) -> Result:
        untargeted = variant.replace(target_beta=None, target_pf=None, life=_life_of(variant))
        return service_life(untargeted, whole_curve=False, **for_ranking(options)).whole

    assert problem.life is not None
    life = service_life(problem, whole_curve=False, **options)
    is_annual = problem.life.target == "annual" and problem.target is not None
    remarks = ["The verdict is on the annual probability; the bounds are for the whole life."] * is_annual
    return {
        **columns_of(life.whole, problem, options, whole_life),
        "verdict": life.verdict or "",
        "message": " ".join([*remarks, *life.warnings]),
        "earliest_year": math.nan if life.earliest_year is None else life.earliest_year,
        "latest_year": math.nan if life.latest_year is None else life.latest_year,
    }


def _life_of(problem: Problem) -> Life:
    """Less what it says of loads that no mode uses, as happens once a mode is taken alone."""
    assert problem.life is not None
    tables = {key: getattr(problem.life, key) for key in ("events", "durations", "proof_load")}
    kept: dict[str, Any] = {key: {n: v for n, v in table.items() if n in problem.used} for key, table in tables.items()}
    return dataclasses.replace(problem.life, **kept, proof_year=problem.life.proof_year if kept["proof_load"] else None)
