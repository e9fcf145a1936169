"""The LP for a mean, a std and a range, solved for many rows of a table at once.

With three rows the simplex needs no matrices: a basis is three points, its masses are the means of their Lagrange
polynomials, and its dual function is the parabola through them. That vectorises over problems, which HiGHS cannot.
The proof is that of `generation`. Only elementwise arithmetic is used, so no row's answer depends on the others.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.curves.direct import bent_band
from ipbounds.imprecise.lp.ends import DEFAULT_TOLERANCE, NEGLIGIBLE, Side
from ipbounds.imprecise.lp.program import bernstein
from ipbounds.imprecise.lp.scale import FAR, Scale
from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.precise.fragility import Cells, Conditions, Fragility

Ranges = tuple[Array, Array]
_STANDARD = Scale(0.0, 1.0)
_INNER = np.linspace(0, 1, 17)
_OUTER = np.array([50.0, 1e3, 1e5, 1e8, 1e15, FAR])
_ROUNDS = 25
_PIVOTS = 60
_MOST_PIECES = 8
_MOST_POINTS = 40_000
_ROWS_AT_ONCE = 128


class RowEnds(NamedTuple):
    """Per row, a proved bound and a value that some law attains, within tolerance; NaN where that was not reached."""

    bound: Array
    attained: Array


def bound_rows(
    fragility: Fragility,
    name: str,
    conditions: Conditions,
    mean: Ranges,
    std: Ranges,
    support: Ranges,
    side: Side,
    tolerance: float = DEFAULT_TOLERANCE,
) -> RowEnds:
    """One end of each row's bound. `conditions` has the fragility's keys other than `name`.

    It serves exact fragilities that are provably monotone in `name`, and an interval mean or std whose optimum is
    at an end. Other rows come back as NaN, for the general solver.
    """
    size, sign = len(mean[0]), 1 if side == "lower" else -1
    ends = RowEnds(np.full(size, np.nan), np.full(size, np.nan))
    if fragility.basis != "exact" or not fragility.is_cheap:
        return ends
    rises, falls = fragility.direction(name, {**{key: (at, at) for key, at in conditions.items()}, name: support})
    slope = np.broadcast_to(np.where(rises, sign, -sign), size)
    at_mean = np.where(slope > 0, *mean)
    task = _Rows(
        fragility, name, sign, tolerance, conditions, slope, at_mean, std[1], np.array([*mean, *std, *support])
    )
    is_open = np.broadcast_to(rises | falls, size) & np.isfinite(task.ranges[:4]).all(axis=0)
    for at_std, is_new in ((std[1], True), (std[0], std[0] < std[1])):
        with np.errstate(invalid="ignore"):
            has_room = (at_std > 0) & ((at_mean - support[0]) * (support[1] - at_mean) > at_std**2 * (1 + 1e-6))
        rows = np.flatnonzero(is_open & is_new & has_room & np.isnan(ends.bound))
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            chunk = rows[start : start + _ROWS_AT_ONCE]
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                ends.bound[chunk], ends.attained[chunk] = _solve(replace(task, std=at_std).take(chunk))
    if fragility.basis != "exact":
        ends.bound[:] = ends.attained[:] = np.nan
    return ends


@dataclass(frozen=True)
class _Rows:
    """The minimum of `sign` times the fragility, whose `slope` has that sign, at one mean and std per row."""

    fragility: Fragility
    name: str
    sign: int
    tolerance: float
    conditions: Conditions
    slope: Array
    mean: Array
    std: Array
    ranges: Array
    """Low and high ends of mean, std and support."""

    def take(self, rows: IndexArray) -> "_Rows":
        conditions = {key: at[rows] for key, at in self.conditions.items()}
        parts = {"slope": self.slope[rows], "mean": self.mean[rows], "std": self.std[rows]}
        return replace(self, conditions=conditions, ranges=self.ranges[:, rows], **parts)  # type: ignore[arg-type]

    @property
    def standard_support(self) -> Array:
        return (self.ranges[4:] - self.mean) / self.std

    def _original(self, row: IndexArray, z: Array) -> Array:
        first, last = self.standard_support[:, row]
        return np.where(
            z <= first,
            self.ranges[4, row],
            np.where(z >= last, self.ranges[5, row], self.mean[row] + self.std[row] * z),
        )

    def costs(self, row: IndexArray, z: Array) -> Array:
        conditions = {self.name: self._original(row, z), **{key: at[row] for key, at in self.conditions.items()}}
        return self.sign * self.fragility.estimate(conditions, len(z)).pf

    def floors(self, row: IndexArray, z: Array, costs: Array) -> Array:
        """The ends of a line below the costs, for cells given by (2, n) arrays."""
        q, pf = self._original(row, z), self.sign * costs
        cells: Cells = {**{key: (at[row],) * 2 for key, at in self.conditions.items()}, self.name: (q[0], q[1])}
        band = bent_band(
            pf[0], pf[1], pf.min(axis=0), pf.max(axis=0), q[1] - q[0], self.fragility.motion(self.name, cells)
        )
        return np.array(band[:2]) if self.sign > 0 else -np.array(band[2:])

    def least_mean(self, rows: IndexArray, parabola: Array) -> Array:
        """The least mean of each row's parabola in z, over its intervals of mean and std."""
        constant, linear, square = parabola
        means, stds = (
            (self.ranges[:2, rows] - self.mean[rows]) / self.std[rows],
            self.ranges[2:4, rows] / self.std[rows],
        )
        vertex = np.clip(np.where(square > 0, -linear / (2 * square), means[0]), *means)
        trials = np.array([*means, vertex])
        return constant + (linear * trials + square * trials**2).min(axis=0) + (square * stds**2).min(axis=0)


def _first_points(task: _Rows) -> tuple[IndexArray, Array]:
    first, last = np.clip(task.standard_support, -FAR, FAR)[:, :, None]
    inner = _STANDARD.between(np.maximum(first, -12), np.minimum(last, 12), _INNER)
    shared = np.tile(np.concatenate([-_OUTER, [0.0], _OUTER]), (len(first), 1))
    z = np.sort(np.clip(np.hstack([inner, shared, -1 / first, -1 / last]), first, last), axis=1)
    is_new = np.diff(z, axis=1, prepend=-np.inf) > 0
    return np.nonzero(is_new)[0], z[is_new]


def _solve(task: _Rows) -> RowEnds:
    size = len(task.mean)
    row, z = _first_points(task)
    cost = task.costs(row, z)
    floor, stale = np.zeros((2, len(z))), np.ones(len(z), dtype=bool)
    first, last = _runs(row)
    corners = np.array([first, np.flatnonzero(z == 0), last])
    basis = np.array([z[corners], cost[corners]])
    ends, rows = RowEnds(np.full(size, np.nan), np.full(size, np.nan)), np.arange(size)
    for _ in range(_ROUNDS):
        first, last = _runs(row)
        stale[last] = False
        cells = np.flatnonzero(stale) + np.arange(2)[:, None]
        floor[:, stale] = task.floors(row[stale], z[cells], cost[cells])
        count = last - first + 1
        basis = _pivot(basis, z, cost, count, task.tolerance)
        value, parabola = _value(basis), _parabola(basis)
        allowed = 0.9 * task.tolerance * np.abs(value) + NEGLIGIBLE
        in_cells = _cell_shortfall(np.repeat(parabola, count, axis=1), z, floor)
        in_cells[last] = 0.0
        shortfall = np.maximum(
            np.maximum.reduceat(in_cells, first), _tail_shortfall(task, rows, parabola, cost[[first, last]])
        )
        lowered = parabola - (shortfall + 4e-16 * np.abs(parabola).sum(axis=0)) * np.array([[1.0], [0.0], [1.0]])
        bound = np.minimum(np.maximum(task.least_mean(rows, lowered), min(task.sign, 0)), value)
        done = (value - bound <= allowed) & ~np.isnan(np.add.reduceat(cost, first))
        ends.attained[rows[done]] = task.sign * value[done] + 0.0
        ends.bound[rows[done]] = np.clip(task.sign * (bound - np.abs(bound) * task.fragility.relative_error), 0, 1)[
            done
        ]
        excess = in_cells / np.repeat(allowed / 4, count)
        going = ~done & (np.maximum.reduceat(excess, first) > 1) & (count < _MOST_POINTS)
        if not going.any():
            break
        kept = np.repeat(going, count)
        pieces = np.where(excess > 1, np.clip(1.2 * np.sqrt(excess) + 1, 2, _MOST_PIECES), 1)[kept].astype(np.intp)
        rows, basis = rows[going], basis[:, :, going]
        left, right = z[kept], np.append(z[1:], 0.0)[kept]
        rank = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        row, z, cost, right, total = (np.repeat(part, pieces) for part in (row[kept], left, cost[kept], right, pieces))
        floor, stale, new = np.repeat(floor[:, kept], pieces, axis=1), total > 1, rank > 0
        z[new] = _STANDARD.between(z[new], right[new], rank[new] / total[new])
        cost[new] = task.costs(row[new], z[new])
    return ends


def _runs(row: IndexArray) -> tuple[IndexArray, IndexArray]:
    first = np.flatnonzero(np.diff(row, prepend=-1))
    return first, np.append(first[1:], len(row)) - 1


def _lagrange(points: Array, at: Array | None) -> Array:
    """The three Lagrange polynomials at `at`, or else their means, which are the masses."""
    second, third = points[[1, 2, 0]], points[[2, 0, 1]]
    top = 1 + second * third if at is None else (at - second) * (at - third)
    return top / ((points - second) * (points - third))


def _value(basis: Array) -> Array:
    shares = np.maximum(_lagrange(basis[0], None), 0) * basis[1]
    return shares[0] + shares[1] + shares[2]


def _parabola(basis: Array) -> Array:
    """Coefficients by rising power. Newton's form starts from the innermost points, for accuracy near the centre."""
    (a, b, c), (at_a, at_b, at_c) = np.take_along_axis(basis, np.argsort(np.abs(basis[:1]), axis=1), axis=1)
    slope = (at_b - at_a) / (b - a)
    square = ((at_c - at_a) / (c - a) - slope) / (c - b)
    return np.array([at_a - slope * a + square * a * b, slope - square * (a + b), square])


def _pivot(basis: Array, z: Array, cost: Array, count: IndexArray, tolerance: float) -> Array:
    """Exchange points until none of a row's own points would lower its value."""
    basis, rows, weight = basis.copy(), np.arange(len(count)), 1 + z * z
    for _ in range(_PIVOTS):
        current, first = basis[:, :, rows], np.cumsum(count) - count
        constant, linear, square = np.repeat(_parabola(current), count, axis=1)
        reduced = (cost - constant - z * (linear + z * square)) / weight
        least = np.minimum.reduceat(reduced, first)
        hits = np.flatnonzero(reduced == np.repeat(least, count))
        entering = np.append(hits, 0)[np.searchsorted(hits, first)]
        going = (least < -(tolerance * np.abs(_value(current)) + NEGLIGIBLE) / 20) & (current[0] != z[entering]).all(
            axis=0
        )
        if not going.any():
            break
        points, entering = current[0][:, going], entering[going]
        steps = _lagrange(points, z[entering])
        leaving = np.argmin(np.where(steps > 0, np.maximum(_lagrange(points, None), 0) / steps, np.inf), axis=0)
        rows = rows[going]
        basis[:, leaving, rows] = z[entering], cost[entering]
        if not going.all():
            kept = np.repeat(going, count)
            z, cost, weight, count = z[kept], cost[kept], weight[kept], count[going]
    return basis


def _cell_shortfall(parabola: Array, z: Array, floor: Array) -> Array:
    right = np.append(z[1:], 0.0)
    excess = bernstein(parabola, z, right) - np.array([floor[0], (floor[0] + floor[1]) / 2, floor[1]])
    return np.maximum((excess / (1 + np.array([z * z, z * right, right * right]))).max(axis=0), 0)


def _tail_shortfall(task: _Rows, rows: IndexArray, parabola: Array, at_ends: Array) -> Array:
    outwards = np.array([[-1.0], [1.0]])
    least = np.where(outwards * task.slope[rows] > 0, at_ends, min(task.sign, 0))
    lower_powers = np.maximum(outwards * parabola[1], 0) / FAR + np.maximum(parabola[0] - least, 0) / FAR**2
    return np.where(np.abs(task.standard_support[:, rows]) > FAR, np.maximum(parabola[2] + lower_powers, 0), 0).max(
        axis=0
    )
