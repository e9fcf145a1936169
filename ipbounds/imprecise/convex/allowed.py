"""The set of means that a user's cvxpy constraints allow."""

import math
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ipbounds.errors import InputError, SolverError, located
from ipbounds.formula.formula import Formula
from ipbounds.formula.parser import parse
from ipbounds.imprecise.convex.solver import ACCURACY, solve_convex
from ipbounds.inputs.constrained import Constrained
from ipbounds.model.cases import Mixture
from ipbounds.model.problem import Expectation
from ipbounds.numerics.arrays import Array

MOST_MEANS = 12
_INSIDE = 1e-6
_FARTHEST = 1e3
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


class Slab(NamedTuple):
    """The sum of the means with these `weights` lies between `low` and `high`, which are of about the size `unit`."""

    weights: Array
    low: float
    high: float
    unit: float = 1.0

    def shrunk(self, centre: Array, share: float) -> "Slab":
        middle = float(self.weights @ centre)
        return self._replace(low=middle + share * (self.low - middle), high=middle + share * (self.high - middle))


class AllowedMeans:
    """`box` has the range of each mean, and `centre` lies in the set. Distances are in units of its extent."""

    def __init__(self, knowledge: Constrained) -> None:
        self._variables: dict[str, Any] = {}
        self.formulas: list[Formula] = []
        stated = knowledge.constraints(self._mean_of)
        self._stated = stated = list(stated) if isinstance(stated, list | tuple) else [stated]
        if not (self.formulas and stated and all(isinstance(each, cp.Constraint) for each in stated)):
            raise InputError('constraints must return a list of cvxpy constraints on means, as [mean("x") <= 2]')
        means, axes = cp.hstack(list(self._variables.values())), np.eye(len(self.formulas))
        self._means, self._direction, self._target = means, cp.Parameter(len(axes)), cp.Parameter(len(axes))
        self._support = cp.Problem(cp.Maximize(self._direction @ means), stated)
        if not self._support.is_dcp() or self._support.is_mixed_integer():
            raise InputError("the constraints are not convex by cvxpy's rules (DCP)")
        extremes, (low, high) = [], np.empty((2, len(axes)))
        for row, axis in enumerate(axes):
            for sign, ends in ((-1, low), (1, high)):
                ends[row] = sign * self._most(sign * axis)
                extremes += [means.value] if math.isfinite(ends[row]) else []
        sizes = np.nan_to_num(np.abs([low, high]), posinf=0).max(axis=0)
        units = np.where(np.isfinite(high - low), np.maximum(high - low, sizes / 10), sizes)
        self._units = np.where(units > 100 * ACCURACY, units, 1.0)
        rows = zip(axes, low.tolist(), high.tolist(), self._units.tolist(), strict=True)
        self.box = [Slab(*row) for row in rows if np.isfinite(row[1:3]).any()]
        self._projection = cp.Problem(cp.Minimize(cp.norm((means - self._target) / self._units)), stated)
        # Along an open side the set is roomier further out.
        outwards = self._units * (np.isinf(high).astype(float) - np.isinf(low))
        self.centre = self._nearest(np.mean(extremes or [0 * outwards], axis=0) + outwards / 2)

    def as_row(self, slab: Slab) -> Expectation:
        """The LP measures a row against its ends, so ends that are only the solver's error are moved off zero."""
        pairs = zip(self.formulas, slab.weights.tolist(), strict=True)
        formula = reduce(add, (each if weight == 1 else each * weight for each, weight in pairs if weight))
        if all(abs(end) < slab.unit / 100 for end in (slab.low, slab.high) if math.isfinite(end)):
            return Expectation(formula + slab.unit, slab.low + slab.unit, slab.high + slab.unit)
        return Expectation(formula, slab.low, slab.high)

    def means_of(self, law: Mixture) -> Array:
        starts = law.points if law.starts is None else law.starts
        nodes = starts[:, None] + (law.points - starts)[:, None] * (1 + _NODES) / 2
        return np.array([law.masses @ (formula({"x": nodes}) @ _WEIGHTS) / 2 for formula in self.formulas])

    def way_out(self, means: Array) -> Array | None:
        """The direction from the set to `means`; None if they lie in it."""
        far = np.abs((means - self.centre) / self._units).max()
        means = self.centre + (means - self.centre) * min(1.0, _FARTHEST / (far or 1.0))
        normal = (means - self._nearest(means)) / self._units
        return normal / self._units if np.linalg.norm(normal) > _INSIDE else None

    def length(self, direction: Array) -> float:
        return float(np.linalg.norm(direction * self._units))

    def half_space(self, direction: Array) -> Slab | None:
        """The one that holds the set and faces that way, if the set ends on that side."""
        normal = direction * self._units / (self.length(direction) or 1.0)
        for noise in (1e-9, 1e-6, 1e-3):  # The least weight along an open side makes the sum unbounded.
            weights = np.where(np.abs(normal) < noise, 0.0, normal) / self._units
            if weights.any() and math.isfinite(most := self._most(weights)):
                return Slab(weights, -math.inf, most)
        return None

    def best_mixture(self, costs: Array, means: Array) -> tuple[Array, Array] | None:
        """The shares of some laws, a column of `means` each, that cost least; and where the set holds them back."""
        shares = cp.Variable(len(costs), nonneg=True)
        link = (self._means - means @ shares) / self._units == 0
        objective = cp.Minimize(costs / (np.abs(costs[-1]) or np.abs(costs).max() or 1.0) @ shares)
        if solve_convex(cp.Problem(objective, [link, cp.sum(shares) == 1, *self._stated])) != "optimal":
            return None
        found = np.where(shares.value > ACCURACY, shares.value, 0.0)
        return found / found.sum(), -link.dual_value / self._units

    def _mean_of(self, text: str) -> Any:
        if not isinstance(text, str):
            raise InputError('mean takes a formula in quotes, as mean("x**2")')
        with located(f'mean("{text[:60]}")'):
            formula = parse(text)
            if len(formula.names) != 1:
                raise InputError(f"the formula must hold one variable, not {len(formula.names)}")
        formula = formula.substitute({formula.names[0]: Formula.variable("x")})
        if formula.text not in self._variables:
            if len(self.formulas) == MOST_MEANS:
                raise InputError(f"the constraints may hold the means of {MOST_MEANS} formulas at most")
            self.formulas.append(formula)
            self._variables[formula.text] = cp.Variable()
        return self._variables[formula.text]

    def _most(self, weights: Array) -> float:
        """The greatest weighted sum of the means, raised by the solver's error; infinite unless it is sure."""
        size = np.abs(weights).max()
        self._direction.value = weights / size
        status = solve_convex(self._support)
        if status == "infeasible":
            raise InputError("the constraints contradict each other: no means obey them all")
        if status != "optimal":
            return math.inf
        return float(weights @ self._means.value + 3 * ACCURACY * (size + np.abs(weights) @ np.abs(self._means.value)))

    def _nearest(self, means: Array) -> Array:
        self._target.value = means
        if solve_convex(self._projection) not in ("optimal", "inaccurate"):
            raise SolverError("cvxpy could not tell whether a law obeys the constraints")
        return np.array(self._means.value)
