"""Evaluation on intervals, with a record of where the value may be NaN or may break off."""

from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from typing import Any, Literal, NamedTuple

import numpy as np

from ipbounds.formula.nodes import Node
from ipbounds.formula.operations import CHOICES, FUNCTIONS
from ipbounds.formula.rounding import exact_ends
from ipbounds.numerics import intervals
from ipbounds.numerics.intervals import Ends, IntervalArray, holds_zero

Flag = Any
"""A boolean array, or plain False for "in no box", which costs nothing to pass on."""
Rounding = Literal["always", "if inexact", "never"]

_LIBRARY_ULPS = 8
_EXACT = frozenset({"neg", "abs", "min", "max", "impulse"})
_ARITHMETIC = {
    "+": intervals.add,
    "-": intervals.subtract,
    "*": intervals.multiply,
    "chain": intervals.multiply,
    "/": intervals.divide,
}


class Span(NamedTuple):
    """What is known of a node over each box."""

    ends: Ends
    undefined: Flag = False  # It may be NaN somewhere.
    empty: Flag = False  # It is NaN everywhere.
    infinite: Flag = False  # It may be infinite at a finite point, by a pole or an overflow.
    broken: Flag = False  # A watched node may leave its domain or cross a pole.


def _either(*flags: Flag) -> Flag:
    raised = [flag for flag in flags if flag is not False and flag.any()]
    return reduce(np.logical_or, raised) if raised else False


def _both(first: Flag, second: Flag) -> Flag:
    return False if first is False or second is False else first & second


def enclose(
    order: Sequence[Node],
    roots: Sequence[Node],
    boxes: Mapping[str, IntervalArray],
    *,
    rounding: Rounding = "always",
    watched: Collection[Node] = (),
) -> list[Span]:
    """The spans of `roots`. Without outward rounding they still cover the values as computed in floating point."""
    last_use = {arg: node for node in order for arg in node.args}
    kept = set(roots)
    spans: dict[Node, Span] = {}
    with np.errstate(all="ignore"):
        for node in order:
            args = [spans[arg] for arg in node.args]
            if not args:
                spans[node] = _leaf(node, boxes)
            elif node.op in CHOICES:
                spans[node] = _choice(node.op, *args)
            else:
                spans[node] = _operation(node.op, args, rounding, node in watched)
            for arg in node.args:
                if last_use[arg] is node and arg not in kept:
                    spans.pop(arg, None)
    return [spans[root] for root in roots]


def _leaf(node: Node, boxes: Mapping[str, IntervalArray]) -> Span:
    if node.name:
        box = boxes[node.name]
        return Span((box.lo, box.hi), _either(box.undefined))
    if node.value != node.value:
        return Span((np.array(-np.inf), np.array(np.inf)), np.True_, np.True_)
    value = np.array(node.value)
    return Span((value, value), infinite=_either(np.isinf(value)))


def _choice(op: str, left: Span, right: Span, then: Span, otherwise: Span) -> Span:
    (left_lo, left_hi), (right_lo, right_hi) = left.ends, right.ends
    if op == "==":
        may_hold, may_not = (left_lo <= right_hi) & (right_lo <= left_hi), (left_lo < right_hi) | (right_lo < left_hi)
    else:
        may_hold, may_not = CHOICES[op](left_lo, right_hi), ~CHOICES[op](left_hi, right_lo)
    first, second = may_hold & np.logical_not(then.empty), may_not & np.logical_not(otherwise.empty)
    lo = np.minimum(np.where(first, then.ends[0], np.inf), np.where(second, otherwise.ends[0], np.inf))
    hi = np.maximum(np.where(first, then.ends[1], -np.inf), np.where(second, otherwise.ends[1], -np.inf))
    empty = _either(left.empty, right.empty, ~(first | second))

    def taken(of_then: Flag, of_otherwise: Flag) -> Flag:
        return _either(_both(may_hold, of_then), _both(may_not, of_otherwise))

    return Span(
        unbounded_where(empty, (lo, hi)),
        _either(left.undefined, right.undefined, taken(then.undefined, otherwise.undefined)),
        empty,
        taken(then.infinite, otherwise.infinite),
        _either(left.broken, right.broken, taken(then.broken, otherwise.broken)),
    )


def unbounded_where(flag: Flag, ends: Ends) -> Ends:
    return ends if flag is False else (np.where(flag, -np.inf, ends[0]), np.where(flag, np.inf, ends[1]))


def _operation(op: str, args: list[Span], rounding: Rounding, watched: bool) -> Span:
    operands = [arg.ends for arg in args]
    ends = _range(op, *operands)
    if rounding != "never" and op not in _EXACT:
        wider = intervals.outward(ends, 1 if op in _ARITHMETIC else _LIBRARY_ULPS)
        if rounding == "if inexact":
            low, high = map(np.where, exact_ends(op, operands, ends), ends, wider)
            wider = low, high
        ends = wider
        if op in FUNCTIONS:
            ends = np.maximum(ends[0], FUNCTIONS[op].image[0]), np.minimum(ends[1], FUNCTIONS[op].image[1])
    partly_outside, wholly_outside = _outside_domain(op, *operands)
    if op == "**" and args[0].infinite is not False:
        # IEEE 754 gives minus infinity every power, whole or not.
        exception = args[0].infinite & partly_outside & np.isneginf(operands[0][0])
        ends, wholly_outside = unbounded_where(exception, ends), wholly_outside & ~exception
    empty = _either(wholly_outside, *(arg.empty for arg in args))
    unbounded = _either(np.isinf(ends[0]), np.isinf(ends[1]))
    return Span(
        unbounded_where(empty, ends),
        _either(partly_outside, _indeterminate(op, *args), *(arg.undefined for arg in args)),
        empty,
        False if unbounded is False else _either(unbounded & _may_reach_infinity(op, args)),
        _either(*((partly_outside, _crosses_pole(op, *operands)) if watched else ()), *(arg.broken for arg in args)),
    )


def _range(op: str, a: Ends, b: Ends | None = None) -> Ends:
    if b is not None:
        if op in ("min", "max"):
            pick = np.minimum if op == "min" else np.maximum
            return pick(a[0], b[0]), pick(a[1], b[1])
        return intervals.power(a, b) if op == "**" else _ARITHMETIC[op](a, b)
    if op == "neg":
        return intervals.negate(a)
    if op == "impulse":
        return np.zeros_like(a[0]), np.where(holds_zero(a), np.inf, 0.0)
    function, domain, _ = FUNCTIONS[op]
    if op in ("sin", "cos"):
        return intervals.wave(function, np.pi / 2 if op == "sin" else 0.0, a)
    if op in ("abs", "cosh"):
        a = intervals.magnitude(a)
    elif domain[0] > -np.inf:
        a = np.clip(a[0], *domain), np.clip(a[1], *domain)
    ends = function(a[0]), function(a[1])
    return ends[::-1] if op == "acos" else unbounded_where(_crosses_pole(op, a), ends)


def _outside_domain(op: str, a: Ends, b: Ends | None = None) -> tuple[Flag, Flag]:
    """Whether a part, and whether the whole, of each box is outside the domain."""
    if op == "**" and b is not None:
        return (a[0] < 0) & ~intervals.is_whole(b), (a[1] < 0) & (np.floor(b[1]) < b[0])
    if op in FUNCTIONS and FUNCTIONS[op].domain[0] > -np.inf:
        low, high = FUNCTIONS[op].domain
        return (a[0] < low) | (a[1] > high), (a[1] < low) | (a[0] > high)
    return False, False


def _crosses_pole(op: str, a: Ends, b: Ends | None = None) -> Flag:
    if b is None:
        return op == "tan" and intervals.holds_phase(a, np.pi / 2, np.pi)
    if op == "**":
        # 0**y steps from infinity through 1 to 0 at y = 0.
        return (intervals.crosses_pole(a) & (b[0] < 0)) | (holds_zero(a) & holds_zero(b) & (b[0] < b[1]))
    return op == "/" and intervals.crosses_pole(b) | (b[1] == 0)


def _may_reach_infinity(op: str, args: list[Span]) -> Flag:
    """Whether an infinite end of the result may be a value, and not just the lack of a bound."""
    bounded = reduce(np.logical_and, (np.isfinite(end) for arg in args for end in arg.ends))
    first = args[0].ends
    pole: Flag
    if op == "/":
        pole = holds_zero(args[1].ends)
    elif op == "**":
        pole = holds_zero(first) & (args[1].ends[0] < 0)
    elif op.startswith("log"):
        pole = first[0] <= FUNCTIONS[op].domain[0]
    else:
        pole = np.array(op == "atanh")
    return bounded | _either(pole, *(arg.infinite for arg in args))


def _indeterminate(op: str, a: Span, b: Span | None = None) -> Flag:
    """Whether 0/0, inf/inf, 0*inf, inf - inf or sin(inf) may come up."""
    if b is None:
        return op in ("sin", "cos", "tan") and a.infinite
    if op == "/":
        return _either(holds_zero(a.ends) & holds_zero(b.ends), _both(a.infinite, b.infinite))
    if a.infinite is False and b.infinite is False:
        return False
    if op in ("*", "chain"):
        return _either(_both(a.infinite, holds_zero(b.ends)), _both(b.infinite, holds_zero(a.ends)))
    if op in ("+", "-"):
        lo, hi = b.ends if op == "+" else intervals.negate(b.ends)
        return _both(_both(a.infinite, b.infinite), np.isnan(a.ends[0] + hi) | np.isnan(a.ends[1] + lo))
    return False
