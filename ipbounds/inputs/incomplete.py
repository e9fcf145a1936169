"""The gamma and beta laws, whose cdfs are incomplete integrals."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.special import ndtr, ndtri, ndtri_exp, xlogy

from ipbounds.inputs.far_tails import FAR, LogDensity, log_tail, tail_quantile
from ipbounds.inputs.law import FourMoments, Law, log_phi
from ipbounds.numerics.arrays import Array


def _log_of_gamma(shape: Array) -> LogDensity:
    return lambda t: (shape * t - np.exp(t) - special.gammaln(shape), shape - np.exp(t))


def _gamma_quantile(shape: Array, u: Array) -> Array:
    shape, u = np.broadcast_arrays(shape, u)
    tail, lower, z = np.asarray(ndtr(-np.minimum(np.abs(u), FAR))), u < 0, np.empty(u.shape)
    z[lower] = special.gammaincinv(shape[lower], tail[lower])
    z[~lower] = special.gammainccinv(shape[~lower], tail[~lower])
    if (far := np.abs(u) > FAR).any():
        z[far] = np.exp(tail_quantile(_log_of_gamma(shape[far]), u[far], np.log(z[far])))
    return z


def _gamma_logpdf(shape: Array, z: Array) -> Array:
    return xlogy(shape - 1, z) - z - special.gammaln(shape)


@dataclass(frozen=True, eq=False)
class GammaLaw(Law):
    loc: Array
    scale: Array
    shape: Array

    def _from_normal(self, u: Array) -> Array:
        return self.loc + self.scale * _gamma_quantile(self.shape, u)

    def _to_normal(self, x: Array) -> Array:
        shape, z = np.broadcast_arrays(self.shape, np.maximum(x - self.loc, 0) / self.scale)
        below = special.gammainc(shape, z)
        u = np.where(below < 0.5, ndtri(below), -ndtri(special.gammaincc(shape, z)))
        if (far := np.abs(u) > FAR).any():
            u[far] = -np.sign(u[far]) * ndtri_exp(log_tail(_log_of_gamma(shape[far]), np.log(z[far])))
        return u

    def _slope(self, u: Array) -> Array:
        z = _gamma_quantile(self.shape, u)
        return np.where(z == 0, 0.0, self.scale * np.exp(log_phi(u) - _gamma_logpdf(self.shape, z))) + 0 * self.loc

    def _logpdf(self, x: Array) -> Array:
        z = (x - self.loc) / self.scale
        return np.where((z < 0) | np.isinf(z), -np.inf, _gamma_logpdf(self.shape, z) - np.log(self.scale))

    def _moments(self) -> FourMoments:
        root = np.sqrt(self.shape)
        return self.loc + self.scale * self.shape, self.scale * root, 2 / root, 3 + 6 / self.shape


def _logit_of_beta(a: Array, b: Array) -> LogDensity:
    return lambda t: (
        a * special.log_expit(t) + b * special.log_expit(-t) - special.betaln(a, b),
        a * special.expit(-t) - b * special.expit(t),
    )


def _beta_quantile(a: Array, b: Array, u: Array) -> Array:
    """For u <= 0."""
    a, b, u = np.broadcast_arrays(a, b, u)
    z = np.asarray(special.betaincinv(a, b, ndtr(np.maximum(u, -FAR))))
    if (far := u < -FAR).any():
        z[far] = special.expit(tail_quantile(_logit_of_beta(a[far], b[far]), u[far], special.logit(z[far])))
    return z


def _beta_to_normal(a: Array, b: Array, z: Array) -> Array:
    """Accurate below the median."""
    a, b, z = np.broadcast_arrays(a, b, np.clip(z, 0, 1))
    u = np.asarray(ndtri(special.betainc(a, b, z)))
    if (far := u < -FAR).any():
        u[far] = ndtri_exp(log_tail(_logit_of_beta(a[far], b[far]), special.logit(z[far])))
    return u


def _beta_logpdf(a: Array, b: Array, z: Array, rest: Array) -> Array:
    return xlogy(a - 1, z) + xlogy(b - 1, rest) - special.betaln(a, b)


@dataclass(frozen=True, eq=False)
class BetaLaw(Law):
    start: Array
    stop: Array
    alpha: Array
    beta: Array

    def _inset(self, u: Array) -> tuple[Array, Array, Array]:
        """The shapes as seen from the end that `u` leans to, and the quantile's share of the way from that end."""
        a, b = np.where(u < 0, self.alpha, self.beta), np.where(u < 0, self.beta, self.alpha)
        return a, b, _beta_quantile(a, b, -np.abs(u))

    def _from_normal(self, u: Array) -> Array:
        inset = (self.stop - self.start) * self._inset(u)[2]
        return np.where(u < 0, self.start + inset, self.stop - inset)

    def _to_normal(self, x: Array) -> Array:
        width = self.stop - self.start
        below = _beta_to_normal(self.alpha, self.beta, (x - self.start) / width)
        return np.where(below < 0, below, -_beta_to_normal(self.beta, self.alpha, (self.stop - x) / width))

    def _slope(self, u: Array) -> Array:
        a, b, z = self._inset(u)
        return (self.stop - self.start) * np.where(z == 0, 0.0, np.exp(log_phi(u) - _beta_logpdf(a, b, z, 1 - z)))

    def _logpdf(self, x: Array) -> Array:
        width = self.stop - self.start
        inside = _beta_logpdf(self.alpha, self.beta, (x - self.start) / width, (self.stop - x) / width)
        return np.where((x < self.start) | (x > self.stop), -np.inf, inside - np.log(width))

    def _moments(self) -> FourMoments:
        a, b, width = self.alpha, self.beta, self.stop - self.start
        total = a + b
        skewness = 2 * (b - a) * np.sqrt((total + 1) / (a * b)) / (total + 2)
        excess = 6 * ((a - b) ** 2 * (total + 1) - a * b * (total + 2)) / (a * b * (total + 2) * (total + 3))
        return self.start + width * a / total, width * np.sqrt(a * b / (total + 1)) / total, skewness, 3 + excess
