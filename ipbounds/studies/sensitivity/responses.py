"""One free input against the others' extreme laws: what its statements are worth, and its best replies."""

import math
from collections.abc import Mapping

import numpy as np

from ipbounds.imprecise.curves.probed import ProbedCurve
from ipbounds.imprecise.lp.ends import End, Side
from ipbounds.imprecise.lp.extremes import extreme
from ipbounds.inputs.base import Input
from ipbounds.model.cases import Case
from ipbounds.model.problem import Expectation, Problem
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array
from ipbounds.precise.fragility import Evaluator
from ipbounds.studies.sensitivity.laws import law_in

_MOST_NODES = 400
_TOLERANCE = 1e-4


def reply(
    problem: Problem, name: str, case: Case, side: Side, evaluator: Evaluator, settings: Settings, deadline: float
) -> End | None:
    """An end over the laws of `name` alone, the other inputs being as in `case`. None if that cannot be had quickly.

    Where `case` is that end's own, the duals are those of the whole problem, by the envelope theorem.
    """
    means = [Expectation(f.substitute(problem.constants), low, high) for f, low, high in problem.known_means]
    means = [known for known in means if name in known.formula.names]
    if problem.dependent_groups or any(len(known.formula.names) > 1 for known in means):
        return None
    numbers = {key: value for key, value in case.items() if key != name and isinstance(value, float | Input)}
    laws = {key: law for key in case if key != name and (law := law_in(case, key)) is not None}
    if math.prod(len(law.masses) for law in laws.values()) > _MOST_NODES:
        return None
    fragility = evaluator.fragility(problem.with_values(numbers), (name, *laws), settings)
    if not fragility.is_cheap:
        return None
    nodes = _crossed({key: law.points for key, law in laws.items()})
    weights = np.atleast_1d(np.prod([*_crossed({key: law.masses for key, law in laws.items()}).values()], axis=0))

    def mean_fragility(q: Array) -> Array:
        others = {key: np.tile(values, len(q)) for key, values in nodes.items()}
        pf = fragility({name: np.repeat(q, len(weights)), **others}).pf if len(q) else q
        return pf.reshape(len(q), len(weights)) @ weights

    own = law_in(case, name)
    curve = ProbedCurve(mean_fragility, () if own is None else own.points, (0.0, 1.0))
    return extreme(curve, problem.variables[name], side, _TOLERANCE, means, deadline)


def _crossed(axes: Mapping[str, Array]) -> dict[str, Array]:
    grids = np.meshgrid(*axes.values(), indexing="ij")
    return {key: grid.ravel() for key, grid in zip(axes, grids, strict=True)}
