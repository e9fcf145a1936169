"""`service_life`: the cumulative and annual failure probabilities by year, each bounded in its own right."""

from typing import Any

from ipbounds.errors import InputError, UnsupportedError, located
from ipbounds.imprecise.method import Method
from ipbounds.model.life import Life
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.precise.fragility import Evaluator
from ipbounds.studies.life.result import LifeResult
from ipbounds.studies.life.years import Years
from ipbounds.studies.solve import EVALUATORS, evaluator_named

MOST_LOADS = 2


def service_life(
    problem: Problem,
    *,
    method: str | Method | Evaluator = "auto",
    fragility: str | Evaluator = "auto",
    whole_curve: bool = True,
    **options: Any,
) -> LifeResult:
    """The failure probability of a problem with a `life`: over the whole of it, and year by year.

    The options are those of `solve`. Without `whole_curve`, only the years that decide the verdict and the
    crossing years are solved.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"service_life takes a Problem, not {type(problem).__name__}")
    if problem.life is None:
        raise InputError("this problem has no [life] table; add one, or use `ipbounds run` (solve, from Python)")
    with located("life"):
        _check(problem, problem.life)
    if isinstance(method, Evaluator) or (method != "auto" and method in EVALUATORS):
        if not problem.is_precise or fragility not in ("auto", method):
            raise UnsupportedError("choose a precise method inside a bound as the fragility, not as the method")
        method, fragility = "auto", method
    if getattr(method, "name", method) == "interval-mc":
        raise UnsupportedError("interval-mc samples the modes at one instant, so it cannot bound a life; use auto")
    years = Years(problem, problem.life, method, evaluator_named(fragility), Settings(**options))
    years.decide()
    if whole_curve:
        years.fill()
    years.settings.report("bounding the years", 1.0)
    return LifeResult(problem, years.whole(), years.curve())


def _check(problem: Problem, life: Life) -> None:
    if len(life.events) > MOST_LOADS:
        raise UnsupportedError(f"at most {MOST_LOADS} loads can recur, not {len(life.events)}")
    for what, names in (("events", life.events), ("proof_load", life.proof_load)):
        for name in names:
            if name not in problem.used:
                raise InputError(f"{what}: no mode uses {name}")
    tied = {name for first, second, rho in problem.correlation if rho for name in (first, second)}
    tied.update(name for group in problem.unknown_dependence for name in group)
    tied.update(name for known in problem.known_means for name in known.formula.names)
    for name, variable in problem.uncertain.items():
        if parents := getattr(variable, "parents", ()):
            tied.update([name, *parents])
    for name in (*life.events, life.time):
        if name in tied:
            raise UnsupportedError(f"{name} changes over the life, so no dependence or expectation can involve it")
