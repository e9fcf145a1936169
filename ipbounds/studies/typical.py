"""Typical values of the imprecise inputs, at which to describe a problem. No bound rests on them."""

import numpy as np

from ipbounds.imprecise.lp.scale import centre_and_scale
from ipbounds.inputs.base import Input, Interval
from ipbounds.inputs.distribution import Distribution
from ipbounds.model.problem import Problem
from ipbounds.numerics.arrays import Array


def open_inputs(problem: Problem) -> dict[str, Input]:
    """What must be given for one joint law to remain, keyed as conditions."""
    found = problem.of_kind("interval", "free")
    found |= {name: problem.variables[name] for group in problem.dependent_groups for name in group}
    for name, variable in problem.of_kind("family", "random").items():
        if name not in found:
            found |= {f"{name}.{key}": value for key, value in variable.parameters.items() if isinstance(value, Input)}
    return found


def typical_values(statement: Input, u: Array) -> Array:
    """Values spread over what the statement allows, from standard normal `u`; its centre at zero."""
    if isinstance(statement, Distribution) and statement.kind == "precise":
        return statement.from_normal(u)
    if isinstance(statement, Interval) and np.isfinite(statement.support).all():
        return np.clip(statement.middle + u * (statement.high - statement.middle), *statement.support)
    return np.clip(centre_and_scale(statement).original(u), *statement.support)
