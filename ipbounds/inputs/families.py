"""The named families, and the ways to state each."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma, exprel, gamma

from ipbounds.errors import InputError, reject_unknown
from ipbounds.inputs.distribution import Distribution, Form, stated_std
from ipbounds.inputs.incomplete import BetaLaw, GammaLaw
from ipbounds.inputs.kernels import (
    GUMBEL_STD,
    GEVLaw,
    GumbelLaw,
    LognormalLaw,
    NormalLaw,
    PowerLaw,
    UniformLaw,
    power_cov,
)
from ipbounds.inputs.law import Law
from ipbounds.inputs.pseudo_normal import CubicNormal, LMomentNormal, ShiftedLognormal, SquareNormal
from ipbounds.inputs.sample_moments import checked_sample, l_moments, sample_moments
from ipbounds.numerics.arrays import Array

_ZERO, _ONE = np.zeros(()), np.ones(())
_MOMENTS = ("mean", "std")


def _above_zero(value: Array) -> Array:
    return np.where(value > 0, value, np.nan)


class Normal(Distribution):
    """`Normal(mean, std)` or `Normal(mean, cov=...)`."""

    family = "normal"
    forms = (Form(_MOMENTS, lambda mean, std: NormalLaw(mean, std), ordered={"mean": 1}),)


def _lognormal(mean: Array, std: Array) -> Law:
    log_variance = np.log1p((std / _above_zero(mean)) ** 2)
    return LognormalLaw(mean * np.exp(-log_variance / 2), np.sqrt(log_variance))


class Lognormal(Distribution):
    """By the mean and std of the variable itself, or by `log_std` with `log_mean` or `median`."""

    family = "lognormal"
    forms = (
        Form(_MOMENTS, _lognormal),
        Form(
            ("log_mean", "log_std"),
            lambda log_mean, log_std: LognormalLaw(np.exp(log_mean), log_std),
            ordered={"log_mean": 1},
        ),
        Form(("median", "log_std"), LognormalLaw, ordered={"median": 1}),
    )
    positive = ("median",)
    starts_at_loc = True


def _gumbel(mean: Array, std: Array) -> Law:
    return GumbelLaw(mean - np.euler_gamma * std / GUMBEL_STD, std / GUMBEL_STD)


class Gumbel(Distribution):
    """Of maxima: by mean and std, or by `loc` and `scale`."""

    family = "gumbel"
    forms = (Form(_MOMENTS, _gumbel, ordered={"mean": 1}), Form(("loc", "scale"), GumbelLaw, ordered={"loc": 1}))
    positive = ("scale",)


class Uniform(Distribution):
    """`Uniform(min, max)`, or `Uniform(mean=..., std=...)`."""

    family = "uniform"
    forms = (
        Form(
            ("min", "max"),
            lambda min, max: UniformLaw(min, np.where(max > min, max, np.nan)),
            ordered={"min": 1, "max": 1},
        ),
        Form(_MOMENTS, lambda mean, std: UniformLaw(mean - 3**0.5 * std, mean + 3**0.5 * std), ordered={"mean": 1}),
    )
    has_own_ends = True

    def __init__(self, /, min: Any = None, max: Any = None, **parameters: Any) -> None:
        super().__init__(min=min, max=max, **parameters)


def _exponential(scale: Array, loc: Array = _ZERO) -> Law:
    return PowerLaw(loc, _above_zero(scale), -_ONE, -1.0)


class Exponential(Distribution):
    """By `mean`, `rate` or `scale`, from `loc` (default 0). With both mean and std it starts at mean - std."""

    family = "exponential"
    forms = (
        Form(("mean",), lambda mean, loc=_ZERO: _exponential(mean - loc, loc), ("loc",), {"mean": 1}),
        Form(_MOMENTS, lambda mean, std: _exponential(std, mean - std), ordered={"mean": 1}),
        Form(("rate",), lambda rate, loc=_ZERO: _exponential(1 / rate, loc), ("loc",), {"rate": -1, "loc": 1}),
        Form(("scale",), _exponential, ("loc",), {"scale": 1, "loc": 1}),
    )
    positive = ("rate", "scale")
    fitted = ("mean",)

    @property
    def starts_at_loc(self) -> bool:  # type: ignore[override]
        return "std" not in self._form.required


def _power_law(mean: Array, std: Array, loc: Array, side: float) -> Law:
    """Newton's method for the power with this cov, on logarithms, from the side on which it converges steadily."""
    cov = std / _above_zero(mean - loc)
    target = np.log1p(cov**2)
    size = np.sqrt(target) / GUMBEL_STD
    if side > 0:
        size = np.minimum(size, 0.5 - 0.15 / (1 + cov**2))
    for _ in range(50):
        power = side * size
        reached = np.log1p(power_cov(power) ** 2)
        rate = np.where(size < 1e-6, 2.0, 2 * power * (digamma(1 - power) - digamma(1 - 2 * power)) / reached)
        step = np.log(target / reached) / rate
        moving = np.abs(step) > 1e-13
        if not moving.any():
            break
        size = np.where(moving, size * np.exp(step), size)
    return PowerLaw(loc, (mean - loc) / gamma(1 - side * size), side * size, side)


def _power_forms(side: float) -> tuple[Form, ...]:
    return (
        Form(_MOMENTS, lambda mean, std, loc=_ZERO: _power_law(mean, std, loc, side), ("loc",)),
        Form(
            ("shape", "scale"),
            lambda shape, scale, loc=_ZERO: PowerLaw(loc, scale, side / shape, side),
            ("loc",),
            {"scale": 1},
            ("loc",),
        ),
    )


class Weibull(Distribution):
    """Of minima: by mean and std, or by `shape` and `scale`; from `loc` (default 0)."""

    family = "weibull"
    forms = _power_forms(-1.0)
    positive = ("shape", "scale")
    starts_at_loc = True


class Frechet(Distribution):
    """Of maxima: by mean and std, or by `shape` and `scale`; from `loc` (default 0)."""

    family = "frechet"
    forms = _power_forms(1.0)
    positive = ("shape", "scale")
    starts_at_loc = True


def _gamma(mean: Array, std: Array, loc: Array = _ZERO) -> Law:
    ratio = _above_zero(mean - loc) / std
    return GammaLaw(loc, std / ratio, ratio**2)


class Gamma(Distribution):
    """By mean and std, or by `shape` with `scale` or `rate`; from `loc` (default 0)."""

    family = "gamma"
    forms = (
        Form(_MOMENTS, _gamma, ("loc",)),
        Form(
            ("shape", "scale"),
            lambda shape, scale, loc=_ZERO: GammaLaw(loc, scale, shape),
            ("loc",),
            {"shape": 1, "scale": 1},
            ("loc",),
        ),
        Form(
            ("shape", "rate"),
            lambda shape, rate, loc=_ZERO: GammaLaw(loc, 1 / rate, shape),
            ("loc",),
            {"shape": 1, "rate": -1},
            ("loc",),
        ),
    )
    positive = ("shape", "scale", "rate")
    starts_at_loc = True


def _beta(alpha: Array, beta: Array, min: Array = _ZERO, max: Array = _ONE) -> Law:
    return BetaLaw(min, np.where(max > min, max, np.nan), _above_zero(alpha), _above_zero(beta))


def _beta_by_moments(mean: Array, std: Array, min: Array = _ZERO, max: Array = _ONE) -> Law:
    total = _above_zero((mean - min) * (max - mean) / std**2 - 1)
    return _beta(total * (mean - min) / (max - min), total * (max - mean) / (max - min), min, max)


class Beta(Distribution):
    """Between `min` and `max` (default 0 and 1): by mean and std, or by the shapes `alpha` and `beta`."""

    family = "beta"
    forms = (
        Form(_MOMENTS, _beta_by_moments, ("min", "max")),
        Form(("alpha", "beta"), _beta, ("min", "max"), {"alpha": 1, "beta": -1, "min": 1, "max": 1}),
    )
    positive = ("alpha", "beta")
    has_own_ends = True

    def _check_member(self, member: Mapping[str, float]) -> None:
        low, high = member.get("min", 0.0), member.get("max", 1.0)
        if low >= high:
            raise InputError(f"min {low:g} must be below max {high:g}")
        if "mean" not in member:
            return
        mean = member["mean"]
        if not low < mean < high:
            raise InputError(f"mean {mean:g} lies outside min and max, [{low:g}, {high:g}]")
        room = math.sqrt((mean - low) * (high - mean))
        if stated_std(member) >= room:
            raise InputError(f"a beta law on [{low:g}, {high:g}] with mean {mean:g} needs a std below {room:.6g}")


def _gev(mean: Array, std: Array, shape: Array) -> Law:
    standard = GEVLaw(_ZERO, _ONE, np.where(shape < 0.5, shape, np.nan))
    scale = std / standard.std
    return GEVLaw(mean - scale * standard.mean, scale, shape)


class GEV(Distribution):
    """By `shape` with mean and std, or with `loc` and `scale`. A positive shape (scipy's -c) is a heavy tail."""

    family = "gev"
    forms = (
        Form((*_MOMENTS, "shape"), _gev, shifting=("mean",)),
        Form(("loc", "scale", "shape"), GEVLaw, shifting=("loc", "shape")),
    )
    positive = ("scale",)

    def _check_member(self, member: Mapping[str, float]) -> None:
        if "mean" in member and member["shape"] >= 0.5:
            raise InputError(f"a gev law with shape {member['shape']:g} has no std; give loc and scale instead")

    @classmethod
    def fit(cls, data: ArrayLike, **fixed: Any) -> Self:
        """By L-moments, with Hosking's (1985) shape; with a given `shape`, by the sample's mean and std."""
        sample = checked_sample(data, 3)
        if "shape" in fixed:
            return cls(*sample_moments(sample)[:2], **fixed)
        l1, l2, l3, _ = l_moments(sample)
        c = 2 / (3 + l3 / l2) - math.log(2) / math.log(3)
        shape = -(7.8590 * c + 2.9554 * c**2)
        scale = l2 / (math.log(2) * exprel(shape * math.log(2)) * gamma(1 - shape))
        return cls(loc=l1 - scale * float(GEVLaw(_ZERO, _ONE, np.array(shape)).mean), scale=scale, shape=shape, **fixed)


FAMILIES: Mapping[str, type[Distribution]] = {
    family.family: family
    for family in (
        *(Normal, Lognormal, Gumbel, Uniform, Exponential, Weibull, Gamma, Beta, GEV, Frechet),
        *(ShiftedLognormal, SquareNormal, CubicNormal, LMomentNormal),
    )
}
_OTHER_NAMES = {
    "lognormal3": ShiftedLognormal.family,
    "three-parameter-lognormal": ShiftedLognormal.family,
    "l-moments": LMomentNormal.family,
}


def family_named(name: object) -> type[Distribution]:
    """The family that `dist = name` stands for."""
    if not isinstance(name, str):
        raise InputError('dist must be a name in quotes, such as "normal"')
    key = name.lower().replace("_", "-").replace("é", "e")
    key = _OTHER_NAMES.get(key, key)
    reject_unknown([key], FAMILIES, "distribution")
    return FAMILIES[key]


def distribution_from_table(table: Mapping[str, Any]) -> Distribution:
    """From a problem file's `{ dist = ... }`. A nested table is a random parameter."""
    if "dist" not in table:
        raise InputError("'dist' is missing")
    family = family_named(table["dist"])
    parameters = {str(key): value for key, value in table.items() if key != "dist"}
    if family is Lognormal and "skewness" in parameters:
        family = ShiftedLognormal
    return family(**parameters)
