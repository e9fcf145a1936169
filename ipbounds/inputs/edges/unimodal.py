"""The edges of all unimodal laws with a given mean and std: the one-sided Vysochanskij-Petunin inequality."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ipbounds.inputs.edges.edge import Edge, Mirrored, score_of
from ipbounds.inputs.edges.two_moments import Pair, two_moment_edges
from ipbounds.numerics.arrays import Array


def unimodal_edges(mean: Pair, std: Pair) -> tuple[Edge, Edge]:
    """The left and right edge, for any mean and std within the given ranges and no limit on the values."""
    left, right = two_moment_edges(mean, std, (-math.inf, math.inf))
    return _Thinned(left), Mirrored(_Thinned(Mirrored(right)))


@dataclass(frozen=True)
class _Thinned(Edge):
    """Where Cantelli's left edge allows a tail of c, a single peak allows the greater of 4c/9 and (4c - 1)/3."""

    cantelli: Edge

    def score(self, x: Array) -> Array:
        u = self.cantelli.score(x)
        below, above = ndtr(u), ndtr(-u)
        return np.maximum(score_of(4 * below / 9, 1 - 4 * below / 9), score_of(1 - 4 * above / 3, 4 * above / 3))

    def quantile(self, u: Array) -> Array:
        below, above = ndtr(u), ndtr(-u)
        far, near = score_of(9 * below / 4, 1 - 9 * below / 4), score_of(1 - 3 * above / 4, 3 * above / 4)
        return self.cantelli.quantile(np.minimum(far, near))
