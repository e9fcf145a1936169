"""The pseudo-normal transformations as distributions: laws fitted to three or four moments, or to data."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.errors import InputError
from ipbounds.inputs.distribution import Distribution, Form
from ipbounds.inputs.moment_fits import PolynomialLaw, cubic_normal, l_moment_normal, shifted_lognormal, square_normal
from ipbounds.inputs.sample_moments import checked_sample, l_moments

_THREE = ("mean", "std", "skewness")
_NEGLIGIBLE_MASS = 1e-20


class ShiftedLognormal(Distribution):
    """The three-parameter lognormal law, by mean, std and `skewness`. It ends on the side of the shorter tail."""

    family = "shifted-lognormal"
    forms = (Form(_THREE, shifted_lognormal, ordered={"mean": 1}),)
    fitted = _THREE


class _Polynomial(Distribution):
    """A polynomial in a normal variable."""

    @property
    def support(self) -> tuple[float, float]:  # type: ignore[override]
        # The turning points do not move monotonically with the shape, so the corners of a family do not bound them.
        if self.kind == "precise":
            return super().support
        reach = {key: getattr(value, "support", (value, value)) for key, value in self._stated.items()}
        return reach.get("min", (-math.inf,))[0], reach.get("max", (0, math.inf))[1]

    @property
    def constant(self) -> float | None:
        return super().constant if self.kind == "precise" else None

    @property
    def cautions(self) -> tuple[str, ...]:
        law = self.law(self.corners())
        while not isinstance(law, PolynomialLaw):
            law = vars(law)["base"]
        mass = float(np.max(law.folded_mass))
        if not mass > _NEGLIGIBLE_MASS:
            return ()
        return (
            f"the {self.family} fit is not monotonic, so it holds only on [{np.max(law.low):.6g}, "
            f"{np.min(law.high):.6g}]; a probability of {mass:.2g} is put at the ends, and none beyond them",
        )


class SquareNormal(_Polynomial):
    """A quadratic in a normal variable, by mean, std and `skewness`. Suits |skewness| up to about 1."""

    family = "square-normal"
    forms = (Form(_THREE, square_normal, shifting=("mean",)),)
    fitted = _THREE

    def _check_member(self, member: Mapping[str, float]) -> None:
        if abs(member["skewness"]) >= math.sqrt(8):
            raise InputError(f"a square-normal law needs a skewness within +-2.828, not {member['skewness']:g}")


class CubicNormal(_Polynomial):
    """Fleishman's cubic in a normal variable, by mean, std, `skewness` and `kurtosis` (3 for a normal)."""

    family = "cubic-normal"
    forms = (Form((*_THREE, "kurtosis"), cubic_normal, shifting=("mean",)),)
    fitted = (*_THREE, "kurtosis")

    def _check_member(self, member: Mapping[str, float]) -> None:
        skewness, kurtosis = member["skewness"], member["kurtosis"]
        if np.isnan(cubic_normal(0, 1, skewness, kurtosis).b):
            raise InputError(
                f"the cubic-normal fit is undefined for skewness {skewness:g} and kurtosis {kurtosis:g}; "
                "it suits a kurtosis (3 for a normal) from about 3 + 1.6 skewness^2 to 46"
            )


class LMomentNormal(_Polynomial):
    """Tung's cubic in a normal variable, by the L-moments `l1` to `l4` in the variable's units; `l4` is optional."""

    family = "l-moment"
    forms = (Form(("l1", "l2", "l3"), l_moment_normal, ("l4",), shifting=("l1",)),)
    positive = ("l2",)

    def _check_member(self, member: Mapping[str, float]) -> None:
        skew = member["l3"] / member["l2"]
        if abs(skew) >= 1:
            raise InputError("no law has an l3 as large as its l2; give L-moments, not their ratios")
        if "l4" in member and not (5 * skew**2 - 1) / 4 <= member["l4"] / member["l2"] < 0.5727:
            raise InputError(
                f"the l-moment fit is undefined for l4/l2 = {member['l4'] / member['l2']:.4g}; "
                "it suits 0.1226 to 0.5727"
            )

    @classmethod
    def fit(cls, data: ArrayLike, **fixed: Any) -> Self:
        """The law with the sample's first four L-moments; `l4=None` fits three."""
        moments = dict(zip(("l1", "l2", "l3", "l4"), l_moments(checked_sample(data, 4)), strict=True))
        return cls(**{**moments, **fixed})
