"""The regions of failure that checked sampling may not find, as far as the form of the modes shows."""

import textwrap

import numpy as np

from ipbounds.model.enclosed import is_black_box
from ipbounds.model.problem import Problem
from ipbounds.model.space import StandardSpace
from ipbounds.precise.sampling.spikes import find_spike
from ipbounds.precise.search.pieces import conditions_at_once

_MOST_CONDITIONS_SEEN = 7
"""A scout meets k conditions by chance about once in 2^k tries. In trials, misses began at eight."""


def blind_spot(problem: Problem, random: tuple[str, ...]) -> str | None:
    """A warning, if the modes could hide such a region in the `random` inputs."""
    states = list(problem.limit_states.values())
    if any(is_black_box(state) for state in states):
        return (
            "In a Python function, sampling can miss a tiny region of failure that no slope leads to, such as one "
            "behind an if. If it has such a branch, write it as a formula, or check with the method mc."
        )
    if len(random) <= _MOST_CONDITIONS_SEEN:
        return None
    needed = [1 if state.formula is None else conditions_at_once(state.formula, random) for state in states]
    # A lone cut set has no rival that could draw the search away from it.
    rivals = problem.logic.listed if len(problem.logic.listed) > 1 else ()
    most = max([*needed, *(sum(needed[mode] for mode in cut) for cut in rivals)])
    if most <= _MOST_CONDITIONS_SEEN:
        return None
    return (
        f"One way of failing may need {most} conditions at once, and sampling can miss so narrow a region. "
        "Solve that branch or cut set by itself, or check with the method mc."
    )


def smooth_blind_spot(problem: Problem, space: StandardSpace, random: np.random.Generator) -> str | None:
    """A warning, if a formula has a narrow peak or dip under the one condition of `space`."""
    formulas = [state.formula for state in problem.limit_states.values() if state.formula is not None]
    spike = find_spike(formulas, space, random)
    if spike is None:
        return None
    return (
        f"{textwrap.shorten(spike.text, 80, placeholder=' ...')} may have a peak or dip so narrow that sampling "
        "misses it, and pf would then be too low. Write that region with where(), or check with the method mc."
    )
