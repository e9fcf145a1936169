"""What every method for imprecise problems offers."""

from abc import ABC, abstractmethod
from typing import ClassVar

from ipbounds.model.problem import Problem
from ipbounds.model.result import Result
from ipbounds.model.settings import Settings
from ipbounds.precise.fragility import Evaluator


class Method(ABC):
    """A bounding method with its options: a frozen dataclass.

    It sees failure only through the evaluator's fragility wherever it can, so that any probability given the
    imprecise inputs (a system bound, a lifetime) can be bounded in its place.
    """

    name: ClassVar[str]

    @abstractmethod
    def refusal(self, problem: Problem) -> str | None:
        """Why this method cannot honour every statement of the problem, or None if it can."""

    @abstractmethod
    def solve(self, problem: Problem, evaluator: Evaluator, settings: Settings) -> Result:
        """Bound a problem that it does not refuse. `Fragility.result` fills in the common fields."""
