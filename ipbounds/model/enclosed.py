"""A limit state that is no formula, and yet can bound itself over boxes."""

from abc import abstractmethod

from ipbounds.model.limit_state import Boxes, LimitState
from ipbounds.numerics.intervals import IntervalArray


class EnclosedLimitState(LimitState):
    @abstractmethod
    def enclose(self, boxes: Boxes) -> IntervalArray:
        """Intervals that hold every margin other than NaN in each box."""


def is_black_box(state: LimitState) -> bool:
    """Whether it can only be evaluated at points."""
    return state.formula is None and not isinstance(state, EnclosedLimitState)
