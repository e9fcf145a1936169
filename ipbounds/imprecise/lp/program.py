"""The linear program over laws of one variable: a column for every point, a row for every statement."""

from dataclasses import dataclass, field
from itertools import pairwise
from math import comb

import numpy as np

from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.lp.scale import Scale
from ipbounds.numerics.arrays import Array


@dataclass(frozen=True)
class Program:
    """Each row says that the mean of a function lies between `row_low` and `row_high`.

    The first rows are polynomials in standard units, `polynomials[stretch, row, power]`, with a stretch on each side
    of every break. Row 0 is the total mass. The other rows are `curves`, each in the unit of its `curve_sizes`.
    The mean of |z|^`bounded_power` is known to be at most `power_mean`.
    """

    scale: Scale
    support: tuple[float, float]
    polynomials: Array
    row_low: Array
    row_high: Array
    bounded_power: int = 0
    power_mean: float = 0.0
    curves: tuple[Curve, ...] = ()
    curve_sizes: Array = field(default_factory=lambda: np.empty(0))
    breaks: Array = field(default_factory=lambda: np.empty(0))
    seeds: Array = field(default_factory=lambda: np.empty(0))
    """Points that admissible laws are likely to need."""

    @property
    def degree(self) -> int:
        return self.polynomials.shape[2] - 1

    @property
    def polynomial_rows(self) -> int:
        return self.polynomials.shape[1]

    def dual_value(self, duals: Array) -> float:
        """The least mean that the rows allow for their combination with weights `duals`."""
        return float(duals @ np.where(duals > 0, self.row_low, np.where(duals < 0, self.row_high, 0.0)))


def bernstein(coefficients: Array, left: Array, right: Array) -> Array:
    """Per cell, the Bernstein coefficients of a polynomial. It is a weighted mean of them throughout the cell."""
    degree = len(coefficients) - 1
    scaled = [coefficients[power] / comb(degree, power) for power in range(degree + 1)]
    result = np.empty((degree + 1, len(left)))
    for rights in range(degree + 1):
        blossom = scaled
        for _ in range(degree - rights):
            blossom = [low + left * high for low, high in pairwise(blossom)]
        result[rights] = blossom[0]
        scaled = [low + right * high for low, high in pairwise(scaled)]
    return result
