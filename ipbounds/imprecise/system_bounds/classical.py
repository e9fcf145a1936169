"""Closed-form bounds: uni-modal ones from single modes, and bi-modal ones from pairs."""

import numpy as np
from scipy.special import ndtr

from ipbounds.imprecise.system_bounds.events import Events, Limits
from ipbounds.model.system import Logic
from ipbounds.numerics.arrays import Array

_MOST_MODES_FOR_ALL_ORDERS = 12
_ROWS = 256


def unimodal(events: Events, logic: Logic) -> Limits:
    """Bounds for any dependence, tightened by the product forms (Esary and Proschan 1963) where `associated`."""
    low, high = events.singles
    if logic.needed is None:
        cuts = [list(cut) for cut in logic.listed]
        lower = np.max([_all_fail(low[cut], events) for cut in cuts], axis=0)
        return lower, _any_fails(np.array([high[cut].min(axis=0) for cut in cuts]), events)
    needed, spare = logic.needed, logic.size - logic.needed
    low, high = -np.sort(-low, axis=0), np.sort(high, axis=0)
    # Markov's inequality for the number of failures among the likeliest, or the least likely, modes.
    surplus = (low[needed - 1 :].cumsum(axis=0) - (1 - low[: needed - 1]).sum(axis=0)) / np.arange(1, spare + 2)[
        :, None
    ]
    shares = high.cumsum(axis=0)[spare:] / np.arange(1, needed + 1)[:, None]
    lower = np.maximum(surplus.max(axis=0), _all_fail(low[:needed], events))
    return lower, np.minimum(shares.min(axis=0), _any_fails(high[: spare + 1], events))


def _all_fail(low: Array, events: Events) -> Array:
    ordered = np.sort(low, axis=0)
    return np.where(events.associated, low.prod(axis=0), np.maximum(ordered[0] - (1 - ordered[1:]).sum(axis=0), 0.0))


def _any_fails(high: Array, events: Events) -> Array:
    with np.errstate(divide="ignore"):
        product_form = 0.0 - np.expm1(np.log1p(-high).sum(axis=0))
    return np.where(events.associated, product_form, np.minimum(high.sum(axis=0), 1.0))


def bimodal(events: Events) -> Limits:
    """Ditlevsen's (1979) bounds on a series system, each in its best order of the modes."""
    (low, high), (pair_low, pair_high) = events.singles, events.pairs
    best = _best_subset if events.size <= _MOST_MODES_FOR_ALL_ORDERS else _falling_order
    starts = range(0, low.shape[1], _ROWS)
    lower = np.concatenate([best(low[:, s : s + _ROWS], pair_high[:, :, s : s + _ROWS]) for s in starts])
    upper = np.minimum(high.sum(axis=0) - _heaviest_tree(pair_low), 1.0)
    return np.minimum(lower, upper), upper


def _best_subset(p: Array, pairs: Array) -> Array:
    """The best order puts first the modes whose singles less their pairs sum highest (Kounias 1968)."""
    sums = np.zeros((1, p.shape[1]))
    for mode in range(len(p)):
        gain = p[None, mode]
        for earlier in range(mode):
            gain = np.concatenate([gain, gain - pairs[mode, earlier]])
        sums = np.concatenate([sums, sums + gain])
    return sums.max(axis=0)


def _falling_order(p: Array, pairs: Array) -> Array:
    rows = np.arange(p.shape[1])
    total, gains = np.zeros(len(rows)), p.copy()
    for mode in np.argsort(-p, axis=0, kind="stable"):
        gain = gains[mode, rows]
        total += np.maximum(gain, 0.0)
        gains -= pairs[:, mode, rows] * (gain > 0)
    return total


def _heaviest_tree(pairs: Array) -> Array:
    """The best order is that in which a spanning tree of the likeliest pairs grows (Hunter 1976)."""
    rows = np.arange(pairs.shape[2])
    total, reach = np.zeros(len(rows)), pairs[0]
    joined = np.zeros(reach.shape, dtype=bool)
    joined[0] = True
    for _ in range(len(pairs) - 1):
        mode = np.where(joined, -1.0, reach).argmax(axis=0)
        total += reach[mode, rows]
        joined[mode, rows] = True
        reach = np.maximum(reach, pairs[:, mode, rows])
    return total


def pair_bounds(b1: Array, b2: Array, rho: Array) -> Limits:
    """Ditlevsen's bounds on the probability that two linear modes both fail."""
    smaller, larger = _wedges(b1, b2, rho)
    low, high = np.where(rho >= 0, larger, 0.0), np.where(rho >= 0, smaller + larger, smaller)
    p1, p2 = ndtr(-b1), ndtr(-b2)
    # The wedges bound the pair only while the origin is safe and the planes cross.
    valid = (b1 >= 0) & (b2 >= 0) & (np.abs(rho) < 1)
    return np.where(valid, low, np.maximum(p1 + p2 - 1, 0.0)), np.minimum(
        np.where(valid, high, 1.0), np.minimum(p1, p2)
    )


def pair_estimate(b1: Array, b2: Array, rho: Array) -> Array:
    """A value between `pair_bounds`, by the angle between the modes. It is not a bound."""
    smaller, larger = _wedges(b1, b2, rho)
    turn = np.arccos(rho) / np.pi
    estimate = np.where(rho >= 0, larger + smaller * (1 - 2 * turn), 2 * smaller * (1 - turn))
    return np.clip(estimate, *pair_bounds(b1, b2, rho))


def _wedges(b1: Array, b2: Array, rho: Array) -> tuple[Array, Array]:
    b1, b2 = np.clip(b1, -40, 40), np.clip(b2, -40, 40)
    spread = np.maximum(np.sqrt((1 - rho) * (1 + rho)), 1e-150)
    first, second = ndtr(-b1) * ndtr((rho * b1 - b2) / spread), ndtr(-b2) * ndtr((rho * b2 - b1) / spread)
    return np.minimum(first, second), np.maximum(first, second)
