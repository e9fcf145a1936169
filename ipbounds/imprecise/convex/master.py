"""The best mixture of some laws in a ball that obeys the rows. A ball is convex, so the mixture lies in it too."""

import numpy as np

from ipbounds.imprecise.convex.mixtures import mixed
from ipbounds.imprecise.convex.table import Column
from ipbounds.imprecise.lp.ends import NEGLIGIBLE
from ipbounds.imprecise.lp.program import Program
from ipbounds.model.cases import Mixture
from ipbounds.numerics.arrays import Array
from ipbounds.numerics.highs import TIGHTEST_TOLERANCE, LinearProgram

FEASIBLE = 1e-9
_LARGEST = 1e8
_UNSEEN = 1e-13


class Master:
    """Until it `is_feasible`, `value` is by how much the rows are missed; from then on it is the least cost."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._lp = LinearProgram(program.row_low, program.row_high, TIGHTEST_TOLERANCE)
        slack = np.eye(len(program.row_low))[:, 1:]
        self._slacks = 2 * slack.shape[1]
        if self._slacks:
            self._lp.add_columns(1.0, np.hstack([slack, -slack]))
        self._columns: list[Column] = []
        self._costs = self._sizes = self._shares = np.empty(0)
        self.is_feasible, self.value, self.size = False, np.inf, 1.0
        self.duals = np.zeros(len(program.row_low))

    def add(self, column: Column) -> bool:
        """False if the column is there already."""
        if any(column.cost == other.cost and np.array_equal(column.rows, other.rows) for other in self._columns):
            return False
        size = float(np.abs(column.rows).max())
        self._lp.add_columns(0.0, column.rows[:, None] / size, 0.0, _LARGEST)
        self._columns.append(column)
        self._costs, self._sizes = np.append(self._costs, column.cost), np.append(self._sizes, size)
        return True

    def solve(self) -> bool:
        """False if HiGHS fails; the last good answer is kept."""
        for _ in range(8):
            unit = self.size if self.is_feasible else 1.0
            if self.is_feasible:
                costs = np.clip(self._costs / self._sizes, -_LARGEST * unit, _LARGEST * unit) / unit
                self._lp.set_costs(np.append(np.zeros(self._slacks), costs))
            solution = self._lp.solve()
            if solution.status != "optimal":
                return False
            self._shares = np.maximum(solution.x[self._slacks :], 0) / self._sizes
            self._shares /= self._shares.sum()
            self.duals = self._cleaned(solution.duals) * unit
            if not self.is_feasible and solution.value > FEASIBLE:
                self.value = self.size = solution.value
                return True
            self.value = float(self._shares @ self._costs)
            # A mean that cancels to zero has no relative accuracy of its own.
            self.size = max(abs(self.value), 1e-3 * float(self._shares @ np.abs(self._costs)), NEGLIGIBLE)
            if self.is_feasible and 1 / 30 < self.size / unit < 30:
                break
            if not self.is_feasible:
                left_over = np.maximum(solution.x[: self._slacks], 0)
                self._lp.set_column_bounds(0.0, np.append(left_over, np.full(len(self._sizes), _LARGEST)))
                self.is_feasible = True
        return True

    def _cleaned(self, duals: Array) -> Array:
        """Without noise, and without the total mass, which the ball fixes by itself."""
        program = self._program
        is_void = np.where(duals > 0, np.isinf(program.row_low), np.isinf(program.row_high))
        return np.where(is_void | (np.abs(duals) < TIGHTEST_TOLERANCE) | (np.arange(len(duals)) == 0), 0.0, duals)

    def law(self) -> Mixture:
        law = mixed([column.law for column in self._columns], self._shares)
        reach = 1 + np.abs(self._program.scale.standard(law.points)) ** max(self._program.degree, 2)
        seen = law.masses * reach > _UNSEEN * min(self.size, 1.0)
        return Mixture(law.points[seen], law.masses[seen], None if law.starts is None else law.starts[seen])
