"""The p-box of a formula's value, by interval Monte Carlo."""

import numpy as np
from scipy.special import betaincinv, ndtri

from ipbounds.errors import InputError, UnsupportedError
from ipbounds.formula.formula import Formula
from ipbounds.formula.ranges import find_nan, value_range
from ipbounds.imprecise.interval_mc.boxes import BoxSampler, refusal
from ipbounds.inputs.edges.edge import Edge, Mirrored, StepEdge
from ipbounds.inputs.pbox import PBox
from ipbounds.model.problem import Problem
from ipbounds.model.settings import DEFAULT_SEED, Settings
from ipbounds.numerics.arrays import Array
from ipbounds.precise.sampling.net import Net
from ipbounds.precise.sampling.tally import chunk_size

DEFAULT_SAMPLES = 100_000
MOST_SAMPLES = 10_000_000
_STEPS = 4000
_ONE_SIDED_RISK = 0.025


def formula_pbox(
    problem: Problem, formula: str, *, samples: int = DEFAULT_SAMPLES, seed: int = DEFAULT_SEED, envelope: str = "best"
) -> PBox:
    """The p-box of a formula in the problem's variables and definitions, or of a mode given by its name.

    The edges include the sampling error: at each x, the cdf's range holds with 95% confidence.
    """
    settings = Settings(seed=seed, samples=samples, envelope=envelope)
    count = settings.samples or 0
    if not 0 < count <= MOST_SAMPLES:
        raise InputError(f"samples must be from 1 to {MOST_SAMPLES:,}, since all are kept in memory")
    is_mode = formula in problem.modes and formula not in problem.variables and formula not in problem.definitions
    alone = problem.replace(modes={"value": problem.modes[formula] if is_mode else formula}, system="series")
    expression = alone.limit_states["value"].formula
    if reason := refusal(alone) if expression is not None else "it takes a formula, not a Python function":
        raise UnsupportedError(f"interval Monte Carlo cannot give this p-box: {reason}")
    assert expression is not None
    sampler = BoxSampler(alone, envelope)
    lows, highs, has_doubts = _sampled_ranges(
        expression, sampler, count, Net(sampler.dimension, settings.seed).random()
    )
    support = value_range(expression, sampler.supports)
    assumptions = [f"{name}: {sentence}" for name, v in alone.uncertain.items() for sentence in v.assumptions]
    if has_doubts:
        assumptions.append("the formula is taken to be defined: in some boxes a NaN was neither found nor ruled out")
    left: Edge = StepEdge.at(float(support.lo))
    right: Edge = StepEdge.at(float(support.hi))
    if sampler.dimension:
        left, right = Mirrored(_right_edge(-lows, -float(support.lo))), _right_edge(highs, float(support.hi))
        assumptions.append(f"the edges come from {count:,} samples, and hold at each value with 95% confidence")
    return PBox.of_edges(left, right, f"the value of {formula}", assumptions)


def _sampled_ranges(
    formula: Formula, sampler: BoxSampler, count: int, random: np.random.Generator
) -> tuple[Array, Array, bool]:
    """The least and greatest value in each box, and whether a NaN was anywhere neither found nor ruled out."""
    lows, highs, has_doubts = np.empty(count), np.empty(count), False
    chunk = chunk_size(max(sampler.dimension, 1)) if sampler.dimension else count
    for start in range(0, count, chunk):
        with np.errstate(all="ignore"):
            boxes = sampler(random.standard_normal((sampler.dimension, min(chunk, count - start)))).boxes()
        found = value_range(formula, boxes, tolerance=1e-3, max_cells=32)
        if found.undefined.any():
            search = find_nan(formula, boxes)
            if search.found.any():
                point = zip(formula.names, search.points[:, np.argmax(search.found)], strict=True)
                example = ", ".join(f"{name} = {value:.4g}" for name, value in point)
                raise InputError(f"the formula is NaN in about {search.found.mean():.2%} of the boxes, as at {example}")
            has_doubts |= bool(search.unresolved.any())
        lows[start : start + chunk], highs[start : start + chunk] = found.lo, found.hi
    return lows, highs, has_doubts


def _right_edge(highs: Array, largest: float) -> Edge:
    """The lower limit of Clopper and Pearson on the cdf of `highs`, in steps that are finest in the tails."""
    count = len(highs)
    ranks = np.unique(np.round(1 + (count - 1) * np.sin(np.linspace(0, np.pi / 2, _STEPS)) ** 2).astype(np.intp))
    scores = ndtri(betaincinv(ranks, count - ranks + 1, _ONE_SIDED_RISK))
    return StepEdge(np.append(np.minimum(np.sort(highs)[ranks - 1], largest), largest), np.append(scores, np.inf))
