"""A function of one variable that can also bound itself between the points at which it was evaluated."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ipbounds.model.result import Check
from ipbounds.numerics.arrays import Array


class Band(NamedTuple):
    """Per cell, a straight line below the curve and one above, each by its heights at the left and right end."""

    low_left: Array
    low_right: Array
    high_left: Array
    high_right: Array

    @classmethod
    def level(cls, low: Array, high: Array) -> "Band":
        return cls(low, low, high, high)


class Curve(ABC):
    check: Check = "verified"
    """Whether `band` is a proof, or only what the values seen so far suggest."""
    how: str = ""
    """What `band` rests on, to follow "checked" in a sentence."""
    knots: Array = np.empty(0)
    """Places that any grid should include: both sides of each jump, and turning points."""
    limits: tuple[float, float] = (0.0, 1.0)
    """No value lies outside these."""

    @abstractmethod
    def __call__(self, q: Array) -> Array:
        """The values at finite points, NaN where the curve is undefined. Cheap: ask for thousands."""

    @abstractmethod
    def band(self, left: Array, right: Array, at_left: Array, at_right: Array) -> Band:
        """Lines that enclose the curve on finite closed cells, given its values at their ends.

        They are never NaN: where the curve may be undefined they are its `limits`.
        """

    def beyond(self, edge: float, outwards: int) -> tuple[float, float]:
        """The least and greatest value from `edge` to infinity, on the side given by the sign `outwards`."""
        return self.limits
