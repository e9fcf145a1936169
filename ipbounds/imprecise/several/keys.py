"""From a problem to the task of one end: which keys are open, and which go straight to a corner."""

import math
from collections.abc import Callable

from ipbounds.imprecise.lp.ends import SHARP_GAP, Side
from ipbounds.imprecise.several.known_means import open_means
from ipbounds.imprecise.several.task import Gain, Task
from ipbounds.inputs.base import Input, Interval
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.moments import Moments
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.precise.fragility import Evaluator, Fragility

_UNMOVED_BY_A_SHIFT = {"mean", "std", "skewness", "kurtosis", "unimodal", "symmetric"}


def open_keys(problem: Problem) -> dict[str, Input]:
    """What is known of each key that the fragility must be given."""
    grouped = {name for group in problem.dependent_groups for name in group}
    keys: dict[str, Input] = {}
    for name, variable in problem.uncertain.items():
        if variable.kind in ("interval", "free") or name in grouped:
            keys[name] = variable
        elif variable.kind == "family":
            keys |= {f"{name}.{key}": value for key, value in _interval_parameters(variable).items()}
    return keys


def _interval_parameters(variable: Input) -> dict[str, Interval]:
    return {key: value for key, value in variable.parameters.items() if isinstance(value, Interval)}


def is_plain(evaluator: Evaluator) -> bool:
    """Whether its fragility is the probability that the problem's own modes fail, so that formulas may be rewritten."""
    return type(evaluator).__module__.startswith("ipbounds.precise.")


def with_edge_members(problem: Problem, fragility: Fragility) -> Problem:
    """Make a plain family of each free one whose worst and best laws are members: they are then integrated exactly."""
    knowledge, gain = open_keys(problem), Gain(fragility, "upper", {})
    tied = {name for group in problem.dependent_groups for name in group}
    tied |= {name for known in problem.known_means for name in known.formula.names}
    members = {
        name: variable.with_parameters(free=False)
        for name, variable in problem.of_kind("free").items()
        if isinstance(variable, Distribution)
        and name not in tied
        and all(variable.stochastic_direction(key) for key in _interval_parameters(variable))
        and gain.sense(name, knowledge)
    }
    return problem.replace(variables={**problem.variables, **members}) if members else problem


def task_for(
    fragility: Fragility,
    problem: Problem,
    side: Side,
    settings: Settings,
    deadline: float,
    report: Callable[[float], None],
) -> Task:
    means = open_means(problem)
    tied = {name for known in means for name in known.formula.names}
    grouped = {name for group in problem.dependent_groups for name in group}
    gain, knowledge = Gain(fragility, side, {}), open_keys(problem)
    pending = [key for key in knowledge if key not in tied]
    # Pinning one key can settle the sign of another's effect.
    while pending:
        senses = {key: gain.sense(key, knowledge) for key in pending}
        for key in filter(senses.get, pending):
            end = knowledge[key].support[senses[key] > 0]
            if _is_range(knowledge[key]) and key not in grouped and math.isfinite(end):
                gain = Gain(fragility, side, {**gain.fixed, key: end})
                del knowledge[key]
            else:
                knowledge[key] = _shifted(knowledge[key], senses[key])
        pending = [key for key in pending if not senses[key]] if any(senses.values()) else []
    tolerance = settings.tolerance or SHARP_GAP
    return Task(gain, knowledge, problem.dependent_groups, means, tolerance, deadline, settings.seed, report)


def _is_range(knowledge: Input) -> bool:
    is_bare = isinstance(knowledge, Moments) and knowledge.parameters.keys() <= {"min", "max"}
    return is_bare or isinstance(knowledge, Interval)


def _shifted(knowledge: Input, sense: int) -> Input:
    """Without the laws that lie wholly below another one if `sense` is 1, or wholly above if it is -1."""
    if (
        isinstance(knowledge, Moments)
        and knowledge.parameters.keys() <= _UNMOVED_BY_A_SHIFT
        and knowledge.mean is not None
    ):
        shifted = knowledge.with_parameters(mean=knowledge.mean_range[sense > 0])
        return shifted if shifted.constant is None else knowledge
    if isinstance(knowledge, Distribution):
        moves = {key: sense * knowledge.stochastic_direction(key) for key in _interval_parameters(knowledge)}
        ends = {key: knowledge.parameters[key].support[move > 0] for key, move in moves.items() if move}
        return knowledge.with_parameters(**ends) if ends else knowledge
    return knowledge
