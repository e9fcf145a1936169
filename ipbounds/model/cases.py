"""The laws that reach the ends of a bound."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.inputs.base import Input
from ipbounds.numerics.arrays import Array, BoolArray

_LISTED_PIECES = 5
_TRACE = 1e-12


def _freeze(owner: object, *names: str) -> None:
    for name in names:
        if getattr(owner, name) is not None:
            array = np.array(getattr(owner, name), dtype=float)
            array.flags.writeable = False
            object.__setattr__(owner, name, array)


@dataclass(frozen=True, eq=False)
class Mixture:
    """A law with `masses` at `points`, or, if there are `starts`, each spread evenly between its start and point."""

    points: Array
    masses: Array
    starts: Array | None = None

    def __post_init__(self) -> None:
        _freeze(self, "points", "masses", "starts")

    @property
    def _starts(self) -> Array:
        return self.points if self.starts is None else self.starts

    @property
    def mean(self) -> float:
        return float(self.masses @ (self.points + self._starts) / 2)

    @property
    def std(self) -> float:
        return self.central_moment(2) ** 0.5

    def central_moment(self, order: int) -> float:
        a, b = self._starts - self.mean, self.points - self.mean
        return float(self.masses @ sum(a**k * b ** (order - k) for k in range(order + 1)) / (order + 1))

    def cdf(self, x: ArrayLike) -> Array:
        at = np.asarray(x, dtype=float)[..., None]
        low, high = np.minimum(self._starts, self.points), np.maximum(self._starts, self.points)
        share = np.clip((at - low) / np.where(high > low, high - low, 1.0), 0, 1)
        return np.where(at >= high, 1.0, share) @ self.masses

    def describe(self) -> str:
        is_trace = self._traces()
        bulk = Mixture(self.points[~is_trace], self.masses[~is_trace], self._starts[~is_trace])
        pieces = bulk._merged()
        if len(pieces) > _LISTED_PIECES:
            kind = "points" if self.starts is None else "uniform pieces"
            return f"{len(pieces)} {kind}, mean {self.mean:.4g}, std {self.std:.4g}"
        places = [(f"{min(a, b):.5g}", f"{max(a, b):.5g}", mass) for a, b, mass in pieces]
        parts = [f"{100 * mass:.4g}% " + (f"at {a}" if a == b else f"over [{a}, {b}]") for a, b, mass in places]
        sides = dict.fromkeys("above" if point > bulk.mean else "below" for point in self.points[is_trace])
        return ", ".join(parts + [f"a trace far {' and '.join(sides)}"] * bool(sides))

    def _traces(self) -> BoolArray:
        """Pieces that only serve to hold a moment: next to no mass, very far from the rest."""
        heavy = self.points[self.masses >= _TRACE]
        return (self.masses < _TRACE) & (np.abs(self.points) > 1e4 * np.abs(heavy).max())

    def _merged(self) -> list[tuple[float, float, float]]:
        """Start, point and mass of each piece, with those joined that an LP left a hair apart."""
        near = 1e-2 * self.masses @ np.abs(self.points - self.mean)
        pieces: list[tuple[float, float, float]] = []
        for a, b, mass in zip(self._starts, self.points, self.masses, strict=True):
            if pieces:
                first, last, before = pieces[-1]
                is_speck = min(mass, before) < 1e-3 * max(mass, before)
                if abs(a - first) + abs(b - last) <= near + is_speck * 3e-4 * abs(b):
                    share = before / (before + mass)
                    a, b, mass = a + share * (first - a), b + share * (last - b), mass + before
                    pieces.pop()
            pieces.append((a, b, mass))
        return pieces

    def to_dict(self) -> dict[str, Any]:
        spread = {} if self.starts is None else {"starts": self.starts}
        return {"points": self.points, "masses": self.masses, **spread}


@dataclass(frozen=True, eq=False)
class JointMixture:
    """A joint law of `names`, with a mass at each row of `points`."""

    names: tuple[str, ...]
    points: Array
    masses: Array

    def __post_init__(self) -> None:
        _freeze(self, "points", "masses")

    def describe(self) -> str:
        return f"a joint law on {len(self.masses)} points"

    def to_dict(self) -> dict[str, Any]:
        return {"names": self.names, "points": self.points, "masses": self.masses}


Case = Mapping[str, float | Input | Mixture | JointMixture]
"""What each imprecise input is taken to be: a number for an interval, a precise member for a family, else a mixture.

A group of unknown dependence has one entry, under its names joined by ", ".
"""
