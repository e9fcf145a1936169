"""The life of a structure whose lasting variables are known, under Poisson events (Mori and Ellingwood 1993)."""

from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise, product
from typing import TypeGuard

import numpy as np

from ipbounds.errors import UnsupportedError
from ipbounds.imprecise.curves.choice import thinned
from ipbounds.imprecise.curves.formula import FormulaCurve
from ipbounds.imprecise.lp.scale import Scale
from ipbounds.inputs.law import Law
from ipbounds.model.frame import Frame
from ipbounds.model.life import Life
from ipbounds.model.limit_state import LimitState
from ipbounds.model.problem import Problem
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.precise.integration.batch import Batch
from ipbounds.precise.integration.failure_sets import FailureSet, monotone_half_line, system_mass
from ipbounds.precise.integration.line import integrate_line
from ipbounds.studies.life.lifetime import whole_ranges

# The columns of a table of outcomes: two of their own, then four for each future period.
PASSED, UNDEFINED, FIRST_PERIOD = 0, 1, 2
# Lobatto's five nodes, which hold Simpson's three. The ends are moved in, for formulas that jump at whole years.
_NODES = np.array([1e-9, (1 - (3 / 7) ** 0.5) / 2, 0.5, (1 + (3 / 7) ** 0.5) / 2, 1 - 1e-9])
_LOBATTO = np.array([9, 49, 64, 49, 9]) / 180
_SIMPSON = np.array([1, 0, 4, 0, 1]) / 6
_TIME_TOLERANCE = 1e-3
"""On Simpson's rule; Lobatto's, which is used, is then far better."""
_DEEPEST = 5
_PIECES_OF_A_SEASONAL_YEAR = 12
_COMPANION_LEVELS = np.arange(-4.5, 9.1, 0.75)
_CHUNK_VALUES = 60_000
_MODEL_REACH = 12.0


def column_of(period: int, annual: bool) -> int:
    """The column of P(evidence, then the first failure by the end of a future period, or within it if `annual`).

    The next one holds the probability of failure in the same span whatever came before, which is monotone in
    whatever the margins are monotone in.
    """
    return FIRST_PERIOD + 4 * period + 2 * annual


class History:
    """The outcomes, given values of all variables but the recurring loads."""

    def __init__(self, problem: Problem, life: Life) -> None:
        self.problem, self.life = problem, life
        self.evaluations = 0
        self._states = list(problem.limit_states.values())
        self._formulas = [state.formula for state in self._states if state.formula]
        self._edges = np.array(life.edges)
        self._past = len(life.edges) - 1 - len(life.future)
        self.width = FIRST_PERIOD + 4 * len(life.future)
        self._ages = any(life.time in state.names for state in self._states)
        self.lasting = [state for state in self._states if life.events.keys().isdisjoint(state.names)]
        self._boxes = whole_ranges(problem, life)
        self.follows_time = all(self._has_monotone_clock(state) for state in self.lasting)
        is_seasonal = not all(self._has_monotone_clock(state) for state in self._states if state.formula)
        self._pieces = _PIECES_OF_A_SEASONAL_YEAR if is_seasonal else 1
        self._loads = list(life.events)
        self.is_smooth = not (self.lasting or life.proof_load)
        if len(self._formulas) < len(self._states):
            self._check_monotone_loads()

    def _has_monotone_clock(self, state: LimitState) -> bool:
        """Whether the time enters only through terms that move one way, so that a few instants a year suffice."""
        time = self.life.time
        if state.formula is None:
            return bool(np.logical_or(*state.direction(time, self._boxes)))
        parts = state.formula.substitute(self.problem.constants).parts_in([time])
        return all(np.logical_or(*part.direction(time, self._boxes)) for part in parts)

    def _check_monotone_loads(self) -> None:
        for (mode, state), load in product(self.problem.limit_states.items(), self.life.events):
            if _is_frame_under(state, load) or np.logical_or(*state.direction(load, self._boxes)):
                continue
            raise UnsupportedError(
                f"mode {mode}: the recurring load {load} must enter only the frame's loads, and linearly"
                if isinstance(state, Frame)
                else f"mode {mode}: with a Python mode or a frame, margins must be monotone in the recurring load; "
                f'declare it, as in Function(f, decreasing="{load}")'
            )

    def order_loads(self, typical: Batch) -> None:
        """Of two loads, integrate exactly over the one that moves the margin more, which leaves a smooth curve."""

        def swing(load: str) -> float:
            values = {
                name: law.from_normal(np.array([[0.0, 3.0 * (name == load)]])) for name, law in typical.laws.items()
            }
            with np.errstate(all="ignore"):
                margins = self.problem.margin({**typical.fixed, **values, self.life.time: self.life.years})
            return float(np.nan_to_num(np.ptp(margins)))

        if len(self._loads) > 1:
            self._loads.sort(key=swing, reverse=True)

    def outcomes(self, points: Batch, earlier: Mapping[str, Law] | None = None) -> Array:
        """A table, (points, width). The laws of `points` are those of the recurring loads.

        `earlier` laws, if given, stand in for them in the time before each span. NaN counts as failure.
        """
        most = max(1, _CHUNK_VALUES // (len(_NODES) * len(self._edges) * self._pieces))
        if points.size > most:
            chunks = np.array_split(np.arange(points.size), -(-points.size // most))
            return np.concatenate([self.outcomes(points.take(rows), earlier) for rows in chunks])
        with np.errstate(all="ignore"):
            lasting = self._lasting_hazard(points)
            during = self._hazard(points) + lasting
            before = during if earlier is None else self._hazard(points._replace(laws=earlier)) + lasting
            proof = self._proof_margin(points)
        undefined = np.isnan(during).any(axis=1) | np.isnan(before).any(axis=1) | np.isnan(proof)
        during, before = (np.where(np.isnan(hazard), np.inf, hazard) for hazard in (during, before))
        # What NaN does to the evidence is unknown, so it is left in: failing it would hide those cases.
        passed = ~(proof <= 0)
        during[undefined, : self._past] = before[undefined, : self._past] = 0
        during[undefined, self._past] = np.inf
        return self._table(during, before, passed, undefined)

    def _table(self, during: Array, before: Array, passed: BoolArray, undefined: BoolArray) -> Array:
        past = self._past
        reached = np.cumsum(np.hstack([np.zeros((len(before), 1)), before]), axis=1)[:, past:-1]
        alive = passed[:, None] * np.exp(-reached)
        by_then, within = -np.expm1(-np.cumsum(during[:, past:], axis=1)), -np.expm1(-during[:, past:])
        periods = np.stack([alive[:, :1] * by_then, by_then, alive * within, within], axis=2)
        evidence = passed * np.exp(-during[:, :past].sum(axis=1))
        return np.hstack([evidence[:, None], undefined[:, None], periods.reshape(len(during), -1)])

    def _proof_margin(self, points: Batch) -> Array:
        life = self.life
        if not life.proof_load:
            return np.ones(points.size)
        time = life.survived if life.proof_year is None else life.proof_year
        test = {**dict.fromkeys(life.events, 0.0), **life.proof_load, life.time: time}
        return np.broadcast_to(self.problem.margin({**points.fixed, **test}), (points.size, 1))[:, 0]

    @cached_property
    def _instants(self) -> Array:
        """When the lasting modes are looked at, (periods, count): evenly, and where a term in the time turns."""
        count = 1 if not self._ages else 5 if self.follows_time else 73
        time, end = self.life.time, self._edges[-1]
        scale, found = Scale(end / 2, end / 2), [np.empty(0)]
        for formula in (state.formula for state in self.lasting if state.formula and not self.follows_time):
            for part in formula.substitute(self.problem.constants).parts_in([time]):
                found.append(thinned(FormulaCurve(part, time, (0.0, end), scale).knots, scale))
        turns = np.concatenate(found)
        periods = [
            np.append(np.linspace(start, stop, count), turns[(start <= turns) & (turns <= stop)])
            for start, stop in pairwise(self._edges)
        ]
        most = max(map(len, periods))
        return np.array([np.resize(instants, most) for instants in periods])

    def _lasting_hazard(self, points: Batch) -> Array | float:
        """Infinite in the periods in which the modes without a recurring load fail the structure by themselves."""
        if not self.lasting:
            return 0.0
        times, count = self._instants.ravel(), self._instants.shape[1]
        values = {**points.fixed, self.life.time: times[None]}
        margins = [state(values) if state in self.lasting else np.array(np.inf) for state in self._states]
        margin = np.broadcast_to(self.problem.logic.margin(margins), (points.size, len(times)))
        self.evaluations += margin.size
        least = margin.reshape(points.size, -1, count).min(axis=2)
        return np.where(least > 0, 0.0, np.where(np.isnan(least), np.nan, np.inf))

    def _hazard(self, points: Batch) -> Array:
        """The expected number of events that would fail the structure, (points, periods)."""
        lengths = np.diff(self._edges)
        if not self.life.events:
            return np.zeros((points.size, len(lengths)))
        if not self._ages:
            return self._rate(points, np.arange(points.size), np.zeros(points.size))[:, None] * lengths
        hazard = np.zeros(points.size * len(lengths))
        whole = np.arange(len(hazard)), np.tile(self._edges[:-1], points.size), np.tile(lengths, points.size)
        cell, start, length = _cut(*whole, self._pieces)
        for depth in range(_DEEPEST + 1):
            times = start[:, None] + length[:, None] * _NODES
            rates = self._rate(points, np.repeat(cell // len(lengths), len(_NODES)), times.ravel()).reshape(times.shape)
            fine, miss = length * (rates @ _LOBATTO), length * np.abs(rates @ (_LOBATTO - _SIMPSON))
            so_far = (hazard + np.bincount(cell, fine, len(hazard)))[cell]
            rough = (miss > _TIME_TOLERANCE / 4**depth * so_far + 1e-25) & (depth < _DEEPEST)
            hazard += np.bincount(cell[~rough], fine[~rough], len(hazard))
            if not rough.any():
                break
            cell, start, length = _cut(cell[rough], start[rough], length[rough], 4)
        return hazard.reshape(points.size, -1)

    def _rate(self, points: Batch, rows: IndexArray, times: Array) -> Array:
        """The yearly rate of failing events. Two loads follow Wen's load coincidence method (1977)."""
        life, batch = self.life, points.take(rows)
        batch = batch._replace(fixed={**batch.fixed, life.time: times[:, None]})
        if len(life.events) == 1:
            ((load, rate),) = life.events.items()
            return rate * self._chance(batch, load, {})
        (first, first_rate), (second, second_rate) = ((load, life.events[load]) for load in self._loads)
        together = first_rate * second_rate * sum(life.durations.values())
        absent = np.zeros((1, 1))
        total = max(first_rate - together, 0) * self._chance(batch, first, {second: absent})
        total += max(second_rate - together, 0) * self._chance(batch, second, {first: absent})
        weights = np.exp(-(_COMPANION_LEVELS**2) / 2)
        for level, weight in zip(_COMPANION_LEVELS, weights / weights.sum(), strict=True):
            companion = batch.laws[second].from_normal(np.full((1, 1), level))
            total += together * weight * self._chance(batch, first, {second: companion})
        return total

    def _chance(self, batch: Batch, load: str, others: Mapping[str, Array]) -> Array:
        """That one event of `load` fails the structure."""
        self.evaluations += batch.size
        batch = batch._replace(fixed={**batch.fixed, **others})
        if len(self._formulas) == len(self._states):
            integral = integrate_line(self._formulas, self.problem.logic, load, batch)
            return np.where(integral.undefined > 1e-3 * integral.pf + 1e-20, np.nan, integral.pf)
        return system_mass([_failure_set(state, load, batch) for state in self._states], self.problem.logic)[:, 0]


def _cut(cell: IndexArray, start: Array, length: Array, pieces: int) -> tuple[IndexArray, Array, Array]:
    starts = start[:, None] + length[:, None] * np.arange(pieces) / pieces
    return np.repeat(cell, pieces), starts.ravel(), np.repeat(length / pieces, pieces)


def _is_frame_under(state: LimitState, load: str) -> TypeGuard[Frame]:
    return isinstance(state, Frame) and load in state.names and state.is_linear_load(load)


def _failure_set(state: LimitState, load: str, batch: Batch) -> FailureSet:
    """For a margin that is monotone in the load, or a frame, which fails on either side of an interval."""
    law, reach = batch.laws[load], np.full((batch.size, 1), _MODEL_REACH)
    if not _is_frame_under(state, load):
        return monotone_half_line(
            lambda u: np.broadcast_to(state({**batch.fixed, load: law.from_normal(u)}), u.shape),
            reach.shape,
            _MODEL_REACH,
        )
    low, high = law.from_normal(-reach), law.from_normal(reach)
    least, most = state.safe_range(load, batch.fixed, low, high)
    first = np.where(least <= low, -np.inf, law.to_normal(least))
    last = np.where(most >= high, np.inf, law.to_normal(most))
    switches = np.stack([first, np.maximum(first, last)], axis=-1)
    return FailureSet(np.ones(reach.shape, dtype=bool), np.where(np.isnan(least)[..., None], np.nan, switches))
