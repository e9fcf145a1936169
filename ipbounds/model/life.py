"""The statement of a service life: its time variable, its length and the loads that recur."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Life:
    """`events` gives the yearly rate at which each recurring load is drawn afresh."""

    years: float
    time: str = "t"
    events: Mapping[str, float] = field(default_factory=dict)
    target: str | None = None

    def check(self, variables: Mapping[str, object], has_target: bool) -> None:
        """Raise `InputError` unless this fits a problem with these variables."""
