"""Each row's fragility as a monotone function of the free input, with lines that enclose it between two points."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ipbounds.imprecise.curves.curve import Band
from ipbounds.imprecise.curves.direct import bent_band
from ipbounds.imprecise.lp.ends import Side
from ipbounds.imprecise.lp.rows.concavity import concave_band, log_concave_sides
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.precise.fragility import Conditions, Fragility, Motion

_STEADY = 0.3


class RowCurves(ABC):
    relative_error: float

    @abstractmethod
    def __call__(self, row: IndexArray, q: Array) -> Array:
        """The probability at each `q`, in its row; NaN where it is undefined or had to be sampled."""

    @abstractmethod
    def line(self, side: Side, row: IndexArray, q: Array, pf: Array, motion: Array) -> Array:
        """The heights of a line on one side of the curve, at the ends of cells. `q` and `pf` are (2, cells).

        `motion` has the speed and acceleration that each cell inherits, or NaN. Those worth handing on are put there.
        """


def line_of(band: Band, side: Side) -> Array:
    return np.array(band[:2] if side == "lower" else band[2:])


class DirectRows(RowCurves):
    """Evaluated wherever needed, and enclosed by log-concavity, by a bound on curvature, or by monotonicity alone."""

    def __init__(self, fragility: Fragility, name: str, conditions: Conditions, size: int) -> None:
        self.fragility, self.name, self.conditions, self.size = fragility, name, conditions, size
        self.relative_error = fragility.relative_error

    @cached_property
    def _concave(self) -> dict[Side, BoolArray]:
        return log_concave_sides(self.fragility.problem, self.name, self.conditions, self.size)

    def __call__(self, row: IndexArray, q: Array) -> Array:
        found = self.fragility.estimate({self.name: q, **{key: at[row] for key, at in self.conditions.items()}}, len(q))
        return found.pf if found.low is None else np.where(np.less(*found.limits), np.nan, found.pf)

    def line(self, side: Side, row: IndexArray, q: Array, pf: Array, motion: Array) -> Array:
        is_concave = self._concave[side][row]
        if is_concave.all():
            return line_of(concave_band(pf), side)
        width, new = q[1] - q[0], np.flatnonzero(np.isnan(motion[0]))
        if len(new):
            motion[:, new] = self._motion(row[new], q[:, new])
        bent = line_of(bent_band(pf[0], pf[1], pf.min(axis=0), pf.max(axis=0), width, Motion(*motion)), side)
        # Enclosing a motion costs far more than a value, and smaller cells gain little once the speed is steady.
        motion[:, new[~(motion[1, new] * width[new] <= _STEADY * motion[0, new]) | np.isinf(motion[0, new])]] = np.nan
        return np.where(is_concave, line_of(concave_band(pf), side), bent) if is_concave.any() else bent

    def _motion(self, row: IndexArray, q: Array) -> Array:
        cells = {**{key: (at[row], at[row]) for key, at in self.conditions.items()}, self.name: (q[0], q[1])}
        found = self.fragility.motion(self.name, cells) or (np.inf, np.inf)
        return np.array([np.broadcast_to(rate, len(row)) for rate in found])
