"""From independent standard normals to boxes: a value for each precise input and an interval for each other one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ipbounds.errors import located
from ipbounds.imprecise.envelope import pbox_of
from ipbounds.inputs.base import Input, Interval
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.edges.edge import LawEdge
from ipbounds.inputs.focal import Focal
from ipbounds.inputs.pbox import PBox
from ipbounds.model.problem import Problem
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.numerics.intervals import Ends, IntervalArray

_LOCATION_SCALE = ("normal", "gumbel", "uniform", "exponential")
_TABLE_REACH = 4.0
_STEPS_PER_ROOT_SAMPLE = 8
_MOST_STEPS = 2**18


class Sample(NamedTuple):
    """`size` boxes. Each array has that length, or is one number for them all."""

    size: int
    values: dict[str, Array]
    ends: dict[str, Ends]

    def take(self, rows: IndexArray) -> "Sample":
        def part(array: Array) -> Array:
            return array[rows] if array.ndim else array

        values = {name: part(value) for name, value in self.values.items()}
        return Sample(len(rows), values, {name: (part(lo), part(hi)) for name, (lo, hi) in self.ends.items()})

    def boxes(self) -> dict[str, IntervalArray | Array]:
        return {**self.values, **{name: IntervalArray(*ends) for name, ends in self.ends.items()}}


def refusal(problem: Problem) -> str | None:
    """Why independent boxes would not cover every joint law that the problem admits, or None if they do."""
    if problem.life is not None:
        return "it does not model a service life"
    if problem.dependent_groups:
        group = ", ".join(problem.dependent_groups[0])
        return f"it assumes independence, so it cannot honour the unknown_dependence of {group}"
    for name, family in _correlated_families(problem).items():
        if not _has_one_shape(family):
            return f"the members of {name} differ in shape, so its correlation means no single copula"
    return None


def _correlated_families(problem: Problem) -> dict[str, Distribution]:
    """The families that have a stated correlation with another variable in use."""
    tied = {name for *pair, rho in problem.correlation if rho and set(pair) <= set(problem.uncertain) for name in pair}
    return {name: v for name, v in problem.of_kind("family").items() if name in tied and isinstance(v, Distribution)}


def _has_one_shape(family: Distribution) -> bool:
    """Whether the members differ only in place and scale, so that a Pearson correlation means one copula."""
    open_ = {key for key, value in family.parameters.items() if isinstance(value, Interval)}
    only_scales = open_ == {"mean"} and "cov" in family.parameters and family.stochastic_direction("mean") > 0
    return not family.is_truncated and (family.family in _LOCATION_SCALE or only_scales)


class BoxSampler:
    """Maps points of shape (`dimension`, m) to boxes. `supports` holds every value that a variable can take."""

    def __init__(self, problem: Problem, envelope: str) -> None:
        imprecise = {n: v for n, v in problem.of_kind("interval", "family", "free").items() if n in problem.used}
        self.imprecise = tuple(imprecise)
        self.intervals = {name: _as_ends(v) for name, v in imprecise.items() if v.kind == "interval"}
        self._pboxes: dict[str, PBox] = {}
        self._draws: dict[str, Callable[[Array], Ends]] = {}
        self.supports = {name: IntervalArray(*v.support) for name, v in problem.uncertain.items()}
        self.supports |= {name: IntervalArray(value, value) for name, value in problem.constants.items()}
        for name, variable in imprecise.items():
            if isinstance(variable, Focal):
                self._draws[name] = variable.element_at
            elif name not in self.intervals:
                with located(f"variable {name}"):
                    self._pboxes[name] = pbox_of(variable, envelope)
                self._draws[name] = self._pboxes[name].quantile_range

        # Any one member of a correlated family serves to find its coordinate.
        members = {name: _middle_member(family) for name, family in _correlated_families(problem).items()}
        self._problem = problem.replace(variables={**problem.variables, **members}) if members else problem
        self._left_out = {name: np.zeros(1) for name in imprecise if name not in members}
        self._parameters = {
            f"{name}.{key}": law
            for name, variable in problem.of_kind("random").items()
            for key, law in variable.parameters.items()
            if isinstance(law, Distribution)
        }
        self._space = self._space_at(np.zeros((len(self._parameters), 1)))
        self._alone = [name for name in self._draws if name not in members]
        self._basis = None if self._parameters else _directions_that_matter(self._problem, self._space)
        self._precise = self._space.dimension if self._basis is None else self._basis.shape[1]
        self.dimension = len(self._alone) + self._precise + len(self._parameters)

    def tabulate(self, samples: int) -> None:
        """Look the edges up from now on, in steps that widen the range by less than the error of `samples`."""
        steps = min(int(_STEPS_PER_ROOT_SAMPLE * samples**0.5), _MOST_STEPS)
        for name, pbox in self._pboxes.items():
            if not all(isinstance(edge, LawEdge) and edge.law.is_normal for edge in (pbox.left, pbox.right)):
                self._draws[name] = _Table(pbox, steps)

    def _space_at(self, u: Array) -> StandardSpace:
        drawn = {key: law.from_normal(row) for (key, law), row in zip(self._parameters.items(), u, strict=True)}
        return StandardSpace(self._problem, {**self._left_out, **drawn})

    def __call__(self, u: Array) -> Sample:
        first, second = len(self._alone), len(self._alone) + self._precise
        scores = dict(zip(self._alone, u[:first], strict=True))
        own = u[first:second] if self._basis is None else self._basis @ u[first:second]
        if self._parameters:
            space, points = self._space_at(u[second:]), own[:, :, None]
        else:
            space, points = self._space, own[:, None, :]
        values = {name: _flat(value) for name, value in space.values(points).items() if name not in self.imprecise}
        for index, name in enumerate(space.names):
            if name in self._draws:
                row = np.eye(space.dimension)[index, None] if space.cholesky is None else space.cholesky[:, index]
                scores[name] = (row.T * own).sum(axis=0)
        ends = {name: draw(scores[name]) for name, draw in self._draws.items()}
        return Sample(u.shape[1], values, {**self.intervals, **ends})


class _Table:
    """A p-box's edges in even steps of the normal score, rounded outwards; exact beyond the table."""

    def __init__(self, pbox: PBox, steps: int) -> None:
        self._pbox = pbox
        low, high = pbox.quantile_range(np.linspace(-_TABLE_REACH, _TABLE_REACH, steps + 1))
        self._low, self._high = low[:-1], high[1:]

    def __call__(self, u: Array) -> Ends:
        step = ((u + _TABLE_REACH) * (len(self._low) / (2 * _TABLE_REACH))).astype(np.intp)
        low, high = self._low.take(step, mode="clip"), self._high.take(step, mode="clip")
        beyond = np.flatnonzero(np.abs(u) >= _TABLE_REACH)
        if len(beyond):
            low[beyond], high[beyond] = self._pbox.quantile_range(u[beyond])
        return low, high


def _directions_that_matter(problem: Problem, space: StandardSpace) -> Array | None:
    """Orthonormal columns that span all that the modes see of the precise inputs, if those are fewer than these.

    Independent normals that enter k modes only linearly act through k combinations, so k random numbers do.
    """
    formulas = [state.formula for state in problem.limit_states.values() if state.formula is not None]
    if not space.is_independent or len(formulas) < len(problem.limit_states):
        return None
    linear = [name for name, law in space.laws.items() if law.is_normal]
    slopes = []
    for formula in formulas:
        form = formula.substitute(problem.constants).affine(linear)
        if form is None or any(slope.names for slope in form[1].values()):
            return None
        slopes.append([float(form[1][name]({})) * space.laws[name].std.item() for name in linear])
    if len(formulas) >= len(linear) or not np.isfinite(slopes).all():
        return None
    is_linear = np.isin(space.names, linear)
    combinations = np.zeros((space.dimension, len(formulas)))
    combinations[is_linear] = np.linalg.qr(np.transpose(slopes))[0]
    return np.hstack([combinations, np.eye(space.dimension)[:, ~is_linear]])


def _flat(value: Array) -> Array:
    return value.reshape(()) if value.size == 1 else value.ravel()


def _as_ends(interval: Input) -> Ends:
    return np.array(interval.support[0]), np.array(interval.support[1])


def _middle_member(family: Distribution) -> Distribution:
    return family.with_parameters(**{key: v.middle for key, v in family.parameters.items() if isinstance(v, Interval)})
