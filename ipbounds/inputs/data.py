"""Inputs from measurements, at a stated confidence."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from ipbounds.errors import InputError, UnsupportedError, reject_unknown
from ipbounds.inputs.base import Input, Interval, as_number
from ipbounds.inputs.confidence.band import band_edges
from ipbounds.inputs.confidence.misfit import family_misfit, normal_misfit
from ipbounds.inputs.confidence.parameters import family_intervals, moment_intervals
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.families import family_named
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.pbox import PBox
from ipbounds.inputs.pseudo_normal import CubicNormal, LMomentNormal, ShiftedLognormal, SquareNormal
from ipbounds.numerics.arrays import Array

DEFAULT_CONFIDENCE = 0.95
MOST_MEASUREMENTS = 1_000_000
_OPTIONS = ("use", "confidence", "dist", "min", "max")
_FURTHER_STATEMENTS = {
    "band": (),
    "moments": ("unimodal", "mode", "symmetric", "skewness", "kurtosis", "cdf", "density"),
    "family": ("free", "shape"),
    "fit": ("shape", "loc"),
}
_PSEUDO_NORMAL = (ShiftedLognormal, SquareNormal, CubicNormal, LMomentNormal)
_LARGEST_VALUE = 1e70


def from_data(
    values: Any,
    *,
    use: str | None = None,
    confidence: float | None = None,
    dist: str | None = None,
    min: float | None = None,
    max: float | None = None,
    **statements: Any,
) -> Input:
    """An input that holds the law behind `values` with probability `confidence` (default 0.95).

    Each value is a number or `[low, high]`. `use` is "band" (the default: any cdf in a distribution-free band),
    "moments" (any law with the mean and std in their confidence intervals), or, with a `dist`, "family" (its
    default: parameter intervals) or "fit" (one law, with no allowance for sampling error; the default for laws
    fitted to three or four moments). `min` and `max` are known limits of the quantity.
    """
    low, high = _measurements(values)
    support = Moments(min=min, max=max).support
    if (outside := (high < support[0]) | (low > support[1])).any():
        raise InputError(f"value {outside.argmax() + 1} of the data, {low[outside][0]:g}, lies outside min and max")
    use = _use(use, dist)
    reject_unknown(statements, [*_FURTHER_STATEMENTS[use], *_OPTIONS], f'key for use = "{use}":')
    if use == "fit" and confidence is not None:
        raise InputError("a fit is one law, with no allowance for sampling error, so it takes no confidence")
    level = _confidence(DEFAULT_CONFIDENCE if confidence is None else confidence)
    return _Recipe(np.clip(low, *support), np.clip(high, *support), support, use, level, dist, statements).build()


def data_input_from_table(table: Mapping[str, Any]) -> Input:
    """From a problem file's `{ data = ... }`, once the reader has put the measurements in place of a file name."""
    options = {str(key): value for key, value in table.items() if key != "data"}
    if isinstance(table["data"], str):
        raise InputError("only a problem file can name a data file; from Python, give the values themselves")
    if "column" in options:
        raise InputError("column is for data in a file, not for a list of values")
    reject_unknown(options, [*_OPTIONS, "column", *(key for keys in _FURTHER_STATEMENTS.values() for key in keys)])
    return from_data(table["data"], **options)


def _use(use: object, dist: object) -> str:
    if use is None:
        return "band" if dist is None else "fit" if family_named(dist) in _PSEUDO_NORMAL else "family"
    reject_unknown([str(use)], _FURTHER_STATEMENTS, "use")
    if (dist is None) == (use in ("family", "fit")):
        raise InputError(f'use = "{use}" {"needs a dist" if dist is None else "assumes no dist; give one of the two"}')
    return str(use)


def _confidence(value: object) -> float:
    level = as_number(value, "confidence")
    if not 0 < level < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {level:g}")
    return level


def _measurements(values: Any) -> tuple[Array, Array]:
    """The low and high end of each."""
    if isinstance(values, list | tuple):
        rows = (value.support if isinstance(value, Interval) else value for value in values)
        values = [row if isinstance(row, list | tuple | np.ndarray) else (row, row) for row in rows]
    try:
        table = np.asarray(values)
        table = table.astype(float) if table.dtype.kind in "fiuO" else np.empty(())
    except (TypeError, ValueError, OverflowError):
        table = np.empty(())
    if table.ndim not in (1, 2) or table.shape[1:] not in ((), (1,), (2,)):
        raise InputError("the data must be a list of numbers, or of [low, high] for uncertain measurements")
    if not 0 < len(table) <= MOST_MEASUREMENTS:
        raise InputError(f"the data need from 1 to {MOST_MEASUREMENTS:,} values, but have {len(table):,}")
    low, high = table.reshape(len(table), -1)[:, [0, -1]].T
    for is_wrong, fault in (
        (np.isnan(low) | np.isnan(high), "is missing (NaN)"),
        (low > high, "is reversed; write [low, high]"),
        ((low > _LARGEST_VALUE) | (high < -_LARGEST_VALUE), "is infinite or too large"),
    ):
        if is_wrong.any():
            raise InputError(f"value {is_wrong.argmax() + 1} of the data {fault}")
    return low, high


@dataclass(frozen=True, eq=False)
class _Recipe:
    low: Array
    high: Array
    support: tuple[float, float]
    use: str
    confidence: float
    dist: str | None
    statements: dict[str, Any]

    def build(self) -> Input:
        if self.use != "band" and len(self.low) < 2:
            raise InputError("one value says nothing of the spread; at least two are needed")
        if self.use != "band" and max(-self.low.min(), self.high.max()) > _LARGEST_VALUE:
            raise InputError('a measurement with an open end needs min or max, or use = "band"')
        made = {"band": self._band, "moments": self._moments, "family": self._family, "fit": self._fit}[self.use]()
        return _remembering(made, self)

    @property
    def _limits(self) -> dict[str, Any]:
        return {key: end for key, end in zip(("min", "max"), self.support, strict=True) if math.isfinite(end)}

    def _band(self) -> Input:
        edges = band_edges(self.low, self.high, 1 - self.confidence, self.support)
        return PBox.of_edges(*edges, f"any cdf in the {self._percent} band of {len(self.low):,} values")

    def _moments(self) -> Input:
        stated: dict[str, Any] = moment_intervals(self.low, self.high, 1 - self.confidence)
        return Moments(**stated, **self._limits, **self.statements)

    def _family(self) -> Input:
        family = family_named(self.dist)
        if family.family == "uniform" and self._limits:
            raise InputError("min and max are a uniform law's own parameters; give them or data, not both")
        if "shape" in self.statements and family.family != "gev":
            raise InputError("shape can be given beside data only for a gev law")
        stated: dict[str, Any] = family_intervals(
            family.family, self.low, self.high, 1 - self.confidence, self.statements
        )
        return family(**stated, **self._limits, **self.statements)

    def _fit(self) -> Input:
        if np.any(self.low < self.high):
            raise UnsupportedError('a fit cannot honour measurements that are intervals; try use = "band"')
        return family_named(self.dist).fit(self.low, **self._limits, **self.statements)

    @property
    def _percent(self) -> str:
        return f"{100 * self.confidence:.10g}%"

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        if self.use == "moments":
            return normal_misfit(self.low, self.high)
        made = self.build()
        return family_misfit(made, self.low, self.high) if isinstance(made, Distribution) else ()

    def assumption(self) -> str:
        size = f"{len(self.low):,} measurement{'s' * (len(self.low) > 1)}"
        law = "one law" if self.dist is None else f"one {family_named(self.dist).family} law"
        if self.use == "fit":
            return f"{law} is fitted to {size}; neither sampling error nor the choice of family is allowed for."
        further = {
            "band": "; nothing is assumed of its shape",
            "moments": "; the intervals for mean and std hold for a normal law, and only roughly for a skewed or "
            "heavy-tailed one",
            "family": ", of which min and max cut off next to nothing" * bool(self._limits),
        }[self.use]
        return f"holds at {self._percent} confidence if the {size} are independent draws from {law}{further}."


class _FromData(Input):
    """Mixed into the class of an input, so that it stays what it is and also remembers where it came from."""

    _recipe: _Recipe | None = None

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (*super().assumptions, *([self._recipe.assumption()] if self._recipe else []))

    @property
    def cautions(self) -> tuple[str, ...]:
        return (*super().cautions, *(self._recipe.cautions if self._recipe else ()))

    @property
    def risk(self) -> float:
        """The chance that the data mislead, so that the input misses the true law."""
        return 1 - self._recipe.confidence if self._recipe and self._recipe.use != "fit" else 0.0

    @property
    def settable(self) -> tuple[str, ...]:
        return (*super().settable, *(["confidence"] if self._recipe and self._recipe.use != "fit" else []))

    def with_parameters(self, **changes: Any) -> Input:
        reject_unknown(changes, self.settable, "parameter")
        if self._recipe and "confidence" in changes:
            level = _confidence(changes.pop("confidence"))
            return dataclasses.replace(self._recipe, confidence=level).build().with_parameters(**changes)
        return _remembering(super().with_parameters(**changes), self._recipe)

    def __reduce__(self) -> tuple[Any, ...]:
        # The mixed class has no importable name, so pickle the plain input and the recipe.
        plain: Input = object.__new__(type(self).__bases__[1])
        vars(plain).update(vars(self))
        return _remembering, (plain, self._recipe)


@cache
def _class_from_data(plain: type[Input]) -> type:
    return type(plain.__name__, (_FromData, plain), {"__qualname__": plain.__qualname__})


def _remembering(plain: Input, recipe: _Recipe | None) -> Input:
    kind: Any = type(plain) if isinstance(plain, _FromData) else _class_from_data(type(plain))
    made: Input = object.__new__(kind)
    vars(made).update(vars(plain), _recipe=recipe)
    return made
