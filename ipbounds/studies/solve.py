"""`solve`: choose a method and a fragility for a problem, and run them."""

import math
from importlib import import_module
from typing import Any

from ipbounds.errors import InputError, SolverError, UnsupportedError, reject_unknown
from ipbounds.imprecise.method import Method
from ipbounds.inputs.confidence.joint import joint_confidence
from ipbounds.model.call_cap import capped
from ipbounds.model.problem import Problem
from ipbounds.model.result import Range, Result
from ipbounds.model.settings import DEFAULT_SEED, Progress, Settings
from ipbounds.precise.fragility import Evaluator

# Imported on use, to keep the start quick.
EVALUATORS = {
    "auto": "ipbounds.precise.auto:Auto",
    "form": "ipbounds.precise.form:FORM",
    "sorm": "ipbounds.precise.sorm:SORM",
    "mc": "ipbounds.precise.sampling.monte_carlo:MonteCarlo",
    "importance": "ipbounds.precise.sampling.importance:ImportanceSampling",
    "line": "ipbounds.precise.sampling.line:LineSampling",
    "subset": "ipbounds.precise.sampling.subset:SubsetSimulation",
    "point-estimate": "ipbounds.precise.point_estimate:PointEstimate",
}
METHODS = {
    "lp": "ipbounds.imprecise.linear_programming:LP",
    "parametric": "ipbounds.imprecise.parametric.method:Parametric",
    "interval-mc": "ipbounds.imprecise.interval_mc.method:IntervalMonteCarlo",
    "parameter-points": "ipbounds.imprecise.random_parameters:papers_route",
    "parameter-sampling": "ipbounds.imprecise.random_parameters:sampling_route",
}
_RANDOM_PARAMETERS = "ipbounds.imprecise.random_parameters:RandomParameters"


def solve(
    problem: Problem,
    *,
    method: str | Method | Evaluator = "auto",
    fragility: str | Evaluator = "auto",
    samples: int | None = None,
    seed: int = DEFAULT_SEED,
    tolerance: float | None = None,
    time_limit: float | None = None,
    max_calls: int | None = None,
    workers: int | None = None,
    envelope: str = "best",
    progress: Progress | None = None,
) -> Result:
    """The failure probability of `problem`, or the bounds on it.

    `method` and `fragility` are names or method objects. `tolerance` is relative, `time_limit` is in seconds, and
    `max_calls` caps the evaluations of a Python model. `progress(task, share)` is called during long work.
    """
    settings = Settings(seed, samples, tolerance, time_limit, max_calls, workers, envelope, progress)
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a Problem, not {type(problem).__name__}; ipbounds.load reads one from a file")
    if problem.life is not None:
        raise UnsupportedError("this problem has a [life] table: use `ipbounds life`, or service_life from Python")
    return solve_with(problem, method, fragility, settings)


def solve_with(
    problem: Problem, method: str | Method | Evaluator, fragility: str | Evaluator, settings: Settings
) -> Result:
    """`solve` for studies that have their settings at hand, and whose evaluator may stand for a service life."""
    chosen: Any = None if method == "auto" else _named(method, {**METHODS, **EVALUATORS}, "method")
    evaluator = evaluator_named(fragility)
    if isinstance(chosen, Evaluator):
        if not problem.is_precise:
            raise UnsupportedError(
                f"the method {chosen.name} needs a precise problem; to use it inside a bound, "
                f"choose it as the fragility (--fragility {chosen.name})"
            )
        if evaluator.name not in ("auto", chosen.name):
            raise InputError(f"the method {chosen.name} is its own fragility, so {evaluator.name} would be ignored")
        chosen, evaluator = None, chosen
    chosen = chosen or _default_method(problem)
    within_cap = capped(problem, settings.max_calls)
    if chosen is None:
        result = _solve_precise(within_cap, evaluator, settings)
    elif reason := chosen.refusal(problem):
        raise UnsupportedError(f"the method {chosen.name} cannot take this problem: {reason}")
    else:
        result = chosen.solve(within_cap, evaluator, settings)
    stated = (f"{name}: {sentence}" for name, v in problem.uncertain.items() for sentence in v.assumptions)
    cautions = (f"{name}: {sentence}" for name, v in problem.uncertain.items() for sentence in v.cautions)
    return result.replace(
        warnings=(*result.warnings, *cautions),
        problem=problem,
        seed=settings.seed,
        assumptions=tuple(dict.fromkeys([*result.assumptions, *stated, *joint_confidence(problem.uncertain)])),
        approximation_accepted=evaluator.name != "auto" and evaluator.name in EVALUATORS,
    )


def evaluator_named(fragility: str | Evaluator) -> Evaluator:
    evaluator = _named(fragility, EVALUATORS, "fragility")
    if not isinstance(evaluator, Evaluator):
        raise InputError(f"the fragility must be a precise method, not {evaluator.name}")
    return evaluator


def _named(choice: object, known: dict[str, str], what: str) -> Any:
    if isinstance(choice, Method | Evaluator):
        return choice
    if not isinstance(choice, str):
        raise InputError(f"the {what} must be a name or a method object such as FORM(), not {choice!r}")
    reject_unknown([choice], known, what)
    return _instance(known[choice])


def _instance(path: str) -> Any:
    module, _, name = path.partition(":")
    return getattr(import_module(module), name)()


def _default_method(problem: Problem) -> Method | None:
    if problem.is_precise:
        return _instance(_RANDOM_PARAMETERS) if problem.of_kind("random") else None
    needs_lp = problem.of_kind("free") or problem.dependent_groups or problem.known_means
    reasons = []
    for name in ("lp" if needs_lp else "parametric", "interval-mc"):
        method = _instance(METHODS[name])
        reason = method.refusal(problem)
        if reason is None:
            return method
        reasons.append(f"{name}: {reason}")
    raise UnsupportedError(f"no method takes this problem ({'; '.join(reasons)})")


def _solve_precise(problem: Problem, evaluator: Evaluator, settings: Settings) -> Result:
    fragility = evaluator.fragility(problem, (), settings)
    estimates = fragility({})
    pf = Range.of(estimates.pf)
    if math.isnan(pf.lower):
        if fragility.basis == "exact":
            raise InputError(f"a mode is NaN at the given values. {' '.join(fragility.warnings)}".strip())
        raise SolverError(f"the answer of {fragility.name} is undefined. {' '.join(fragility.warnings)}".strip())
    pf_95 = Range.of(*estimates.limits) if fragility.basis == "sampled" else None
    if pf_95 and pf.upper == 0:
        pf = pf_95  # No failure was seen: that gives an upper limit, not zero.
    return fragility.result(fragility.name, pf, "point", pf_95, **fragility.findings())
