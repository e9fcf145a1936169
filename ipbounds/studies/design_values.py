"""Design values: a point on the limit state that stands for the way in which a design fails."""

import math
from collections.abc import Mapping

import numpy as np

from ipbounds.errors import IpboundsError, SolverError
from ipbounds.inputs.base import Input
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.edges.edge import score_of
from ipbounds.model.cases import JointMixture, Mixture
from ipbounds.model.problem import Problem
from ipbounds.model.result import Result
from ipbounds.model.settings import Settings
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array
from ipbounds.precise.form import FORM
from ipbounds.precise.mean_value import linearise
from ipbounds.studies.solve import solve_with

Found = tuple[dict[str, float], tuple[str, ...]]
"""Design values by variable, and warnings."""
_MOST_COMBINATIONS = 4096
_MOST_POINTS = 128
_DEEPEST = 8.0
_PIECES = 16


def at_design_point(problem: Problem, resistance: str, settings: Settings) -> Found:
    """FORM's nearest design point among the modes that use the resistance."""
    result = solve_with(problem, FORM(), "auto", settings)
    points = [point for point in result.design_points if resistance in problem.limit_states[point.mode].names]
    if not points and problem.uncertain:
        return {}, (*result.warnings, "FORM found no design point, so there are no factors.")
    fixed = {resistance: problem.constants[resistance]} if resistance in problem.constants else {}
    return {**fixed, **(points[0].values if points else {})}, result.warnings


def by_moments(problem: Problem) -> dict[str, float]:
    """The point at which the limit state meets the line of the mean-value direction cosines (Zhao and Lu 2011)."""
    from scipy.optimize import brentq

    space = StandardSpace(problem)
    if not space.dimension:
        return {}
    line = linearise(problem, space)

    def point(distance: float) -> dict[str, float]:
        return dict(zip(space.names, (line.means - distance * line.drift)[:, 0].tolist(), strict=True))

    def margin(distance: float) -> float:
        return float(problem.margin({**problem.constants, **point(distance)}))

    linear = float(line.margin[0]) / float(line.std[0]) if line.std[0] > 0 else math.nan
    for stretch in (0.5, 1.001, 1.5, 2, 4, 8):
        if margin(stretch * linear) * line.margin[0] <= 0:
            return point(brentq(margin, 0, stretch * linear) if linear else 0.0)
    raise SolverError("the margin is too far from linear for factors by moments; use the method form")


def at_worst_case(problem: Problem, resistance: str, result: Result, settings: Settings) -> Found:
    """The values of the worst case that add most to Pf, and for the precise variables FORM's design point there."""
    members = {name: _at_medians(variable) for name, variable in problem.of_kind("random").items()}
    tables = []
    for name, law in (result.worst_case or {}).items():
        if isinstance(law, Mixture | JointMixture):
            tables.append(_table(name, law))
        else:
            members[name] = law
    try:
        plain = problem.replace(variables={**problem.variables, **members}, unknown_dependence=(), expectations=())
        dominant = _dominant(plain, tables, settings)
        values, warnings = at_design_point(plain.with_values(dominant), resistance, settings)
    except IpboundsError as error:
        return {}, (f"The worst case gives no factors: {error}.",)
    numbers = {name: value for name, value in members.items() if isinstance(value, float)}
    found = {**numbers, **dominant, **values}
    return {name: found[name] for name in problem.used if name in found}, warnings


def _at_medians(variable: Input) -> float | Input:
    medians = variable.corners() if isinstance(variable, Distribution) else {}
    return variable.with_parameters(**{key: float(value[0]) for key, value in medians.items()})


def _table(name: str, law: Mixture | JointMixture) -> tuple[Mapping[str, Array], Array]:
    """The law as columns of values and their masses."""
    if isinstance(law, JointMixture):
        return dict(zip(law.names, law.points.T, strict=True)), law.masses
    if law.starts is None:
        return {name: law.points}, law.masses
    return {name: np.linspace(law.starts, law.points, _PIECES).ravel()}, np.tile(law.masses / _PIECES, _PIECES)


def _merged(columns: Mapping[str, Array], masses: Array, most: int) -> tuple[Mapping[str, Array], Array]:
    """A long table of one variable, merged in equal steps of the normal score so that its grid favours no value."""
    if len(columns) > 1 or len(masses) <= most:
        return columns, masses
    ((name, points),) = columns.items()
    order = np.argsort(points)
    points, masses = points[order], masses[order]
    scores = score_of(np.cumsum(masses) - masses / 2, np.cumsum(masses[::-1])[::-1] - masses / 2)
    groups = np.digitize(scores, np.linspace(-_DEEPEST, _DEEPEST, most - 1))
    totals, moments = np.array([np.bincount(groups, masses), np.bincount(groups, masses * points)], dtype=float)
    return {name: moments[totals > 0] / totals[totals > 0]}, totals[totals > 0]


def _dominant(
    problem: Problem, tables: list[tuple[Mapping[str, Array], Array]], settings: Settings
) -> dict[str, float]:
    if not tables:
        return {}
    most = min(_MOST_POINTS, int(_MOST_COMBINATIONS ** (1 / len(tables))))
    tables = [_merged(columns, masses, max(most, _PIECES)) for columns, masses in tables]
    counts = [len(masses) for _, masses in tables]
    if math.prod(counts) > _MOST_COMBINATIONS:
        raise SolverError("it has too many points")
    conditions, mass = {}, np.ones(1)
    for (columns, masses), rows in zip(tables, np.indices(counts).reshape(len(counts), -1), strict=True):
        conditions.update({name: column[rows] for name, column in columns.items()})
        mass = mass * masses[rows]
    shares = np.nan_to_num(mass * FORM().fragility(problem, tuple(conditions), settings)(conditions).pf)
    if not shares.any():
        raise SolverError("it never fails")
    return {name: float(column[shares.argmax()]) for name, column in conditions.items()}
