"""The extremes of an expectation over a p-box, a free family or focal elements, alone or with other statements.

The laws in a p-box are exactly those that pick, at each level u, a value between the two edges' quantiles. So with
nothing else known the bound is the mean over u of the curve's extreme on that interval, monotone or not. Other
statements enter through multipliers: the same holds for the curve less their dual function.
"""

import heapq
import math
from collections.abc import Sequence

import numpy as np

from ipbounds.errors import InputError, SolverError
from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.envelope import cdf_statements
from ipbounds.imprecise.lp.ends import DEFAULT_TOLERANCE, NEGLIGIBLE, End, Side
from ipbounds.imprecise.lp.extremes import known_means
from ipbounds.imprecise.lp.scale import centre_and_scale
from ipbounds.imprecise.lp.selection.master import Maximiser, Optimum
from ipbounds.imprecise.lp.selection.rows import Statements
from ipbounds.imprecise.lp.selection.slices import Slices
from ipbounds.imprecise.lp.selection.table import Selection
from ipbounds.inputs.base import Input
from ipbounds.inputs.edges.edge import DEEPEST_SCORE
from ipbounds.inputs.focal import Focal
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.pbox import PBox
from ipbounds.model.cases import Mixture
from ipbounds.model.problem import Expectation

_DEPTH_WITH_MOMENTS = 14.0
_MOST_BRANCHES = 30
_MOST_KNOT_LEVELS = 200


def random_set_extreme(
    curve: Curve,
    knowledge: Input,
    side: Side,
    tolerance: float = DEFAULT_TOLERANCE,
    means: Sequence[Expectation] = (),
    deadline: float = math.inf,
) -> End:
    """One end of the mean of `curve`. `knowledge` is a p-box, free family or `Focal`, or `Moments` within one."""
    moments = knowledge if isinstance(knowledge, Moments) else Moments(within=knowledge)
    sign = 1 if side == "upper" else -1
    scale = centre_and_scale(knowledge)
    if isinstance(moments.within, Focal):
        box, slices = None, _clipped_elements(moments.within, moments.support)
        statements = Statements(moments, known_means(moments, means), scale)
    else:
        box = PBox.intersection(moments.within, cdf_statements(moments))
        statements = Statements(moments, known_means(moments.with_parameters(cdf=None), means), scale)
        knots = np.concatenate([each.knots for each in (curve, *statements.features)])
        depth = _DEPTH_WITH_MOMENTS if statements.features else DEEPEST_SCORE
        slices = Slices.first_cut(box, depth, knots if len(knots) <= _MOST_KNOT_LEVELS else knots[:0])
    maximiser = Maximiser(curve, sign, slices, box, statements, deadline)
    best = _over_means(maximiser, statements, tolerance)
    if best.bound == -np.inf:
        raise InputError(f"the statements contradict each other: there is no {_contradiction(moments, means)}")
    if best.law is None:
        raise SolverError(f"found no {_contradiction(moments, means)}; the statements leave next to no room")
    bound = max(best.bound, best.value)
    bound, attained = np.clip(sign * np.array([bound + curve.relative_error * abs(bound), best.value]), *curve.limits)
    weights = sign * best.weights
    return End(
        float(bound) + 0.0,
        float(attained) + 0.0,
        _mixture(best.law),
        statements.dual(weights),
        statements.worth(weights),
    )


def _clipped_elements(focal: Focal, support: tuple[float, float]) -> Slices:
    low, high, masses = focal.elements
    if (outside := (high < support[0]) | (low > support[1])).any():
        raise InputError(f"the focal element [{low[outside][0]:g}, {high[outside][0]:g}] lies outside min and max")
    return Slices.of_elements(np.maximum(low, support[0]), np.minimum(high, support[1]), masses)


def _over_means(maximiser: Maximiser, statements: Statements, tolerance: float) -> Optimum:
    """The maximum. With a std, a range of means is not a convex set of laws, so branch on the mean."""
    first, last = statements.mean_range
    best = maximiser.maximise(statements.rows(first, last), tolerance / 2)
    if best.law is None or statements.has_right_spread(best.law.means[1:]):
        return best
    open_ranges = [(-best.bound, first, last, best)]
    best, settled = best._replace(value=-np.inf, law=None), -np.inf
    for _ in range(_MOST_BRANCHES):
        if not open_ranges or (maximiser.is_late and best.law) or -open_ranges[0][0] <= _good_enough(best, tolerance):
            break
        ceiling, first, last, relaxed = heapq.heappop(open_ranges)
        if relaxed.law is None or statements.has_right_spread(relaxed.law.means[1:]):
            best, settled = max(best, relaxed, key=lambda found: found.value), max(settled, -ceiling)
            continue
        mean = float(np.clip(relaxed.law.means[1], first, last))
        pinned = maximiser.maximise(statements.rows(mean, mean), tolerance / 2, best.value)
        best = max(best, pinned, key=lambda found: found.value)
        cut = float(np.clip(mean, 0.7 * first + 0.3 * last, 0.3 * first + 0.7 * last))
        for part in ((first, cut), (cut, last)):
            found = maximiser.maximise(statements.rows(*part), tolerance / 2, _good_enough(best, tolerance))
            if found.bound > -np.inf:
                heapq.heappush(open_ranges, (max(-found.bound, ceiling), *part, found))
    return best._replace(bound=max(settled, best.value, *(-entry[0] for entry in open_ranges)))


def _good_enough(best: Optimum, tolerance: float) -> float:
    return -np.inf if best.law is None else best.value + 0.9 * tolerance * abs(best.value) + NEGLIGIBLE


def _contradiction(moments: Moments, means: Sequence[Expectation]) -> str:
    formulas = "".join(f", and the stated mean of {known.formula.text}" for known in means)
    return moments.describe().removeprefix("any ") + formulas


def _mixture(law: Selection) -> Mixture:
    has_mass = law.masses > 0
    (starts, stops), piece = np.unique([law.starts[has_mass], law.stops[has_mass]], axis=1, return_inverse=True)
    masses = np.bincount(piece.ravel(), law.masses[has_mass]).astype(float)
    return Mixture(stops, masses, None if np.array_equal(starts, stops) else starts)
