"""How far the failure probability can bend between two values of a distribution's parameter.

It is the integral of the density f over the failure set, and the set does not move. So its second derivative is the
integral of f'' over that set, which no set of the same probability can exceed if it collects the largest values of
f''/f. This holds for any limit state, a black box too, as long as the variable is independent of the others and
its support stays put.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ipbounds.inputs.distribution import Distribution
from ipbounds.model.problem import Problem
from ipbounds.numerics.arrays import Array
from ipbounds.precise.fragility import Cells

_LEVELS = np.concatenate([np.arange(-14, -6, 0.5), np.arange(-6, 6, 0.25), np.arange(6, 14.1, 0.5)])
_MASSES = np.abs(np.diff(ndtr(-np.abs(_LEVELS))))
_DEPTHS = np.maximum(np.abs(_LEVELS[:-1]), np.abs(_LEVELS[1:]))
_MARGIN = 1.25
_DIFFERENCE = 1e-3
_NO_BOUND = 1e100


def bends_smoothly(problem: Problem, key: str) -> bool:
    """Whether the bound applies to `key`."""
    name, _, parameter = key.partition(".")
    variable = problem.variables.get(name)
    if not parameter or not isinstance(variable, Distribution) or variable.kind != "family":
        return False
    if any(name in pair[:2] for pair in problem.correlation) or (problem.life and name in problem.life.events):
        return False
    corners = variable.corners()
    if parameter not in corners:
        return False
    moved = variable.law({**corners, parameter: np.full_like(corners[parameter], corners[parameter].max())})
    return bool(np.all(moved.low == variable.law(corners).low) and np.all(moved.high == variable.law(corners).high))


def is_proved_for(problem: Problem, key: str) -> bool:
    """Whether f''/f is known to peak at the corners of a cell, which is where it is looked at."""
    variable = problem.variables[key.partition(".")[0]]
    return variable.family in ("normal", "gumbel") and not variable.is_truncated


def peak_bends(problem: Problem, key: str, cells: Cells, sign: int) -> Array:
    """Per cell and stretch of levels, the most that `sign` f''/f reaches, times the cell's width squared."""
    name, _, parameter = key.partition(".")
    own = {k.partition(".")[2]: cell for k, cell in cells.items() if k.startswith(f"{name}.")}
    # Cells that differ only in other variables share the work.
    ends, rows = np.unique(np.array(list(own.values())).reshape(2 * len(own), -1), axis=1, return_inverse=True)
    low, high = ends[0::2], ends[1::2]
    shares = np.array([*product((0.0, 1.0), repeat=len(own)), [0.5] * len(own)]).T[:, None, :, None]
    members = dict(zip(own, low[..., None, None] + shares * (high - low)[..., None, None], strict=True))
    ratio = _second_derivative_over_density(problem.variables[name], members, parameter, own[parameter])
    width = (high - low)[list(own).index(parameter), :, None]
    peaks = np.where(np.isfinite(ratio), np.maximum(sign * ratio, 0), np.inf).max(axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        scaled = np.where(width > 0, _MARGIN * width**2 * np.maximum(peaks[:, :-1], peaks[:, 1:]), 0.0)
    return np.minimum(scaled, _NO_BOUND)[rows.ravel()]


class Bend(NamedTuple):
    """Along one axis of cells of unit width, the second derivative is at most `rate`^2 (pf + `shift`) one way."""

    rate: Array
    shift: Array

    @classmethod
    def near(cls, peaks: Array, pf: Array) -> "Bend":
        """From `peak_bends`. It holds for any probability, and is tight near `pf`."""
        depth = np.maximum(-ndtri(np.clip(pf, 1e-300, 1) / 2), _DEPTHS.min())
        slope = np.where(depth[:, None] >= _DEPTHS, peaks, 0.0).max(axis=1)
        offset = np.maximum(peaks - slope[:, None], 0) @ _MASSES
        slope = np.maximum(slope, np.maximum(offset, 1e-30))
        return cls(np.sqrt(slope), offset / slope)


def extreme_between(corners: Array, bends: list[Bend], sign: int) -> Array:
    """The greatest (`sign` 1) or least (-1) probability on cells, given its corner values, shaped (cells, 2, ..., 2).

    Along each axis it stays below the sine wave, or above the catenary, that bends at the full rate.
    """
    for bend in reversed(bends):
        rate, shift = (part.reshape(-1, *[1] * (corners.ndim - 2)) for part in bend)
        least, most = corners.min(axis=-1), corners.max(axis=-1)
        with np.errstate(all="ignore"):
            ratio = (least + shift) / (most + shift)
            if sign > 0:
                crest = np.sqrt((1 - ratio) ** 2 + 4 * ratio * np.sin(rate / 2) ** 2) / np.sin(rate)
                inside = np.where(ratio > np.cos(rate), np.maximum((most + shift) * crest - shift, most), most)
                corners = np.where(rate < 3, np.minimum(inside, 1), 1.0)
            else:
                trough = np.sqrt(4 * ratio * np.sinh(rate / 2) ** 2 - (1 - ratio) ** 2) / np.sinh(rate)
                inside = np.where(ratio * np.cosh(rate) > 1, np.minimum((most + shift) * trough - shift, least), least)
                corners = np.where(rate < 300, np.fmax(inside, 0), 0.0)
    return corners


def _second_derivative_over_density(
    variable: Distribution, members: dict[str, Array], parameter: str, cells: tuple[Array, Array]
) -> Array:
    law = variable.law(members)
    x, value = law.from_normal(_LEVELS), members[parameter]
    with np.errstate(all="ignore"):
        # A step that moves the law by a small part of its spread, whatever the parameter's units.
        trial = 1e-6 * np.maximum(np.abs(value), np.ptp(cells))
        middle = law.from_normal(np.array([-1.0, 1.0]))
        shift = variable.law({**members, parameter: value + trial}).to_normal(middle) - law.to_normal(middle)
        step = np.minimum(_DIFFERENCE * trial / np.abs(shift).max(axis=-1, keepdims=True), 1e4 * trial)
        below, at, above = (variable.law({**members, parameter: value + k * step}).logpdf(x) for k in (-1, 0, 1))
        ratio = (above - 2 * at + below) / step**2 + ((above - below) / (2 * step)) ** 2
    # Levels that round to an end of the support have no density to compare; they are as bad as twice the worst.
    rounded = ((x <= law.low) | (x >= law.high)) & (np.abs(_LEVELS) > 6)
    worst = 2 * np.abs(np.where(rounded, 0.0, ratio)).max(axis=-1, keepdims=True)
    return np.where(rounded, worst * (-1.0) ** np.arange(len(_LEVELS)), ratio)
