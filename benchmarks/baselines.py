"""What an engineer would write by hand for the portal frame."""

import numpy as np
from scipy.optimize import linprog
from scipy.stats import multivariate_normal

PLASTIC_AND_GRAVITY = np.array([[1, 0, 2, 2, -1], [0, 1, 2, 1, -1], [1, 1, 0, 1, 0]])
MEANS, STD, WIND_SHARE = np.array([1, 1, 1, 1, 1.5]), 0.3, np.array([1, 0, 1])
CHUNK = 50_000


def frame_fragility(wind: np.ndarray) -> np.ndarray:
    margins = multivariate_normal(cov=STD**2 * PLASTIC_AND_GRAVITY @ PLASTIC_AND_GRAVITY.T, seed=1)
    return 1 - margins.cdf(PLASTIC_AND_GRAVITY @ MEANS - wind[:, None] * WIND_SHARE)


def two_grid_programs(wind: np.ndarray, fragility: np.ndarray) -> list[float]:
    rows, moments = [wind**0, wind, wind**2], [1, 1.9, 1.9**2 + 0.45**2]
    return [sign * linprog(sign * fragility, A_eq=rows, b_eq=moments).fun for sign in (1, -1)]


def precise_monte_carlo(samples: int) -> float:
    """The frame with a normal wind."""
    random, failures = np.random.default_rng(1), 0
    for _ in range(samples // CHUNK):
        u = random.standard_normal((6, CHUNK))
        (m1, m2, m3, m4), v, w = 1 + STD * u[:4], 1.5 + STD * u[4], 1.9 + 0.45 * u[5]
        margin = np.minimum(np.minimum(m1 + 2 * m3 + 2 * m4 - w - v, m2 + 2 * m3 + m4 - v), m1 + m2 + m4 - w)
        failures += np.count_nonzero(margin <= 0)
    return failures / samples
