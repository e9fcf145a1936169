"""The exact fragility of a system of planes in normal space, from the multinormal integral."""

from collections.abc import Mapping
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import ndtr

from ipbounds.errors import UnsupportedError
from ipbounds.formula.formula import Formula
from ipbounds.model.dependence import normal_correlation
from ipbounds.model.problem import Problem
from ipbounds.model.result import DesignPoint
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.intervals import IntervalArray
from ipbounds.numerics.multinormal import pair_probability, system_probability
from ipbounds.precise.fragility import Cells, Conditions, Estimates, Fragility, Motion
from ipbounds.precise.plane_motion import plane_motion
from ipbounds.precise.planes import Plane, Planes, call, find_planes

_EXACT = 1e-6
"""A relative error above this can only come from quasi-Monte Carlo."""
_ENTRIES_AT_ONCE = 1 << 22
_MOST_DESIGN_POINTS = 20
_ZERO = Formula.number(0)


def affine_fragility(problem: Problem, given: tuple[str, ...]) -> "AffineFragility | None":
    """The exact fragility, if every mode is affine in normal inputs or in the logs of lognormal ones.

    A mode may also be a min or max of such, and its coefficients any formulas of the given values.
    """
    found = find_planes(problem, given)
    ties = None if found is None else _normal_correlations(problem, given, found)
    if found is None or ties is None:
        return None
    try:
        return AffineFragility(problem, given, found, ties)
    except UnsupportedError:
        return None


def _normal_correlations(
    problem: Problem, given: tuple[str, ...], found: Planes
) -> dict[tuple[str, str], float] | None:
    """Those of the inputs in normal space; None if they depend on the conditions, or tie an input to a given one."""
    if any(parent in found.inputs for name in given for parent in getattr(problem.variables.get(name), "parents", ())):
        return None
    ties = {}
    for first, second, rho in problem.correlation:
        inputs = [found.inputs[name] for name in (first, second) if name in found.inputs]
        if rho and len(inputs) == 1 and any(n in given and n not in problem.constants for n in (first, second)):
            return None
        if rho and len(inputs) == 2:
            if any(each.is_log for each in inputs):
                if any(each.centre.names or each.spread.names for each in inputs):
                    return None
                laws = problem.variables[first].law(), problem.variables[second].law()
                rho = normal_correlation(*laws, (first, second, rho)).item()
            ties[first, second] = rho
    return ties


class AffineFragility(Fragility):
    """`found` holds the planes, and `ties` the correlations of their inputs in normal space."""

    name = "multinormal"
    why = "Every mode is a plane in normal space, so the multinormal integral gives the probability."
    relative_error = 1e-10

    def __init__(
        self, problem: Problem, given: tuple[str, ...], found: Planes, ties: Mapping[tuple[str, str], float]
    ) -> None:
        super().__init__(problem, given)
        self.basis, self.is_cheap = "exact", True
        self.found, self._planes, self._ties = found, found.planes, ties
        self._column = {name: column for column, name in enumerate(found.inputs)}
        self._loadings = np.zeros((len(self._planes), len(self._column)))
        self._steady_motions: dict[str, Motion] = {}
        self._varying: list[tuple[int, int, Formula]] = []
        for row, plane in enumerate(self._planes):
            for name, loading in plane.loadings.items():
                if loading.root.op == "number":
                    self._loadings[row, self._column[name]] = loading.root.value
                else:
                    self._varying.append((row, self._column[name], loading))
        self._spreads = [key for key in given if key.partition(".")[2] in ("std", "cov", "log_std")]
        self._fixed_shape = None if self._varying else self._shape(self._loadings[None])
        if len(self._planes) > 3:
            self._rehearse()

    def _rehearse(self) -> None:
        """Find out whether a larger system can be integrated, and whether exactly and cheaply."""
        loadings = self._loadings.copy()
        for row, column, _ in self._varying:
            loadings[row, column] = 1.5 + np.sin(1.0 + row * (column + 2.0))
        correlation = self._shape(loadings[None])[1]
        is_rank_one = (np.abs(correlation) > 1 - 1e-15).all()
        self.is_cheap = bool(is_rank_one or np.count_nonzero(correlation[0], axis=0).max() <= 3)
        self._probability(np.ones((1, len(self._planes))), correlation)

    def _tied(self, loadings: Array) -> Array:
        """The loadings times the correlation matrix of the inputs."""
        tied = loadings.copy()
        for (first, second), rho in self._ties.items():
            tied[..., self._column[first]] += rho * loadings[..., self._column[second]]
            tied[..., self._column[second]] += rho * loadings[..., self._column[first]]
        return tied

    def _shape(self, loadings: Array) -> tuple[Array, Array]:
        """The planes' standard deviations (n, k) and correlations (n, k, k)."""
        with np.errstate(all="ignore"):
            largest = np.abs(loadings).max(axis=2, initial=0.0)
            scaled = loadings / np.where(largest == 0, 1.0, largest)[:, :, None]
            covariance = scaled @ self._tied(scaled).mT
            length = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
            divisor = np.where(length == 0, 1.0, length)
            correlation = covariance / (divisor[:, :, None] * divisor[:, None])
        every = np.arange(len(self._planes))
        correlation[:, every, every] = 1.0
        return largest * length, correlation

    def _shape_at(self, conditions: Conditions, size: int) -> tuple[Array, Array]:
        if self._fixed_shape is not None:
            return self._fixed_shape
        loadings = np.tile(self._loadings, (size, 1, 1))
        for row, column, loading in self._varying:
            loadings[:, row, column] = loading(conditions)
        return self._shape(loadings)

    def indices(self, conditions: Conditions, size: int) -> tuple[Array, Array]:
        """The planes' reliability indices (n, k) and correlations (n or 1, k, k)."""
        centres = np.empty((size, len(self._planes)))
        for column, plane in enumerate(self._planes):
            centres[:, column] = plane.centre(conditions)
        spread, correlation = self._shape_at(conditions, size)
        with np.errstate(all="ignore"):
            beta = centres / spread
        beta[(centres == 0) & (spread == 0)] = -np.inf
        for key in self._spreads:
            beta[conditions[key] < 0] = np.nan
        return beta, correlation

    def _probability(self, beta: Array, correlation: Array) -> tuple[Array, Array]:
        pf, error = system_probability(beta, correlation, self.found.cut_sets)
        if len(self._planes) > 3 and (rough := error > _EXACT * pf + 1e-290).any():
            self.basis, self.is_cheap = "sampled", False
            self.relative_error = max(
                self.relative_error, min(float((error[rough] / (pf + error)[rough]).max()) / 3, 1e-3)
            )
        return pf, error

    def estimate(self, conditions: Conditions, size: int) -> Estimates:
        self.evaluations += size
        pf, error = np.empty((2, size))
        step = max(1, _ENTRIES_AT_ONCE // (len(self._planes) * (max(self._loadings.shape) if self._varying else 1)))
        for start in range(0, size, step):
            rows = slice(start, start + step)
            part = {key: values[rows] for key, values in conditions.items()}
            pf[rows], error[rows] = self._probability(*self.indices(part, len(pf[rows])))
        if self.basis == "exact":
            return Estimates(pf)
        return Estimates(pf, np.maximum(pf - error, 0.0), np.minimum(pf + error, 1.0))

    def findings(self) -> dict[str, Any]:
        if self.given or self._fixed_shape is None:
            return {}
        beta = self.indices({}, 1)[0][0]
        modes = zip(self.problem.modes, self.found.modes, strict=True)
        owners = {cut[0]: name for name, cuts in modes for cut in cuts if len(cut) == 1}
        nearest = [plane for plane in np.argsort(beta).tolist() if plane in owners and np.isfinite(beta[plane])]
        points = (self._design_point(owners[plane], plane, beta[plane]) for plane in nearest[:_MOST_DESIGN_POINTS])
        return {"design_points": tuple(points)}

    def _design_point(self, mode: str, plane: int, beta: float) -> DesignPoint:
        loadings = self._loadings[plane] / np.abs(self._loadings[plane]).max()
        tied = self._tied(loadings)
        z = -beta * tied / np.sqrt(loadings @ tied)
        values = {}
        for (name, (centre, spread, is_log)), coordinate in zip(self.found.inputs.items(), z, strict=True):
            value = centre.root.value + spread.root.value * coordinate
            values[name] = float(np.exp(min(value, 700.0)) if is_log else value)
        importance = dict(zip(self._column, (loadings**2 / (loadings @ loadings)).tolist(), strict=True))
        return DesignPoint(mode, float(beta), values, importance, converged=True)

    def motion(self, key: str, cells: Cells) -> Motion | None:
        motion = self._steady_motions.get(key) or plane_motion(self._planes, self._shape_at, key, cells)
        if motion and motion.speed.ndim == 0:
            self._steady_motions[key] = motion
        return motion

    def _covariance(self, first: Plane, second: Plane) -> Formula:
        terms = [loading * second.loadings[name] for name, loading in first.loadings.items() if name in second.loadings]
        for pair, rho in self._ties.items():
            for a, b in (pair, pair[::-1]):
                if a in first.loadings and b in second.loadings:
                    terms.append(rho * first.loadings[a] * second.loadings[b])
        return sum(terms, _ZERO)

    @cached_property
    def _stds(self) -> list[Formula]:
        if self._fixed_shape is not None:
            return [Formula.number(spread) for spread in self._fixed_shape[0][0]]
        return [call("sqrt", self._covariance(plane, plane)) for plane in self._planes]

    @cached_property
    def _moving_correlations(self) -> dict[tuple[int, int], Formula]:
        moving = {row for row, _, _ in self._varying}
        pairs = (
            pair for pair in combinations(range(len(self._planes) if moving else 0), 2) if moving.intersection(pair)
        )
        covariances = {(i, j): self._covariance(self._planes[i], self._planes[j]) for i, j in pairs}
        return {(i, j): c / (self._stds[i] * self._stds[j]) for (i, j), c in covariances.items() if c != _ZERO}

    @cached_property
    def _betas(self) -> list[Formula]:
        """Each plane's reliability index, or anything that rises and falls with it."""
        return [p.centre / std if std.names else p.centre for p, std in zip(self._planes, self._stds, strict=True)]

    def direction(self, key: str, cells: Cells) -> tuple[BoolArray, BoolArray]:
        rises, falls = np.zeros((2, len(cells[key][0])), dtype=bool)
        if not any(key in rho.names for rho in self._moving_correlations.values()):
            boxes = {name: IntervalArray(*cell) for name, cell in cells.items()}
            rises, falls = ~rises, ~falls
            for beta in self._betas:
                if key in beta.names:
                    beta_rises, beta_falls = beta.direction(key, boxes)
                    rises, falls = rises & beta_falls, falls & beta_rises
        if (rises | falls).all():
            return rises, falls
        by_margins = super().direction(key, cells)
        return rises | by_margins[0], falls | by_margins[1]

    def enclose(self, cells: Cells) -> tuple[Array, Array]:
        least, most = super().enclose(cells)
        # Corners give the range itself wherever the fragility is monotone; intervals serve the other cells.
        unproved = (least == 0) & (most == 1)
        if unproved.any():
            rest = {key: (low[unproved], high[unproved]) for key, (low, high) in cells.items()}
            least[unproved], most[unproved] = self._by_intervals(rest)
        return least, most

    def _beta_ends(self, boxes: Mapping[str, IntervalArray], size: int) -> tuple[Array, Array]:
        """Per cell, the least and greatest index of each plane; infinite throughout a cell that may be undefined."""
        low, high = np.empty((2, size, len(self._planes)))
        undefined = np.zeros(size, dtype=bool)
        for column, (plane, std) in enumerate(zip(self._planes, self._stds, strict=True)):
            centre, spread = plane.centre.enclose(boxes), std.enclose(boxes)
            narrowest = np.maximum(spread.lo, 0.0) + 0.0
            with np.errstate(all="ignore"):
                low[:, column] = np.fmax(centre.lo / np.where(centre.lo > 0, spread.hi, narrowest), -np.inf)
                high[:, column] = np.fmin(centre.hi / np.where(centre.hi > 0, narrowest, spread.hi), np.inf)
            undefined |= centre.undefined | spread.undefined
        low[undefined], high[undefined] = -np.inf, np.inf
        return low, high

    def _by_intervals(self, cells: Cells) -> tuple[Array, Array]:
        """The system is coherent, so the planes' least indices bound it from above and their greatest from below."""
        boxes = {name: IntervalArray(*cell) for name, cell in cells.items()}
        size = len(next(iter(cells.values()))[0])
        low, high = self._beta_ends(boxes, size)
        beta = np.concatenate([high, low])
        inside = {key: np.tile(np.clip(1.0, *cell), 2) for key, cell in cells.items()}
        correlation = self._shape_at(inside, 2 * size)[1]
        pf, error = self._probability(beta, correlation)
        # A correlation moves the system by no more than it moves the probability of its own pair (Plackett).
        for (i, j), rho in self._moving_correlations.items():
            span = rho.enclose(boxes)
            ends = np.where(span.undefined, [[-1.0], [1.0]], np.reshape([span.lo, span.hi], (2, -1)))
            both = pair_probability(beta[:, i], beta[:, j], np.tile(np.broadcast_to(ends, (2, size)), 2))
            error += both[1] * (1 + 1e-11) - both[0]
        least, most = (pf - error)[:size], (pf + error)[size:]
        return np.fmax(least, 0.0), np.fmin(most, np.minimum(ndtr(-low).sum(axis=1) * (1 + 1e-13), 1.0))
