"""Known means as formulas in the imprecise inputs alone: precise variables are integrated out."""

import numpy as np

from ipbounds.errors import InputError
from ipbounds.formula.formula import Formula
from ipbounds.imprecise.several.statements import unit_of
from ipbounds.model.problem import Expectation, Problem
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array

_NODES_BY_DIMENSION = {1: 32, 2: 12, 3: 6}
_AGREEMENT = 1e-3


def _precise_names(problem: Problem, formula: Formula) -> list[str]:
    grouped = {name for group in problem.dependent_groups for name in group}
    laws = problem.of_kind("precise", "family", "random")
    return [name for name in formula.names if name in laws and name not in grouped]


def mean_refusal(problem: Problem, known: Expectation) -> str | None:
    names, text = _precise_names(problem, known.formula), known.formula.text
    for name in names:
        variable = problem.variables[name]
        if variable.kind != "precise" or getattr(variable, "parents", ()):
            return f"the known mean of {text} involves {name}, whose law depends on parameters or other variables"
    if (
        names
        and not known.formula.affine(names)
        and (len(names) not in _NODES_BY_DIMENSION or not known.formula.smooth)
    ):
        return f"the known mean of {text} must be linear in its precise variables, or smooth in at most three"
    return None


def open_means(problem: Problem) -> tuple[Expectation, ...]:
    """The known means that constrain something. One that the precise inputs fix is checked, and dropped."""
    means = []
    for known in problem.known_means:
        formula = _averaged(problem, known.formula.substitute(problem.constants))
        if formula.names:
            means.append(known._replace(formula=formula))
        elif not known.low - _AGREEMENT * unit_of(known) <= formula({}) <= known.high + _AGREEMENT * unit_of(known):
            raise InputError(
                f"expectations: the inputs give {known.formula.text} a mean of {float(formula({})):.6g}, "
                f"outside [{known.low:g}, {known.high:g}]"
            )
    return tuple(means)


def _averaged(problem: Problem, formula: Formula) -> Formula:
    names = _precise_names(problem, formula)
    if formula.affine(names):
        return formula.substitute({name: problem.variables[name].mean for name in names})
    values, weights = _gauss_nodes(problem, names)
    terms = (w * formula.substitute({name: values[name][i] for name in names}) for i, w in enumerate(weights.tolist()))
    return sum(terms, Formula.number(0))


def _gauss_nodes(problem: Problem, names: list[str]) -> tuple[dict[str, Array], Array]:
    u, weights = np.polynomial.hermite_e.hermegauss(_NODES_BY_DIMENSION[len(names)])
    places = np.indices([len(u)] * len(names)).reshape(len(names), -1)
    alone = Problem(
        {name: problem.variables[name] for name in names},
        {"sum": " + ".join(names)},
        correlation=[pair for pair in problem.correlation if set(pair[:2]) <= set(names)],
    )
    values = StandardSpace(alone).values(u[places][:, None, :])
    return {name: values[name].ravel() for name in names}, (weights / weights.sum())[places].prod(axis=0)
