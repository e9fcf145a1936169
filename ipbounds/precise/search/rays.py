"""Crossings of the limit surface along rays from the origin, which need no derivative and no continuity."""

from functools import cache
from typing import Self

import numpy as np

from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.precise.normal_margin import NormalMargin
from ipbounds.precise.search.descent import dot

_SCATTERED_PAIRS = 8


@cache
def probe_directions(dimension: int) -> Array:
    """Unit vectors, (d, m): the axes and some scattered directions, each both ways. The last is on no symmetry."""
    scattered = np.random.default_rng(0).standard_normal((dimension, _SCATTERED_PAIRS))
    if dimension == 2:
        angles = (np.arange(_SCATTERED_PAIRS) + 0.4) * np.pi / _SCATTERED_PAIRS
        scattered = np.array([np.cos(angles), np.sin(angles)])
    scattered /= np.linalg.norm(scattered, axis=0)
    one_way = np.hstack([np.eye(dimension), scattered]) if dimension > 1 else np.ones((1, 1))
    return np.hstack([-one_way, one_way])


def is_across(g: Array, side: Array) -> BoolArray:
    """Whether margins lie on the other side of the surface than the origin, whose margin has the sign `side`."""
    return np.where(side > 0, g <= 0, g > 0)


def crossing(margin: NormalMargin, far: Array, side: Array, halvings: int) -> Array:
    """For points `far` (d, n, m) across the surface: the share of the way out at which a ray is just across."""
    low, high = np.zeros(far.shape[1:]), np.ones(far.shape[1:])
    for _ in range(halvings):
        middle = (low + high) / 2
        across = is_across(margin(far * middle), side[:, None])
        low, high = np.where(across, low, middle), np.where(across, middle, high)
    return high


class RadialMargin(NormalMargin):
    """The distance to the surface along the ray through a point: a continuous margin where the real one jumps."""

    _OVERSHOOT = 1.25
    _HALVINGS = 36

    def __init__(self, inner: NormalMargin, side: Array) -> None:
        super().__init__(inner.cut_sets, inner.space, step=1e-4)
        self.inner, self.side = inner, side
        self.has_derivatives = False

    def take(self, rows: IndexArray) -> Self:
        return type(self)(self.inner.take(rows), self.side[rows])

    def __call__(self, u: Array) -> Array:
        far, side = self._OVERSHOOT * u, self.side[:, None]
        share = self._OVERSHOOT * crossing(self.inner, far, self.side, self._HALVINGS)
        return np.where(is_across(self.inner(far), side), side * (share - 1) * np.sqrt(dot(u, u)), np.nan)
