"""Where along one variable a formula is at most zero, by interval bisection."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipbounds.formula.formula import Formula
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.intervals import IntervalArray

_SURELY, _POSSIBLY, _UNDEFINED = 1, 2, 4
_CELLS_PER_ROUND = 256
_MAX_OPEN_CELLS = 20_000
# An unbounded cell is not cut beyond this, where polynomials would overflow.
_FAR = 1e40


class SignCells(NamedTuple):
    """Closed cells between `edges`. A cell that may be undefined counts as possibly failing, and never as surely."""

    edges: Array
    fails_surely: BoolArray
    fails_possibly: BoolArray
    undefined: BoolArray


def sign_cells(f: Formula, name: str, low: float, high: float, others: Mapping[str, float]) -> SignCells:
    """Cut [low, high], whose ends may be infinite, into cells by whether f <= 0 with the other variables fixed.

    Undecided cells are a few floats wide, except where f stays within rounding of zero or has thousands of roots.
    """
    f = f.substitute({other: value for other, value in others.items() if other != name})
    lo, hi = np.array([low], dtype=float), np.array([high], dtype=float)
    starts, states = [], []
    while len(lo):
        state, settled = _classify(f, name, lo, hi)
        settled |= (_rank(lo) + 1 >= _rank(hi)) | ((lo >= _FAR) & (hi == np.inf)) | ((hi <= -_FAR) & (lo == -np.inf))
        if np.count_nonzero(~settled) > _MAX_OPEN_CELLS:
            # Give up on the narrowest, where the least is lost.
            width = np.arcsinh(hi) - np.arcsinh(lo)
            settled |= width <= np.quantile(width[~settled], 0.99)
        starts.append(lo[settled])
        states.append(state[settled])
        lo, hi = _split(lo[~settled], hi[~settled])
    start, state = np.concatenate(starts), np.concatenate(states)
    order = np.argsort(start)
    start, state = start[order], state[order]
    first = np.append(True, state[1:] != state[:-1])
    state = state[first]
    return SignCells(np.append(start[first], high), state & _SURELY > 0, state & _POSSIBLY > 0, state & _UNDEFINED > 0)


def _classify(f: Formula, name: str, lo: Array, hi: Array) -> tuple[NDArray[np.int64], BoolArray]:
    """The state of each cell, and whether cutting it further could not change that."""
    box = {name: IntervalArray(lo, hi)}
    value = f.enclose(box)
    least, most, undefined = np.broadcast_arrays(value.lo, value.hi, value.undefined, lo)[:3]
    rising, falling = f.direction(name, box)
    monotone = (rising | falling) & ~undefined
    if monotone.any():
        ends = np.array([np.where(rising, lo, hi), np.where(rising, hi, lo)])
        at_ends = np.where(monotone & np.isfinite(ends), f({name: ends}), np.nan)
        least = np.where(np.isnan(at_ends[0]), least, at_ends[0])
        most = np.where(np.isnan(at_ends[1]), most, at_ends[1])
    surely, possibly = (most <= 0) & ~undefined, (least <= 0) | undefined
    settled = surely | ~possibly
    if undefined.any():
        settled |= f.nowhere_defined(box)
    return surely * _SURELY + possibly * _POSSIBLY + undefined * _UNDEFINED, settled


def _rank(x: Array) -> NDArray[np.int64]:
    """The place of each float among all floats. Even steps in it reach any scale in a few rounds."""
    return np.abs(x).view(np.int64) * np.where(x < 0, -1, 1)


def _split(lo: Array, hi: Array) -> tuple[Array, Array]:
    pieces = max(4, _CELLS_PER_ROUND // max(len(lo), 1))
    first = _rank(np.where(lo == -np.inf, -_FAR, lo))[:, None]
    last = _rank(np.where(hi == np.inf, _FAR, hi))[:, None]
    # The full difference of two ranks can overflow.
    step = np.maximum(last // pieces - first // pieces - 1, 1)
    ranks = np.minimum(first + step * np.arange(pieces + 1), last)
    ranks[:, -1:] = last
    edges = np.column_stack([lo, np.abs(ranks).view(np.float64) * np.sign(ranks), hi])
    proper = edges[:, :-1] < edges[:, 1:]
    return edges[:, :-1][proper], edges[:, 1:][proper]
