"""A law that depends on the values of other variables, for the Rosenblatt transform."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ipbounds.errors import InputError, UnsupportedError
from ipbounds.inputs.base import Input, Kind
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.law import Law, quiet
from ipbounds.inputs.scipy_law import from_scipy
from ipbounds.numerics.arrays import Array


@dataclass(frozen=True)
class Conditional(Input):
    """`Conditional(lambda Hs: Lognormal(4 + Hs, cov=0.1))`: the arguments name the variables that it depends on.

    The function returns a precise distribution or a frozen scipy.stats law. It is given arrays if it takes them.
    """

    given: Callable[..., Any]
    parents: tuple[str, ...] = field(default=())

    def __post_init__(self) -> None:
        if not callable(self.given):
            raise InputError("Conditional takes a function that returns a distribution")
        if not self.parents:
            arguments = inspect.signature(self.given).parameters.values()
            object.__setattr__(self, "parents", tuple(a.name for a in arguments if a.default is a.empty))
        if not self.parents:
            raise InputError("a conditional law needs arguments, named after the variables that it depends on")

    @property
    def kind(self) -> Kind:
        return "precise"

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def describe(self) -> str:
        return f"a law conditional on {', '.join(self.parents)}"

    @quiet
    def from_normal(self, u: Array, values: Mapping[str, Array]) -> Array:
        """The value at the standard normal `u`, shaped (n, m), given the parents' `values`."""
        u, *parents = np.broadcast_arrays(np.atleast_2d(u), *(values[name] for name in self.parents))
        try:
            law = self._law(parents)
        except (TypeError, ValueError):
            # The function takes single numbers only; a real fault in it comes up again below.
            points = zip(u.flat, *(parent.ravel().tolist() for parent in parents), strict=True)
            return np.reshape([self._law(point).from_normal(at) for at, *point in points], u.shape)
        return law.from_normal(u)

    def _law(self, parents: list[Any]) -> Law:
        stated = self.given(**dict(zip(self.parents, parents, strict=True)))
        if not isinstance(stated, Input) and hasattr(stated, "cdf"):
            stated = from_scipy(stated)
        if not isinstance(stated, Distribution) or stated.kind != "precise":
            raise InputError(f"{self.describe()} must return a precise distribution, not {repr(stated)[:60]}")
        return stated.law()


@dataclass(frozen=True, eq=False)
class UnknownMarginal(Law):
    """Stands for a conditional variable where laws are listed, so that no method can take it for independent."""

    name: str

    def _from_normal(self, u: Array) -> Array:
        raise UnsupportedError(f"this method needs the marginal law of {self.name}, which is given conditionally")

    def _to_normal(self, x: Array) -> Array:
        return self._from_normal(x)

    def _slope(self, u: Array) -> Array:
        return self._from_normal(u)

    @property
    def low(self) -> Array:
        return np.array(-np.inf)

    @property
    def high(self) -> Array:
        return np.array(np.inf)
