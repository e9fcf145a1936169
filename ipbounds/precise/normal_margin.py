"""A limit state as a function of independent standard normal variables."""

import copy
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from ipbounds.model.limit_state import LimitState
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array, IndexArray

Margin = LimitState | Sequence[Sequence[LimitState]]
"""One mode, or cut sets of modes: the least, over the sets, of the largest margin in a set."""
Count = Callable[[int], None]
DIFFERENCE_STEP = 1e-3


class NormalMargin:
    """The margin at points `u` of shape (d, n, m): m points for each of the space's n conditions.

    Formulas have exact derivatives. Others have central differences over `step` standard deviations, which is
    well scaled in any units. `count` hears the number of points of each evaluation.
    """

    def __init__(
        self, margin: Margin, space: StandardSpace, count: Count | None = None, step: float = DIFFERENCE_STEP
    ) -> None:
        self.cut_sets = [[margin]] if isinstance(margin, LimitState) else [list(cut) for cut in margin]
        self.states = list(dict.fromkeys(state for cut in self.cut_sets for state in cut))
        self.space, self.count, self.step = space, count, step
        self.has_derivatives = all(state.formula is not None for state in self.states)

    def take(self, rows: IndexArray) -> Self:
        """The same margin for these conditions, which may repeat."""
        taken = copy.copy(self)
        taken.space = self.space.take(rows)
        return taken

    def part(self, state: LimitState) -> "NormalMargin":
        """Another margin over the same space."""
        return NormalMargin(state, self.space, self.count, self.step)

    def __call__(self, u: Array) -> Array:
        self._tally(u)
        with np.errstate(all="ignore"):
            values = self.space.values(u)
            margins = {state: _filled(state(values), self._shape(u)) for state in self.states}
        if len(margins) == 1:
            return margins[self.states[0]]
        return np.min([np.max([margins[state] for state in cut], axis=0) for cut in self.cut_sets], axis=0)

    def gradient(self, u: Array) -> tuple[Array, Array]:
        """The margin, (n, m), and its gradient, (d, n, m)."""
        with np.errstate(all="ignore"):
            if not self.has_derivatives:
                return self._differences(u)
            self._tally(u)
            values = self.space.values(u)
            parts = {state: self._exact(state, u, values) for state in self.states}
            if len(parts) == 1:
                return parts[self.states[0]]
            return _pick([_pick([parts[state] for state in cut], np.argmax) for cut in self.cut_sets], np.argmin)

    def hessian(self, u: Array) -> Array:
        """Second derivatives, (n, d, d), at one point per condition, `u` of shape (d, n)."""
        step = 1e-4 if self.has_derivatives else 10 * self.step
        offsets = step * np.eye(len(u))[:, None, :]
        _, slopes = self.gradient(u[:, :, None] + np.concatenate([offsets, -offsets], axis=2))
        ahead, behind = np.split(slopes.transpose(1, 0, 2), 2, axis=2)
        with np.errstate(all="ignore"):
            second = (ahead - behind) / (2 * step)
            return (second + second.transpose(0, 2, 1)) / 2

    def _exact(self, state: LimitState, u: Array, values: dict[str, Array]) -> tuple[Array, Array]:
        assert state.formula is not None
        margin, partials = state.formula.gradient(values, self.space.names)
        shape = self._shape(u)
        return _filled(margin, shape), _filled(self.space.pull_back(u, partials), (len(u), *shape))

    def _differences(self, u: Array) -> tuple[Array, Array]:
        d, n, m = u.shape
        offsets = self.step * np.concatenate([np.zeros((d, 1)), np.eye(d), -np.eye(d)], axis=1)
        margins = self((u[:, :, None, :] + offsets[:, None, :, None]).reshape(d, n, -1))
        margins = margins.reshape(len(margins), 2 * d + 1, m).transpose(1, 0, 2)
        ahead, behind = margins[1 : d + 1] - margins[0], margins[0] - margins[d + 1 :]
        # One-sided where the other side is undefined.
        rise = np.where(np.isnan(ahead), behind, np.where(np.isnan(behind), ahead, (ahead + behind) / 2))
        return margins[0], rise / self.step

    def _shape(self, u: Array) -> tuple[int, int]:
        return max(self.space.size, u.shape[1]), u.shape[2]

    def _tally(self, u: Array) -> None:
        if self.count is not None:
            rows, columns = self._shape(u)
            self.count(rows * columns)


def _filled(array: Array, shape: tuple[int, ...]) -> Array:
    return array if np.shape(array) == shape else np.broadcast_to(array, shape)


def _pick(parts: list[tuple[Array, Array]], choose: Callable[..., IndexArray]) -> tuple[Array, Array]:
    """Per point, the margin and gradient of the part that governs; an undefined part always does."""
    if len(parts) == 1:
        return parts[0]
    margins, gradients = (np.stack(column) for column in zip(*parts, strict=True))
    index = choose(margins, axis=0)
    return np.take_along_axis(margins, index[None], 0)[0], np.take_along_axis(gradients, index[None, None], 0)[0]
