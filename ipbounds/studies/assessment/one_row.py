"""The general route: one row becomes one problem, and `solve` answers it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ipbounds.errors import IpboundsError, UnsupportedError
from ipbounds.model.cases import Case
from ipbounds.model.problem import Problem
from ipbounds.model.result import Result
from ipbounds.studies.assessment.rankings import has_width, largest, merit, only_mode
from ipbounds.studies.mechanisms import mechanisms_as_modes
from ipbounds.studies.sensitivity.laws import as_statement, law_in
from ipbounds.studies.sensitivity.search import reached, width
from ipbounds.studies.solve import solve

Solver = Callable[[Problem], Result]
RANKING_TOLERANCE = 1e-2
"""Enough to tell which mode or input comes first."""


def answer_row(problem: Problem, options: Mapping[str, Any]) -> dict[str, Any]:
    """The result columns for one structure's problem. `options` are those of `solve`."""
    return columns_of(solve(problem, **options), problem, lambda variant: solve(variant, **for_ranking(options)))


def for_ranking(options: Mapping[str, Any]) -> dict[str, Any]:
    return {**options, "tolerance": max(RANKING_TOLERANCE, options.get("tolerance") or 0.0)}


def columns_of(result: Result, problem: Problem, solver: Solver) -> dict[str, Any]:
    """The columns for a result. `solver` answers the variants of the problem that the rankings need."""
    return {
        "pf_lower": result.pf.lower,
        "pf_upper": result.pf.upper,
        "claim": result.claim,
        "verdict": result.verdict or "",
        "governing_mode": _governing_mode(problem, result, solver),
        "measure_next": _measure_next(problem, result, solver) if has_width(*reached(result)) else "",
        "message": " ".join([*_why_undecided(result, problem.target), *result.warnings]),
    }


def _why_undecided(result: Result, target: float | None) -> list[str]:
    """Where the bounds alone would suggest a verdict."""
    if result.verdict != "undecided" or target is None or result.pf.lower <= target < result.pf.upper:
        return []
    if result.claim == "inner":
        return ["The range was only found by search, so it decides nothing."]
    if result.accuracy.basis == "approximate":
        return ["The probability is an unchecked approximation, so it decides nothing."]
    return ["The target lies within the sampling error."]


def _governing_mode(problem: Problem, result: Result, solver: Solver) -> str:
    """As in `analyse_system`, a frame stands for its likeliest mechanisms."""
    split = problem if problem.life or result.seed is None else mechanisms_as_modes(problem, result.seed)[0]
    return _first(list(split.modes), lambda mode: solver(only_mode(split, mode)).pf.upper)


def _measure_next(problem: Problem, result: Result, solver: Solver) -> str:
    def merit_of(name: str) -> float:
        best, worst = (solver(_pinned(problem, name, case)) for case in (result.best_case, result.worst_case))
        settles = result.verdict == "undecided" and not best.verdict == worst.verdict == "undecided"
        return float(merit(width(result), width(best), width(worst), settles))

    names = list(problem.of_kind("interval", "family", "free"))
    if not names and problem.dependent_groups:
        return f"dependence of {' and '.join(problem.dependent_groups[0])}"
    return _first(names, merit_of)


def _pinned(problem: Problem, name: str, case: Case | None) -> Problem:
    """The problem once `name` is known to be as in `case`."""
    law = law_in(case, name)
    value = (case or {}).get(name) if law is None else as_statement(law)
    if value is None:
        raise UnsupportedError(f"the method found no extreme law of {name}")
    return problem.with_values({name: value})


def _first(names: list[str], score: Callable[[str], float]) -> str:
    """The name with the largest score; none if a score cannot be had, since that one might be the largest."""
    if len(names) < 2:
        return "".join(names)
    try:
        return str(largest(np.array([[score(name)] for name in names]), names)[0])
    except IpboundsError:
        return ""
