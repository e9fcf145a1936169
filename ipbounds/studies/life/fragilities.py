"""The probabilities of one span of a life as fragilities, which any method can then bound."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.model.life import Life
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.intervals import IntervalArray
from ipbounds.precise.fragility import Cells, Conditions, Estimates, Evaluator, Fragility
from ipbounds.studies.life.lifetime import Chances, Lifetime, Span, repeated

_SWAPPED = [0, 2, 1]
"""Estimate, high limit, low limit: for a probability that enters with a minus sign."""
_PEAK_ROUNDS = 45


@dataclass(frozen=True)
class Made(Evaluator):
    """An evaluator whose fragility comes from `make(given)`."""

    name: ClassVar[str] = "life"
    make: Callable[[tuple[str, ...]], Fragility]

    def fragility(self, problem: Problem, given: tuple[str, ...], settings: Settings) -> Fragility:
        return self.make(given)


class OverLife(Fragility):
    """A probability that grows wherever the margins fall, at whatever time and under whatever event."""

    def __init__(self, problem: Problem, life: Life, given: tuple[str, ...]) -> None:
        super().__init__(problem, given)
        self.life = life

    def value_boxes(self, cells: Cells) -> dict[str, IntervalArray | ArrayLike]:
        life, boxes = self.life, super().value_boxes(cells)
        boxes[life.time] = IntervalArray(np.array(0.0), np.array(life.years))
        absent = (
            life.events if len(life.events) > 1 else life.events.keys() - life.proof_load if life.proof_load else ()
        )
        for name, value in (*((name, 0.0) for name in absent), *life.proof_load.items()):
            box = IntervalArray.of(boxes[name])
            boxes[name] = IntervalArray(np.minimum(box.lo, value), np.maximum(box.hi, value))
        return boxes


class Part(OverLife):
    """What `pick` takes from the chances of a span."""

    def __init__(self, lifetime: Lifetime, span: Span, pick: Callable[[Chances], Array]) -> None:
        super().__init__(lifetime.problem, lifetime.life, lifetime.given)
        self.lifetime, self.span, self._pick = lifetime, span, pick
        self._follow()

    def _follow(self) -> None:
        for attribute in ("name", "basis", "why", "warnings", "relative_error", "evaluations"):
            setattr(self, attribute, getattr(self.lifetime, attribute))

    def estimate(self, conditions: Conditions, size: int) -> Estimates:
        table = self._pick(self.lifetime.chances(conditions, size, self.span)).clip(0, 1)
        self._follow()
        return Estimates(*table) if self.basis == "sampled" or np.any(table[1] < table[2]) else Estimates(table[0])

    def confirm(self, conditions: Conditions) -> bool:
        changed = self.lifetime.confirm(conditions, self.span)
        self._follow()
        return changed


def lost(chances: Chances) -> Array:
    """The probability that the evidence would not have been seen."""
    return 1 - chances.passed[_SWAPPED]


class FirstFailure(Part):
    """The probability of the evidence and then of a first failure in the span, plus `weight` times that of `lost`.

    Its mean is at most `weight` exactly when the probability given the evidence is, which is Dinkelbach's linear
    form of that ratio. With `divided` it is the ratio itself, and `weight` where the evidence is impossible.
    """

    def __init__(self, lifetime: Lifetime, span: Span, weight: float = 0.0, *, divided: bool = False) -> None:
        self._weight, self._divided = weight, divided
        super().__init__(lifetime, span, self._combine)
        self._is_monotone = not lifetime.life.has_evidence and (not span.annual or span.period == 0)
        self._regardless = Part(lifetime, span, lambda chances: chances.regardless)
        self._again = Part(lifetime, span, lambda chances: chances.regardless - chances.first)
        self._lost = Part(lifetime, span, lost)

    def _combine(self, chances: Chances) -> Array:
        return self._value(chances.first, chances.passed[_SWAPPED])

    def _value(self, first: Array, passed: Array) -> Array:
        if not self._divided:
            return first + self._weight * (1 - passed)
        return np.where(passed == 0, self._weight, first / np.where(passed == 0, 1.0, passed))

    def direction(self, key: str, cells: Cells) -> tuple[BoolArray, BoolArray]:
        rises, falls = super().direction(key, cells)
        return (rises, falls) if self._is_monotone else (rises & falls, rises & falls)

    def enclose(self, cells: Cells) -> tuple[Array, Array]:
        """A first failure is any failure less a repeated one, and both of those are monotone."""
        if self._is_monotone:
            return super().enclose(cells)
        (least, most), (least_again, most_again) = self._regardless.enclose(cells), self._again.enclose(cells)
        least, most = np.maximum(least - most_again, 0), np.maximum(most - least_again, 0)
        if not self.life.has_evidence:
            return least, most
        least_lost, most_lost = self._lost.enclose(cells)
        if not self._divided:
            return self._value(least, 1 - least_lost), np.minimum(self._value(most, 1 - most_lost), 1)
        with np.errstate(all="ignore"):
            low, high = least / (1 - least_lost), most / (1 - most_lost)
        low, high = np.where(most_lost < 1, low, np.fmin(low, self._weight)), np.where(most_lost < 1, high, 1.0)
        return np.where(least_lost < 1, low, self._weight), np.where(least_lost < 1, np.fmin(high, 1), self._weight)

    def peaks(self, key: str, points: Array, fixed: Mapping[str, float]) -> Array:
        """Halve the cells whose enclosure lies far above all that was seen, and give the highest points found."""

        def with_fixed(values: Array) -> dict[str, Array]:
            return {key: values, **{name: np.full(len(values), value) for name, value in fixed.items()}}

        left, right = points[:-1], points[1:]
        seen, heights = points, np.nan_to_num(self(with_fixed(points)).pf)
        for _ in range(_PEAK_ROUNDS):
            cells = {
                name: (low, high)
                for (name, low), high in zip(with_fixed(left).items(), with_fixed(right).values(), strict=True)
            }
            most = self.enclose(cells)[1]
            chosen = np.argsort(-most, kind="stable")[:4]
            chosen = chosen[most[chosen] > 4 * heights.max() + 1e-20]
            if not len(chosen) or not np.logical_or(*self._regardless.direction(key, cells))[chosen].any():
                break
            middle = left[chosen] / 2 + right[chosen] / 2
            seen, heights = np.append(seen, middle), np.append(heights, np.nan_to_num(self(with_fixed(middle)).pf))
            left, right = np.append(left[chosen], middle), np.append(middle, right[chosen])
        return seen[[heights.argmax()]]


class Exposure(OverLife):
    """Given the value of the recurring load: a bound on the mean, over a span, of the chance that it fails.

    The structure only weakens, so taking each period at its end gives an upper bound, and at its start a lower one.
    """

    def __init__(self, problem: Problem, life: Life, instant: Fragility, span: Span, at_ends: bool) -> None:
        super().__init__(problem, life, instant.given[:-1])
        self.name, self.basis, self.relative_error = instant.name, instant.basis, 1e-5
        self._instant = instant
        edges = np.array(life.edges[span.period if span.annual else 0 : span.period + 2])
        self._times, self.length = edges[1:] if at_ends else edges[:-1], edges[-1] - edges[0]
        self._shares = np.diff(edges) / self.length

    def estimate(self, conditions: Conditions, size: int) -> Estimates:
        count = len(self._times)
        every = {**repeated(conditions, count), self.life.time: np.tile(self._times, size)}
        pf = self._instant.estimate(every, size * count).pf
        self.evaluations += pf.size
        return Estimates(np.minimum(pf.reshape(size, count) @ self._shares, 1.0))
