"""The statement of a service life: its length, the loads that recur, and what the structure has been through."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

from ipbounds.errors import InputError, located, reject_unknown
from ipbounds.formula.parser import check_name
from ipbounds.inputs.base import Interval, as_number
from ipbounds.model.frozen import FrozenDict

MOST_YEARS = 1_000
MOST_PRESENCE = 0.1
"""The share of the time for which a load of short events may be present."""
TARGETS = ("annual", "cumulative")


@dataclass(frozen=True)
class Life:
    """A life from time 0 to `years`; formulas know the time as `time`. Every time is in years.

    `events` gives the yearly rate at which each recurring load is drawn afresh, and `durations` how long one event
    lasts. `target` says whether the problem's target is "annual" or "cumulative".
    Evidence: the structure has `survived` until that time, and it carried the values `proof_load` in a test at the
    time `proof_year`, which by default is `survived`.
    """

    years: float
    time: str = "t"
    events: Mapping[str, float] = field(default_factory=dict)
    target: str | None = None
    _: KW_ONLY
    durations: Mapping[str, float] = field(default_factory=dict)
    survived: float = 0.0
    proof_load: Mapping[str, float] = field(default_factory=dict)
    proof_year: float | None = None

    def __post_init__(self) -> None:
        for key in ("years", "survived", *(() if self.proof_year is None else ("proof_year",))):
            object.__setattr__(self, key, as_number(getattr(self, key), key))
        for key in ("events", "durations", "proof_load"):
            object.__setattr__(self, key, _numbers(getattr(self, key), key))
        if not 0 < self.years <= MOST_YEARS:
            raise InputError(f"years must be above 0 and at most {MOST_YEARS:,}, not {self.years:g}")
        if not isinstance(self.time, str):
            raise InputError('time is the name that formulas use for the time, such as "t"')
        with located("time"):
            check_name(self.time)
        if self.target is not None:
            reject_unknown([str(self.target)], TARGETS, "target")
        self._check_events()
        self._check_evidence()

    def _check_events(self) -> None:
        for key, table in (("events", self.events), ("durations", self.durations)):
            for name, value in table.items():
                if value <= 0:
                    raise InputError(f"{key}: {name} must be positive, not {value:g}")
        reject_unknown(self.durations, self.events, "recurring load in durations")
        missing = [name for name in self.events if name not in self.durations]
        if len(self.events) > 1 and missing:
            raise InputError(
                f"the recurring loads {' and '.join(self.events)} can coincide, so each needs the duration of one "
                f"event, in years: durations = {{ {', '.join(f'{name} = ...' for name in missing)} }}"
            )
        for name, duration in self.durations.items():
            if (presence := duration * self.events[name]) > MOST_PRESENCE:
                raise InputError(
                    f"durations: {name} is present for {presence:.0%} of the time, and events must be short "
                    f"(at most {MOST_PRESENCE:.0%}). Durations are in years; leave a sustained load out of events"
                )

    def _check_evidence(self) -> None:
        if not 0 <= self.survived < self.years:
            raise InputError(
                f"survived must be from 0 to below years ({self.years:g}), not {self.survived:g}; "
                "both count from time 0"
            )
        if self.proof_year is not None and not self.proof_load:
            raise InputError("proof_year needs a proof_load")
        if self.proof_year is not None and not 0 <= self.proof_year <= self.survived:
            raise InputError(f"proof_year must lie between 0 and survived ({self.survived:g}), not {self.proof_year:g}")

    def check(self, variables: Mapping[str, object], has_target: bool) -> None:
        """Raise `InputError` unless this fits a problem with these variables."""
        if self.time in variables:
            raise InputError(f"'{self.time}' is the time, so it cannot be a variable too")
        reject_unknown(self.events, variables, "variable in events")
        reject_unknown(self.proof_load, variables, "variable in proof_load")
        for name in self.events:
            if isinstance(variables[name], Interval):
                raise InputError(
                    f"events: {name} is one unknown number, and a recurring load has a law; "
                    "for any law on a range write { min = ..., max = ... }"
                )
        if has_target and self.target is None:
            raise InputError('say which probability the target is for: target = "annual" or target = "cumulative"')

    @property
    def has_evidence(self) -> bool:
        return bool(self.survived or self.proof_load)

    @property
    def edges(self) -> tuple[float, ...]:
        """The times that cut the life into periods: whole years, the present and the end."""
        return tuple(sorted({*map(float, range(math.ceil(self.years))), self.survived, self.years}))

    @property
    def future(self) -> tuple[float, ...]:
        """The ends of the periods that are still to come."""
        return tuple(edge for edge in self.edges if edge > self.survived)


def _numbers(table: object, what: str) -> FrozenDict[str, float]:
    if not isinstance(table, Mapping) or not all(isinstance(name, str) for name in table):
        raise InputError(f"{what} must be a table of numbers by variable, such as {{ S = 1.0 }}")
    return FrozenDict((name, as_number(value, f"{what}: {name}")) for name, value in table.items())
