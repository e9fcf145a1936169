"""What is known of the probabilities that some modes all fail."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ipbounds.numerics.arrays import Array, BoolArray

Modes = tuple[int, ...]
Limits = tuple[Array, Array]


@dataclass(frozen=True)
class Events:
    """For each of n rows, the least and the most probability of each event in `known`.

    Every single mode is known. `associated` marks the rows in which the modes are shown not to depend on each other
    negatively.
    """

    size: int
    known: Mapping[Modes, Limits]
    associated: BoolArray

    @property
    def singles(self) -> Limits:
        """Each of shape (size, n)."""
        low, high = np.stack([self.known[(mode,)] for mode in range(self.size)], axis=1)
        return low, high

    @property
    def pairs(self) -> Limits:
        """Each of shape (size, size, n), no wider than the single modes allow."""
        p_low, p_high = self.singles
        low = np.where(self.associated, p_low[:, None] * p_low, np.maximum(p_low[:, None] + p_low - 1, 0.0))
        high = np.minimum(p_high[:, None], p_high)
        for modes, (least, most) in self.known.items():
            if len(modes) == 2:
                low[modes] = low[modes[::-1]] = np.maximum(low[modes], least)
                high[modes] = high[modes[::-1]] = np.minimum(high[modes], most)
        return np.minimum(low, high), high
