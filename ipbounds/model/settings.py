"""The options that every method shares."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral

from ipbounds.errors import InputError, reject_unknown
from ipbounds.inputs.base import as_number

DEFAULT_SEED = 1
Progress = Callable[[str, float], None]
"""Called with what is being done and the share of it that is done, from 0 to 1."""


@dataclass(frozen=True)
class Settings:
    """None leaves the choice to the method."""

    seed: int = DEFAULT_SEED
    samples: int | None = None
    tolerance: float | None = None
    """The relative gap between attained and enclosing bounds, or the relative standard error of a sampler."""
    time_limit: float | None = None
    max_calls: int | None = None
    """The most points at which a Python model may be evaluated."""
    workers: int | None = None
    envelope: str = "best"
    progress: Progress | None = None
    started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        for name, least in (("seed", 0), ("samples", 1), ("max_calls", 1), ("workers", 1)):
            value = getattr(self, name)
            if value is None and name != "seed":
                continue
            whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
            if isinstance(value, bool) or not whole or value < least:
                raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}")
            object.__setattr__(self, name, int(value))
        if self.tolerance is not None and not 0 < as_number(self.tolerance, "tolerance") < 1:
            raise InputError(f"tolerance must lie between 0 and 1, not {self.tolerance:g}")
        if self.time_limit is not None and as_number(self.time_limit, "time_limit", infinite=True) < 0:
            raise InputError(f"time_limit must not be negative, not {self.time_limit:g}")
        reject_unknown([self.envelope], ("best", "chebyshev"), "envelope")

    @property
    def cores(self) -> int:
        """The workers asked for, or else the cores that this process may use."""
        usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or usable or 1

    def seconds_left(self, default_limit: float) -> float:
        limit = default_limit if self.time_limit is None else self.time_limit
        return limit - (time.monotonic() - self.started)

    def report(self, task: str, share: float) -> None:
        if self.progress is not None:
            self.progress(task, share)
