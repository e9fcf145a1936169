"""Intervals that hold two parameters at once. Each of their four ends takes a quarter of the risk."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, digamma, ndtri, polygamma, stdtrit

from ipbounds.errors import InputError, UnsupportedError
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.families import GEV, Gumbel, Normal, Uniform
from ipbounds.numerics.arrays import Array

Pair = tuple[float, float]
_LEAST_SIMULATED_RISK = 1e-3
_LARGEST_SIMULATED_SAMPLE = 400
_SIMULATED_AT_ONCE = 2000


class Summary(NamedTuple):
    """The ranges of the sample's mean and std, over all values that the measurements allow."""

    size: int
    mean: Pair
    std: Pair

    @classmethod
    def of(cls, low: Array, high: Array) -> "Summary":
        std = float(np.std(low / 2 + high / 2, ddof=1))
        # The std is a norm, so it moves by no more than the norm of the moves.
        slack = float(np.linalg.norm(high / 2 - low / 2)) / math.sqrt(len(low) - 1)
        if std + slack <= 1e-14 * np.abs(high).max():
            raise InputError("all of the values are equal, which says nothing of the spread; give them as intervals")
        return cls(len(low), (float(low.mean()), float(high.mean())), (max(std - slack, 0.0), std + slack))

    def locations(self, pivot: Pair) -> Pair:
        """The locations for which (mean - location) / std lies within `pivot`."""
        return self.mean[0] - max(pivot[1] * s for s in self.std), self.mean[1] - min(pivot[0] * s for s in self.std)

    def scales(self, pivot: Pair) -> Pair:
        """The scales for which std / scale lies within `pivot`."""
        return self.std[0] / pivot[1], self.std[1] / pivot[0]


def moment_intervals(low: Array, high: Array, risk: float) -> dict[str, Pair]:
    """Student's interval for the mean; for the std the wider of the chi-square interval and Bonett's (2006)."""
    summary = Summary.of(low, high)
    location, (least, most) = _normal_pivots(summary.size, risk)
    size, z, middles = summary.size, -ndtri(risk / 4), low / 2 + high / 2
    if size > max(z + 1, 4) and np.ptp(middles) > 0:
        trimmed = min(int(size / (2 * math.sqrt(size - 4))), (size - 1) // 2)
        centre = np.sort(middles)[trimmed : size - trimmed].mean()
        kurtosis = np.mean(((middles - centre) / middles.std()) ** 4)
        correction = size / (size - z)
        error = correction * math.sqrt((kurtosis - (size - 3) / size) / (size - 1))
        least, most = (
            min(least, math.exp(-z * error / 2) / correction**0.5),
            max(most, math.exp(z * error / 2) / correction**0.5),
        )
    return {"mean": summary.locations(location), "std": summary.scales((least, most))}


def family_intervals(family: str, low: Array, high: Array, risk: float, known: Mapping[str, Any]) -> dict[str, Pair]:
    """The parameters of `family` as intervals, from pivots: statistics whose law is free of the parameters."""
    if family in _BY_MEAN_AND_STD:
        return dict(zip(("mean", "std"), _location_and_scale(_BY_MEAN_AND_STD[family], low, high, risk), strict=True))
    if family == "gev" and isinstance(known.get("shape"), int | float):
        standard = GEV(loc=0, scale=1, shape=known["shape"])
        return dict(zip(("loc", "scale"), _location_and_scale(standard, low, high, risk), strict=True))
    if family not in ("lognormal", "weibull", "frechet", "exponential", "gamma"):
        unless = " unless its shape is given" if family == "gev" else ""
        raise UnsupportedError(
            f'there are no confidence intervals for a {family} law{unless}; use = "fit" gives one law, and '
            'use = "band" or "moments" needs no dist'
        )
    if low.min() < 0 or (low.min() == 0 and family != "exponential"):
        raise InputError(f"a {family} law needs values above zero, but the data hold {low.min():g}")
    if family == "exponential":
        return {"mean": _gamma_means(low, high, 1.0, risk / 2)}
    return _gamma(low, high, risk) if family == "gamma" else _on_logarithms(family, np.log(low), np.log(high), risk)


_BY_MEAN_AND_STD = {"normal": Normal(0, 1), "gumbel": Gumbel(0, 1), "uniform": Uniform(mean=0, std=1)}


def _on_logarithms(family: str, low: Array, high: Array, risk: float) -> dict[str, Pair]:
    if family == "lognormal":
        return dict(zip(("log_mean", "log_std"), _location_and_scale(Normal(0, 1), low, high, risk), strict=True))
    # The logarithm of a Frechet variable is Gumbel, as is minus that of a Weibull one.
    sign = 1 if family == "frechet" else -1
    ends = (low, high) if sign > 0 else (-high, -low)
    location, (least, most) = _location_and_scale(Gumbel(loc=0, scale=1), *ends, risk)
    if least == 0:
        raise InputError(f"the measurements are too wide beside their scatter to bound the shape of a {family} law")
    first, last = sorted(math.exp(min(sign * end, 700)) for end in location)
    return {"shape": (1 / most, 1 / least), "scale": (first, last)}


def _location_and_scale(standard: Distribution, low: Array, high: Array, risk: float) -> tuple[Pair, Pair]:
    summary = Summary.of(low, high)
    is_normal = standard.family == "normal"
    location, scale = (
        _normal_pivots(summary.size, risk) if is_normal else _simulated_pivots(standard, summary.size, risk)
    )
    return summary.locations(location), summary.scales(scale)


def _normal_pivots(size: int, risk: float) -> tuple[Pair, Pair]:
    reach = -float(stdtrit(size - 1, risk / 4)) / math.sqrt(size)
    least, most = np.sqrt(chdtri(size - 1, [1 - risk / 4, risk / 4]) / (size - 1)).tolist()
    return (-reach, reach), (least, most)


@lru_cache(maxsize=64)
def _simulated_pivots(standard: Distribution, size: int, risk: float) -> tuple[Pair, Pair]:
    """The ranges of mean / std and of std in seeded samples of `standard`, widened by their own sampling error."""
    if risk < _LEAST_SIMULATED_RISK * (1 - 1e-9):
        raise UnsupportedError(f"the confidence for this family is limited to {1 - _LEAST_SIMULATED_RISK:g}")
    simulated, generator = min(size, _LARGEST_SIMULATED_SAMPLE), np.random.default_rng(0)
    pivots = []
    for _ in range(math.ceil(max(20_000, 100 / risk) / _SIMULATED_AT_ONCE)):
        samples = standard.from_normal(generator.standard_normal((_SIMULATED_AT_ONCE, simulated)))
        stds = samples.std(axis=1, ddof=1)
        pivots.append([samples.mean(axis=1) / stds, stds])
    ordered = np.sort(np.hstack(pivots), axis=1)
    expected = ordered.shape[1] * risk / 4
    rank = int(expected - 1.5 * math.sqrt(expected))
    ranges = ordered[:, [rank, -1 - rank]]
    if size > simulated:
        if not math.isfinite(standard.kurtosis):
            raise UnsupportedError(f"a tail this heavy limits the data to {_LARGEST_SIMULATED_SAMPLE} values")
        # Both pivots close in on their limits like 1/sqrt(size); the wider side stands for both.
        limits = np.array([[standard.mean / standard.std], [standard.std]])
        ranges = limits + np.abs(ranges - limits).max(axis=1, keepdims=True) * math.sqrt(simulated / size) * np.array(
            [-1, 1]
        )
    (first, last), (least, most) = ranges.tolist()
    return (first, last), (least, most)


def _gamma_means(low: Array, high: Array, shape: float, tail: float) -> Pair:
    freedom = 2 * len(low) * shape
    if high.max() == 0:
        raise InputError("all of the values are zero")
    most, least = (chdtri(freedom, [tail, 1 - tail]) / freedom).tolist()
    return float(low.mean()) / most, float(high.mean()) / max(least, 1e-100)


def _gamma(low: Array, high: Array, risk: float) -> dict[str, Pair]:
    """log(mean) - mean(log) depends on the shape alone, and is very nearly a scaled chi-square variable."""
    size = Summary.of(low, high).size
    shapes = np.geomspace(1e-3, 1e9, 6001)
    mean = digamma(size * shapes) - math.log(size) - digamma(shapes)
    freedom = 2 * mean**2 / (polygamma(1, shapes) / size - polygamma(1, size * shapes))
    seen = math.log(low.mean()) - np.log(high).mean(), math.log(high.mean()) - np.log(low).mean()
    too_small = mean * chdtri(freedom, 1 - risk / 4) / freedom > seen[1]
    too_large = mean * chdtri(freedom, risk / 4) / freedom < seen[0]
    least, most = shapes[too_small].max(initial=shapes[0]), shapes[too_large].min(initial=np.inf)
    return {"mean": _gamma_means(low, high, least, risk / 4), "cov": (float(most**-0.5), float(least**-0.5))}
