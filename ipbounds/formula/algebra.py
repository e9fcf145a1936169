"""Arithmetic on nodes in which zero means "no such term", and the sums that a formula is made of."""

from collections.abc import Sequence

from ipbounds.formula.nodes import ZERO, Node, apply, in_order, number


def minus(a: Node, b: Node) -> Node:
    return apply("neg", b) if a is ZERO else apply("-", a, b)


def times(a: Node, b: Node, op: str = "*") -> Node:
    if a is ZERO or b is ZERO:
        return ZERO
    if a.value == -1 or b.value == -1:
        return apply("neg", b if a.value == -1 else a)
    return apply(op, a, b)


def over(a: Node, b: Node) -> Node:
    return ZERO if a is ZERO else apply("/", a, b)


def _linear_weights(node: Node) -> Sequence[tuple[Node, float]]:
    """The node as a weighted sum of its arguments; empty if it is no such sum."""
    if node.op in ("+", "-"):
        return (node.args[0], 1.0), (node.args[1], 1.0 if node.op == "+" else -1.0)
    if node.op == "neg":
        return ((node.args[0], -1.0),)
    if node.op in ("*", "/"):
        left, right = node.args
        if abs(right.value) > 0:
            return ((left, right.value if node.op == "*" else 1 / right.value),)
        if abs(left.value) > 0 and node.op == "*":
            return ((right, left.value),)
    return ()


def weighted_terms(order: Sequence[Node]) -> tuple[float, dict[Node, float]]:
    """The last node of `order` as a constant plus a weighted sum of distinct terms, in their written order."""
    weights = {order[-1]: 1.0}
    constant = 0.0
    for node in reversed(order):
        if node not in weights:
            continue
        if node.op == "number":
            constant += weights.pop(node) * node.value
        elif parts := _linear_weights(node):
            weight = weights.pop(node)
            for part, factor in parts:
                weights[part] = weights.get(part, 0.0) + weight * factor
    return constant, {node: weights[node] for node in order if node in weights}


def collected(node: Node) -> Node:
    """The same sum with like terms combined, which makes its interval evaluation tighter."""
    constant, terms = weighted_terms(in_order([node]))
    total = number(constant)
    for term, weight in terms.items():
        total = apply("+", total, times(number(weight), term))
    return total
