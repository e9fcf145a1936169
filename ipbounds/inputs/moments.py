"""An input with no assumed distribution: any law that obeys some statements."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ipbounds.errors import InputError, reject_unknown
from ipbounds.inputs.base import Input, Kind, as_number, as_number_or_interval, describe_value, ends

MOST_LISTED_POINTS = 2_000
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Moments(Input):
    """Any law that fits. Every statement is optional, and each number but `min` and `max` may be `[low, high]`.

    `kurtosis` is 3 for a normal. `cdf` lists `[x, p]`: P(X <= x) is p, or lies in it. A `mode` implies `unimodal`.
    `symmetric` is about the mean. `density` bounds the pdf: a largest value, `[low, high]`, or a list of
    `[from, to, [low, high]]`. `within` is a p-box, free family or focal elements that the law must also fit.
    """

    mean: Any = None
    std: Any = None
    _: KW_ONLY
    cov: Any = None
    min: Any = None
    max: Any = None
    skewness: Any = None
    kurtosis: Any = None
    cdf: Any = None
    unimodal: bool = False
    mode: Any = None
    symmetric: bool = False
    density: Any = None
    within: Input | None = None

    def __post_init__(self) -> None:
        for key in ("mean", "std", "cov", "skewness", "kurtosis", "mode"):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, as_number_or_interval(getattr(self, key), key))
        for key, open_end in (("min", -math.inf), ("max", math.inf)):
            if getattr(self, key) is not None:
                # An end that is itself uncertain allows every law that its outer value allows.
                value = ends(as_number_or_interval(getattr(self, key), key)) if _is_pair(getattr(self, key)) else None
                end = value[key == "max"] if value else as_number(getattr(self, key), key, infinite=True)
                object.__setattr__(self, key, None if end == open_end else as_number(end, key))
        for key in ("unimodal", "symmetric"):
            if not isinstance(getattr(self, key), bool):
                raise InputError(f"{key} must be true or false")
        if self.within is not None and not (isinstance(self.within, Input) and self.within.kind == "free"):
            raise InputError("within must be a p-box, a family with free = true, or focal elements")
        object.__setattr__(self, "cdf", _read_cdf(self.cdf))
        object.__setattr__(self, "density", _read_density(self.density, *self.support))
        self._check_range()
        self._check_spread()
        self._check_shape()

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "Moments":
        reject_unknown(table, [*_KEYS, "dist", "focal", "near", "data"])
        return cls(**table)

    @property
    def kind(self) -> Kind:
        return "free"

    @property
    def support(self) -> tuple[float, float]:
        low, high = (-math.inf, math.inf) if self.within is None else self.within.support
        return (low if self.min is None else max(low, self.min)), (high if self.max is None else min(high, self.max))

    @property
    def constant(self) -> float | None:
        if isinstance(self.mean, float) and self.std_range[1] == 0:
            return self.mean
        return super().constant

    @property
    def mean_range(self) -> tuple[float, float]:
        """The means that the stated mean and range allow."""
        low, high = self.support
        stated = (low, high) if self.mean is None else ends(self.mean)
        return max(low, stated[0]), min(high, stated[1])

    @property
    def std_range(self) -> tuple[float, float]:
        """The stds that `std` or `cov` allow, over all allowed means; (0, inf) if neither is stated."""
        if self.cov is None:
            return (0.0, math.inf) if self.std is None else ends(self.std)
        least, most = sorted(abs(mean) for mean in self.mean_range)
        return ends(self.cov)[0] * least, ends(self.cov)[1] * most

    @property
    def is_unimodal(self) -> bool:
        return self.unimodal or self.mode is not None

    @property
    def has_only_two_moments(self) -> bool:
        """Nothing is stated but mean, std or cov, min and max."""
        return self.parameters.keys() <= {"mean", "std", "cov", "min", "max"}

    @property
    def parameters(self) -> Mapping[str, Any]:
        return {key: value for key in _KEYS if (value := getattr(self, key)) is not None and value is not False}

    @property
    def settable(self) -> tuple[str, ...]:
        return _KEYS

    @property
    def assumptions(self) -> tuple[str, ...]:
        return () if self.within is None else self.within.assumptions

    def with_parameters(self, **changes: Any) -> "Moments":
        reject_unknown(changes, _KEYS, "parameter")
        replaced: dict[str, Any] = {"std": None, "cov": None} if changes.keys() & {"std", "cov"} else {}
        return dataclasses.replace(self, **{**replaced, **changes})

    def describe(self) -> str:
        counted = {"cdf": "cdf bounds at {} point(s)", "density": "density bounds on {} stretch(es)"}
        parts = [
            counted[key].format(len(value))
            if key in counted
            else key
            if value is True
            else f"{key} {describe_value(value)}"
            for key, value in self.parameters.items()
        ]
        return f"any law with {', '.join(parts)}" if parts else "any law"

    def _check_range(self) -> None:
        low, high = self.support
        if low > high:
            raise InputError(f"min {low:g} is above max {high:g}")
        for key in ("mean", "mode"):
            value = getattr(self, key)
            if value is not None and (ends(value)[1] < low or ends(value)[0] > high):
                raise InputError(f"{key} {describe_value(value)} lies outside min and max, [{low:g}, {high:g}]")

    def _check_spread(self) -> None:
        if self.std is not None and self.cov is not None:
            raise InputError("give std or cov, not both")
        key = "std" if self.cov is None else "cov"
        if getattr(self, key) is None:
            return
        least = ends(getattr(self, key))[0]
        if least < 0:
            raise InputError(f"{key} must not be negative, but is {describe_value(getattr(self, key))}")
        first, last = self.mean_range
        if key == "cov" and (self.mean is None or first <= 0 <= last):
            raise InputError("cov needs a mean that cannot be zero; give std instead")
        low, high = self.support
        # The variance is at most (mean - low)(high - mean), greatest at these means in absolute and relative terms.
        peaks = [(low + high) / 2, 2 * low * high / (low + high) if low + high else 0.0, 2 * low, 2 * high]
        means = [first, last, *(mean for mean in peaks if first < mean < last)]
        rooms = {mean: _largest_std(mean, low, high) for mean in means}
        best = max(rooms, key=lambda mean: rooms[mean] / (abs(mean) if key == "cov" else 1))
        scale = abs(best) if key == "cov" else 1
        if least * scale > rooms[best] * (1 + _ROUNDING):
            mean = "" if self.mean is None else f"mean {describe_value(self.mean)} and "
            as_cov = f" (cov {rooms[best] / scale:.6g})" if key == "cov" else ""
            raise InputError(
                f"no law on [{low:g}, {high:g}] has {mean}{key} {describe_value(getattr(self, key))}; "
                f"the largest std that fits is {rooms[best]:.6g}{as_cov}"
            )

    def _check_shape(self) -> None:
        if self.skewness is None and self.kurtosis is None:
            return
        if self.mean is None or self.std_range[0] <= 0:
            raise InputError("skewness and kurtosis need a mean, and a std or cov above zero")
        first, last = (0.0, 0.0) if self.skewness is None else ends(self.skewness)
        least_skew = max(first, -last, 0.0)
        if self.symmetric and least_skew > 0:
            raise InputError(f"symmetric contradicts skewness {describe_value(self.skewness)}")
        if self.kurtosis is not None and ends(self.kurtosis)[1] < (1 + least_skew**2) * (1 - _ROUNDING):
            raise InputError(
                f"kurtosis {describe_value(self.kurtosis)} is below 1 + skewness^2 = {1 + least_skew**2:g}, "
                "which no law allows (kurtosis is 3 for a normal)"
            )


_KEYS = tuple(field.name for field in dataclasses.fields(Moments))


def _largest_std(mean: float, low: float, high: float) -> float:
    if math.isinf(mean):
        return math.inf
    return 0.0 if mean in (low, high) else math.sqrt((mean - low) * (high - mean))


def _is_pair(value: object) -> bool:
    return isinstance(value, list | tuple | Input)


def _listed(rows: Any, length: int, key: str, example: str) -> list[Any]:
    rows = rows.tolist() if hasattr(rows, "tolist") else rows
    if not isinstance(rows, list | tuple) or not all(isinstance(r, list | tuple) and len(r) == length for r in rows):
        raise InputError(f"{key} must be a list such as {example}")
    if len(rows) > MOST_LISTED_POINTS:
        raise InputError(f"{key} has {len(rows):,} entries; the limit is {MOST_LISTED_POINTS:,}")
    return list(rows)


def _read_cdf(rows: Any) -> tuple[tuple[float, tuple[float, float]], ...] | None:
    """As sorted `(x, (low, high))`."""
    if rows is None:
        return None
    points = sorted(
        (as_number(x, "each point of cdf"), ends(as_number_or_interval(p, f"cdf at {x}")))
        for x, p in _listed(rows, 2, "cdf", "[[5, [0.9, 0.99]]]")
    )
    floor, floor_at = 0.0, -math.inf
    for x, (low, high) in points:
        if low < 0 or high > 1:
            raise InputError(f"cdf at {x:g} must lie between 0 and 1")
        if high < floor:
            raise InputError(f"cdf at {x:g} is at most {high:g}, but at least {floor:g} at {floor_at:g}")
        floor, floor_at = max((floor, floor_at), (low, x))
    return tuple(points) or None


def _read_density(value: Any, low: float, high: float) -> tuple[tuple[float, float, tuple[float, float]], ...] | None:
    """As `(from, to, (low, high))`. One number is a largest density."""
    if value is None:
        return None
    is_listed = isinstance(value, list | tuple) and any(isinstance(row, list | tuple) for row in value)
    stretches = []
    for start, stop, bounds in (
        _listed(value, 3, "density", "[[0, 2, [0.1, 0.6]]]") if is_listed else [(-math.inf, math.inf, value)]
    ):
        start, stop = (as_number(x, "each end of a density's stretch", infinite=True) for x in (start, stop))
        bounds = bounds if _is_pair(bounds) else (0.0, bounds)
        least, most = ends(as_number_or_interval(bounds, "density", infinite=True))
        if start >= stop or least < 0:
            raise InputError("density needs stretches with from < to, and bounds that are not negative")
        first, last = max(start, low), min(stop, high)
        if least > 0 and least * (last - first) > 1 + _ROUNDING:
            raise InputError(f"density of at least {least:g} between {first:g} and {last:g} adds up to more than 1")
        stretches.append((start, stop, (least, most)))
    return tuple(stretches)
