"""Evaluation on arrays: a flat list of numpy calls that frees or overwrites each temporary after its last use."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.errors import reject_unknown
from ipbounds.formula.nodes import Node, in_order
from ipbounds.formula.operations import EVALUATORS
from ipbounds.numerics.arrays import Array

_LARGEST_POWER_BY_PRODUCTS = 8
_SMALLEST_SIZE_TO_OVERWRITE = 512


class Tape:
    """The values of several nodes, with their common parts computed once."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self._start: list[Any] = []
        self._inputs: dict[str, int] = {}
        self._calls: list[tuple[Callable[..., Any], tuple[int, ...], int]] = []
        slots: dict[Node, int] = {}
        for node in in_order(roots):
            slots[node] = self._record(node, [slots[arg] for arg in node.args])
        self._outputs = [slots[root] for root in roots]

        last_use = {slot: target for _, args, target in self._calls for slot in args}
        temporaries = {target for _, _, target in self._calls}
        self._fresh = []  # An output that is an input, a constant or a repeat has to be copied.
        for slot in self._outputs:
            self._fresh.append(slot in temporaries)
            temporaries.discard(slot)
        self._steps = [
            (function, args, target, [slot for slot in args if slot in temporaries and last_use[slot] == target])
            for function, args, target in self._calls
        ]

    def _slot(self, value: float | None = None) -> int:
        self._start.append(value)
        return len(self._start) - 1

    def _call(self, function: Callable[..., Any], *args: int) -> int:
        target = self._slot()
        self._calls.append((function, args, target))
        return target

    def _record(self, node: Node, args: list[int]) -> int:
        if node.op == "number":
            return self._slot(node.value)
        if node.op == "variable":
            return self._inputs.setdefault(node.name, self._slot())
        if node.op == "**" and abs(exponent := node.args[1].value) > 0:
            if exponent.is_integer() and abs(exponent) <= _LARGEST_POWER_BY_PRODUCTS:
                product = self._whole_power(args[0], int(abs(exponent)))
                return product if exponent > 0 else self._call(np.reciprocal, product)
            return self._call(np.sqrt, args[0]) if exponent == 0.5 else self._call(np.power, *args)
        return self._call(EVALUATORS[node.op], *args)

    def _whole_power(self, base: int, exponent: int) -> int:
        product = base
        for bit in f"{exponent:b}"[1:]:
            product = self._call(np.square, product)
            if bit == "1":
                product = self._call(np.multiply, product, base)
        return product

    def __call__(self, values: Mapping[str, ArrayLike]) -> list[Array]:
        """New arrays, all of the shape that the variables in use broadcast to."""
        slots = self._start.copy()
        try:
            for name, slot in self._inputs.items():
                slots[slot] = np.asarray(values[name], dtype=float)
        except KeyError:
            reject_unknown(self._inputs, values, "name")
            raise
        shapes = {slots[slot].shape for slot in self._inputs.values()} - {()}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        with np.errstate(all="ignore"):
            for function, args, target, spent in self._steps:
                operands = [slots[slot] for slot in args]
                spare = None
                for slot in spent:
                    array, slots[slot] = slots[slot], None
                    if array is not None and array.size >= _SMALLEST_SIZE_TO_OVERWRITE and array.shape == shape:
                        spare = array
                if spare is not None and isinstance(function, np.ufunc):
                    slots[target] = function(*operands, out=spare)
                else:
                    slots[target] = function(*operands)
        return [
            np.asarray(slots[slot]) if fresh and slots[slot].shape == shape else np.full(shape, slots[slot])
            for slot, fresh in zip(self._outputs, self._fresh, strict=True)
        ]
