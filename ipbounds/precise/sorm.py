"""SORM: each mode is replaced by a paraboloid at each of its design points."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from ipbounds.errors import reject_unknown
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array
from ipbounds.precise.design_points import DesignPoints
from ipbounds.precise.form import FORM, FirstOrder, half_spaces
from ipbounds.precise.normal_margin import NormalMargin
from ipbounds.precise.paraboloid import FORMULAS, paraboloid_probability
from ipbounds.precise.search.descent import dot, length_of

_CHUNK_VALUES = 2_000_000
_NEARLY_SPHERICAL = 0.05


@dataclass(frozen=True)
class SORM(FORM):
    """The second-order reliability method, with the search options of `FORM`.

    `formula` is "paraboloid" (the exact integral, always defined), "breitung", "hohenbichler", "tvedt" or "zhao-ono".
    """

    name: ClassVar[str] = "sorm"
    formula: str = "paraboloid"

    def __post_init__(self) -> None:
        super().__post_init__()
        reject_unknown([str(self.formula)], FORMULAS, "SORM formula")

    def _approximation(self, problem: Problem, given: tuple[str, ...], settings: Settings) -> FirstOrder:
        return SecondOrder(problem, given, settings, self)


class SecondOrder(FirstOrder):
    """The fragility by SORM. Design points and modes combine as the half-spaces of equal probability."""

    def __init__(self, problem: Problem, given: tuple[str, ...], settings: Settings, options: SORM) -> None:
        super().__init__(problem, given, settings, options)
        self.formula = options.formula
        self.why = f"Each mode is replaced by a paraboloid at each design point (formula: {self.formula})."
        self.relative_error *= 100
        self._nearest: dict[str, tuple[float, Array]] = {}

    def _index(self, mode: str, margin: NormalMargin, points: DesignPoints) -> Array:
        rows, columns = np.nonzero(points.found)
        if not len(rows):
            return points.beta[:, 0]
        beta = points.beta[rows, columns]
        bends, smooth = principal_curvatures(margin.take(rows), points.u[:, rows, columns])
        if not smooth.all():
            self.warn(f"Mode {mode} has no curvature at a design point (a corner or a jump), so FORM stands there.")
        self._nearest[mode] = float(beta[0]), bends[0]
        # The probability of the side away from the origin keeps its digits whatever the sign of beta.
        side = np.where(points.beta[:, 0] < 0, -1.0, 1.0)
        tails = np.zeros(points.beta.shape)
        tails[rows, columns] = paraboloid_probability(np.abs(beta), side[rows, None] * bends, self.formula)
        if np.isnan(tails).any():
            self.warn(f"Mode {mode} curves too much for the {self.formula} formula; 'paraboloid' is always defined.")
        wrapped = rows[(columns == 0) & (1 + beta[:, None] * bends < _NEARLY_SPHERICAL).any(axis=1)]
        if len(wrapped):
            tails[wrapped, 1:] = 0
            self.warn(f"Mode {mode} wraps around the origin like a sphere, which SORM follows poorly.")
        index = -side * ndtri(half_spaces(points.alpha, -ndtri(tails), 1))
        return np.where(points.found[:, 0], index, points.beta[:, 0])

    def findings(self) -> dict[str, Any]:
        found = super().findings()
        nearest = {
            mode: {
                "curvatures": bends.tolist(),
                "pf": {"form": float(ndtr(-beta))}
                | {formula: float(paraboloid_probability(beta, bends, formula)[0]) for formula in FORMULAS},
            }
            for mode, (beta, bends) in self._nearest.items()
        }
        return {**found, "details": {**found.get("details", {}), "nearest_point": nearest}}


def principal_curvatures(margin: NormalMargin, u: Array) -> tuple[Array, np.ndarray]:
    """The curvatures (n, d - 1), ascending, at design points `u` (d, n), and whether the surface is smooth there.

    Where it is not, they are zero.
    """
    d, n = u.shape
    size = max(1, _CHUNK_VALUES // (4 * d ** (2 if margin.has_derivatives else 3)))
    if n > size:
        chunks = (np.arange(start, min(n, start + size)) for start in range(0, n, size))
        bends, smooth = zip(*(principal_curvatures(margin.take(rows), u[:, rows]) for rows in chunks), strict=True)
        return np.concatenate(bends), np.concatenate(smooth)
    with np.errstate(all="ignore"):
        g, slope = (part[..., 0] for part in margin.gradient(u[:, :, None]))
        norm = length_of(slope)
        normal = slope / norm
        hessian = margin.hessian(u) / norm[:, None, None]
        askew = u - dot(u, normal) * normal
        smooth = (dot(askew, askew) < 1e-2) & (np.abs(g) < 1e-2 * norm) & (np.abs(hessian).max(axis=(1, 2)) < 200)
    normal = np.where(smooth, normal, np.eye(d, 1)).T
    tangents = np.linalg.qr(normal[:, :, None], mode="complete").Q[:, :, 1:]
    hessian = np.where(smooth[:, None, None], hessian, 0.0)
    return np.linalg.eigvalsh(tangents.transpose(0, 2, 1) @ hessian @ tangents), smooth
