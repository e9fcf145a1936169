"""The fragility: the failure probability given some values, for a batch of such conditions at once.

A condition's key is a variable ("W": an imprecise input, an interval, a constant, the time) or a parameter of a
distribution ("R.mean"). Whatever is not given must be constant or precise. A precise problem is the batch of one.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.inputs.base import Input, Interval
from ipbounds.inputs.distribution import Distribution
from ipbounds.model.problem import Problem
from ipbounds.model.result import Accuracy, Basis, Claim, Range, Result
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.intervals import IntervalArray

Conditions = Mapping[str, Array]
"""One array of shape (n,) for each given key."""
Cells = Mapping[str, tuple[Array, Array]]
"""Boxes of conditions: low and high ends, each of shape (n,), for each given key."""


class Estimates(NamedTuple):
    """Per condition: the probability, and its 95% limits if it was sampled.

    `pf` is NaN where the given values themselves make a mode undefined, or where the method has no answer.
    """

    pf: Array
    low: Array | None = None
    high: Array | None = None

    @property
    def limits(self) -> tuple[Array, Array]:
        return (self.pf if self.low is None else self.low), (self.pf if self.high is None else self.high)


class Motion(NamedTuple):
    """Per cell, bounds on the first and second derivative of a translation of the failure set in normal space."""

    speed: Array
    acceleration: Array


class Fragility(ABC):
    """P(failure | conditions) for one problem.

    A condition's answer does not depend on the rest of its batch, and sampled answers use common random numbers, so
    that the fragility is as smooth as the truth. `basis`, `why`, `evaluations` and `warnings` cover all calls so far.
    """

    name: str
    basis: Basis
    why: str = ""
    is_step: bool = False
    """Nothing random is left, so every answer is 0 or 1."""
    is_cheap: bool = False
    """A condition costs microseconds, so thousands are affordable; otherwise ask for few and interpolate."""
    relative_error: float = 1e-9
    """How far answers may be from a smooth function of the conditions: no use interpolating more finely."""

    def __init__(self, problem: Problem, given: tuple[str, ...]) -> None:
        self.problem = problem
        self.given = given
        self.evaluations = 0
        self.warnings: list[str] = []

    @abstractmethod
    def estimate(self, conditions: Conditions, size: int) -> Estimates:
        """The answers for `size` conditions. Adds the limit-state evaluations that it makes to `evaluations`."""

    def __call__(self, conditions: Mapping[str, ArrayLike]) -> Estimates:
        """The answers for conditions that broadcast to one axis."""
        columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(conditions[key], dtype=float)) for key in self.given))
        return self.estimate(dict(zip(self.given, columns, strict=True)), len(columns[0]) if columns else 1)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def findings(self) -> dict[str, Any]:
        """Further fields of the `Result` of a precise problem, such as `design_points` and `details`."""
        return {}

    def confirm(self, conditions: Conditions) -> bool:
        """Hear which conditions carry the mass of a bound, to check and sharpen the answers there.

        True means that answers given earlier have changed, so the caller must ask again.
        """
        return False

    def peaks(self, key: str, points: Array, fixed: Mapping[str, float]) -> Array:
        """Values of `key` between the sorted `points` at which the fragility may peak unseen."""
        return np.empty(0)

    def motion(self, key: str, cells: Cells) -> Motion | None:
        """If `key` only translates the failure set in standard normal space: how fast, in cells wide only in `key`.

        It bounds the curvature of the fragility, which makes proofs far cheaper.
        """
        return None

    def direction(self, key: str, cells: Cells) -> tuple[BoolArray, BoolArray]:
        """Per cell, whether the fragility is proved never to fall, and never to rise, as `key` grows."""
        name, _, parameter = key.partition(".")
        rises, falls = (np.ones(len(cells[key][0]), dtype=bool) for _ in range(2))
        sense = self._parameter_sense(name, parameter, cells) if parameter else 1
        if not sense or any(name in getattr(v, "parents", ()) for v in self.problem.uncertain.values()):
            return ~rises, ~falls
        boxes = self.value_boxes(cells)
        for state in self.problem.limit_states.values():
            margin_rises, margin_falls = state.direction(name, boxes)
            rises, falls = rises & margin_falls, falls & margin_rises
        return (rises, falls) if sense > 0 else (falls, rises)

    def _parameter_sense(self, name: str, parameter: str, cells: Cells) -> int:
        variable = self.problem.variables[name]
        if not isinstance(variable, Distribution):
            return 0
        # Under Nataf a parameter that changes the law's shape also moves the correlation in normal space.
        if any(name in pair[:2] for pair in self.problem.correlation) and not variable.keeps_shape(parameter):
            return 0
        prefix = f"{name}."
        box = {k.removeprefix(prefix): (lo.min(), hi.max()) for k, (lo, hi) in cells.items() if k.startswith(prefix)}
        return variable.stochastic_direction(parameter, box)

    def value_boxes(self, cells: Cells) -> dict[str, IntervalArray | ArrayLike]:
        """The values that each variable can take within the cells."""
        boxes: dict[str, IntervalArray | ArrayLike] = dict(self.problem.constants)
        for name, variable in self.problem.variables.items():
            own = {key.partition(".")[2]: cell for key, cell in cells.items() if key.startswith(f"{name}.")}
            if name not in cells and (own or name not in boxes):
                boxes[name] = IntervalArray(*map(np.array, _support(variable, own)))
        boxes.update((key, IntervalArray(*cell)) for key, cell in cells.items() if "." not in key)
        return boxes

    def enclose(self, cells: Cells) -> tuple[Array, Array]:
        """Bounds on the fragility over each cell, as far as its basis goes; 0 and 1 where nothing is proved."""
        proved = np.ones(len(next(iter(cells.values()))[0]), dtype=bool)
        safest, worst = {}, {}
        for key, (low, high) in cells.items():
            rises, falls = self.direction(key, cells) if np.any(low < high) else (proved, proved)
            proved = proved & (rises | falls | (low == high)) & np.isfinite(low) & np.isfinite(high)
            safest[key], worst[key] = np.where(rises, low, high), np.where(rises, high, low)
        least, most = np.zeros(len(proved)), np.ones(len(proved))
        if proved.any():
            corners = self({key: np.concatenate([safest[key][proved], worst[key][proved]]) for key in cells}).pf
            at_safest, at_worst = np.split(corners, 2)
            least[proved], most[proved] = np.nan_to_num(at_safest, nan=0.0), np.nan_to_num(at_worst, nan=1.0)
        return least, most

    def result(self, method: str, pf: Range, claim: Claim, pf_95: Range | None = None, **fields: Any) -> Result:
        """A result that rests on this fragility. `fields` are further fields of `Result`."""
        why = " ".join(filter(None, [fields.pop("why", ""), self.why]))
        return Result(
            pf=pf,
            claim=claim,
            method=method,
            fragility=self.name,
            accuracy=Accuracy(self.basis, pf_95),
            why=why,
            evaluations=self.evaluations,
            warnings=(*self.warnings, *fields.pop("warnings", ())),
            problem=self.problem,
            **fields,
        )


def _support(variable: float | Input, open_parameters: Cells) -> tuple[float, float]:
    if not isinstance(variable, Input):
        return variable, variable
    if not open_parameters:
        return variable.support
    hull = {key: Interval(low.min(), high.max()) for key, (low, high) in open_parameters.items()}
    try:
        return variable.with_parameters(**hull).support
    except ValueError:  # The hull of valid parameter sets need not be valid.
        return -np.inf, np.inf


class Evaluator(ABC):
    """A precise method with its options: a frozen dataclass that makes the fragility of any problem."""

    name: ClassVar[str]

    @abstractmethod
    def fragility(self, problem: Problem, given: tuple[str, ...], settings: Settings) -> Fragility:
        """The fragility given the keys `given`. Raises `UnsupportedError` if this method cannot serve."""


class Limit(Fragility):
    """One of the 95% limits of a sampled fragility, as a fragility.

    Optimising these gives `pf_95`: the law that reaches a true end does not depend on the sample, and the standard
    error of a mixture is at most the mixture of the standard errors.
    """

    def __init__(self, inner: Fragility, side: Literal["low", "high"]) -> None:
        super().__init__(inner.problem, inner.given)
        self.inner, self.side = inner, side
        self.name, self.basis, self.is_cheap = inner.name, inner.basis, inner.is_cheap
        self.relative_error = inner.relative_error

    def estimate(self, conditions: Conditions, size: int) -> Estimates:
        return Estimates(self.inner.estimate(conditions, size).limits[self.side == "high"])

    def direction(self, key: str, cells: Cells) -> tuple[BoolArray, BoolArray]:
        return self.inner.direction(key, cells)
