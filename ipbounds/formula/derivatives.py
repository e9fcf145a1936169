"""Exact derivatives, as new nodes. At a kink they are those of one of the two sides."""

import math
from collections.abc import Callable, Collection, Sequence

from ipbounds.formula.algebra import collected, minus, over, times
from ipbounds.formula.nodes import ONE, TWO, ZERO, Node, apply, dependents, in_order, number, replace
from ipbounds.formula.operations import CHOICES, NOT_SMOOTH

_MINUS_ONE = number(-1)
_MAY_HIDE_A_SINGULARITY = NOT_SMOOTH | {"sqrt", "chain"}
# Rewriting a sub-formula takes time in proportion to its size, so it is left out of very large formulas.
_LARGEST_TO_REWRITE = 500


def _square(x: Node) -> Node:
    return apply("**", x, TWO)


# The derivative of y = f(x), from x and y.
_RULES: dict[str, Callable[[Node, Node], Node]] = {
    "neg": lambda x, y: _MINUS_ONE,
    "abs": lambda x, y: apply("<=", ZERO, x, ONE, _MINUS_ONE),
    "sqrt": lambda x, y: over(number(0.5), y),
    "exp": lambda x, y: y,
    "expm1": lambda x, y: apply("exp", x),
    "log": lambda x, y: over(ONE, x),
    "log2": lambda x, y: over(number(1 / math.log(2)), x),
    "log10": lambda x, y: over(number(1 / math.log(10)), x),
    "log1p": lambda x, y: over(ONE, apply("+", ONE, x)),
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: apply("neg", apply("sin", x)),
    "tan": lambda x, y: apply("+", ONE, _square(y)),
    "asin": lambda x, y: over(ONE, apply("sqrt", minus(ONE, _square(x)))),
    "acos": lambda x, y: over(_MINUS_ONE, apply("sqrt", minus(ONE, _square(x)))),
    "atan": lambda x, y: over(ONE, apply("+", ONE, _square(x))),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: over(ONE, _square(apply("cosh", x))),
    "asinh": lambda x, y: over(ONE, apply("sqrt", apply("+", ONE, _square(x)))),
    "acosh": lambda x, y: over(ONE, apply("sqrt", minus(_square(x), ONE))),
    "atanh": lambda x, y: over(ONE, minus(ONE, _square(x))),
}


def _partial(node: Node, index: int) -> Node:
    """The derivative of a node that is not a selection, with respect to one of its arguments."""
    if len(node.args) == 1:
        return _RULES[node.op](node.args[0], node)
    a, b = node.args
    if node.op in ("+", "-"):
        return _MINUS_ONE if index and node.op == "-" else ONE
    if node.op in ("*", "chain"):
        return a if index else b
    if node.op == "/":
        return apply("neg", over(a, _square(b))) if index else over(ONE, b)
    if index:
        return apply("chain", node, apply("log", a))
    return times(b, apply("**", a, minus(b, ONE)))


def _selects(node: Node) -> bool:
    return node.op in CHOICES or node.op in ("min", "max")


def _select(node: Node, first: Node, second: Node) -> Node:
    """`first` where a selection takes the first of its last two arguments, else `second`."""
    if first is second:
        return first
    if node.op in CHOICES:
        return apply(node.op, *node.args[:2], first, second)
    return apply("<=", *(node.args if node.op == "min" else node.args[::-1]), first, second)


def _product_for(order: Sequence[Node]) -> str:
    return "chain" if any(node.op in _MAY_HIDE_A_SINGULARITY for node in order) else "*"


def gradient(order: Sequence[Node], names: Collection[str]) -> dict[str, Node]:
    """The partial derivatives of the last node, all in one backward pass."""
    active, product = dependents(order, names), _product_for(order)
    adjoints = {order[-1]: ONE}
    partials = dict.fromkeys(names, ZERO)
    for node in reversed(order):
        if node not in active or node not in adjoints:
            continue
        adjoint = adjoints[node]
        if node.name:
            partials[node.name] = adjoint
        for index, arg in enumerate(node.args[-2:]):
            if arg not in active:
                continue
            if _selects(node):
                share = _select(node, ZERO, adjoint) if index else _select(node, adjoint, ZERO)
            else:
                share = times(adjoint, _partial(node, index), product)
            adjoints[arg] = apply("+", adjoints.get(arg, ZERO), share)
    return partials


def derivative(order: Sequence[Node], name: str, *, jumps: bool = False) -> Node:
    """The derivative of the last node, in a forward pass, which suits interval evaluation.

    With `jumps`, each step of a where() adds an impulse, so that the enclosure covers every difference quotient.
    """
    product, rewrite = _product_for(order), len(order) <= _LARGEST_TO_REWRITE
    slopes: dict[Node, Node] = {}
    for node in order:
        inner = [slopes.get(arg, ZERO) for arg in node.args]
        if all(slope is ZERO for slope in inner):
            if node.name == name:
                slopes[node] = ONE
        elif _selects(node):
            slopes[node] = _select(node, *inner[-2:])
            if jumps and node.op in CHOICES:
                slopes[node] = apply("+", slopes[node], _jump(node, inner[0], inner[1], name if rewrite else None))
        elif node.op == "/" and ZERO not in inner and rewrite:
            numerator = minus(times(inner[0], node.args[1], product), times(node.args[0], inner[1], product))
            slopes[node] = over(collected(numerator), _square(node.args[1]))
        else:
            slopes[node] = ZERO
            for index, slope in enumerate(inner):
                if slope is not ZERO:
                    slopes[node] = apply("+", slopes[node], times(_partial(node, index), slope, product))
    return slopes.get(order[-1], ZERO)


def _jump(node: Node, left_slope: Node, right_slope: Node, name: str | None) -> Node:
    left, right, then, otherwise = node.args
    speed = minus(left_slope, right_slope)
    if speed is ZERO:
        return ZERO
    height = minus(otherwise, then)
    if name is not None:
        height = collected(height)
        # A step at `name = threshold` has its height there: zero if the pieces join.
        for side, threshold in ((left, right), (right, left)):
            if side.name == name and not dependents(in_order([threshold]), {name}):
                at_step = replace(in_order([height]), {side: threshold})
                height = height if at_step.op == "number" and math.isnan(at_step.value) else at_step
    # The steps of `left < right` and of `right < left` differ at equality, so they must not cancel as like terms.
    below, above = apply("impulse", minus(left, right)), apply("impulse", minus(right, left))
    return times({"<": below, "<=": above, "==": minus(above, below)}[node.op], times(height, speed))
