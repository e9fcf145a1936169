"""Laws that match three or four moments by a simple function of a normal variable (Zhao and Lu 2021)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ipbounds.inputs.law import FourMoments, Law, log_phi, quiet
from ipbounds.numerics.arrays import Array

_REACH = 1e4
"""No probability that a float can hold, nor its logarithm in practice, lies further out in normal space."""


@dataclass(frozen=True, eq=False)
class ShiftedLognormalLaw(Law):
    """loc + scale (exp(q u - q^2/2) - 1)/t with q^2 = ln(1 + t^2); a negative `t` mirrors the law."""

    loc: Array
    scale: Array
    t: Array

    @property
    def _q(self) -> Array:
        return np.sign(self.t) * np.sqrt(np.log1p(self.t**2))

    def _from_normal(self, u: Array) -> Array:
        q = self._q
        return self.loc + self.scale * np.where(q == 0, u, np.expm1(q * u - q * q / 2) / self.t)

    def _to_normal(self, x: Array) -> Array:
        z, q = (x - self.loc) / self.scale, self._q
        return np.where(q == 0, z, np.log1p(np.maximum(self.t * z, -1)) / q + q / 2)

    def _slope(self, u: Array) -> Array:
        q = self._q
        return self.scale * np.where(q == 0, 1.0, q / self.t * np.exp(q * u - q * q / 2)) + 0 * self.loc

    def _moments(self) -> FourMoments:
        v = self.t**2
        return self.loc, self.scale, (3 + v) * self.t, 3 + v * (16 + v * (15 + v * (6 + v)))


@dataclass(frozen=True, eq=False)
class PolynomialLaw(Law):
    """loc + scale (b u + c (u^2 - 1) + d u^3) on its rising branch through u = 0, and level beyond that."""

    loc: Array
    scale: Array
    b: Array
    c: Array
    d: Array

    @cached_property
    @quiet
    def branch(self) -> tuple[Array, Array]:
        """The u at which the polynomial turns back, below and above zero; infinite if it does not."""
        discriminant = self.c**2 - 3 * self.b * self.d
        half_sum = -(self.c + np.copysign(np.sqrt(discriminant), self.c))
        roots = np.where(discriminant > 0, np.stack([half_sum / (3 * self.d), self.b / half_sum]), np.nan)
        return np.where(roots < 0, roots, -np.inf).max(axis=0), np.where(roots > 0, roots, np.inf).min(axis=0)

    @property
    def folded_mass(self) -> Array:
        """The probability beyond the turning points, which this law puts at its ends."""
        return ndtr(self.branch[0]) + ndtr(-self.branch[1])

    def _standard(self, u: Array) -> Array:
        return u * (self.b + u * (self.c + u * self.d)) - self.c

    def _rate(self, u: Array) -> Array:
        return self.b + u * (2 * self.c + 3 * self.d * u)

    def _from_normal(self, u: Array) -> Array:
        u = np.clip(u, *self.branch)
        return self.loc + self.scale * np.where(np.isinf(u), u * self.b, self._standard(u))

    def _to_normal(self, x: Array) -> Array:
        """Newton's method inside a bracket: the closed form cancels for small d, and holds only if monotonic."""
        z = (x - self.loc) / self.scale
        low, high = np.maximum(self.branch[0], -_REACH), np.minimum(self.branch[1], _REACH)
        below, above = x < self._from_normal(low), x >= self._from_normal(high)
        u = np.clip(np.clip((z + self.c) / self.b, -8, 8), low, high)
        for _ in range(100):
            excess = self._standard(u) - z
            moving = (np.abs(excess) > 1e-15 * (1 + np.abs(z))) & (high - low > 1e-14) & ~below & ~above
            if not moving.any():
                break
            low, high = np.where(excess < 0, u, low), np.where(excess > 0, u, high)
            newton = u - excess / self._rate(u)
            u = np.where(moving, np.where((low <= newton) & (newton <= high), newton, (low + high) / 2), u)
        return np.where(below, -np.inf, np.where(above, np.inf, u))

    def _slope(self, u: Array) -> Array:
        level = (u <= self.branch[0]) | (u >= self.branch[1])
        return self.scale * np.where(level, 0.0, self._rate(u)) + 0 * self.loc

    def _logpdf(self, x: Array) -> Array:
        u = self._to_normal(x)
        return np.where(np.isinf(u), -np.inf, log_phi(u) - np.log(self.scale * np.abs(self._rate(u))))


def _arrays(*values: ArrayLike) -> list[Array]:
    return [np.asarray(value, dtype=float) for value in values]


@quiet
def shifted_lognormal(mean: ArrayLike, std: ArrayLike, skewness: ArrayLike) -> ShiftedLognormalLaw:
    """The three-parameter lognormal law with these moments."""
    mean, std, skewness = _arrays(mean, std, skewness)
    return ShiftedLognormalLaw(mean, std, np.asarray(2 * np.sinh(np.arcsinh(skewness / 2) / 3)))


@quiet
def square_normal(mean: ArrayLike, std: ArrayLike, skewness: ArrayLike) -> PolynomialLaw:
    """The quadratic in a normal variable with these moments; NaN beyond |skewness| = sqrt(8)."""
    mean, std, skewness = _arrays(mean, std, skewness)
    c = math.sqrt(2) * np.sin(np.arcsin(skewness / math.sqrt(8)) / 3)
    return PolynomialLaw(mean, std, np.sqrt(1 - 2 * c * c), c, np.zeros(()))


@quiet
def cubic_normal(mean: ArrayLike, std: ArrayLike, skewness: ArrayLike, kurtosis: ArrayLike) -> PolynomialLaw:
    """The cubic of Fleishman (1978) with these moments; NaN if there is none that rises through u = 0."""
    mean, std, skewness, kurtosis = _arrays(mean, std, skewness, kurtosis)
    # The explicit fit of Zhao and Lu (2007) starts Newton's method next to the right one of several roots.
    l2 = (np.sqrt(np.maximum(6 * kurtosis - 8 * skewness**2 - 14, 0)) - 2) / 36
    c = skewness / (6 * (1 + 6 * l2))
    root = np.stack([(1 - 3 * l2) / (1 + c * c - l2 * l2), c, l2 / (1 + c * c + 12 * l2 * l2)])
    target = np.stack(np.broadcast_arrays(1.0, skewness, kurtosis - 3))
    for _ in range(50):
        excess = _fleishman(*root) - target
        moving = np.abs(excess).max(axis=0) > 1e-13 * kurtosis
        if not moving.any():
            break
        root = np.where(moving, root - _newton_step(root, excess), root)
    # Rounding must not turn a normal law into a cubic that folds back a million std out.
    root = np.where(np.abs(root) < 1e-12, 0.0, root)
    return PolynomialLaw(mean, std, *np.where((np.abs(excess).max(axis=0) < 1e-9) & (root[0] > 0), root, np.nan))


def _fleishman(b: Array, c: Array, d: Array) -> Array:
    """The variance, skewness and excess kurtosis of the cubic, the last two for a variance of 1."""
    variance = b * b + 6 * b * d + 2 * c * c + 15 * d * d
    skewness = 2 * c * (b * b + 24 * b * d + 105 * d * d + 2)
    excess = b * d + c * c * (1 + b * b + 28 * b * d) + d * d * (12 + 48 * b * d + 141 * c * c + 225 * d * d)
    return np.stack([variance, skewness, 24 * excess])


def _newton_step(root: Array, excess: Array) -> Array:
    """By Cramer's rule, so that one singular row cannot stop a batch; the Jacobian is by complex steps."""
    nudges = 1e-30j * np.eye(3).reshape(3, 3, *[1] * (root.ndim - 1))
    columns = [_fleishman(*(root + nudge)).imag * 1e30 for nudge in nudges]
    normals = [np.cross(columns[i - 2], columns[i - 1], axis=0) for i in range(3)]
    return np.stack([(normal * excess).sum(axis=0) for normal in normals]) / (normals[0] * columns[0]).sum(axis=0)


@quiet
def l_moment_normal(l1: ArrayLike, l2: ArrayLike, l3: ArrayLike, l4: ArrayLike | None = None) -> PolynomialLaw:
    """The cubic of Tung (1999) with these L-moments, or without `l4` the quadratic."""
    l1, l2, l3 = _arrays(l1, l2, l3)
    normal_l_kurtosis = 30 / math.pi * math.atan(math.sqrt(2)) - 9
    d = np.zeros(()) if l4 is None else (np.asarray(l4) / l2 - normal_l_kurtosis) * math.sqrt(2) * math.pi**1.5 / 5
    b = math.sqrt(math.pi) - 2.5 * d
    b, c, d = np.broadcast_arrays(np.where(b > 0, b, np.nan), math.pi / math.sqrt(3) * l3 / l2, d)
    return PolynomialLaw(l1, l2, b, c, d)
