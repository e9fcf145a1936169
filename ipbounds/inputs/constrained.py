"""An input with the user's own convex constraints."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ipbounds.errors import InputError, UnsupportedError
from ipbounds.inputs.base import Input, Interval, Kind
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.statement import as_input


@dataclass(frozen=True, eq=False)
class Constrained(Input):
    """Any law that fits `knowledge` and whose means of some formulas obey convex constraints.

    `constraints(mean)` returns a list of cvxpy constraints, in which `mean("x**2")` is the mean of that formula in
    the variable, under any name. `knowledge` is a range `[low, high]` or an input without one distribution.
    """

    knowledge: Any
    constraints: Callable[[Callable[[str], Any]], Any]

    def __post_init__(self) -> None:
        knowledge = as_input(self.knowledge)
        if isinstance(knowledge, Interval):
            knowledge = Moments(min=knowledge.low, max=knowledge.high)
        if not isinstance(knowledge, Input) or knowledge.kind != "free" or isinstance(knowledge, Constrained):
            raise UnsupportedError("constraints go with a range, or an input without one distribution such as Moments")
        if not callable(self.constraints):
            raise InputError("constraints must be a function that takes `mean` and returns cvxpy constraints")
        object.__setattr__(self, "knowledge", knowledge)

    @property
    def kind(self) -> Kind:
        return "free"

    @property
    def support(self) -> tuple[float, float]:
        return self.knowledge.support

    @property
    def parameters(self) -> Mapping[str, Any]:
        return self.knowledge.parameters

    @property
    def settable(self) -> tuple[str, ...]:
        return self.knowledge.settable

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.knowledge.assumptions

    @property
    def cautions(self) -> tuple[str, ...]:
        return self.knowledge.cautions

    def with_parameters(self, **changes: Any) -> "Constrained":
        return Constrained(self.knowledge.with_parameters(**changes), self.constraints)

    def describe(self) -> str:
        return f"{self.knowledge.describe()}, under the user's constraints"
