"""The likeliest collapse mechanisms of a frame, to name, to draw and to serve as the modes of a system."""

from collections import Counter

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ipbounds.errors import InputError, IpboundsError
from ipbounds.model.frame import Frame, Mechanism
from ipbounds.model.problem import Problem
from ipbounds.model.settings import DEFAULT_SEED, Settings
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array
from ipbounds.precise.form import FORM
from ipbounds.studies.typical import open_inputs, typical_values

MOST_MECHANISMS = 6
_SAMPLES = 1024
_WIDEST = 3.0
"""Samples are spread up to this many times as wide as the inputs, to meet the mechanisms of the tails."""
_CANDIDATES = 24
_CONDITIONS = 8
_LEAST_SHARE = 1e-4


def dominant_mechanisms(
    problem: Problem, most: int = MOST_MECHANISMS, seed: int = DEFAULT_SEED
) -> dict[str, Mechanism]:
    """The likeliest mechanisms of the problem's frames by name, likeliest first; empty if it has no frame.

    They are found by sampling and ranked by FORM, at typical values of the imprecise inputs. The probability of
    collapse never rests on this list.
    """
    if isinstance(most, bool) or not isinstance(most, int) or most < 1:
        raise InputError(f"most must be a whole number of 1 or more, not {most!r}")
    frames = {name: state for name, state in problem.limit_states.items() if isinstance(state, Frame)}
    named = {}
    for mode, frame in frames.items():
        ranked = _ranked(problem.replace(modes={mode: frame}, system="series"), frame, seed)[:most]
        counts, seen = Counter(mechanism.kind for mechanism in ranked), Counter[str]()
        for mechanism in ranked:
            seen[mechanism.kind] += 1
            name = mechanism.kind + f" {seen[mechanism.kind]}" * (counts[mechanism.kind] > 1)
            named[name if len(problem.modes) == 1 else f"{mode}: {name}"] = mechanism
    return named


def mechanisms_as_modes(problem: Problem, seed: int) -> tuple[Problem, dict[str, Mechanism]]:
    """A series system with each frame's dominant mechanisms in its place. Any other problem stays as it is."""
    mechanisms = dominant_mechanisms(problem, seed=seed) if problem.logic.is_series else {}
    if not mechanisms:
        return problem, {}
    replaced = [mechanism.frame for mechanism in mechanisms.values()]
    kept = {name: state for name, state in problem.limit_states.items() if state not in replaced}
    margins = {name: mechanism.margin for name, mechanism in mechanisms.items()}
    return problem.replace(modes={**margins, **kept}, system="series"), mechanisms


def _ranked(problem: Problem, frame: Frame, seed: int) -> list[Mechanism]:
    random = np.random.default_rng(seed)
    found = frame.mechanisms(_sample(problem, random, np.linspace(1, _WIDEST, _SAMPLES)))
    values = _sample(problem, random, np.ones(_SAMPLES))
    distinct = {mechanism.margin: mechanism for mechanism in reversed(found)}
    index = {margin: _cornell_index(margin(values)) for margin in distinct}
    levels = np.linspace(-1, 3, _CONDITIONS)
    chances = {}
    for margin in sorted(distinct, key=lambda margin: (index[margin], margin.text))[:_CANDIDATES]:
        alone = problem.replace(modes={"mechanism": margin})
        conditions = {key: typical_values(statement, levels) for key, statement in open_inputs(alone).items()}
        try:
            pf = FORM().fragility(alone, tuple(conditions), Settings(seed))(conditions).pf.mean()
        except IpboundsError:
            pf = np.nan
        # Where FORM has no answer, or nothing is left random, the margin's moments do the ranking.
        chances[margin] = pf if pf > 0 else ndtr(-index[margin])
    least = _LEAST_SHARE * max(chances.values(), default=0.0)
    return [distinct[margin] for margin in sorted(chances, key=lambda m: -chances[m]) if chances[margin] >= least]


def _sample(problem: Problem, random: np.random.Generator, widths: Array) -> dict[str, Array]:
    statements = open_inputs(problem).items()
    conditions = {key: typical_values(one, widths * random.standard_normal(len(widths))) for key, one in statements}
    space = StandardSpace(problem, conditions)
    return space.values((widths * random.standard_normal((space.dimension, len(widths))))[:, :, None])


def _cornell_index(margins: ArrayLike) -> float:
    defined = np.ravel(margins)[np.isfinite(np.ravel(margins))]
    if not len(defined):
        return np.inf
    return float(defined.mean() / max(defined.std(), 1e-9 * abs(defined.mean()), 1e-300))
