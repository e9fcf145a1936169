"""Mixtures of normal laws as importance densities, and their fit to weighted failures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipbounds.numerics.arrays import Array
from ipbounds.precise.sampling.net import REPLICATES, Net, allot, turned

_LEAST_SPREAD = 1e-3
_THIN = 0.1
_NARROW = 0.3
_POINTS_PER_AXIS = 4
_LEAST_POINTS_TO_FIT = 12
_MOST_DIMENSIONS_FOR_AXES = 200
_GUARD_SHARE = 0.3
_EVEN_SHARE = 0.15
_MAJOR_SHARE = 0.03
_SAME_PLACE = 0.6
_FAIR_WEIGHT = 100.0
"""As a multiple of pf: a failure of this weight adds little variance."""


class Gaussian(NamedTuple):
    """A normal law with the deviations `spreads` along the orthonormal `axes` (d, r), and `spread` across them."""

    centre: Array
    axes: Array
    spreads: Array
    spread: float = 1.0

    @classmethod
    def at(cls, centre: Array) -> "Gaussian":
        """The standard normal law, moved to `centre`."""
        return cls(centre, _direction(centre)[:, None], np.ones(1))

    @classmethod
    def fitted(cls, points: Array, weights: Array, effective: float) -> "Gaussian":
        """To `points` (d, m) that are worth `effective` independent ones.

        It departs from the standard normal only by more than noise, for noise adds up over many dimensions.
        """
        weights = weights / weights.sum()
        mean = points @ weights
        scaled = (points - mean[:, None]) * np.sqrt(weights)
        noise = 2 * np.einsum("ij,ij->i", scaled, scaled) / effective
        centre = mean * np.maximum(1 - noise / np.maximum(mean**2, 1e-100), 0) ** 0.5
        axis = _direction(centre)
        if (thin := _thin_axis(scaled, axis, effective)) is not None:
            axis, centre = thin, centre + thin * (thin @ (mean - centre))
        along = axis @ scaled
        axes, variances, rest = _shape(scaled - np.outer(axis, along), effective)
        spreads = _widened(np.append(along @ along, variances), 1)
        spread = float(_widened(np.array(rest), max(len(mean) - len(spreads), 1)))
        return cls(centre, np.column_stack([axis, axes]), spreads, spread)

    def guard(self) -> "Gaussian | None":
        """The same law, nowhere narrower than the standard normal, so that weights have finite variance."""
        if min(self.spreads.min(), self.spread) >= 0.9:
            return None
        return self._replace(spreads=np.maximum(self.spreads, 1), spread=max(self.spread, 1.0))

    def draw(self, normals: Array) -> Array:
        z = turned(normals, self.axes[:, 0])
        stretch = (self.axes * (self.spreads - self.spread)) @ (self.axes.T @ z)
        return self.centre[:, None] + self.spread * z + stretch

    def log_ratio(self, u: Array, squares: Array) -> Array:
        """The logarithm of its density over the standard normal one, at `u` with the squared lengths `squares`."""
        along = self.axes.T @ u - (self.centre @ self.axes)[:, None]
        distance = (squares - 2 * self.centre @ u + self.centre @ self.centre) / self.spread**2
        distance += (self.spreads**-2 - self.spread**-2) @ along**2
        volume = np.log(self.spreads).sum() + (len(u) - len(self.spreads)) * np.log(self.spread)
        return (squares - distance) / 2 - volume


def _direction(vector: Array) -> Array:
    length = np.linalg.norm(vector)
    return vector / length if length > 1e-9 else np.eye(len(vector), 1)[:, 0]


def _thin_axis(scaled: Array, axis: Array, effective: float) -> Array | None:
    """The normal of a scatter that is far thinner along it than along `axis`: a band, which a tilt would miss."""
    if len(scaled) > min(_MOST_DIMENSIONS_FOR_AXES, effective / _POINTS_PER_AXIS):
        return None
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    is_thin = values[0] < min(0.2 * float(((axis @ scaled) ** 2).sum()), _THIN**2)
    return np.copysign(1, vectors[:, 0] @ axis) * vectors[:, 0] if is_thin else None


def _widened(variances: Array, dimensions: int) -> Array:
    """Deviations on the safe side: a density that is too narrow costs far more than one that is too wide."""
    power = np.where(variances < 1, 1 - 0.25 / dimensions, 1 + 0.15 / dimensions)
    return np.maximum(np.maximum(variances, 0) ** (power / 2), _LEAST_SPREAD)


def _shape(scaled: Array, effective: float) -> tuple[Array, Array, float]:
    """Of a scatter that is flat in one direction: the axes that stand out, their variances, and that of the rest."""
    free = len(scaled) - 1
    axes, variances = np.empty((free + 1, 0)), np.empty(0)
    if 1 < free <= min(_MOST_DIMENSIONS_FOR_AXES, effective / _POINTS_PER_AXIS):
        values, vectors = np.linalg.eigh(scaled @ scaled.T)
        values, vectors = values[1:], vectors[:, 1:]
        # Noise alone spreads the eigenvalues over the range of Marchenko and Pastur.
        reach, typical = 1.4 * np.sqrt(free / effective), np.median(values)
        apart = (values > typical * (1 + reach) ** 2) | (values < typical * (1 - reach) ** 2)
        apart &= values > 1e-12
        axes, variances = vectors[:, apart], values[apart]
    left = free - len(variances)
    rest = (np.vdot(scaled, scaled) - variances.sum()) / left if left else 1.0
    is_noise = abs(rest - 1) < 2 * np.sqrt(2 / (effective * max(left, 1)))
    return axes, variances, 1.0 if is_noise else float(rest)


class Mixture:
    """Normal laws with their guards, each drawn from a fixed number of times in a block of about `size` points."""

    def __init__(self, laws: Sequence[Gaussian], shares: Array, size: int) -> None:
        """`size` is never exceeded once it is `REPLICATES` or more: the least important laws are left out."""
        per_replicate = max(size // REPLICATES, 1)
        order = np.argsort(-shares, kind="stable")[: max(per_replicate // 2, 1)]
        self.laws, self.size = [laws[k] for k in order], size
        # Every law keeps some points, in case the pilot underrated it.
        self.shares = (1 - _EVEN_SHARE) * shares[order] / shares[order].sum() + _EVEN_SHARE / len(order)
        parts = []
        for owner, (law, share) in enumerate(zip(self.laws, self.shares, strict=True)):
            guard = law.guard()
            if guard is not None:
                parts.append((guard, share * _GUARD_SHARE, owner))
            if guard is None or per_replicate > 1:
                parts.append((law, share * (1 if guard is None else 1 - _GUARD_SHARE), owner))
        self._parts, part_shares, self._owners = zip(*parts, strict=True)
        self._counts = allot(np.array(part_shares), per_replicate)
        while self._counts.sum() > per_replicate:
            self._counts[np.argmax(np.where(self._counts > 1, self._counts / part_shares, 0))] //= 2

    @classmethod
    def around(cls, centres: Array, size: int) -> "Mixture":
        """Standard normal laws at `centres` (d, k), shared out by the density there."""
        squares = (centres**2).sum(axis=0)
        return cls([Gaussian.at(centre) for centre in centres.T], np.exp((squares.min() - squares) / 2), size)

    def draw(self, net: Net, block: int) -> Array:
        """The points of one block, of shape (d, REPLICATES, m)."""
        normals = {count: net.points(block * count, (block + 1) * count) for count in set(self._counts.tolist())}
        drawn = [
            part.draw(normals[count].reshape(net.dimension, -1)).reshape(net.dimension, REPLICATES, count)
            for part, count in zip(self._parts, self._counts.tolist(), strict=True)
        ]
        return np.concatenate(drawn, axis=2)

    def weigh(self, u: Array) -> tuple[Array, Array]:
        """At `u` (d, m): the logarithms of the importance weights, and each part's share of the density."""
        squares = np.einsum("ij,ij->j", u, u)
        ratios = np.array([part.log_ratio(u, squares) for part in self._parts])
        ratios += np.log(self._counts / self._counts.sum())[:, None]
        largest = ratios.max(axis=0)
        densities = np.exp(ratios - largest)
        total = densities.sum(axis=0)
        return -largest - np.log(total), densities / total

    def ownership(self, u: Array) -> Array:
        """Each law's share of the density at `u` (d, m), of shape (laws, m)."""
        return np.add.reduceat(self.weigh(u)[1], np.searchsorted(self._owners, np.arange(len(self.laws))))

    def joined(self, laws: Sequence[Gaussian]) -> "Mixture":
        """With further laws, which get half of the points."""
        return Mixture([*self.laws, *laws], np.append(self.shares, np.full(len(laws), 1 / len(laws))), self.size)

    def refitted(self, failures: Array, weights: Array, pf: float) -> "Mixture":
        """One step of expectation-maximisation (Cappé et al., 2008) on weighted failures, less needless laws."""
        owned = self.ownership(failures) * (weights / weights.sum())
        centres = np.array([law.centre for law in self.laws])
        kept = np.ones(len(centres), dtype=bool)
        for k, law in enumerate(self.laws):
            alike = kept[:k] & (np.linalg.norm(centres[:k] - law.centre, axis=1) < _SAME_PLACE)
            twins = [j for j in np.flatnonzero(alike) if _are_alike(self.laws[j], law)]
            if twins:
                owned[twins[0]] += owned[k]
                kept[k] = False
        shares = owned.sum(axis=1)
        major = kept & (shares >= min(_MAJOR_SHARE, shares.max()))
        # A minor law may stand for a region that the pilots hardly hit; it goes only if the others reach its centre.
        others = Mixture([self.laws[k] for k in np.flatnonzero(major)], shares[major], self.size)
        kept &= major | (others.weigh(centres.T)[0] > np.log(_FAIR_WEIGHT * pf))
        laws = [_refitted(self.laws[k], failures, owned[k]) for k in np.flatnonzero(kept)]
        return Mixture(laws, shares[kept], self.size)


def _are_alike(first: Gaussian, second: Gaussian) -> bool:
    return 0.8 < first.spread / second.spread < 1.25 and 0.3 < first.spreads.min() / second.spreads.min() < 3


def effective_size(weights: Array) -> float:
    """How many equally weighted points these are worth (Kish)."""
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))


def _refitted(law: Gaussian, points: Array, weights: Array) -> Gaussian:
    if weights.max() < 1e-100:
        return law
    near = weights > 1e-6 * weights.max()
    points, weights = points[:, near], weights[near] / weights.max()
    needed = _LEAST_POINTS_TO_FIT + len(points)
    if (law.spreads < _NARROW).sum() > 1:
        # From fewer points a fit has one axis only, and would lose a region that is narrow along several.
        needed += _POINTS_PER_AXIS * len(points)
    # Where a few weights dominate, clipping them still says which way to move (Koblents and Míguez, 2015).
    if effective_size(weights) < needed <= len(weights):
        weights = np.minimum(weights, np.partition(weights, -needed)[-needed])
    effective = effective_size(weights)
    return Gaussian.fitted(points, weights, effective) if effective >= needed else law
