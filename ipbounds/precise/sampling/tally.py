"""What every sampler takes and gives: a margin, a goal, and a tally with its 95% limits."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from ipbounds.numerics.arrays import Array, BoolArray

Margin = Callable[[Array], Array]
"""From independent standard normals of shape (d, m) to margins of shape (m,)."""
CHUNK_NUMBERS = 2**17
"""The most coordinates in one call of a margin: it bounds memory, and keeps the arrays in the cache."""


def fails(margins: Array) -> BoolArray:
    """NaN is never safe."""
    return ~(margins > 0)


def chunk_size(dimension: int) -> int:
    """A power of two. Wide problems get more than `CHUNK_NUMBERS`, since each input costs a call of its own."""
    return max(2 ** int(math.log2(CHUNK_NUMBERS / dimension)), 2048 if dimension <= 1000 else 256)


class Tally(NamedTuple):
    """An estimate, its standard error and 95% limits. `undefined` is the part of `pf` where the margin is NaN."""

    pf: float
    error: float
    low: float
    high: float
    undefined: float = 0.0

    @classmethod
    def exact(cls, pf: float) -> "Tally":
        return cls(pf, 0.0, pf, pf)

    @classmethod
    def unseen(cls, limit: float) -> "Tally":
        """No failure was seen, and `limit` is what that proves."""
        return cls(0.0, 0.0, 0.0, min(limit, 1.0))

    @classmethod
    def of_counts(cls, failures: int, samples: int, undefined: int = 0) -> "Tally":
        """From independent trials, with the limits of Clopper and Pearson."""
        pf = failures / samples
        low = betaincinv(failures, samples - failures + 1, 0.025) if failures else 0.0
        high = betaincinv(failures + 1, samples - failures, 0.975) if failures < samples else 1.0
        return cls(pf, math.sqrt(pf * (1 - pf) / samples), float(low), float(high), undefined / samples)

    @classmethod
    def of_replicates(cls, estimates: Array, undefined: float = 0.0, least_error: float = 0.0) -> "Tally":
        """From independent, equally good estimates. If all are zero, weighted samples prove nothing."""
        pf = float(estimates.mean())
        if pf <= 0:
            return cls.unseen(1.0)
        relative = max(float(np.std(estimates / pf, ddof=1)) / math.sqrt(len(estimates)), least_error)
        # Shifted lattices give skewed estimates, and stopping at a small error favours underrated ones. With half
        # the degrees of freedom the limits cover as they should: see benchmarks/interval_coverage.py.
        return cls.of_error(pf, relative, (len(estimates) - 1) / 2, undefined)

    @classmethod
    def of_error(cls, pf: float, relative: float, freedom: float, undefined: float = 0.0) -> "Tally":
        """Student's limits on the logarithm, since the estimate of a small probability is skewed upwards."""
        factor = math.exp(min(stdtrit(freedom, 0.975) * relative, 700))
        return cls(min(pf, 1.0), pf * relative, min(pf / factor, 1.0), min(pf * factor, 1.0), undefined)

    @property
    def relative_error(self) -> float:
        if self.low == self.high:
            return 0.0
        return self.error / self.pf if self.pf > 0 else math.inf


@dataclass(frozen=True)
class Goal:
    """When a sampler stops: at the relative standard error `error`, after `budget` evaluations, or out of time.

    While it has made fewer than `cheap` evaluations it goes on, to a tenth of `error`. A probability shown to be
    below `negligible` needs no accuracy. If it `gives_up`, it stops once `error` is clearly beyond the budget.
    """

    error: float = 0.01
    budget: int = 1_000_000
    cheap: int = 0
    negligible: float = 0.0
    gives_up: bool = False
    out_of_time: Callable[[], bool] = lambda: False
    report: Callable[[float], None] = lambda share: None

    def less(self, spent: int) -> "Goal":
        return replace(self, budget=self.budget - spent)

    def is_met(self, tally: Tally, spent: int) -> bool:
        """Whether to stop for accuracy or time. Reports the progress."""
        aim = self.error / 10 if spent < self.cheap else self.error
        if (aim > 0 and tally.relative_error <= aim) or self.out_of_time():
            return True
        if tally.high < self.negligible:
            return True
        if self.gives_up and tally.relative_error * (spent / self.budget) ** 0.75 > self.error:
            return True
        by_error = (self.error / tally.relative_error) ** 2 if tally.relative_error > 0 else 0.0
        self.report(min(max(spent / max(self.budget, 1), by_error), 1.0))
        return False
