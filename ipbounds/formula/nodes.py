"""The graph behind a formula. Equal sub-formulas are one node, and nothing here recurses."""

import threading
from collections.abc import Collection, Iterable, Mapping, Sequence
from weakref import WeakValueDictionary

import numpy as np

from ipbounds.errors import InputError
from ipbounds.formula.operations import CHOICES, EVALUATORS

MAX_NODES = 500_000


class Node:
    """A number, a variable, or an operation on other nodes. Made only by `number`, `variable` and `apply`."""

    __slots__ = ("__weakref__", "args", "name", "op", "value")

    def __init__(self, op: str, args: tuple["Node", ...] = (), value: float = np.nan, name: str = "") -> None:
        self.op = op
        self.args = args
        self.value = value  # NaN unless it is a number, so `node.value == 1` needs no other check.
        self.name = name


# A node keeps its arguments alive, so their ids are valid for as long as its entry lasts.
_SHARED: WeakValueDictionary[tuple[object, ...], Node] = WeakValueDictionary()
_LOCK = threading.Lock()


def _shared(key: tuple[object, ...], node: Node) -> Node:
    with _LOCK:  # Two nodes for one key would break equality by identity.
        return _SHARED.setdefault(key, node)


def number(value: float) -> Node:
    value = float(value) + 0.0
    return _shared(("number", value), Node("number", value=value))


def variable(name: str) -> Node:
    return _shared(("variable", name), Node("variable", name=name))


ZERO, ONE, TWO = number(0), number(1), number(2)


def apply(op: str, *args: Node) -> Node:
    """The node for an operation, simplified only in ways that keep every NaN."""
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(EVALUATORS[op](*(arg.value for arg in args)))
    return _simpler(op, args) or _shared((op, *map(id, args)), Node(op, args))


def _simpler(op: str, args: tuple[Node, ...]) -> Node | None:
    first, last = args[0], args[-1]
    if (last is ZERO and op in ("+", "-")) or (last is ONE and op in ("*", "/", "**", "chain")):
        return first
    if (first is ZERO and op == "+") or (first is ONE and op in ("*", "chain")):
        return last
    if op == "neg" and first.op == "neg":
        return first.args[0]
    if op == "*":
        return _as_power(first, last)
    if op in CHOICES and not np.isnan(first.value) and not np.isnan(args[1].value):
        return args[2] if CHOICES[op](first.value, args[1].value) else last
    return None


def _as_power(left: Node, right: Node) -> Node | None:
    """Interval arithmetic knows that x**2 is not negative, but not that x*x, -x*x or a*x*x hold a square."""
    if left is right:
        return apply("**", right, TWO)
    if left.op == "neg" and left.args[0] is right:
        return apply("neg", apply("**", right, TWO))
    if left.op == "**" and left.args[0] is right and left.args[1].value in (2, 3, 4, 5, 6, 7):
        return apply("**", right, number(left.args[1].value + 1))
    if left.op == "*" and left.args[1] is right and right.op != "number":
        return apply("*", left.args[0], apply("**", right, TWO))
    return None


def in_order(roots: Iterable[Node]) -> list[Node]:
    """Every node under `roots` once, each after its arguments, from left to right."""
    done: dict[Node, None] = {}
    stack = list(roots)[::-1]
    while stack:
        node = stack[-1]
        waiting = [arg for arg in node.args if arg not in done]
        if waiting:
            stack.extend(reversed(waiting))
            continue
        done[stack.pop()] = None
        if len(done) > MAX_NODES:
            raise InputError(f"the formula has more than {MAX_NODES:,} distinct operations")
    return list(done)


def dependents(order: Sequence[Node], names: Collection[str]) -> set[Node]:
    """The nodes that depend on any of `names`."""
    found: set[Node] = set()
    for node in order:
        if node.name in names or not found.isdisjoint(node.args):
            found.add(node)
    return found


def replace(order: Sequence[Node], replacements: Mapping[Node, Node]) -> Node:
    """The last node of `order`, with some nodes replaced, all at once."""
    new: dict[Node, Node] = {}
    for node in order:
        if node in replacements:
            new[node] = replacements[node]
        elif any(arg in new for arg in node.args):
            new[node] = apply(node.op, *(new.get(arg, arg) for arg in node.args))
    return new.get(order[-1], order[-1])


Step = float | str | tuple[str, tuple[int, ...]]


def to_steps(order: Sequence[Node]) -> list[Step]:
    """A flat form, which pickles at any depth."""
    place = {node: index for index, node in enumerate(order)}
    return [(node.op, tuple(place[a] for a in node.args)) if node.args else node.name or node.value for node in order]


def from_steps(steps: Iterable[Step]) -> Node:
    nodes: list[Node] = []
    for step in steps:
        if isinstance(step, tuple):
            nodes.append(apply(step[0], *(nodes[index] for index in step[1])))
        else:
            nodes.append(variable(step) if isinstance(step, str) else number(step))
    return nodes[-1]
