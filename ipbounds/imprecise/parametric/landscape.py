"""The fragility over a box of parameters, remembering every point that was asked."""

from collections.abc import Sequence

import numpy as np

from ipbounds.errors import InputError, SolverError
from ipbounds.imprecise.lp.ends import Side
from ipbounds.numerics.arrays import Array
from ipbounds.precise.fragility import Cells, Fragility


def sign_of(side: Side) -> int:
    """The factor that turns the search for this end into a search for a maximum."""
    return 1 if side == "upper" else -1


class Landscape:
    """Points and the ends of cells are rows, with one column for each of the fragility's given keys."""

    def __init__(self, fragility: Fragility) -> None:
        self.fragility = fragility
        self.keys: Sequence[str] = fragility.given
        self._seen: dict[tuple[float, ...], tuple[float, float, float]] = {}

    def __len__(self) -> int:
        return len(self._seen)

    def __call__(self, points: Array) -> Array:
        rows = list(map(tuple, points.tolist()))
        if new := [row for row in dict.fromkeys(rows) if row not in self._seen]:
            estimates = self.fragility(self.conditions(np.array(new)))
            if np.isnan(estimates.pf).any():
                self._refuse(new[np.argmax(np.isnan(estimates.pf))])
            answers = zip(*(column.tolist() for column in (estimates.pf, *estimates.limits)), strict=True)
            self._seen.update(zip(new, answers, strict=True))
        return np.array([self._seen[row][0] for row in rows])

    def conditions(self, points: Array) -> dict[str, Array]:
        return dict(zip(self.keys, points.T, strict=True))

    def cells(self, low: Array, high: Array) -> Cells:
        return {key: (low[:, k], high[:, k]) for k, key in enumerate(self.keys)}

    def enclose(self, low: Array, high: Array) -> tuple[Array, Array]:
        """`Fragility.enclose`, with the cells that are points taken from memory."""
        least, most = np.empty(len(low)), np.empty(len(low))
        is_point = (low == high).all(axis=1)
        least[is_point] = most[is_point] = self(low[is_point])
        if not is_point.all():
            least[~is_point], most[~is_point] = self.fragility.enclose(self.cells(low[~is_point], high[~is_point]))
        return least, most

    def limit_seen(self, side: Side) -> float:
        """The outermost 95% limit of all points so far."""
        _, low, high = zip(*self._seen.values(), strict=True)
        return max(high) if side == "upper" else min(low)

    def _refuse(self, point: tuple[float, ...]) -> None:
        place = ", ".join(f"{key} = {value:g}" for key, value in zip(self.keys, point, strict=True))
        reasons = " ".join(self.fragility.warnings)
        if self.fragility.basis == "approximate":
            raise SolverError(f"the answer of {self.fragility.name} is undefined at {place}. {reasons}".strip())
        raise InputError(f"a mode is NaN at {place}, which the intervals allow. {reasons}".strip())
