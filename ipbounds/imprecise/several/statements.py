"""What is known of one input, as linear rows on its masses."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.lp.scale import Scale, centre_and_scale
from ipbounds.inputs.base import Input, Interval, ends
from ipbounds.inputs.moments import Moments
from ipbounds.model.problem import Expectation
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.intervals import IntervalArray

_MODELLED = {"mean", "std", "cov", "min", "max", "skewness", "kurtosis", "cdf"}
_MOST_CDF_POINTS = 6


class Row(NamedTuple):
    """The masses times `values` add up to zero if `is_equal`, else to zero or more."""

    values: Array
    is_equal: bool


def rows_between(least: Array, most: Array, low: float, high: float, mass: Array) -> list[Row]:
    """Rows for a quantity with a mean in [low, high], which lies between `least` and `most` at each atom."""
    if low == high and np.array_equal(least, most):
        return [Row(most - low * mass, True)]
    with np.errstate(invalid="ignore"):
        return [Row(row, False) for row in (most - low * mass, high * mass - least) if np.isfinite(row).all()]


def stacked(rows: list[Row], size: int) -> tuple[Array, BoolArray]:
    values = np.array([row.values for row in rows]).reshape(len(rows), size)
    return values, np.array([row.is_equal for row in rows], dtype=bool)


def unit_of(known: Expectation) -> float:
    """The size against which a known mean is measured."""
    return max((abs(end) for end in (known.low, known.high) if math.isfinite(end)), default=0.0) or 1.0


class Statements:
    """The moments and cdf bounds of an input in standard units z. Rows never exclude an admissible law."""

    def __init__(self, knowledge: Moments | Interval) -> None:
        self.moments = m = (
            knowledge if isinstance(knowledge, Moments) else Moments(min=knowledge.low, max=knowledge.high)
        )
        self.scale: Scale = centre_and_scale(m)
        listed = m.cdf or ()
        self.cdf = listed[:: math.ceil(len(listed) / _MOST_CDF_POINTS) or 1]
        self.is_complete = m.parameters.keys() <= _MODELLED and len(self.cdf) == len(listed)
        """Every statement has rows."""
        has_spread = m.std_range[1] < math.inf
        has_shape = m.skewness is not None or m.kurtosis is not None
        self.loose: list[str] = ["mean"] if has_spread and m.mean_range[0] < m.mean_range[1] else []
        """The interval statements that make the set of laws not convex, so that rows only enclose it."""
        self.loose += [key for key in ("std", "cov") if has_shape and isinstance(getattr(m, key), Interval)]
        self.top_degree = (
            4 if m.kurtosis is not None else 3 if has_shape else 2 if has_spread else int(m.mean is not None)
        )

    @property
    def is_exact(self) -> bool:
        """A law that obeys the rows is admissible."""
        return self.is_complete and not self.loose

    @property
    def degree(self) -> int:
        """The highest power whose mean the statements keep finite. Higher ones say nothing: infinity can pay."""
        if not np.isfinite(self.moments.mean_range).all():
            return 0
        is_whole_line = self.moments.support == (-math.inf, math.inf)
        return self.top_degree - (is_whole_line and self.top_degree % 2)

    def moment_rows(self, powers: Array) -> list[Row]:
        """`powers[k]` stands for z**k at each atom; statements on higher powers are left out."""
        rows = []
        for coefficients, low, high in self._limits(len(powers) - 1):
            values = coefficients @ powers[: len(coefficients)]
            rows += rows_between(values, values, low, high, powers[0])
        return rows

    def _limits(self, degree: int) -> Iterator[tuple[Array, float, float]]:
        """Polynomials in z, with the range of the mean of each."""
        m = self.moments
        if degree < 1:
            return
        first, last = self.scale.standard(np.array(m.mean_range))
        yield np.array([0.0, 1.0]), first, last
        if degree >= 2 and first == last:
            least, most = np.array(m.std_range) / self.scale.unit
            yield np.array([0.0, 0.0, 1.0]), first**2 + least**2, first**2 + most**2
        elif degree >= 2:
            yield from self._second_moment_limits(first, last)
        if degree >= 3:
            yield from self._shape_limits(IntervalArray(first, last), degree)

    def _second_moment_limits(self, first: float, last: float) -> Iterator[tuple[Array, float, float]]:
        """E z**2 is convex in the mean: below its chord for the largest std, and above tangents for the least."""
        m, (centre, unit) = self.moments, self.scale

        def parabola(end: int, mean: float) -> tuple[float, float]:
            cov = 0.0 if m.cov is None else ends(m.cov)[end]
            std = m.std_range[end] / unit if m.cov is None else cov * (centre / unit + mean)
            return mean**2 + std**2, 2 * mean + 2 * std * cov

        middle = (first + last) / 2
        chord = parabola(1, middle)[1]
        yield np.array([0.0, -chord, 1.0]), -math.inf, parabola(1, first)[0] - chord * first
        for mean in (first, middle, last):
            height, slope = parabola(0, mean)
            yield np.array([0.0, -slope, 1.0]), height - slope * mean, math.inf

    def _shape_limits(self, mean: IntervalArray, degree: int) -> Iterator[tuple[Array, float, float]]:
        m = self.moments
        std = IntervalArray(*(np.array(m.std_range) / self.scale.unit))
        most_skew = math.inf if m.kurtosis is None else math.sqrt(max(ends(m.kurtosis)[1] - 1, 0))
        skewness = IntervalArray(*((-most_skew, most_skew) if m.skewness is None else ends(m.skewness)))
        variance, square = std * std, mean * mean
        third = skewness * variance * std
        raw = [third + mean * (variance * 3.0 + square)]
        if degree >= 4:
            shift = mean * third * 4.0 + square * (variance * 6.0 + square)
            raw.append(IntervalArray(*ends(m.kurtosis)) * variance * variance + shift)
        for power, limits in enumerate(raw, start=3):
            low, high = float(limits.lo), float(limits.hi)
            is_point = high - low < 1e-13 * (1 + abs(high))
            yield np.eye(power + 1)[power], low, low if is_point else high


def scale_for(knowledge: Input) -> Scale:
    return Statements(knowledge).scale if isinstance(knowledge, Interval) else centre_and_scale(knowledge)


def bulk_points(knowledge: Input) -> Array:
    """Some values of an input, none of them far out."""
    scale = scale_for(knowledge)
    return np.unique(np.clip(scale.original(np.sinh(np.linspace(-3, 3, 49))), *knowledge.support))


def exact_statements(knowledge: Input) -> Statements | None:
    """The rows of a free input, if they say all that is known of it."""
    statements = Statements(knowledge) if isinstance(knowledge, Moments) else None
    return statements if statements and statements.is_exact else None
