"""Monotonicity: moving parameters straight to the ends of their intervals."""

from collections.abc import Mapping, Sequence

import numpy as np

from ipbounds.imprecise.lp.ends import Side
from ipbounds.inputs.base import Input, Interval
from ipbounds.model.problem import Problem
from ipbounds.numerics.arrays import Array
from ipbounds.precise.fragility import Cells, Fragility

Box = dict[str, tuple[float, float]]


def parameter_box(problem: Problem) -> Box:
    """The range of each interval ("L") and each interval parameter of a family ("R.mean")."""
    box = {}
    for name, variable in problem.of_kind("interval", "family").items():
        if isinstance(variable, Interval):
            box[name] = variable.support
        else:
            stated = variable.parameters.items()
            box.update({f"{name}.{key}": value.support for key, value in stated if isinstance(value, Interval)})
    return box


def reduce_to_corners(fragility: Fragility, cells: Cells, side: Side, keys: Sequence[str] | None = None) -> Cells:
    """The cells, with each of `keys` (default: all) pinned to one end wherever that provably holds the extreme.

    `cells` covers every given key of the fragility. A key that is pinned in a row has equal ends there. To keep a
    free input's whole support in play, give its support as its cell and leave it out of `keys`.
    """
    reduced = {key: (np.array(low, dtype=float), np.array(high, dtype=float)) for key, (low, high) in cells.items()}
    pending = list(reduced if keys is None else keys)
    while pending:
        moved = [key for key in pending if _pin(fragility, reduced, key, side)]
        # Pinning one key can settle the sign of another's effect.
        pending = [key for key in pending if np.any(reduced[key][0] < reduced[key][1])] if moved else []
    return reduced


def _pin(fragility: Fragility, cells: dict[str, tuple[Array, Array]], key: str, side: Side) -> bool:
    low, high = cells[key]
    if not np.any(low < high):
        return False
    rises, falls = fragility.direction(key, cells)
    end = np.where(rises == (side == "upper"), high, low)
    pinned = (rises | falls) & (low < high) & np.isfinite(end)
    cells[key] = np.where(pinned, end, low), np.where(pinned, end, high)
    return bool(pinned.any())


def case_at(problem: Problem, values: Mapping[str, float]) -> dict[str, float | Input]:
    """The number for each interval and the member of each family that `values`, keyed as in the box, pick."""
    case: dict[str, float | Input] = {}
    for name in dict.fromkeys(key.partition(".")[0] for key in values):
        own = {key.partition(".")[2]: float(value) for key, value in values.items() if key.startswith(f"{name}.")}
        case[name] = problem.variables[name].with_parameters(**own) if own else float(values[name])
    return case
