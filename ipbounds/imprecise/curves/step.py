"""The curve of a system of formulas with nothing random left: its jumps are found by interval bisection."""

import numpy as np

from ipbounds.formula.formula import Formula
from ipbounds.formula.signs import sign_cells
from ipbounds.imprecise.curves.direct import Section
from ipbounds.imprecise.curves.staircase import Staircase
from ipbounds.numerics.arrays import Array
from ipbounds.numerics.intervals import IntervalArray

_ROUNDING = 1e-13


class StepCurve(Staircase):
    def __init__(self, section: Section, formulas: list[Formula], unit: float) -> None:
        self.section = section
        problem = section.fragility.problem
        others = {name: value for name, value in {**problem.constants, **section.fixed}.items() if name != section.name}
        modes = [_mode_staircase(formula, section, others, unit) for formula in formulas]
        edges = np.unique(np.concatenate([mode.edges for mode in modes]))
        # Per mode, its piece under each joint piece: an edge's own, or the open cell that follows the edge.
        pieces = [np.stack([m.piece(edges), m.piece(edges) | 1], axis=1).ravel()[:-1] for m in modes]
        undefined = np.any([np.isnan(mode.low[piece]) for mode, piece in zip(modes, pieces, strict=True)], axis=0)
        surely = problem.logic.margin([0.5 - mode.low[piece] for mode, piece in zip(modes, pieces, strict=True)]) <= 0
        maybe = problem.logic.margin([0.5 - mode.high[piece] for mode, piece in zip(modes, pieces, strict=True)]) <= 0
        super().__init__(edges, np.where(undefined, 0.0, surely), np.where(undefined, 1.0, maybe))

    def __call__(self, q: Array) -> Array:
        low, values = self.doubt(q, q)
        undecided = low < values
        if undecided.any():
            values[undecided] = self.section(q[undecided]).pf
        return values


def _mode_staircase(formula: Formula, section: Section, others: dict[str, float], unit: float) -> Staircase:
    """Whether one mode fails, piece by piece. `low` is NaN where the formula may be undefined."""
    cells = sign_cells(formula, section.name, *section.support, others)
    edges = np.array(cells.edges)
    cell_low = np.where(cells.undefined, np.nan, cells.fails_surely)
    cell_high = np.where(cells.undefined, 1.0, cells.fails_possibly)
    roots = {}
    for cell in np.flatnonzero(cell_low < cell_high).tolist():
        root = _round_number(edges[cell], edges[cell + 1], unit)
        if root is not None:
            roots[cell] = root
    low, high = (np.repeat(states, 2) for states in (cell_low, cell_high))
    # The cells are closed, so what either one proves holds on the edge between them.
    low[2::2], high[2::2] = np.fmax(cell_low[1:], cell_low[:-1]), np.minimum(cell_high[1:], cell_high[:-1])
    found = Staircase(edges, np.append(low, low[-1]), np.append(high, high[-1]))
    if not roots:
        return found
    edges = np.unique([*edges, *roots.values()])
    pieces = np.stack([found.piece(edges), found.piece(edges) | 1], axis=1).ravel()[:-1]
    steps = Staircase(edges, found.low[pieces], found.high[pieces])
    for cell, root in roots.items():
        _settle(steps, found, cell, root, formula.enclose({**others, section.name: np.array([root])}))
    return steps


def _round_number(left: float, right: float, unit: float) -> float | None:
    """The short decimal, if any, in a cell that only rounding leaves undecided: the root that the user wrote."""
    if not right - left <= _ROUNDING * max(min(abs(left), abs(right)), unit):
        return None
    root = 0.0 if left <= 0 <= right else float(f"{left / 2 + right / 2:.12g}")
    return root if left <= root <= right else None


def _settle(steps: Staircase, found: Staircase, cell: int, root: float, margin: IntervalArray) -> None:
    """Put a change of sign exactly at `root`, so that it agrees with a cdf or a range stated at the same number."""
    sides = [
        found.low[piece] if 0 < piece < len(found.low) and found.low[piece] == found.high[piece] else np.nan
        for piece in (2 * cell - 1, 2 * cell + 3)
    ]
    first, at, last = steps.piece(np.array([found.edges[cell], root, found.edges[cell + 1]]))
    crosses = sides[0] + sides[1] == 1
    at_an_end = (at == 0 and np.isfinite(sides[1])) or (at == len(steps.low) - 1 and np.isfinite(sides[0]))
    if crosses or at_an_end:
        for states in (steps.low, steps.high):
            states[first:at], states[at + 1 : last + 1] = sides
            states[at] = np.all(margin.lo <= 0)
