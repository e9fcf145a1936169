"""A random interval cut into slices of probability, with the places where each slice's mass may really go."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ipbounds.inputs.pbox import PBox
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray

_SHARES = np.linspace(0, 1, 9)
_ENDS_AND_MIDDLE = [0, 4, 8]
_SAG_MARGIN = 1.15
"""A bent edge strays from its chord by at most 8/7 of what it does at the eighths."""
_THINNEST = 1e-11
_FITTING_ROUNDS = 4
_MOST_FITTED = 1500
_UNSEEN_MASS = 1e-15


@dataclass(frozen=True, eq=False)
class Slices:
    """`low` and `high`, shaped (n, 3), are the interval at the start, the middle and the end of each slice.

    A slice's mass may sit at one point between its greatest `low` and least `high`, or be spread evenly from
    `pieces[hand, 0]` to `pieces[hand, 1]`, just inside the left or the right edge.
    """

    masses: Array
    low: Array
    high: Array
    pieces: Array
    fits: BoolArray
    """False where the edges are too close for any straight piece, so that the pieces only follow them closely."""
    levels: Array | None = None
    """The normal scores between the slices of a p-box."""

    @classmethod
    def of_elements(cls, low: Array, high: Array, masses: Array) -> "Slices":
        ends = np.array([low, high])
        pieces = np.repeat(np.where(np.isfinite(ends), ends, np.clip(0.0, low, high))[:, None], 2, axis=1)
        return cls(masses, np.tile(low[:, None], 3), np.tile(high[:, None], 3), pieces, np.ones(len(low), dtype=bool))

    @classmethod
    def of_box(cls, box: PBox, levels: Array) -> "Slices":
        """`levels` ascend and include 0 and the breaks of the edges."""
        start, stop = levels[:-1, None], levels[1:, None]
        tail = np.where(start < 0, 1.0, -1.0)
        first, last = ndtr(tail * start), ndtr(tail * stop)
        u = np.clip(tail * ndtri(first * (1 - _SHARES) + last * _SHARES), start, stop)
        u[:, :1], u[:, -1:] = start, stop
        # At a break each slice takes its own side of the jump.
        u = np.clip(
            u, *(np.where(np.isin(a, box.breaks), np.nextafter(a, b), a) for a, b in ((start, stop), (stop, start)))
        )
        low, high = box.quantile_range(u)
        low = np.maximum.accumulate(low, axis=1)
        high = np.maximum.accumulate(np.maximum(low, high), axis=1)
        masses = np.abs(last - first)[:, 0]
        return cls(masses, low[:, _ENDS_AND_MIDDLE], high[:, _ENDS_AND_MIDDLE], *_pieces(low, high), levels)

    @classmethod
    def first_cut(cls, box: PBox, depth: float, places: Array) -> "Slices":
        """Slices out to the score `depth`, with cuts around each level at which an edge passes one of `places`."""
        passes = np.concatenate(box.score_range(places))
        tail = np.linspace(8, depth, int(depth) - 7)
        levels = np.concatenate([np.arange(-64, 65) / 8, tail, -tail, box.breaks])
        passes = passes[~np.isin(passes, box.breaks)]
        levels = np.unique(np.clip(np.concatenate([levels, passes - 1e-9, passes + 1e-9]), -depth, depth))
        slices = cls.of_box(box, levels)
        for _ in range(_FITTING_ROUNDS):
            misfits = ~slices.fits & (slices.masses > _UNSEEN_MASS)
            if not 0 < misfits.sum() < _MOST_FITTED / 2:
                break
            levels = cut_levels(levels, np.where(misfits, 2, 1))
            slices = cls.of_box(box, levels)
        return slices


def cut_levels(levels: Array, counts: IndexArray) -> Array:
    """`levels` with each slice cut evenly into its count of parts."""
    widths = np.diff(levels)
    owner, share = shares_of(np.where(widths > _THINNEST, counts, 1))
    return np.union1d(levels, levels[owner] + share * widths[owner])


def shares_of(counts: IndexArray) -> tuple[IndexArray, Array]:
    """For cutting cells into `counts` parts: the cell of each new point, and how far across it lies."""
    owner = np.repeat(np.arange(len(counts)), counts - 1)
    rank = np.arange(len(owner)) - np.searchsorted(owner, owner) + 1
    return owner, rank / counts[owner]


def _pieces(low: Array, high: Array) -> tuple[Array, BoolArray]:
    """Each edge's chord, moved inwards by the edge's sag; where that crosses the other edge, the next best thing."""
    with np.errstate(invalid="ignore", over="ignore"):
        chords = [edge[:, :1] + (edge[:, -1:] - edge[:, :1]) * _SHARES for edge in (low, high)]
        left = chords[0] + _SAG_MARGIN * (low - chords[0]).max(axis=1, keepdims=True)
        right = chords[1] - _SAG_MARGIN * (chords[1] - high).max(axis=1, keepdims=True)
        rounding = 1e-15 * np.minimum(np.abs(low), np.abs(high))
        left_fits, right_fits = (left <= high + rounding).all(axis=1), (right >= low - rounding).all(axis=1)
        finite = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        middle = np.where(np.isfinite(chords[0] + chords[1]), chords[0] / 2 + chords[1] / 2, finite[:, 4:5])
    has_point = low[:, -1] <= high[:, 0]
    spare = np.where(has_point[:, None], np.clip(middle[:, 4:5], low[:, -1:], high[:, :1]), middle)
    spare = np.where(left_fits[:, None], left, np.where(right_fits[:, None], right, spare))
    pieces = [
        np.where(fits[:, None], piece, spare)[:, [0, -1]].T for piece, fits in ((left, left_fits), (right, right_fits))
    ]
    return np.array(pieces), left_fits | right_fits | has_point
