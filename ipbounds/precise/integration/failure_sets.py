"""Failure sets on the axis of one standard normal variable, and their probability."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ipbounds.inputs.law import Law
from ipbounds.model.system import Logic
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.precise.search.descent import REACH

_ROOT_WIDTH = 1e-12


class FailureSet(NamedTuple):
    """Whether a mode fails far to the left, and the ascending points (..., k) at which that changes."""

    fails_first: BoolArray
    switches: Array


def normal_mass(low: Array, high: Array) -> Array:
    """P(low < U < high), accurate in both tails."""
    flip = np.where(low > 0, -1.0, 1.0)
    return flip * (ndtr(flip * high) - ndtr(flip * low))


def system_mass(sets: Sequence[FailureSet], logic: Logic) -> Array:
    """The probability that the system fails; NaN where a switch is."""
    if len(sets) == 1 and sets[0].switches.shape[-1] == 1:
        switch = sets[0].switches[..., 0]
        return ndtr(np.where(sets[0].fails_first, switch, -switch))
    shape = np.broadcast_shapes(*(own.switches.shape[:-1] for own in sets))
    switches = [np.broadcast_to(own.switches, (*shape, own.switches.shape[-1])) for own in sets]
    joined = np.concatenate([np.full((*shape, 1), -np.inf), *switches], axis=-1)
    owner = np.repeat(np.arange(-1, len(sets)), [1, *(own.shape[-1] for own in switches)])
    order = np.argsort(joined, axis=-1, kind="stable")
    starts, owners = np.take_along_axis(joined, order, axis=-1), owner[order]
    ends = np.concatenate([starts[..., 1:], np.full((*shape, 1), np.inf)], axis=-1)
    margins = [
        np.where(np.logical_xor.accumulate(owners == mode, axis=-1) ^ own.fails_first[..., None], -1.0, 1.0)
        for mode, own in enumerate(sets)
    ]
    return np.minimum((normal_mass(starts, ends) * (logic.margin(margins) <= 0)).sum(axis=-1), 1.0)


def half_line(offset: Array, coefficient: Array, law: Law) -> FailureSet:
    """Where offset + coefficient * X <= 0."""
    root = -offset / coefficient
    switch = law.to_normal(root)
    # A law with no spread fails at its one value from either side.
    if np.isposinf(switch).any():
        switch = np.where((coefficient < 0) & (root <= law.low), -np.inf, switch)
    if not np.all(coefficient):
        level = np.where(np.isnan(offset), np.nan, np.where(offset <= 0, np.inf, -np.inf))
        switch = np.where(coefficient == 0, level, switch)
    return FailureSet(np.broadcast_to(coefficient >= 0, switch.shape), switch[..., None])


def monotone_half_line(margin: Callable[[Array], Array], shape: tuple[int, ...], reach: float = REACH) -> FailureSet:
    """Where a monotone function of standard normal values of this shape is at most zero."""
    high = np.full(shape, reach)
    at_low, at_high = margin(-high), margin(high)
    switch = np.where((at_low <= 0) == (at_high <= 0), np.inf, find_switch(margin, -high, high, at_low, at_high))
    return FailureSet(at_low <= 0, np.where(np.isnan(at_low) | np.isnan(at_high), np.nan, switch)[..., None])


def find_switch(margin: Callable[[Array], Array], a: Array, b: Array, at_a: Array, at_b: Array) -> Array:
    """Where `margin` changes between failing and not, for ends at which it differs so (Chandrupatla 1997).

    Entries whose ends do not differ are left alone, and NaN on the way gives NaN.
    """
    going = (at_a <= 0) != (at_b <= 0)
    share, undefined = np.full(going.shape, 0.5), np.zeros(going.shape, dtype=bool)
    for _ in range(120):
        if not going.any():
            break
        x = np.where(going, a + share * (b - a), a)
        at_x = margin(x)
        undefined |= going & np.isnan(at_x)
        same = (at_x <= 0) == (at_a <= 0)
        c, at_c = np.where(same, a, b), np.where(same, at_a, at_b)
        b, at_b = np.where(same, b, a), np.where(same, at_b, at_a)
        a, at_a = x, at_x
        least = _ROOT_WIDTH / np.abs(b - a)
        going &= (least < 0.5) & ~undefined
        place, height = (a - b) / (c - b), (at_a - at_b) / (at_c - at_b)
        first = at_a / (at_b - at_a) * at_c / (at_b - at_c)
        second = (c - a) / (b - a) * at_a / (at_c - at_a) * at_b / (at_c - at_b)
        parabolic = (height**2 < place) & ((1 - height) ** 2 < 1 - place) & np.isfinite(first + second)
        share = np.clip(np.where(parabolic, first + second, 0.5), least, 1 - least)
    return np.where(undefined, np.nan, a)
