"""Column generation: the least mean of a curve over all laws that obey a program's rows, with its proof.

The duals of the LP over the points so far give a function y. Any admissible law has
E[curve] >= E[y] - shortfall * E[weight], where the shortfall is how far y rises above the curve anywhere. So each
round gives a valid bound, and the cells where the shortfall is largest say where to put more points.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipbounds.errors import SolverError
from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.lp.ends import NEGLIGIBLE
from ipbounds.imprecise.lp.grid import Grid, Shortfall
from ipbounds.imprecise.lp.program import Program
from ipbounds.imprecise.lp.scale import FAR
from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.numerics.highs import GROWING_COLUMNS, TIGHTEST_TOLERANCE, LinearProgram, Solution

_ROUNDS = 60
_PRICINGS = 40
_MOST_VALUES = 400_000
_COLUMNS_AT_ONCE = 60
_LARGEST_COST = 1e8
_FEASIBLE = 1e-10
_TRACE = 1e-30


class Optimum(NamedTuple):
    """In the sense of minimising. The law gives `value`, and no admissible law gives less than `bound`.

    The rows weighted by `duals`, less `offset` times the bounded power of |z|, lie below the objective.
    There is no law if `value` is infinite. Each mass is spread from its start to its point, if there are `starts`.
    """

    bound: float
    value: float
    points: Array
    masses: Array
    duals: Array
    offset: float = 0.0
    starts: Array | None = None

    @classmethod
    def trivial(cls, grid: Grid) -> "Optimum":
        """No law, and only the bound that the objective's own limits give."""
        duals = np.zeros(len(grid.program.row_low))
        duals[0] = np.nan_to_num(grid.floor)
        return cls(grid.floor, np.inf, np.empty(0), np.empty(0), duals)


def minimise(curve: Curve, sign: int, program: Program, tolerance: float, enough: float = np.inf) -> Optimum | None:
    """Minimise the mean of `sign` times the curve, stopping early once it is proved to be at least `enough`.

    None means that no law obeys the rows, and that this is proved.
    """
    is_bounded = all(np.isfinite(c.limits).all() for c in (curve, *program.curves))
    is_open = min(abs(end - program.scale.centre) for end in program.support) > FAR / 2 * program.scale.unit
    if program.degree % 2 and is_bounded and is_open:
        return _minimise_despite_odd_moment(curve, sign, program, tolerance)
    master = _Master(Grid(curve, sign, program))
    grid = master.grid
    best = Optimum.trivial(grid)
    if not master.solve():
        is_feasible = master.seek_feasibility()
        if is_feasible is False:
            return None
        if not (is_feasible and master.solve()):
            return best
    for _ in range(_ROUNDS):
        allowed = tolerance * master.size + NEGLIGIBLE / 2
        if master.value - best.bound <= allowed:
            break
        duals, shortfall = master.checked_duals()
        bound = program.dual_value(duals) - shortfall.worst * grid.weight_mean
        if bound > best.bound:
            best = best._replace(bound=bound, duals=grid.lowered(duals, shortfall.worst), offset=shortfall.worst)
        if master.value - best.bound <= allowed or best.bound >= enough:
            break
        if not (_refine(grid, shortfall, allowed / grid.weight_mean) and master.solve()):
            break
    points, masses, value = master.surest_law(tolerance)
    return best._replace(bound=min(best.bound, value), value=value, points=points, masses=masses)


def _minimise_despite_odd_moment(curve: Curve, sign: int, program: Program, tolerance: float) -> Optimum | None:
    """On the whole line a highest moment that is odd rules nothing out: a trace of mass far away restores it."""
    degree = program.degree
    odd = np.flatnonzero(program.polynomials[0, :, degree])
    free = replace(
        program,
        polynomials=np.delete(program.polynomials, odd, axis=1)[:, :, :degree],
        row_low=np.delete(program.row_low, odd),
        row_high=np.delete(program.row_high, odd),
    )
    optimum = found = minimise(curve, sign, free, tolerance)
    if optimum is None:
        return None
    # A law near the centre keeps that moment in floating point.
    for reach in (1e1, 1e2, 1e4, 1e7, 1e9):
        low, high = program.scale.original(np.array([-reach, reach]))
        near = minimise(curve, sign, replace(free, support=(low, high)), tolerance)
        if near and near.value <= optimum.value + tolerance * abs(optimum.value) + NEGLIGIBLE / 4:
            found = near
            break
    assert found is not None
    points, masses, row = found.points, found.masses, odd[0]
    coefficients = program.polynomials[np.searchsorted(program.breaks, points), row]
    mean = float(masses @ (coefficients * program.scale.standard(points)[:, None] ** np.arange(degree + 1)).sum(axis=1))
    if deficit := min(max(mean, program.row_low[row]), program.row_high[row]) - mean:
        trace = _TRACE ** ((degree + 1) / 2)
        power = deficit / trace / program.polynomials[-1 if deficit > 0 else 0, row, degree]
        at = len(points) if deficit > 0 else 0
        points = np.insert(points, at, program.scale.original(power if degree == 1 else np.cbrt(power)))
        masses = np.insert(masses, at, trace)
    duals = np.insert(optimum.duals, odd - np.arange(len(odd)), 0.0)
    return optimum._replace(value=found.value, points=points, masses=masses, duals=duals)


def _refine(grid: Grid, shortfall: Shortfall, allowed: float) -> bool:
    """Split the cells whose inside is to blame. False if there are none, or no room."""
    blame = shortfall.in_cells - np.maximum(np.maximum(shortfall.at_points[:-1], shortfall.at_points[1:]), 0)
    cells = np.flatnonzero((blame > allowed / 2) & grid.splittable())
    room = _MOST_VALUES // (1 + len(grid.program.curves)) + 4 * len(grid.program.curves) - len(grid.q)
    if not len(cells) or room <= 0:
        return False
    most = max(2, min(32, max(len(grid.q), 300) * 3 // len(cells), room // len(cells)))
    count = len(grid.q)
    grid.split(cells, np.clip(2 * np.sqrt(np.minimum(blame[cells], 1e6 * allowed) / allowed), 2, most).astype(np.intp))
    return len(grid.q) > count


class _Master:
    """The LP over some of the grid's points. Columns are divided by their weight, and costs by the optimum."""

    def __init__(self, grid: Grid) -> None:
        self.grid, program = grid, grid.program
        self._lp = LinearProgram(program.row_low, program.row_high, TIGHTEST_TOLERANCE, **GROWING_COLUMNS)
        self._points = self._weights = self._costs = self._masses = self._x = np.empty(0)
        self._seeking = self._sure = False
        self._duals = np.zeros(len(program.row_low))
        self.value = np.inf
        near = np.abs(grid.hopeful_costs[np.abs(grid.z) <= 2])
        self.size = self._unit = max(float(np.median(near)) if len(near) else 1.0, NEGLIGIBLE)
        count = len(grid.q)
        self._add(np.unique(np.linspace(0, count - 1, min(count, 150 + 4 * len(program.curves))).astype(np.intp)))

    def _grid_costs(self) -> Array:
        return self.grid.sure_costs if self._sure else self.grid.hopeful_costs

    def _scaled(self, costs: Array, weights: Array) -> Array:
        return np.clip(costs / weights, -_LARGEST_COST * self._unit, _LARGEST_COST * self._unit) / self._unit

    def _add(self, points: IndexArray) -> None:
        grid = self.grid
        weights, costs = grid.weights[points], self._grid_costs()[points]
        # Where a power's mean is unbounded, far columns on opposite sides cancel and would make the LP unbounded.
        most = _LARGEST_COST if grid.program.degree > grid.program.bounded_power else np.inf
        scaled = 0.0 if self._seeking else self._scaled(costs, weights)
        self._lp.add_columns(scaled, grid.columns(points) / weights, 0.0, most)
        grid.in_lp[points] = True
        self._points = np.concatenate([self._points, grid.q[points]])
        self._weights, self._costs = np.concatenate([self._weights, weights]), np.concatenate([self._costs, costs])

    def _reset_costs(self) -> None:
        is_slack = np.isnan(self._points)
        self._lp.set_costs(is_slack if self._seeking else self._scaled(self._costs, self._weights))

    def solve(self) -> bool:
        """Optimise over the whole grid. False if HiGHS fails at once; the last good answer is kept."""
        solved = False
        for _ in range(_PRICINGS):
            solution = self._lp.solve()
            if solution.status != "optimal":
                break
            solved = True
            self._accept(solution)
            if not self._seeking and not 1 / 30 < self.size / self._unit < 30:
                self._unit = self.size
                self._reset_costs()
            elif not self._price():
                break
        return solved

    def _accept(self, solution: Solution) -> None:
        self._x = solution.x
        if self._seeking:
            self.value, self._duals = solution.value, solution.duals
            return
        self._masses = np.where(np.isnan(self._points) | (solution.x < 1e-15), 0.0, solution.x) / self._weights
        self.value, self._duals = float(self._masses @ self._costs), solution.duals * self._unit
        # A mean that cancels to zero has no relative accuracy of its own.
        self.size = max(abs(self.value), 1e-3 * float(self._masses @ np.abs(self._costs)), NEGLIGIBLE)

    def _price(self) -> bool:
        """Add the grid's points that would lower the optimum."""
        grid = self.grid
        costs, unit = (0.0, 1.0) if self._seeking else (self._grid_costs(), self._unit)
        reduced = np.where(grid.in_lp, 0.0, (costs - grid.dual_at_points(self._duals)) / grid.weights)
        wanted = np.flatnonzero(reduced < -3 * TIGHTEST_TOLERANCE * unit)
        if len(wanted) > _COLUMNS_AT_ONCE:
            padded = np.concatenate([[0.0], reduced, [0.0]])
            dips = wanted[(reduced[wanted] <= padded[wanted]) & (reduced[wanted] <= padded[wanted + 2])]
            dips = dips[np.argsort(reduced[dips])[:_COLUMNS_AT_ONCE]]
            wanted = np.union1d(dips, wanted[:: len(wanted) // _COLUMNS_AT_ONCE + 1])
        if len(wanted):
            self._add(wanted)
        return len(wanted) > 0

    def checked_duals(self) -> tuple[Array, Shortfall]:
        return self.grid.check(self._duals, not self._seeking)

    def seek_feasibility(self) -> bool | None:
        """Minimise the violation of the rows. True if it vanishes, False if it provably cannot, else None."""
        rows = self._lp.rows
        self._lp.add_columns(1.0, np.hstack([np.eye(rows), -np.eye(rows)]))
        self._points = np.concatenate([self._points, np.full(2 * rows, np.nan)])
        self._weights = np.concatenate([self._weights, np.ones(2 * rows)])
        self._costs = np.concatenate([self._costs, np.zeros(2 * rows)])
        self._seeking = True
        self._reset_costs()
        for _ in range(_ROUNDS):
            if not self.solve():
                raise SolverError("HiGHS could not tell whether any law fits the statements")
            if self.value <= _FEASIBLE:
                break
            duals, shortfall = self.checked_duals()
            if self.grid.program.dual_value(duals) - shortfall.worst * self.grid.weight_mean > _FEASIBLE:
                return False
            if not _refine(self.grid, shortfall, self.value / (20 * self.grid.weight_mean)):
                break
        if self.value > 30 * _FEASIBLE:
            return None
        slack = np.maximum(np.append(self._x, np.zeros(len(self._points) - len(self._x))), 0)
        self._lp.set_column_bounds(0.0, np.where(np.isnan(self._points), slack, np.inf))
        self._seeking = False
        self._reset_costs()
        return True

    def surest_law(self, tolerance: float) -> tuple[Array, Array, float]:
        """The best law and its value, counting no point for more than its evaluated cost."""
        hopeful = self.value
        points, masses, value = self._law()
        if value - hopeful > tolerance * self.size + NEGLIGIBLE:
            self._sure = True
            is_point = ~np.isnan(self._points)
            self._costs[is_point] = self.grid.sure_costs[np.searchsorted(self.grid.q, self._points[is_point])]
            self._reset_costs()
            if self.solve():
                return self._law()
        return points, masses, value

    def _law(self) -> tuple[Array, Array, float]:
        carrying = np.flatnonzero(self._masses)
        carrying = carrying[np.argsort(self._points[carrying])]
        points, masses = self._points[carrying], self._masses[carrying] / self._masses.sum()
        return points, masses, float(masses @ self.grid.sure_costs[np.searchsorted(self.grid.q, points)])
