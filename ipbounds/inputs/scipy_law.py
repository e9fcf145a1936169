"""Any continuous scipy.stats law as a precise input."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri_exp

from ipbounds.errors import InputError, reject_unknown
from ipbounds.inputs.distribution import Distribution, Form
from ipbounds.inputs.families import GEV, Beta, Exponential, Frechet, Gamma, Gumbel, Lognormal, Normal, Uniform, Weibull
from ipbounds.inputs.law import FourMoments, Law, log_phi
from ipbounds.numerics.arrays import Array

_NATIVE: Mapping[str, Callable[..., Distribution | None]] = {
    "norm": lambda loc, scale: Normal(loc, scale),
    "lognorm": lambda s, loc, scale: None if np.any(loc) else Lognormal(median=scale, log_std=s),
    "gumbel_r": lambda loc, scale: Gumbel(loc=loc, scale=scale),
    "uniform": lambda loc, scale: Uniform(loc, loc + scale),
    "expon": lambda loc, scale: Exponential(loc=loc, scale=scale),
    "weibull_min": lambda c, loc, scale: Weibull(shape=c, loc=loc, scale=scale),
    "invweibull": lambda c, loc, scale: Frechet(shape=c, loc=loc, scale=scale),
    "gamma": lambda a, loc, scale: Gamma(shape=a, loc=loc, scale=scale),
    "beta": lambda a, b, loc, scale: Beta(alpha=a, beta=b, min=loc, max=loc + scale),
    "genextreme": lambda c, loc, scale: GEV(shape=-c, loc=loc, scale=scale),
}
"""The laws that have a kernel here, which is faster and reaches further into the tails."""


def from_scipy(frozen: Any) -> Distribution:
    """A precise input from a frozen law such as `scipy.stats.t(5, loc=10, scale=2)`."""
    from scipy import stats

    if isinstance(frozen, stats.rv_continuous) and not frozen.shapes:
        frozen = frozen()
    generator = getattr(frozen, "dist", None)
    if isinstance(frozen, stats.rv_discrete) or isinstance(generator, stats.rv_discrete):
        raise InputError("a discrete scipy.stats law cannot be an input; state its values as focal elements")
    if not isinstance(generator, stats.rv_continuous):
        raise InputError("a scipy.stats law must be continuous and frozen, such as scipy.stats.t(5, loc=10, scale=2)")
    keys = [*(generator.shapes or "").replace(",", " ").split(), "loc", "scale"]
    arguments = {"loc": 0.0, "scale": 1.0, **dict(zip(keys, frozen.args, strict=False)), **frozen.kwds}
    if any(np.ndim(value) == 1 for value in arguments.values()):
        raise InputError(f"the parameters of scipy.stats.{generator.name} must be single numbers")
    if not any(np.ndim(value) for value in arguments.values()) and np.isnan(frozen.support()).any():
        raise InputError(f"scipy.stats.{generator.name} does not allow the parameters {arguments}")
    is_stock = generator.name in _NATIVE and type(generator) is type(getattr(stats, generator.name))
    return (_NATIVE[generator.name](**arguments) if is_stock else None) or ScipyDistribution(frozen)


@dataclass(frozen=True, eq=False)
class ScipyLaw(Law):
    frozen: Any

    def _from_normal(self, u: Array) -> Array:
        tail = ndtr(-np.abs(u))
        with warnings.catch_warnings(action="ignore"):
            # Zero where the other half is in use, because scipy may run a search for every other probability.
            below, above = self.frozen.ppf(np.where(u < 0, tail, 0.0)), self.frozen.isf(np.where(u < 0, 0.0, tail))
        x, (low, high) = np.where(u < 0, below, above), self.frozen.support()
        # Deep in a tail scipy may overflow with the wrong sign.
        return np.where(np.isinf(x), np.where(u < 0, low, high), x)

    def _to_normal(self, x: Array) -> Array:
        with warnings.catch_warnings(action="ignore"):
            below, above = self.frozen.logcdf(x), self.frozen.logsf(x)
        return np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))

    def _slope(self, u: Array) -> Array:
        return np.exp(log_phi(u) - self._logpdf(self._from_normal(u)))

    def _logpdf(self, x: Array) -> Array:
        return self.frozen.logpdf(x)

    def _moments(self) -> FourMoments:
        with warnings.catch_warnings(action="ignore"):
            mean, variance, skewness, excess = self.frozen.stats("mvsk")
        return mean, np.sqrt(variance), skewness, excess + 3


class ScipyDistribution(Distribution):
    """A frozen scipy.stats law that has no kernel here. Only its cuts, `min` and `max`, can be set."""

    forms = (Form((), ScipyLaw),)
    frozen: Any

    def __init__(self, frozen: Any, cuts: Mapping[str, Any] | None = None) -> None:
        vars(self).update(frozen=frozen, family=f"scipy.stats.{frozen.dist.name}")
        super().__init__(**(cuts or {}))

    def __reduce__(self) -> tuple[Any, ...]:
        return ScipyDistribution, (self.frozen, {**self._stated, "free": self.free})

    def __repr__(self) -> str:
        return self.describe()

    @property
    def _identity(self) -> tuple[Any, ...]:
        return *super()._identity, id(self.frozen)

    def with_parameters(self, **changes: Any) -> Self:
        reject_unknown(changes, self.settable, "parameter")
        return type(self)(self.frozen, {**self._stated, "free": self.free, **changes})

    def describe(self) -> str:
        arguments = [*map(str, self.frozen.args), *(f"{key}={value}" for key, value in self.frozen.kwds.items())]
        cuts = super().describe().partition(",")[2].strip()
        return f"{self.family}({', '.join(arguments)}){', ' if cuts else ''}{cuts}"

    def _uncut(self, form: Form, values: Mapping[str, Array]) -> Law:
        return ScipyLaw(self.frozen)
