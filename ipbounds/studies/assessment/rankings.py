"""The rules behind `governing_mode` and `measure_next`, which both routes share."""

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.imprecise.lp.ends import NEGLIGIBLE
from ipbounds.model.problem import Problem
from ipbounds.numerics.arrays import Array, BoolArray


def only_mode(problem: Problem, mode: str) -> Problem:
    return problem.replace(modes={mode: problem.limit_states[mode]}, system="series")


def has_width(lower: ArrayLike, upper: ArrayLike) -> BoolArray:
    """Whether a measurement has anything to remove."""
    return np.subtract(upper, lower) > np.multiply(1e-9, upper) + NEGLIGIBLE


def merit(width: ArrayLike, left_at_best: ArrayLike, left_at_worst: ArrayLike, settles: ArrayLike) -> Array:
    """Orders measurements as `sensitivity` does: those that could settle the verdict, then by the width they remove.

    The widths left are those with the input as in the best case, and as in the worst.
    """
    left = np.add(left_at_best, left_at_worst) / (2 * np.maximum(width, NEGLIGIBLE))
    return np.multiply(2.0, settles) + np.clip(1 - left, 0, 1)


def largest(scores: Array, names: list[str]) -> np.ndarray:
    """Per column of `scores`, the name of the largest; the first of near ties, and none if all are NaN."""
    known = np.where(np.isnan(scores), -np.inf, scores)
    best = known.max(axis=0)
    first = np.argmax(known >= best - 1e-9 * np.abs(best), axis=0)
    return np.where(best > -np.inf, np.array(names, dtype=object)[first], "")
