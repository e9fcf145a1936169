"""The p-box of any input."""

from functools import cached_property
from typing import Any

import numpy as np

from ipbounds.errors import UnsupportedError, reject_unknown
from ipbounds.inputs.base import Input
from ipbounds.inputs.constrained import Constrained
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.edges.edge import Edge, Hand, Outermost, StepEdge, score_of
from ipbounds.inputs.edges.predictive import Predictive, PredictiveEdge
from ipbounds.inputs.edges.two_moments import two_moment_edges
from ipbounds.inputs.edges.unimodal import unimodal_edges
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.near import Near
from ipbounds.inputs.near_edges import ball_boxes
from ipbounds.inputs.pbox import PBox
from ipbounds.inputs.statement import as_input
from ipbounds.numerics.arrays import Array

_TABLE_POINTS = 160
_TABLE_POINTS_WITH_AN_OPEN_MODE = 56
_TABLE_TOLERANCE = 1e-2
_TWO_MOMENTS = {"mean", "std", "cov", "min", "max"}
_ON_THE_CDF = {"cdf", "within", "min", "max"}


def pbox_of(source: Any, envelope: str = "best") -> PBox:
    """The best-possible p-box of an input, a number or an interval: at every x some admissible law reaches each edge.

    With `envelope="chebyshev"`, a mean and std count only through Chebyshev's inequality, for comparison.
    A ball with further statements, and a user's constraints, get a p-box that only encloses, and says so.
    Without a closed form, each cdf value is a linear program, and quantiles come from a table that errs outwards.
    """
    reject_unknown([envelope], ("best", "chebyshev"), "envelope")
    knowledge = as_input(source)
    if getattr(knowledge, "parents", ()):
        raise UnsupportedError("a law that is conditional on other variables has no p-box of its own")
    if isinstance(knowledge, Moments):
        return _of_moments(knowledge, envelope == "chebyshev")
    if isinstance(knowledge, Distribution) and knowledge.kind == "random":
        law = Predictive(knowledge)
        edges = PredictiveEdge(law, "left"), PredictiveEdge(law, "right")
        return PBox.of_edges(*edges, knowledge.describe(), knowledge.assumptions)
    if isinstance(knowledge, Near):
        return _of_near(knowledge)
    if isinstance(knowledge, Constrained):
        return _enclosing(pbox_of(knowledge.knowledge, envelope), knowledge)
    return PBox.of(knowledge)


def _of_near(near: Near) -> PBox:
    stated, boxes = near.statements.parameters, ball_boxes(near)
    if len(boxes) == 1 and stated.keys() <= {"min", "max"}:
        return PBox.of_edges(boxes[0].left, boxes[0].right, near.describe(), near.assumptions)
    others = [cdf_statements(near.statements)] if "cdf" in stated else []
    edges = two_moment_edges(near.statements.mean_range, near.statements.std_range, near.statements.support, False)
    return _enclosing(PBox.intersection(*boxes, PBox.of_edges(*edges, ""), *others), near)


def _enclosing(box: PBox, knowledge: Input) -> PBox:
    description = f"{knowledge.describe()} (these edges enclose it, and may not be reached)"
    return PBox.of_edges(box.left, box.right, description, knowledge.assumptions)


def cdf_statements(knowledge: Moments) -> PBox:
    """The p-box of the range and the `cdf` bounds alone."""
    points = np.array([x for x, _ in knowledge.cdf or ()])
    low, high = np.array([bounds for _, bounds in knowledge.cdf or ()]).reshape(-1, 2).T
    left = StepEdge.around(points, score_of(high, 1 - high), "left", knowledge.support)
    right = StepEdge.around(points, score_of(low, 1 - low), "right", knowledge.support)
    return PBox.of_edges(left, right, knowledge.describe())


def _of_moments(knowledge: Moments, chebyshev: bool) -> PBox:
    stated = knowledge.parameters.keys()
    means, support = knowledge.mean_range, knowledge.support
    edges = two_moment_edges(means, knowledge.std_range, support, chebyshev)
    is_best = stated <= _TWO_MOMENTS or stated <= _ON_THE_CDF
    if knowledge.cov is not None and means[0] < means[1]:
        if support == (-np.inf, np.inf):  # Each quantile is then linear in the mean.
            stds = [knowledge.with_parameters(mean=mean).std_range for mean in means]
            lefts, rights = zip(
                *(two_moment_edges((m, m), std, support, chebyshev) for m, std in zip(means, stds, strict=True)),
                strict=True,
            )
            edges = Outermost(lefts, "left"), Outermost(rights, "right")
        else:
            is_best = False
    box = PBox.of_edges(*edges, knowledge.describe(), knowledge.assumptions)
    others = [cdf_statements(knowledge)] if knowledge.cdf else []
    others += [] if knowledge.within is None else [pbox_of(knowledge.within)]
    if knowledge.is_unimodal and not chebyshev and 0 < knowledge.std_range[1] < np.inf:
        others.append(PBox.of_edges(*unimodal_edges(means, knowledge.std_range), "a single peak"))
        is_best = stated <= {"mean", "std", "unimodal"}
    if others:
        box = PBox.intersection(box, *others)
        box = PBox.of_edges(box.left, box.right, knowledge.describe(), knowledge.assumptions)
    return box if is_best or chebyshev or knowledge.constant is not None else _tightened(box, knowledge)


def without_solving(box: PBox) -> PBox:
    """A p-box around `box` whose quantiles cost no linear programs."""
    left, right = (edge.outer if isinstance(edge, SolvedEdge) else edge for edge in (box.left, box.right))
    return PBox.of_edges(left, right, box.describe())


def _tightened(outer: PBox, knowledge: Moments) -> PBox:
    left, right = SolvedEdge(knowledge, outer.left, "left"), SolvedEdge(knowledge, outer.right, "right")
    return PBox.of_edges(left, right, knowledge.describe(), knowledge.assumptions)


class SolvedEdge(Edge):
    """An edge by linear programming, never outside the edge `outer` that holds anyway."""

    def __init__(self, knowledge: Moments, outer: Edge, hand: Hand) -> None:
        self._knowledge, self.outer, self._hand = knowledge, outer, hand

    def score(self, x: Array, tolerance: float = 1e-6) -> Array:
        solved = np.vectorize(self._solve, otypes=[float])(x, tolerance)
        return (np.minimum if self._hand == "left" else np.maximum)(solved, self.outer.score(x))

    def quantile(self, u: Array) -> Array:
        return self._table.quantile(u)

    @property
    def breaks(self) -> Array:
        return self._table.breaks

    def _solve(self, x: float, tolerance: float) -> float:
        from ipbounds.imprecise.curves.staircase import Staircase
        from ipbounds.imprecise.lp.extremes import extreme

        low, high = self._knowledge.support
        if not low <= x < high or x == -np.inf:
            return np.inf if x >= high else -np.inf
        # Each edge bounds the tail on its own side from above, which keeps that tail's relative accuracy.
        is_left = self._hand == "left"
        with np.errstate(all="ignore"):
            tail = extreme(Staircase.indicator(x, above=not is_left), self._knowledge, "upper", tolerance).bound
        return float(score_of(tail, 1 - tail)) * (1 if is_left else -1)

    @cached_property
    def _table(self) -> Edge:
        from ipbounds.imprecise.lp.scale import centre_and_scale

        support = self._knowledge.support
        centre, scale = centre_and_scale(self._knowledge)
        outwards = -1 if self._hand == "left" else 1
        points = np.unique(np.clip(centre + outwards * scale * np.sinh(np.linspace(-2, 10, 25)), *support))
        scores = self.score(points, _TABLE_TOLERANCE)
        # An open mode is branched on, which makes each point many times dearer.
        has_open_mode = self._knowledge.is_unimodal and not isinstance(self._knowledge.mode, float)
        while len(points) < (_TABLE_POINTS_WITH_AN_OPEN_MODE if has_open_mode else _TABLE_POINTS):
            # Split the steps that are tallest in score, with less heed to the depths of the tail.
            level = np.clip(scores, -7, 7)
            height = np.diff(np.arcsinh(np.minimum(-outwards * level, 2.5) / 2)) * -outwards
            height[np.diff(points) < 1e-3 * scale] = 0
            tallest = np.argsort(-height)[:8]
            tallest = tallest[height[tallest] > 1e-4]
            if not len(tallest):
                break
            added = (points[tallest] + points[tallest + 1]) / 2
            order = np.argsort(np.append(points, added))
            points, scores = (
                np.append(points, added)[order],
                np.append(scores, self.score(added, _TABLE_TOLERANCE))[order],
            )
        steps = StepEdge.around(points, scores, self._hand, support)
        return Outermost((steps, self.outer), "right" if self._hand == "left" else "left")
