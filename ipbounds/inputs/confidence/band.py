"""A band that holds the whole cdf, whatever the law."""

import math

import numpy as np
from scipy.special import betainccinv, betaincinv, smirnov

from ipbounds.inputs.edges.edge import Edge, StepEdge, score_of
from ipbounds.numerics.arrays import Array

_TIGHTENED_RANKS = 200


def band_edges(low: Array, high: Array, risk: float, support: tuple[float, float]) -> tuple[Edge, Edge]:
    """The left and right edge, from measurements that each lie between `low` and `high`."""
    most = greatest_cdf_below_ranks(len(low), risk)
    scores = score_of(most, 1 - most)
    left_points, right_points = np.append(support[0], np.sort(low)), np.append(np.sort(high), support[1])
    left_scores, right_scores = np.append(scores, np.inf), np.append(-scores[::-1], np.inf)
    return _steps(left_points, left_scores), _steps(right_points, right_scores)


def greatest_cdf_below_ranks(size: int, risk: float) -> Array:
    """Upper limits for the cdf just below each ordered value. They and their mirror images all hold at once.

    They start as the Dvoretzky-Kiefer-Wolfowitz band with Massart's constant, which uses less than the whole risk.
    The rest buys exact beta limits for the ranks nearest each end, where failure probabilities are decided.
    """
    margin = math.sqrt(math.log(2 / risk) / (2 * size))
    most = np.minimum(np.arange(size) / size + margin, 1.0)
    spare = risk / 2 - smirnov(size, min(margin, 1.0))
    if spare <= 0:
        return most
    rank = np.arange(1, min(size, _TIGHTENED_RANKS) + 1)
    shares = spare / 2 / (rank * (rank + 1))
    most[rank - 1] = np.minimum(most[rank - 1], betainccinv(rank, size + 1 - rank, shares))
    most[-rank] = np.minimum(most[-rank], 1 - betaincinv(rank, size + 1 - rank, shares))
    return np.minimum.accumulate(most[::-1])[::-1]


def _steps(points: Array, scores: Array) -> StepEdge:
    rises = scores > np.append(-np.inf, scores[:-1])
    return StepEdge(points[rises], scores[rises])
