"""The three kinds of system bounds side by side, and their use on bare probabilities with no model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from ipbounds.errors import InputError, located, reject_unknown
from ipbounds.imprecise.system_bounds.classical import bimodal, unimodal
from ipbounds.imprecise.system_bounds.events import Events, Limits, Modes
from ipbounds.imprecise.system_bounds.linear import MOST_MODES, linear_bounds
from ipbounds.inputs.base import as_number_or_interval, ends
from ipbounds.model import problem
from ipbounds.model.printable import Printable
from ipbounds.model.result import Range
from ipbounds.model.summary import format_range, labelled
from ipbounds.model.system import Logic, System

Kind = Literal["unimodal", "bimodal", "lp"]
LABELS: dict[Kind, str] = {"unimodal": "Uni-modal bounds", "bimodal": "Bi-modal bounds", "lp": "LP bounds"}
_ROUNDING = 1e-7


@dataclass(frozen=True, repr=False)
class SystemBounds(Printable):
    """Ranges of the system's failure probability. `bimodal` is None outside series systems, `lp` past 16 modes."""

    unimodal: Range
    bimodal: Range | None = None
    lp: Range | None = None

    def lines(self) -> list[tuple[str, str]]:
        return [(label, format_range(getattr(self, kind))) for kind, label in LABELS.items() if getattr(self, kind)]

    def __str__(self) -> str:
        return "\n".join(labelled(self.lines()))


def kinds_for(logic: Logic) -> list[Kind]:
    applies = {"unimodal": True, "bimodal": logic.is_series, "lp": logic.size <= MOST_MODES}
    return [kind for kind in LABELS if applies[kind]]


def bounds_of(kind: Kind, events: Events, logic: Logic) -> Limits:
    """Per row. LP bounds are crossed where the events contradict each other."""
    if kind == "unimodal":
        return unimodal(events, logic)
    if kind == "bimodal":
        return bimodal(events)
    lower, upper = linear_bounds(events, logic)
    # In exact arithmetic this changes nothing; it takes back the slack that the program allows itself.
    any_dependence = Events(events.size, events.known, np.zeros_like(events.associated))
    wide = bimodal(events) if logic.is_series else unimodal(any_dependence, logic)
    contradicts = lower > upper * (1 + _ROUNDING)
    upper = np.clip(upper, *wide)
    return np.where(contradicts, np.inf, np.clip(lower, wide[0], upper)), upper


def system_bounds(
    modes: Mapping[str, Any],
    joint: Mapping[tuple[str, ...], Any] | None = None,
    *,
    system: System | str | Mapping[str, Any] = "series",
    associated: bool = False,
) -> SystemBounds:
    """Bounds on a system from probabilities alone, each a number or `[low, high]`.

    `modes` gives the failure probability of each mode, and `joint` that of any pairs, triples or larger groups all
    failing, keyed by tuples of names. `associated` is your word that the modes do not depend on each other negatively.
    """
    if not isinstance(modes, Mapping) or not 0 < len(modes) <= problem.MOST_MODES:
        raise InputError(f"modes must map from 1 to {problem.MOST_MODES:,} names to their probabilities")
    if not isinstance(joint, Mapping | None):
        raise InputError('joint must map tuples of names to probabilities, such as {("a", "b"): 1e-4}')
    names = list(modes)
    with located("system"):
        if isinstance(system, Mapping):
            reject_unknown(system, [field.name for field in fields(System)])
            system = System(**system)
        logic = (system if isinstance(system, System) else System(system)).logic(names)
    known: dict[Modes, Limits] = {(i,): _limits(modes[name], str(name)) for i, name in enumerate(names)}
    for group, value in (joint or {}).items():
        positions, label = _positions(group, names), " and ".join(map(str, group))
        if positions in known:
            raise InputError(f"the probability of {label} is given twice")
        known[positions] = low, high = _limits(value, label)
        least, most = np.stack([known[(i,)] for i in positions], axis=1)
        forced = max(least.sum() - len(group) + 1, least.prod() if associated else 0.0)
        if low > most.min() * (1 + _ROUNDING) or high < forced * (1 - _ROUNDING):
            raise InputError(
                f"the probability of {label} must lie between {forced:.6g} and {most.min():.6g}, "
                f"given those of the modes{' and that they are associated' if associated else ''}"
            )
    events = Events(len(names), known, np.array([bool(associated)]))
    ranges = {kind: Range.of(*bounds_of(kind, events, logic)) for kind in kinds_for(logic)}
    if any(lower > upper * (1 + _ROUNDING) for lower, upper in ranges.values()):
        raise InputError("these probabilities contradict each other: no joint law of the modes has them all")
    return SystemBounds(ranges["unimodal"], ranges.get("bimodal"), ranges.get("lp"))


def _positions(group: object, names: Sequence[str]) -> Modes:
    if not isinstance(group, tuple) or len(group) < 2 or len(set(group)) < len(group):
        raise InputError(f"each key of joint is a tuple of two or more different modes, not {group!r}")
    reject_unknown(group, names, "mode")
    return tuple(sorted(map(names.index, group)))


def _limits(value: object, label: str) -> Limits:
    low, high = ends(as_number_or_interval(value, f"the probability of {label}"))
    if low < 0 or high > 1:
        raise InputError(f"the probability of {label} must lie between 0 and 1")
    return np.array([low]), np.array([high])
