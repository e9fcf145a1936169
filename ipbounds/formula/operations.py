"""The operations that a formula may hold, and their values on arrays. Every one passes NaN on."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ipbounds.numerics.arrays import Array


class Elementary(NamedTuple):
    """A function of one argument, with the closed intervals that it is defined on and maps into."""

    evaluate: np.ufunc
    domain: tuple[float, float] = (-np.inf, np.inf)
    image: tuple[float, float] = (-np.inf, np.inf)


FUNCTIONS = {
    "abs": Elementary(np.abs, image=(0, np.inf)),
    "sqrt": Elementary(np.sqrt, (0, np.inf), (0, np.inf)),
    "exp": Elementary(np.exp, image=(0, np.inf)),
    "expm1": Elementary(np.expm1, image=(-1, np.inf)),
    "log": Elementary(np.log, (0, np.inf)),
    "log2": Elementary(np.log2, (0, np.inf)),
    "log10": Elementary(np.log10, (0, np.inf)),
    "log1p": Elementary(np.log1p, (-1, np.inf)),
    "sin": Elementary(np.sin, image=(-1, 1)),
    "cos": Elementary(np.cos, image=(-1, 1)),
    "tan": Elementary(np.tan),
    "asin": Elementary(np.arcsin, (-1, 1)),
    "acos": Elementary(np.arccos, (-1, 1)),
    "atan": Elementary(np.arctan),
    "sinh": Elementary(np.sinh),
    "cosh": Elementary(np.cosh, image=(1, np.inf)),
    "tanh": Elementary(np.tanh, image=(-1, 1)),
    "asinh": Elementary(np.arcsinh),
    "acosh": Elementary(np.arccosh, (1, np.inf)),
    "atanh": Elementary(np.arctanh, (-1, 1)),
}

CHOICES = {"<": np.less, "<=": np.less_equal, "==": np.equal}
"""`where(left < right, then, otherwise)` is one operation of four arguments, named after its comparison."""

NOT_SMOOTH = frozenset({"abs", "min", "max", *CHOICES})


def _choose(comparison: np.ufunc, left: Array, right: Array, then: Array, otherwise: Array) -> Array:
    chosen = np.where(comparison(left, right), then, otherwise)
    unordered = np.isnan(left) | np.isnan(right)
    return np.where(unordered, np.nan, chosen) if unordered.any() else chosen


def _power(base: Array, exponent: Array) -> Array:
    # IEEE 754 makes 1 of both nan**0 and 1**nan.
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


def _chain(outer: Array, inner: Array) -> Array:
    """A product in the chain rule: a branch that is not taken adds nothing, even if its slope is not finite."""
    product = np.multiply(outer, inner)
    return np.where((outer == 0) | (inner == 0), 0.0, product) if np.isnan(product).any() else product


EVALUATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": _power,
    "neg": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "chain": _chain,
    # The slope of a unit step at zero. It only matters on intervals.
    "impulse": lambda x: np.where(x == 0, np.inf, 0.0),
    **{name: function.evaluate for name, function in FUNCTIONS.items()},
    **{name: partial(_choose, comparison) for name, comparison in CHOICES.items()},
}
