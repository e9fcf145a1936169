"""How fast a system of planes moves through normal space as one condition changes."""

from collections.abc import Callable

import numpy as np

from ipbounds.formula.formula import Formula
from ipbounds.numerics.arrays import Array
from ipbounds.numerics.intervals import IntervalArray
from ipbounds.precise.fragility import Cells, Conditions, Motion
from ipbounds.precise.planes import Plane

Shape = Callable[[Conditions, int], tuple[Array, Array]]
"""For some conditions and their number: the planes' stds (n or 1, k) and correlations (n or 1, k, k)."""
_SAFETY = 1 + 1e-5


def plane_motion(planes: list[Plane], shape: Shape, key: str, cells: Cells) -> Motion | None:
    """None unless `key` moves the planes smoothly without turning them, and one translation moves them all."""
    if any(key in loading.names for plane in planes for loading in plane.loadings.values()):
        return None
    if not all(plane.centre.smooth for plane in planes if key in plane.centre.names):
        return None
    lows, size = {name: low for name, (low, _) in cells.items()}, len(cells[key][0])
    spread, correlation = shape(lows, size)
    slopes = [plane.centre.derivative(key) for plane in planes]
    with np.errstate(all="ignore"):
        # The inverse of a singular matrix is huge, unless the rates asked for are consistent.
        inverse = np.linalg.inv(np.nan_to_num(correlation) + 1e-13 * np.eye(len(planes)))
        if not any(key in slope.names for slope in slopes):
            rates = _in_stds(np.stack(np.broadcast_arrays(*(np.atleast_1d(s(lows)) for s in slopes)), axis=1), spread)
            if not any(slope.names for slope in slopes) and _is_fixed(planes):
                return Motion(_least_norm(rates[0], correlation[0]), np.array(0.0))
            square = (rates[:, :, None] * inverse * rates[:, None]).reshape(len(rates), -1).sum(axis=1)
            is_regular = np.abs(inverse).max(axis=(1, 2)) < 1e7
            return Motion(np.where(is_regular, np.sqrt(square) * _SAFETY, np.inf), np.array(0.0))
        reach = inverse.diagonal(axis1=1, axis2=2)
        reach = np.where(np.abs(reach) < 1e7, np.sqrt(reach) * _SAFETY, np.inf)
        boxes = {name: IntervalArray(low, high) for name, (low, high) in cells.items()}

        def pace(formulas: list[Formula]) -> Array:
            rates = _in_stds(np.stack([_largest(formula, boxes, size) for formula in formulas], axis=1), spread)
            return np.where(rates == 0, 0.0, rates * reach).sum(axis=1)

        undefined = np.any([np.broadcast_to(plane.centre.enclose(boxes).undefined, size) for plane in planes], axis=0)
        return Motion(np.where(undefined, np.inf, pace(slopes)), pace([slope.derivative(key) for slope in slopes]))


def _in_stds(rates: Array, spread: Array) -> Array:
    return np.where(rates == 0, 0.0, rates / spread)


def _largest(formula: Formula, boxes: dict[str, IntervalArray], size: int) -> Array:
    values = formula.enclose(boxes)
    return np.broadcast_to(np.where(values.undefined, np.inf, np.maximum(-values.lo, values.hi)), size)


def _least_norm(rates: Array, correlation: Array) -> Array:
    """The speed of the slowest translation that moves every plane at its own rate; infinite if there is none."""
    if not np.isfinite(rates).all() or not np.isfinite(correlation).all():
        return np.array(np.inf)
    weights = np.linalg.lstsq(correlation, rates, rcond=1e-10)[0]
    is_possible = np.abs(correlation @ weights - rates).max() <= 1e-12 * np.abs(rates).max()
    return np.array(np.sqrt(rates @ weights) * _SAFETY if is_possible else np.inf)


def _is_fixed(planes: list[Plane]) -> bool:
    return not any(loading.names for plane in planes for loading in plane.loadings.values())
