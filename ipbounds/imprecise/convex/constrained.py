"""The user's convex constraints on some means, as the half-spaces that hold them.

A half-space is a known mean of one formula, so each round is an ordinary bound, proved over the continuum. cvxpy
says whether that round's law obeys the constraints, and if not, which half-space cuts it off.
"""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any

import cvxpy as cp
import numpy as np

from ipbounds.errors import InputError, SolverError, located
from ipbounds.formula.formula import Formula
from ipbounds.formula.parser import parse
from ipbounds.imprecise.convex.solver import ACCURACY, solve_convex
from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.lp.ends import End, Side
from ipbounds.imprecise.lp.extremes import extreme
from ipbounds.inputs.constrained import Constrained
from ipbounds.model.cases import Mixture
from ipbounds.model.problem import Expectation
from ipbounds.numerics.arrays import Array

MOST_MEANS = 12
_ROUNDS = 150
_MOST_CUTS = 24
_INSIDE = 3e-6
_FARTHEST = 1e3
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def constrained_extreme(
    curve: Curve, knowledge: Constrained, side: Side, tolerance: float, means: Sequence[Expectation], deadline: float
) -> End:
    allowed = _Allowed(knowledge)
    cuts: list[Expectation] = []
    for _ in range(_ROUNDS):
        try:
            end = extreme(curve, knowledge.knowledge, side, tolerance, [*means, *allowed.box, *cuts], deadline)
        except InputError as error:
            # A fault of the other statements alone is theirs to name.
            extreme(curve, knowledge.knowledge, side, 0.1, means, deadline)
            names = ", ".join(formula.text for formula in allowed.formulas)
            if "contradict" not in str(error):
                raise
            raise InputError(
                f"these statements contradict each other: the constraints on the means of {names}; "
                f"{knowledge.knowledge.describe()}"
            ) from error
        cut = allowed.cut_off(np.array([_mean(formula, end.law) for formula in allowed.formulas]))
        if cut is None:
            worth = {key: rate for key, rate in end.worth.items() if not _is_about(key, [*allowed.box, *cuts])}
            return End(end.bound, end.attained, end.law, end.dual, worth)
        idle = [old for old in cuts if not end.worth.get(f"mean of {old.formula.text}")]
        cuts = [old for old in cuts if len(cuts) < _MOST_CUTS or not idle or old is not idle[0]] + [cut]
    raise SolverError(f"no law was found to obey the constraints in {_ROUNDS} rounds; state fewer means, or a range")


def _is_about(key: str, rows: Sequence[Expectation]) -> bool:
    return any(key == f"mean of {row.formula.text}" for row in rows)


def _mean(formula: Formula, law: Mixture) -> float:
    starts = law.points if law.starts is None else law.starts
    nodes = starts[:, None] + (law.points - starts)[:, None] * (1 + _NODES) / 2
    return float(law.masses @ (formula({"x": nodes}) @ _WEIGHTS) / 2)


class _Allowed:
    """The set of means that the constraints allow. Distances in it are in units of its extent along each axis."""

    def __init__(self, knowledge: Constrained) -> None:
        self._variables: dict[str, Any] = {}
        self.formulas: list[Formula] = []
        stated = knowledge.constraints(self._mean_of)
        stated = list(stated) if isinstance(stated, list | tuple) else [stated]
        if not self.formulas or not all(isinstance(each, cp.Constraint) for each in stated) or not stated:
            raise InputError('constraints must return a list of cvxpy constraints on means, as [mean("x") <= 2]')
        means, count = cp.hstack(list(self._variables.values())), len(self.formulas)
        self._means, self._direction, self._target = means, cp.Parameter(count), cp.Parameter(count)
        self._support = cp.Problem(cp.Maximize(self._direction @ means), stated)
        if not self._support.is_dcp() or self._support.is_mixed_integer():
            raise InputError("the constraints are not convex by cvxpy's rules (DCP)")
        low, high = (sign * np.array([self._most(sign * axis) for axis in np.eye(count)]) for sign in (-1, 1))
        self.box = [
            Expectation(*row) for row in zip(self.formulas, low, high, strict=True) if np.isfinite(row[1:]).any()
        ]
        sizes = np.nan_to_num(np.abs([low, high]), posinf=0).max(axis=0)
        self._units = np.where(np.isfinite(high - low), np.maximum(high - low, sizes / 10), sizes)
        self._units = np.where(self._units > 1e3 * ACCURACY, self._units, 1.0)
        self._projection = cp.Problem(cp.Minimize(cp.norm((means - self._target) / self._units)), stated)
        self._anchor = self._nearest(np.clip(0, low, high))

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

    def _most(self, direction: Array) -> float:
        """The greatest weighted sum of the means, raised by the solver's error; infinite unless it is sure."""
        size = np.abs(direction).max()
        self._direction.value = direction / size
        status = solve_convex(self._support)
        if status == "infeasible":
            raise InputError("the constraints contradict each other: no means obey them all")
        if status != "optimal":
            return math.inf
        return size * float(
            self._support.value + 3 * ACCURACY * (1 + np.abs(direction / size) @ np.abs(self._means.value))
        )

    def _nearest(self, means: Array) -> Array:
        self._target.value = means
        if solve_convex(self._projection) not in ("optimal", "inaccurate"):
            raise SolverError("cvxpy could not tell whether a law obeys the constraints")
        return np.array(self._means.value)

    def cut_off(self, means: Array) -> Expectation | None:
        """A half-space that holds the set but not `means`; None if they lie in the set."""
        far = np.abs((means - self._anchor) / self._units).max()
        means = self._anchor + (means - self._anchor) * min(1.0, _FARTHEST / (far or 1.0))
        normal = (means - self._nearest(means)) / self._units
        if np.linalg.norm(normal) <= _INSIDE:
            return None
        normal = normal / np.linalg.norm(normal)
        for noise in (1e-9, 1e-6, 1e-3):  # The least weight along an open side makes the sum unbounded.
            weights = np.where(np.abs(normal) < noise, 0.0, normal) / self._units
            if math.isfinite(most := self._most(weights)):
                break
        else:
            raise SolverError("cvxpy could not bound the constraints; give each mean in them a range")
        terms = (formula * float(weight) for formula, weight in zip(self.formulas, weights, strict=True) if weight)
        return Expectation(reduce(add, terms), -math.inf, most)
