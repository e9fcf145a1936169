"""The answer for a service life."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ipbounds.model.printable import Printable
from ipbounds.model.problem import Problem
from ipbounds.model.result import Claim, Range, Result, Verdict, plain
from ipbounds.model.summary import format_range, labelled, summarise

_LISTED_YEARS = 10


class Year(NamedTuple):
    """The probability of failing by the end of `year`, and of failing first within it; None if not asked for."""

    year: float
    cumulative: Result | None
    annual: Result | None


@dataclass(frozen=True, eq=False, repr=False)
class LifeResult(Printable):
    """`whole` is the result for the whole remaining life, and `curve` has one entry for each year."""

    problem: Problem
    whole: Result
    curve: tuple[Year, ...]

    @property
    def pf(self) -> Range:
        return self.whole.pf

    @property
    def beta(self) -> Range:
        return self.whole.beta

    @property
    def claim(self) -> Claim:
        return self.whole.claim

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the whole life, and one for the years whose range was only found by search."""
        searched = sum(r is not None and r.claim == "inner" for year in self.curve for r in year[1:])
        note = f"{searched} of the yearly ranges were only found by search, and the true ones may be wider."
        return (*self.whole.warnings, *([note] if searched and self.claim != "inner" else []))

    @property
    def target_kind(self) -> str | None:
        """Whether the target is "annual" or "cumulative"; None without one."""
        return None if self.problem.target is None or self.problem.life is None else self.problem.life.target

    def _judged(self) -> list[tuple[float, Result]]:
        pairs = ((year.year, year.annual if self.target_kind == "annual" else year.cumulative) for year in self.curve)
        return [(year, result) for year, result in pairs if result is not None]

    @property
    def verdict(self) -> Verdict | None:
        """An annual target must be met in every year."""
        if self.target_kind != "annual":
            return self.whole.verdict
        verdicts = {result.verdict for _, result in self._judged()}
        return "fails" if "fails" in verdicts else "meets" if verdicts == {"meets"} else "undecided"

    def _crossing(self, side: int) -> float | None:
        target = self.problem.target
        if target is None:
            return None
        return next((year for year, result in self._judged() if exceeds(result, target, side)), math.inf)

    @property
    def earliest_year(self) -> float | None:
        """The first year in which the target may be exceeded; infinite if none is, and None without a target."""
        return self._crossing(1)

    @property
    def latest_year(self) -> float | None:
        """The first year in which the target is surely exceeded; infinite if none is, and None without a target."""
        return self._crossing(0)

    def to_dict(self) -> dict[str, Any]:
        """The keys of a `Result` for the whole life, with the curve and the crossing years."""
        curve = [
            {"year": year.year, **_columns("cumulative", year.cumulative), **_columns("annual", year.annual)}
            for year in self.curve
        ]
        own = {
            key: getattr(self, key) for key in ("verdict", "warnings", "target_kind", "earliest_year", "latest_year")
        }
        return plain({**self.whole.to_dict(), **own, "life": self.problem.life, "curve": curve})

    def __str__(self) -> str:
        whole = summarise(self.whole.replace(problem=None, warnings=self.warnings))
        title = [self.problem.title, ""] if self.problem.title else []
        return "\n".join([*title, *labelled(self._headlines()), "", whole, "", *self._table()])

    def _headlines(self) -> Iterator[tuple[str, str]]:
        life = self.problem.life
        assert life is not None
        given = ", given the evidence" if life.has_evidence else ""
        yield "Service life", f"from year {life.survived:g} to year {life.years:g}{given}"
        if self.target_kind is None:
            return
        target = f"the {self.target_kind} target, beta {self.problem.target_index:.3g} (Pf {self.problem.target:.3g})"
        yield "Verdict", f"{self.verdict}{' against' if self.verdict == 'undecided' else ''} {target}"
        earliest, latest = self.earliest_year, self.latest_year
        if earliest == latest:
            yield "Target crossed", "not within the life" if earliest == math.inf else f"in year {earliest:g}"
        else:
            last = "perhaps not within the life" if latest == math.inf else f"in year {latest:g} at the latest"
            yield "Target crossed", f"in year {earliest:g} at the earliest, and {last}"

    def _table(self) -> list[str]:
        every = next(step for step in (1, 2, 5, 10, 20, 50, 100) if len(self.curve) <= step * _LISTED_YEARS)
        always = (self.curve[0].year, self.curve[-1].year, self.earliest_year, self.latest_year)
        rows = [("Year", "Cumulative Pf", "Annual Pf")] + [
            (f"{year.year:g}", *("" if r is None else format_range(r.pf) for r in (year.cumulative, year.annual)))
            for year in self.curve
            if year.year % every == 0 or year.year in always
        ]
        first, second = (max(len(row[column]) for row in rows) for column in (0, 1))
        return [f"{row[0]:>{first}}  {row[1]:<{second}}  {row[2]}".rstrip() for row in rows]


def exceeds(result: Result, target: float, side: int) -> bool:
    """Whether the lower (`side` 0) or upper (1) end, with its sampling error, is above the target."""
    return (result.accuracy.pf_95 or result.pf)[side] > target


def _columns(name: str, result: Result | None) -> dict[str, Any]:
    if result is None:
        return {name: None}
    return {name: result.pf, f"{name}_claim": result.claim, f"{name}_pf_95": result.accuracy.pf_95}
