"""Second-order bounds on a fragility from its values alone.

If the random inputs have a log-concave density, the probability of a set that is convex in them and in q together is
log-concave in q (Prékopa, 1973). Affine modes make the failure set of a parallel system convex, and the safe set of a
series system; a single mode is both.
"""

import numpy as np

from ipbounds.imprecise.curves.curve import Band
from ipbounds.imprecise.lp.ends import Side
from ipbounds.inputs.distribution import Distribution
from ipbounds.model.problem import Problem
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.precise.fragility import Conditions

_LOG_CONCAVE = ("normal", "gumbel", "uniform", "exponential")
_UP_TO_THE_EXPONENTIAL = ("weibull", "gamma")
"""Log-concave for shapes of 1 or more: those that spread no more widely than an exponential law."""


def log_concave_sides(problem: Problem, name: str, conditions: Conditions, size: int) -> dict[Side, BoolArray]:
    """The rows in which Pf is log-concave in `name` ("lower"), and those in which 1 - Pf is ("upper")."""
    opened = {key.partition(".")[0] for key in conditions if "." in key}
    fixed = {name, *conditions, *problem.constants} - opened
    random = {key: problem.variables[key] for key in problem.used if key not in fixed}
    formulas = [state.formula for state in problem.limit_states.values()]
    holds = np.full(size, all(formula is not None and formula.affine([name, *random]) for formula in formulas))
    tied = {key for first, second, rho in problem.correlation if rho for key in (first, second)}
    for key, variable in random.items():
        own = {k.partition(".")[2]: at for k, at in conditions.items() if k.startswith(f"{key}.")}
        holds &= isinstance(variable, Distribution) and _is_log_concave(variable, own, key in tied)
    logic = problem.logic
    return {"lower": holds & (logic.needed == logic.size), "upper": holds & logic.is_series}


def _is_log_concave(variable: Distribution, parameters: Conditions, is_correlated: bool) -> BoolArray | bool:
    is_cut = variable.is_truncated or bool(parameters.keys() & {"min", "max"})
    if variable.kind == "random" or (is_correlated and (variable.family != "normal" or is_cut)):
        return False
    if variable.family in _UP_TO_THE_EXPONENTIAL and not is_cut:
        law = variable.law(parameters)
        return law.std < law.mean - law.low
    return variable.family in _LOG_CONCAVE


def concave_band(pf: Array) -> Band:
    """For cells with the values `pf` at their ends. The low line needs Pf log-concave, and the high one 1 - Pf.

    A log-concave function lies above the exponential through its ends, whose second derivative is at most its greater
    end times the square of its logarithmic growth.
    """
    low, high = pf.min(axis=0), pf.max(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        below = high * (np.log(high) - np.log(low)) ** 2 / 8
        above = (1 - low) * (np.log1p(-low) - np.log1p(-high)) ** 2 / 8
        return Band.around_chord(pf[0], pf[1], below, above).or_level(low, high)
