"""Naming the statements about one input that contradict each other."""

from collections.abc import Callable, Sequence
from typing import TypeVar, cast

import numpy as np

from ipbounds.errors import InputError, IpboundsError
from ipbounds.imprecise.curves.staircase import Staircase
from ipbounds.imprecise.lp.branching import search
from ipbounds.imprecise.lp.formulation import Formulation, KnownMean
from ipbounds.inputs.base import Input, describe_value

Knowledge = TypeVar("Knowledge", bound=Input)
FLAT = Staircase(np.array([-np.inf, np.inf]), np.zeros(3), np.zeros(3))
"""An objective for asking only whether any law fits."""
_FEW_REGIONS = 12


def _without(knowledge: Knowledge, key: str) -> Knowledge:
    return cast(Knowledge, knowledge.with_parameters(**{key: False if knowledge.parameters.get(key) is True else None}))


def conflict(
    knowledge: Knowledge,
    droppable: Sequence[str],
    known: list[KnownMean],
    formulate: Callable[[Knowledge, list[KnownMean]], Formulation],
) -> InputError:
    """Drop each statement whose loss leaves the contradiction standing, and name the rest."""

    def contradict(fewer: Knowledge, rows: list[KnownMean]) -> bool:
        try:
            return search(formulate(fewer, rows), most_regions=_FEW_REGIONS) is None
        except IpboundsError:
            return False

    if "cdf" in droppable:  # Its points are among `known`.
        knowledge = _without(knowledge, "cdf")
    for row in list(known):
        if contradict(knowledge, fewer_rows := [other for other in known if other is not row]):
            known = fewer_rows
    for key in reversed(droppable):
        try:
            fewer = _without(knowledge, key)
        except InputError:
            continue
        if contradict(fewer, known):
            knowledge = fewer
    named = [
        key if value is True or key == "density" else f"{key} {describe_value(value)}"
        for key, value in knowledge.parameters.items()
    ]
    named += [row.label.replace("tail above", "cdf at") for row in known]
    return InputError(f"these statements contradict each other, so no law fits them: {'; '.join(named)}")
