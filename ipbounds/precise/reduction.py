"""The four moments of a function of independent variables, from its values at a few points."""

import functools
import math
from typing import Literal, NamedTuple

import numpy as np

from ipbounds.errors import UnsupportedError
from ipbounds.inputs.law import Law, quiet
from ipbounds.numerics.arrays import Array, IndexArray

Reduction = Literal["univariate", "bivariate", "none"]
MOST_COORDINATES = 40_000_000
"""Points times variables, for one condition."""


class FourMoments(NamedTuple):
    """Arrays (n,). Kurtosis is 3 for a normal."""

    mean: Array
    std: Array
    skewness: Array
    kurtosis: Array

    def row(self, index: int) -> dict[str, float]:
        return {key: float(moment[index]) for key, moment in self._asdict().items()}


class Rule(NamedTuple):
    """A quadrature rule for one variable. `nodes` and `weights` are (n or 1, k); `centre` has the remaining weight."""

    centre: Array
    nodes: Array
    weights: Array


def hermite_rule(points: int, centre: float | None = None) -> Rule:
    """Gauss-Hermite points in normal space (Zhao and Ono 2000), about their middle one or another `centre`."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    kept = np.abs(nodes) > 1e-12 if centre is None else np.ones(points, dtype=bool)
    return Rule(np.full((1, 1), centre or 0.0), nodes[None, kept], weights[None, kept] / weights.sum())


@quiet
def moment_rule(law: Law, points: int) -> Rule:
    """In the variable's own units: two points that match three moments (Rosenblueth 1975), or three that match
    four (Gorman 1980)."""
    mean, std, skewness, kurtosis = (np.reshape(moment, (-1, 1)) for moment in law.moments)
    reach = np.sqrt(1 + skewness**2 / 4 if points == 2 else kurtosis - 0.75 * skewness**2)
    z = skewness / 2 + reach * np.array([-1.0, 1.0])
    return Rule(mean, mean + std * z, 1 / (2 * reach * np.abs(z)))


class Stencil:
    """The points of a dimension reduction (Rahman and Xu 2004) or of the full product rule, centre first."""

    def __init__(self, rules: list[Rule], reduction: Reduction) -> None:
        self.rules, self.reduction = rules, reduction
        self._layout = _layout(len(rules), max((rule.nodes.shape[1] for rule in rules), default=0), reduction)
        self.size = self._layout.shape[1]

    def coordinates(self) -> list[Array]:
        """For each variable its value at every point, (n or 1, size)."""
        tables = (np.hstack([rule.centre, rule.nodes]) for rule in self.rules)
        return [table[:, places] for table, places in zip(tables, self._layout, strict=True)]

    @quiet
    def moments(self, values: Array) -> FourMoments:
        """From the function's `values`, (n, size). The std is NaN where negative weights leave no variance."""
        # Taken from the centre and scaled, the powers neither cancel nor overflow.
        change = values - values[:, :1]
        unit = np.abs(change).max(axis=1, keepdims=True)
        change = change / np.where(unit > 0, unit, 1)
        if self.reduction == "univariate" and self.rules:
            weights = np.stack(np.broadcast_arrays(*(rule.weights for rule in self.rules)), axis=1)
            parts = _cumulants(change[:, 1:].reshape(len(change), *weights.shape[1:]), weights)
            first, second, third, fourth = (part.sum(axis=1) for part in parts)
        else:
            first, second, third, fourth = _cumulants(change, self._weights)
        std = unit[:, 0] * np.sqrt(second)
        return FourMoments(values[:, 0] + unit[:, 0] * first, std, third / second**1.5, 3 + fourth / second**2)

    @functools.cached_property
    def _weights(self) -> Array:
        """(n or 1, size). The centre's is left wrong in a reduction: the function is zero there."""
        weights, moved = np.ones((1, self.size)), [rule.weights.sum(axis=1, keepdims=True) for rule in self.rules]
        is_axial, total = np.count_nonzero(self._layout, axis=0) == 1, sum(moved)
        for rule, off_centre, places in zip(self.rules, moved, self._layout, strict=True):
            at_centre = 1 - off_centre if self.reduction == "none" else np.ones_like(off_centre)
            weights = weights * np.hstack([at_centre, rule.weights])[:, places]
            if self.reduction == "bivariate":
                weights = weights * np.where(is_axial & (places > 0), 1 - (total - off_centre), 1)
        return weights


def _cumulants(values: Array, weights: Array) -> tuple[Array, ...]:
    r1, r2, r3, r4 = ((weights * values**power).sum(axis=-1) for power in (1, 2, 3, 4))
    return r1, r2 - r1**2, r3 - 3 * r1 * r2 + 2 * r1**3, r4 - 4 * r1 * r3 - 3 * r2**2 + 12 * r1**2 * r2 - 6 * r1**4


def stencil_size(dimension: int, nodes: int, reduction: Reduction) -> int:
    """The number of points, for rules with `nodes` points off the centre."""
    if reduction == "none":
        return (nodes + 1) ** dimension
    return 1 + dimension * nodes + (reduction == "bivariate") * math.comb(dimension, 2) * nodes**2


def _layout(dimension: int, nodes: int, reduction: Reduction) -> IndexArray:
    """(dimension, size): each variable's node at each point, counted from 1; 0 is its centre."""
    size = stencil_size(dimension, nodes, reduction)
    if size * dimension > MOST_COORDINATES:
        raise UnsupportedError(f"{dimension} variables need too many points; use the univariate reduction, or sampling")
    if reduction == "none":
        return np.indices((nodes + 1,) * dimension).reshape(dimension, size)
    layout = np.zeros((dimension, size), dtype=np.int8)
    variable, node = np.indices((dimension, nodes)).reshape(2, -1)
    layout[variable, 1 + np.arange(len(node))] = node + 1
    if reduction == "bivariate":
        first, second = np.nonzero(variable[:, None] < variable)
        for member in (first, second):
            layout[variable[member], 1 + len(node) + np.arange(len(member))] = node[member] + 1
    return layout  # type: ignore[return-value]
