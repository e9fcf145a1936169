"""The statements beside a random interval, as bounds on the means of some functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.errors import UnsupportedError
from ipbounds.formula.formula import Formula
from ipbounds.formula.parser import parse
from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.curves.formula import FormulaCurve
from ipbounds.imprecise.lp.formulation import KnownMean
from ipbounds.imprecise.lp.scale import Scale
from ipbounds.inputs.base import ends
from ipbounds.inputs.moments import Moments
from ipbounds.numerics.arrays import Array

MOST_ROWS = 40
_ROUNDING = 1e-8


class Rows(NamedTuple):
    """`low <= matrix @ (means of the features) <= high`."""

    matrix: Array
    low: Array
    high: Array

    def most(self, duals: Array) -> float:
        """The greatest mean that the rows allow for their combination with weights `duals`."""
        return float(duals @ np.where(duals > 0, self.high, np.where(duals < 0, self.low, 0.0)))


class Statements:
    """The features are the first `degree` powers of the variable in standard units, then any other functions."""

    def __init__(self, moments: Moments, known: Sequence[KnownMean], scale: Scale) -> None:
        _check_supported(moments, len(known))
        self.moments, self.scale = moments, scale
        self.has_spread = moments.std is not None or moments.cov is not None
        stated = [moments.mean is not None, self.has_spread, moments.skewness is not None, moments.kurtosis is not None]
        self.degree = max((power for power, is_stated in enumerate(stated, start=1) if is_stated), default=0)
        z = (Formula.variable("q") - scale.centre) / scale.unit
        powers = [parse(f"z**{power}").substitute({"z": z}) for power in range(1, self.degree + 1)]
        self._known = known
        self.features: list[Curve] = [FormulaCurve(power, "q", moments.support, scale) for power in powers]
        self.features += [known.curve for known in self._known]

    @cached_property
    def mean_range(self) -> tuple[float, float]:
        """In standard units."""
        first, last = self.scale.standard(np.array(self.moments.mean_range))
        return float(first), float(last)

    def rows(self, first: float, last: float) -> Rows:
        """Rows that every admissible law with a standard mean in [first, last] obeys; exact if that is one number."""
        unit = np.eye(len(self.features))
        rows = [(unit[0], first, last)] if self.degree else []
        if self.has_spread:
            # E[z^2] lies between two convex functions of the mean: below the one's chord, above the other's tangent.
            middle, step = first / 2 + last / 2, 1.0
            rise = self._square(last, 1) - self._square(first, 1)
            chord = rise / (last - first) if last > first else 0.0
            tangent = (self._square(middle + step, 0) - self._square(middle - step, 0)) / 2 if last > first else 0.0
            rows.append((unit[1] - chord * unit[0], -np.inf, self._square(first, 1) - chord * first))
            rows.append((unit[1] - tangent * unit[0], self._square(middle, 0) - tangent * middle, np.inf))
        for power, value in ((3, self.moments.skewness), (4, self.moments.kurtosis)):
            if value is not None:
                rows.append((unit[power - 1] * (self.scale.unit / self.moments.std_range[0]) ** power, *ends(value)))
        for row, known in zip(unit[self.degree :], self._known, strict=True):
            size = _size(known)
            rows.append((row / size, known.low / size, known.high / size))
        matrix = np.array([row for row, _, _ in rows]).reshape(len(rows), len(unit))
        return Rows(matrix, np.array([row[1] for row in rows]), np.array([row[2] for row in rows]))

    def _square(self, mean: float, end: int) -> float:
        """E[z^2] at a standard `mean`, with the least (`end` 0) or greatest (1) spread."""
        if self.moments.cov is None:
            std = self.moments.std_range[end]
        else:
            std = ends(self.moments.cov)[end] * (self.scale.centre + self.scale.unit * mean)
        return mean**2 + (std / self.scale.unit) ** 2

    def has_right_spread(self, means: Array) -> bool:
        """Whether a law with these means of the features has an admissible std."""
        return not self.has_spread or bool(
            self._square(means[0], 0) - _ROUNDING <= means[1] <= self._square(means[0], 1) + _ROUNDING
        )

    def worth(self, weights: Array) -> dict[str, float]:
        """How fast a bound whose dual function has these `weights` moves with each stated value."""
        worth = {
            known.label.replace("tail above", "cdf at"): -weight if known.label.startswith("tail above") else weight
            for known, weight in zip(self._known, weights[self.degree :].tolist(), strict=True)
        }
        if self.degree in (1, 2) and (not self.has_spread or self.mean_range[0] == self.mean_range[1]):
            worth["mean"] = float(weights[0]) / self.scale.unit
            if self.moments.std is not None:
                std = self.moments.std_range[bool(weights[1] > 0)]
                worth["std"] = 2 * float(weights[1]) * std / self.scale.unit**2
        return worth

    def dual(self, weights: Array) -> "Dual | None":
        labels = [f"z^{power}" for power in range(1, self.degree + 1)] + [known.label for known in self._known]
        return (
            Dual(self.scale, tuple(self.features), dict(zip(labels, weights.tolist(), strict=True))) if labels else None
        )


@dataclass(frozen=True, eq=False)
class Dual:
    """The function whose mean the statements fix. The bound adds the mean extreme of the curve less this function."""

    scale: Scale
    features: tuple[Curve, ...]
    weights: dict[str, float]

    def __call__(self, q: ArrayLike) -> Array:
        at = np.asarray(q, dtype=float)
        terms = zip(self.weights.values(), self.features, strict=False)
        return np.sum([weight * feature(at.ravel()) for weight, feature in terms], axis=0).reshape(at.shape)

    def to_dict(self) -> dict[str, Any]:
        return {"centre": self.scale.centre, "scale": self.scale.unit, "weights": self.weights}


def _size(known: KnownMean) -> float:
    return max((abs(end) for end in (known.low, known.high) if np.isfinite(end)), default=0.0) or 1.0


def _check_supported(moments: Moments, others: int) -> None:
    beside = "beside a p-box or focal elements"
    if shapes := [key for key in ("unimodal", "mode", "symmetric", "density") if key in moments.parameters]:
        raise UnsupportedError(f"{' and '.join(shapes)} cannot be honoured {beside}; leave one of the two out")
    if moments.std is not None and moments.mean is None:
        raise UnsupportedError(f"{beside}, std needs a mean; a wide interval will do")
    is_pinned = moments.mean_range[0] == moments.mean_range[1] and moments.std_range[0] == moments.std_range[1]
    if (moments.skewness is not None or moments.kurtosis is not None) and not is_pinned:
        raise UnsupportedError(f"{beside}, skewness and kurtosis need one number each for the mean and the std")
    if others > MOST_ROWS:
        raise UnsupportedError(f"{beside}, the limit is {MOST_ROWS} cdf points and expectations, not {others}")
