"""Interval arithmetic on arrays.

An infinite end means "no bound on this side", so zero times it is zero. The functions on `Ends` do not round and
expect numpy's floating-point warnings to be off; `IntervalArray` takes care of both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.numerics.arrays import Array, BoolArray

Ends = tuple[Array, Array]

_EPSILON = float(np.finfo(float).eps)
_LARGEST = float(np.finfo(float).max)


def outward(ends: Ends, ulps: float = 1) -> Ends:
    """Widen by at least `ulps` units in the last place. Zero stays zero, so a sign is never lost."""
    lo, hi = np.minimum(ends[0], _LARGEST), np.maximum(ends[1], -_LARGEST)
    return lo - np.abs(lo) * (ulps * _EPSILON), hi + np.abs(hi) * (ulps * _EPSILON)


def _unbounded_if_nan(lo: Array, hi: Array) -> Ends:
    return np.fmax(lo, -np.inf), np.fmin(hi, np.inf)


def holds_zero(a: Ends) -> BoolArray:
    return (a[0] <= 0) & (a[1] >= 0)


def negate(a: Ends) -> Ends:
    return -a[1], -a[0]


def add(a: Ends, b: Ends) -> Ends:
    return _unbounded_if_nan(a[0] + b[0], a[1] + b[1])


def subtract(a: Ends, b: Ends) -> Ends:
    return _unbounded_if_nan(a[0] - b[1], a[1] - b[0])


def multiply(a: Ends, b: Ends) -> Ends:
    for factor, other in ((a, b), (b, a)):
        if factor[0].ndim == 0 and factor[0] == factor[1] and 0 < abs(factor[0]) < np.inf:
            low, high = other if factor[0] > 0 else other[::-1]
            return factor[0] * low, factor[0] * high
    return _hull_of_corners(np.multiply, a, b)


def _hull_of_corners(operation: np.ufunc, a: Ends, b: Ends) -> Ends:
    """For a product or a quotient. A NaN corner counts as zero: the other corners cover its other limits."""
    corners = [operation(x, y) for x in a for y in b]
    lo = np.minimum(np.minimum(corners[0], corners[1]), np.minimum(corners[2], corners[3]))
    if np.isnan(lo).any():
        corners = [np.where(np.isnan(corner), 0.0, corner) for corner in corners]
        lo = np.minimum(np.minimum(corners[0], corners[1]), np.minimum(corners[2], corners[3]))
    hi = np.maximum(np.maximum(corners[0], corners[1]), np.maximum(corners[2], corners[3]))
    if (lo == 0).any():
        # A negative operand can make the zero a negative one, which matters to a later division.
        lo = np.where(lo == 0, np.where(np.signbit(a[0]) | np.signbit(b[0]), -0.0, 0.0), lo)
    return lo, hi


def crosses_pole(divisor: Ends) -> BoolArray:
    """Whether the reciprocal jumps between the infinities. From +0 upwards it does not; at -0 it does."""
    return np.signbit(divisor[0]) & (divisor[1] >= 0)


def divide(a: Ends, b: Ends) -> Ends:
    lo, hi = _hull_of_corners(np.divide, a, b)
    crossing = crosses_pole(b)
    if crossing.any():
        return np.where(crossing, -np.inf, lo), np.where(crossing, np.inf, hi)
    return lo, hi


def magnitude(a: Ends) -> Ends:
    return np.abs(np.maximum(np.maximum(a[0], -a[1]), 0.0)), np.maximum(np.abs(a[0]), np.abs(a[1]))


def power(base: Ends, exponent: Ends) -> Ends:
    """The range where the power is defined: a negative base needs a whole exponent."""
    size = magnitude(base)
    whole = is_whole(exponent)
    if whole.all():
        return _whole_power(base, size, exponent[0])
    lo, hi = _positive_power((np.abs(np.maximum(base[0], 0.0)), np.abs(np.maximum(base[1], 0.0))), exponent)
    signed = np.signbit(base[0]) & (np.floor(exponent[1]) >= exponent[0])
    if signed.any():
        largest = _positive_power(size, exponent)[1]
        whole_lo, whole_hi = _whole_power(base, size, exponent[0])
        lo = np.where(whole, whole_lo, np.where(signed, -largest, lo))
        hi = np.where(whole, whole_hi, np.where(signed, largest, hi))
    return lo, hi


def is_whole(a: Ends) -> BoolArray:
    """Whether the interval is a single whole number."""
    return (a[0] == a[1]) & (a[0] - np.floor(a[0]) == 0)


def _positive_power(base: Ends, exponent: Ends) -> Ends:
    corners = np.broadcast_arrays(*(np.power(x, y) for x in base for y in exponent))
    return np.min(corners, axis=0), np.max(corners, axis=0)


def _whole_power(base: Ends, size: Ends, n: Array) -> Ends:
    odd = n % 2 == 1
    first, second = np.where(odd, base[0], size[0]) ** n, np.where(odd, base[1], size[1]) ** n
    crossing = odd & (n < 0) & crosses_pole(base)
    return (
        np.where(crossing, -np.inf, np.where(n < 0, second, first)),
        np.where(crossing, np.inf, np.where(n < 0, first, second)),
    )


def holds_phase(a: Ends, phase: float, period: float) -> BoolArray:
    """Whether the interval may hold `phase` plus a multiple of `period`."""
    first, last = (a[0] - phase) / period, (a[1] - phase) / period
    slack = 4 * _EPSILON * (1 + np.maximum(np.abs(first), np.abs(last)))
    return ~(np.floor(last + slack) < first - slack)


def wave(function: Callable[[Array], Array], crest: float, a: Ends) -> Ends:
    """The range of the sine or the cosine, which is 1 at `crest`."""
    first, second = function(a[0]), function(a[1])
    return (
        np.where(holds_phase(a, crest + np.pi, 2 * np.pi), -1.0, np.minimum(first, second)),
        np.where(holds_phase(a, crest, 2 * np.pi), 1.0, np.maximum(first, second)),
    )


@dataclass(frozen=True, init=False, eq=False)
class IntervalArray:
    """An array of closed intervals [lo, hi], with outward rounded + - * /.

    Where `undefined` is set the quantity may also be NaN, and the ends cover its other values. The ends themselves
    are never NaN: a NaN end becomes an infinite one, and undefined.
    """

    lo: Array
    hi: Array
    undefined: BoolArray

    # Makes `array + interval` come here.
    __array_ufunc__ = None

    def __init__(self, lo: ArrayLike, hi: ArrayLike, undefined: ArrayLike = False) -> None:
        low, high, flag = np.asarray(lo, dtype=float), np.asarray(hi, dtype=float), np.asarray(undefined, dtype=bool)
        if not (low <= high).all():
            flag = flag | np.isnan(low) | np.isnan(high)
            low, high = map(np.asarray, _unbounded_if_nan(low, high))
        if not low.shape == high.shape == flag.shape:
            low, high, flag = np.broadcast_arrays(low, high, flag)
        self.__dict__.update(lo=low, hi=high, undefined=np.asarray(flag))

    @classmethod
    def of(cls, value: "IntervalArray | ArrayLike") -> "IntervalArray":
        """The value itself, or intervals of no width."""
        return value if isinstance(value, IntervalArray) else cls(value, value)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.lo.shape

    def __getitem__(self, index: Any) -> "IntervalArray":
        return IntervalArray(self.lo[index], self.hi[index], self.undefined[index])

    def _combine(self, operation: Callable[[Ends, Ends], Ends], other: "IntervalArray | ArrayLike") -> "IntervalArray":
        other = IntervalArray.of(other)
        a, b = (self.lo, self.hi), (other.lo, other.hi)
        undefined = self.undefined | other.undefined
        if operation is divide:
            undefined = undefined | (holds_zero(a) & holds_zero(b))
        with np.errstate(all="ignore"):
            return IntervalArray(*outward(operation(a, b)), undefined)

    def __neg__(self) -> "IntervalArray":
        return IntervalArray(-self.hi, -self.lo, self.undefined)

    def __add__(self, other: "IntervalArray | ArrayLike") -> "IntervalArray":
        return self._combine(add, other)

    def __sub__(self, other: "IntervalArray | ArrayLike") -> "IntervalArray":
        return self._combine(subtract, other)

    def __mul__(self, other: "IntervalArray | ArrayLike") -> "IntervalArray":
        return self._combine(multiply, other)

    def __truediv__(self, other: "IntervalArray | ArrayLike") -> "IntervalArray":
        return self._combine(divide, other)

    def __rsub__(self, other: ArrayLike) -> "IntervalArray":
        return IntervalArray.of(other) - self

    def __rtruediv__(self, other: ArrayLike) -> "IntervalArray":
        return IntervalArray.of(other) / self

    __radd__ = __add__
    __rmul__ = __mul__
