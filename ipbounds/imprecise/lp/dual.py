"""The dual function: the part of a result that lets anyone check a bound."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.lp.scale import Scale
from ipbounds.numerics.arrays import Array


class Term(NamedTuple):
    label: str
    weight: float
    curve: Curve


@dataclass(frozen=True, eq=False)
class DualFunction:
    """y = polynomial(z) + margin * |z|^margin_power + the weighted terms, where z = (q - centre) / unit.

    It lies above the curve for an upper bound and below it for a lower one, in the sense that `holds` gives, and
    what is known fixes its mean. If the search was split, it is the function of the part that decides the bound.
    """

    scale: Scale
    coefficients: Array
    margin: float
    margin_power: int
    terms: tuple[Term, ...]
    holds: str
    part: dict[str, tuple[float, float]]

    def __call__(self, q: ArrayLike) -> Array:
        at = np.asarray(q, dtype=float)
        z = self.scale.standard(at)
        y = np.polyval(self.coefficients[::-1], z) + self.margin * np.abs(z) ** self.margin_power
        return y + sum(term.weight * term.curve(at.ravel()).reshape(at.shape) for term in self.terms)

    def to_dict(self) -> dict[str, Any]:
        return {
            **self.scale._asdict(),
            "coefficients": self.coefficients,
            "margin": self.margin,
            "margin_power": self.margin_power,
            "terms": {term.label: term.weight for term in self.terms},
            "holds": self.holds,
            "part": self.part,
        }
