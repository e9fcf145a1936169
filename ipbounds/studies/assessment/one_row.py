"""The general route: one row becomes one problem, and `solve` answers it."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ipbounds.errors import IpboundsError, UnsupportedError
from ipbounds.model.cases import Case, Mixture
from ipbounds.model.problem import Problem
from ipbounds.model.result import Range, Result
from ipbounds.studies.assessment.rankings import has_width, largest, merit, only_mode
from ipbounds.studies.assessment.values import settings_of
from ipbounds.studies.mechanisms import mechanisms_as_modes
from ipbounds.studies.sensitivity import sensitivity
from ipbounds.studies.sensitivity.laws import as_statement, atoms, law_in
from ipbounds.studies.sensitivity.measurements import corners, of_input
from ipbounds.studies.sensitivity.responses import reply
from ipbounds.studies.sensitivity.search import reached, width
from ipbounds.studies.solve import evaluator_named, solve

Solver = Callable[[Problem], Result]
RANKING_TOLERANCE = 1e-2
"""Enough to tell which mode or input comes first."""
_MOST_FREE_PINNED = 3


def answer_row(problem: Problem, options: Mapping[str, Any]) -> dict[str, Any]:
    """The result columns for one structure's problem. `options` are those of `solve`."""
    result = solve(problem, **options)
    return columns_of(result, problem, options, lambda variant: solve(variant, **for_ranking(options)))


def for_ranking(options: Mapping[str, Any]) -> dict[str, Any]:
    return {**options, "tolerance": max(RANKING_TOLERANCE, options.get("tolerance") or 0.0)}


def columns_of(result: Result, problem: Problem, options: Mapping[str, Any], solver: Solver) -> dict[str, Any]:
    """The columns for a result. `solver` answers the variants of the problem that the rankings need."""
    mode = to_measure = ""
    # A ranking that cannot be had in full is left empty, since what is missing might come first.
    with suppress(IpboundsError):
        mode = _governing_mode(problem, settings_of(options).seed, solver)
    with suppress(IpboundsError):
        to_measure = _measure_next(problem, result, options, solver) if has_width(*reached(result)) else ""
    return {
        "pf_lower": result.pf.lower,
        "pf_upper": result.pf.upper,
        "claim": result.claim,
        "verdict": result.verdict or "",
        "governing_mode": mode,
        "measure_next": to_measure,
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


def _governing_mode(problem: Problem, seed: int, solver: Solver) -> str:
    """As in `analyse_system`, a frame stands for its likeliest mechanisms."""
    split = problem if problem.life else mechanisms_as_modes(problem, seed)[0]
    return _first(list(split.modes), lambda mode: solver(only_mode(split, mode)).pf.upper)


def _measure_next(problem: Problem, result: Result, options: Mapping[str, Any], solver: Solver) -> str:
    """Two solves for each input. The whole study takes many more, but needs no extreme laws and has a time limit."""

    def merit_of(name: str) -> float:
        cases = (_best_reply(problem, name, result, options) or result.best_case, result.worst_case)
        best, worst = (solver(_pinned(problem, name, case)) for case in cases)
        return _merit(result, reached(best), reached(worst))

    names = list(problem.of_kind("interval", "family", "free"))
    if not names and problem.dependent_groups:
        return f"dependence of {' and '.join(problem.dependent_groups[0])}"
    can_pin = result.best_case and result.worst_case and len(problem.of_kind("free")) <= _MOST_FREE_PINNED
    if len(names) > 1 and not can_pin:
        if problem.life:
            return _by_corners(problem, names, result, solver)
        own = {key: value for key, value in options.items() if key != "max_calls"}
        return sensitivity(problem, result=result, **own).measure_next or ""
    return _first(names, merit_of)


def _merit(result: Result, at_best: Range, at_worst: Range) -> float:
    target = result.problem.target if result.problem and result.verdict == "undecided" else None
    settles = target is not None and (at_best.upper <= target or at_worst.lower > target)
    return float(merit(width(result), at_best.upper - at_best.lower, at_worst.upper - at_worst.lower, settles))


def _by_corners(problem: Problem, names: list[str], result: Result, solver: Solver) -> str:
    """Without extreme laws: try the corners of the intervals. They show what one free input leaves, too."""
    merits: dict[str, float] = {}
    safest, worst = {}, {}
    free = list(problem.of_kind("free"))
    if len(free) > 1:
        return ""
    for name in problem.of_kind("interval", "family"):
        outcomes = of_input(problem, name, result, ())[0]
        variants = (outcomes.at(corner)[1] for corner in corners(outcomes.dimension))
        tried = sorted(((reached(solver(each)), each) for each in variants), key=lambda pair: pair[0].upper)
        merits[name] = _merit(result, tried[0][0], tried[-1][0])
        safest[name], worst[name] = tried[0][1].variables[name], tried[-1][1].variables[name]
    for name in free:
        low, high = (reached(solver(problem.with_values(others))) for others in (safest, worst))
        merits[name] = _merit(result, Range(low.lower, high.lower), Range(low.upper, high.upper))
    return _first(names, merits.__getitem__)


def _best_reply(problem: Problem, name: str, result: Result, options: Mapping[str, Any]) -> Case | None:
    """The safest law of a free input while the others are at their worst: the best case may be one of many."""
    if problem.life or result.worst_case is None or not isinstance(result.worst_case.get(name), Mixture):
        return None
    evaluator = evaluator_named(options.get("fragility", "auto"))
    end = reply(problem, name, result.worst_case, "lower", evaluator, settings_of(options), math.inf)
    return None if end is None else {name: atoms(end.law)}


def _pinned(problem: Problem, name: str, case: Case | None) -> Problem:
    """The problem once `name` is known to be as in `case`."""
    law = law_in(case, name)
    value = (case or {}).get(name) if law is None else as_statement(law)
    if value is None:
        raise UnsupportedError(f"the method found no extreme law of {name}")
    return problem.with_values({name: value})


def _first(names: list[str], score: Callable[[str], float]) -> str:
    return "".join(names) if len(names) < 2 else str(largest(np.array([[score(name)] for name in names]), names)[0])
