"""An edge is a cdf, held as normal scores so that both tails keep their relative accuracy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ipbounds.inputs.law import Law
from ipbounds.numerics.arrays import Array

Hand = Literal["left", "right"]
"""The left edge of a p-box has the lowest quantiles and the highest cdf."""
DEEPEST_SCORE = 37.5
"""Beyond it a tail probability underflows."""


def score_of(below: ArrayLike, above: ArrayLike) -> Array:
    """The normal score of a probability `below`, from the smaller of it and its complement `above`."""
    return np.where(np.less_equal(below, above), 1, -1) * ndtri(np.clip(np.minimum(below, above), 0, 1))


class Edge(ABC):
    @abstractmethod
    def score(self, x: Array) -> Array:
        """The u at which the standard normal cdf equals this cdf at x."""

    @abstractmethod
    def quantile(self, u: Array) -> Array:
        """The least x whose score reaches u. Infinite u gives the ends of the support."""

    @property
    def breaks(self) -> Array:
        """The scores at which the quantile is known to jump."""
        return np.empty(0)


@dataclass(frozen=True, eq=False)
class LawEdge(Edge):
    law: Law

    def score(self, x: Array) -> Array:
        return self.law.to_normal(x)

    def quantile(self, u: Array) -> Array:
        return self.law.from_normal(u)


@dataclass(frozen=True, eq=False)
class StepEdge(Edge):
    """Rises to `scores[i]` at `points[i]`. Both ascend, and the last score is infinite."""

    points: Array
    scores: Array

    @classmethod
    def at(cls, point: float) -> "StepEdge":
        return cls(np.array([point]), np.array([np.inf]))

    @classmethod
    def of_masses(cls, points: Array, masses: Array) -> "StepEdge":
        order = np.argsort(points, kind="stable")
        return cls(points[order], cumulative_scores(masses[order]))

    @classmethod
    def around(cls, points: Array, scores: Array, hand: Hand, support: tuple[float, float]) -> "StepEdge":
        """The tightest edge that follows from bounds on the score at ascending `points`."""
        if hand == "left":
            points = np.append(support[0], np.nextafter(points, np.inf))
            scores = np.minimum.accumulate(np.append(scores, np.inf)[::-1])[::-1]
        else:
            points, scores = np.append(points, support[1]), np.maximum.accumulate(np.append(scores, np.inf))
        rises = scores > np.append(-np.inf, scores[:-1])
        return cls(np.clip(points[rises], *support), scores[rises])

    def score(self, x: Array) -> Array:
        return np.append(-np.inf, self.scores)[np.searchsorted(self.points, x, side="right")]

    def quantile(self, u: Array) -> Array:
        return self.points[np.searchsorted(self.scores, u)]

    @property
    def breaks(self) -> Array:
        return self.scores[:-1]


def cumulative_scores(masses: Array) -> Array:
    """The scores of the running sum of `masses`, which add up to 1."""
    above = np.append(np.cumsum(masses[::-1])[::-1][1:], 0.0)
    return np.maximum.accumulate(score_of(np.cumsum(masses), above))


@dataclass(frozen=True, eq=False)
class Outermost(Edge):
    """At each level, whichever of `edges` lies furthest to the side `hand`."""

    edges: tuple[Edge, ...]
    hand: Hand

    def score(self, x: Array) -> Array:
        return reduce(np.maximum if self.hand == "left" else np.minimum, (edge.score(x) for edge in self.edges))

    def quantile(self, u: Array) -> Array:
        return reduce(np.minimum if self.hand == "left" else np.maximum, (edge.quantile(u) for edge in self.edges))

    @property
    def breaks(self) -> Array:
        return np.concatenate([edge.breaks for edge in self.edges])


@dataclass(frozen=True, eq=False)
class Mirrored(Edge):
    """The cdf of -X, where `edge` is that of X."""

    edge: Edge

    def score(self, x: Array) -> Array:
        return -self.edge.score(np.nextafter(-x, -np.inf))

    def quantile(self, u: Array) -> Array:
        return -self.edge.quantile(-u)

    @property
    def breaks(self) -> Array:
        return -self.edge.breaks
