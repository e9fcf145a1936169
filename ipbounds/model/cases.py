"""The laws that reach the ends of a bound."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.inputs.base import Input
from ipbounds.numerics.arrays import Array

_LISTED_PIECES = 5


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
        pieces = self._merged()
        if len(pieces) > _LISTED_PIECES:
            kind = "points" if self.starts is None else "uniform pieces"
            return f"{len(pieces)} {kind}, mean {self.mean:.4g}, std {self.std:.4g}"
        return ", ".join(
            f"{100 * mass:.4g}% " + (f"at {b:.5g}" if a == b else f"over [{min(a, b):.5g}, {max(a, b):.5g}]")
            for a, b, mass in pieces
        )

    def _merged(self) -> list[tuple[float, float, float]]:
        """Start, point and mass of each piece, with those joined that an LP left a hair apart."""
        near = 2e-3 * self.masses @ np.abs(self.points - self.mean)
        pieces: list[tuple[float, float, float]] = []
        for a, b, mass in zip(self._starts, self.points, self.masses, strict=True):
            if pieces and abs(a - pieces[-1][0]) + abs(b - pieces[-1][1]) <= 2 * near:
                first, last, before = pieces.pop()
                share = before / (before + mass)
                a, b, mass = a + share * (first - a), b + share * (last - b), mass + before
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
