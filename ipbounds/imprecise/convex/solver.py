"""The one wrapper around cvxpy."""

import warnings
from typing import Any, Literal

import cvxpy as cp

Status = Literal["optimal", "inaccurate", "infeasible", "unbounded", "error"]
ACCURACY = 1e-8
"""Clarabel's own tolerance for feasibility and for the gap, absolute and relative, in an "optimal" answer."""

# Any other status, "infeasible_inaccurate" too, proves nothing. "Inaccurate" may be off by 1e-4.
_STATUSES: dict[str, Status] = {
    cp.OPTIMAL: "optimal",
    cp.OPTIMAL_INACCURATE: "inaccurate",
    cp.INFEASIBLE: "infeasible",
    cp.UNBOUNDED: "unbounded",
}


def solve_convex(problem: Any) -> Status:
    """Solve in place with Clarabel, which ships with cvxpy; if it stalls, once more with shorter steps."""
    status: Status = "error"
    for step in (0.99, 0.8):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                problem.solve(solver=cp.CLARABEL, max_step_fraction=step, warm_start=False)
            except cp.SolverError:
                continue
        status = _STATUSES.get(problem.status, "error")
        if status not in ("inaccurate", "error"):
            break
    return status
