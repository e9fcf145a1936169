"""What is asked and what is found at one end of a bound."""

from dataclasses import dataclass, field
from typing import Any, Literal

from ipbounds.model.cases import Mixture

Side = Literal["lower", "upper"]
SIDES: tuple[Side, Side] = ("lower", "upper")
DEFAULT_TOLERANCE = 1e-6
SHARP_GAP = 1e-3
"""The largest relative gap between bound and attained value that is still called sharp."""
NEGLIGIBLE = 1e-27
"""A gap between two probabilities that counts as closed, however small they are."""


@dataclass(frozen=True)
class End:
    """No admissible law goes beyond `bound`, and the admissible `law` gives `attained`.

    `dual` is the function that proves the bound. `worth` says, for each statement by its key ("mean", "std",
    "cdf at 2.5"), how fast the bound moves with the stated value.
    """

    bound: float
    attained: float
    law: Mixture
    dual: Any = None
    worth: dict[str, float] = field(default_factory=dict)

    @property
    def gap(self) -> float:
        return abs(self.bound - self.attained)

    def is_closed(self, tolerance: float, negligible: float = NEGLIGIBLE) -> bool:
        return self.gap <= tolerance * max(abs(self.bound), abs(self.attained)) + negligible
