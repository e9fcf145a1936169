"""What `sensitivity` returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ipbounds.model.printable import Printable
from ipbounds.model.result import Range, Result, Verdict, plain
from ipbounds.model.summary import format_range, labelled, verdict_sentence

_MOST_RATES_SHOWN = 8


@dataclass(frozen=True)
class Outcome:
    """Something that a measurement could show, and the range of the failure probability that it would leave."""

    shows: str
    pf: Range


@dataclass(frozen=True)
class Measurement:
    """What pinning one thing down would do.

    `width_removed` is the least and the most, from 0 to 1, over what the measurement could show; None if no outcome
    could be solved. If `found_by` is "search", outcomes that were not tried may remove less or more.
    """

    width_removed: Range | None
    found_by: Literal["argument", "search"]
    could_settle: bool | None = None
    """Whether an outcome was found that decides the verdict; None without a target, or if it is decided already."""
    verdicts: tuple[Verdict, ...] = ()
    """Those that the outcomes gave."""
    least: Outcome | None = None
    most: Outcome | None = None
    outcomes_tried: int = 0
    parameters: Mapping[str, "Measurement"] = field(default_factory=dict)
    worth: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """For "lower" and "upper": how fast that end of Pf moves with each stated value, from the duals."""

    @property
    def score(self) -> float:
        """The middle of `width_removed`, by which measurements are ranked."""
        return -1.0 if self.width_removed is None else sum(self.width_removed) / 2


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Printable):
    """`inputs` has the imprecise inputs and `statements` the known means and unknown dependences, each best first."""

    result: Result
    inputs: Mapping[str, Measurement]
    statements: Mapping[str, Measurement]
    warnings: tuple[str, ...] = ()

    @property
    def measure_next(self) -> str | None:
        """The input that removes most width, among those that could settle the verdict if any could."""
        useful = [name for name, found in self.inputs.items() if found.score > 0]
        return max(useful, key=lambda name: bool(self.inputs[name].could_settle), default=None)

    def to_dict(self) -> dict[str, Any]:
        own = {key: getattr(self, key) for key in ("measure_next", "inputs", "statements", "warnings")}
        return {**self.result.to_dict(), **plain(own)}

    def __str__(self) -> str:
        title = self.result.problem.title if self.result.problem else ""
        blocks = [[title], labelled(self._heading()), self._table(), self._rates(), labelled(self._notes())]
        return "\n\n".join("\n".join(block) for block in blocks if any(block))

    def _heading(self) -> Iterator[tuple[str, str]]:
        yield "Failure probability", f"Pf in {format_range(self.result.pf)} ({self.result.claim})"
        if verdict := verdict_sentence(self.result):
            yield "Verdict", verdict
        yield "Measure next", self.measure_next or next(iter(self.statements), "no input was found to narrow the range")

    def _rows(self) -> Iterator[tuple[str, Measurement]]:
        for name, found in self.inputs.items():
            yield name, found
            yield from ((f"  {name}.{key}", inner) for key, inner in found.parameters.items())
        yield from self.statements.items()

    def _table(self) -> list[str]:
        is_open = self.result.verdict == "undecided"
        rows = [
            [name, _shares(found.width_removed), *[_settles(found)] * is_open, found.found_by]
            for name, found in self._rows()
        ]
        return _aligned(["If this were known", "Width removed", *["Could settle it"] * is_open, "Found by"], rows)

    def _rates(self) -> list[str]:
        rows = []
        for name, found in self.inputs.items():
            rates = [found.worth.get(side, {}) for side in ("lower", "upper")]
            keys = list(dict.fromkeys([*rates[1], *rates[0]]))[:_MOST_RATES_SHOWN]
            rows += [[f"{name}: {key}", *(f"{side.get(key, 0.0) + 0.0:+.3g}" for side in rates)] for key in keys]
        return _aligned(["Change of Pf per unit of", "Lower end", "Upper end"], rows)

    def _notes(self) -> Iterator[tuple[str, str]]:
        text = "Width removed is the least and the most over what the measurement could show."
        if any(found.found_by == "search" for _, found in self._rows()):
            text += " A search tries some outcomes: others may remove less or more, or settle the verdict."
        yield "Note", text
        yield from (("Assumes", sentence) for sentence in self.result.assumptions)
        yield from (("Warning", sentence) for sentence in self.warnings)


def _shares(shares: Range | None) -> str:
    if shares is None:
        return "unknown"
    return " to ".join(dict.fromkeys(f"{share:.0%}" for share in shares))


def _settles(found: Measurement) -> str:
    decided = " or ".join(verdict for verdict in found.verdicts if verdict != "undecided")
    return f"yes: {decided}" if decided else "no" if found.found_by == "argument" else "not found"


def _aligned(header: list[str], rows: list[list[str]]) -> list[str]:
    if not rows:
        return []
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows)]
