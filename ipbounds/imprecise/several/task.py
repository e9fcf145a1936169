"""One end of a bound, put as a maximum: the gain is Pf for the upper end and -Pf for the lower."""

import dataclasses
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.formula.formula import Formula
from ipbounds.imprecise.lp.ends import NEGLIGIBLE, Side
from ipbounds.inputs.base import Input
from ipbounds.model.problem import Expectation
from ipbounds.numerics.arrays import Array
from ipbounds.precise.fragility import Cells, Fragility

DEFAULT_SECONDS = 50.0
_CHUNK = 1 << 16


class Gain:
    """The fragility as one end sees it, with some keys `fixed`. Remembers the answers of a costly fragility."""

    def __init__(self, fragility: Fragility, side: Side, fixed: Mapping[str, float]) -> None:
        self.fragility, self.side, self.fixed = fragility, side, dict(fixed)
        self.sign = 1.0 if side == "upper" else -1.0
        self.floor, self.ceiling = (0.0, 1.0) if side == "upper" else (-1.0, 0.0)
        self.undefined_at: dict[str, float] | None = None
        """The first values seen at which the fragility is NaN."""
        self._known: dict[bytes, float] = {}

    def __call__(self, values: Mapping[str, ArrayLike]) -> Array:
        """What a law can count on: nothing where the fragility is undefined."""
        return np.nan_to_num(self.sign * self.pf(values), nan=self.floor)

    def pf(self, values: Mapping[str, ArrayLike]) -> Array:
        """The fragility at values of the open keys that broadcast to any shape."""
        arrays = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in values.values()))
        shape = arrays[0].shape if arrays else ()
        table = np.array([array.ravel() for array in arrays]).reshape(len(arrays), int(np.prod(shape)))
        pf = (self._ask if self.fragility.is_cheap else self._recall)(tuple(values), table)
        if self.undefined_at is None and np.isnan(pf).any():
            self.undefined_at = dict(zip(values, table[:, np.argmax(np.isnan(pf))].tolist(), strict=True))
        return pf.reshape(shape)

    def _ask(self, keys: tuple[str, ...], table: Array) -> Array:
        chunks = (table[:, start : start + _CHUNK] for start in range(0, table.shape[1], _CHUNK))
        return np.concatenate([self.fragility({**self.fixed, **dict(zip(keys, c, strict=True))}).pf for c in chunks])

    def _recall(self, keys: tuple[str, ...], table: Array) -> Array:
        labels = [point.tobytes() for point in table[np.argsort(keys)].T]
        new = {label: index for index, label in enumerate(labels) if label not in self._known}
        if new:
            self._known.update(zip(new, self._ask(keys, table[:, list(new.values())]).tolist(), strict=True))
        return np.array([self._known[label] for label in labels])

    def margin(self, values: Mapping[str, ArrayLike]) -> Array:
        """The system's margin, if nothing random is left."""
        problem = self.fragility.problem
        return problem.margin({**problem.constants, **self.fixed, **values})

    def forget(self) -> None:
        self._known.clear()

    def cells(self, boxes: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> Cells:
        """Boxes of the open keys as the fragility takes them."""
        every = {**{key: (value, value) for key, value in self.fixed.items()}, **boxes}
        ends = np.broadcast_arrays(*(np.atleast_1d(np.asarray(end, float)) for box in every.values() for end in box))
        return {key: (ends[2 * i].ravel(), ends[2 * i + 1].ravel()) for i, key in enumerate(every)}

    def sense(self, key: str, knowledge: Mapping[str, Input]) -> int:
        """+1 if the gain is proved never to fall as `key` grows, -1 if never to rise, else 0."""
        rises, falls = self.fragility.direction(key, self.cells({k: v.support for k, v in knowledge.items()}))
        return int(self.sign) if rises.all() else -int(self.sign) if falls.all() else 0

    @cached_property
    def formulas(self) -> list[Formula] | None:
        """The modes in terms of the open keys and the random variables; None if one is a Python function."""
        problem = self.fragility.problem
        known = {k: v for k, v in problem.constants.items() if k not in self.fragility.given} | self.fixed
        formulas = [state.formula for state in problem.limit_states.values() if state.formula is not None]
        return [f.substitute(known) for f in formulas] if len(formulas) == len(problem.limit_states) else None


@dataclass(frozen=True, eq=False)
class Task:
    """Maximise the mean gain over what `knowledge` allows of each open key.

    A number or a parameter is an `Interval`. The keys are independent but for `groups`, and `means` are formulas of
    the keys alone.
    """

    gain: Gain
    knowledge: Mapping[str, Input]
    groups: tuple[tuple[str, ...], ...]
    means: tuple[Expectation, ...]
    tolerance: float
    deadline: float
    seed: int
    report: Callable[[float], None]
    """Hears the share of the work that is done."""
    _missed: set[float] = dataclasses.field(default_factory=set)

    def replace(self, **changes: Any) -> "Task":
        return dataclasses.replace(self, **changes)

    @property
    def is_late(self) -> bool:
        if time.monotonic() >= self.deadline:
            self._missed.add(self.deadline)
        return self.deadline in self._missed

    @property
    def was_late(self) -> bool:
        """Whether time cut short any work on this task or on one made from it."""
        return bool(self._missed)

    def sharing_time(self, share: float) -> "Task":
        """The same task with a share of the time that is left."""
        now = time.monotonic()
        return self.replace(deadline=now + share * (self.deadline - now))

    def is_closed(self, bound: float, attained: float) -> bool:
        return bound - attained <= self.tolerance * abs(bound) + NEGLIGIBLE

    @cached_property
    def blocks(self) -> list[tuple[str, ...]]:
        """The sets of keys that are independent of each other."""
        group_of = {key: group for group in self.groups for key in group}
        return list(dict.fromkeys(group_of.get(key, (key,)) for key in self.knowledge))

    @cached_property
    def senses(self) -> dict[str, int]:
        return {key: self.gain.sense(key, self.knowledge) for key in self.knowledge}

    def own_means(self, key: str) -> tuple[Expectation, ...]:
        """The known means that concern a free input alone."""
        is_free = self.knowledge[key].kind == "free"
        return tuple(known for known in self.means if is_free and known.formula.names == (key,))

    @cached_property
    def shared_means(self) -> tuple[Expectation, ...]:
        """The known means that are no one input's own."""
        own = {known for key in self.knowledge for known in self.own_means(key)}
        return tuple(known for known in self.means if known not in own)
