"""Dempster-Shafer structures."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.errors import InputError, located, reject_unknown
from ipbounds.inputs.base import Input, Interval, Kind, as_number
from ipbounds.inputs.edges.edge import cumulative_scores
from ipbounds.numerics.arrays import Array

MOST_ELEMENTS = 100_000
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Focal(Input):
    """Focal elements `[low, high, mass]`: each mass lies somewhere in its interval. The masses add up to 1.

    This says more than the p-box of the elements does, where one element lies inside another.
    """

    rows: Any

    def __post_init__(self) -> None:
        rows = self.rows.tolist() if hasattr(self.rows, "tolist") else self.rows
        if not isinstance(rows, list | tuple) or not all(isinstance(r, list | tuple) and len(r) == 3 for r in rows):
            raise InputError("focal must be a list of [low, high, mass], such as [[1, 2, 0.6], [1.5, 3, 0.4]]")
        if len(rows) > MOST_ELEMENTS:
            raise InputError(f"focal has {len(rows):,} elements; the limit is {MOST_ELEMENTS:,}")
        elements = [_element(number, *row) for number, row in enumerate(rows, start=1)]
        total = math.fsum(mass for _, _, mass in elements)
        if abs(total - 1) > _ROUNDING:
            raise InputError(f"the masses of the focal elements add up to {total:.9g}, not 1")
        object.__setattr__(self, "rows", tuple(sorted(element for element in elements if element[2] > 0)))

    @cached_property
    def elements(self) -> tuple[Array, Array, Array]:
        """The low ends, high ends and masses."""
        table = np.array(self.rows).T
        table[2] /= math.fsum(table[2])
        table.flags.writeable = False
        return table[0], table[1], table[2]

    def element_at(self, u: ArrayLike) -> tuple[Array, Array]:
        """The ends of the element that a standard normal `u` draws."""
        low, high, masses = self.elements
        drawn = np.searchsorted(cumulative_scores(masses), u)
        return low[drawn], high[drawn]

    @property
    def kind(self) -> Kind:
        return "free"

    @property
    def support(self) -> tuple[float, float]:
        low, high, _ = self.elements
        return float(low.min()), float(high.max())

    @property
    def parameters(self) -> Mapping[str, Any]:
        return {"focal": self.rows}

    def with_parameters(self, **changes: Any) -> "Focal":
        reject_unknown(changes, self.settable, "parameter")
        return Focal(changes.get("focal", self.rows))

    def describe(self) -> str:
        return f"{len(self.rows)} focal element(s) on {Interval(*self.support).describe()}"


def _element(number: int, low: Any, high: Any, mass: Any) -> tuple[float, float, float]:
    with located(f"focal element {number}"):
        if as_number(mass, "the mass") < 0:
            raise InputError(f"the mass must not be negative, but is {mass:g}")
        return (*Interval(low, high).support, float(mass))
