"""The greatest mean of a gain over a ball, from its dual in one unknown: the price of a unit of distance.

At a price, a KL ball tilts the model by exp(gain / price) (Donsker and Varadhan), and a Wasserstein ball moves each
bit of mass to where the gain less price times distance is greatest (Kantorovich). Every price gives a bound.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ipbounds.imprecise.convex.cells import Cells
from ipbounds.numerics.arrays import Array, IndexArray

_PRICES = (1e-120, 1e150)
_MOST_TRIALS = 150
_ROUNDING = 1e-12


class Gains(NamedTuple):
    """A function by its values at the points and its mean under the model in each cell."""

    at_points: Array
    in_cells: Array


class Ceiling(NamedTuple):
    """Per cell, a straight line above the gain, by its heights at the left and right end."""

    left: Array
    right: Array


class Response(NamedTuple):
    """The best law at some price, with its mean gain and its distance from the model."""

    value: float
    distance: float
    masses: Array


class Best(NamedTuple):
    """`masses` lie in the ball and give `value`. At `price`, the dual shows that no law gives more than `bound`."""

    value: float
    bound: float
    price: float
    masses: Array


Respond = Callable[[float], Response]


def best_in_ball(respond: Respond, radius: float, price: float, allowed: float) -> Best:
    """Bracket the price at which the radius is used up, from a guess, and mix the two laws beside it."""
    near = far = None
    dear, cheap, factor = math.inf, 0.0, 1.5
    best = Best(-math.inf, math.inf, price, np.empty(0))
    for trial in range(_MOST_TRIALS):
        found = respond(price)
        if (bound := found.value + price * (radius - found.distance)) < best.bound and _is_sound(found, bound):
            best = best._replace(bound=bound, price=price)
        if found.distance <= radius:
            near, dear = found, price
        else:
            far, cheap = found, price
        if near is not None:
            share = 0.0 if far is None else (radius - near.distance) / (far.distance - near.distance)
            other = far or near
            best = best._replace(
                value=near.value + share * (other.value - near.value),
                masses=(1 - share) * near.masses + share * other.masses,
            )
            if best.bound - best.value <= allowed + _ROUNDING * abs(best.value) or dear < cheap * (1 + _ROUNDING):
                break
        if near is None or far is None:
            if price in _PRICES:
                break
            price = min(max(price * factor if near is None else price / factor, _PRICES[0]), _PRICES[1])
            factor = min(factor**2, 1e30)
        else:
            # Where the two laws are equally good; but now and then halve the bracket, lest it close slowly.
            price = (far.value - near.value) / (far.distance - near.distance)
            if dear > 4 * cheap or trial % 4 == 3 or not cheap < price < dear:
                price = math.sqrt(cheap) * math.sqrt(dear)
    return best


def _is_sound(found: Response, bound: float) -> bool:
    """A law far outside the ball gives its bound as a difference of huge numbers, which proves nothing."""
    return abs(found.value) <= 1e4 * abs(bound) or found.value <= bound


class Geometry(ABC):
    """The laws of one kind of ball. A law has a mass in each cell, shaped as the model is, then one at each point."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells

    @abstractmethod
    def respond(self, gains: Gains, price: float) -> Response:
        """The best of such laws."""

    @abstractmethod
    def relax(self, ceiling: Ceiling, price: float) -> Response:
        """Something at least as good as any law at all, for any gain below `ceiling`."""

    @abstractmethod
    def blame(self, ceiling: Ceiling, gains: Gains, price: float) -> Array:
        """Per cell, roughly its part in the gap between the two."""


class Tilting(Geometry):
    """exp is convex, so under a straight ceiling a cell does best with its mass at its two ends."""

    def __init__(self, cells: Cells) -> None:
        super().__init__(cells)
        with np.errstate(divide="ignore"):
            self._log_ends = (cells.log_masses + np.log([1 - cells.centre, cells.centre])).ravel()

    def respond(self, gains: Gains, price: float) -> Response:
        found = _tilted(self.cells.log_masses, gains.in_cells, price)
        return found._replace(masses=np.append(found.masses, np.zeros(len(gains.at_points))))

    def relax(self, ceiling: Ceiling, price: float) -> Response:
        return _tilted(self._log_ends, self._heights(ceiling).ravel(), price)

    def _heights(self, ceiling: Ceiling) -> Array:
        return np.where(self.cells.is_rough, np.maximum(*ceiling), ceiling)

    def blame(self, ceiling: Ceiling, gains: Gains, price: float) -> Array:
        # Weighed against the law's own total, so that one wild cell far out does not hide the others.
        heights, mean = self._heights(ceiling), self.respond(gains, price).value
        log_total = logsumexp(self.cells.log_masses + (gains.in_cells - mean) / price)
        weights = self._log_ends.reshape(2, -1) + (heights - mean) / price - log_total
        return np.abs((np.exp(np.minimum(weights, 0)) * (heights - gains.in_cells)).sum(axis=0))


def _tilted(log_masses: Array, gains: Array, price: float) -> Response:
    heaviest = np.argmax(log_masses + gains / price)
    tilt = (gains - gains[heaviest]) / price
    logs = log_masses + tilt
    weights = np.exp(logs - logs.max())
    log_total = logs.max() + math.log(weights.sum())
    if abs(log_total) < 0.5:
        # A small radius is a small difference from 1, which only this form keeps.
        changes = np.where(
            tilt < 1, np.exp(log_masses) * np.expm1(np.minimum(tilt, 1)), np.exp(logs) - np.exp(log_masses)
        )
        log_total = math.log1p(changes.sum())
    masses = weights / weights.sum()
    return Response(float(masses @ gains), max(float(masses @ tilt) - log_total, 0.0), masses)


class Transport(Geometry):
    """Under a straight ceiling the best gain less the cost of reaching it is convex in a cell, so its ends decide."""

    def __init__(self, cells: Cells) -> None:
        super().__init__(cells)
        self._x, self._means = cells.q - cells.q[np.argmax(np.cumsum(cells.masses) >= 0.5) - 1], cells.means

    def _best_either_way(self, gains: Array, price: float) -> tuple[IndexArray, IndexArray]:
        """For each point, the best point at or below it, and at or above it."""
        below, above = _leaders(gains + price * self._x), _leaders((gains - price * self._x)[::-1])
        return below, len(gains) - 1 - above[::-1]

    def _moves(self, gains: Gains, price: float) -> tuple[Array, Array, IndexArray]:
        """Per cell the best gain, the distance to it, and its place among the cells and points."""
        cells, (below, above) = self.cells, self._best_either_way(gains.at_points, price)
        count = len(cells.left)
        gain, distance, place = gains.in_cells, np.zeros(count), np.arange(count)
        for target in (below[cells.left], above[cells.right]):
            way = np.abs(cells.q[target] - self._means)
            is_better = gains.at_points[target] - gain > price * (way - distance)
            gain, distance = np.where(is_better, gains.at_points[target], gain), np.where(is_better, way, distance)
            place = np.where(is_better, count + target, place)
        return gain, distance, place

    def respond(self, gains: Gains, price: float) -> Response:
        (gain, distance, place), masses = self._moves(gains, price), self.cells.masses
        law = np.bincount(place, masses, 2 * len(masses) - 1).astype(float)
        return Response(float(masses @ gain), float(masses @ distance), law)

    def _targets(self, ceiling: Ceiling, price: float) -> tuple[Array, IndexArray, Array]:
        """Per point, the ceiling and the best point to move to; per cell, the share of its mass at its right end."""
        cells, q, tops = self.cells, self.cells.q, np.maximum(ceiling.right[:-1], ceiling.left[1:])
        target = np.arange(len(q))
        for other in self._best_either_way(tops, price):
            is_better = tops[other] - tops[target] > price * (np.abs(q[other] - q) - np.abs(q[target] - q))
            target = np.where(is_better, other, target)
        net = tops[target] - price * np.abs(q[target] - q)
        return tops, target, np.where(cells.is_rough, net[cells.right] > net[cells.left], cells.centre)

    def _at_ends(self, share: Array) -> Array:
        cells = self.cells
        at_left = np.bincount(cells.left, cells.masses * (1 - share)).astype(float)
        return at_left + np.bincount(cells.right, cells.masses * share)

    def relax(self, ceiling: Ceiling, price: float) -> Response:
        (tops, target, share), q = self._targets(ceiling, price), self.cells.q
        masses = self._at_ends(share)
        return Response(float(masses @ tops[target]), float(masses @ np.abs(q[target] - q)), np.zeros(1))

    def blame(self, ceiling: Ceiling, gains: Gains, price: float) -> Array:
        cells, (tops, target, share) = self.cells, self._targets(ceiling, price)
        gain, distance, _ = self._moves(Gains(tops, gains.in_cells), price)
        net = tops[target] - price * np.abs(cells.q[target] - cells.q)
        reached = net[cells.left] * (1 - share) + net[cells.right] * share
        arriving = np.bincount(target, self._at_ends(share), len(tops))
        too_high = (ceiling.left - gains.at_points[cells.left]) * arriving[cells.left]
        too_high += (ceiling.right - gains.at_points[cells.right]) * arriving[cells.right]
        return np.abs(cells.masses * (reached - gain + price * distance)) + np.abs(too_high) / 2


def _leaders(scores: Array) -> IndexArray:
    """For each position, that of the greatest score so far."""
    return np.maximum.accumulate(np.where(scores >= np.maximum.accumulate(scores), np.arange(len(scores)), 0))
