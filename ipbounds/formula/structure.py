"""Structure that solvers exploit: affine forms, branches and separable parts."""

import math
from collections.abc import Collection, Sequence
from typing import Literal

from ipbounds.formula.algebra import minus, over, times
from ipbounds.formula.derivatives import gradient
from ipbounds.formula.nodes import ZERO, Node, apply, dependents
from ipbounds.formula.operations import CHOICES


def affine(order: Sequence[Node], names: Collection[str]) -> tuple[Node, dict[str, Node]] | None:
    """The offset and the coefficients of the last node, if it is written as an affine function of `names`."""
    offsets: dict[Node, Node] = {}
    for node in order:
        active = [arg in offsets for arg in node.args]
        if node.name in names:
            offsets[node] = ZERO
        elif any(active):
            args = [offsets.get(arg, arg) for arg in node.args]
            if node.op in ("+", "neg") or (node.op in CHOICES and not any(active[:2])):
                offsets[node] = apply(node.op, *args)
            elif node.op == "-":
                offsets[node] = minus(*args)
            elif node.op in ("*", "chain") and not all(active):
                offsets[node] = times(args[0], args[1], node.op)
            elif node.op == "/" and not active[1]:
                offsets[node] = over(*args)
            else:
                return None
    return offsets.get(order[-1], order[-1]), gradient(order, names)


def degree(order: Sequence[Node], name: str) -> float:
    """The degree of the last node, if it is written as a polynomial in `name`; otherwise infinity."""
    degrees: dict[Node, float] = {}
    for node in order:
        inner = [degrees[arg] for arg in node.args]
        if not any(inner):
            degrees[node] = float(node.name == name)
        elif node.op in ("+", "-", "neg") or (node.op == "/" and not inner[1]):
            degrees[node] = max(inner)
        elif node.op == "*":
            degrees[node] = sum(inner)
        elif node.op == "**" and node.args[1].value >= 1 and node.args[1].value.is_integer():
            degrees[node] = inner[0] * node.args[1].value
        else:
            return math.inf
    return degrees[order[-1]]


def branches(root: Node) -> tuple[Literal["min", "max"], list[Node]] | None:
    """The distinct arguments of a min or max at the top, nested ones of the same kind included."""
    if root.op not in ("min", "max"):
        return None
    found, seen, stack = [], set(), [root]
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            if node.op == root.op:
                stack.extend(reversed(node.args))
            else:
                found.append(node)
    return "min" if root.op == "min" else "max", found


def parts_in(order: Sequence[Node], names: Collection[str]) -> list[Node]:
    """The largest nodes that depend on some of `names` and on nothing else."""
    inside = dependents(order, names)
    outside = dependents(order, {node.name for node in order if node.name and node.name not in names})
    candidates = [arg for node in order if node in outside for arg in node.args] + [order[-1]]
    return [node for node in dict.fromkeys(candidates) if node in inside and node not in outside]
