"""A failure set taken apart at its min, max, abs and where: a union of pieces, each an intersection of smooth sets.

A branch that does not govern at the origin has no slope there to follow. As a piece it is searched for by itself.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from operator import or_

from ipbounds.formula.formula import Formula
from ipbounds.formula.nodes import Node, apply, dependents, in_order, replace
from ipbounds.formula.operations import CHOICES, NOT_SMOOTH
from ipbounds.model.limit_state import FormulaLimitState, LimitState

Piece = tuple[Node, ...]
"""The set where all of these are at most zero."""
_MOST_PIECES = 48
_MOST_SIDES = 16
_MOST_WORK = 100_000
"""Nodes visited in taking one formula apart."""
_RISING = {"+", "min", "max", "sqrt", "exp", "expm1", "log", "log2", "log10", "log1p", "tanh", "sinh", "atan"}


def pieces_of(cut_sets: Sequence[Sequence[LimitState]], random: tuple[str, ...]) -> list[list[LimitState]]:
    """The pieces of a union of cut sets. They are leads for a search, which must check them on the whole margin."""
    states: dict[Formula, LimitState] = {}
    pieces = []
    for cut in cut_sets:
        models = [state for state in cut if state.formula is None]
        formulas = tuple(state.formula for state in cut if state.formula is not None)
        for sides in _split(formulas, random, max(_MOST_PIECES // len(cut_sets), 4)):
            pieces.append([*models, *(states.setdefault(side, FormulaLimitState(side)) for side in sides)])
    return [piece for piece in pieces if piece]


def conditions_at_once(formula: Formula, random: tuple[str, ...]) -> int:
    """The longest run of conditions that a branch joins by "and", counting no more of them than it has inputs."""
    if formula.smooth:
        return 1
    bits = {name: 1 << place for place, name in enumerate(random)}
    senses = _senses(formula.order)
    inputs: dict[Node, int] = {}
    counts: dict[Node, int] = {}
    for node in formula.order:
        inputs[node] = reduce(or_, (inputs[arg] for arg in node.args), bits.get(node.name, 0))
        parts = [counts[arg] for arg in node.args]
        if node.op in CHOICES:
            count = max(parts[:2]) + max(parts[2:])
        elif node.op in ("min", "max") and senses[node] != (1 if node.op == "min" else -1):
            count = sum(parts)
        else:
            count = max(parts, default=1)
        counts[node] = min(count, inputs[node].bit_count())
    return counts[formula.root]


@lru_cache(maxsize=256)
def _split(formulas: tuple[Formula, ...], random: tuple[str, ...], most: int) -> list[tuple[Formula, ...]]:
    if all(formula.smooth for formula in formulas):
        return [formulas]
    waiting, work = [tuple(formula.root for formula in formulas)], 0
    done: list[Piece] = []
    while waiting:
        piece = waiting.pop(0)
        work += len(in_order(piece))
        parts = _split_once(piece, random) if len(waiting) + len(done) + 2 <= most and work < _MOST_WORK else None
        if parts is None:
            done.append(piece)
        else:
            waiting += filter(None, map(_without_numbers, parts))
    made = {side: Formula(side) for piece in done for side in piece}
    return [tuple(made[side] for side in piece) for piece in dict.fromkeys(done)]


def _without_numbers(sides: Iterable[Node]) -> Piece:
    """Nothing, if a side is a number that never fails."""
    distinct = dict.fromkeys(sides)
    return () if any(side.value > 0 for side in distinct) else tuple(s for s in distinct if s.op != "number")


def _split_once(piece: Piece, random: tuple[str, ...]) -> list[Piece] | None:
    """At the outermost switch that a random input can throw; None if there is none."""
    for place, side in enumerate(piece):
        order, others = in_order([side]), (*piece[:place], *piece[place + 1 :])
        moving, senses = dependents(order, random), _senses(order)
        for node in reversed(order):
            if node.op not in NOT_SMOOTH or moving.isdisjoint(node.args[:2]):
                continue
            options = (node.args[0], apply("neg", node.args[0])) if node.op == "abs" else node.args[-2:]
            first, second = (replace(order, {node: option}) for option in options)
            is_crowded = len(piece) >= _MOST_SIDES
            if node.op == "==":
                return [(*others, second)]
            if node.op in CHOICES and not is_crowded:
                left, right = node.args[:2]
                return [(*others, first, apply("-", left, right)), (*others, second, apply("-", right, left))]
            if node.op in CHOICES or senses[node] != (-1 if node.op == "min" else 1):
                return [(*others, first), (*others, second)]
            if not is_crowded:
                return [(*others, first, second)]
    return None


def _senses(order: Sequence[Node]) -> dict[Node, int]:
    """1 for the nodes with which the last one plainly rises, -1 for those with which it falls, and otherwise 0."""
    senses = {order[-1]: 1}
    for node in reversed(order):
        for arg, sense in zip(node.args, _argument_senses(node), strict=False):
            through = senses[node] * sense
            senses[arg] = through if senses.get(arg, through) == through else 0
    return senses


def _argument_senses(node: Node) -> list[int]:
    signs = [int(arg.value > 0) - int(arg.value < 0) for arg in node.args]
    if node.op in _RISING:
        return [1, 1]
    if node.op in CHOICES:
        return [0, 0, 1, 1]
    return {"neg": [-1], "-": [1, -1], "*": signs[::-1], "/": [*signs[1:], 0]}.get(node.op, [0] * len(signs))
