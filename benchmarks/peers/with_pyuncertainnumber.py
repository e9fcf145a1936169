"""Interval Monte Carlo on the portal frame with pyuncertainnumber."""

import numpy as np
from harness import Timed, best_of, serve
from pyuncertainnumber import Interval, interval_monte_carlo, pba
from pyuncertainnumber.pba.pbox_free import min_max_mean_std


def margin_on_intervals(x: list[Interval]) -> Interval:
    m1, m2, m3, m4, v, w = (x[i] for i in range(6))
    modes = [m1 + 2 * m3 + 2 * m4 - w - v, m2 + 2 * m3 + m4 - v, m1 + m2 + m4 - w]
    return Interval(min(mode.lo for mode in modes), min(mode.hi for mode in modes))


def margin_on_corners(x: np.ndarray) -> np.ndarray:
    m1, m2, m3, m4, v, w = np.atleast_2d(x).T
    return np.min([m1 + 2 * m3 + 2 * m4 - w - v, m2 + 2 * m3 + m4 - v, m1 + m2 + m4 - w], axis=0)


def frame(samples: int) -> Timed:
    """With the quicker of its two strategies that suit a monotone margin."""
    inputs = [*(pba.normal(1.0, 0.3) for _ in range(4)), pba.normal(1.5, 0.3), min_max_mean_std(1, 3, 1.9, 0.45)]
    inputs = [getattr(each, "construct", each) for each in inputs]

    def run(margin: object, strategy: str) -> list[float]:
        failure = interval_monte_carlo(inputs, margin, strategy, samples, random_state=1).cdf(0.0)
        return [float(failure.lo), float(failure.hi)]

    ways = [(margin_on_intervals, "direct"), (margin_on_corners, "endpoints")]
    return min((best_of(lambda way=way: run(*way), 1) for way in ways), key=lambda timed: timed.seconds)


if __name__ == "__main__":
    serve(globals())
