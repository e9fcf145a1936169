"""The moments and L-moments of a sample, for fitting."""

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.errors import InputError
from ipbounds.inputs.law import quiet
from ipbounds.numerics.arrays import Array


def checked_sample(data: ArrayLike, least: int) -> Array:
    """`data` as a flat array of at least `least` finite numbers that are not all equal."""
    try:
        sample = np.asarray(data, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError("the data must be numbers") from None
    if not np.isfinite(sample).all():
        raise InputError("the data hold a value that is missing or infinite")
    if len(sample) < least:
        raise InputError(f"this fit needs at least {least} values, but there are {len(sample)}")
    if np.ptp(sample) == 0:
        raise InputError("all of the values are equal, so no distribution fits; write a constant")
    return sample


@quiet
def sample_moments(sample: Array) -> tuple[float, float, float, float]:
    """Mean, std (with n - 1), and the plain skewness and kurtosis, which some law always has."""
    z = (sample - sample.mean()) / sample.std()
    return float(sample.mean()), float(sample.std(ddof=1)), float((z * z * z).mean()), float(((z * z) ** 2).mean())


@quiet
def l_moments(sample: Array) -> tuple[float, float, float, float]:
    """The unbiased L-moments of Hosking (1990); NaN for an order above the sample's size."""
    n, mean = len(sample), float(sample.mean())
    ordered, rank = np.sort(sample) - mean, np.arange(n)
    weights = np.cumprod([(rank - order) / (n - 1 - order) for order in range(3)], axis=0)
    b1, b2, b3 = (weights * ordered).mean(axis=1).tolist()
    return mean, 2 * b1, 6 * b2 - 6 * b1, 20 * b3 - 30 * b2 + 12 * b1
