"""Curves of black boxes, which can only be probed at finitely many points."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.imprecise.curves.curve import Band, Curve
from ipbounds.numerics.arrays import Array

_ZOOM = np.linspace(0, 1, 9)
_ZOOMS = 24
_MOST_DIPS = 12


class ProbedCurve(Curve):
    """Judges each cell by its middle: a parabola strays from the chord by that much, and a jump by twice that."""

    check = "probed"
    how = "at finitely many points, which is all that a black box allows"

    def __init__(
        self, function: Callable[[Array], Array], knots: ArrayLike = (), limits: tuple[float, float] = (-np.inf, np.inf)
    ) -> None:
        self.function, self.knots, self.limits = function, np.asarray(knots, dtype=float), limits

    def __call__(self, q: Array) -> Array:
        return self.function(q)

    def band(self, left: Array, right: Array, at_left: Array, at_right: Array) -> Band:
        middle = self(left / 2 + right / 2)
        with np.errstate(invalid="ignore", over="ignore"):
            sag = 2 * np.abs(middle - at_left / 2 - at_right / 2)
            low, high = np.minimum(at_left, at_right), np.maximum(at_left, at_right)
            turns = ~((low <= middle) & (middle <= high))
            low = np.fmax(np.where(turns, np.minimum(low, middle) - sag, low), self.limits[0])
            high = np.fmin(np.where(turns, np.maximum(high, middle) + sag, high), self.limits[1])
            return Band.around_chord(at_left, at_right, sag, sag).or_level(low, high)


def near_misses(margin: Callable[[Array], Array], points: Array) -> Array:
    """Where a margin comes closest to zero without changing sign on `points`: a narrow band may hide there."""
    values = margin(points)
    size, sign = np.abs(values), np.sign(values)
    same_sign = (sign[:-2] == sign[1:-1]) & (sign[2:] == sign[1:-1])
    dips = 1 + np.flatnonzero(same_sign & (size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:]))
    dips = dips[np.argsort(size[dips])[:_MOST_DIPS]]
    left, right, rows = points[dips - 1], points[dips + 1], np.arange(len(dips))
    for _ in range(_ZOOMS if len(dips) else 0):
        trial = left[:, None] + (right - left)[:, None] * _ZOOM
        signed = sign[dips, None] * margin(trial.ravel()).reshape(trial.shape)
        best = np.clip(np.argmin(np.nan_to_num(signed, nan=np.inf), axis=1), 1, len(_ZOOM) - 2)
        left, right = trial[rows, best - 1], trial[rows, best + 1]
    return left / 2 + right / 2
