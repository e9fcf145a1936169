"""Finding the modes that are planes in normal space: affine in normal inputs, or in the logs of lognormal ones."""

import math
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

from ipbounds.formula import nodes
from ipbounds.formula.formula import Formula
from ipbounds.formula.nodes import Node
from ipbounds.inputs.distribution import Distribution
from ipbounds.model.problem import Problem
from ipbounds.model.system import CutSets

_MOST_SPLITS = 64
_MOST_CUT_SETS = 4096
_ZERO = Formula.number(0)
_KEYS = {"mean", "std", "cov", "log_mean", "log_std", "median"}

Powers = frozenset[tuple[str, float]]


class Gaussian(NamedTuple):
    """An input, or its logarithm, as `centre + spread * Z`. Both are formulas of the given keys."""

    centre: Formula
    spread: Formula
    is_log: bool


class Plane(NamedTuple):
    """It fails when `centre + sum(loadings[name] * Z[name]) <= 0`. All are formulas of the given keys."""

    centre: Formula
    loadings: Mapping[str, Formula]


class Planes(NamedTuple):
    """The system as planes: `cut_sets` is over them (or the number that must fail), `modes` has each mode's own."""

    inputs: Mapping[str, Gaussian]
    planes: tuple[Plane, ...]
    cut_sets: CutSets | int
    modes: tuple[CutSets, ...]


def call(function: str, *arguments: Formula | float) -> Formula:
    """A function of formulas; "<" takes left, right, then and otherwise."""
    return Formula(nodes.apply(function, *(a.root if isinstance(a, Formula) else nodes.number(a) for a in arguments)))


def find_planes(problem: Problem, given: tuple[str, ...]) -> Planes | None:
    """None unless every mode is a plane, or a min or max of planes."""
    opened: dict[str, list[str]] = {}
    for name, _, parameter in (key.partition(".") for key in given):
        opened.setdefault(name, []).append(parameter)
    constants = {name: value for name, value in problem.constants.items() if name not in opened}
    inputs = {}
    for name in problem.used:
        if name not in constants and name not in given:
            if (gaussian := _gaussian(name, problem.variables[name], opened.get(name, []))) is None:
                return None
            inputs[name] = gaussian
    finder, modes = _Finder(inputs, len(problem.limit_states) + _MOST_SPLITS), []
    for state in problem.limit_states.values():
        if state.formula is None or not (cuts := finder.cut_sets(state.formula.substitute(constants))):
            return None
        modes.append(cuts)
    cut_sets = _system_cut_sets(problem, modes)
    return Planes(inputs, tuple(finder.planes), cut_sets, tuple(modes)) if cut_sets else None


def _system_cut_sets(problem: Problem, modes: list[CutSets]) -> CutSets | int:
    logic = problem.logic
    if all(cuts == ((place,),) for place, cuts in enumerate(modes)):
        return logic.needed or logic.listed
    if logic.needed and math.comb(logic.size, logic.needed) > _MOST_CUT_SETS:
        return ()
    return _any_of([_all_of([modes[mode] for mode in cut]) for cut in logic.cut_sets])


def _any_of(parts: list[CutSets]) -> CutSets:
    """Here and in `_all_of`, no cut sets means that there is no answer."""
    return tuple(cut for part in parts for cut in part) if all(parts) and sum(map(len, parts)) <= _MOST_CUT_SETS else ()


def _all_of(parts: list[CutSets]) -> CutSets:
    if math.prod(map(len, parts)) > _MOST_CUT_SETS:
        return ()
    return tuple(tuple(sorted({plane for cut in cuts for plane in cut})) for cuts in product(*parts))


def _gaussian(name: str, variable: object, opened: list[str]) -> Gaussian | None:
    if not isinstance(variable, Distribution) or variable.family not in ("normal", "lognormal"):
        return None
    stated = dict(variable.parameters)
    if "std" in opened or "cov" in opened:
        stated = {key: value for key, value in stated.items() if key not in ("std", "cov")}
    if not _KEYS.issuperset([*stated, *opened]) or len({*stated, *opened}) != 2:
        return None
    if not all(isinstance(value, float) or key in opened for key, value in stated.items()):
        return None
    p = {key: Formula.variable(f"{name}.{key}") for key in opened}
    p |= {key: Formula.number(value) for key, value in stated.items() if key not in opened}
    if variable.family == "normal":
        return Gaussian(p["mean"], p["std"] if "std" in p else p["cov"] * call("abs", p["mean"]), is_log=False)
    if "log_std" in p:
        return Gaussian(p["log_mean"] if "log_mean" in p else call("log", p["median"]), p["log_std"], is_log=True)
    variance = call("log1p", call("**", p["cov"] if "cov" in p else p["std"] / p["mean"], 2))
    return Gaussian(call("log", p["mean"]) - variance / 2, call("sqrt", variance), is_log=True)


class _Finder:
    def __init__(self, inputs: Mapping[str, Gaussian], budget: int) -> None:
        self.inputs, self.budget = inputs, budget
        self.planes: list[Plane] = []
        self._places: dict[Formula, int] = {}

    def cut_sets(self, margin: Formula) -> CutSets:
        if margin not in self._places:
            self.budget -= 1
            if self.budget < 0:
                return ()
            random = {name: self.inputs[name] for name in margin.names if name in self.inputs}
            kinds = {gaussian.is_log for gaussian in random.values()}
            plane = None if len(kinds) > 1 else (_in_logs if True in kinds else _affine)(margin, random)
            if plane is None:
                return self._split(margin)
            self._places[margin] = len(self.planes)
            self.planes.append(plane)
        return ((self._places[margin],),)

    def _split(self, margin: Formula) -> CutSets:
        """A random min, max or abs among the terms of a sum makes the sum itself a min or max."""
        if margin.smooth:
            return ()
        terms = margin.terms()
        for weight, term in terms:
            found = term.branches()
            if term.root.op == "abs":
                found = "max", [Formula(term.root.args[0]), -Formula(term.root.args[0])]
            if found and not self.inputs.keys().isdisjoint(term.names):
                rest = sum((w * other for w, other in terms if other is not term), _ZERO)
                parts = [self.cut_sets(rest + weight * branch) for branch in found[1]]
                return _any_of(parts) if (found[0] == "min") == (weight > 0) else _all_of(parts)
        return ()


def _affine(margin: Formula, random: Mapping[str, Gaussian]) -> Plane | None:
    form = margin.affine(random)
    if form is None:
        return None
    centre, coefficients = form
    for name, coefficient in coefficients.items():
        centre = centre + coefficient * random[name].centre
    return Plane(centre, {name: coefficient * random[name].spread for name, coefficient in coefficients.items()})


def _in_logs(margin: Formula, random: Mapping[str, Gaussian]) -> Plane | None:
    """The margin a*M - b*N, with products of powers M and N, fails by the sign of log(a*M) - log(b*N)."""
    terms = _two_products(margin, random)
    if terms is None:
        return None
    (first, a), (second, minus_b) = [*terms.items(), (frozenset(), _ZERO)][:2]
    b, powers = -minus_b, dict(_times(first, _raised(second, -1)))
    sign = call("<", 0, a if b.names else b, 1, -1)
    centre = call("log", call("abs", a / b))
    for name in sorted(powers):
        centre = centre + powers[name] * random[name].centre
    # With terms of one sign, the random inputs have no say.
    centre = call("<", 0, a * b, sign * centre, call("<", b, a, math.inf, -math.inf))
    return Plane(centre, {name: sign * powers[name] * random[name].spread for name in sorted(powers)})


def _two_products(margin: Formula, random: Mapping[str, Gaussian]) -> dict[Powers, Formula] | None:
    """The margin as at most two products of powers of the random inputs, each with its factor."""
    sums: dict[Node, dict[Powers, Formula]] = {}
    for node in margin.order:
        if node.name in random:
            sums[node] = {frozenset([(node.name, 1.0)]): Formula.number(1)}
        elif any(argument in sums for argument in node.args):
            arguments = [sums.get(argument, {frozenset(): Formula(argument)}) for argument in node.args]
            collected: dict[Powers, Formula] = {}
            for powers, factor in _products(node, arguments[0], arguments[-1]):
                collected[powers] = collected.get(powers, _ZERO) + factor
            if not 0 < len(collected) <= 2:
                return None
            sums[node] = collected
    return sums[margin.root]


def _products(node: Node, left: dict[Powers, Formula], right: dict[Powers, Formula]) -> list[tuple[Powers, Formula]]:
    if node.op == "+":
        return [*left.items(), *right.items()]
    if node.op in ("-", "neg"):
        return [*(left.items() if node.op == "-" else ()), *((powers, -factor) for powers, factor in right.items())]
    if node.op == "*":
        return [(_times(p, q), left[p] * right[q]) for p in left for q in right]
    if node.op == "/" and len(right) == 1:
        return [(_times(p, _raised(q, -1)), left[p] / right[q]) for p in left for q in right]
    exponent = 0.5 if node.op == "sqrt" else node.args[-1].value
    if node.op in ("**", "sqrt") and len(left) == 1 and math.isfinite(exponent):
        return [(_raised(powers, exponent), call("**", factor, exponent)) for powers, factor in left.items()]
    return []


def _times(first: Powers, second: Powers) -> Powers:
    powers = dict(first)
    for name, power in second:
        powers[name] = powers.get(name, 0.0) + power
    return _raised(frozenset(powers.items()), 1)


def _raised(powers: Powers, exponent: float) -> Powers:
    return frozenset((name, power * exponent) for name, power in powers if power * exponent)
