"""What the integrators are given, and what they return."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ipbounds.inputs.law import Law
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.numerics.intervals import IntervalArray


class Batch(NamedTuple):
    """Per row, the laws of the independent random inputs and the values, (size or 1, 1), of the others."""

    size: int
    laws: Mapping[str, Law]
    fixed: Mapping[str, Array]

    @classmethod
    def of(cls, space: StandardSpace) -> "Batch":
        values = space.values(np.zeros((space.dimension, 1, 1)))
        return cls(space.size, space.laws, {name: value for name, value in values.items() if name not in space.laws})

    def take(self, rows: IndexArray) -> "Batch":
        return Batch(
            len(rows),
            {name: law.take(rows) for name, law in self.laws.items()},
            {name: value[rows] if len(value) > 1 else value for name, value in self.fixed.items()},
        )

    def between(self, name: str, low: Array, high: Array) -> IntervalArray:
        """The values of a random input between two standard normal values per row, shaped (size, 1)."""
        law = self.laws[name]
        return IntervalArray(law.from_normal(low[:, None]), law.from_normal(high[:, None]))


class Integral(NamedTuple):
    """Per row: the failure probability, its absolute error, and the probability of NaN, which `pf` counts."""

    pf: Array
    error: Array
    undefined: Array
