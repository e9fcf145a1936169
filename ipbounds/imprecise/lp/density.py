"""The least mean of a curve when the density is bounded, so that laws are masses spread over cells.

A density f between l and u has E[y - curve] <= the integral of max(u (y - curve), l (y - curve)). On each cell that
is bounded through the Bernstein coefficients of y - curve, which turns the LP's duals into a valid bound.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.lp.ends import NEGLIGIBLE
from ipbounds.imprecise.lp.generation import Optimum
from ipbounds.imprecise.lp.grid import Grid
from ipbounds.imprecise.lp.program import Program
from ipbounds.imprecise.lp.region import Span
from ipbounds.numerics.arrays import Array
from ipbounds.numerics.highs import TIGHTEST_TOLERANCE, LinearProgram

Stretches = Sequence[tuple[float, float, Span]]
_ROUNDS = 30
_MOST_CELLS, _MOST_UNIMODAL_CELLS = 20_000, 2000
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(3)


def folded(density: Stretches, centre: float, support: Span) -> Stretches:
    """The bounds on the density of the distance from `centre`, for a symmetric law."""
    inside = [(max(a, support[0]), min(b, support[1]), (2 * low, 2 * high)) for a, b, (low, high) in density]
    return [*inside, *((2 * centre - b, 2 * centre - a, bounds) for a, b, bounds in inside)]


def minimise_with_density(
    curve: Curve, sign: int, program: Program, density: Stretches, mode: Span | None, tolerance: float
) -> Optimum | None:
    """As `minimise`; the density also falls away on both sides of `mode`."""
    places = [x for stretch in density for x in stretch[:2]] + list(mode or ())
    grid = Grid(curve, sign, replace(program, seeds=np.array(places)))
    best, unit, seeking = Optimum.trivial(grid), 1.0, False
    for _ in range(_ROUNDS):
        cells = _Cells(grid, curve, density, mode)
        if np.any(cells.least > cells.most):
            return None
        solved = None if seeking else cells.solve(unit)
        seeking = solved is None
        masses, duals, shape_duals = solved or cells.solve(None) or (None, None, None)
        if masses is None or duals is None or shape_duals is None:
            break
        bound, duals, gaps = cells.bound(masses, duals, shape_duals, not seeking)
        if seeking and bound > 10 * TIGHTEST_TOLERANCE:
            return None
        if not seeking:
            best = cells.improved(best, bound, duals, masses)
            size = max(abs(best.value), 1e-3 * float(masses @ np.abs(cells.costs)), NEGLIGIBLE)
            if best.value - best.bound <= tolerance * size:
                break
            if not 1 / 30 < size / unit < 30:
                unit = max(size, unit * 1e-6)
                continue
        seeking = False
        worst = np.flatnonzero((gaps > gaps.sum() / (2 * len(gaps))) & grid.splittable())
        worst = worst[
            np.argsort(-gaps[worst])[: max((_MOST_UNIMODAL_CELLS if mode else _MOST_CELLS) - len(gaps), 0) // 3]
        ]
        if not len(worst):
            break
        grid.split(np.sort(worst), np.full(len(worst), 4))
    return best._replace(bound=min(best.bound, best.value))


class _Cells:
    """The LP over the masses of a grid's cells."""

    def __init__(self, grid: Grid, curve: Curve, density: Stretches, mode: Span | None) -> None:
        self.grid, program = grid, grid.program
        self.left, self.right = grid.q[:-1], grid.q[1:]
        self.width = self.right - self.left
        self.least, self.most = np.zeros(len(self.width)), np.full(len(self.width), np.inf)
        for start, stop, (low, high) in density:
            inside = (start <= self.left) & (self.right <= stop)
            self.least[inside] = np.maximum(self.least[inside], low * self.width[inside])
            self.most[inside] = np.minimum(self.most[inside], high * self.width[inside])
        nodes = self.left[:, None] + self.width[:, None] * (_NODES + 1) / 2

        def averages(function: Any) -> Array:
            return function(nodes.ravel()).reshape(nodes.shape) @ _NODE_WEIGHTS / 2

        self.costs = np.nan_to_num(grid.sign * averages(curve), nan=max(grid.sign * limit for limit in curve.limits))
        powers = program.scale.standard(nodes) ** np.arange(program.degree + 1)[:, None, None] @ _NODE_WEIGHTS / 2
        curves = [averages(c) / size for c, size in zip(program.curves, program.curve_sizes, strict=True)]
        self.rows = np.vstack([program.polynomials[0] @ powers, *curves])
        self.weights = np.abs(self.rows).max(axis=0)
        # Slivers at jumps would break the chain of comparisons, so they get no mass here; the bound allows for them.
        self.usable = self.width > 1e-11 * program.scale.unit
        self.shape = self._shape_rows(mode)

    def _shape_rows(self, mode: Span | None) -> Any:
        """Each cell is no denser than its neighbour on the side of the mode: these rows are at most zero."""
        before = np.flatnonzero(self.usable & (self.right <= (mode[0] if mode else -np.inf)))
        after = np.flatnonzero(self.usable & (self.left >= (mode[1] if mode else np.inf)))
        outer, inner = np.concatenate([before[:-1], after[1:]]), np.concatenate([before[1:], after[:-1]])
        stretch = self.width * self.weights
        size = np.minimum(stretch[outer], stretch[inner])
        entries = np.concatenate([size / self.width[outer], -size / self.width[inner]])
        places = np.tile(np.arange(len(outer)), 2), np.concatenate([outer, inner])
        return sparse.csr_array((entries, places), shape=(len(outer), len(self.width)))

    def solve(self, unit: float | None) -> tuple[Array, Array, Array] | None:
        """Masses, the rows' duals, and each cell's share of the shape's duals. Without `unit`, seek feasibility."""
        program, count = self.grid.program, len(self.rows)
        low = np.concatenate([program.row_low, np.full(self.shape.shape[0], -np.inf)])
        lp = LinearProgram(low, np.concatenate([program.row_high, np.zeros(self.shape.shape[0])]), TIGHTEST_TOLERANCE)
        matrix = sparse.vstack([sparse.csr_array(self.rows), self.shape]) @ sparse.diags_array(1 / self.weights)
        costs = 0.0 if unit is None else np.clip(self.costs / self.weights / unit, -1e8, 1e8)
        least, most = (np.where(self.usable, mass, 0.0) * self.weights for mass in (self.least, self.most))
        lp.add_columns(costs, matrix, least, np.where(most > 1e6, np.inf, most))
        if unit is None:
            lp.add_columns(1.0, sparse.hstack([sparse.eye_array(len(low), count), -sparse.eye_array(len(low), count)]))
        solution = lp.solve()
        if solution.status != "optimal":
            return None
        duals = solution.duals * (unit or 1.0)
        masses = np.maximum(solution.x[: len(self.width)], 0) / self.weights
        return masses, duals[:count], self.shape.T @ np.minimum(duals[count:], 0)

    def bound(self, masses: Array, duals: Array, shape: Array, with_objective: bool) -> tuple[float, Array, Array]:
        """The bound that the duals prove, the duals as used, and each cell's share of the gap."""
        grid = self.grid
        duals, shortfall = grid.check(duals, with_objective)
        excess = shortfall.excess + shape
        rises, falls = np.maximum(excess, 0).mean(axis=0), np.minimum(excess, 0).mean(axis=0)
        capped = np.where(rises > 0, self.most, 0.0) * rises
        # Where the cap is of no use, the mass is limited only by the mean of the certificate's weight.
        uncapped = (np.maximum(excess, 0) / shortfall.weights).max(axis=0) * grid.weight_mean * grid.has_inside
        is_capped = capped < uncapped
        own = np.where(is_capped, capped, 0.0) + self.least * falls
        shared = np.where(is_capped, 0.0, uncapped)
        atoms = np.isinf(np.maximum(np.append(self.most, 0), np.append(0, self.most)))
        elsewhere = max(shortfall.in_tails, shortfall.at_points[atoms].max(initial=0) * (not self.shape.nnz))
        bound = grid.program.dual_value(duals) - own.sum() - max(shared.max(), elsewhere * grid.weight_mean)
        reduced = self.costs * with_objective - duals @ self.rows - shape
        return bound, duals, np.maximum(own + masses * reduced, 0) + shared

    def improved(self, best: Optimum, bound: float, duals: Array, masses: Array) -> Optimum:
        if bound > best.bound:
            best = best._replace(bound=bound, duals=duals)
        carrying = masses > 0
        law = {"points": self.right[carrying], "starts": self.left[carrying], "masses": masses[carrying] / masses.sum()}
        return best._replace(value=float(law["masses"] @ self.costs[carrying]), **law)
