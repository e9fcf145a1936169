"""Mehrotra's interior-point method for the joint program of two independent inputs.

That program is so degenerate that the simplex method takes thousands of pivots, while its normal equations are a few
small matrix products. The bound comes from checking the duals, so it holds however well the iteration converges.
"""

import numpy as np

from ipbounds.imprecise.several.couplings import Independent
from ipbounds.imprecise.several.joint import LARGEST_COST, NO_COLUMNS, Columns, Optimum
from ipbounds.imprecise.several.task import Task
from ipbounds.numerics.arrays import Array

_MOST_ITERATIONS = 70
_TO_THE_WALL = 0.99
_NEGLIGIBLE_LEVEL = 1e-5


class _Matrix:
    """The scaled columns: every joint atom, then the mixtures, then a slack for each inequality."""

    def __init__(self, coupling: Independent, mixtures: Columns) -> None:
        self._coupling, self._heft, self.size = coupling, coupling.heft, len(coupling.totals)
        mixed = coupling.matrix(mixtures.first) * mixtures.share + coupling.matrix(mixtures.second) * (
            1 - mixtures.share
        )
        listed = np.hstack([mixed / mixtures.of(self._heft), -np.eye(self.size)[:, ~coupling.is_equal]]).T
        width = np.count_nonzero(listed, axis=1).max(initial=0)
        self._rows = np.argsort(listed == 0, axis=1, kind="stable")[:, :width]
        self._values = np.take_along_axis(listed, self._rows, 1)
        self._pairs = (self._rows[:, :, None] * self.size + self._rows[:, None, :]).ravel()
        self._products = self._values[:, :, None] * self._values[:, None, :]

    def times(self, x: Array) -> Array:
        joint, listed = x[: self._heft.size].reshape(self._heft.shape), x[self._heft.size :, None]
        sums = np.bincount(self._rows.ravel(), (self._values * listed).ravel(), self.size)
        return self._coupling.row_sums(joint / self._heft) + sums

    def transposed_times(self, y: Array) -> Array:
        return np.append(self._coupling.dual_function(y) / self._heft, (y[self._rows] * self._values).sum(axis=1))

    def normal(self, d: Array) -> Array:
        joint, listed = d[: self._heft.size].reshape(self._heft.shape), d[self._heft.size :, None, None]
        sums = np.bincount(self._pairs, (self._products * listed).ravel(), self.size**2)
        return self._coupling.normal_matrix(joint / self._heft**2) + sums.reshape(self.size, self.size)


def interior_optimum(
    task: Task, coupling: Independent, gains: Array, size: float, mixtures: Columns, tolerance: float
) -> Optimum | None:
    """The maximum within the relative `tolerance`, or None if it does not get there. `size` is a guess at it."""
    matrix, heft = _Matrix(coupling, mixtures), np.append(coupling.heft, mixtures.of(coupling.heft))
    scaled = np.append(gains, mixtures.gains) / heft
    size = size or float(np.abs(scaled).max()) or 1.0
    costs = np.append(
        -np.clip(scaled / size, -LARGEST_COST, LARGEST_COST), np.zeros(np.count_nonzero(~coupling.is_equal))
    )
    slack = np.maximum(costs, 0) + max(-costs.min(), 1.0)
    x, y, bound = slack.min() / slack / len(costs) * coupling.reach, np.zeros(matrix.size), np.inf
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ITERATIONS):
            residual = coupling.totals - matrix.times(x)
            duals = -size * np.where(coupling.is_equal, y, np.maximum(y, 0))
            excess = (scaled - matrix.transposed_times(duals)[: len(heft)]).max()
            bound = float(np.fmin(bound, duals[0] + np.maximum(excess, 0) * coupling.reach))
            value = float(scaled @ x[: len(heft)])
            is_feasible = (
                size * np.abs(y) @ np.abs(residual) <= tolerance * abs(bound) and np.abs(residual).max() < 1e-5
            )
            is_trivial = bound >= task.gain.ceiling and value >= task.gain.ceiling - tolerance * size
            if (is_feasible and (bound - value <= tolerance * abs(bound) or is_trivial)) or task.is_late:
                return _optimum(bound, value, x[: len(heft)], heft, mixtures)
            try:
                x, y, slack = _step(matrix, x, y, slack, residual, costs - matrix.transposed_times(y) - slack)
            except np.linalg.LinAlgError:
                break
            if not np.isfinite(y).all():
                break
    return None


def _step(matrix: _Matrix, x: Array, y: Array, slack: Array, primal: Array, dual: Array) -> tuple[Array, Array, Array]:
    """One predictor and corrector, given the residuals of the primal and dual equations."""
    ratio = x / slack
    normal = matrix.normal(ratio)
    scale = 1 / np.sqrt(np.diag(normal) + 1e-300)
    # Some rows repeat others, so the normal matrix is singular but for this shift.
    normal = normal * scale * scale[:, None] + 1e-13 * np.eye(len(y))

    def direction(aim: Array) -> tuple[Array, Array, Array, float, float]:
        dy = scale * np.linalg.solve(normal, scale * (primal + matrix.times(ratio * dual - aim / slack)))
        ds = dual - matrix.transposed_times(dy)
        dx = aim / slack - ratio * ds
        return dx, dy, ds, 1 / max(-(dx / x).min(), _TO_THE_WALL), 1 / max(-(ds / slack).min(), _TO_THE_WALL)

    products = x * slack
    dx, _, ds, forward, backward = direction(-products)
    centring = ((x + min(forward, 1) * dx) @ (slack + min(backward, 1) * ds) / products.sum()) ** 3
    dx, dy, ds, forward, backward = direction(centring * products.mean() - products - dx * ds)
    return x + _TO_THE_WALL * forward * dx, y + _TO_THE_WALL * backward * dy, slack + _TO_THE_WALL * backward * ds


def _optimum(bound: float, value: float, levels: Array, heft: Array, mixtures: Columns) -> Optimum:
    masses = np.where(levels > _NEGLIGIBLE_LEVEL * levels.max(), levels / heft, 0.0)
    count = len(heft) - len(mixtures.share)
    joint, mixed = masses[:count], masses[count:]
    joint = joint + np.bincount(mixtures.first, mixed * mixtures.share, count)
    joint = joint + np.bincount(mixtures.second, mixed * (1 - mixtures.share), count)
    return Optimum(bound, value, np.flatnonzero(joint), joint[joint != 0], NO_COLUMNS.share, 0.0)
