"""The numerical kernel of a distribution: an increasing map from a standard normal variable."""

import copy
import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, ParamSpec, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ipbounds.numerics.arrays import Array

P = ParamSpec("P")
T = TypeVar("T")
FourMoments = tuple[Any, Any, Any, Any]
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


def quiet(function: Callable[P, T]) -> Callable[P, T]:
    """Overflow and log(0) are how the tails end, and `np.where` computes both of its branches: no warnings."""

    @functools.wraps(function)
    def quietly(*args: P.args, **kwargs: P.kwargs) -> T:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return quietly


def log_phi(u: Array) -> Array:
    """The logarithm of the standard normal density."""
    return -0.5 * u * u - _LOG_ROOT_TWO_PI


@dataclass(frozen=True, eq=False)
class Law(ABC):
    """One law, or an array of them: the parameters broadcast against every argument. Accurate in both tails.

    Parameters that describe no law give NaN.
    """

    is_normal: ClassVar[bool] = False
    is_elementary: ClassVar[bool] = False
    """Its fields are all arrays, and its maps are a few array operations, so that several laws can go as one."""

    @abstractmethod
    def _from_normal(self, u: Array) -> Array: ...

    @abstractmethod
    def _to_normal(self, x: Array) -> Array: ...

    @abstractmethod
    def _slope(self, u: Array) -> Array: ...

    def _logpdf(self, x: Array) -> Array:
        u = self._to_normal(x)
        return np.where(np.isinf(u), -np.inf, log_phi(u) - np.log(self._slope(u)))

    def _moments(self) -> FourMoments:
        """By the trapezoidal rule in normal space, which converges geometrically."""
        u = np.arange(-37, 37.1, 0.125).reshape(-1, *[1] * np.ndim(self._from_normal(np.zeros(()))))
        weights, x = np.exp(log_phi(u)) * 0.125, self._from_normal(u)
        mean = (weights * x).sum(axis=0)
        # The weight goes inside the power, so that a heavy tail does not overflow.
        second, third, fourth = (((weights ** (1 / k) * (x - mean)) ** k).sum(axis=0) for k in (2, 3, 4))
        return mean, np.sqrt(second), third / second**1.5, fourth / second**2

    @quiet
    def from_normal(self, u: ArrayLike) -> Array:
        """The value with the same cdf as the standard normal value `u`."""
        return self._from_normal(np.asarray(u, dtype=float))

    def from_draws(self, u: Array) -> Array:
        """`from_normal` for random numbers, which may be in single precision and need no more than that."""
        return self._from_normal(np.asarray(u, dtype=float))

    @quiet
    def to_normal(self, x: ArrayLike) -> Array:
        """The standard normal value with the same cdf as `x`; infinite outside the support."""
        return self._to_normal(np.asarray(x, dtype=float))

    @quiet
    def slope(self, u: ArrayLike) -> Array:
        """The derivative of `from_normal`."""
        return self._slope(np.asarray(u, dtype=float))

    @quiet
    def logpdf(self, x: ArrayLike) -> Array:
        return self._logpdf(np.asarray(x, dtype=float))

    @quiet
    def pdf(self, x: ArrayLike) -> Array:
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Array:
        return ndtr(self.to_normal(x))

    def sf(self, x: ArrayLike) -> Array:
        return ndtr(-self.to_normal(x))

    def ppf(self, p: ArrayLike) -> Array:
        return self.from_normal(ndtri(p))

    def isf(self, p: ArrayLike) -> Array:
        return self.from_normal(-ndtri(p))

    @functools.cached_property
    @quiet
    def moments(self) -> tuple[Array, ...]:
        """Mean, std, skewness and kurtosis (3 for a normal). One that does not exist is infinite or NaN."""
        return tuple(moment[()] for moment in np.broadcast_arrays(*self._moments()))

    @property
    def mean(self) -> Array:
        return self.moments[0]

    @property
    def std(self) -> Array:
        return self.moments[1]

    @property
    def skewness(self) -> Array:
        return self.moments[2]

    @property
    def kurtosis(self) -> Array:
        return self.moments[3]

    @property
    def low(self) -> Array:
        return self.from_normal(-np.inf)

    @property
    def high(self) -> Array:
        return self.from_normal(np.inf)

    def take(self, rows: Any) -> Self:
        """Some rows of a law whose parameters are shaped (n or 1, 1)."""
        taken = copy.copy(self)
        vars(taken).clear()
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Law):
                value = value.take(rows)
            elif isinstance(value, np.ndarray) and value.ndim and len(value) > 1:
                value = value[rows]
            vars(taken)[field.name] = value
        return taken


@dataclass(frozen=True, eq=False)
class PartlyConstantLaw(Law):
    """`base`, but all of the mass is at `point` where `is_constant`: a family whose std reaches zero."""

    base: Law
    point: Array
    is_constant: Any

    def _from_normal(self, u: Array) -> Array:
        return np.where(self.is_constant, self.point, self.base._from_normal(u))

    def _to_normal(self, x: Array) -> Array:
        step = np.where(x >= self.point, np.inf, np.where(x < self.point, -np.inf, np.nan))
        return np.where(self.is_constant, step, self.base._to_normal(x))

    def _slope(self, u: Array) -> Array:
        return np.where(self.is_constant, 0.0, self.base._slope(u))

    def _logpdf(self, x: Array) -> Array:
        return np.where(self.is_constant, np.where(x == self.point, np.inf, -np.inf), self.base._logpdf(x))

    def _moments(self) -> FourMoments:
        of_constant: FourMoments = (self.point, 0.0, 0.0, 3.0)
        mean, std, skewness, kurtosis = (
            np.where(self.is_constant, constant, moment)
            for constant, moment in zip(of_constant, self.base.moments, strict=True)
        )
        return mean, std, skewness, kurtosis
