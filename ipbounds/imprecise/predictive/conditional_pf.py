"""The distribution of the conditional failure probability."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ipbounds.inputs.law import Law, log_phi, quiet
from ipbounds.numerics.arrays import Array

_BEYOND_FLOATS = 40.0
"""An index that stands for an infinite one: its probability is zero in floating point."""
_LISTED = (0.001, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 0.999)


@dataclass(frozen=True, eq=False)
class SampleLaw(Law):
    """The quantiles `values` at the normal `scores`, joined by lines that go on beyond the ends."""

    scores: Array
    values: Array

    @classmethod
    def of(cls, sample: Array) -> "SampleLaw":
        reach = max(float(-ndtri(min(8 / len(sample), 0.1))), 1.0)
        # Knots on both sides of where the infinite indices begin, so that a Pf of 0 or 1 keeps its probability.
        ranks = np.add.outer([np.sum(sample == -np.inf), np.sum(sample < np.inf)], [-0.5, 0.5]).ravel()
        edges = ndtri(np.clip(ranks / len(sample), 0, 1))
        scores = np.union1d(np.linspace(-reach, reach, 41), edges[np.abs(edges) < reach])
        values = np.quantile(np.clip(sample, -_BEYOND_FLOATS, _BEYOND_FLOATS), ndtr(scores), method="hazen")
        far = _BEYOND_FLOATS - reach
        below, above = (far * (values[i + 8] - values[i]) / (scores[i + 8] - scores[i]) for i in (0, -9))
        return cls(np.r_[-_BEYOND_FLOATS, scores, _BEYOND_FLOATS], np.r_[values[0] - below, values, values[-1] + above])

    def _from_normal(self, u: Array) -> Array:
        return np.interp(u, self.scores, self.values)

    def _to_normal(self, x: Array) -> Array:
        return np.interp(x, self.values, self.scores, left=-np.inf, right=np.inf)

    def _slope(self, u: Array) -> Array:
        return np.interp(u, self.scores, np.gradient(self.values, self.scores))


@dataclass(frozen=True, eq=False)
class ConditionalPf:
    """The failure probability given the parameters, as a random variable. `beta` is the law of its index."""

    beta: Law
    beta_moments: Mapping[str, float]
    """Mean, std, skewness and kurtosis of the index; NaN where it can be infinite."""

    def quantile(self, q: ArrayLike) -> Array:
        """The Pf that is not exceeded with probability `q`."""
        return ndtr(-self.beta.isf(q))

    @quiet
    def cdf(self, pf: ArrayLike) -> Array:
        """The probability that the conditional Pf is at most `pf`: the confidence that such a target is met."""
        index = np.clip(-ndtri(np.clip(pf, 0, 1)), -np.inf, _BEYOND_FLOATS - 1)
        return np.where(np.less(pf, 0), 0.0, self.beta.sf(index))[()]

    @quiet
    def pdf(self, pf: ArrayLike) -> Array:
        index = -ndtri(np.clip(pf, 0, 1))
        return np.where(np.isinf(index), 0.0, np.exp(self.beta.logpdf(index) - log_phi(index)))[()]

    def to_dict(self) -> dict[str, Any]:
        pf = self.quantile(_LISTED)
        return {"pf": pf, "cdf": _LISTED, "pdf": self.pdf(pf)}
