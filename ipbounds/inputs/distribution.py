"""A named distribution as the user states it: each parameter a number, an interval or itself a distribution."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.errors import InputError, UnsupportedError, located, reject_unknown
from ipbounds.inputs.base import Input, Interval, Kind, as_number_or_interval, describe_value, ends
from ipbounds.inputs.law import Law, PartlyConstantLaw, quiet
from ipbounds.inputs.sample_moments import checked_sample, sample_moments
from ipbounds.inputs.truncated import truncate
from ipbounds.numerics.arrays import Array

_CUTS = ("min", "max")
_SPREADS = ("std", "cov", "log_std")
_PLACE_AND_SCALE = ("normal", "gumbel", "uniform", "exponential", "gev")


class Form(NamedTuple):
    """One way to state a family. `build` takes the keys as arrays, with `cov` already turned into `std`."""

    required: tuple[str, ...]
    build: Callable[..., Law]
    optional: tuple[str, ...] = ()
    ordered: Mapping[str, int] = {}
    """Parameters that move every quantile one way (+1 up, -1 down), in a truncated law too."""
    shifting: tuple[str, ...] = ()
    """Parameters that raise every quantile, but perhaps not once the law is truncated."""


class Distribution(Input):
    """Base of the named families. Give `mean` and `std` or `cov`, or the family's own parameters.

    `min` and `max` cut the law that the other parameters describe. A parameter `[low, high]` means some member of
    the family, or with `free=True` any cdf between the members'. A parameter that is a distribution is random.
    """

    family: ClassVar[str]
    forms: ClassVar[tuple[Form, ...]]
    positive: ClassVar[tuple[str, ...]] = ()
    """The parameters that must be above zero."""
    has_own_ends: ClassVar[bool] = False
    """`min` and `max` are parameters of the law, not cuts."""
    starts_at_loc: ClassVar[bool] = False
    """The law lives above `loc` (zero by default), and scales from there."""
    fitted: ClassVar[tuple[str, ...]] = ("mean", "std")
    """The sample moments that `fit` matches."""

    free: bool
    _stated: dict[str, Any]
    _form: Form

    def __init__(self, /, mean: Any = None, std: Any = None, *, free: bool = False, **parameters: Any) -> None:
        if not isinstance(free, bool):
            raise InputError("free must be true or false")
        given = {key: value for key, value in {"mean": mean, "std": std, **parameters}.items() if value is not None}
        if not self.has_own_ends:
            given = {key: value for key, value in given.items() if not _is_open_end(key, value)}
        form = self._form_for(given)
        vars(self).update(free=free, _form=form, _stated={key: _parameter(key, given[key]) for key in given})
        if not any(isinstance(value, np.ndarray) for value in self._stated.values()):
            self._check()

    @classmethod
    def fit(cls, data: ArrayLike, **fixed: Any) -> Self:
        """The member with the sample's moments. `fixed` gives other parameters, such as a beta law's min and max."""
        sample = checked_sample(data, max(2, len(cls.fitted)))
        moments = dict(zip(("mean", "std", "skewness", "kurtosis"), sample_moments(sample), strict=True))
        return cls(**{**{key: moments[key] for key in cls.fitted}, **fixed})

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a distribution is immutable; use with_parameters")

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (type(self), self.free, self._stated)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        stated = {key: list(v.support) if isinstance(v, Interval) else v for key, v in self._stated.items()}
        arguments = [f"{key}={value!r}" for key, value in stated.items()] + ["free=True"] * self.free
        return f"{type(self).__name__}({', '.join(arguments)})"

    @property
    def _identity(self) -> tuple[Any, ...]:
        return type(self), self.free, frozenset(self._stated.items())

    @cached_property
    def kind(self) -> Kind:
        if any(isinstance(value, Interval) for value in self._stated.values()):
            return "free" if self.free else "family"
        return "random" if any(isinstance(value, Distribution) for value in self._stated.values()) else "precise"

    @property
    def parameters(self) -> Mapping[str, Any]:
        return dict(self._stated)

    @property
    def settable(self) -> tuple[str, ...]:
        keys = [key for form in self.forms for key in (*form.required, *form.optional)]
        return tuple(dict.fromkeys([*keys, *["cov"] * ("std" in keys), *_CUTS, "free"]))

    @property
    def is_truncated(self) -> bool:
        return not self.has_own_ends and ("min" in self._stated or "max" in self._stated)

    @property
    def constant(self) -> float | None:
        has_no_spread = any(self._stated.get(key) == 0 for key in _SPREADS) or (
            "min" in self._stated and self._stated["min"] == self._stated.get("max")
        )
        return super().constant if has_no_spread else None

    @cached_property
    def support(self) -> tuple[float, float]:
        if self.kind != "random":
            law = self.law(self.corners())
            return float(np.min(law.low)), float(np.max(law.high))
        reach = {key: v.support if isinstance(v, Input) else (v, v) for key, v in self._stated.items()}
        floor = reach.get("loc", (0.0,))[0] if self.starts_at_loc else -math.inf
        return max(floor, reach.get("min", (-math.inf,))[0]), reach.get("max", (0, math.inf))[1]

    def corners(self) -> dict[str, Array]:
        """Overrides for `law`: every combination of the intervals' ends, with random parameters at their medians."""
        rows = list(self._corners())
        return {key: np.array([row[key] for row in rows]) for key, v in self._stated.items() if isinstance(v, Input)}

    def with_parameters(self, **changes: Any) -> Self:
        reject_unknown(changes, self.settable, "parameter")
        kept = {"free": self.free, **self._stated}
        if changes.keys() & {"std", "cov"}:
            kept = {key: value for key, value in kept.items() if key not in ("std", "cov")}
        return type(self)(**{**kept, **changes})

    def describe(self) -> str:
        stated = ", ".join(f"{key} {describe_value(value)}" for key, value in self._stated.items())
        return f"{'any cdf within ' if self.kind == 'free' else ''}{self.family}, {stated}"

    def law(self, overrides: Mapping[str, ArrayLike] | None = None) -> Law:
        """The numerical kernel. `overrides` gives arrays for the open parameters, and for any others."""
        if not overrides:
            return self._own_law
        stated = dict(self._stated)
        if overrides.keys() & {"std", "cov"}:
            stated = {key: value for key, value in stated.items() if key not in ("std", "cov")}
        stated.update(overrides)
        return self._build(self._form if stated.keys() == self._stated.keys() else self._form_for(stated), stated)

    def stochastic_direction(self, parameter: str, box: Mapping[str, tuple[float, float]] | None = None) -> int:
        """+1 or -1 if raising `parameter` provably moves every quantile up or down all over `box`, else 0."""
        if self.is_truncated and parameter in _CUTS:
            return 1
        if parameter == "mean" and "cov" in self._stated:
            # The mean then scales the law, which raises the values that are positive.
            is_scaled = self.family in _PLACE_AND_SCALE and not self._stated.keys() & {"loc", *_CUTS}
            return int((self.starts_at_loc and "loc" not in self._stated) or (is_scaled and self.support[0] >= 0))
        if parameter in self._form.shifting:
            return int(not self.is_truncated)
        return self._form.ordered.get(parameter, 0)

    def keeps_shape(self, parameter: str) -> bool:
        """Whether `parameter` only shifts or stretches the law, which leaves its correlations as they are."""
        if self.is_truncated:
            return False
        if parameter == "mean" and "cov" in self._stated:
            return self.stochastic_direction(parameter) > 0
        if parameter == "mean" and "std" in self._stated:
            return self.family in _PLACE_AND_SCALE
        return parameter in ("loc", "scale", "rate", "median", "log_mean") and "mean" not in self._stated

    def cdf(self, x: ArrayLike) -> Array:
        return self.law().cdf(x)[()]

    def sf(self, x: ArrayLike) -> Array:
        return self.law().sf(x)[()]

    def pdf(self, x: ArrayLike) -> Array:
        return self.law().pdf(x)[()]

    def ppf(self, p: ArrayLike) -> Array:
        return self.law().ppf(p)[()]

    def isf(self, p: ArrayLike) -> Array:
        return self.law().isf(p)[()]

    def from_normal(self, u: ArrayLike) -> Array:
        return self.law().from_normal(u)[()]

    def to_normal(self, x: ArrayLike) -> Array:
        return self.law().to_normal(x)[()]

    def sample(self, size: int, seed: int = 0) -> Array:
        return self.from_normal(np.random.default_rng(seed).standard_normal(size))

    @property
    def mean(self) -> float:
        """The mean of the law itself, after any truncation; likewise `std`, `skewness` and `kurtosis`."""
        return float(self.law().mean)

    @property
    def std(self) -> float:
        return float(self.law().std)

    @property
    def skewness(self) -> float:
        return float(self.law().skewness)

    @property
    def kurtosis(self) -> float:
        return float(self.law().kurtosis)

    @cached_property
    def _own_law(self) -> Law:
        return self._build(self._form, self._stated)

    @quiet
    def _build(self, form: Form, stated: Mapping[str, Any]) -> Law:
        values = {}
        for key, value in stated.items():
            if isinstance(value, Input):
                raise UnsupportedError(f"{self.describe()} is not one law: its {key} has no single value")
            value = np.asarray(value, dtype=float)
            if key in self.positive or key in _SPREADS:
                value = np.where(value > 0 if key in self.positive else value >= 0, value, np.nan)
            values[key] = value
        if "cov" in values:
            values["std"] = values.pop("cov") * np.abs(values["mean"])
        cuts = () if self.has_own_ends else (values.pop("min", -np.inf), values.pop("max", np.inf))
        law = self._uncut(form, values)
        if cuts and stated.keys() & _CUTS:
            law = truncate(law, *map(np.asarray, cuts))
        is_constant = values.get("std", values.get("log_std", np.ones(()))) == 0
        if is_constant.any():
            point = values["mean"] if "mean" in values else values.get("median", np.exp(values.get("log_mean", 0)))
            return PartlyConstantLaw(law, point, is_constant)
        if "min" in stated and "max" in stated and np.any(meet := np.equal(stated["min"], stated["max"])):
            return PartlyConstantLaw(law, np.asarray(stated["min"], dtype=float), meet)
        return law

    def _uncut(self, form: Form, values: Mapping[str, Array]) -> Law:
        return form.build(**values)

    def _form_for(self, given: Mapping[str, Any]) -> Form:
        if "std" in given and "cov" in given:
            raise InputError("give std or cov, not both")
        keys = {"std" if key == "cov" else key for key in given if self.has_own_ends or key not in _CUTS}
        for form in self.forms:
            if keys.difference(form.optional) == set(form.required):
                return form
        reject_unknown(given, self.settable)
        ways = "; or ".join(" and ".join(form.required) for form in self.forms).replace(" std", " std (or cov)")
        raise InputError(f"{self.family} needs {ways}. Given: {', '.join(given) or 'nothing'}")

    def _corners(self) -> Iterator[dict[str, float]]:
        choices = [
            (float(v.ppf(0.5)),) if isinstance(v, Distribution) else dict.fromkeys(ends(v))
            for v in self._stated.values()
        ]
        return (dict(zip(self._stated, corner, strict=True)) for corner in itertools.product(*choices))

    def _check(self) -> None:
        kinds = {type(value) is Interval for value in self._stated.values() if isinstance(value, Input)}
        if len(kinds) > 1:
            raise UnsupportedError("one distribution cannot have both interval parameters and random ones")
        if self.free and False in kinds:
            raise InputError("free = true is for interval parameters, not random ones")
        mean = self._stated.get("mean")
        if "cov" in self._stated and not isinstance(mean, Distribution):
            low, high = ends(self._stated["mean"])
            if low <= 0 <= high:
                raise InputError("cov needs a mean that cannot be zero; give std instead")
        for corner in self._corners() if kinds else (self._stated,):
            self._check_signs(corner)
            self._check_member(corner)
            if self.is_truncated:
                self._check_cuts(corner)

    def _check_signs(self, member: Mapping[str, float]) -> None:
        for key, value in member.items():
            if key in _SPREADS and value < 0:
                raise InputError(f"{key} must not be negative, but is {describe_value(self._stated[key])}")
            if key in self.positive and value <= 0:
                raise InputError(f"{key} must be above zero, but is {describe_value(self._stated[key])}")
        if member.get("min", -math.inf) > member.get("max", math.inf):
            raise InputError(f"min {member['min']:g} is above max {member['max']:g}")
        if self.starts_at_loc and member.get("mean", math.inf) <= member.get("loc", 0):
            raise InputError(
                f"the mean of a {self.family} law must be above {member.get('loc', 0):g}, but is {member['mean']:g}"
            )

    def _check_member(self, member: Mapping[str, float]) -> None:
        """Raise if these numbers describe no law of the family, for a reason of the family's own."""

    def _check_cuts(self, member: Mapping[str, float]) -> None:
        low, high = member.get("min", -math.inf), member.get("max", math.inf)
        if not low <= self._build(self._form, member).from_normal(0.0) <= high:
            raise InputError(f"min and max, [{low:g}, {high:g}], leave nothing of this {self.family} law")


def stated_std(member: Mapping[str, float]) -> float:
    """The std that `std` or `cov` gives."""
    return member["std"] if "std" in member else member["cov"] * abs(member["mean"])


def _restore(family: type[Distribution], free: bool, stated: dict[str, Any]) -> Distribution:
    return family(free=free, **stated)


def _is_open_end(key: str, value: object) -> bool:
    return isinstance(value, float) and (key, value) in (("min", -math.inf), ("max", math.inf))


def _parameter(key: str, value: Any) -> Any:
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, np.ndarray) and value.ndim > 1:
        # A conditional law, given a whole batch of its parents' values.
        return value
    if not isinstance(value, Mapping) and not hasattr(value, "cdf"):
        number = as_number_or_interval(value, key)
        if not all(map(math.isfinite, ends(number))):
            raise InputError(f"each end of {key} must be finite")
        return number
    from ipbounds.inputs.families import distribution_from_table
    from ipbounds.inputs.scipy_law import from_scipy

    with located(key):
        if isinstance(value, Mapping):
            if any(isinstance(inner, Mapping) for inner in value.values()):
                raise UnsupportedError("the law of a random parameter must be precise")
            value = distribution_from_table(value)
        elif not isinstance(value, Input):
            value = from_scipy(value)
        if not isinstance(value, Distribution) or value.kind != "precise":
            raise UnsupportedError("the law of a random parameter must be precise")
    return value if value.constant is None else value.constant
