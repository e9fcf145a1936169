"""A recurring load with no known distribution, enclosed between the two edges of its p-box."""

from dataclasses import dataclass

import numpy as np

from ipbounds.errors import UnsupportedError
from ipbounds.imprecise.envelope import pbox_of
from ipbounds.inputs.base import Input, Kind
from ipbounds.inputs.families import Normal
from ipbounds.inputs.law import Law
from ipbounds.model.life import Life
from ipbounds.model.problem import Problem
from ipbounds.numerics.arrays import Array
from ipbounds.studies.life.lifetime import whole_ranges

_LEVELS = np.linspace(-12, 12, 48_001)


@dataclass(frozen=True, eq=False)
class TabulatedLaw(Law):
    """Quantiles at `_LEVELS`, joined by straight lines. `table` is a tuple so that it is no batch of parameters."""

    table: tuple[Array]

    def _from_normal(self, u: Array) -> Array:
        return np.interp(u, _LEVELS, self.table[0])

    def _to_normal(self, x: Array) -> Array:
        quantiles = self.table[0]
        return np.where(x >= quantiles[-1], np.inf, np.interp(x, quantiles, _LEVELS, left=-np.inf))

    def _slope(self, u: Array) -> Array:
        return (self._from_normal(u + 0.05) - self._from_normal(u - 0.05)) / 0.1


def loads_of_kind(problem: Problem, life: Life, kind: Kind) -> list[str]:
    return [name for name in problem.of_kind(kind) if name in life.events]


def bounding_laws(problem: Problem, life: Life, name: str, envelope: str) -> tuple[Law, Law]:
    """A law that is milder than any admissible law of the load `name`, and one that is more severe."""
    directions = [state.direction(name, whole_ranges(problem, life)) for state in problem.limit_states.values()]
    helps, harms = (all(direction[sense] for direction in directions) for sense in (0, 1))
    if not (helps or harms):
        raise UnsupportedError(
            f"the recurring load {name} has no known distribution, so every margin must provably move one way "
            "with it, which a frame's need not. For a formula, give a min or max within which it does"
        )
    # One level farther out at every node, so that the straight lines lie outside the edges.
    box, step = pbox_of(problem.variables[name], envelope), _LEVELS[1] - _LEVELS[0]
    with np.errstate(all="ignore"):
        low = np.nextafter(box.quantile_range(_LEVELS - step)[0], -np.inf)
        high = np.nextafter(box.quantile_range(_LEVELS + step)[1], np.inf)
    lowest, highest = (TabulatedLaw((np.maximum.accumulate(edge.clip(-1e100, 1e100)),)) for edge in (low, high))
    return (lowest, highest) if harms else (highest, lowest)


def stand_in(load: Input) -> Input:
    """A precise input with the same support, which keeps a load out of the way of the method that bounds the rest."""
    low, high = load.support
    centre = min(max(0.0, low), high)
    spread = high - low if np.isfinite(high - low) else 1 + abs(centre)
    return Normal(centre, spread, min=low, max=high)
