"""A formula: its value on arrays and on intervals, its derivatives and its structure."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.errors import reject_unknown
from ipbounds.formula import derivatives, nodes, structure
from ipbounds.formula.algebra import collected, weighted_terms
from ipbounds.formula.enclosure import Rounding, enclose, unbounded_where
from ipbounds.formula.nodes import Node
from ipbounds.formula.operations import FUNCTIONS, NOT_SMOOTH
from ipbounds.formula.printing import to_text
from ipbounds.formula.tape import Tape
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.intervals import Ends, IntervalArray

Boxes = Mapping[str, IntervalArray | ArrayLike]
T = TypeVar("T")

_MAX_REMEMBERED = 4096
_NEAR_ZERO = 1e-12
_MAY_BREAK_OFF = {"/", "**", "tan"} | {name for name, function in FUNCTIONS.items() if function.domain[0] > -np.inf}


class Formula:
    """An immutable expression in named variables. Two are equal if they are built alike.

    Arguments broadcast against each other, and names that the formula does not use are ignored.
    """

    # Makes `numpy_number * formula` come here.
    __array_ufunc__ = None

    def __init__(self, root: Node, text: str | None = None) -> None:
        self.root = root
        self._text = text
        self._remembered: dict[tuple[object, ...], Any] = {}

    @classmethod
    def number(cls, value: float) -> "Formula":
        return cls(nodes.number(value))

    @classmethod
    def variable(cls, name: str) -> "Formula":
        return cls(nodes.variable(name))

    @cached_property
    def text(self) -> str:
        return self._text or to_text(self.root)

    @cached_property
    def order(self) -> list[Node]:
        """The nodes, each after its arguments."""
        return nodes.in_order([self.root])

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The variables, in order of first use."""
        return tuple(node.name for node in self.order if node.name)

    @cached_property
    def smooth(self) -> bool:
        """Whether it is free of abs, min, max and where."""
        return not any(node.op in NOT_SMOOTH for node in self.order)

    @cached_property
    def _tape(self) -> Tape:
        return Tape([self.root])

    def _remember(self, key: tuple[object, ...], make: Callable[[], T]) -> T:
        try:
            return self._remembered[key]
        except KeyError:
            if len(self._remembered) >= _MAX_REMEMBERED:
                self._remembered.clear()
            return self._remembered.setdefault(key, make())

    def __call__(self, values: Mapping[str, ArrayLike]) -> Array:
        """The value, as a new array. NaN passes through min, max and the condition of a where()."""
        return self._tape(values)[0]

    def gradient(self, values: Mapping[str, ArrayLike], names: Iterable[str]) -> tuple[Array, list[Array]]:
        """The value and its exact partial derivatives, all of one shape."""
        wanted = tuple(names)

        def record() -> Tape:
            partials = derivatives.gradient(self.order, dict.fromkeys(wanted))
            return Tape([self.root, *(partials[name] for name in wanted)])

        value, *partials = self._remember(("gradient", wanted), record)(values)
        return value, partials

    def derivative(self, name: str) -> "Formula":
        """The partial derivative. It knows nothing of jumps and poles: prove monotonicity with `direction`."""
        return self._remember(("derivative", name), lambda: Formula(derivatives.derivative(self.order, name)))

    def _boxes(self, boxes: Boxes) -> dict[str, IntervalArray]:
        reject_unknown(self.names, boxes, "name")
        return {name: IntervalArray.of(boxes[name]) for name in self.names}

    def enclose(self, boxes: Boxes) -> IntervalArray:
        """Intervals that hold every value other than NaN that the formula takes in each box."""
        known = self._boxes(boxes)
        (span,) = enclose(self.order, [self.root], known)
        undefined = span.undefined
        if undefined is not False:
            # Outward rounding alone must not take sqrt(1 - x**2) out of its domain at x = 1.
            undefined = undefined & enclose(self.order, [self.root], known, rounding="never")[0].undefined
        return IntervalArray(*span.ends, undefined)

    def nowhere_defined(self, boxes: Boxes) -> BoolArray:
        """Per box, whether the value is proved to be NaN throughout."""
        (span,) = enclose(self.order, [self.root], self._boxes(boxes))
        return np.full(np.shape(span.ends[0]), span.empty)

    def direction(self, name: str, boxes: Boxes) -> tuple[BoolArray, BoolArray]:
        """Per box, whether the value is proved never to fall, and never to rise, as `name` grows.

        Nothing is proved where `name` may carry the formula across a pole or out of its domain. A slope that
        just reaches zero, as that of x*x - 2*x does at 1, keeps its sign if the arithmetic on the way is exact.
        """
        lo, hi = self._slope_ends(name, boxes, "always")
        if np.any((lo < 0) & (hi > 0) & (np.minimum(-lo, hi) < _NEAR_ZERO * np.clip(np.maximum(-lo, hi), 1, 1e18))):
            lo, hi = self._slope_ends(name, boxes, "if inexact")
        used = [boxes[other] for other in self.names if other in boxes]
        shapes = {box.shape if isinstance(box, IntervalArray) else np.shape(box) for box in used}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        return np.full(shape, lo >= 0), np.full(shape, hi <= 0)

    def slopes(self, name: str, boxes: Boxes) -> IntervalArray:
        """Intervals that hold every difference quotient along `name` in each box, those across jumps included."""
        return IntervalArray(*self._slope_ends(name, boxes, "always"))

    def _slope_ends(self, name: str, boxes: Boxes, rounding: Rounding) -> Ends:
        slope, watched, order = self._remember(("slope", name), lambda: self._slope(name))
        if slope.op == "number" and not watched:
            return np.array(slope.value), np.array(slope.value)
        roots = [slope, self.root] if watched else [slope]
        spans = enclose(order, roots, self._boxes(boxes), rounding=rounding, watched=watched)
        return unbounded_where(spans[-1].broken, spans[0].ends)

    def _slope(self, name: str) -> tuple[Node, set[Node], list[Node]]:
        """The slope with its jumps, the nodes at which `name` may break the formula off, and an order for both."""
        slope = collected(derivatives.derivative(self.order, name, jumps=True))
        moving = nodes.dependents(self.order, {name})
        watched = {node for node in moving if node.op in _MAY_BREAK_OFF and (node.op != "/" or node.args[1] in moving)}
        return slope, watched, nodes.in_order([self.root, slope] if watched else [slope])

    def substitute(self, replacements: Mapping[str, "float | Formula"]) -> "Formula":
        """The formula with numbers or formulas in place of variables, all at once, and constants folded."""
        used = {nodes.variable(name): _node(replacements[name]) for name in self.names if name in replacements}
        return Formula(nodes.replace(self.order, used)) if used else self

    def affine(self, names: Iterable[str]) -> tuple["Formula", dict[str, "Formula"]] | None:
        """The offset, and a coefficient for each of `names`, all free of `names`; None if it is not affine."""
        wanted = dict.fromkeys(names)

        def split() -> tuple[Formula, dict[str, Formula]] | None:
            found = structure.affine(self.order, wanted)
            return found and (Formula(found[0]), {name: Formula(node) for name, node in found[1].items()})

        form = self._remember(("affine", *wanted), split)
        return form and (form[0], dict(form[1]))

    def terms(self) -> list[tuple[float, "Formula"]]:
        """The formula as a weighted sum of distinct terms. A constant comes last, as the weight of the formula 1."""
        constant, weights = weighted_terms(self.order)
        terms = [(weight, Formula(node)) for node, weight in weights.items()]
        return [*terms, (constant, Formula.number(1))] if constant != 0 or not terms else terms

    def branches(self) -> tuple[Literal["min", "max"], list["Formula"]] | None:
        """The kind and the arguments of a min or max at the top."""
        found = structure.branches(self.root)
        return found and (found[0], [Formula(node) for node in found[1]])

    def parts_in(self, names: Iterable[str]) -> list["Formula"]:
        """The largest sub-formulas that depend on some of `names` and on nothing else."""
        return [Formula(node) for node in structure.parts_in(self.order, set(names))]

    def __add__(self, other: "float | Formula") -> "Formula":
        return _combined("+", self, other)

    def __radd__(self, other: float) -> "Formula":
        return _combined("+", other, self)

    def __sub__(self, other: "float | Formula") -> "Formula":
        return _combined("-", self, other)

    def __rsub__(self, other: float) -> "Formula":
        return _combined("-", other, self)

    def __mul__(self, other: "float | Formula") -> "Formula":
        return _combined("*", self, other)

    def __rmul__(self, other: float) -> "Formula":
        return _combined("*", other, self)

    def __truediv__(self, other: "float | Formula") -> "Formula":
        return _combined("/", self, other)

    def __rtruediv__(self, other: float) -> "Formula":
        return _combined("/", other, self)

    def __neg__(self) -> "Formula":
        return _combined("neg", self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.root is other.root

    def __hash__(self) -> int:
        return hash(self.root)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (nodes.to_steps(self.order), self._text)


def _node(value: float | Formula) -> Node:
    return value.root if isinstance(value, Formula) else nodes.number(value)


def _combined(op: str, *operands: float | Formula) -> Formula:
    return Formula(nodes.apply(op, *map(_node, operands)))


def _unpickled(steps: list[nodes.Step], text: str | None) -> Formula:
    return Formula(nodes.from_steps(steps), text)
