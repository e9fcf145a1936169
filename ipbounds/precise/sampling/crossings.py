"""Where a margin changes between safety and failure, on many lines at once."""

from collections.abc import Callable

import numpy as np

from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.precise.sampling.tally import fails

Along = Callable[[IndexArray, Array], Array]
"""The margin on the given lines, at the given places along them."""
TOLERANCE = 5e-5


def crossings(
    along: Along, lines: IndexArray, bracket: tuple[Array, Array], margins: tuple[Array, Array], steps: int
) -> Array:
    """A crossing in each bracket, by Chandrupatla's method, which falls back on bisection at jumps and NaN."""
    (a, b), (at_a, at_b) = bracket, margins
    roots = np.empty(len(lines))
    open_: IndexArray = np.arange(len(lines))
    with np.errstate(all="ignore"):
        step = _secant(at_a, at_b)
        for _ in range(steps):
            if not len(open_):
                break
            least = np.minimum(TOLERANCE / np.abs(b - a), 0.5)
            x = a + np.clip(step, least, 1 - least) * (b - a)
            at_x = along(lines[open_], x)
            same = fails(at_x) == fails(at_a)
            c, at_c = np.where(same, a, b), np.where(same, at_a, at_b)
            a, at_a, b, at_b = x, at_x, np.where(same, b, a), np.where(same, at_b, at_a)
            roots[open_] = a + _secant(at_a, at_b) * (b - a)
            xi, phi = (a - b) / (c - b), (at_a - at_b) / (at_c - at_b)
            quadratic = at_a / (at_b - at_c) * (at_c / (at_b - at_a) - (c - a) / (b - a) * at_b / (at_c - at_a))
            step = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi) & np.isfinite(quadratic), quadratic, 0.5)
            wide = np.abs(b - a) > 2 * TOLERANCE
            open_, a, b, at_a, at_b, step = open_[wide], a[wide], b[wide], at_a[wide], at_b[wide], step[wide]
    return roots


def _secant(at_a: Array, at_b: Array) -> Array:
    """How far from a to b the chord is zero."""
    return np.where(np.isfinite(at_a - at_b), at_a / (at_a - at_b), 0.5)
