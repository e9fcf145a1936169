"""What every kind of input offers, and the simplest kind: an interval."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np

from ipbounds.errors import InputError, reject_unknown

Kind = Literal["interval", "precise", "family", "random", "free"]
"""What an input leaves open.

interval: one unknown number. precise: one known law. family: a law with interval parameters.
random: a law with random parameters. free: any law that obeys some statements.
"""


class Input(ABC):
    """What is known about one variable that is not a constant. Immutable."""

    @property
    @abstractmethod
    def kind(self) -> Kind: ...

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and greatest value that any admissible law can take; may be infinite."""

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The statements as the user gave them, by key: what `W.mean` refers to."""
        return {}

    @property
    def settable(self) -> tuple[str, ...]:
        """The keys that `with_parameters` takes, given so far or not."""
        return tuple(self.parameters)

    def with_parameters(self, **changes: Any) -> "Input":
        """A copy with some statements replaced, validated afresh."""
        reject_unknown(changes, self.settable, "parameter")
        return self

    @property
    def constant(self) -> float | None:
        """The value, if the statements leave only one."""
        low, high = self.support
        return low if low == high else None

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Sentences that a result must repeat, such as the confidence of an input made from data."""
        return ()

    @property
    def cautions(self) -> tuple[str, ...]:
        """Sentences that a result must give as warnings."""
        return ()

    @abstractmethod
    def describe(self) -> str:
        """A few words for a summary, such as 'normal, mean 1, std 0.3'."""


@dataclass(frozen=True)
class Interval(Input):
    """One unknown number between `low` and `high`. A list or tuple of two numbers means the same."""

    low: float
    high: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", as_number(self.low, "the low end", infinite=True))
        object.__setattr__(self, "high", as_number(self.high, "the high end", infinite=True))
        if self.low > self.high:
            raise InputError(f"the interval [{self.low:g}, {self.high:g}] is reversed; write [low, high]")
        if self.low == math.inf or self.high == -math.inf:
            raise InputError(f"the interval {self.describe()} holds no number")

    @property
    def kind(self) -> Kind:
        return "interval"

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def middle(self) -> float:
        return self.low / 2 + self.high / 2

    def describe(self) -> str:
        return f"[{self.low:g}, {self.high:g}]"


def as_number(value: object, what: str, *, infinite: bool = False) -> float:
    """`value` as a float, or an error that calls it `what`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{what} must be a number, not {repr(value)[:60]}")
    try:
        number = float(value)
    except OverflowError:
        raise InputError(f"{what} is too large for a floating-point number") from None
    if math.isnan(number):
        raise InputError(f"{what} is NaN")
    if math.isinf(number) and not infinite:
        raise InputError(f"{what} must be finite")
    return number


def as_number_or_interval(value: object, what: str, *, infinite: bool = False) -> float | Interval:
    """A number, or an `Interval` from a pair. An interval of no width becomes its number."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Interval):
        value = value.support
    if not isinstance(value, list | tuple):
        return as_number(value, what)
    if len(value) != 2:
        raise InputError(f"{what} must be a number or [low, high], not a list of {len(value)}")
    low, high = (as_number(end, f"each end of {what}", infinite=infinite) for end in value)
    if low > high:
        raise InputError(f"{what} [{low:g}, {high:g}] is reversed; write [low, high]")
    return as_number(low, what) if low == high else Interval(low, high)


def ends(value: float | Interval) -> tuple[float, float]:
    """The two ends of an interval; a number is both."""
    return value.support if isinstance(value, Interval) else (value, value)


def describe_value(value: object) -> str:
    """A number, interval or nested input as it appears in a summary."""
    if isinstance(value, Interval):
        return value.describe()
    if isinstance(value, Input):
        return f"({value.describe()})"
    return f"{value:g}" if isinstance(value, float) else str(value)
