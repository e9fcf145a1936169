"""A few modes that are planes in normal inputs, shifted by one input of any law, such as a Gumbel load."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ipbounds.inputs.distribution import Distribution
from ipbounds.model.problem import Problem
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.precise.affine import AffineFragility, affine_fragility
from ipbounds.precise.fragility import Conditions, Estimates, Fragility

_MOST_PLANES = 3
_REACH = 10.0
_STEPS = (0.25, 0.125, 0.0625, 0.03125)
_ACCURACY = 1e-7
_LEAST_EIGENVALUE = 1e-3


def planes_and_one(problem: Problem, given: tuple[str, ...], otherwise: Callable[[], Fragility]) -> Fragility | None:
    """The fragility, or None if the problem is not of this kind. `otherwise` answers where the rule does not settle."""
    random = {name: v for name, v in problem.uncertain.items() if name not in given and v.kind != "interval"}
    if len(problem.modes) < 2 or not all(isinstance(v, Distribution) for v in random.values()):
        return None
    others = [
        name for name, v in random.items() if getattr(v, "family", "") != "normal" or np.isfinite(v.support).any()
    ]
    if len(others) != 1 or any(others[0] in pair[:2] for pair in problem.correlation):
        return None
    (name,) = others
    affine = affine_fragility(problem, (*(key for key in given if not key.startswith(f"{name}.")), name))
    if affine is None or len(affine.found.planes) > _MOST_PLANES:
        return None
    for plane in affine.found.planes:
        if plane.centre.affine([name]) is None or any(name in loading.names for loading in plane.loadings.values()):
            return None
    return _PlanesAndOne(problem, given, name, affine, otherwise)


class _PlanesAndOne(Fragility):
    """The trapezoidal rule over that input's normal score, which converges very fast on so smooth an integrand."""

    name = "quadrature"
    relative_error = _ACCURACY

    def __init__(
        self,
        problem: Problem,
        given: tuple[str, ...],
        shift: str,
        affine: AffineFragility,
        otherwise: Callable[[], Fragility],
    ) -> None:
        super().__init__(problem, given)
        self.basis, self.why = "exact", f"Given {shift} the modes are planes, and {shift} is integrated by quadrature."
        self._shift, self._affine, self._make_other = shift, affine, otherwise
        self._has_handed_over = False

    @cached_property
    def _other(self) -> Fragility:
        self._has_handed_over = True
        return self._make_other()

    def estimate(self, conditions: Conditions, size: int) -> Estimates:
        pf, left = np.empty(size), np.arange(size)
        for step in _STEPS:
            if len(left):
                pf[left], settled = self._rule({key: c[left] for key, c in conditions.items()}, len(left), step)
                left = left[~settled]
        if not len(left):
            return Estimates(pf)
        other, before = self._other, self._other.evaluations
        rest = other.estimate({key: column[left] for key, column in conditions.items()}, len(left))
        self.evaluations += other.evaluations - before
        self.basis, self.relative_error = other.basis, max(self.relative_error, other.relative_error)
        self.why, self.warnings = other.why, other.warnings
        low, high = pf.copy(), pf.copy()
        pf[left], (low[left], high[left]) = rest.pf, rest.limits
        return Estimates(pf, low, high)

    def confirm(self, conditions: Conditions) -> bool:
        return self._has_handed_over and self._other.confirm(conditions)

    def _rule(self, conditions: Conditions, size: int, step: float) -> tuple[Array, BoolArray]:
        """The integral per condition, and whether it can be trusted."""
        u = np.arange(-_REACH, _REACH + step / 2, step)
        x = StandardSpace(self.problem, conditions).laws[self._shift].from_normal(np.broadcast_to(u, (size, len(u))))
        nodes = {key: np.repeat(conditions[key], len(u)) for key in self._affine.given[:-1]} | {self._shift: x.ravel()}
        self.evaluations += x.size
        beta, correlation = self._affine.indices(nodes, x.size)
        if not np.isfinite(beta).all() or (least := np.linalg.eigvalsh(correlation).min()) < _LEAST_EIGENVALUE:
            return np.zeros(size), np.zeros(size, dtype=bool)
        density = step * np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi)
        terms = self._affine.estimate(nodes, x.size).pf.reshape(x.shape) * density
        pf, coarse = terms.sum(axis=1), 2 * terms[:, ::2].sum(axis=1)
        # No peak of the integrand is narrower than this, so none that matters can hide between two nodes.
        moves = np.abs(np.diff(beta.reshape(*x.shape, -1), axis=1)).max(axis=2)
        unseen = (moves > 4 * np.sqrt(least)) @ np.maximum(density[:-1], density[1:]) + 2 * ndtr(-_REACH)
        # Halving the step at least squares the relative error.
        return pf, (np.abs(pf - coarse) <= 1e-5 * pf) & (unseen <= _ACCURACY * pf)
