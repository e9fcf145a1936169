"""Plastic collapse factors for many samples, with a linear program for only a few of them.

A known mechanism gives a factor that is at least the true one (the kinematic theorem). It is accepted only with a
moment field that carries those loads within the plastic moments, which makes it at most the true one (the static
theorem). Such fields are sought for a whole batch at once, by projections. A sample for which none turns up gets a
linear program, which may add a mechanism. So nothing is missed, and an answer does not depend on what was met before.
"""

import threading
from typing import Any, NamedTuple

import numpy as np

from ipbounds.errors import SolverError
from ipbounds.model.frame_geometry import null_space
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.numerics.highs import TIGHTEST_TOLERANCE, LinearProgram

_TOLERANCE = 1e-9
_WEAKEST = 1e-200
"""The share of the strongest section that stands for no strength, so that no mechanism divides by zero."""
_RIGID = 1e7
"""In a linear program, a section this many times as strong as the loads' moments cannot yield."""
_SAMPLES_AT_ONCE = 8192
_STEPS_PER_CHECK = 3
_MOST_CHECKS = 60
_FIRST_CHECKS = 8


class Motion(NamedTuple):
    """A mechanism: its share of each independent motion, its hinge rotations, and the factors of its work equation."""

    amplitudes: Array
    rotations: Array
    resistance: Array
    work: Array


class _Fields(NamedTuple):
    """The moments in equilibrium that have a mechanism's hinges at yield: `particular @ sample + projector @ any`."""

    particular: Array
    projector: Array


class LimitAnalysis:
    """Maximises the factor in `rotations @ M = factor * work @ loads` with `abs(M) <= strengths[section_strength]`."""

    def __init__(self, rotations: Array, work: Array, section_strength: IndexArray) -> None:
        self._rotations, self._work, self._section_strength = rotations, work, section_strength
        self._capacity = np.eye(section_strength.max() + 1)[section_strength]
        self._inverse = np.linalg.pinv(rotations)
        self._lock = threading.Lock()
        self.mechanisms: list[Motion] = []
        self.programs = 0
        """How many linear programs have been solved."""
        self._resistances, self._works = np.empty((0, self._capacity.shape[1])), np.empty((0, work.shape[1]))
        self._fields: list[_Fields] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return LimitAnalysis, (self._rotations, self._work, self._section_strength)

    def collapse(self, strengths: Array, loads: Array) -> tuple[Array, IndexArray]:
        """Per column, the collapse factor and the place of its mechanism in `mechanisms` (-1 if there is none)."""
        factor, governing = np.full(strengths.shape[1], np.nan), np.full(strengths.shape[1], -1)
        defined = np.isfinite(strengths).all(axis=0) & np.isfinite(loads).all(axis=0)
        loads = loads * np.reshape(self._work.any(axis=0), (-1, 1))
        strongest, heaviest = strengths.max(axis=0), np.abs(loads).max(axis=0)
        factor[defined] = np.where(heaviest == 0, np.inf, 0.0)[defined]
        ordinary = np.flatnonzero(defined & (strongest > 0) & (heaviest > 0))
        reach = np.abs(self._work).max()
        for start in range(0, len(ordinary), _SAMPLES_AT_ONCE):
            rows = ordinary[start : start + _SAMPLES_AT_ONCE]
            with self._lock, np.errstate(all="ignore"):
                relative = np.maximum(strengths[:, rows] / strongest[rows], _WEAKEST)
                found, governing[rows] = self._collapse(relative, loads[:, rows] / (heaviest[rows] * reach))
                factor[rows] = found * strongest[rows] / (heaviest[rows] * reach)
        return factor, governing

    def equations(self, mechanisms: IndexArray, strengths: Array) -> tuple[Array, Array]:
        """Per column, the work of its mechanism's hinges and of each unit load. The place -1 does no work."""
        with self._lock:
            resistances, works = (np.vstack([t, np.zeros(t.shape[1])]) for t in (self._resistances, self._works))
        return (resistances[mechanisms].T * np.maximum(strengths, 0)).sum(axis=0), works[mechanisms].T

    def _collapse(self, strengths: Array, loads: Array) -> tuple[Array, IndexArray]:
        factor, governing = self._least(strengths, loads)
        # Loads that cancel, or pass along the members, bend nothing.
        proved = np.abs(self._work @ loads).max(axis=0) < 1e-12
        factor[proved], governing[proved] = np.inf, -1

        def search(rows: IndexArray, checks: int) -> None:
            proved[rows] = self._carried(governing[rows], strengths[:, rows], factor[rows] * loads[:, rows], checks)

        # A short search first: most of the samples that outlast it belong to a mechanism that is still unknown.
        search(np.flatnonzero(~proved), _FIRST_CHECKS)
        is_hard = np.zeros_like(proved)
        while len(left := np.flatnonzero(~proved)):
            known, before = len(self.mechanisms), governing[left]
            self._learn(strengths[:, left[0]], loads[:, left[0]])
            proved[left[0]] = True
            if len(self.mechanisms) > known:
                factor[left], governing[left] = self._least(strengths[:, left], loads[:, left])
                moved = left[(governing[left] != before) & ~proved[left]]
                is_hard[moved] = False
                search(moved, _FIRST_CHECKS)
            else:  # The mechanism was right, so it may be for its other samples too.
                alike = left[(before == before[0]) & ~is_hard[left] & ~proved[left]]
                is_hard[alike] = True
                search(alike, _MOST_CHECKS)
        return factor, governing

    def _least(self, strengths: Array, loads: Array) -> tuple[Array, IndexArray]:
        """The least factor among the known mechanisms."""
        if not self.mechanisms:
            return np.full(loads.shape[1], np.inf), np.full(loads.shape[1], -1)
        demand = (loads.T @ self._works.T) / (strengths.T @ self._resistances.T)
        governing = demand.argmax(axis=1)
        most = demand[np.arange(len(demand)), governing]
        return np.where(most > 0, 1 / most, np.inf), np.where(most > 0, governing, -1)

    def _carried(self, governing: IndexArray, strengths: Array, loads: Array, checks: int) -> BoolArray:
        """Per sample, whether a field within the plastic moments was found for the factored loads."""
        carried = np.zeros(len(governing), dtype=bool)
        samples = np.vstack([strengths, loads]) / np.abs(loads).max(axis=0)
        limits = samples[self._section_strength]
        for mechanism in np.unique(governing[governing >= 0]):
            rows = np.flatnonzero(governing == mechanism)
            particular, projector = self._fields[mechanism]
            carried[rows] = _fits(particular @ samples[:, rows], projector, limits[:, rows], checks)
        return carried

    def _learn(self, strengths: Array, loads: Array) -> None:
        """Make sure that the mechanism of this sample is known."""
        limits, forces = strengths[self._section_strength], self._work @ loads
        known = float(self._least(strengths[:, None], loads[:, None])[0][0])
        # The tolerances are absolute, so the unit must be near the factor, however strong other sections are.
        unit = min(known, 1.0)
        while True:
            motion = self._solve(limits / unit, forces)
            factor = float(motion.resistance @ strengths / (motion.work @ loads))
            if not factor < 1e-2 * unit:
                break
            unit = factor
        if known <= factor * (1 + 1e-12):
            return
        # Twin mechanisms, such as those of two like beams, yield together. Stronger hinges bring a twin to light.
        signs, twin = np.zeros(len(limits)), motion
        while _same_equation(twin, motion) and (new := (signs == 0) & (twin.rotations != 0)).any():
            signs[new] = np.sign(twin.rotations[new])
            twin = self._solve(limits / unit * (1 + 1e-4 * np.abs(signs)), forces)
        self.mechanisms.append(motion)
        self._resistances = np.vstack([self._resistances, motion.resistance])
        self._works = np.vstack([self._works, motion.work])
        self._fields.append(self._fields_with(signs))

    def _solve(self, limits: Array, forces: Array) -> Motion:
        """One linear program. Its duals are the mechanism."""
        self.programs += 1
        zeros = np.zeros(len(forces))
        program = LinearProgram(zeros, zeros, TIGHTEST_TOLERANCE)
        limits = np.where(limits > _RIGID, np.inf, limits)
        program.add_columns(0.0, self._rotations, -limits, limits)
        program.add_columns(-1.0, -forces[:, None] / np.abs(forces).max())
        solution = program.solve()
        if solution.status != "optimal":
            raise SolverError(f"the limit analysis of the frame ended as '{solution.status}'")
        amplitudes, rotations = self._single(solution.duals * np.sign(solution.duals @ forces))
        unit = np.abs(rotations[rotations != 0]).min()
        amplitudes, rotations = amplitudes / unit, rotations / unit
        work = amplitudes @ self._work
        work[np.abs(work) <= 1e-12 * np.abs(amplitudes).max() * np.abs(self._work).max(axis=0)] = 0.0
        return Motion(amplitudes, rotations, np.abs(rotations) @ self._capacity, work)

    def _single(self, amplitudes: Array) -> tuple[Array, Array]:
        """Where mechanisms tie the duals may mix them. Close hinges until one freedom is left; give its rotations."""
        while True:
            rotations = amplitudes @ self._rotations
            rotations[np.abs(rotations) <= _TOLERANCE * np.abs(rotations).max()] = 0.0
            hinges = rotations != 0
            others = null_space(np.vstack([self._rotations[:, ~hinges].T, amplitudes / np.abs(amplitudes).max()]))
            if not len(others):
                return amplitudes, rotations
            rates = (others[0] @ self._rotations)[hinges] / rotations[hinges]
            amplitudes = amplitudes - others[0] / rates[np.abs(rates).argmax()]

    def _fields_with(self, signs: Array) -> _Fields:
        free = np.diag(signs == 0).astype(float)
        restoring = np.linalg.pinv(self._rotations @ free, 1e-10)
        # What the free sections cannot restore falls on the hinges, so that equilibrium holds whatever the factor.
        restoring += self._inverse @ (np.eye(len(self._rotations)) - self._rotations @ restoring)
        balancing = np.eye(len(signs)) - restoring @ self._rotations
        return _Fields(
            np.hstack([balancing @ (signs[:, None] * self._capacity), restoring @ self._work]), balancing @ free
        )


def _same_equation(first: Motion, second: Motion) -> bool:
    one, other = (np.concatenate([m.resistance, m.work]) / m.resistance.sum() for m in (first, second))
    return bool(np.allclose(one, other, rtol=_TOLERANCE, atol=0))


def _fits(particular: Array, projector: Array, limits: Array, checks: int) -> BoolArray:
    """Per column, whether the Douglas-Rachford iteration finds a point of the affine set within the limits."""
    fits, left = np.zeros(limits.shape[1], dtype=bool), np.arange(limits.shape[1])
    moments = point = particular
    for _ in range(checks):
        outside = ~(np.abs(moments) <= limits * (1 + _TOLERANCE) + 1e-12).all(axis=0)
        fits[left[~outside]] = True
        if not outside.any():
            break
        if not outside.all():
            kept = (part.compress(outside, axis=-1) for part in (left, particular, limits, moments, point))
            left, particular, limits, moments, point = kept
        for _ in range(_STEPS_PER_CHECK):
            point = point + np.maximum(np.minimum(2 * moments - point, limits), -limits) - moments
            moments = particular + projector @ point
    return fits
