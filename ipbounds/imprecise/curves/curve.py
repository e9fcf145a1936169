"""A function of one variable that can also bound itself between the points at which it was evaluated."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ipbounds.model.result import Check
from ipbounds.numerics.arrays import Array, IndexArray


class Band(NamedTuple):
    """Per cell, a straight line below the curve and one above, each by its heights at the left and right end."""

    low_left: Array
    low_right: Array
    high_left: Array
    high_right: Array

    @classmethod
    def level(cls, low: Array, high: Array) -> "Band":
        return cls(low, low, high, high)

    @classmethod
    def around_chord(cls, at_left: Array, at_right: Array, below: Array, above: Array) -> "Band":
        return cls(at_left - below, at_right - below, at_left + above, at_right + above)

    def or_level(self, low: Array, high: Array) -> "Band":
        """Each line, or the level bound on its side where that is closer or the line is NaN."""
        keep_low = self.low_left + self.low_right > 2 * low
        keep_high = self.high_left + self.high_right < 2 * high
        return Band(
            np.where(keep_low, self.low_left, low),
            np.where(keep_low, self.low_right, low),
            np.where(keep_high, self.high_left, high),
            np.where(keep_high, self.high_right, high),
        )


class Curve(ABC):
    check: Check = "verified"
    """Whether `band` is a proof, or only what the values seen so far suggest."""
    how: str = ""
    """What `band` rests on, to follow "checked" in a sentence."""
    knots: Array = np.empty(0)
    """Places that any grid should include: both sides of each jump, and turning points."""
    limits: tuple[float, float] = (0.0, 1.0)
    """No value lies outside these."""
    relative_error: float = 0.0
    """Of the values themselves. Bounds are widened by it."""

    @abstractmethod
    def __call__(self, q: Array) -> Array:
        """The values at finite points, NaN where the curve is undefined. Cheap: ask for thousands."""

    @abstractmethod
    def band(self, left: Array, right: Array, at_left: Array, at_right: Array) -> Band:
        """Lines that enclose the curve on finite closed cells, given its values at their ends.

        They are never NaN: where the curve may be undefined they are its `limits`.
        """

    def doubt(self, q: Array, values: Array) -> tuple[Array, Array]:
        """The least and greatest that the true values can be, at points where the curve gave `values`."""
        undefined = np.isnan(values)
        return np.where(undefined, self.limits[0], values), np.where(undefined, self.limits[1], values)

    def beyond(self, edge: float, outwards: int) -> tuple[float, float]:
        """The least and greatest value from `edge` to infinity, on the side given by the sign `outwards`."""
        return self.limits


def run_extremes(low: Array, high: Array, first: IndexArray, last: IndexArray) -> tuple[Array, Array]:
    """The least of `low` and the greatest of `high` over each run of indices from `first` to `last` inclusive."""
    if not len(first):
        return np.empty(0), np.empty(0)
    runs = np.stack([first, last + 1], axis=1).ravel()
    return np.minimum.reduceat(np.append(low, 0), runs)[::2], np.maximum.reduceat(np.append(high, 0), runs)[::2]
