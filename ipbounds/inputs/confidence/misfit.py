"""Signs in the data themselves that what is assumed of them is false."""

import math

import numpy as np

from ipbounds.inputs.base import Interval
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.sample_moments import sample_moments
from ipbounds.numerics.arrays import Array

_FALSE_ALARMS = 0.01
_STANDARD_ERRORS = 3.0
_FEWEST_VALUES = 10
_MOST_CHECKED = 2_000


def family_misfit(family: Distribution, low: Array, high: Array) -> tuple[str, ...]:
    """A warning if the family's middle member leaves the Dvoretzky-Kiefer-Wolfowitz band of the data."""
    if len(low) < _FEWEST_VALUES:
        return ()
    middles = {key: value.middle for key, value in family.parameters.items() if isinstance(value, Interval)}
    law, size = family.law(middles), len(low)
    ranks = np.arange(0, size, math.ceil(size / _MOST_CHECKED))
    too_high = law.cdf(np.sort(low)[ranks]) - ranks / size
    too_low = (ranks + 1) / size - law.cdf(np.sort(high)[ranks])
    if max(too_high.max(), too_low.max()) <= math.sqrt(math.log(2 / _FALSE_ALARMS) / (2 * size)):
        return ()
    return (
        f"the data do not look like draws from one {family.family} law, so the bounds may miss the truth; "
        'try another dist, or use = "band"',
    )


def normal_misfit(low: Array, high: Array) -> tuple[str, ...]:
    """A warning if the data are plainly more skewed or heavy-tailed than a normal sample."""
    _, _, skewness, kurtosis = sample_moments(low / 2 + high / 2)
    error = math.sqrt(6 / len(low))
    if not (abs(skewness) > _STANDARD_ERRORS * error or kurtosis - 3 > 2 * _STANDARD_ERRORS * error):
        return ()
    return (
        f"the data have skewness {skewness:.2g} and kurtosis {kurtosis:.2g}, so the intervals for mean and std may "
        'hold less often than stated; use = "band" needs no shape',
    )
