"""Descent to the nearest point of a smooth limit surface, for many runs at once.

Sequential quadratic programming: its first step is that of Hasofer, Lind, Rackwitz and Fiessler, and damped BFGS
updates then learn the curvature. Arrays hold one run in each column. A lone run drops that axis, since arithmetic on
scalars is ten times as fast as on arrays of one.
"""

from typing import Any, NamedTuple

import numpy as np

from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.precise.normal_margin import NormalMargin

REACH = 38.5
"""Beyond this distance a normal tail is below the smallest float."""
_PENALTY = 10.0
_SHORTEST_SHARE = 1e-5
_ROUNDING = 1e-13


class Ends(NamedTuple):
    """Where runs ended. `beta` is NaN for a run that is not on the limit surface."""

    alpha: Array
    beta: Array
    converged: BoolArray

    @classmethod
    def nowhere(cls, dimension: int, runs: int) -> "Ends":
        return cls(np.zeros((dimension, runs)), np.full(runs, np.nan), np.zeros(runs, dtype=bool))

    def put(self, runs: np.ndarray, other: "Ends", chosen: np.ndarray | slice) -> None:
        """Overwrite the `chosen` of `runs` with the same of `other`."""
        for mine, theirs in zip(self, other, strict=True):
            mine[..., runs[chosen]] = theirs[..., chosen]


def dot(a: Array, b: Array) -> Array:
    """Along the first axis. `einsum` is quicker on many values and slower to start."""
    if a.ndim == b.ndim == 1:
        return a.dot(b)
    return np.add.reduce(a * b) if a.size + b.size < 1000 else np.einsum("i...,i...->...", a, b)


def _either(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(condition, yes, no) if condition.ndim else yes if condition else no


def _any(flags: Any) -> bool:
    return bool(flags.any() if flags.ndim else flags)


class _Runs:
    """The state of the runs still going. The inverse Hessian is the identity plus the products left[k] right[k]'."""

    def __init__(self, margin: NormalMargin, start: Array) -> None:
        self.margin = margin
        self.index = np.arange(start.shape[1])
        self.u = start[:, 0] if len(self.index) == 1 else start
        self.g, self.slope = self._at(self.u)
        self.share = np.ones(self.u.shape[1:])[()]
        self.left = self.right = np.empty((0, *self.u.shape))

    def _at(self, u: Array) -> tuple[Array, Array]:
        g, slope = self.margin.gradient(u.reshape(len(u), -1, 1))
        return g.reshape(u.shape[1:])[()], slope.reshape(u.shape)

    def keep(self, going: BoolArray) -> None:
        rows = np.flatnonzero(going)
        self.margin = self.margin.take(rows)
        for name in ("index", "u", "g", "slope", "share", "left", "right"):
            setattr(self, name, getattr(self, name).take(rows, axis=-1))

    def _inverse_hessian(self, v: Array) -> Array:
        if not len(self.left):
            return v
        if v.ndim == 1:
            return v + self.right.dot(v).dot(self.left)
        return v + np.einsum("kdr,kr->dr", self.left, np.einsum("kdr,dr->kr", self.right, v))

    def advance(self, norm: Array) -> None:
        """Try one step; a run whose merit does not improve stays, and tries a shorter step next time."""
        u, normal, gap = self.u, self.slope / norm, self.g / norm
        turned_u, turned_normal = self._inverse_hessian(u), self._inverse_hessian(normal)
        multiplier = (gap - dot(normal, turned_u)) / dot(normal, turned_normal)
        direction = -turned_u - multiplier * turned_normal
        radius = dot(u, u)
        length = self.share * np.minimum(1, (5 + np.sqrt(radius) / 2) / np.sqrt(dot(direction, direction)))
        step = length * direction
        trial = u + step
        g, slope = self._at(trial)
        # The merit is the augmented Lagrangian, which unlike |g| accepts full steps along a curved surface.
        curved_step = -length * (u + multiplier * normal)
        promised = dot(direction, curved_step) + length * _PENALTY * gap**2
        new_gap = g / norm
        change = dot(step, u + step / 2) + (new_gap - gap) * (multiplier + _PENALTY * (new_gap + gap) / 2)
        new_normal = slope / norm
        new_square = dot(new_normal, new_normal)
        better = (change <= _ROUNDING * (1 + radius) - 0.05 * promised) & (new_square > 0) & (new_square < np.inf)
        bend = step - dot(trial, new_normal) / new_square * (new_normal - normal)
        self._learn(step, bend, curved_step, better & (np.abs(new_gap) < 0.5))
        self.u, self.g = _either(better, trial, u), _either(better, g, self.g)
        self.slope = _either(better, slope, self.slope)
        self.share = _either(better, np.minimum(1, 4 * self.share), 0.3 * self.share)

    def _learn(self, step: Array, bend: Array, curved_step: Array, usable: BoolArray) -> None:
        """BFGS with Powell's damping, which stays positive definite and so slides off saddles."""
        if not _any(usable):
            return
        expected, seen = dot(step, curved_step), dot(step, bend)
        trust = _either(seen < 0.2 * expected, 0.8 * expected / (expected - seen), 1.0)
        bend = curved_step + trust * (bend - curved_step)
        seen = dot(step, bend)
        turned = self._inverse_hessian(bend)
        partner = ((1 + dot(bend, turned) / seen) / 2 * step - turned) / seen
        pair = np.where(usable & (seen > 0) & (seen < np.inf), [step, partner], 0.0)
        self.left, self.right = np.concatenate([self.left, pair]), np.concatenate([self.right, pair[::-1]])


def descend(margin: NormalMargin, start: Array, tolerance: float, iterations: int) -> tuple[Ends, Array]:
    """One run for each condition of `margin`, from `start` (d, n). Returns the ends and the last points."""
    ends, last = Ends.nowhere(*start.shape), start.copy()
    with np.errstate(all="ignore"):
        runs = _Runs(margin, start)
        for remaining in range(iterations, -1, -1):
            norm = length_of(runs.slope)
            alpha, gap = -runs.slope / norm, runs.g / norm
            beta = dot(alpha, runs.u) + gap
            miss = beta * alpha - runs.u
            residual = dot(miss, miss)
            converged = residual <= tolerance**2
            lost = ~np.isfinite(residual) | (runs.share < _SHORTEST_SHARE) | (dot(runs.u, runs.u) > REACH**2)
            done = converged | lost | (remaining == 0)
            if _any(done):
                done, converged = np.atleast_1d(done, converged)
                last[:, runs.index[done]] = runs.u.reshape(len(start), -1)[:, done]
                ends.put(runs.index, Ends(alpha.reshape(len(start), -1), np.atleast_1d(beta), converged), converged)
                if done.all():
                    break
                runs.keep(~done)
                norm = norm[~done]
            runs.advance(norm)
    return ends, last


def length_of(vectors: Array) -> Array:
    """Euclidean lengths along the first axis, without overflow or underflow in any units."""
    largest = np.abs(vectors).max(axis=0)
    scaled = vectors / largest
    return largest * np.sqrt(dot(scaled, scaled))
