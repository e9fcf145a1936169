"""Bounds on the mean of a surface: inner inputs may react to the outer ones, so any order of nesting encloses."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.lp.extremes import extreme
from ipbounds.imprecise.several.axes import Axis, MomentAxis, PointAxis, Response
from ipbounds.imprecise.several.couplings import Coupling, Dependent, Independent
from ipbounds.imprecise.several.interior import interior_optimum
from ipbounds.imprecise.several.joint import (
    NO_COLUMNS,
    Columns,
    JointProgram,
    Optimum,
)
from ipbounds.imprecise.several.tables import TableCurve
from ipbounds.imprecise.several.task import Task
from ipbounds.numerics.arrays import Array, IndexArray

MOST_SLOW_PROGRAMS = 300


class Stage(NamedTuple):
    """Axes, by ascending position, that are optimised together: a group, or two independent inputs."""

    axes: tuple[int, ...]
    is_dependent: bool = False


Plan = tuple[Stage, ...]
"""From the outermost stage inwards."""


class Relaxed(NamedTuple):
    """A bound, and the masses on entries of the surface, shaped (axis, mass), that reach it."""

    bound: float
    entries: IndexArray
    masses: Array
    prices: Array = np.empty(0)
    slow_programs: int = 0


class Nest:
    """Bounds on the axes of one grid. `size` is a guess at the size of the answers.

    If `is_rough`, statements that the atoms do not know are left out, which is much quicker.
    """

    def __init__(self, task: Task, axes: Sequence[Axis], size: float, is_rough: bool) -> None:
        self._task, self._axes, self._size, self._is_rough = task, axes, size, is_rough
        self._tolerance = task.tolerance / 10
        self._slow_programs = 0

    def bound(self, surface: Array, plan: Plan) -> Relaxed:
        order = [axis for stage in plan for axis in stage.axes]
        values, steps, self._slow_programs = surface.transpose(order), [], 0
        for stage in reversed(plan):
            widths = [surface.shape[axis] for axis in stage.axes]
            distinct, which = _distinct_rows(values.reshape(-1, math.prod(widths)))
            response = self._respond(stage, distinct, widths)
            values = response.bounds[which]
            steps.append((response, which, math.prod(widths)))
        flat, masses = np.zeros(1, dtype=np.intp), np.ones(1)
        for response, which, width in reversed(steps):
            flat, merged = np.unique(flat, return_inverse=True)
            rows, again = np.unique(which[flat], return_inverse=True)
            entries, shares = (part[again] for part in response.laws(rows))
            masses = np.bincount(merged, masses)[:, None] * shares
            flat, masses = (flat[:, None] * width + entries)[masses > 0], masses[masses > 0]
            if not len(flat):  # A solver that was stopped has a bound but no law.
                break
        places = np.array(np.unravel_index(flat, [surface.shape[axis] for axis in order]))
        return Relaxed(float(values[0]), places[np.argsort(order)], masses, slow_programs=self._slow_programs)

    def joint_bound(self, surface: Array, stage: Stage, demands: list[Array], events: list[Array] | None) -> Relaxed:
        """One program over all axes. `demands` have means of zero or more; `events` are as `event_surfaces` gives."""
        gains, mixtures = _lifted(self._axes, surface), NO_COLUMNS
        if events is not None:
            gains, mixtures = self._sharpened(gains, [_lifted(self._axes, event) for event in events])
        lifted = [_lifted(self._axes, demand) for demand in demands]
        found = self._maximise(self._coupling(stage), gains, lifted, mixtures)
        return Relaxed(found.bound, *_entries(self._axes, found, surface.shape), found.prices)

    def _maximise(self, coupling: Coupling, gains: Array, demands: list[Array], mixtures: Columns) -> Optimum:
        found = None
        if isinstance(coupling, Independent) and not demands:
            found = interior_optimum(self._task, coupling, gains, self._size, mixtures, self._tolerance)
        return found or JointProgram(coupling, gains, self._size, demands, mixtures).solve(self._task, self._tolerance)

    def _sharpened(self, gains: Array, events: list[Array]) -> tuple[Array, Columns]:
        """Where a step cuts a cell, let mass take the higher gain only if its mean is on the right side of the cut.

        The extreme such laws are the atoms on that side, and pairs of atoms whose mean lies on the cut.
        """
        gain, axes = self._task.gain, [axis for axis in self._axes if isinstance(axis, PointAxis)]
        shape, d = [n for axis in axes for n in (axis.size, axis.per_cell)], len(axes)
        by_cell = np.arange(gains.size).reshape(shape).transpose([*range(0, 2 * d, 2), *range(1, 2 * d, 2)])
        by_cell = by_cell.reshape(math.prod(shape[::2]), -1)
        is_open = (gains.flat[by_cell] == gain.ceiling).all(axis=1)
        for axis, cells in zip(axes, np.unravel_index(np.arange(len(by_cell)), shape[::2]), strict=True):
            is_open &= np.isfinite(np.diff(axis.edges))[cells]
        atoms = by_cell[is_open]
        heights = [np.nan_to_num(event.flat[atoms], nan=1.0, posinf=1.0) for event in events]
        is_inside = np.any([height >= 0 for height in heights], axis=0)
        gains.flat[atoms[~is_inside]] = gain.floor
        is_whole, parts = np.any([(height >= 0).all(axis=1) for height in heights], axis=0), [NO_COLUMNS]
        for height in heights:
            cut, in_cut = height[~is_whole], atoms[~is_whole]
            cell, a, b = np.nonzero((cut[:, :, None] > 0) & (cut[:, None, :] < 0))
            share = cut[cell, b] / (cut[cell, b] - cut[cell, a])
            parts.append(Columns(in_cut[cell, a], in_cut[cell, b], share, np.full(len(cell), gain.ceiling)))
        return gains, Columns.joined(parts)

    def _coupling(self, stage: Stage) -> Coupling:
        axes = [self._axes[axis] for axis in stage.axes]
        if stage.is_dependent:
            return Dependent([axis.atoms for axis in axes])
        return Independent(*(axis for axis in axes if isinstance(axis, MomentAxis)))

    def _respond(self, stage: Stage, surfaces: Array, widths: list[int]) -> Response:
        axis = self._axes[stage.axes[0]]
        if len(stage.axes) == 1 and (axis.is_complete or self._is_rough or len(surfaces) > MOST_SLOW_PROGRAMS):
            return axis.respond(surfaces)
        self._slow_programs += len(surfaces)
        coupling = self._coupling(stage) if len(stage.axes) > 1 else None
        found = []
        for surface in surfaces:
            if coupling is None and self._task.is_late:
                rough = axis.respond(surface[None])
                entries, masses = rough.laws(np.zeros(1, dtype=np.intp))
                found.append((rough.bounds[0], entries[0], masses[0]))
            elif np.ptp(surface) == 0 or self._task.is_late:
                found.append((surface.max(), surface.argmax(keepdims=True), np.ones(1)))
            elif coupling is None:
                found.append(self._by_one_input_lp(axis, surface))
            else:
                found.append(self._by_joint_lp(stage, coupling, surface.reshape(widths)))
        longest = max(len(masses) for _, _, masses in found)
        entries, masses = (np.array([np.pad(f[k], (0, longest - len(f[k]))) for f in found]) for k in (1, 2))
        return Response(np.array([f[0] for f in found]), lambda rows: (entries[rows], masses[rows]))

    def _by_joint_lp(self, stage: Stage, coupling: Coupling, surface: Array) -> tuple[float, IndexArray, Array]:
        axes = [self._axes[axis] for axis in stage.axes]
        found = self._maximise(coupling, _lifted(axes, surface), [], NO_COLUMNS)
        entries, masses = _entries(axes, found, surface.shape)
        return min(found.bound, surface.max()), np.ravel_multi_index(tuple(entries), surface.shape), masses

    def _by_one_input_lp(self, axis: Axis, surface: Array) -> tuple[float, IndexArray, Array]:
        gain, per_cell = self._task.gain, len(surface) // axis.size
        pf = gain.sign * surface
        curve = TableCurve(axis.edges, pf[::per_cell], pf[per_cell - 1 :: per_cell], gain.sign)
        end = extreme(curve, axis.knowledge, gain.side, self._tolerance, axis.means, self._task.deadline)
        # An atom on an edge counts for both its cells.
        inner = axis.edges[1:-1]
        below = (end.law.cdf(inner) + end.law.cdf(np.nextafter(inner, -np.inf))) / 2
        return gain.sign * end.bound, per_cell * np.arange(axis.size), np.diff(below, prepend=0, append=1).clip(0)


def _distinct_rows(table: Array) -> tuple[Array, IndexArray]:
    table = np.ascontiguousarray(table)
    labels = table.view(np.dtype((np.void, table.itemsize * table.shape[1]))).ravel()
    _, first, which = np.unique(labels, return_index=True, return_inverse=True)
    return table[first], which


def _lifted(axes: Sequence[Axis], surface: Array) -> Array:
    with np.errstate(invalid="ignore"):
        for axis in axes:
            surface = axis.lift(np.moveaxis(surface, 0, -1))
    return np.ascontiguousarray(surface)


def _entries(axes: Sequence[Axis], found: Optimum, shape: tuple[int, ...]) -> tuple[IndexArray, Array]:
    """From masses on joint atoms to masses on entries."""
    places, masses = np.array(np.unravel_index(found.atoms, [len(axis.atoms.mass) for axis in axes])), found.masses
    for k, axis in enumerate(axes):
        entries, shares = axis.entries(places[k], shape[k])
        places, masses = np.repeat(places, 2, axis=1), (masses[:, None] * shares).ravel()
        places[k] = entries.ravel()
        places, masses = places[:, masses > 0], masses[masses > 0]
    return places, masses
