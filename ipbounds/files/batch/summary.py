"""What a batch run did, for the terminal and as JSON."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ipbounds._version import __version__

VERDICTS = ("meets", "fails", "undecided", "error")
_LISTED_ERRORS = 10


@dataclass
class Summary:
    output: str
    report: str | None
    used_columns: dict[str, str]
    passed_columns: Sequence[str]
    warnings: Sequence[str]
    seed: int
    resumed_rows: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    first_errors: list[str] = field(default_factory=list)

    def count(self, verdict: str, place: str, number: int, message: str) -> None:
        self.counts[verdict] += 1
        if verdict == "error" and len(self.first_errors) < _LISTED_ERRORS:
            self.first_errors.append(f"{place} {number}: {message}")

    def to_dict(self) -> dict[str, Any]:
        listed = ("used_columns", "passed_columns", "warnings", "first_errors", "resumed_rows", "output", "report")
        return {
            "rows": self.counts.total(),
            "verdicts": {verdict: self.counts[verdict] for verdict in VERDICTS},
            **{name: getattr(self, name) for name in listed},
            "seed": self.seed,
            "version": __version__,
        }

    def __str__(self) -> str:
        used = ", ".join(key if key == name else f"{name} (as {key})" for key, name in self.used_columns.items())
        labels = {**{verdict: verdict for verdict in VERDICTS}, "": "no target"}
        counts = ", ".join(f"{label} {self.counts[key]:,}" for key, label in labels.items() if self.counts[key])
        resumed = f" ({self.resumed_rows:,} from the checkpoint)" if self.resumed_rows else ""
        lines = {
            "Columns used": used,
            "Rows": f"{self.counts.total():,}{resumed}",
            "Verdicts": counts,
            "Results": self.output,
            "Report": self.report,
        }
        return "\n".join(f"{label:<14}{text}" for label, text in lines.items() if text)
