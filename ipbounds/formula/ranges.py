"""The range of a formula over a batch of boxes, tightened by monotonicity and subdivision."""

from typing import NamedTuple

import numpy as np

from ipbounds.formula.formula import Boxes, Formula
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.numerics.intervals import IntervalArray

_ROWS_AT_ONCE = 4096
_MAX_ROUNDS = 64
_ROUNDS_FOR_NAN = 12
_CELLS_FOR_NAN = 8


class Minimum(NamedTuple):
    """Per box, the least value other than NaN lies in [bound, found]."""

    bound: Array
    found: Array


class NanSearch(NamedTuple):
    """Per box: whether a NaN was `found`, at `points` (variable, box), or else could not be ruled out."""

    found: BoolArray
    points: Array
    unresolved: BoolArray


def value_range(f: Formula, boxes: Boxes, *, tolerance: float = 1e-6, max_cells: int = 256) -> IntervalArray:
    """An enclosure of f over each box, which a repeated variable does not blow up.

    Each end is refined until it is within `tolerance`, relative, of a value that f takes, or until `max_cells`
    cells of that box are open at once.
    """
    plain = f.enclose(boxes)
    lo = minimum(f, boxes, tolerance=tolerance, max_cells=max_cells).bound
    hi = -minimum(-f, boxes, tolerance=tolerance, max_cells=max_cells).bound
    return IntervalArray(np.maximum(lo, plain.lo), np.minimum(hi, plain.hi), plain.undefined)


def minimum(
    f: Formula, boxes: Boxes, *, tolerance: float = 1e-6, max_cells: int = 256, threshold: float | None = None
) -> Minimum:
    """Branch and bound on the least value in each box. It stops once the side of `threshold` is known."""
    if not f.names:
        value = f({})
        return Minimum(np.fmax(value, -np.inf), np.fmin(value, np.inf))
    shape, lo, hi = _flattened(f, boxes)
    with np.errstate(all="ignore"):
        parts = [
            _search(f, lo[:, i : i + _ROWS_AT_ONCE], hi[:, i : i + _ROWS_AT_ONCE], tolerance, max_cells, threshold)
            for i in range(0, max(lo.shape[1], 1), _ROWS_AT_ONCE)
        ]
    return Minimum(*(np.concatenate(field).reshape(shape) for field in zip(*parts, strict=True)))


def find_nan(f: Formula, boxes: Boxes) -> NanSearch:
    """Look for a point at which f is NaN, by halving the cells that interval arithmetic cannot clear."""
    shape, lo, hi = _flattened(f, boxes)
    for row, name in enumerate(f.names):  # An input that may itself be NaN is tried as NaN.
        unknown = np.broadcast_to(IntervalArray.of(boxes[name]).undefined, shape).ravel()
        lo[row, unknown] = np.nan
    points, owner = np.zeros_like(lo), np.arange(lo.shape[1])
    found, unresolved = np.zeros((2, len(owner)), dtype=bool)
    with np.errstate(all="ignore"):
        for remaining in reversed(range(_ROUNDS_FOR_NAN)):
            centre = _centre(lo, hi)
            for corner in (lo, hi, centre):
                probe = np.where(np.isinf(corner), centre, corner)
                hit = np.isnan(f(dict(zip(f.names, probe, strict=True))))
                found[owner[hit]], points[:, owner[hit]] = True, probe[:, hit]
            suspect = f.enclose(_as_boxes(f, lo, hi)).undefined & ~found[owner] & (lo < hi).any(axis=0)
            crowded = np.bincount(owner[suspect], minlength=len(found))[owner] > (_CELLS_FOR_NAN if remaining else 0)
            unresolved[owner[suspect & crowded]] = True
            if not (kept := suspect & ~crowded).any():
                break
            axis = np.argmax(np.nan_to_num(np.arcsinh(hi) - np.arcsinh(lo)), axis=0)
            lo, hi = _halves(lo[:, kept], hi[:, kept], centre[:, kept], axis[kept])
            owner = np.tile(owner[kept], 2)
    return NanSearch(found, points, unresolved & ~found)


def _flattened(f: Formula, boxes: Boxes) -> tuple[tuple[int, ...], Array, Array]:
    """The shape of the batch, and its low and high ends as (variable, box)."""
    known = [IntervalArray.of(boxes[name]) for name in f.names]
    shape = np.broadcast_shapes(*(box.shape for box in known))
    lo = np.array([np.broadcast_to(box.lo, shape).ravel() for box in known])
    hi = np.array([np.broadcast_to(box.hi, shape).ravel() for box in known])
    return shape, lo, hi


def _search(f: Formula, lo: Array, hi: Array, tolerance: float, max_cells: int, threshold: float | None) -> Minimum:
    rows = lo.shape[1]
    bound, found = np.full(rows, np.inf), np.full(rows, np.inf)
    owner: IndexArray = np.arange(rows)
    for remaining in reversed(range(_MAX_ROUNDS)):
        lo, hi = _lowest_faces(f, lo, hi)
        centre = _centre(lo, hi)
        np.fmin.at(found, owner, f(dict(zip(f.names, centre, strict=True))))
        best = found[owner]
        if threshold is not None and (decided := best <= threshold).any():
            bound[owner[decided]] = -np.inf
            if decided.all():
                break
            lo, hi, centre, best = (array[..., ~decided] for array in (lo, hi, centre, best))
            owner = owner[~decided]
        least, axis = _cell_bounds(f, lo, hi, centre)
        goal = np.where(np.isinf(best), best, best - tolerance * np.abs(best))
        open_ = (least < goal) & (axis >= 0) & (remaining > 0)
        if threshold is not None:
            open_ &= least <= threshold
        open_ &= 2 * np.bincount(owner[open_], minlength=rows)[owner] <= max_cells
        np.minimum.at(bound, owner[~open_], least[~open_])
        if not open_.any():
            break
        lo, hi = _halves(lo[:, open_], hi[:, open_], centre[:, open_], axis[open_])
        owner = np.tile(owner[open_], 2)
    return Minimum(np.where(np.isposinf(bound) & np.isposinf(found), -np.inf, np.minimum(bound, found)), found)


def _as_boxes(f: Formula, lo: Array, hi: Array) -> dict[str, IntervalArray]:
    return {name: IntervalArray(low, high) for name, low, high in zip(f.names, lo, hi, strict=True)}


def _lowest_faces(f: Formula, lo: Array, hi: Array) -> tuple[Array, Array]:
    """Each cell shrunk to the face that holds its minimum, along every variable in which f is monotone there."""
    lo, hi = lo.copy(), hi.copy()
    boxes = _as_boxes(f, lo, hi)
    # A face on which f is 0/0 would say nothing of the values beside it.
    defined = ~f.enclose(boxes).undefined
    for index in np.flatnonzero((lo < hi).any(axis=1)):
        name, low, high = f.names[index], lo[index], hi[index]
        rising, falling = f.direction(name, boxes)
        for proved, end, other in ((rising, low, high), (falling, high, low)):
            np.copyto(other, end, where=proved & defined & np.isfinite(end))
    return lo, hi


def _centre(lo: Array, hi: Array) -> Array:
    """The middle, or for an unbounded side a point that moves out fast under repeated halving."""
    beyond_lo, beyond_hi = lo + np.maximum(1, 3 * np.abs(lo)), hi - np.maximum(1, 3 * np.abs(hi))
    unbounded = np.where(np.isfinite(lo), beyond_lo, np.where(np.isfinite(hi), beyond_hi, 0.0))
    return np.clip(np.where(np.isfinite(lo) & np.isfinite(hi), lo / 2 + hi / 2, unbounded), lo, hi)


def _cell_bounds(f: Formula, lo: Array, hi: Array, centre: Array) -> tuple[Array, IndexArray]:
    """A lower bound on each cell, and the variable to halve it along (-1 if it is too small to halve).

    The mean value form, f(centre) + slopes * (cell - centre), errs by the square of the cell's width, and plain
    interval evaluation by the width itself; the better of the two counts.
    """
    boxes = _as_boxes(f, lo, hi)
    plain = f.enclose(boxes)
    least = np.where(f.nowhere_defined(boxes), np.inf, plain.lo) if plain.undefined.any() else plain.lo
    divisible = (lo < centre) & (centre < hi)
    if not divisible.any():
        return least, np.full(len(least), -1)
    centred = f.enclose(dict(zip(f.names, centre, strict=True)))
    influence = np.zeros_like(lo)
    for index in np.flatnonzero((lo < hi).any(axis=1)):
        name = f.names[index]
        change = f.slopes(name, boxes) * (boxes[name] - centre[index])
        centred = centred + change
        influence[index] = change.hi - change.lo
    # Where slopes are unbounded, the widest side goes first.
    priority = np.where(np.isfinite(influence).all(axis=0), influence, np.arcsinh(hi) - np.arcsinh(lo))
    axis = np.where(divisible.any(axis=0), np.argmax(np.where(divisible, priority, -1.0), axis=0), -1)
    return np.where(plain.undefined, least, np.maximum(least, centred.lo)), axis


def _halves(lo: Array, hi: Array, centre: Array, axis: IndexArray) -> tuple[Array, Array]:
    cut = np.arange(len(lo))[:, None] == axis
    return np.hstack([lo, np.where(cut, centre, lo)]), np.hstack([np.where(cut, centre, hi), hi])
