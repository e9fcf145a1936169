"""Outward rounding that leaves exact results alone, so that a slope which just reaches zero keeps its sign."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ipbounds.formula.operations import EVALUATORS
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.intervals import Ends


def exact_ends(op: str, operands: Sequence[Ends], ends: Ends) -> list[BoolArray]:
    """Whether each of the unrounded `ends` of an operation is free of rounding error.

    Rounding keeps order, so an end can be wrong only by a corner that rounds to it. An end that no corner gives is
    a turning point or the edge of a domain, and is taken as exact only if it is 0 or 1 in size.
    """
    reached = [np.isin(np.abs(end), (0, 1)) for end in ends]
    spoilt = [np.zeros_like(flag) for flag in reached]
    for corner in product(*operands):
        value = EVALUATORS[op](*corner)
        is_limit = (np.isinf(corner[0]) | np.isinf(corner[-1])) & np.isin(np.abs(value), (0, 1))
        is_exact = _is_exact(op, value, *corner) | is_limit
        for k, end in enumerate(ends):
            reached[k], spoilt[k] = reached[k] | (value == end), spoilt[k] | ((value == end) & ~is_exact)
    return [hit & ~miss for hit, miss in zip(reached, spoilt, strict=True)]


def _is_exact(op: str, value: Array, a: Array, b: Array | None = None) -> BoolArray:
    if b is None:
        if op == "sqrt":
            return _multiplies_exactly(value, value) & (value * value == a)
        return np.isin(a, (0, 1)) & np.isin(value, (0, 1))
    if op in ("+", "-"):
        term = b if op == "+" else -b
        return np.asarray((value - a == term) & (value - term == a))
    if op == "/":
        return _multiplies_exactly(value, b) & (value * b == a)
    if op == "**":
        is_square = (b == 2) & _multiplies_exactly(a, a)
        return is_square | (a == 1) | ((b == np.round(b)) & _fits(a, 1)) | ((b == 3) & _fits(a, 17))
    return _multiplies_exactly(a, b)


def _multiplies_exactly(a: Array, b: Array) -> BoolArray:
    return _fits(a, 1) | _fits(b, 1) | (_fits(a, 26) & _fits(b, 26))


def _fits(x: Array, bits: int) -> BoolArray:
    return np.asarray(np.frexp(x)[0] * 2.0**bits % 1 == 0)
