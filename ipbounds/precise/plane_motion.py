"""How fast a system of planes moves through normal space as one condition changes."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from ipbounds.formula.formula import Formula
from ipbounds.formula.operations import CHOICES, NOT_SMOOTH
from ipbounds.numerics.arrays import Array
from ipbounds.numerics.intervals import IntervalArray
from ipbounds.precise.fragility import Cells, Conditions, Motion
from ipbounds.precise.planes import Plane

Shape = Callable[[Conditions, int], tuple[Array, Array]]
"""For some conditions and their number: the planes' stds (n or 1, k) and correlations (n or 1, k, k)."""
_SAFETY = 1 + 1e-5


def plane_motion(planes: Sequence[Plane], shape: Shape, key: str, cells: Cells) -> Motion | None:
    """None unless `key` moves the planes without turning them, and one translation moves them all.

    A speed with no axis is the same in every cell.
    """
    if any(key in loading.names for plane in planes for loading in plane.loadings.values()):
        return None
    switches = [switch for plane in planes for switch in _switches(plane.centre, key)]
    lows, size = {name: low for name, (low, _) in cells.items()}, len(cells[key][0])
    spread, correlation = shape(lows, size)
    slopes = [plane.centre.derivative(key) for plane in planes]
    with np.errstate(all="ignore"):
        # The inverse of a singular matrix is huge, unless the rates asked for are consistent.
        inverse = np.linalg.inv(np.nan_to_num(correlation) + 1e-13 * np.eye(len(planes)))
        if not switches and not any(key in slope.names for slope in slopes):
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
        for span in (switch.enclose(boxes) for switch in switches):
            undefined = undefined | span.undefined | ~((span.lo > 0) | (span.hi < 0))
        return Motion(np.where(undefined, np.inf, pace(slopes)), pace([slope.derivative(key) for slope in slopes]))


@lru_cache(maxsize=256)
def _switches(centre: Formula, key: str) -> list[Formula]:
    """Formulas that are zero wherever `key` may meet a kink or a jump: elsewhere the derivatives tell the truth."""
    found = []
    for node in centre.order:
        if node.op in NOT_SMOOTH:
            sides = [Formula(argument) for argument in (node.args[:2] if node.op in CHOICES else node.args)]
            found += sides if node.op == "abs" else [first - second for first, second in combinations(sides, 2)]
    return [switch for switch in found if key in switch.names]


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


def _is_fixed(planes: Sequence[Plane]) -> bool:
    return not any(loading.names for plane in planes for loading in plane.loadings.values())
