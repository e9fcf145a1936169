"""The one law of a variable with random parameters: its members, mixed."""

from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import ndtr

from ipbounds.errors import InputError, UnsupportedError
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.edges.edge import Edge, Hand, score_of
from ipbounds.numerics.arrays import Array

_NODES_BY_PARAMETERS = {1: 401, 2: 61}
_LEVELS = np.linspace(-6.5, 6.5, 651)
_AT_ONCE = 128


class Predictive:
    """By the trapezoidal rule over the parameters' normal scores, checked against the rule with half the nodes."""

    def __init__(self, variable: Distribution) -> None:
        random = {key: value for key, value in variable.parameters.items() if isinstance(value, Distribution)}
        if len(random) not in _NODES_BY_PARAMETERS:
            raise UnsupportedError("a p-box takes at most two random parameters")
        self.support, count = variable.support, _NODES_BY_PARAMETERS[len(random)]
        nodes = np.array(list(product(range(count), repeat=len(random)))).T
        u = np.linspace(-8, 8, count)[nodes]
        values = {key: law.from_normal(row) for (key, law), row in zip(random.items(), u, strict=True)}
        weights = np.exp(-(u**2).sum(axis=0) / 2)
        valid = np.isfinite(variable.law(values).from_normal(0.0))
        if (share := weights[~valid].sum() / weights.sum()) > 1e-9:
            raise InputError(f"with probability {share:.2g} the random parameters describe no {variable.family} law")
        self._members = variable.law({key: value[valid] for key, value in values.items()})
        coarse = weights * (nodes % 2 == 0).all(axis=0)
        self._weights = weights[valid] / weights[valid].sum()
        x = np.quantile(self._members.from_normal(0.3), [0.4, 0.45, 0.5, 0.55, 0.6])
        if (
            np.abs(ndtr(self._members.to_normal(x[:, None])) @ (self._weights - coarse[valid] / coarse.sum())).max()
            > 1e-3
        ):
            raise UnsupportedError("the parameters scatter too widely beside the law's own spread to mix its members")

    def score(self, x: Array) -> Array:
        scores = []
        for part in np.array_split(np.ravel(x), np.size(x) // _AT_ONCE + 1):
            each = self._members.to_normal(part[:, None])
            scores.append(score_of(ndtr(each) @ self._weights, ndtr(-each) @ self._weights))
        return np.concatenate(scores).reshape(np.shape(x))

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """Evenly spread scores, and the values that have them."""
        reached = self._members.from_normal(np.linspace(-7, 7, 15)[:, None])
        x = np.quantile(reached[np.isfinite(reached)], np.linspace(0, 1, 201))
        scores = self.score(x)
        x = np.unique(np.interp(_LEVELS, scores[np.isfinite(scores)], x[np.isfinite(scores)]))
        return self.score(x), x


class PredictiveEdge(Edge):
    """Quantiles are interpolated, and beyond the table they err towards the side `hand`."""

    def __init__(self, law: Predictive, hand: Hand) -> None:
        self._law, self._hand = law, hand

    def score(self, x: Array) -> Array:
        return self._law.score(x)

    def quantile(self, u: Array) -> Array:
        low, high = self._law.support
        return np.interp(u, *self._law.table, *((low, None) if self._hand == "left" else (None, high)))
