"""The map from independent standard normal variables to a problem's variables, for a batch of conditions."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.errors import UnsupportedError, located
from ipbounds.inputs.conditional import Conditional, UnknownMarginal
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.law import Law, quiet
from ipbounds.model.dependence import conditional_order, nataf_cholesky
from ipbounds.numerics.arrays import Array

if TYPE_CHECKING:
    from ipbounds.model.problem import Problem

Stack = tuple[list[str], list[int], Law]
"""Some variables, their coordinates, and their laws as one whose parameters are shaped (k, 1, 1)."""
_STEP = 1e-5
_MOST_POINTS_TO_STACK = 512


class StandardSpace:
    """Nataf and Rosenblatt transforms. `conditions` are arrays (n,), keyed "W" (a value) or "R.mean" (a parameter).

    `names` are the random variables that bear on some mode, one coordinate each. Points in the space are
    shaped (d, n or 1, m): coordinate, row of the batch, point. The parameters of `laws` broadcast to (n, 1).
    `cholesky` is None, or the factor (n or 1, d, d) of the correlation in normal space.
    """

    def __init__(self, problem: "Problem", conditions: Mapping[str, ArrayLike] | None = None) -> None:
        columns = {key: np.asarray(value, dtype=float).reshape(-1, 1) for key, value in (conditions or {}).items()}
        self.size = np.broadcast_shapes((1, 1), *(column.shape for column in columns.values()))[0]
        overrides: dict[str, dict[str, Array]] = {}
        self._fixed: dict[str, Array] = {name: np.full((1, 1), value) for name, value in problem.constants.items()}
        for key, column in columns.items():
            name, _, parameter = key.partition(".")
            if parameter:
                overrides.setdefault(name, {})[parameter] = column
            else:
                self._fixed[name] = column
        for name in overrides.keys() - columns.keys():
            self._fixed.pop(name, None)
        self.names = _random_names(problem, self._fixed)
        _check_conditions(problem, self.names, columns)
        self.dimension = len(self.names)
        self.laws = {name: _law(name, problem.variables[name], overrides.get(name)) for name in self.names}
        self.cholesky = nataf_cholesky(self.laws, problem.correlation)
        order = conditional_order({name: problem.variables[name] for name in self.names})
        self._conditionals: dict[str, Conditional] = {name: problem.variables[name] for name in order}
        self._stacks = _stacks(self.laws)

    @property
    def is_independent(self) -> bool:
        """Each variable is a function of its own coordinate alone."""
        return self.cholesky is None and not self._conditionals

    def values(self, u: Array) -> dict[str, Array]:
        """The variables at the points `u`, with the constants and conditions; each broadcasts to (n, m)."""
        return self._values(self._correlated(u))

    @quiet
    def pull_back(self, u: Array, partials: Sequence[ArrayLike]) -> Array:
        """The gradient in u, (d, n, m), from the partial derivatives in the variables, in the order of `names`."""
        z = self._correlated(u)
        gradient = np.empty((self.dimension, self.size if u.shape[1] == 1 else u.shape[1], u.shape[2]))
        total = dict(zip(self.names, map(np.asarray, partials), strict=True))
        slopes = self._conditional_slopes(z, total) if self._conditionals else {}
        for names, places, stack in self._stacks_for(z):
            slopes.update(zip(names, stack.slope(z.take(places, 0)), strict=True))
        for row, own, (name, law) in zip(gradient, z, self.laws.items(), strict=True):
            np.multiply(total[name], slopes[name] if name in slopes else law.slope(own), out=row)
        return gradient if self.cholesky is None else _multiply(self.cholesky.swapaxes(1, 2), gradient)

    def take(self, rows: Any) -> "StandardSpace":
        """The space of some rows of the batch: indices, a mask or a slice."""
        rows = np.atleast_1d(np.arange(self.size)[rows])
        taken = copy.copy(self)
        taken.size = len(rows)
        if self.size > 1:
            taken._fixed = {name: value[rows] if len(value) > 1 else value for name, value in self._fixed.items()}
            taken.laws = {name: law.take(rows) for name, law in self.laws.items()}
            if self.cholesky is not None and len(self.cholesky) > 1:
                taken.cholesky = self.cholesky[rows]
        return taken

    def _correlated(self, u: Array) -> Array:
        return u if self.cholesky is None else _multiply(self.cholesky, u)

    def _stacks_for(self, z: Array) -> list[Stack]:
        """On few points the calls cost more than the arithmetic; on many, one variable at a time stays in the cache."""
        return self._stacks if z.size <= _MOST_POINTS_TO_STACK * len(z) else []

    @quiet
    def _values(self, z: Array) -> dict[str, Array]:
        values = dict(self._fixed)
        for names, places, stack in self._stacks_for(z):
            values.update(zip(names, stack.from_draws(z.take(places, 0)), strict=True))
        for place, (name, law) in enumerate(self.laws.items()):
            if name not in values and name not in self._conditionals:
                values[name] = law.from_draws(z[place])
        for name, conditional in self._conditionals.items():
            with located(f"variable {name}"):
                values[name] = conditional.from_normal(z[self.names.index(name)].astype(float), values)
        return values

    def _conditional_slopes(self, z: Array, total: dict[str, Array]) -> dict[str, Array]:
        """Each conditional variable's slope, by central differences. Adds its effect to its parents' `total`."""
        values, slopes = self._values(z), {}
        for name, conditional in reversed(self._conditionals.items()):
            own = z[self.names.index(name)]
            up, down = (conditional.from_normal(own + step, values) for step in (_STEP, -_STEP))
            slopes[name] = (up - down) / (2 * _STEP)
            for parent in (parent for parent in conditional.parents if parent in total):
                ahead, behind = (self._nudged(parent, z, step, values) for step in (_STEP, -_STEP))
                up, down = (conditional.from_normal(own, {**values, parent: value}) for value in (ahead, behind))
                total[parent] = total[parent] + total[name] * np.where(
                    ahead > behind, (up - down) / (ahead - behind), 0
                )
        return slopes

    def _nudged(self, name: str, z: Array, step: float, values: Mapping[str, Array]) -> Array:
        """A step in normal space has the variable's own scale, and stays inside its support."""
        moved = z[self.names.index(name)] + step
        if name in self._conditionals:
            return self._conditionals[name].from_normal(moved, values)
        return self.laws[name].from_normal(moved)


def _stacks(laws: Mapping[str, Law]) -> list[Stack]:
    """Of the elementary laws that are the same in every row."""
    kinds: dict[type[Law], dict[int, list[float]]] = {}
    for place, law in enumerate(laws.values()):
        if law.is_elementary:
            parameters = [np.asarray(getattr(law, field.name)) for field in dataclasses.fields(law)]
            if all(parameter.size == 1 for parameter in parameters):
                kinds.setdefault(type(law), {})[place] = [parameter.item() for parameter in parameters]
    names = list(laws)
    return [
        ([names[k] for k in members], list(members), kind(*np.array([*members.values()]).T[:, :, None, None]))
        for kind, members in kinds.items()
        if len(members) > 1
    ]


def _multiply(matrices: Array, points: Array) -> Array:
    """(n or 1, d, d) times (d, n or 1, m)."""
    return np.matmul(matrices, points.swapaxes(0, 1)).swapaxes(0, 1)


def _random_names(problem: "Problem", fixed: Mapping[str, Array]) -> tuple[str, ...]:
    """Those that a mode reads, and their parents. One that is only correlated with them integrates out."""
    bearing, pending = set(), list(problem.used)
    while pending:
        name = pending.pop()
        if name not in bearing and name not in fixed:
            bearing.add(name)
            pending += getattr(problem.variables[name], "parents", ())
    return tuple(name for name in problem.variables if name in bearing)


def _check_conditions(problem: "Problem", names: Sequence[str], conditions: Mapping[str, Array]) -> None:
    """Fixing a variable must not change the law of the others, as it would through a stated dependence."""
    for first, second, rho in problem.correlation:
        for given, other in ((first, second), (second, first)):
            if rho and given in conditions and given not in problem.constants and other in names:
                raise UnsupportedError(f"this method fixes {given}, and cannot honour its correlation with {other}")
    for name, variable in problem.uncertain.items():
        for parent in getattr(variable, "parents", ()):
            if name in conditions and parent in names:
                raise UnsupportedError(f"this method fixes {name}, and cannot honour its dependence on {parent}")
            if parent in problem.uncertain and problem.uncertain[parent].kind not in ("precise", "random"):
                raise UnsupportedError(f"{name} is conditional on {parent}, which must then be precise or constant")


def _law(name: str, variable: object, overrides: Mapping[str, Array] | None) -> Law:
    if isinstance(variable, Conditional):
        return UnknownMarginal(name)
    if not isinstance(variable, Distribution):
        raise UnsupportedError(f"variable {name} has no single distribution, which this method needs")
    with located(f"variable {name}"):
        return variable.law(overrides)
