"""The one wrapper around HiGHS: a linear program that can grow and be solved again from its last basis."""

from typing import Any, Literal, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike

from ipbounds.errors import SolverError
from ipbounds.numerics.arrays import Array

Status = Literal["optimal", "infeasible", "unbounded", "limit", "error"]

_MODEL = highspy.HighsModelStatus
_STATUSES: dict[Any, Status] = {
    _MODEL.kOptimal: "optimal",
    _MODEL.kInfeasible: "infeasible",
    _MODEL.kUnbounded: "unbounded",
    _MODEL.kTimeLimit: "limit",
    _MODEL.kIterationLimit: "limit",
}
TIGHTEST_TOLERANCE = 1e-10
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
GROWING_COLUMNS: dict[str, Any] = {"simplex_strategy": _PRIMAL_SIMPLEX, "simplex_scale_strategy": 0}
"""Options for column generation on a scaled model. The dual simplex gives up when costs span many decades."""


class Solution(NamedTuple):
    """`duals` are per row, with reduced costs `cost - matrix.T @ duals`. An error is not infeasibility."""

    status: Status
    value: float
    x: Array
    duals: Array


class LinearProgram:
    """Minimise `cost @ x` subject to `row_low <= matrix @ x <= row_high`.

    HiGHS's tolerances are absolute and it drops entries below 1e-12, so scale rows, columns and costs to about 1.
    A matrix is a dense array or a scipy sparse one. `options` go to HiGHS as they are. Use one object per thread.
    """

    def __init__(self, row_low: ArrayLike, row_high: ArrayLike, tolerance: float = 1e-9, **options: Any) -> None:
        self._highs = highspy.Highs()
        defaults = {
            "output_flag": False,
            "presolve": "off",
            "primal_feasibility_tolerance": tolerance,
            "dual_feasibility_tolerance": tolerance,
            "small_matrix_value": 1e-12,
        }
        self.set_options(**{**defaults, **options})
        self._strategy = options.get("simplex_strategy", _DUAL_SIMPLEX)
        self.rows = self.columns = 0
        self.add_rows(row_low, row_high)

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            _require(self._highs.setOptionValue(name, value), f"the option {name}")

    def add_rows(self, low: ArrayLike, high: ArrayLike, matrix: Any = None) -> None:
        """`matrix` has one row for each new row, over the columns so far."""
        count = np.size(low)
        entries = _packed(np.zeros((count, 0)) if matrix is None else matrix)
        _require(self._highs.addRows(count, _vector(low, count), _vector(high, count), *entries), "new rows")
        self.rows += count

    def add_columns(self, costs: ArrayLike, matrix: Any, low: ArrayLike = 0.0, high: ArrayLike = np.inf) -> None:
        """`matrix` has one column for each new variable, over the rows so far."""
        count = matrix.shape[1]
        vectors = (_vector(values, count) for values in (costs, low, high))
        _require(self._highs.addCols(count, *vectors, *_packed(matrix.T)), "new columns")
        self.columns += count

    def set_costs(self, costs: ArrayLike) -> None:
        every = np.arange(self.columns, dtype=np.int32)
        _require(self._highs.changeColsCost(self.columns, every, _vector(costs, self.columns)), "the costs")

    def set_column_bounds(self, low: ArrayLike, high: ArrayLike) -> None:
        every = np.arange(self.columns, dtype=np.int32)
        bounds = _vector(low, self.columns), _vector(high, self.columns)
        _require(self._highs.changeColsBounds(self.columns, every, *bounds), "the column bounds")

    def solve(self) -> Solution:
        status = self._run()
        for strategy in (self._strategy, _DUAL_SIMPLEX + _PRIMAL_SIMPLEX - self._strategy):
            if status in ("error", "unbounded"):
                # An ill-conditioned basis is the usual cause, so start afresh, and then try the other simplex.
                self._highs.clearSolver()
                self.set_options(simplex_strategy=strategy)
                status = self._run()
                self.set_options(simplex_strategy=self._strategy)
        if status != "optimal":
            return Solution(status, np.nan, np.full(self.columns, np.nan), np.full(self.rows, np.nan))
        solution = self._highs.getSolution()
        return Solution(
            status, self._highs.getObjectiveValue(), np.array(solution.col_value), np.array(solution.row_dual)
        )

    def _run(self) -> Status:
        self._highs.run()
        return _STATUSES.get(self._highs.getModelStatus(), "error")


def _require(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS did not accept {what}")


def _vector(values: ArrayLike, count: int) -> Array:
    return np.full(count, values, dtype=float)


def _packed(matrix: Any) -> tuple[int, Any, Any, Array]:
    """The rows of `matrix` as HiGHS takes them: the count of entries, starts, indices and values."""
    if isinstance(matrix, np.ndarray):
        major, minor = np.nonzero(matrix)
        starts, values = np.searchsorted(major, np.arange(len(matrix))), matrix[major, minor]
    else:
        packed = matrix.tocsr()
        starts, minor, values = packed.indptr[:-1], packed.indices, packed.data
    return len(values), starts.astype(np.int32), minor.astype(np.int32), values.astype(float)
