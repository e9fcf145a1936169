"""One free input against the others' extreme laws: what its statements are worth, and its best replies."""

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ipbounds.errors import IpboundsError
from ipbounds.imprecise.curves.probed import ProbedCurve
from ipbounds.imprecise.lp.ends import SIDES, End, Side
from ipbounds.imprecise.lp.extremes import extreme
from ipbounds.inputs.base import Input
from ipbounds.model.cases import Case
from ipbounds.model.problem import Expectation, Problem
from ipbounds.model.result import Range, Result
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


def with_known_cases(pinned: Result, whole: Result, evaluator: Evaluator, settings: Settings) -> Result:
    """Widen what an unfinished solve attained, by trying the other inputs at their extremes in the whole problem."""
    assert pinned.problem is not None and whole.problem is not None
    problem, free = pinned.problem, list(pinned.problem.of_kind("free"))
    changed = [name for name, each in problem.variables.items() if each != whole.problem.variables[name]]
    if pinned.claim != "outer" or pinned.attained is None or len(changed) != 1 or not free:
        return pinned
    values, (name,) = list(pinned.attained), changed
    cases = zip(SIDES, (whole.best_case, whole.worst_case), (pinned.best_case, pinned.worst_case), strict=True)
    for side, known, own in cases:
        if known and own:
            case = {key: own[key] if key == name else known[key] for key in own.keys() & known.keys()}
            with suppress(IpboundsError):
                end = reply(problem, name if name in free else free[0], case, side, evaluator, settings, 0.0)
                values += [] if end is None else [end.attained]
    return pinned.replace(attained=Range(max(min(values), pinned.pf.lower), min(max(values), pinned.pf.upper)))


def _crossed(axes: Mapping[str, Array]) -> dict[str, Array]:
    grids = np.meshgrid(*axes.values(), indexing="ij")
    return {key: grid.ravel() for key, grid in zip(axes, grids, strict=True)}
