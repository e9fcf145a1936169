"""The result: an answer together with what it proves and what it rests on."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ipbounds._version import __version__
from ipbounds.inputs.base import Input, Interval
from ipbounds.model.cases import Case
from ipbounds.model.frozen import FrozenDict
from ipbounds.model.printable import Printable
from ipbounds.model.problem import Problem
from ipbounds.numerics.arrays import Array

FORMAT_VERSION = 1
Claim = Literal["sharp", "outer", "inner", "point"]
Basis = Literal["exact", "sampled", "approximate"]
Verdict = Literal["meets", "fails", "undecided"]
Check = Literal["verified", "probed"]
_JSON_KEYS = (
    *("pf", "beta", "claim", "verdict", "attained", "best_case", "worst_case", "certificate", "accuracy"),
    *("method", "fragility", "why", "evaluations", "warnings", "assumptions"),
    *("design_points", "pf_quantiles", "details", "seed"),
)


class Range(NamedTuple):
    lower: float
    upper: float

    @classmethod
    def of(cls, lower: ArrayLike, upper: ArrayLike | None = None) -> "Range":
        """From NumPy scalars or arrays of one element; a single value is both ends."""
        first, second = (np.asarray(end, dtype=float).item() for end in (lower, lower if upper is None else upper))
        return cls(first, second)

    def as_beta(self) -> "Range":
        """The reliability indices of a range of probabilities."""
        return Range.of(0.0 - ndtri(self.upper), 0.0 - ndtri(self.lower))


@dataclass(frozen=True)
class Accuracy:
    """Of the fragility. `pf_95` encloses the whole range with sampling error, at 95% confidence."""

    basis: Basis = "exact"
    pf_95: Range | None = None


@dataclass(frozen=True)
class Certificate:
    """Why no admissible law lies outside the bounds.

    `lower` and `upper` are the dual functions behind the two ends, where the proof has such: callable on the
    variable's values, with `to_dict`.
    """

    check: Check
    how: str
    lower: Any = None
    upper: Any = None


@dataclass(frozen=True)
class DesignPoint:
    """A locally most probable point of failure. `importance` holds squared direction cosines, which sum to 1."""

    mode: str
    beta: float
    values: Mapping[str, float]
    importance: Mapping[str, float]
    converged: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Printable):
    """What `solve` returns. The attributes are the keys of the JSON output."""

    pf: Range
    claim: Claim
    method: str
    fragility: str
    accuracy: Accuracy = Accuracy()
    attained: Range | None = None
    best_case: Case | None = None
    worst_case: Case | None = None
    certificate: Certificate | None = None
    why: str = ""
    evaluations: int = 0
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    design_points: tuple[DesignPoint, ...] = ()
    pf_quantiles: Mapping[str, float] | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    """What only some methods have to say. Values are plain data, dataclasses, or have `to_dict`."""
    seed: int | None = None
    problem: Problem | None = None
    approximation_accepted: bool = False
    """The user chose the approximate method by name, so it may decide the verdict."""
    curve: tuple[str, Callable[[Array], Array]] | None = None
    """With one free input: its name and the fragility as a function of it, for plots."""

    def __post_init__(self) -> None:
        for name in ("best_case", "worst_case", "pf_quantiles", "details"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, FrozenDict(getattr(self, name)))
        object.__setattr__(self, "warnings", tuple(dict.fromkeys(self.warnings)))

    @property
    def beta(self) -> Range:
        return self.pf.as_beta()

    @property
    def verdict(self) -> Verdict | None:
        """Against the problem's target; None without one."""
        target = None if self.problem is None else self.problem.target
        if target is None:
            return None
        if self.claim == "inner" or (self.accuracy.basis == "approximate" and not self.approximation_accepted):
            return "undecided"
        lower, upper = self.accuracy.pf_95 or self.pf
        return "meets" if upper <= target else "fails" if lower > target else "undecided"

    def replace(self, **changes: Any) -> "Result":
        return dataclasses.replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON: anything infinite or undefined is None."""
        problem = self.problem
        stated = {} if problem is None else {"title": problem.title, "target_beta": problem.target_index}
        body = {key: getattr(self, key) for key in _JSON_KEYS}
        return plain({**stated, **body, "version": __version__, "format": FORMAT_VERSION})

    def __str__(self) -> str:
        from ipbounds.model.summary import summarise

        return summarise(self)


def plain(value: Any) -> Any:
    """Any part of a result as dicts, lists, text, finite numbers and None."""
    if value is None or isinstance(value, str | bool | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if hasattr(value, "to_dict"):
        return plain(value.to_dict())
    if isinstance(value, Interval):
        return plain(value.support)
    if isinstance(value, Input):
        return plain({**({"dist": value.family} if hasattr(value, "family") else {}), **value.parameters})
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value)
