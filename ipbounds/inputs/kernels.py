"""Laws whose map from normal space is elementary."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import exprel, gammaln, log_ndtr, ndtr, ndtri, ndtri_exp, zeta

from ipbounds.inputs.law import FourMoments, Law, log_phi
from ipbounds.numerics.arrays import Array

GUMBEL_STD = math.pi / math.sqrt(6)
_ORDERS = np.arange(2, 26)
_LOG_GAMMA_SERIES = zeta(_ORDERS) / _ORDERS
"""ln Gamma(1 - s) = euler_gamma s + the sum of these times s^k."""


@dataclass(frozen=True, eq=False)
class NormalLaw(Law):
    loc: Array
    scale: Array
    is_normal: ClassVar[bool] = True
    is_elementary: ClassVar[bool] = True

    def _from_normal(self, u: Array) -> Array:
        return self.loc + self.scale * u

    def _to_normal(self, x: Array) -> Array:
        return (x - self.loc) / self.scale

    def _slope(self, u: Array) -> Array:
        return self.scale + np.zeros(np.broadcast(u, self.loc).shape)

    def _moments(self) -> FourMoments:
        return self.loc, self.scale, 0.0, 3.0


@dataclass(frozen=True, eq=False)
class LognormalLaw(Law):
    median: Array
    log_std: Array
    is_elementary: ClassVar[bool] = True

    def _from_normal(self, u: Array) -> Array:
        return self.median * np.exp(self.log_std * u)

    def from_draws(self, u: Array) -> Array:
        if u.dtype != np.float32 or not self._suits_single_precision:
            return super().from_draws(u)
        x = np.multiply(u, self.log_std, dtype=np.float32)
        return np.multiply(np.exp(x, out=x), self.median, dtype=float)

    @cached_property
    def _suits_single_precision(self) -> bool:
        """Its exp is several times as fast, and here neither overflows nor errs by 1e-5 standard deviations."""
        return bool(np.all((self.log_std > 0.01) & (self.log_std < 2.2)))

    def _to_normal(self, x: Array) -> Array:
        return np.log(np.maximum(x, 0) / self.median) / self.log_std

    def _slope(self, u: Array) -> Array:
        return self.log_std * self._from_normal(u)

    def _moments(self) -> FourMoments:
        v = np.expm1(self.log_std**2)
        mean = self.median * np.sqrt(1 + v)
        return mean, mean * np.sqrt(v), (3 + v) * np.sqrt(v), 3 + v * (16 + v * (15 + v * (6 + v)))


@dataclass(frozen=True, eq=False)
class UniformLaw(Law):
    start: Array
    stop: Array
    is_elementary: ClassVar[bool] = True

    def _from_normal(self, u: Array) -> Array:
        inset = (self.stop - self.start) * ndtr(-np.abs(u))
        return np.where(u < 0, self.start + inset, self.stop - inset)

    def _to_normal(self, x: Array) -> Array:
        below, above = x - self.start, self.stop - x
        u = ndtri(np.maximum(np.minimum(below, above), 0) / (self.stop - self.start))
        return np.where(below < above, u, -u)

    def _slope(self, u: Array) -> Array:
        return (self.stop - self.start) * np.exp(log_phi(u))

    def _logpdf(self, x: Array) -> Array:
        return np.where((x < self.start) | (x > self.stop), -np.inf, 0 * x - np.log(self.stop - self.start))

    def _moments(self) -> FourMoments:
        return (self.start + self.stop) / 2, (self.stop - self.start) / math.sqrt(12), 0.0, 1.8


def _gumbel(u: Array) -> Array:
    """The standard Gumbel value -ln(-ln Phi(u))."""
    y = -np.log(-log_ndtr(u))
    return np.where(u > 30, -log_ndtr(-u), y) if (u > 30).any() else y


def _gumbel_to_normal(y: Array) -> Array:
    u = ndtri_exp(-np.exp(-y))
    return np.where(y > 400, -ndtri_exp(-y), u) if (y > 400).any() else u


def _log_gumbel_slope(u: Array, y: Array) -> Array:
    return log_phi(u) + y + np.exp(-y)


@dataclass(frozen=True, eq=False)
class GumbelLaw(Law):
    loc: Array
    scale: Array
    is_elementary: ClassVar[bool] = True

    def _from_normal(self, u: Array) -> Array:
        return self.loc + self.scale * _gumbel(u)

    def _to_normal(self, x: Array) -> Array:
        return _gumbel_to_normal((x - self.loc) / self.scale)

    def _slope(self, u: Array) -> Array:
        return self.scale * np.exp(_log_gumbel_slope(u, _gumbel(u))) + 0 * self.loc

    def _moments(self) -> FourMoments:
        return self.loc + np.euler_gamma * self.scale, GUMBEL_STD * self.scale, 2 * zeta(3) / GUMBEL_STD**3, 5.4


def _log_moment_ratio(power: Array, order: int) -> Array:
    """ln(E[X^order] / E[X]^order) for X = exp(power Y), Y standard Gumbel; by series where the logs cancel."""
    direct = np.where(order * power >= 1, np.inf, gammaln(1 - order * power) - order * gammaln(1 - power))
    small = np.abs(power) < 0.04
    if not small.any():
        return direct
    terms = _LOG_GAMMA_SERIES * (float(order) ** _ORDERS - order) * np.asarray(power)[..., None] ** _ORDERS
    return np.where(small, terms.sum(axis=-1), direct)


def power_cov(power: Array) -> Array:
    """The cov of exp(power Y), Y standard Gumbel."""
    return np.sqrt(np.expm1(_log_moment_ratio(power, 2)))


def _power_moments(power: Array) -> FourMoments:
    mean = np.where(power >= 1, np.inf, np.exp(gammaln(1 - power)))
    second, third, fourth = (np.expm1(_log_moment_ratio(power, order)) for order in (2, 3, 4))
    skewness = np.where(3 * power >= 1, np.inf, (third - 3 * second) / second**1.5)
    kurtosis = np.where(4 * power >= 1, np.inf, (fourth - 4 * third + 6 * second) / second**2)
    return mean, mean * np.sqrt(second), skewness, kurtosis


@dataclass(frozen=True, eq=False)
class PowerLaw(Law):
    """loc + scale exp(power Y), Y standard Gumbel: Frechet with power 1/shape, Weibull with -1/shape."""

    loc: Array
    scale: Array
    power: Array
    side: float
    """The sign of `power`."""

    def _from_normal(self, u: Array) -> Array:
        return self.loc + self.scale * np.exp(self.power * _gumbel(self.side * u))

    def _to_normal(self, x: Array) -> Array:
        return self.side * _gumbel_to_normal(np.log(np.maximum(x - self.loc, 0) / self.scale) / self.power)

    def _slope(self, u: Array) -> Array:
        y = _gumbel(self.side * u)
        return self.scale * np.abs(self.power) * np.exp(self.power * y + _log_gumbel_slope(u, y)) + 0 * self.loc

    def _logpdf(self, x: Array) -> Array:
        at_exponential_start = (x == self.loc) & (self.power == -1)
        return np.where(at_exponential_start, -np.log(self.scale), super()._logpdf(x))

    def _moments(self) -> FourMoments:
        mean, std, skewness, kurtosis = _power_moments(self.power)
        return self.loc + self.scale * mean, self.scale * std, skewness, kurtosis


@dataclass(frozen=True, eq=False)
class GEVLaw(Law):
    """loc + scale (exp(shape Y) - 1)/shape, Y standard Gumbel. A positive shape is a heavy upper tail."""

    loc: Array
    scale: Array
    shape: Array

    def _from_normal(self, u: Array) -> Array:
        y = _gumbel(u)
        return self.loc + self.scale * np.where(self.shape == 0, y, np.expm1(self.shape * y) / self.shape)

    def _to_normal(self, x: Array) -> Array:
        z = (x - self.loc) / self.scale
        return _gumbel_to_normal(np.where(self.shape == 0, z, np.log1p(np.maximum(self.shape * z, -1)) / self.shape))

    def _slope(self, u: Array) -> Array:
        y = _gumbel(u)
        return self.scale * np.exp(self.shape * y + _log_gumbel_slope(u, y)) + 0 * self.loc

    def _moments(self) -> FourMoments:
        shape = np.where(np.abs(self.shape) < 1e-100, 1e-100, self.shape)
        series = np.euler_gamma + (_LOG_GAMMA_SERIES * shape[..., None] ** (_ORDERS - 1)).sum(axis=-1)
        rate = np.where(np.abs(shape) < 0.04, series, gammaln(1 - shape) / shape)
        mean = np.where(shape >= 1, np.inf, rate * exprel(rate * shape))
        _, std, skewness, kurtosis = _power_moments(shape)
        # Next to the Gumbel law the higher moments cancel to nothing; a line through its values is closer.
        near = np.abs(shape) < 1e-4
        skewness = np.where(near, 2 * zeta(3) / GUMBEL_STD**3 + 5.9666 * shape, np.sign(shape) * skewness)
        kurtosis = np.where(near, 5.4 + 29.108 * shape, kurtosis)
        return self.loc + self.scale * mean, self.scale * std / np.abs(shape), skewness, kurtosis
