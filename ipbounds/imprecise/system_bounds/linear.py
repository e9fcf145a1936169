"""The narrowest bounds that the known events allow, for any system logic (Song and Der Kiureghian 2003).

The unknowns are the probabilities of the joint states of the modes. Each is divided by the most that it can be, and
each constraint by its own size, so that rare events are as well scaled as common ones. The bounds are computed from
the duals, and so hold whatever the solver's tolerances.
"""

from functools import lru_cache

import numpy as np

from ipbounds.imprecise.system_bounds.events import Events, Limits, Modes
from ipbounds.model.system import Logic
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.highs import LinearProgram

MOST_MODES = 16
_SLACK = 1e-9
"""Known probabilities are taken to this relative accuracy, so that rounding cannot make them contradict."""
_FIRST_COLUMNS = 512
_NEW_COLUMNS = 128
_PENALTY = 1e4
_GAP = 1e-8


def linear_bounds(events: Events, logic: Logic) -> Limits:
    """Per row; where no joint law has the known probabilities, the lower bound comes out above the upper."""
    known = dict(events.known)
    if events.associated.any():
        low, high = events.pairs
        known |= {(i, j): (low[i, j], high[i, j]) for j in range(events.size) for i in range(j)}
    inside, fails = _states(logic, tuple(known))
    low, high = np.stack(list(known.values()), axis=2)
    lower, upper = np.full((2, len(low)), np.nan)
    for row in np.flatnonzero(~np.isnan(low + high).any(axis=1)):
        lower[row], upper[row] = _bounds(inside, fails, low[row] * (1 - _SLACK), high[row] * (1 + _SLACK))
    return lower, upper


@lru_cache(maxsize=2)
def _states(logic: Logic, events: tuple[Modes, ...]) -> tuple[BoolArray, BoolArray]:
    """Over the states in which some mode fails: whether each lies in each event, and whether the system fails."""
    failed = (np.arange(1, 2**logic.size) >> np.arange(logic.size)[:, None]) & 1 == 1
    inside = np.array([failed[list(modes)].all(axis=0) for modes in events])
    return inside, logic.margin(list(np.where(failed, -1.0, 1.0))) <= 0


def _bounds(inside: BoolArray, fails: BoolArray, low: Array, high: Array) -> tuple[float, float]:
    order = np.argsort(high)
    most = high[order][inside[order].argmax(axis=0)]
    possible, binding = most > 1e-300, high > 1e-300
    if not possible.any():
        return 0.0, float(most[fails].sum())
    most, scale = most[possible], float(most[fails].max()) or 1.0
    matrix = np.vstack([inside[binding][:, possible] * most / high[binding, None], most])
    program = _States(matrix, np.append(low[binding] / high[binding], 0.0))
    costs = fails[possible] * most / scale
    return max(program.least(costs) * scale, 0.0), min(0.0 - program.least(-costs) * scale, 1.0)


class _States:
    """Minimises over x in [0, 1] with low <= matrix @ x <= 1, bringing in columns as they prove useful."""

    def __init__(self, matrix: Array, low: Array) -> None:
        self._matrix, self._low = matrix, low
        self._program = LinearProgram(low, np.ones(len(low)))
        # Penalised slacks keep the program feasible until the right states are in it.
        self._program.add_columns(_PENALTY, np.eye(len(low)))
        self._chosen = np.argsort(np.count_nonzero(matrix, axis=0), kind="stable")[:_FIRST_COLUMNS]
        self._program.add_columns(0.0, matrix[:, self._chosen], 0.0, 1.0)

    def least(self, costs: Array) -> float:
        """A proved lower bound on the minimum."""
        self._program.set_costs(np.concatenate([np.full(len(self._low), _PENALTY), costs[self._chosen]]))
        best = float(np.minimum(costs, 0.0).sum())
        while (solution := self._program.solve()).status == "optimal":
            reduced = costs - solution.duals @ self._matrix
            proved = np.minimum(solution.duals * self._low, solution.duals).sum() + np.minimum(reduced, 0.0).sum()
            best = max(best, float(proved))
            reduced[self._chosen] = 0.0
            new = np.argsort(reduced)[:_NEW_COLUMNS]
            new = new[reduced[new] < -1e-11]
            if not len(new) or solution.value - best <= _GAP * abs(best):
                break
            self._program.add_columns(costs[new], self._matrix[:, new], 0.0, 1.0)
            self._chosen = np.concatenate([self._chosen, new])
        return best
