"""Dantzig-Wolfe decomposition: the best mix of whole laws that obeys some rows, with a bound from its duals."""

import time
from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.lp.ends import NEGLIGIBLE
from ipbounds.imprecise.lp.selection.rows import Rows, Statements
from ipbounds.imprecise.lp.selection.slices import Slices, cut_levels
from ipbounds.imprecise.lp.selection.table import Selection, Table
from ipbounds.inputs.pbox import PBox
from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.numerics.highs import TIGHTEST_TOLERANCE, LinearProgram

_MOST_SLICES = 2_000
_MOST_EXTRA_POINTS = 100_000
_MOST_ROUNDS = 16
_MOST_COLUMNS = 400
_FEASIBLE = 1e-9
_UNBOUNDED = 1e100
_UNDERFLOW = 1e-180


class Optimum(NamedTuple):
    """In the sense of maximising `sign` times the curve. A `bound` of -inf proves that no law obeys the rows.

    `law` is None if none was found. `weights` are those of the features in the dual function.
    """

    bound: float
    value: float
    law: Selection | None
    weights: Array


class _Mix(NamedTuple):
    """A law that obeys the rows, or None; and the duals, which in that case aim at a proof that there is none."""

    law: Selection | None
    duals: Array


class Maximiser:
    """Keeps its table, refined as needed, and its best laws from one set of rows to the next."""

    def __init__(
        self, curve: Curve, sign: int, slices: Slices, box: PBox | None, statements: Statements, deadline: float
    ) -> None:
        self._box, self._sign, self._statements, self._deadline = box, sign, statements, deadline
        self._curves, self._extra = [curve, *statements.features], np.empty(0)
        self._plain = np.append(float(sign), np.zeros(len(statements.features)))
        self._seeds = [self._plain]
        self._negligible = NEGLIGIBLE if statements.features else _UNDERFLOW
        self._tabulate(slices)

    @property
    def is_late(self) -> bool:
        return time.monotonic() > self._deadline

    def _tabulate(self, slices: Slices) -> None:
        statements = self._statements
        self._table = Table(slices, self._curves, self._sign, statements.degree, statements.scale, self._extra)
        self._pool = [(weights, self._table.select(weights)) for weights in self._seeds]

    def maximise(self, rows: Rows, tolerance: float, enough: float = -np.inf) -> Optimum:
        """Stops early once the maximum is proved to be at most `enough`."""
        bound, weights = np.inf, self._plain[1:]
        for remaining in reversed(range(_MOST_ROUNDS)):
            law, duals = self._mix(rows, tolerance)
            objective = 0.0 if law is None else self._sign
            value = -np.inf if law is None else objective * float(law.means[0])
            proved, duals = self._bound(objective, rows, duals)
            if law is None and proved < -_FEASIBLE:
                return Optimum(-np.inf, -np.inf, None, weights)
            if law is not None and proved < bound:
                bound, weights = proved, duals @ rows.matrix
            size = 1.0 if law is None else max(abs(value), self._negligible / tolerance)
            if bound <= enough or abs(bound - value) <= tolerance * size or not remaining or (law and self.is_late):
                break
            # While the gap is wide the law's value says little of the size, so aim only a step further.
            aim = (
                max(tolerance, min(1e-3 * abs(proved - value) / size, 1e-2))
                if law
                else 1e-4 ** (_MOST_ROUNDS / remaining)
            )
            if not self._refine(np.append(objective, -duals @ rows.matrix), size, max(aim, tolerance)):
                break
        if len(rows.low):
            bound, weights = min(
                (bound, weights), (self._proved(self._plain), self._plain[1:]), key=lambda pair: pair[0]
            )
        return Optimum(bound, value, law, weights)

    def _proved(self, weights: Array) -> float:
        terms = self._table.bound_by_slice(weights)
        total = float(terms.sum())
        # The slices of a p-box stop at a great depth. A mean that still grows there may be infinite.
        still_grows = self._box is not None and max(terms[0], terms[-1]) > 1e-9 * np.abs(terms).sum() + NEGLIGIBLE
        return np.inf if total > _UNBOUNDED or still_grows else total

    def _bound(self, objective: float, rows: Rows, duals: Array) -> tuple[float, Array]:
        """The bound that `duals` prove. If the dual function falls without end in a tail, nudge them."""
        trials, largest = [duals], float(np.abs(duals).max(initial=0.0))
        for row in np.flatnonzero(rows.matrix[:, self._statements.degree - 1]) if self._statements.degree else ():
            nudges = np.outer([1, -1], [1e-13, 1e-11, 1e-9, 1e-7, 1e-5]).ravel() * largest
            trials += [duals + nudge * (np.arange(len(duals)) == row) for nudge in nudges]
        found = []
        for trial in trials:
            if np.isfinite(most := rows.most(trial)):
                found.append((self._proved(np.append(objective, -trial @ rows.matrix)) + most, trial))
                if trial is duals and found[0][0] < np.inf:
                    break
        return min(found, key=lambda pair: pair[0])

    def _refine(self, weights: Array, size: float, tolerance: float) -> bool:
        """Cut the slices and cells that keep the gap open. False if nothing worth while is left to cut."""
        table, slices = self._table, self._table.slices
        points = table.wanted_points(weights, size, tolerance / 6)
        points = points[:: len(points) // max(_MOST_EXTRA_POINTS - len(self._extra), 1) + 1]
        has_changed = len(points) > 0 and len(self._extra) < 0.9 * _MOST_EXTRA_POINTS
        self._extra = np.append(self._extra, points)
        gaps = table.slice_gaps(weights) / (tolerance * size / 2)
        most = _MOST_SLICES * np.clip((1e-7 / tolerance) ** 0.5, 1, 10)
        room = int(most) + (0 if self._box is None else len(self._box.breaks)) - len(gaps)
        if self._box is not None and slices.levels is not None and gaps.sum() > 1 and room > 0:
            levels = cut_levels(slices.levels, _counts(np.minimum(gaps, 1e30), room))
            if len(levels) > len(slices.levels):
                slices, has_changed = Slices.of_box(self._box, levels), True
        if has_changed:
            self._tabulate(slices)
        return has_changed

    def _mix(self, rows: Rows, tolerance: float) -> _Mix:
        if not len(rows.low):
            return _Mix(self._pool[0][1], np.empty(0))
        self._pool = self._pool[:1] + self._pool[1:][-_MOST_COLUMNS // 4 :]
        master = _Master(rows, self._sign, [law for _, law in self._pool])
        shares, duals = np.empty(0), np.zeros(len(rows.low))
        is_feasible = False
        for _ in range(_MOST_COLUMNS):
            if (solved := master.solve()) is None:
                break
            shares, duals, value = solved
            is_feasible = not master.is_seeking
            weights = np.append(self._sign * is_feasible, -duals @ rows.matrix)
            law = self._table.select(weights)
            gain = weights @ law.means + rows.most(duals) - value
            is_known = any(np.array_equal(law.means, other.means) for _, other in self._pool)
            if is_known or gain <= (tolerance / 8 * abs(value) + NEGLIGIBLE / 8 if is_feasible else _FEASIBLE / 8):
                break
            self._pool.append((weights, law))
            master.add(law)
        used = [(share, *self._pool[k]) for k, share in enumerate(shares) if share > 0]
        self._seeds = [self._plain, *(weights for _, weights, _ in used), *(weights for weights, _ in self._pool[-12:])]
        return _Mix(_mixed([(share, law) for share, _, law in used]) if is_feasible else None, duals)


def _counts(gaps: Array, room: int) -> IndexArray:
    """How many parts to cut each slice into. A gap falls with the square of that, and all should add up to 1."""
    wanted = np.cbrt(gaps) * np.sqrt(np.cbrt(gaps).sum())
    while (counts := np.clip(np.ceil(wanted - 0.2), 1, 24)).sum() - len(gaps) > room:
        wanted *= 0.9
    return counts.astype(np.intp)


def _mixed(parts: list[tuple[float, Selection]]) -> Selection:
    total = sum(share for share, _ in parts)
    return Selection(
        np.concatenate([law.starts for _, law in parts]),
        np.concatenate([law.stops for _, law in parts]),
        np.concatenate([share / total * law.masses for share, law in parts]),
        np.sum([share / total * law.means for share, law in parts], axis=0),
    )


class _Master:
    """The LP over whole laws. It first drives slack columns to zero, and then maximises."""

    def __init__(self, rows: Rows, sign: int, laws: list[Selection]) -> None:
        self._rows, self._sign = rows, sign
        self._lp = LinearProgram(np.append(rows.low, 1.0), np.append(rows.high, 1.0), TIGHTEST_TOLERANCE)
        slack = np.eye(len(rows.low) + 1, len(rows.low))
        self._lp.add_columns(1.0, np.hstack([slack, -slack]))
        self._slacks = 2 * len(rows.low)
        self._values, self._sizes = np.empty(0), np.empty(0)
        self._unit = 0.0
        self.is_seeking = True
        for law in laws:
            self.add(law)

    def add(self, law: Selection) -> None:
        column = np.append(self._rows.matrix @ law.means[1:], 1.0)
        size = np.abs(column).max()
        self._lp.add_columns(0.0, (column / size)[:, None])
        self._values, self._sizes = np.append(self._values, self._sign * law.means[0]), np.append(self._sizes, size)

    def solve(self) -> tuple[Array, Array, float] | None:
        """The share of each law, the rows' duals and the value; None if HiGHS fails."""
        for _ in range(8):
            if not self.is_seeking:
                costs = -np.clip(self._values / self._sizes, -1e8 * self._unit, 1e8 * self._unit) / self._unit
                self._lp.set_costs(np.append(np.zeros(self._slacks), costs))
            solution = self._lp.solve()
            if solution.status != "optimal":
                return None
            shares = np.maximum(solution.x[self._slacks :], 0) / self._sizes
            duals = np.clip(
                -solution.duals[:-1],
                np.where(np.isinf(self._rows.low), 0, -np.inf),
                np.where(np.isinf(self._rows.high), 0, np.inf),
            )
            if self.is_seeking and solution.value > _FEASIBLE:
                return shares, duals, -solution.value
            value = float(shares @ self._values)
            if self.is_seeking:
                left_over = np.maximum(solution.x[: self._slacks], 0)
                self._lp.set_column_bounds(0.0, np.append(left_over, np.full(len(shares), np.inf)))
                self.is_seeking = False
            elif self._unit / 30 <= max(abs(value), NEGLIGIBLE) <= 30 * self._unit:
                return shares, duals * self._unit, value
            self._unit = max(abs(value), NEGLIGIBLE)
        return None
