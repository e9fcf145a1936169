"""Stated dependence: Pearson correlation by the Nataf model, and the order of conditional laws."""

import functools
import graphlib
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ipbounds.errors import InputError, UnsupportedError
from ipbounds.inputs.base import Input
from ipbounds.inputs.conditional import Conditional
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.law import Law, quiet
from ipbounds.numerics.arrays import Array

Pair = tuple[str, str, float]
_NODES = 96


def check_correlation(variables: Mapping[str, float | Input], pairs: Sequence[Pair]) -> None:
    """Raise unless some joint law has these correlations. A family is checked at the corners of its parameters."""
    seen: set[frozenset[str]] = set()
    for first, second, rho in pairs:
        if first == second:
            raise InputError(f"'{first}' is paired with itself")
        if frozenset((first, second)) in seen:
            raise InputError(f"{first} and {second} are paired twice")
        if not -1 <= rho <= 1:
            raise InputError(f"the correlation of {first} and {second} must lie between -1 and 1, not {rho:g}")
        seen.add(frozenset((first, second)))
    named = dict.fromkeys(name for pair in pairs for name in pair[:2])
    laws = {name: law for name in named if (law := _corner_laws(name, variables[name])) is not None}
    central: dict[str, Law] = {name: law.take([0]) for name, law in laws.items()}
    counts = {name: np.size(law.from_normal(0.0)) for name, law in laws.items()}
    for first, second, rho in pairs:
        if counts.get(first, 0) * counts.get(second, 0) > 1:
            rows, columns = np.indices((counts[first], counts[second])).reshape(2, -1)
            normal_correlation(laws[first].take(rows), laws[second].take(columns), (first, second, rho))
    nataf_cholesky(central, pairs)


def _corner_laws(name: str, variable: float | Input) -> Law | None:
    """None for a constant, on which a correlation has no bearing."""
    if not isinstance(variable, Input) or variable.constant is not None:
        return None
    if isinstance(variable, Conditional):
        raise UnsupportedError(f"{name} is conditional, so its dependence belongs in its function")
    if not isinstance(variable, Distribution) or variable.kind == "free":
        raise UnsupportedError(
            f"{name} is neither a precise law nor a family, so it cannot have a stated correlation; "
            "use unknown_dependence, or bound the mean of a product in expectations"
        )
    return variable.law({key: values[:, None] for key, values in variable.corners().items()})


def nataf_cholesky(laws: Mapping[str, Law], pairs: Iterable[Pair]) -> Array | None:
    """The Cholesky factor, (n or 1, d, d), of the normal-space correlation of `laws`; None if they are independent."""
    place = {name: index for index, name in enumerate(laws)}
    entries = {
        (place[first], place[second]): normal_correlation(laws[first], laws[second], (first, second, rho))
        for first, second, rho in pairs
        if rho and first in place and second in place
    }
    if not entries:
        return None
    rows = np.broadcast_shapes(*(entry.shape for entry in entries.values()))
    matrix = np.tile(np.eye(len(laws)), (*rows, 1, 1))
    for (i, j), entry in entries.items():
        matrix[:, i, j] = matrix[:, j, i] = entry
    try:
        return np.asarray(np.linalg.cholesky(matrix), dtype=float)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        worst = values[:, 0].argmin()
        culprits = [name for name, weight in zip(laws, vectors[worst, :, 0], strict=True) if abs(weight) > 1e-6]
        advice = "; write a variable that follows another exactly as a formula" * (len(culprits) == 2)
        raise InputError(
            f"the correlation matrix of {', '.join(culprits)} is not positive definite "
            f"(its least eigenvalue in normal space is {values[worst, 0]:.3g}){advice}"
        ) from None


@quiet
def normal_correlation(first: Law, second: Law, pair: Pair) -> Array:
    """The correlation in normal space, (n or 1,), that gives two laws the Pearson correlation of `pair`.

    By Mehler's formula the Pearson correlation is a power series in it, with the laws' Hermite coefficients.
    """
    rho = pair[2]
    if rho == 0 or (first.is_normal and second.is_normal):
        return np.array([rho])
    series = _hermite_coefficients(first, pair[0]) * _hermite_coefficients(second, pair[1])
    orders = np.arange(1, _NODES)
    least, most = (series * (-1.0) ** orders).sum(axis=1), series.sum(axis=1)
    if ((rho < least - 1e-12) | (rho > most + 1e-12)).any():
        raise InputError(
            f"{pair[0]} and {pair[1]} cannot have correlation {rho:g}; "
            f"their distributions allow only [{np.nanmax(least):.4g}, {np.nanmin(most):.4g}]"
        )
    r, low, high = np.full(len(series), rho), np.full(len(series), -1.0), np.ones(len(series))
    for _ in range(60):
        terms = series * r[:, None] ** (orders - 1)
        excess = terms.sum(axis=1) * r - rho
        moving = np.abs(excess) > 1e-14
        if not moving.any():
            break
        low, high = np.where(excess < 0, r, low), np.where(excess > 0, r, high)
        newton = r - excess / (terms * orders).sum(axis=1)
        r = np.where(moving, np.where((low < newton) & (newton < high), newton, (low + high) / 2), r)
    return r


def _hermite_coefficients(law: Law, name: str) -> Array:
    """Of the standardised law, (n or 1, orders from 1). NaN for a constant member, which any correlation suits."""
    if not law.is_normal and np.isinf(law.std).any():
        raise InputError(f"{name} has no finite std, so it has no Pearson correlation")
    nodes, basis = _hermite_basis()
    centred = np.atleast_2d(law.from_normal(nodes) - law.from_normal(0.0))
    # A scipy law may run out of range at the outermost nodes, which carry no weight to speak of.
    centred = np.where(np.isinf(centred) & (np.abs(nodes) > 8), 0.0, centred)
    coefficients = np.einsum("nj,jk->nk", centred, basis)
    return coefficients / np.linalg.norm(coefficients, axis=1, keepdims=True)


@functools.cache
def _hermite_basis() -> tuple[Array, Array]:
    """Gauss-Hermite nodes, and the weights times the orthonormal polynomials from order 1."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    norms = np.sqrt(np.cumprod(np.arange(1.0, _NODES)))
    polynomials = np.polynomial.hermite_e.hermevander(nodes, _NODES - 1)[:, 1:] / norms
    return nodes, polynomials * (weights / weights.sum())[:, None]


def conditional_order(variables: Mapping[str, float | Input]) -> tuple[str, ...]:
    """The conditional variables, each after those that it depends on."""
    parents = {name: variable.parents for name, variable in variables.items() if isinstance(variable, Conditional)}
    if not parents:
        return ()
    try:
        return tuple(name for name in graphlib.TopologicalSorter(parents).static_order() if name in parents)
    except graphlib.CycleError as error:
        raise InputError(f"the conditional laws depend on each other: {' -> '.join(error.args[1])}") from None
