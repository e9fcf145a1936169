"""Stationary processes that are a monotone function of a Gaussian one: upcrossings, first passage and paths."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, log_ndtr, ndtr

from ipbounds.errors import InputError, UnsupportedError
from ipbounds.inputs.base import as_number
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.law import Law, log_phi, quiet
from ipbounds.inputs.statement import as_input
from ipbounds.model.settings import DEFAULT_SEED
from ipbounds.numerics.arrays import Array

OfTime = Callable[[Array], ArrayLike]
MOST_PATH_VALUES = 200_000_000
_LEVELS = np.arange(-12, 12.01, 0.02)
_WEIGHTS = 0.02 * np.exp(log_phi(_LEVELS))
_HERMITE_TERMS = 40
_TIME_STEPS = 4_000
_CHUNK_VALUES = 1 << 21


@quiet
def rice_rate(barrier: ArrayLike, frequency: ArrayLike, slope: ArrayLike = 0.0) -> Array:
    """The rate at which a standard Gaussian process crosses `barrier` upwards (Rice 1944).

    `frequency` is the standard deviation of its derivative, and `slope` the rate at which the barrier rises.
    """
    level, speed = np.asarray(barrier, dtype=float), np.asarray(frequency, dtype=float)
    if not np.all(speed >= 0):
        raise InputError("the frequency must be zero or more")
    rise = np.asarray(slope, dtype=float)
    x = rise / speed
    # The mean of the positive part of (derivative - slope), written so that it does not cancel for a steep rise.
    far = np.exp(log_phi(x)) * (1 - np.abs(x) * np.sqrt(np.pi / 2) * erfcx(np.abs(x) / np.sqrt(2)))
    excess = speed * np.where(np.isfinite(x), far, 0.0) + np.maximum(-rise, 0)
    return np.where(np.isinf(level), 0.0, np.exp(log_phi(level)) * excess)[()]


@dataclass(frozen=True)
class StationaryProcess:
    """A process with the precise law `marginal` at every time. Give one of:

    `correlation`, of the process itself as a function of the lag; `normal_correlation`, that of the Gaussian process
    behind it; or `derivative_std`, the standard deviation of its rate of change, which gives no sample paths.
    """

    marginal: Any
    correlation: OfTime | None = None
    _: KW_ONLY
    normal_correlation: OfTime | None = None
    derivative_std: float | None = None

    def __post_init__(self) -> None:
        marginal = as_input(self.marginal)
        if not isinstance(marginal, Distribution) or marginal.kind != "precise" or marginal.constant is not None:
            raise InputError("the marginal of a process must be one precise distribution, with some spread")
        object.__setattr__(self, "marginal", marginal)
        if sum(part is not None for part in (self.correlation, self.normal_correlation, self.derivative_std)) != 1:
            raise InputError("give one of correlation, normal_correlation and derivative_std")
        if self.derivative_std is not None and as_number(self.derivative_std, "derivative_std") <= 0:
            raise InputError(f"derivative_std must be positive, not {self.derivative_std:g}")
        for function in (self.correlation, self.normal_correlation):
            if function is not None and not (callable(function) and abs(_at(function, np.zeros(1))[0] - 1) < 1e-12):
                raise InputError("a correlation is a function of the lag, and is 1 at lag 0")

    @cached_property
    def _law(self) -> Law:
        return self.marginal.law()

    @cached_property
    def _stretch(self) -> float:
        """The standard deviation of the derivative, per unit of that of the Gaussian process."""
        return float(np.sqrt(_WEIGHTS @ self._law.slope(_LEVELS) ** 2))

    @cached_property
    def frequency(self) -> float:
        """The standard deviation of the derivative of the Gaussian process: its mean angular frequency."""
        if self.normal_correlation is not None:
            return _frequency(self.normal_correlation)
        if self.correlation is not None:
            return _frequency(self.correlation) * float(self._law.std) / self._stretch
        return float(self.derivative_std or 0.0) / self._stretch

    def gaussian_correlation(self, lags: ArrayLike) -> Array:
        """The correlation of the Gaussian process, from the Hermite series of the marginal (Mehler's formula)."""
        at = np.abs(np.atleast_1d(np.asarray(lags, dtype=float)))
        stated = self.normal_correlation or self.correlation
        if stated is None:
            raise UnsupportedError("derivative_std does not fix the correlation; give correlation")
        wanted = _at(stated, at)
        if not np.all(np.abs(wanted) <= 1 + 1e-12):
            raise InputError("a correlation must lie between -1 and 1")
        if self.correlation is None or self._law.is_normal:
            return wanted
        series = np.polynomial.Polynomial(self._hermite_shares())
        if wanted.min() < series(-1.0) - 1e-9:
            raise InputError(f"with this marginal the correlation cannot be below {series(-1.0):.4g}")
        low, high = np.full(at.shape, -1.0), np.ones(at.shape)
        for _ in range(54):
            middle = (low + high) / 2
            is_short = series(middle) < wanted
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return high

    def _hermite_shares(self) -> Array:
        """The share of the variance in each Hermite polynomial."""
        values = self._law.from_normal(_LEVELS) - self._law.mean
        shares, earlier, polynomial = [0.0], np.ones_like(_LEVELS), _LEVELS
        for degree in range(1, _HERMITE_TERMS):
            shares.append(float(_WEIGHTS @ (values * polynomial)) ** 2)
            earlier, polynomial = polynomial, (_LEVELS * polynomial - degree**0.5 * earlier) / (degree + 1) ** 0.5
        return np.array(shares) / sum(shares)

    @quiet
    def upcrossing_rate(self, barrier: ArrayLike, slope: ArrayLike = 0.0) -> Array:
        """The rate of upward crossings of `barrier`, which rises at `slope`; both in the units of the process."""
        level = self._law.to_normal(barrier)
        return rice_rate(
            level, self.frequency, np.where(np.isinf(level), 0.0, np.divide(slope, self._law.slope(level)))
        )

    def first_passage(self, barrier: float | OfTime, duration: float) -> float:
        """The probability of reaching `barrier`, a number or a function of time, between 0 and `duration`.

        Crossings are taken to be independent, which overstates it for a narrow-band process or a low barrier.
        """
        if as_number(duration, "duration") < 0:
            raise InputError(f"duration must not be negative, not {duration:g}")
        if not callable(barrier):
            start = as_number(barrier, "barrier")
            crossings = duration * float(self.upcrossing_rate(start))
        else:
            heights = _at(barrier, np.linspace(0, duration, _TIME_STEPS + 1))
            if np.isnan(heights).any():
                raise InputError("the barrier is NaN at some time")
            start, crossings = heights[0], self._crossings(self._law.to_normal(heights), duration / _TIME_STEPS)
        return float(-np.expm1(log_ndtr(self._law.to_normal(start)) - crossings))

    def _crossings(self, levels: Array, step: float) -> float:
        """Rice's rate over steps. The part that a falling barrier sweeps up is integrated exactly, jumps included."""
        if not step:
            return 0.0
        levels = levels.clip(-40, 40)
        swept = np.maximum(np.diff(ndtr(-levels)), 0).sum()
        rates = rice_rate((levels[1:] + levels[:-1]) / 2, self.frequency, np.abs(np.diff(levels)) / step)
        return float(swept + step * rates.sum())

    def sample_paths(
        self, duration: float, step: float, count: int = 1, seed: int = DEFAULT_SEED
    ) -> tuple[Array, Array]:
        """The times 0, `step`, ... up to `duration`, and `count` paths at them, by circulant embedding."""
        if not 0 < as_number(step, "step") <= as_number(duration, "duration"):
            raise InputError("step must be positive and at most the duration")
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"count must be a whole number of 1 or more, not {count!r}")
        if max(count, 16) * duration / step > MOST_PATH_VALUES:
            raise InputError("that is too many values to hold at once; ask for fewer paths, or take a longer step")
        size = int(duration / step + 1e-9) + 1
        amplitudes, random = self._amplitudes(size, step), np.random.default_rng(seed)
        paths, pairs = np.empty((count, size)), max(1, _CHUNK_VALUES // len(amplitudes))
        for start in range(0, count, 2 * pairs):
            wanted = min(2 * pairs, count - start)
            noise = random.standard_normal(((wanted + 1) // 2, len(amplitudes), 2)).view(complex)[..., 0]
            both = np.fft.fft(amplitudes * noise)[:, :size]
            gaussian = np.stack([both.real, both.imag], axis=1).reshape(-1, size)
            paths[start : start + wanted] = self._law.from_normal(gaussian[:wanted])
        return step * np.arange(size, dtype=float), paths

    def _amplitudes(self, size: int, step: float) -> Array:
        half = 1 << (size - 1).bit_length()
        for _ in range(8):
            correlation = self.gaussian_correlation(step * np.arange(half + 1))
            spectrum = np.fft.fft(np.concatenate([correlation, correlation[-2:0:-1]])).real
            negative = -spectrum[spectrum < 0].sum() / len(spectrum)
            # Once the correlation has died away, a longer circle changes nothing.
            if negative < 1e-6 or half > _CHUNK_VALUES or np.abs(correlation[half // 2 :]).max() < 1e-6:
                break
            half *= 2
        if negative > 1e-2:
            raise InputError("no process with this marginal has this correlation: its spectrum is negative in places")
        spectrum = spectrum.clip(0)
        return np.sqrt(spectrum / spectrum.sum())


def _at(function: OfTime, times: Array) -> Array:
    """A function of time on an array, whether or not it was written for arrays."""
    with np.errstate(all="ignore"):
        try:
            return np.broadcast_to(np.asarray(function(times), dtype=float), times.shape)
        except (TypeError, ValueError):
            return np.array([function(time) for time in times], dtype=float)


def _frequency(correlation: OfTime) -> float:
    """sqrt(-rho''(0)), from the lags at which the correlation first drops, in whatever unit of time."""
    lags = np.exp2(np.arange(-60.0, 60.0))
    drops = 1 - _at(correlation, lags)
    first = int(np.argmax(drops > 1e-7))
    if not drops[first] > 1e-7:
        return 0.0
    if first == 0 or not 3.9 < drops[first] / max(drops[first - 1], 1e-300) < 4.1:
        raise UnsupportedError("this correlation has a corner at lag 0, so the process has no rate of crossings")
    return float(np.sqrt(2 * drops[first]) / lags[first])
