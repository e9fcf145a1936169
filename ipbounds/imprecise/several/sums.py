"""Structure in the formulas: a part that holds many inputs has moments of its own, and can stand for them all."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ipbounds.formula import nodes
from ipbounds.formula.formula import Formula
from ipbounds.formula.ranges import value_range
from ipbounds.imprecise.several.axes import Axis
from ipbounds.imprecise.several.set_axes import axis_for
from ipbounds.imprecise.several.surfaces import formula_surfaces
from ipbounds.imprecise.several.task import Task
from ipbounds.inputs.base import Input, Interval
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.moments import Moments
from ipbounds.numerics.intervals import IntervalArray

_CELLS = 400
_MOST_DEPTH = 20
_FEWEST_FOR_CHERNOFF = 5
_RATES = (1.5, 3.0, 6.0)
_LARGEST_EXPONENT = 20


class Summary(NamedTuple):
    """Ranges for the mean and the std of a quantity, over all admissible laws."""

    mean: IntervalArray
    std: IntervalArray


_UNKNOWN = Summary(IntervalArray(-math.inf, math.inf), IntervalArray(0.0, math.inf))


class Summariser:
    """Moments of formulas in the keys of a task."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._block_of = {key: block for block in task.blocks for key in block}

    def knowledge(self, formula: Formula) -> Moments | None:
        """Statements that the formula's value obeys, if it has a bounded mean."""
        boxes = {key: IntervalArray(*self._task.knowledge[key].support) for key in formula.names}
        span = formula.enclose(boxes) if self._separate_terms(formula) else value_range(formula, boxes)
        mean, std = self.summary(formula)
        low, high = float(span.lo), float(span.hi)
        first, last = max(float(mean.lo), low), min(float(mean.hi), high)
        if np.any(span.undefined) or not 0 <= last - first < math.inf:
            return None
        # Only the largest std is kept: the least would have to be checked against the range, and seldom helps.
        is_point = last - first <= 1e-13 * abs(last)
        spread = [0.0, float(std.hi)] if math.isfinite(std.hi) else None
        return Moments(mean=last if is_point else [first, last], std=spread, min=low, max=high)

    def exponential_means(self, formula: Formula, stand_in: Formula, known: Moments) -> list[tuple[str, list[float]]]:
        """For a sum of independent bounded terms, Chernoff's limits on its tails, as known means of `stand_in`."""
        terms, std = self._separate_terms(formula), known.std_range[1]
        if len(terms) < _FEWEST_FOR_CHERNOFF or not 0 < std < math.inf:
            return []
        axes = [axis_for(name, self._task.knowledge[name], (), _CELLS // 8, 0) for _, name in terms]
        centres = [float(self.summary(term).mean.hi) for term, _ in terms]
        constant = sum(weight for weight, term in formula.terms() if not term.names)
        rows = []
        for rate in np.outer([-1, 1], _RATES).ravel() / std:
            powers = (_exp((term - centre) * rate) for (term, _), centre in zip(terms, centres, strict=True))
            log_mean = sum(np.log(_greatest_mean(power, axis)) for power, axis in zip(powers, axes, strict=True))
            if math.isfinite(log_mean):
                # Capped, which only weakens the statement, so that a linear program can hold it.
                exponent = (stand_in - (constant + sum(centres))) * rate - log_mean
                rows.append((f"exp(min({exponent.text}, {_LARGEST_EXPONENT}))", [-math.inf, 1 + 1e-9]))
        return rows

    def _separate_terms(self, formula: Formula) -> list[tuple[Formula, str]]:
        """The terms with their keys, if each has one key and they are independent; else nothing."""
        terms = [weight * term for weight, term in formula.terms() if weight and term.names]
        are_separate = all(len(term.names) == 1 for term in terms) and len(self.blocks(formula)) == len(terms)
        return [(term, term.names[0]) for term in terms] if are_separate else []

    def summary(self, formula: Formula, depth: int = 0) -> Summary:
        mean, std = self._from_structure(formula, depth) if depth < _MOST_DEPTH else _UNKNOWN
        for known in self._task.means:
            if relation := _affine_relation(formula, known.formula):
                stated = IntervalArray(known.low, known.high) * relation[0] + relation[1]
                mean = IntervalArray(np.maximum(mean.lo, stated.lo), np.minimum(mean.hi, stated.hi))
        return Summary(mean, std)

    def blocks(self, formula: Formula) -> set[tuple[str, ...]]:
        return {self._block_of[name] for name in formula.names if name in self._block_of}

    def _from_structure(self, formula: Formula, depth: int) -> Summary:
        terms = formula.terms()
        if not formula.names:
            return Summary(IntervalArray.of(formula({})), IntervalArray(0.0, 0.0))
        if len(formula.names) == 1 and (formula.root.name or not formula.affine(formula.names)):
            return self._of_one_input(formula, formula.names[0])
        if len(terms) > 1 or terms[0][1] != formula:
            return self._of_sum([(weight, term, self.summary(term, depth + 1)) for weight, term in terms])
        if formula.root.op in ("*", "/"):
            left, right = map(Formula, formula.root.args)
            if not self.blocks(left) & self.blocks(right):
                right = right if formula.root.op == "*" else 1 / right
                return (
                    _UNKNOWN if right == formula else _of_product(*(self.summary(f, depth + 1) for f in (left, right)))
                )
        return _UNKNOWN

    def _of_sum(self, terms: list[tuple[float, Formula, Summary]]) -> Summary:
        """Stds add within a cluster of dependent terms, and variances between clusters."""
        clusters: list[tuple[set[tuple[str, ...]], float]] = []
        mean = IntervalArray(0.0, 0.0)
        for weight, term, summary in terms:
            mean, blocks = mean + summary.mean * weight, self.blocks(term)
            joined = [cluster for cluster in clusters if cluster[0] & blocks]
            clusters = [cluster for cluster in clusters if not cluster[0] & blocks]
            std = abs(weight) * float(summary.std.hi) if weight else 0.0
            clusters.append((blocks.union(*(c[0] for c in joined)), std + sum(c[1] for c in joined)))
        return Summary(mean, IntervalArray(0.0, math.hypot(*(std for _, std in clusters))))

    def _of_one_input(self, formula: Formula, key: str) -> Summary:
        knowledge = self._task.knowledge[key]
        if formula.root.name and (stated := _stated_moments(knowledge)):
            return stated
        axis = axis_for(key, knowledge, (), _CELLS, 0)
        low, high = -_greatest_mean(-formula, axis), _greatest_mean(formula, axis)
        if not math.isfinite(high - low):
            return _UNKNOWN
        deviation = formula - (low + high) / 2
        variance = 0.0 if isinstance(knowledge, Interval) else max(_greatest_mean(deviation * deviation, axis), 0.0)
        return Summary(IntervalArray(low, max(low, high)), IntervalArray(0.0, math.sqrt(variance)))


def _greatest_mean(formula: Formula, axis: Axis) -> float:
    surface = formula_surfaces(formula, {axis.key: axis.edges})
    return float(axis.respond(surface[None]).bounds[0]) if np.abs(surface).max() < 1e100 else math.inf


def _exp(formula: Formula) -> Formula:
    return Formula(nodes.apply("exp", formula.root))


def _stated_moments(knowledge: Input) -> Summary | None:
    if isinstance(knowledge, Interval):
        return Summary(IntervalArray(*knowledge.support), IntervalArray(0.0, 0.0))
    if isinstance(knowledge, Moments) and knowledge.mean is not None:
        (low, high), (first, last) = knowledge.support, knowledge.mean_range
        widest = math.sqrt((last - low) * (high - first)) if low < last and first < high else 0.0
        return Summary(IntervalArray(first, last), IntervalArray(0.0, min(knowledge.std_range[1], widest)))
    if isinstance(knowledge, Distribution) and knowledge.kind == "precise" and math.isfinite(knowledge.std):
        return Summary(IntervalArray.of(knowledge.mean), IntervalArray(0.0, knowledge.std))
    return None


def _of_product(left: Summary, right: Summary) -> Summary:
    """Of independent factors."""
    (a, s), (b, t) = ((float(max(-f.mean.lo, f.mean.hi)), float(f.std.hi)) for f in (left, right))
    if not math.isfinite(a + b):
        return _UNKNOWN
    std = math.hypot(a * t, b * s, s * t) if math.isfinite(s + t) else math.inf
    return Summary(left.mean * right.mean, IntervalArray(0.0, std))


def _affine_relation(formula: Formula, other: Formula) -> tuple[float, float] | None:
    """The a and b with formula = a * other + b, if their terms show it."""
    own, theirs = ({term: weight for weight, term in f.terms() if weight} for f in (formula, other))
    constants = own.pop(Formula.number(1), 0.0), theirs.pop(Formula.number(1), 0.0)
    if not own or own.keys() != theirs.keys():
        return None
    ratios = [own[term] / theirs[term] for term in own]
    return (ratios[0], constants[0] - ratios[0] * constants[1]) if np.ptp(ratios) <= 1e-15 * abs(ratios[0]) else None


class Merged(NamedTuple):
    """A formula in which the variable `name` stands for a part, with what is known of that part."""

    formula: Formula
    name: str
    knowledge: Moments
    expectations: list[tuple[str, list[float]]]


def merge_part(task: Task, formula: Formula) -> Merged | None:
    """Replace the part with the most inputs that has known moments and is independent of the rest."""
    summariser = Summariser(task)
    name = "part_" + "_" * max(map(len, task.gain.fragility.problem.variables))
    options = sorted(_parts(summariser, task, formula, Formula.variable(name)), key=lambda pair: -len(pair[0].names))
    for part, rest in options[:_MOST_DEPTH]:
        is_gain = len(part.names) > 1 and not summariser.blocks(part) & summariser.blocks(rest)
        if is_gain and (knowledge := summariser.knowledge(part)):
            is_alone = not summariser.blocks(rest)
            limits = summariser.exponential_means(part, Formula.variable(name), knowledge) if is_alone else []
            return Merged(rest, name, knowledge, limits)
    return None


def _parts(
    summariser: Summariser, task: Task, formula: Formula, stand_in: Formula
) -> Iterator[tuple[Formula, Formula]]:
    """For each outermost sum: its terms in the keys alone, and the formula with `stand_in` for them."""
    linear = ("+", "-", "neg")
    inside = {arg for node in formula.order if node.op in linear for arg in node.args}
    sums = [node for node in formula.order[:-1] if node.op in linear and node not in inside]
    for node in [formula.root, *sums[-_MOST_DEPTH:]]:
        terms = [(weight, term, set(term.names) <= task.knowledge.keys()) for weight, term in Formula(node).terms()]
        with_moments = [
            (w, t, own and bool(t.names) and math.isfinite(_width(summariser.summary(t).mean))) for w, t, own in terms
        ]
        for chosen in ([(w, t, own and bool(t.names)) for w, t, own in terms], with_moments):
            part, rest = (
                sum((w * t for w, t, own in chosen if own == wanted), Formula.number(0)) for wanted in (True, False)
            )
            yield part, _replaced(formula, {node: (rest + stand_in).root})


def _width(span: IntervalArray) -> float:
    return float(span.hi) - float(span.lo)


def _replaced(formula: Formula, replacements: Mapping[nodes.Node, nodes.Node]) -> Formula:
    new = dict(replacements)
    for node in formula.order:
        if node not in new and any(arg in new for arg in node.args):
            new[node] = nodes.apply(node.op, *(new.get(arg, arg) for arg in node.args))
    return Formula(new.get(formula.root, formula.root))
