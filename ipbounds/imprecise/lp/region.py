"""A box of the parameters in which the statements are not linear, and the moment rows that hold throughout it."""

import math
from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.lp.scale import Scale
from ipbounds.inputs.base import ends
from ipbounds.inputs.moments import Moments
from ipbounds.model.cases import Mixture

Span = tuple[float, float]
ANY: Span = (-math.inf, math.inf)


class Row(NamedTuple):
    """The mean of the polynomial in standard units with these `coefficients` lies between `low` and `high`."""

    coefficients: tuple[float, ...]
    low: float
    high: float


class Region(NamedTuple):
    """`spread` is the std or the cov, whichever is stated. Parameters that play no part are None."""

    mean: Span
    spread: Span | None
    skewness: Span | None
    mode: Span | None


def whole_region(knowledge: Moments) -> Region | None:
    """All that the statements allow, or None if the mode or the cdf cannot go with the mean."""
    mean, std = knowledge.mean_range, knowledge.std_range[1]
    for x, (low, high) in (knowledge.cdf or ()) if math.isfinite(std) else ():
        # Cantelli's inequality keeps the mean near any point with probability on both sides.
        below = math.sqrt(high / (1 - high)) * std * (1 + 1e-9) if high < 1 else math.inf
        above = math.sqrt((1 - low) / low) * std * (1 + 1e-9) if low > 0 else math.inf
        mean = _overlap(mean, (x - below, x + above))
    if mean[0] > mean[1]:
        return None
    spread = knowledge.std if knowledge.cov is None else knowledge.cov
    skewness = None if knowledge.skewness is None or knowledge.symmetric else ends(knowledge.skewness)
    if knowledge.kurtosis is not None and mean[0] < mean[1] and not knowledge.symmetric:
        most = math.sqrt(max(ends(knowledge.kurtosis)[1] - 1, 0))
        skewness = _overlap(skewness or ANY, (-most, most))
    mode = None
    if knowledge.is_unimodal:
        # The mode is within sqrt(3) std of the mean (Johnson and Rogers 1951).
        rounding = 1e-12 * abs(mean[0]) if mean[0] == mean[1] else 0.0
        reach = rounding if knowledge.symmetric else math.sqrt(3) * std * (1 + 1e-12)
        mode = _overlap(ANY if knowledge.mode is None else ends(knowledge.mode), knowledge.support)
        mode, mean = (
            _overlap(mode, (mean[0] - reach, mean[1] + reach)),
            _overlap(mean, (mode[0] - reach, mode[1] + reach)),
        )
        if mode[0] > mode[1] or mean[0] > mean[1]:
            return None
    return Region(mean, None if spread is None else ends(spread), skewness, None if knowledge.symmetric else mode)


def _overlap(first: Span, second: Span) -> Span:
    return max(first[0], second[0]), min(first[1], second[1])


def std_range(knowledge: Moments, region: Region) -> Span:
    if region.spread is None or knowledge.cov is None:
        return region.spread or (0.0, math.inf)
    least, most = sorted(map(abs, region.mean))
    return region.spread[0] * least, region.spread[1] * most


def looseness(knowledge: Moments, region: Region, unit: float) -> dict[str, float]:
    """The width, in standard units, of each parameter whose interval the rows can only relax."""
    widths = {key: span[1] - span[0] for key, span in region._asdict().items() if span and span[0] < span[1]}
    has_shape = knowledge.skewness is not None or knowledge.kurtosis is not None
    factors = {
        "mean": (region.spread is not None or knowledge.symmetric) / unit,
        "spread": has_shape * (1.0 if knowledge.cov is None else abs(region.mean[0])) / unit,
        "skewness": 0.5 * ("mean" in widths and knowledge.kurtosis is not None),
        "mode": 1 / unit,
    }
    return {key: width * factors[key] for key, width in widths.items() if factors[key]}


def pinned(knowledge: Moments, region: Region, law: Mixture | None, scale: Scale) -> Region:
    """A part of `region` near `law` in which the rows are exact."""
    loose = looseness(knowledge, region, scale.unit)
    changes: dict[str, Span] = {key: (middle(getattr(region, key), scale),) * 2 for key in loose.keys() - {"skewness"}}
    if law is not None and not knowledge.symmetric and "mean" in loose and is_in_reach(law.mean, scale):
        changes["mean"] = _nearest(law.mean, region.mean)
    if law is not None and region.spread and "spread" in loose:
        changes["spread"] = _nearest(law.std / (1 if knowledge.cov is None else abs(law.mean)), region.spread)
    skewness = None if knowledge.skewness is None or knowledge.symmetric else ends(knowledge.skewness)
    return region._replace(**changes)._replace(skewness=skewness)


def is_in_reach(mean: float, scale: Scale) -> bool:
    """Whether floating point can still resolve the spread of a law with this mean."""
    return abs(mean - scale.centre) < 1e8 * scale.unit


def _nearest(value: float, span: Span) -> Span:
    point = min(max(value, span[0]), span[1])
    return point, point


def middle(span: Span, scale: Scale) -> float:
    """The midpoint, or on an unbounded span a point that moves outwards geometrically as the span is cut."""
    low, high = span
    if math.isfinite(high - low):
        return low / 2 + high / 2
    if low == -high:
        return scale.centre
    end, outwards = (low, 1) if math.isfinite(low) else (high, -1)
    return end + outwards * 4 * (scale.unit + abs(end - scale.centre))


def moment_rows(knowledge: Moments, region: Region, scale: Scale, centred: bool) -> tuple[list[Row], int, float]:
    """Rows that every law of the region obeys, and a power of |z| with a bound on its mean.

    They are exact where the region is a point in each loose parameter, and off by the square of its width elsewhere.
    If `centred`, they describe the law after a shift of its mean to the centre.
    """
    rows = [Row((1.0,), 1.0, 1.0)]
    first, last = (0.0, 0.0) if centred else ((end - scale.centre) / scale.unit for end in region.mean)
    nearer_end = min(abs(end - scale.centre) for end in knowledge.support) / scale.unit
    if not centred and (region.mean != knowledge.support or (region.spread and math.isfinite(last - first))):
        rows.append(Row((0.0, 1.0), first, last))
    half = max(-first, last)
    if region.spread is None or math.isinf(half):
        is_bounded = len(rows) > 1 and math.isfinite(half + nearer_end)
        return (rows, 1, half + 2 * nearer_end) if is_bounded else (rows, 0, 0.0)
    stds = tuple(std / scale.unit for std in std_range(knowledge, region))
    rows += _variance_rows(knowledge, region, scale, half) if half else [Row((0, 0, 1.0), stds[0] ** 2, stds[1] ** 2)]
    power, most = 2, stds[1] ** 2 + half**2
    if region.skewness:
        rows += _skewness_rows(region.skewness, half, *stds)
        if math.isfinite(nearer_end):
            power, most = 3, (max(map(abs, region.skewness)) * stds[1] ** 3 + (5 * half + 2 * nearer_end) * most)
    if knowledge.kurtosis is not None:
        kurtosis = ends(knowledge.kurtosis)
        rows += _kurtosis_rows(kurtosis, region.skewness or (0.0, 0.0), half, *stds)
        power, most = 4, (kurtosis[1] ** 0.25 * stds[1] + half) ** 4
    return rows, power, most


def _variance_rows(knowledge: Moments, region: Region, scale: Scale, half: float) -> list[Row]:
    """E z^2 = m^2 + std(m)^2 is convex in the mean m: it lies below its chord and above its tangents."""
    assert region.spread is not None
    base, growth = (1 / scale.unit, 0.0) if knowledge.cov is None else (scale.centre / scale.unit, 1.0)

    def second_moment(spread: float) -> tuple[float, float, float]:
        return (spread * base) ** 2, 2 * spread**2 * base * growth, 1 + (spread * growth) ** 2

    constant, linear, square = second_moment(region.spread[1])
    rows = [Row((0.0, -linear, 1.0), -math.inf, constant + square * half**2)]
    constant, linear, square = second_moment(region.spread[0])
    tangents = (-half, 0.0, half) if region.spread[0] else ()
    return rows + [Row((0.0, -linear - 2 * square * m, 1.0), constant - square * m**2, math.inf) for m in tangents]


def _one_sided(coefficients: tuple[float, ...], value: float, slack: float, at_least: bool) -> Row:
    return Row(coefficients, value - slack, math.inf) if at_least else Row(coefficients, -math.inf, value + slack)


def _skewness_rows(skewness: Span, half: float, least: float, most: float) -> list[Row]:
    """The third central moment, and skewness times std^3, are each linearised about the region's middle."""
    if not half and least == most:
        return [Row((0, 0, 0, 1.0), skewness[0] * most**3, skewness[1] * most**3)]
    variance = (least**2 + most**2) / 2
    std = math.sqrt(variance)
    moment_error = 3 * half * (most**2 + half**2 - variance) + 2 * half**3
    cube_error = max(1.5 * std * half**2, *(s**3 - std**3 - 1.5 * std * (s**2 - variance) for s in (least, most)))
    return [
        _one_sided(
            (0.0, -3 * variance, -1.5 * skew * std, 1.0), -skew * std**3 / 2, moment_error + abs(skew) * cube_error, low
        )
        for skew, low in zip(skewness, (True, False), strict=True)
    ]


def _kurtosis_rows(kurtosis: Span, skewness: Span, half: float, least: float, most: float) -> list[Row]:
    if not half and least == most:
        return [Row((0, 0, 0, 0, 1.0), kurtosis[0] * most**4, kurtosis[1] * most**4)]
    variance, second = (least**2 + most**2) / 2, most**2 + half**2
    thirds = np.outer(skewness, [least**3, most**3])
    third = (thirds.min() + thirds.max()) / 2 if half else 0.0
    third_error = np.ptp(thirds) / 2 + 3 * half * second + 2 * half**3
    moment_error = 4 * half * third_error + 6 * half**2 * second + 3 * half**4
    square_error = max((most**2 - variance) ** 2, 2 * variance * half**2)
    return [
        _one_sided(
            (0.0, -4 * third, -2 * k * variance, 0.0, 1.0), -k * variance**2, moment_error + abs(k) * square_error, low
        )
        for k, low in zip(kurtosis, (True, False), strict=True)
    ]
