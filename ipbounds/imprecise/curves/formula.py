"""The curve of a formula in one variable."""

from collections.abc import Callable

import numpy as np

from ipbounds.formula.formula import Formula
from ipbounds.imprecise.curves.curve import Band, Curve
from ipbounds.imprecise.lp.scale import Scale
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.intervals import IntervalArray

_MOST_OPEN_CELLS = 200
_SPLITS = np.linspace(0, 1, 9)
_DEPTH = 14


class FormulaCurve(Curve):
    """Bounded between its points by interval arithmetic on the formula and, if that is smooth, on its slope."""

    how = "over the whole support, by interval arithmetic"

    def __init__(self, formula: Formula, name: str, support: tuple[float, float], scale: Scale) -> None:
        self.formula, self.name = formula, name
        self._slope = formula.derivative(name)
        self.limits = self._range(*support)
        self.knots = turning_points(self._is_monotone, scale.points(*support, 16), scale)

    def __call__(self, q: Array) -> Array:
        return np.array(np.broadcast_to(self.formula({self.name: q}), q.shape))

    def _is_monotone(self, left: Array, right: Array) -> BoolArray:
        directions = self.formula.direction(self.name, {self.name: IntervalArray(left, right)})
        return np.broadcast_to(np.logical_or(*directions), left.shape)

    def band(self, left: Array, right: Array, at_left: Array, at_right: Array) -> Band:
        box = {self.name: IntervalArray(left, right)}
        values, monotone = self.formula.enclose(box), self._is_monotone(left, right)
        low = np.where(monotone, np.minimum(at_left, at_right), values.lo)
        high = np.where(monotone, np.maximum(at_left, at_right), values.hi)
        low = np.fmax(np.where(values.undefined, np.nan, low), self.limits[0])
        high = np.fmin(np.where(values.undefined, np.nan, high), self.limits[1])
        if not self.formula.smooth:
            return Band.level(low, high)
        slopes = self._slope.enclose(box)
        with np.errstate(invalid="ignore", over="ignore"):
            sag = np.where(slopes.undefined | values.undefined, np.nan, (slopes.hi - slopes.lo) * (right - left) / 4)
            return Band.around_chord(at_left, at_right, sag, sag).or_level(low, high)

    def beyond(self, edge: float, outwards: int) -> tuple[float, float]:
        return self._range(*sorted((edge, outwards * np.inf)))

    def _range(self, left: float, right: float) -> tuple[float, float]:
        values = self.formula.enclose({self.name: IntervalArray(np.array(left), np.array(right))})
        return float(np.fmax(values.lo, -np.inf)), float(np.fmin(values.hi, np.inf))


def bends(formula: Formula, name: str, support: tuple[float, float], scale: Scale) -> Array:
    """The edges of ever smaller cells around each jump, kink and inflection."""
    slope = formula.derivative(name)

    def is_plain(left: Array, right: Array) -> BoolArray:
        box = {name: IntervalArray(left, right)}
        plain = np.logical_or(*slope.direction(name, box))
        for shape in () if formula.smooth else (formula, slope):
            quotients = shape.slopes(name, box)
            plain = plain & np.isfinite(quotients.lo) & np.isfinite(quotients.hi)
        return np.broadcast_to(plain, left.shape)

    return turning_points(is_plain, scale.points(*support, 16), scale)


def turning_points(is_monotone: Callable[[Array, Array], BoolArray], points: Array, scale: Scale) -> Array:
    """The edges of ever smaller cells around each place where monotonicity cannot be proved.

    The search ends early if such places do not thin out.
    """
    left, right, found = points[:-1], points[1:], [np.empty(0)]
    for _ in range(_DEPTH):
        unproved = ~is_monotone(left, right)
        if not 0 < unproved.sum() <= _MOST_OPEN_CELLS:
            break
        left, right = left[unproved], right[unproved]
        found += [left, right]
        edges = scale.between(left[:, None], right[:, None], _SPLITS)
        edges[:, 0], edges[:, -1] = left, right
        left, right = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    return np.unique(np.concatenate(found))
