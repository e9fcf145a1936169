"""The failure probability of many rows, with each imprecise input at its safest or at its worst."""

from collections.abc import Collection

import numpy as np

from ipbounds.errors import IpboundsError
from ipbounds.imprecise.lp.ends import Side
from ipbounds.imprecise.lp.rows.bounds import RowBounds
from ipbounds.imprecise.parametric.corners import reduce_to_corners
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.precise.fragility import Evaluator
from ipbounds.studies.assessment.regular import RegularRows


class UnfitError(Exception):
    """No row of this form can be answered together with others."""


class DoubtError(Exception):
    """The fragility has something to say about some row, and only `solve` can tell which and what."""

    def __init__(self, sampled: BoolArray) -> None:
        self.sampled = sampled


class Extremes:
    """For the rows of `group`. `problem` is the group's own, or one with fewer modes."""

    def __init__(self, group: RegularRows, problem: Problem, evaluator: Evaluator, settings: Settings) -> None:
        bearing = {*problem.used, *problem.uncertain}
        bearing |= {parent for name in bearing for parent in getattr(problem.variables[name], "parents", ())}
        self._size, self._accepts_approximation = len(group.rows), evaluator.name != "auto"
        self._boxes = {key: box for key, box in group.boxes.items() if _owner(key) in bearing}
        self._free = group.free if group.free and group.free.name in bearing else None
        self._cells = self._boxes | ({self._free.name: tuple(self._free.support)} if self._free else {})
        try:
            self._fragility = evaluator.fragility(problem, tuple(self._cells), settings)
        except IpboundsError:
            raise UnfitError from None
        if not self._is_trusted or (self._free and self._fragility.basis != "exact"):
            raise UnfitError
        self._corners: dict[Side, dict[str, Array]] = {}
        self._bounds: dict[frozenset[str], RowBounds] = {}
        self._found: dict[tuple[frozenset[str], float], Array] = {}

    @property
    def _is_trusted(self) -> bool:
        return not self._fragility.warnings and (self._fragility.basis == "exact" or self._accepts_approximation)

    def pf(self, safest: Collection[str], tolerance: float) -> Array:
        """With the inputs named in `safest` as in the best case, and the others as in the worst. NaN if not proved."""
        key = frozenset(safest), tolerance
        if key not in self._found:
            self._found[key] = self._pf(*key)
        return self._found[key]

    def _pf(self, safest: frozenset[str], tolerance: float) -> Array:
        conditions = {key: self._corner("lower" if _owner(key) in safest else "upper")[key] for key in self._boxes}
        rows = np.flatnonzero(~np.isnan([np.zeros(self._size), *conditions.values()]).any(axis=0))
        conditions = {key: at[rows] for key, at in conditions.items()}
        pf, sampled = np.full(self._size, np.nan), np.zeros(self._size, dtype=bool)
        if not len(rows):
            return pf
        if self._free is None:
            estimates = self._fragility(conditions)
            pf[rows], sampled[rows] = estimates.pf, np.less(*estimates.limits)
        else:
            others = safest - {self._free.name}
            if others not in self._bounds:
                self._bounds[others] = RowBounds(self._fragility, conditions, self._free.take(rows))
            pf[rows] = self._bounds[others].end("upper" if others == safest else "lower", tolerance)
            sampled[rows] = np.isnan(pf[rows])
        if not self._is_trusted:
            raise DoubtError(sampled)
        return pf

    def _corner(self, side: Side) -> dict[str, Array]:
        """The end of each interval that is proved to give this side of the bound, whatever the free input; else NaN."""
        if side not in self._corners:
            cells = reduce_to_corners(self._fragility, self._cells, side, list(self._boxes))
            self._corners[side] = {key: np.where(np.equal(*cells[key]), cells[key][0], np.nan) for key in self._boxes}
        return self._corners[side]


def _owner(key: str) -> str:
    return key.partition(".")[0]
