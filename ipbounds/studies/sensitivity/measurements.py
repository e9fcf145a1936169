"""What can be measured, and the problem that each outcome would leave."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from ipbounds.imprecise.convex.mixtures import is_convex
from ipbounds.inputs.base import Input, Interval
from ipbounds.inputs.distribution import Distribution
from ipbounds.model.cases import Mixture
from ipbounds.model.problem import Problem
from ipbounds.model.result import Result
from ipbounds.studies.sensitivity.laws import as_statement, blend, law_in

Point = tuple[float, ...]
_MOST_CDF_POINTS = 8
_OPEN_END = 100.0
"""An interval with an open end is tried up to this many times the size of its other end."""


class Outcomes(NamedTuple):
    """Things that a measurement could show, one for each point of a unit box.

    `at` gives an outcome in words and the problem that it leaves; it raises `InputError` if it cannot occur.
    """

    dimension: int
    at: Callable[[Point], tuple[str, Problem]]


def of_input(problem: Problem, name: str, result: Result, further_laws: Sequence[Mixture]) -> list[Outcomes]:
    """The ways in which an input could turn out, were it known in full."""
    variable = problem.variables[name]
    if isinstance(variable, Interval):
        return [_of_values(problem, {name: variable})]
    found = []
    if isinstance(variable, Distribution):
        member = problem.with_values({name: variable.with_parameters(free=False)})
        found.append(_of_values(member, {f"{name}.{key}": box for key, box in _intervals(variable).items()}))
    if variable.kind == "free":
        laws = [law for case in (result.best_case, result.worst_case) if (law := law_in(case, name)) is not None]
        if len(laws) == 2 and is_convex(variable):
            found.append(Outcomes(1, partial(_with_blend, problem, name, laws)))
            laws = []
        found += [Outcomes(0, partial(_with_blend, problem, name, [law, law])) for law in (*laws, *further_laws)]
    return found


def of_parameters(problem: Problem, name: str) -> Iterator[tuple[str, Outcomes]]:
    """Each statement about an input that is an interval, by its key."""
    variable = problem.variables[name]
    for key, box in _intervals(variable).items():
        yield key, _of_values(problem, {f"{name}.{key}": box})
    points = variable.parameters.get("cdf", ())
    for row, (x, (low, high)) in enumerate(points if len(points) <= _MOST_CDF_POINTS else ()):
        if low < high:
            yield f"cdf at {x:g}", Outcomes(1, partial(_with_cdf, problem, name, row))


def of_expectations(problem: Problem) -> Iterator[tuple[str, Outcomes]]:
    """Each mean of a formula that is known only as an interval."""
    for row, known in enumerate(problem.known_means):
        if known.low < known.high and math.isfinite(known.high - known.low):
            yield f"mean of {problem.expectations[row][0]}", Outcomes(1, partial(_with_mean, problem, row))


def of_dependence(problem: Problem) -> Iterator[tuple[str, Outcomes]]:
    """Each group of unknown dependence, with the one outcome that a problem can state: independence."""
    for group in problem.dependent_groups:
        others = [other for other in problem.unknown_dependence if group[0] not in other]
        yield f"independence of {', '.join(group)}", Outcomes(0, partial(_with_groups, problem, others))


def _intervals(variable: Input) -> dict[str, Interval]:
    """By dotted path, since a statement may itself be an input."""
    found: dict[str, Interval] = {}
    for key, value in variable.parameters.items():
        if isinstance(value, Interval):
            found[key] = value
        elif isinstance(value, Input):
            found |= {f"{key}.{inner}": box for inner, box in _intervals(value).items()}
    return found


def _of_values(problem: Problem, boxes: Mapping[str, Interval]) -> Outcomes:
    def at(point: Point) -> tuple[str, Problem]:
        values = {key: _within(*box.support, share) for (key, box), share in zip(boxes.items(), point, strict=True)}
        return ", ".join(f"{key} = {value:.6g}" for key, value in values.items()), problem.with_values(values)

    return Outcomes(len(boxes), at)


def _within(low: float, high: float, share: float) -> float:
    if math.isfinite(high - low):
        return high if share == 1 else low + share * (high - low)
    stretch = math.asinh(_OPEN_END)
    if math.isfinite(low):
        return low + (abs(low) or 1.0) * math.sinh(stretch * share)
    if math.isfinite(high):
        return high - (abs(high) or 1.0) * math.sinh(stretch * (1 - share))
    return math.sinh(stretch * (2 * share - 1))


def _with_blend(problem: Problem, name: str, laws: Sequence[Mixture], point: Point) -> tuple[str, Problem]:
    law = blend(laws[0], laws[1], point[0] if point else 0.0)
    # The law has the means that are stated of this input alone already.
    stated = zip(problem.expectations, problem.known_means, strict=True)
    shared = [row for row, known in stated if {*known.formula.names} - {*problem.constants} != {name}]
    pinned = problem.replace(variables={**problem.variables, name: as_statement(law)}, expectations=shared)
    return f"{name}: {law.describe()}", pinned


def _with_cdf(problem: Problem, name: str, row: int, point: Point) -> tuple[str, Problem]:
    rows: list[Any] = list(problem.variables[name].parameters["cdf"])
    x, (low, high) = rows[row]
    rows[row] = x, _within(low, high, point[0])
    return f"P({name} <= {x:g}) = {rows[row][1]:.6g}", problem.with_values({f"{name}.cdf": rows})


def _with_mean(problem: Problem, row: int, point: Point) -> tuple[str, Problem]:
    rows, known = list(problem.expectations), problem.known_means[row]
    rows[row] = rows[row][0], _within(known.low, known.high, point[0])
    return f"mean of {rows[row][0]} = {rows[row][1]:.6g}", problem.replace(expectations=rows)


def _with_groups(problem: Problem, groups: Sequence[Sequence[str]], point: Point) -> tuple[str, Problem]:
    return "independence", problem.replace(unknown_dependence=groups)


def corners(dimension: int) -> list[Point]:
    """The lowest and highest corner of the unit box first."""
    every = list(itertools.product((0.0, 1.0), repeat=dimension))
    return list(dict.fromkeys([every[0], every[-1], *every]))
