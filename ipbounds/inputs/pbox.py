"""The p-box: any law whose cdf lies between two edges."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ipbounds.errors import InputError
from ipbounds.inputs.base import Input, Interval, Kind, as_number_or_interval, describe_value, ends
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.edges.edge import Edge, Hand, LawEdge, Outermost, StepEdge
from ipbounds.inputs.edges.family import family_edge
from ipbounds.inputs.edges.function import FunctionEdge
from ipbounds.inputs.focal import Focal
from ipbounds.numerics.arrays import Array

_CHECKED_LEVELS = np.linspace(-8, 8, 641)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class PBox(Input):
    """Any law whose cdf lies between two edges, which are kept exactly, at any depth in the tails.

    Each edge is a distribution (a frozen `scipy.stats` one too), a number or a cdf function. They may come in either
    order but must not cross. `min` and `max` limit the values.
    """

    left: Edge
    right: Edge
    _description: str
    _assumptions: tuple[str, ...]

    def __init__(self, first: Any, second: Any, *, min: float = -math.inf, max: float = math.inf) -> None:
        limits = Interval(min, max).support
        left, right = _read_edge(first, "left", limits), _read_edge(second, "right", limits)
        if (place := _crossing(left, right)) is not None:
            left, right = _read_edge(second, "left", limits), _read_edge(first, "right", limits)
            if _crossing(left, right) is not None:
                raise InputError(
                    f"the edges cross: they are in one order at x = {place:g} and in the other elsewhere. "
                    "PBox.envelope encloses distributions that cross"
                )
        if limits != (-math.inf, math.inf):
            left = Outermost((left, StepEdge.at(limits[0])), "right")
            right = Outermost((right, StepEdge.at(limits[1])), "left")
            if (place := _crossing(left, right)) is not None:
                raise InputError(f"no law between the edges stays within min and max: see x = {place:g}")
        self._fill(left, right, "any law between two cdfs", ())

    def _fill(self, left: Edge, right: Edge, description: str, assumptions: Iterable[str]) -> None:
        unique = tuple(dict.fromkeys(assumptions))
        self.__dict__.update(left=left, right=right, _description=description, _assumptions=unique)

    @classmethod
    def of_edges(cls, left: Edge, right: Edge, description: str, assumptions: Iterable[str] = ()) -> "PBox":
        """From edges that are known to be in order."""
        box = cls.__new__(cls)
        box._fill(left, right, description, assumptions)
        return box

    @classmethod
    def of(cls, source: Any) -> "PBox":
        """The p-box of a number, an interval, a distribution, a family or focal elements."""
        if isinstance(source, PBox):
            return source
        if not isinstance(source, Input) and hasattr(source, "cdf"):
            from ipbounds.inputs.scipy_law import from_scipy

            source = from_scipy(source)
        if isinstance(source, Distribution) and source.kind != "random" and not getattr(source, "parents", ()):
            return _of_distribution(source)
        if isinstance(source, Focal):
            low, high, masses = source.elements
            return cls.of_edges(StepEdge.of_masses(low, masses), StepEdge.of_masses(high, masses), source.describe())
        if isinstance(source, Input) and not isinstance(source, Interval):
            raise InputError(f"{source.describe()} has no edges of its own; pbox_of works them out")
        value = as_number_or_interval(source, "a p-box's source", infinite=True)
        return cls.of_edges(StepEdge.at(ends(value)[0]), StepEdge.at(ends(value)[1]), describe_value(value))

    @classmethod
    def envelope(cls, *sources: Any) -> "PBox":
        """The least p-box that holds them all: for when at least one source is right."""
        return cls._combined(sources, "left", "right", "envelope")

    @classmethod
    def intersection(cls, *sources: Any) -> "PBox":
        """The laws that lie in every source's p-box: for when all are right."""
        box = cls._combined(sources, "right", "left", "intersection")
        if (place := _crossing(box.left, box.right)) is not None:
            raise InputError(f"no law lies in all of the p-boxes: they contradict each other near x = {place:g}")
        return box

    @classmethod
    def _combined(cls, sources: tuple[Any, ...], of_lefts: Hand, of_rights: Hand, what: str) -> "PBox":
        if not sources:
            raise InputError(f"an {what} needs at least one p-box")
        boxes = [cls.of(source) for source in sources]
        return cls.of_edges(
            Outermost(tuple(box.left for box in boxes), of_lefts),
            Outermost(tuple(box.right for box in boxes), of_rights),
            f"any law in the {what} of {len(boxes)} p-box(es)",
            (sentence for box in boxes for sentence in box.assumptions),
        )

    def score_range(self, x: ArrayLike) -> tuple[Array, Array]:
        """`cdf_range` as standard normal scores."""
        at = _as_array(x, "x")
        return self.right.score(at), self.left.score(at)

    def cdf_range(self, x: ArrayLike) -> tuple[Array, Array]:
        """The least and greatest P(X <= x)."""
        low, high = self.score_range(x)
        return ndtr(low), ndtr(high)

    def sf_range(self, x: ArrayLike) -> tuple[Array, Array]:
        """The least and greatest P(X > x), with relative accuracy in the upper tail."""
        low, high = self.score_range(x)
        return ndtr(-high), ndtr(-low)

    def quantile_range(self, u: ArrayLike) -> tuple[Array, Array]:
        """The least and greatest quantile at the probability Phi(u), for standard normal scores `u`."""
        at = _as_array(u, "u")
        return self.left.quantile(at), self.right.quantile(at)

    def central_range(self) -> tuple[float, float]:
        """A finite stretch of some width in which most of the p-box lies, for tables and plots."""
        values = np.concatenate(self.quantile_range([-2.0, -1.0, 0.0, 1.0, 2.0]))
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        margin = 0.0 if high - low > 1e-12 * abs(high) else abs(high) / 10 or 1.0
        return low - margin, high + margin

    @property
    def breaks(self) -> Array:
        """The finite scores at which an edge's quantile is known to jump."""
        scores = np.union1d(self.left.breaks, self.right.breaks)
        return scores[np.isfinite(scores)]

    @property
    def kind(self) -> Kind:
        return "free"

    @cached_property
    def support(self) -> tuple[float, float]:
        return float(self.left.quantile(np.array([-np.inf]))[0]), float(self.right.quantile(np.array([np.inf]))[0])

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self._assumptions

    def describe(self) -> str:
        return self._description

    def __repr__(self) -> str:
        return f"PBox({self._description})"


@lru_cache(maxsize=64)
def _of_distribution(source: Distribution) -> PBox:
    edges: tuple[Edge, Edge]
    if source.constant is not None:
        edges = StepEdge.at(source.constant), StepEdge.at(source.constant)
    elif source.kind == "precise":
        edges = LawEdge(source.law()), LawEdge(source.law())
    else:
        edges = family_edge(source, "left"), family_edge(source, "right")
    return PBox.of_edges(*edges, source.describe(), source.assumptions)


def _as_array(values: ArrayLike, what: str) -> Array:
    array = np.asarray(values, dtype=float)
    if np.isnan(array).any():
        raise InputError(f"{what} is NaN")
    return array


def _read_edge(source: Any, hand: Hand, limits: tuple[float, float]) -> Edge:
    if callable(source) and not hasattr(source, "cdf"):
        return FunctionEdge(source, hand, limits)
    box = PBox.of(source)
    return box.left if hand == "left" else box.right


def _crossing(left: Edge, right: Edge) -> float | None:
    """A value at which `left` lies to the right of `right`, if one is found."""
    breaks = np.concatenate([left.breaks, right.breaks])
    levels = np.concatenate([_CHECKED_LEVELS, breaks - 1e-9, breaks + 1e-9]) + 1e-11
    low, high = left.quantile(levels), right.quantile(levels)
    with np.errstate(invalid="ignore"):
        crossed = (low > high) & ~(low - high < 1e-12 * np.abs(low))
    return float(low[crossed][np.argmin(np.abs(levels[crossed]))]) if crossed.any() else None
