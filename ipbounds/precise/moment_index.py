"""Reliability indices from the moments of a margin (Zhao and Lu 2021)."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.special import exprel

from ipbounds.inputs.kernels import NormalLaw
from ipbounds.inputs.law import Law, quiet
from ipbounds.inputs.moment_fits import cubic_normal, shifted_lognormal, square_normal
from ipbounds.numerics.arrays import Array
from ipbounds.precise.reduction import FourMoments

Index = Literal["second", "third", "third-square", "fourth"]
_FITS: dict[Index, Callable[[FourMoments], Law]] = {
    "second": lambda moments: NormalLaw(moments.mean, moments.std),
    "third": lambda moments: shifted_lognormal(*moments[:3]),
    "third-square": lambda moments: square_normal(*moments[:3]),
    "fourth": lambda moments: cubic_normal(*moments),
}
_LARGEST_POWER = 4.0


def fitted_margin(moments: FourMoments, index: Index) -> Law:
    """The law that an index takes the margin to have."""
    return _FITS[index](moments)


@quiet
def moment_index(moments: FourMoments, index: Index) -> Array:
    """The index; NaN where no law has the moments, none of the fitted kind has, or zero lies outside the fit."""
    beta = -fitted_margin(moments, index).to_normal(0.0)
    possible = (index == "second") | (moments.kurtosis >= (1 + moments.skewness**2) * (1 - 1e-9))
    return np.where(np.isfinite(beta) & possible, beta, np.nan)


@quiet
def box_cox(ratio: Array, moments_of: Callable[[Array], FourMoments]) -> tuple[Array, FourMoments]:
    """The power at which (ratio^power - 1)/power has no skewness, and its moments there. `ratio` is (n, points).

    The skewness rises with the power. The search widens from the logarithm, since a reduction is least to be
    trusted at large powers; where there is no root, the last power that was tried serves.
    """
    logs = np.log(ratio)

    def at(power: Array) -> FourMoments:
        return moments_of(logs * exprel(power[:, None] * logs))

    near = np.zeros(len(ratio))
    start = at(near).skewness
    far, found = near, start == 0
    for size in np.arange(0.25, _LARGEST_POWER + 0.1, 0.25):
        trial = -np.sign(start) * size
        skewness = at(trial).skewness
        crossed = ~found & (skewness * start <= 0)
        far = np.where(found | np.isnan(skewness), far, trial)
        found = found | crossed | np.isnan(skewness)
        near = np.where(found, near, trial)
        if found.all():
            break
    for _ in range(40):
        middle = (near + far) / 2
        short = at(middle).skewness * start > 0
        near, far = np.where(short, middle, near), np.where(short, far, middle)
    return near, at(near)
