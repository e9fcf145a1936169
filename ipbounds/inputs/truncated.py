"""A law cut at a least and a greatest value, and scaled to unit mass."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ipbounds.inputs.law import FourMoments, Law, log_phi
from ipbounds.numerics.arrays import Array

_LOG_SLIVER = np.log(1e-5)
"""Next to a cut, a mass below this share of the base law's tail is density times width: a difference would cancel."""


def _log_normal_mass(a: Array, b: Array) -> Array:
    """ln P(a < U < b), from the nearer tail."""
    flip = a > -b
    outer, inner = log_ndtr(np.where(flip, -b, a)), log_ndtr(np.where(flip, -a, b))
    return np.where(a >= b, -np.inf, inner + np.log(-np.expm1(outer - inner)))


def truncate(base: Law, start: Array, stop: Array) -> Law:
    """`base` given that it lies between `start` and `stop`; NaN where that leaves no mass."""
    first, last = base.to_normal(start), base.to_normal(stop)
    log_mass = _log_normal_mass(first, last)
    start, stop = np.maximum(start, base.low), np.minimum(stop, base.high)
    return TruncatedLaw(base, start, stop, first, last, np.where(log_mass > -np.inf, log_mass, np.nan))


@dataclass(frozen=True, eq=False)
class TruncatedLaw(Law):
    """`first` and `last` are the cuts in the normal space of `base`, and `log_mass` is what lies between them."""

    base: Law
    start: Array
    stop: Array
    first: Array
    last: Array
    log_mass: Array

    def _base_normal(self, u: Array) -> Array:
        below = np.logaddexp(log_ndtr(self.first), log_ndtr(u) + self.log_mass)
        above = np.logaddexp(log_ndtr(-self.last), log_ndtr(-u) + self.log_mass)
        return np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))

    def _from_normal(self, u: Array) -> Array:
        x = self.base._from_normal(self._base_normal(u))
        for side, cut, cut_u in ((1, self.start, self.first), (-1, self.stop, self.last)):
            if np.isinf(cut_u).all():
                continue
            log_sliver = log_ndtr(side * u) + self.log_mass
            near = log_sliver < _LOG_SLIVER + log_ndtr(-np.abs(cut_u))
            if near.any():
                width = np.exp(log_sliver - self.base._logpdf(cut))
                width = np.exp(log_sliver - self.base._logpdf(cut + side * np.where(near, width, 0) / 2))
                x = np.where(near, cut + side * width, x)
        return np.clip(x, self.start, self.stop)

    def _to_normal(self, x: Array) -> Array:
        x = np.clip(x, self.start, self.stop)
        v = self.base._to_normal(x)
        below = self._log_share(_log_normal_mass(self.first, v), x, self.start, self.first)
        above = self._log_share(_log_normal_mass(v, self.last), x, self.stop, self.last)
        return np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))

    def _log_share(self, log_between: Array, x: Array, cut: Array, cut_u: Array) -> Array:
        near = log_between < _LOG_SLIVER + log_ndtr(-np.abs(cut_u))
        if near.any():
            log_between = np.where(near, np.log(np.abs(x - cut)) + self.base._logpdf((x + cut) / 2), log_between)
        return log_between - self.log_mass

    def _slope(self, u: Array) -> Array:
        v = self._base_normal(u)
        return self.base._slope(v) * np.exp(log_phi(u) - log_phi(v) + self.log_mass)

    def _logpdf(self, x: Array) -> Array:
        return np.where((x < self.start) | (x > self.stop), -np.inf, self.base._logpdf(x) - self.log_mass)

    def _moments(self) -> FourMoments:
        keeps_tail = np.isinf(self.stop - self.start)
        mean, std, skewness, kurtosis = (
            np.where(keeps_tail & ~np.isfinite(whole), whole, cut)
            for whole, cut in zip(self.base.moments, super()._moments(), strict=True)
        )
        return mean, std, skewness, kurtosis
