"""A problem's margin under one condition, as the bare function that the samplers take."""

import threading

import numpy as np

from ipbounds.model.problem import Problem
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array
from ipbounds.precise.sampling.tally import chunk_size


class ConditionalMargin:
    """Evaluates in chunks, counts the points in `spent`, and keeps the most probable one that gave NaN."""

    def __init__(self, problem: Problem, space: StandardSpace) -> None:
        self.problem, self.space = problem, space
        self.spent = 0
        self.was_ever_defined = False
        self._undefined_at: Array | None = None
        self._chunk = 2 * chunk_size(space.dimension)
        self._lock = threading.Lock()

    def __call__(self, u: Array) -> Array:
        margins = np.empty(u.shape[1])
        with np.errstate(all="ignore"):
            for start in range(0, len(margins), self._chunk):
                part = slice(start, start + self._chunk)
                margins[None, part] = self.problem.margin(self.space.values(u[:, None, part]))
        undefined = np.isnan(margins)
        with self._lock:
            self.spent += len(margins)
            self.was_ever_defined |= not undefined.all()
            if undefined.any():
                self._remember(u[:, undefined])
        return margins

    def _remember(self, points: Array) -> None:
        if self._undefined_at is not None:
            points = np.column_stack([self._undefined_at, points])
        self._undefined_at = points[:, np.argmin((points**2).sum(axis=0))]

    def undefined_example(self) -> str:
        """Which mode was NaN, and at what values; empty if none was."""
        if self._undefined_at is None:
            return ""
        with np.errstate(all="ignore"):
            values = self.space.values(self._undefined_at[:, None, None])
            # A Python model is not called again for the sake of a message.
            suspects = {
                name: state
                for name, state in self.problem.limit_states.items()
                if state.formula is None or np.isnan(state(values)).any()
            }
        names = list(dict.fromkeys(name for state in suspects.values() for name in state.names))
        listed = ", ".join(f"{name} = {values[name].item():.4g}" for name in names[:20])
        return f"mode {' or '.join(suspects)} is NaN, for example at {listed}{', ...' if len(names) > 20 else ''}"
