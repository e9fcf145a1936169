"""What `analyse_system` returns, and its text."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ipbounds.imprecise.system_bounds.bounds import SystemBounds
from ipbounds.model.printable import Printable
from ipbounds.model.result import Basis, Range, Result, plain
from ipbounds.model.summary import format_range, labelled
from ipbounds.model.system import System
from ipbounds.numerics.arrays import Array

_MOST_CORRELATIONS_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class SystemResult(Printable):
    """`direct` is the result of `solve`, and `modes` has one for each mode alone.

    `correlation` is that of the modes, with the imprecise inputs at the values `correlation_at`. `basis` says how the
    probabilities behind the bounds were found; the bounds include their sampling error.
    """

    direct: Result
    modes: Mapping[str, Result]
    unimodal: Range
    bimodal: Range | None
    lp: Range | None
    correlation: Array
    correlation_at: Mapping[str, float]
    basis: Basis
    pairs: str
    triples: bool
    warnings: tuple[str, ...] = ()
    mechanisms: Mapping[str, Any] = field(default_factory=dict)
    """The modes that are collapse mechanisms of a frame."""

    @property
    def pf(self) -> Range:
        return self.direct.pf

    @property
    def governing(self) -> str:
        """The mode with the greatest upper bound."""
        return max(self.modes, key=lambda name: self.modes[name].pf[::-1])

    @property
    def is_estimate(self) -> bool:
        """Whether `bimodal` and `lp` rest on approximations, and so may miss the true probability."""
        return self.pairs == "estimate" or self.basis == "approximate"

    def to_dict(self) -> dict[str, Any]:
        keys = ("pf", "beta", "claim", "accuracy", "method", "fragility")
        own = ("unimodal", "bimodal", "lp", "governing", "correlation", "correlation_at", "basis", "pairs", "triples")
        return plain(
            {
                **self.direct.to_dict(),
                "modes": {name: {key: getattr(mode, key) for key in keys} for name, mode in self.modes.items()},
                **{key: getattr(self, key) for key in (*own, "is_estimate", "mechanisms")},
                "warnings": [*self.direct.warnings, *self.warnings],
            }
        )

    def __str__(self) -> str:
        assert self.direct.problem is not None and isinstance(self.direct.problem.system, System)
        bounds = SystemBounds(self.unimodal, self.bimodal, self.lp).lines()
        if self.is_estimate:
            first = self.basis != "approximate"
            bounds[first:] = [(label.replace("bounds", "estimate"), text) for label, text in bounds[first:]]
        summary = [
            ("System", self.direct.problem.system.describe()),
            ("Governing mode", self.governing),
            *bounds,
            ("Direct answer", format_range(self.pf)),
            *((f"Mechanism {name}", mechanism.describe()) for name, mechanism in self.mechanisms.items()),
            *(("Warning", sentence) for sentence in self.warnings),
        ]
        parts = [[str(self.direct)], self._mode_table(), list(self._correlation_table()), labelled(summary)]
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def _mode_table(self) -> list[str]:
        rows = [(n, format_range(m.pf), format_range(m.beta, beta=True), m.claim) for n, m in self.modes.items()]
        return _aligned([("Mode", "Pf", "beta", "claim"), *rows])

    def _correlation_table(self) -> Iterator[str]:
        if 1 < len(self.modes) <= _MOST_CORRELATIONS_SHOWN:
            given = ", ".join(f"{key} = {value:.5g}" for key, value in self.correlation_at.items())
            yield from labelled([("Mode correlations", f"given {given}")]) if given else ["Mode correlations"]
            cells = [["     ?" if np.isnan(rho) else f"{rho:6.3f}" for rho in row] for row in self.correlation]
            yield from _aligned([(name, *cells[i][: i + 1]) for i, name in enumerate(self.modes)])


def _aligned(rows: list[tuple[str, ...]]) -> list[str]:
    widths = [max(len(row[i]) for row in rows if i < len(row)) for i in range(max(map(len, rows)))]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
