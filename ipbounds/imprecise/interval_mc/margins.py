"""The least and the greatest margin of a system, as functions of independent standard normals."""

import threading
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import numpy as np

from ipbounds.errors import InputError
from ipbounds.formula.formula import Formula
from ipbounds.formula.nodes import apply
from ipbounds.formula.ranges import find_nan
from ipbounds.imprecise.interval_mc.boxes import BoxSampler, Sample
from ipbounds.imprecise.interval_mc.extremes import Enclosed, Side, condensed, pinned, search_cost, searched
from ipbounds.model.enclosed import EnclosedLimitState, is_black_box
from ipbounds.model.limit_state import Boxes, FormulaLimitState, LimitState
from ipbounds.model.problem import Problem
from ipbounds.numerics.arrays import Array
from ipbounds.numerics.intervals import Ends, IntervalArray
from ipbounds.precise.sampling.tally import chunk_size

_MOST_CUT_SETS_IN_ONE_FORMULA = 200
_NAMES_IN_AN_EXAMPLE = 20


def _senses(state: LimitState, names: Sequence[str], supports: Boxes) -> dict[str, int]:
    """+1 or -1 for each of `names` that is in use and is known to move the margin one way only."""
    directions = {name: state.direction(name, supports) for name in names if name in state.names}
    return {name: 1 if rises else -1 for name, (rises, falls) in directions.items() if rises or falls}


class _Part:
    """One limit state, and how its extremes over a box are found."""

    def __init__(self, state: LimitState, sampler: BoxSampler, max_cells: int) -> None:
        self.ranges: dict[str, Ends] = {}
        self.senses = _senses(state, sampler.imprecise, sampler.supports)
        if state.formula is not None and (unsure := set(state.names) & set(sampler.intervals) - set(self.senses)):
            formula, self.ranges = condensed(state.formula, {name: sampler.intervals[name] for name in unsure})
            state = FormulaLimitState(formula)
            supports = sampler.supports | {name: IntervalArray(*ends) for name, ends in self.ranges.items()}
            self.senses = _senses(state, sampler.imprecise, supports)
        self.state = state
        self.imprecise = [name for name in sampler.imprecise if name in state.names]
        self.open = [name for name in self.imprecise if name not in self.senses]
        self.is_searched = bool(self.open) and is_black_box(state)
        self.has_doubts = False
        if state.formula is not None:
            self._over_open = Enclosed(state.formula, set(self.open), max_cells)
            self._over_all = Enclosed(state.formula, set(self.imprecise), max_cells)

    def extremes(self, whole: Sample, sides: Sequence[Side]) -> Array:
        """Shaped (side, box). NaN where the margin was found to be NaN somewhere in the box."""
        sample = Sample(whole.size, whole.values, {name: whole.ends[name] for name in self.imprecise} | self.ranges)
        if self.is_searched:
            return np.array([searched(self.state, pinned(sample, self.senses, side), side) for side in sides])
        if self.open and isinstance(self.state, EnclosedLimitState):
            span = self.state.enclose(sample.boxes())
            ends = [np.where(span.undefined, np.nan, span.lo if side > 0 else span.hi) for side in sides]
            return np.array([np.broadcast_to(end, sample.size) for end in ends])
        if self.open:
            return np.array([self._enclosed(sample, side) for side in sides])
        # Stacked corners share the work on the precise inputs.
        corners = {
            name: np.array([sample.ends[name][sense != side] for side in sides]).reshape(len(sides), -1)
            for name, sense in self.senses.items()
        }
        margins = np.broadcast_to(self.state({**sample.values, **corners}), (len(sides), sample.size))
        if self.state.formula is not None and np.isnan(margins.min()):
            # At an infinite corner only a limit may exist.
            rows, margins = np.flatnonzero(np.isnan(margins).any(axis=0)), margins.copy()
            margins[:, rows] = [self._checked(self._over_all, sample.take(rows), side) for side in sides]
        return margins

    def _enclosed(self, sample: Sample, side: Side) -> Array:
        if any(np.isinf(sample.ends[name]).any() for name in self.senses):
            return self._checked(self._over_all, sample, side)
        return self._checked(self._over_open, pinned(sample, self.senses, side), side)

    def _checked(self, enclosed: Enclosed, sample: Sample, side: Side) -> Array:
        margins, suspects = enclosed(sample, side)
        if len(suspects) and self.state.formula is not None:
            search = find_nan(self.state.formula, sample.take(suspects).boxes())
            margins[suspects[np.broadcast_to(search.found, len(suspects))]] = np.nan
            if search.unresolved.any():
                self.has_doubts = True
        return margins


class BoxMargins:
    """Bounds the system's margin over the box that each point draws. Safe to call from several threads."""

    def __init__(self, problem: Problem, sampler: BoxSampler, max_cells: int) -> None:
        self.problem, self.sampler = problem, sampler
        self.evaluations = 0
        states = list(problem.limit_states.values())
        self._combine: Callable[[Sequence[Array]], Array] = problem.logic.margin
        # Modes that reach their extremes at different points are bounded more tightly as one formula.
        if not _share_their_corners(states, sampler) and (system := _system_formula(problem)) is not None:
            states, self._combine = [FormulaLimitState(system)], lambda margins: margins[0]
        self._parts = [_Part(state, sampler, max_cells) for state in states]
        self.has_functions = any(part.state.formula is None for part in self._parts)
        self.searched = [name for name, part in zip(problem.modes, self._parts, strict=False) if part.is_searched]
        self.is_monotone = not any(part.open or part.ranges for part in self._parts)
        self.calls_per_box = 2 * max(search_cost(len(part.open)) if part.is_searched else 1 for part in self._parts)
        self.chunk = min(chunk_size(max(sampler.dimension, 1)), 2**15)
        self._undefined_at: Array | None = None
        self._lock = threading.Lock()

    @property
    def has_doubts(self) -> bool:
        """Whether in some box a NaN was neither found nor ruled out."""
        return any(part.has_doubts for part in self._parts)

    def both(self, u: Array) -> Array:
        """The least and the greatest margin, shaped (2, m), for at most `chunk` points."""
        return self._extremes(u, (1, -1))

    def least(self, u: Array) -> Array:
        """At most zero if the box may hold a failure; NaN if it holds a NaN."""
        # A function's other corner may be the one that is NaN.
        sides: tuple[Side, ...] = (1, -1) if self.has_functions else (1,)
        return np.concatenate([self._extremes(part, sides)[0] for part in self._chunks(u)])

    def greatest(self, u: Array) -> Array:
        """At most zero if the whole box fails, which a box that holds a NaN is not known to do."""
        margins = np.concatenate([self._extremes(part, (-1,))[0] for part in self._chunks(u)])
        return np.where(np.isnan(margins), np.inf, margins)

    def _chunks(self, u: Array) -> list[Array]:
        return [u[:, start : start + self.chunk] for start in range(0, u.shape[1], self.chunk)]

    def _extremes(self, u: Array, sides: Sequence[Side]) -> Array:
        with np.errstate(all="ignore"):
            sample = self.sampler(u)
            margins = self._combine([part.extremes(sample, sides) for part in self._parts])
        with self._lock:
            self.evaluations += margins.size
            if np.isnan(margins.min()):
                undefined = np.isnan(margins).any(axis=0)
                self._remember(u[:, undefined])
                margins = np.where(undefined, np.nan, margins)
        return margins

    def _remember(self, points: Array) -> None:
        if self._undefined_at is not None:
            points = np.column_stack([self._undefined_at, points])
        self._undefined_at = points[:, np.argmin((points**2).sum(axis=0))]

    def undefined_example(self) -> str:
        """Which mode was NaN, and in which box, the most probable of those met; empty if none was."""
        if self._undefined_at is None:
            return ""
        with np.errstate(all="ignore"):
            sample = self.sampler(self._undefined_at[:, None])
        boxes = sample.boxes()
        states = self.problem.limit_states
        for mode, state in states.items():
            formula = state.formula
            if formula is not None and (search := find_nan(formula, boxes)).found.any():
                return _example(mode, dict(zip(formula.names, search.points, strict=True)), sample)
        # A Python model is not called again for the sake of a message.
        suspects = [mode for mode, state in states.items() if state.formula is None] or list(states)
        names = {name for mode in suspects for name in states[mode].names}
        return _example(" or ".join(suspects), {n: sample.values.get(n) for n in boxes if n in names}, sample)


def _example(mode: str, point: Mapping[str, Array | None], sample: Sample) -> str:
    listed = [
        f"{name} in [{', '.join(f'{end.item():.4g}' for end in sample.ends[name])}]"
        if value is None
        else f"{name} = {value.item():.4g}"
        for name, value in point.items()
    ]
    more = ", ..." if len(listed) > _NAMES_IN_AN_EXAMPLE else ""
    return f"mode {mode} is NaN, for example at {', '.join(listed[:_NAMES_IN_AN_EXAMPLE])}{more}"


def _share_their_corners(states: Sequence[LimitState], sampler: BoxSampler) -> bool:
    """Whether every input that two modes use moves them both the same, known way."""
    senses: dict[str, list[int]] = {}
    for state in states:
        known = _senses(state, sampler.imprecise, sampler.supports)
        for name in set(state.names) & set(sampler.imprecise):
            senses.setdefault(name, []).append(known.get(name, 0))
    return all(len(found) == 1 or abs(sum(found)) == len(found) for found in senses.values())


def _system_formula(problem: Problem) -> Formula | None:
    roots = [state.formula.root for state in problem.limit_states.values() if state.formula is not None]
    try:
        cut_sets = problem.logic.cut_sets
    except InputError:  # Too many to list.
        return None
    if len(roots) < len(problem.limit_states) or len(cut_sets) > _MOST_CUT_SETS_IN_ONE_FORMULA:
        return None
    cuts = [reduce(lambda a, b: apply("max", a, b), (roots[mode] for mode in cut)) for cut in cut_sets]
    return Formula(reduce(lambda a, b: apply("min", a, b), cuts))
