"""The general route: one row becomes one problem, and `solve` answers it."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ipbounds.errors import InputError, IpboundsError
from ipbounds.inputs.base import Input, Interval
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.families import Beta, Normal
from ipbounds.inputs.moments import Moments
from ipbounds.model.problem import Problem
from ipbounds.model.result import Result
from ipbounds.studies.assessment.answers import largest
from ipbounds.studies.solve import solve

RANKING_TOLERANCE = 1e-2
"""Enough to tell which mode or input comes first."""


def answer_row(problem: Problem, options: Mapping[str, Any]) -> dict[str, Any]:
    """The result columns for one structure's problem. `options` are those of `solve`."""
    return columns_of(solve(problem, **options), problem, lambda variant: solve(variant, **for_ranking(options)))


def for_ranking(options: Mapping[str, Any]) -> dict[str, Any]:
    return {**options, "tolerance": max(RANKING_TOLERANCE, options.get("tolerance") or 0.0)}


def columns_of(result: Result, problem: Problem, solver: Callable[[Problem], Result]) -> dict[str, Any]:
    """The columns for a result. `solver` answers the variants of the problem that the rankings need."""
    return {
        "pf_lower": result.pf.lower,
        "pf_upper": result.pf.upper,
        "claim": result.claim,
        "verdict": result.verdict or "",
        "governing_mode": _first(list(problem.modes), lambda mode: solver(only_mode(problem, mode)).pf.upper),
        "measure_next": _measure_next(problem, solver) if result.pf.lower < result.pf.upper else "",
        "message": " ".join([*_why_undecided(result, problem.target), *result.warnings]),
    }


def only_mode(problem: Problem, mode: str) -> Problem:
    return problem.replace(modes={mode: problem.limit_states[mode]}, system="series")


def _why_undecided(result: Result, target: float | None) -> list[str]:
    """Where the bounds alone would suggest a verdict."""
    if result.verdict != "undecided" or target is None or result.pf.lower <= target < result.pf.upper:
        return []
    if result.claim == "inner":
        return ["The range was only found by search, so it decides nothing."]
    if result.accuracy.basis == "approximate":
        return ["The probability is an unchecked approximation, so it decides nothing."]
    return ["The target lies within the sampling error."]


def _measure_next(problem: Problem, solver: Callable[[Problem], Result]) -> str:
    def narrowness(name: str) -> float:
        lower, upper = solver(problem.with_values({name: central(problem.variables[name])})).pf
        return lower - upper

    names = list(problem.of_kind("interval", "family", "free"))
    if not names and problem.dependent_groups:
        return f"dependence of {' and '.join(problem.dependent_groups[0])}"
    return _first(names, narrowness)


def _first(names: list[str], score: Callable[[str], float]) -> str:
    """The name with the largest score; none if a score cannot be had, since that one might be the largest."""
    if len(names) < 2:
        return "".join(names)
    try:
        return str(largest(np.array([[score(name)] for name in names]), names)[0])
    except IpboundsError:
        return ""


def central(variable: Input) -> float | Input:
    """What an imprecise input is pinned to: a law with the middle of its parameters or moments, else a value."""
    if isinstance(variable, Interval):
        return variable.middle
    if isinstance(variable, Distribution):
        middles = {key: value.middle for key, value in variable.parameters.items() if isinstance(value, Interval)}
        return variable.with_parameters(free=False, **middles)
    if isinstance(variable, Moments) and variable.mean is not None and math.isfinite(variable.std_range[1]):
        return central_law(sum(variable.mean_range) / 2, sum(variable.std_range) / 2, *variable.support)
    from ipbounds.imprecise.envelope import pbox_of

    medians = [float(end) for end in pbox_of(variable).quantile_range(0.0) if np.isfinite(end)]
    if not medians:
        raise InputError("this input has no central value")
    return sum(medians) / len(medians)


def central_law(mean: float, std: float, low: float, high: float) -> Distribution:
    """A smooth law for two moments: a beta between two ends, else a normal, cut off at an end if there is one."""
    fits_beta = math.isfinite(high - low) and 0 < std**2 < (mean - low) * (high - mean)
    return (Beta if fits_beta else Normal)(mean, std, min=low, max=high)
