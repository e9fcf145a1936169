"""Limit states: a margin g that is at most zero at failure, from a formula or a Python function."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.errors import InputError, IpboundsError, reject_unknown
from ipbounds.formula.formula import Formula
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.intervals import IntervalArray

Values = Mapping[str, ArrayLike]
Boxes = Mapping[str, IntervalArray | ArrayLike]


class LimitState(ABC):
    """One failure mode. Values broadcast against each other; names that it does not use are ignored."""

    names: tuple[str, ...]
    formula: Formula | None = None
    """The formula, if there is one: it offers exact derivatives, interval arithmetic and structure."""

    @abstractmethod
    def __call__(self, values: Values) -> Array:
        """The margin, NaN where it is undefined."""

    def direction(self, name: str, boxes: Boxes) -> tuple[BoolArray, BoolArray]:
        """Per box, whether g is known never to fall, and never to rise, as `name` grows."""
        unused = np.array(name not in self.names)
        return unused, unused

    @abstractmethod
    def describe(self) -> str: ...


class FormulaLimitState(LimitState):
    formula: Formula

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        self.names = formula.names

    def __call__(self, values: Values) -> Array:
        return self.formula(values)

    def direction(self, name: str, boxes: Boxes) -> tuple[BoolArray, BoolArray]:
        return self.formula.direction(name, boxes) if name in self.names else super().direction(name, boxes)

    def describe(self) -> str:
        return self.formula.text


class Function(LimitState):
    """A Python function whose arguments are named after the variables.

    `increasing` and `decreasing` name the variables in which the margin is known to be monotone; bounds rest on
    that word. Unless `vectorized` says so, whether it takes arrays is found by comparing with single calls.
    """

    _CHECKED_CALLS = 3
    _CHECKED_POINTS = 4

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        increasing: Iterable[str] = (),
        decreasing: Iterable[str] = (),
        vectorized: bool | None = None,
    ) -> None:
        self.function = function
        self.increasing = frozenset([increasing] if isinstance(increasing, str) else increasing)
        self.decreasing = frozenset([decreasing] if isinstance(decreasing, str) else decreasing)
        self.vectorized = vectorized
        try:
            self._arguments = tuple(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            raise InputError(f"the arguments of {function!r} have no names; wrap it in a function") from None
        self.names = tuple(a.name for a in self._arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY))
        self._takes_arrays = vectorized
        self._agreements = 0
        self._needs_arrays = False

    def bound_to(self, variables: Sequence[str]) -> "Function":
        """A copy that reads `variables`: all of them for `**kwargs`, and a default where one is not among them."""
        bound = Function(
            self.function, increasing=self.increasing, decreasing=self.decreasing, vectorized=self.vectorized
        )
        if any(a.kind in (a.POSITIONAL_ONLY, a.VAR_POSITIONAL) for a in self._arguments):
            raise InputError("the function must take its arguments by the names of the variables")
        optional = {a.name for a in self._arguments if a.default is not a.empty}
        bound.names = tuple(name for name in bound.names if name in variables or name not in optional)
        if any(a.kind is a.VAR_KEYWORD for a in self._arguments):
            bound.names = tuple(dict.fromkeys([*bound.names, *variables]))
        reject_unknown(sorted(self.increasing | self.decreasing), bound.names, "monotone argument")
        if both := self.increasing & self.decreasing:
            raise InputError(f"'{min(both)}' is declared both increasing and decreasing")
        return bound

    def __call__(self, values: Values) -> Array:
        arrays = np.broadcast_arrays(*(np.asarray(values[name], dtype=float) for name in self.names))
        if not arrays:
            return np.array(self._at_point(()))
        # A copy, so that a function that works in place cannot change the solver's arrays.
        columns = np.array([array.ravel() for array in arrays])
        with np.errstate(all="ignore"):
            margins = self._on_arrays(columns) if self._takes_arrays else self._trying_arrays(columns)
            if margins is None:
                margins = np.array([self._at_point(point) for point in columns.T.tolist()], dtype=float)
        return margins.reshape(arrays[0].shape)

    def once_each(self, points: Sequence[Sequence[float]], spend: Callable[[int], None]) -> list[float]:
        """The margins, with no call made only to learn whether the function takes arrays.

        `spend` hears of calls before they are made, and may raise. A function that is not declared `vectorized`
        gets one point at a time; if it takes nothing but arrays, the first call is lost.
        """
        spend(len(points))
        with np.errstate(all="ignore"):
            if self.vectorized and self.names:
                return self._on_arrays(np.array(points).T.copy()).tolist()
            return [self._at_point(point, spend) for point in points]

    def _on_arrays(self, columns: Array) -> Array:
        margins = np.asarray(self.function(**dict(zip(self.names, columns, strict=True))))
        if margins.shape != columns.shape[1:] or margins.dtype.kind not in "fiu":
            raise InputError(f"{self.describe()} must return one real margin for each of the points it is given")
        return margins.astype(float)

    def _trying_arrays(self, columns: Array) -> Array | None:
        """The margins from one call on arrays, if that agrees with single calls.

        The shape alone proves nothing: `R - np.max([S, W])` has the right shape and the wrong values.
        """
        if self._takes_arrays is False or columns.shape[1] <= self._CHECKED_POINTS:
            return None
        try:
            margins = self._on_arrays(columns.copy())
        except Exception:
            self._takes_arrays = False
            return None
        spread = np.linspace(0, len(margins) - 1, self._CHECKED_POINTS).astype(int)
        single = [self._at_point(point) for point in columns.T[spread].tolist()]
        if not np.allclose(margins[spread], single, rtol=1e-9, atol=0, equal_nan=True):
            self._takes_arrays = False
            return None
        self._agreements += bool(np.ptp(margins[spread]) > 0)
        if self._agreements >= self._CHECKED_CALLS:
            self._takes_arrays = True
        return margins

    def _at_point(self, point: Sequence[float], spend: Callable[[int], None] = lambda calls: None) -> float:
        if self._needs_arrays:
            return float(self._on_arrays(np.array(point)[:, None])[0])
        arguments = dict(zip(self.names, point, strict=True))
        try:
            margin = self.function(**arguments)
        except IpboundsError:
            raise
        except ArithmeticError:
            return np.nan
        except (AttributeError, TypeError, IndexError):
            if self.vectorized is not None:
                raise
            # A function written for arrays alone.
            spend(1)
            margin = self._on_arrays(np.array(point)[:, None])[0]
            self._needs_arrays = True
        except ValueError as error:
            if "math domain" in str(error) or str(error).startswith("expected a "):
                return np.nan
            raise
        if isinstance(margin, complex):
            return np.nan
        number = np.asarray(margin)
        if number.size != 1 or number.dtype.kind not in "fiu":
            raise InputError(f"{self.describe()} must return a margin, a number that is <= 0 at failure: {margin!r}")
        return float(number.item())

    def direction(self, name: str, boxes: Boxes) -> tuple[BoolArray, BoolArray]:
        unused = name not in self.names
        return np.array(unused or name in self.increasing), np.array(unused or name in self.decreasing)

    def describe(self) -> str:
        return f"the Python function {getattr(self.function, '__name__', type(self.function).__name__)}"
