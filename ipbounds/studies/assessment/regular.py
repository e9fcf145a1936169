"""Finding the rows that share one form of problem and are plainly valid, without building a problem for each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ipbounds.errors import InputError
from ipbounds.imprecise.lp.rows.bounds import RowMoments
from ipbounds.inputs.base import Input, Interval, ends
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.moments import Moments
from ipbounds.model.problem import TARGET_KEYS, Problem
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.studies.assessment.matching import stated_value
from ipbounds.studies.assessment.values import Boxes, row_values, take, targets

_TWO_MOMENTS = ("mean", "std", "cov", "min", "max")
_SPREADS = ("std", "cov", "log_std")


@dataclass(frozen=True)
class RegularRows:
    """Rows of a chunk, as conditions on `problem`. `boxes` holds what the table sets, and every other interval."""

    problem: Problem
    rows: IndexArray
    targets: Array
    boxes: Boxes
    free: RowMoments | None

    def take(self, rows: IndexArray) -> "RegularRows":
        free = self.free and self.free.take(rows)
        return RegularRows(self.problem, self.rows[rows], self.targets[rows], take(self.boxes, rows), free)


def regular_rows(problem: Problem, boxes: Boxes, rows: IndexArray) -> Iterator[RegularRows]:
    """Groups of `rows` that can be solved together. The others, the invalid ones among them, are left out."""
    target = targets(problem, boxes)
    boxes = {key: box for key, box in boxes.items() if key not in TARGET_KEYS}
    if problem.life or problem.dependent_groups or problem.known_means or not len(rows):
        return
    if not all(_is_condition(problem, key) for key in boxes):
        return
    # An empty cell for a value that the problem does not state leaves that row with another form.
    absent = np.array([np.zeros(len(rows), bool), *(np.isnan(low[rows]) for low, _ in boxes.values())])
    forms, form_of = np.unique(absent, axis=1, return_inverse=True) if absent.any() else (absent[:, :1], 0 * rows)
    for number, form in enumerate(forms.T):
        members = rows[form_of.ravel() == number]
        given = {key: box for (key, box), is_absent in zip(boxes.items(), form[1:], strict=True) if not is_absent}
        if group := _group(problem, take(given, members), members, target[members]):
            yield group


def _is_condition(problem: Problem, key: str) -> bool:
    name, *path = key.split(".")
    variable = problem.variables[name]
    if getattr(variable, "cautions", ()):  # New values may change what there is to say of it.
        return False
    if not path:
        return not isinstance(variable, Input) or isinstance(variable, Interval)
    if isinstance(variable, Moments):
        return len(path) == 1 and path[0] in _TWO_MOMENTS and variable.has_only_two_moments
    return len(path) == 1 and isinstance(variable, Distribution)


def _group(problem: Problem, boxes: Boxes, rows: IndexArray, target: Array) -> RegularRows | None:
    size = len(rows)
    valid = np.ones(size, dtype=bool)
    for name in dict.fromkeys(key.partition(".")[0] for key in boxes if "." in key):
        variable = problem.variables[name]
        own = _parameters(variable, name, boxes, size)
        valid &= _two_moments(name, own, size).has_room if isinstance(variable, Moments) else _fit(variable, own)
    kept = np.flatnonzero(valid)
    template = _template(problem, boxes, int(kept[0])) if len(kept) else None
    if template is None:
        return None
    conditions: Boxes = {}
    free = None
    has_parents = any(getattr(variable, "parents", ()) for variable in template.variables.values())
    for name, variable in template.variables.items():
        if name in template.uncertain and isinstance(variable, Moments):
            free = _two_moments(name, _parameters(variable, name, boxes, size), size)
        elif name in template.used or has_parents:
            conditions |= _conditions(variable, name, boxes, size)
    group = RegularRows(template, rows, target, conditions, free)
    return group.take(kept if free is None else np.flatnonzero(valid & free.has_room))


def _template(problem: Problem, boxes: Boxes, row: int) -> Problem | None:
    """A problem of the rows' form, if it has at most one input with any law. The problem itself where it will do."""
    changes = {
        key: value
        for key, value in row_values(boxes, row).items()
        if not isinstance(stated_value(problem, key), float | Interval)
        or ("." in key and key.partition(".")[0] in problem.constants)
    }
    # The edges of a free family are its corner members wherever the corners are proved to be the extremes.
    changes |= {f"{name}.free": False for name, v in problem.variables.items() if getattr(v, "free", False) is True}
    try:
        template = problem.with_values(changes) if changes else problem
    except InputError:
        return None
    free = list(template.of_kind("free").values())
    if template.of_kind("random") or template.dependent_groups or len(free) > 1:
        return None
    if not all(isinstance(v, Moments) and v.has_only_two_moments for v in free):
        return None
    return template if all(isinstance(v, Distribution) for v in template.of_kind("family").values()) else None


def _filled(value: float | Interval, size: int) -> tuple[Array, Array]:
    low, high = ends(value)
    return np.full(size, low), np.full(size, high)


def _parameters(variable: Input, name: str, boxes: Boxes, size: int) -> Boxes:
    """The numeric parameters of a variable in each row."""
    own = {key.partition(".")[2]: box for key, box in boxes.items() if key.startswith(f"{name}.")}
    replaced = ("std", "cov") if own.keys() & {"std", "cov"} else ()
    stated = {k: v for k, v in variable.parameters.items() if isinstance(v, float | Interval) and k not in replaced}
    return {key: _filled(value, size) for key, value in stated.items()} | own


def _conditions(variable: float | Input, name: str, boxes: Boxes, size: int) -> Boxes:
    stated = {f"{name}.{k}": v for k, v in getattr(variable, "parameters", {}).items()} or {name: variable}
    intervals = {key: _filled(value, size) for key, value in stated.items() if isinstance(value, Interval)}
    return intervals | {key: box for key, box in boxes.items() if key.partition(".")[0] == name}


def _two_moments(name: str, own: Boxes, size: int) -> RowMoments:
    """NaN stands for a moment that is not stated."""
    unknown = _filled(np.nan, size)
    mean, spread = own.get("mean", unknown), own.get("cov", own.get("std", unknown))
    support = own.get("min", _filled(-np.inf, size))[0], own.get("max", _filled(np.inf, size))[1]
    return RowMoments(name, np.array(mean), np.array(spread), np.array(support), "cov" in own)


def _fit(variable: Distribution, parameters: Boxes) -> BoolArray:
    """The rows whose parameters describe a law with some spread. If a hull of rows does, so does each row in it."""

    def check(rows: IndexArray) -> bool:
        hull = {key: [low[rows].min(), high[rows].max()] for key, (low, high) in parameters.items()}
        try:
            variable.with_parameters(**hull)
        except InputError:
            return False
        valid[rows] = True
        return True

    valid = np.zeros(len(next(iter(parameters.values()))[0]), dtype=bool)
    spread = ~valid
    for key in parameters.keys() & _SPREADS:
        spread &= parameters[key][0] > 0
    if parameters.keys() >= {"min", "max"}:
        spread &= parameters["min"][1] < parameters["max"][0]
    by_halves(np.flatnonzero(spread), check)
    return valid


def by_halves(rows: IndexArray, attempt: Callable[[IndexArray], bool]) -> None:
    """Try `rows` together; where that fails try each half, so that no row is held back by another."""
    if len(rows) and not attempt(rows) and len(rows) > 1:
        for half in np.array_split(rows, 2):
            by_halves(half, attempt)
