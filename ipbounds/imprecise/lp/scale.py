"""Where a free input lives and how widely, so that the LP can work in standard units."""

import math
from typing import NamedTuple

import numpy as np

from ipbounds.errors import InputError
from ipbounds.inputs.base import Input, ends
from ipbounds.inputs.constrained import Constrained
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.near import Near
from ipbounds.numerics.arrays import Array, IndexArray

FAR = 1e30
"""The farthest trial point, in standard units. Mass there does all that mass at infinity could."""
_OUTER_POINTS = np.array([3e2, 1e3, 1e4, 1e5, 1e7, 1e10, 1e15, 1e20, FAR])
_INNER_REACH = 100.0
_WIDEST = 1e75
"""Fourth powers of the unit must fit in a float."""


class Scale(NamedTuple):
    """Standard units are z = (q - centre) / unit."""

    centre: float
    unit: float

    def standard(self, q: Array) -> Array:
        return (q - self.centre) / self.unit

    def original(self, z: Array) -> Array:
        return self.centre + self.unit * z

    def reach(self, low: float, high: float) -> tuple[float, float]:
        """A support with its infinite ends moved to the farthest trial points."""
        return max(low, self.centre - FAR * self.unit), min(high, self.centre + FAR * self.unit)

    def points(self, low: float, high: float, count: int) -> Array:
        """Both ends, about `count` points between them spaced like sinh, and a few far out."""
        low, high = self.reach(low, high)
        first, last = (
            math.asinh(min(max((end - self.centre) / self.unit, -_INNER_REACH), _INNER_REACH)) for end in (low, high)
        )
        z = np.concatenate([np.sinh(np.linspace(first, last, count)[1:-1]), [0.0], _OUTER_POINTS, -_OUTER_POINTS])
        return np.unique(np.clip(np.concatenate([[low, high], self.original(z)]), low, high))

    def between(self, left: Array, right: Array, share: Array | float) -> Array:
        """Points at `share` of the way across cells: evenly in narrow cells, like sinh in wide ones."""
        first, last = np.arcsinh(self.standard(left)), np.arcsinh(self.standard(right))
        spread = self.original(np.sinh(first + share * (last - first)))
        return np.clip(np.where(last - first > 0.5, spread, left + share * (right - left)), left, right)

    def inside(self, left: Array, right: Array, pieces: IndexArray) -> Array:
        """The points, in order, that cut each cell into its number of pieces."""
        cuts = pieces - 1
        rank = np.arange(cuts.sum()) - np.repeat(np.cumsum(cuts) - cuts, cuts) + 1
        left, right = np.repeat(left, cuts), np.repeat(right, cuts)
        q = self.between(left, right, rank / np.repeat(pieces, cuts))
        return np.unique(q[(left < q) & (q < right)])


def scale_of(support: tuple[float, float], mean: tuple[float, float], std: float, hints: list[float]) -> Scale:
    """From the range of the mean and the largest std, or failing those from other places that the statements name."""
    places = [x for x in (*mean, *support, *hints) if math.isfinite(x)] or [0.0]
    has_mean = math.isfinite(mean[1] - mean[0])
    centre = mean[0] / 2 + mean[1] / 2 if has_mean else min(places) / 2 + max(places) / 2
    half_width = (mean[1] - mean[0]) / 2 if has_mean else (max(places) - min(places)) / 2 * math.isfinite(std)
    room = min((gap for gap in (centre - support[0], support[1] - centre) if gap > 0), default=math.inf)
    widest = math.sqrt(room * max(centre - support[0], support[1] - centre)) if math.isfinite(room) else math.inf
    candidates = (min(std, widest) if math.isfinite(std) else room, (max(places) - min(places)) / 2, abs(centre), 1.0)
    return Scale(centre, max(next(unit for unit in candidates if 0 < unit < math.inf), half_width))


def centre_and_scale(knowledge: Input) -> Scale:
    scale = _any_scale(knowledge)
    if not 1 / _WIDEST <= scale.unit <= _WIDEST:
        raise InputError(
            f"the spread of {knowledge.describe()} is not between {1 / _WIDEST:g} and {_WIDEST:g}; "
            "change the units, or leave out a limit that is not known"
        )
    return scale


def _any_scale(knowledge: Input) -> Scale:
    if isinstance(knowledge, Constrained):
        return _any_scale(knowledge.knowledge)
    if isinstance(knowledge, Near):
        return Scale(*knowledge.balls[0].centre_and_spread)
    if isinstance(knowledge, Moments) and (knowledge.within is None or knowledge.mean is not None):
        return scale_of(knowledge.support, knowledge.mean_range, knowledge.std_range[1], named_places(knowledge))
    from ipbounds.imprecise.envelope import pbox_of

    shape = knowledge.within if isinstance(knowledge, Moments) else knowledge
    low, high = pbox_of(shape).quantile_range(np.array([-1.0, 1.0]))
    bulk = (float(low[0]), float(high[1]))
    return scale_of(knowledge.support, bulk, (bulk[1] - bulk[0]) / 2 or math.inf, [*map(float, (*low, *high))])


def named_places(knowledge: Moments) -> list[float]:
    """The values of the variable that its statements single out."""
    places = [x for x, _ in knowledge.cdf or ()] + [x for stretch in knowledge.density or () for x in stretch[:2]]
    return [x for x in (*places, *(() if knowledge.mode is None else ends(knowledge.mode))) if math.isfinite(x)]


def trial_points(knowledge: Input, count: int) -> Array:
    return centre_and_scale(knowledge).points(*knowledge.support, count)
