"""The outcrossing rate of any one mode under stationary processes, by PHI2."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ipbounds.errors import InputError, SolverError, UnsupportedError, located, reject_unknown
from ipbounds.inputs.base import as_number
from ipbounds.model.problem import Problem
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array
from ipbounds.numerics.multinormal import pair_probability
from ipbounds.precise.design_points import find_design_points
from ipbounds.precise.form import NEGLIGIBLE_SHARE
from ipbounds.studies.life.lifetime import at_time
from ipbounds.studies.life.processes import OfTime, StationaryProcess, rice_rate

FORMULAS = ("sudret", "andrieu-renaud")


class Outcrossing(NamedTuple):
    """At each of `times`: FORM's index, the outcrossing rate, and the bound Pf(first time) + the rate's integral.

    All rest on FORM. `warnings` says where that is doubtful.
    """

    times: Array
    beta: Array
    rate: Array
    pf: Array
    warnings: tuple[str, ...]


def phi2(
    problem: Problem,
    processes: Mapping[str, OfTime],
    times: ArrayLike | None = None,
    *,
    step: float | None = None,
    formula: str = "sudret",
) -> Outcrossing:
    """Outcrossings of a precise problem with one mode and a `life`, whose `processes` vary with time.

    `processes` gives each one's correlation as a function of the lag; its law is that of the variable. FORM runs at
    each time and `step` later. `formula` is "sudret" (2008) or "andrieu-renaud" (2004), which needs a finer step.
    """
    reject_unknown([formula], FORMULAS, "PHI2 formula")
    _check(problem, processes)
    assert problem.life is not None
    life = problem.life
    at = np.linspace(0, life.years, 101) if times is None else np.atleast_1d(np.asarray(times, dtype=float))
    if at.ndim != 1 or not len(at) or not np.isfinite(at).all() or np.any(np.diff(at) <= 0):
        raise InputError("times must be finite and ascending")
    paths = {}
    for name, correlation in processes.items():
        with located(f"process {name}"):
            paths[name] = StationaryProcess(problem.variables[name], correlation)
    fastest = max([1 / life.years, *(process.frequency for process in paths.values())])
    lag = 0.01 / fastest if step is None else as_number(step, "step")
    if lag <= 0:
        raise InputError(f"step must be positive, not {lag:g}")
    space = StandardSpace(at_time(problem, life, 0.0), {life.time: np.concatenate([at, at + lag])})
    (state,) = problem.limit_states.values()
    points = find_design_points(state, space, tolerance=1e-7)
    if not points.converged[:, 0].all():
        raise SolverError(f"FORM found no design point at time {at[points.converged[:, 0].argmin() % len(at)]:g}")
    (now, later), (beta, next_beta) = np.split(points.alpha[:, :, 0], 2, axis=1), np.split(points.beta[:, 0], 2)
    decay = np.array([1 - paths[n].gaussian_correlation(lag)[0] if n in paths else 0.0 for n in space.names])
    # The distance between the two unit normals in the space that holds the processes at both times.
    turn = np.sqrt(np.maximum(((later - now) ** 2).sum(axis=0) + 2 * decay @ (now * later), 0))
    if formula == "sudret":
        rate = rice_rate(beta, turn / lag, (next_beta - beta) / lag)
    else:
        rate = pair_probability(-beta, next_beta, turn**2 / 2 - 1) / lag
    crossings = np.append(0.0, np.cumsum(np.diff(at) * (rate[1:] + rate[:-1]) / 2))
    tails = np.where(points.found, ndtr(-np.abs(points.beta)), 0.0)
    several = (tails[:, 1:] > NEGLIGIBLE_SHARE * tails[:, :1]).any()
    warnings = ("The mode has several design points, and only the nearest is counted.",) if several else ()
    return Outcrossing(at, beta, rate, np.minimum(ndtr(-beta[0]) + crossings, 1.0), warnings)


def _check(problem: Problem, processes: Mapping[str, OfTime]) -> None:
    if problem.life is None:
        raise InputError("phi2 needs a problem with a life, which names the time and gives the years")
    if problem.life.events or problem.life.has_evidence:
        raise UnsupportedError("phi2 takes no events and no evidence; service_life does")
    if not problem.is_precise or problem.of_kind("random") or len(problem.modes) > 1:
        raise UnsupportedError("phi2 takes one mode, and inputs that each have one distribution")
    reject_unknown(processes, problem.uncertain, "random variable in processes")
    tied = {name for first, second, rho in problem.correlation if rho for name in (first, second)}
    tied.update(parent for variable in problem.uncertain.values() for parent in getattr(variable, "parents", ()))
    if clash := tied.intersection(processes):
        raise UnsupportedError(f"the process {min(clash)} must be independent of the other inputs")
