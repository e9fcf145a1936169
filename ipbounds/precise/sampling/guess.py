"""The first guess at where a structure fails: the design points of each condition."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ipbounds.errors import InputError
from ipbounds.model.problem import Problem
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array
from ipbounds.precise.design_points import MOST_DIMENSIONS, find_design_points

_MOST_CUT_SETS = 200
# Beside the nearest point, one whose squared distance is greater by this has a 20,000th of the density.
_RELEVANT = 20.0


class Guess(NamedTuple):
    """Unit vectors `alpha` (d, k) towards failure, and the signed distances `beta` (k,), nearest first."""

    alpha: Array
    beta: Array
    pf: float = math.nan
    """By FORM at the nearest point: 0 or 1 if a whole search found none, and NaN without a search."""

    @classmethod
    def none(cls, dimension: int) -> "Guess":
        return cls(np.empty((dimension, 0)), np.empty(0))

    @property
    def is_rare(self) -> bool:
        """There is a design point, and the origin is safe."""
        return bool(len(self.beta) and self.beta[0] > 0)

    @property
    def centres(self) -> Array:
        """The most probable points of failure, of shape (d, k): the origin, if that fails."""
        return self.alpha * self.beta if self.is_rare else np.zeros((len(self.alpha), min(len(self.beta), 1)))


def first_guesses(
    problem: Problem, space: StandardSpace, count: Callable[[int], None], explore: bool = True, tolerance: float = 1e-3
) -> list[Guess]:
    """One for each condition of `space`; an empty one where the search finds nothing or would cost too much."""
    states = list(problem.limit_states.values())
    try:
        cut_sets = problem.logic.cut_sets
    except InputError:  # Too many to list.
        cut_sets = ()
    if not 0 < len(cut_sets) <= _MOST_CUT_SETS or space.dimension > MOST_DIMENSIONS:
        return [Guess.none(space.dimension)] * space.size
    margin = [[states[mode] for mode in cut] for cut in cut_sets]
    points = find_design_points(margin, space, explore=explore, tolerance=tolerance, iterations=30, count=count)
    guesses = []
    for row, (found, beta) in enumerate(zip(points.found, points.beta, strict=True)):
        kept = found & (beta**2 <= beta[0] ** 2 + _RELEVANT)
        guesses.append(Guess(points.alpha[:, row, kept], beta[kept], float(ndtr(-beta[0]))))
    return guesses
