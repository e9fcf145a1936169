"""A quadratic fit of the conditional index, which takes most of the variance out of sampling it."""

from dataclasses import dataclass

import numpy as np

from ipbounds.imprecise.predictive.surface import Draws
from ipbounds.numerics.arrays import Array

_POINTS_PER_TERM = 2


@dataclass(frozen=True, eq=False)
class Quadratic:
    constant: float
    linear: Array
    square: Array
    scatter: float
    """The std of what it leaves unexplained."""

    def __call__(self, v: Array) -> Array:
        return self.constant + ((self.linear[:, None] + self.square @ v) * v).sum(axis=0)


def fit_quadratic(draws: Draws) -> Quadratic | None:
    """By least squares on the finite indices, with as many terms as they can bear; None if they are too few."""
    finite = np.isfinite(draws.beta)
    v, beta, k = draws.v[:, finite], draws.beta[finite], len(draws.v)
    for rows, columns in (np.triu_indices(k), np.diag_indices(k), np.diag_indices(0)):
        terms = 1 + k + len(rows)
        if len(beta) < _POINTS_PER_TERM * terms or terms > 600:
            continue
        basis = np.vstack([np.ones(len(beta)), v, v[rows] * v[columns]]).T
        coefficients = np.linalg.lstsq(basis, beta)[0]
        square = np.zeros((k, k))
        square[rows, columns] = coefficients[1 + k :]
        scatter = np.linalg.norm(beta - basis @ coefficients) / np.sqrt(len(beta) - terms)
        return Quadratic(coefficients[0], coefficients[1 : 1 + k], square, float(scatter))
    return None
