"""The design points of a limit state: its locally nearest points to the origin of standard normal space.

One descent starts beside the origin. Probes on spheres around it then look for failure that the points found so far
do not explain, and further descents start from there. All conditions of a batch go at once.
"""

from typing import NamedTuple

import numpy as np

from ipbounds.errors import UnsupportedError
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.precise.normal_margin import DIFFERENCE_STEP, Count, Margin, NormalMargin
from ipbounds.precise.search.corners import settle_on_corner
from ipbounds.precise.search.descent import REACH, Ends, descend, dot
from ipbounds.precise.search.pieces import pieces_of
from ipbounds.precise.search.rays import RadialMargin, crossing, is_across, probe_directions
from ipbounds.precise.search.tips import tips_of

MOST_DIMENSIONS = 2_000
MOST_POINTS = 32
_CHUNK_VALUES = 1_000_000
_ROUNDS = 4
_STARTS_PER_ROUND = 3
_SAME_POINT = 0.05
_ABOUT_A_TIP = np.array([-30, -1, 0.03, 1])
"""In units of a tip's blur. A small region may end before the last."""
_ARC = np.array([0.05, 0.2, 0.35, 0.5, 0.65], dtype=np.float32)
# A point whose squared distance exceeds the nearest one's by this has about a thousandth of its probability.
_RELEVANT = 14.0
_BLIND_RADII = (1.0, 2.5, 4.5, 7.0, 11.0, 20.0, REACH - 1)


class DesignPoints(NamedTuple):
    """The k distinct local design points of each of n conditions, nearest first, padded where not `found`.

    `u` = `beta` * `alpha` has shape (d, n, k), and `alpha` points towards failure. `beta` (n, k) is negative if the
    origin fails. Where nothing is found it is infinite, or NaN if the margin is undefined at the origin too.
    """

    u: Array
    alpha: Array
    beta: Array
    found: BoolArray
    converged: BoolArray


def find_design_points(
    margin: Margin,
    space: StandardSpace,
    *,
    starts: Array | None = None,
    explore: bool = True,
    tolerance: float = 1e-6,
    iterations: int = 60,
    step: float = DIFFERENCE_STEP,
    count: Count | None = None,
) -> DesignPoints:
    """The design points of a mode, or of cut sets of modes, for every condition of `space`.

    `starts` (d, n or 1, s) are tried besides the origin; without `explore` nothing else is, unless they all fail.
    `tolerance` is on the point, in standard deviations: the error of beta is about its square. `step` is that of
    finite differences. `count` hears the number of points at which the margin is evaluated.
    """
    d, n = space.dimension, space.size
    if d > MOST_DIMENSIONS:
        raise UnsupportedError(f"a design-point search takes up to {MOST_DIMENSIONS:,} random variables, not {d:,}")
    whole = NormalMargin(margin, space, count, step)
    if not whole.has_derivatives:
        tolerance = max(tolerance, step / 10)
    rows = max(1, _CHUNK_VALUES // (max(d, 1) * (3 * d + 16)))
    parts = []
    with np.errstate(all="ignore"):
        for first in range(0, max(n, 1), rows):
            chunk = np.arange(first, min(n, first + rows))
            search = _Search(whole if n <= rows else whole.take(chunk), tolerance, iterations)
            if d and n:
                own = None if starts is None else np.broadcast_to(starts, (d, n, starts.shape[2]))[:, chunk]
                search.run(own, explore)
            parts.append(search.points())
    return _joined(parts)


class _Search:
    """The points found so far for a chunk of conditions, one column for each attempt."""

    def __init__(self, margin: NormalMargin, tolerance: float, iterations: int) -> None:
        self.margin, self.tolerance, self.iterations = margin, tolerance, iterations
        self.d, self.n = margin.space.dimension, margin.space.size
        self.at_origin = margin(np.zeros((self.d, self.n, 1)))[:, 0]
        self.side = np.where(self.at_origin <= 0, -1.0, 1.0)
        self.alpha: Array = np.zeros((self.d, self.n, 1))
        self.beta: Array = np.full((self.n, 1), np.nan)
        self.converged: BoolArray = np.zeros((self.n, 1), dtype=bool)

    def run(self, starts: Array | None, explore: bool) -> None:
        everyone = np.arange(self.n)
        # Off every axis of symmetry, so that a zero gradient or a saddle cannot hold the descent.
        beside = np.repeat(0.01 * probe_directions(self.d)[:, -1:], self.n, axis=1)
        self.alpha[..., 0], self.beta[:, 0], self.converged[:, 0] = self._descend(self.margin, everyone, beside)
        if starts is not None:
            self._start_from(starts, np.isfinite(starts.sum(axis=0)))
        if explore:
            self._search_pieces(beside)
        self._search_blindly(np.flatnonzero(np.isnan(self.beta).all(axis=1)))
        if explore:
            self._explore(np.flatnonzero(~np.isnan(self.beta).all(axis=1)))

    def _descend(self, margin: NormalMargin, rows: IndexArray, start: Array) -> Ends:
        """Runs for the conditions `rows`, which `margin` is already taken for."""
        ends, last = descend(margin, start, self.tolerance, self.iterations)
        side = self.side[rows]
        stalled = np.flatnonzero(~ends.converged)
        if len(stalled):
            g, slope = margin.take(stalled).gradient(last[:, stalled, None])
            stalled = stalled[(np.abs(g) < 0.5 * np.sqrt(dot(slope, slope)))[:, 0]]
        if len(stalled):
            corners = settle_on_corner(margin.take(stalled), last[:, stalled], side[stalled])
            ends.put(stalled, corners, corners.converged)
        # The far side of a failure region faces away from the origin, and is no design point.
        backwards = (ends.beta * side < -self.tolerance) & ~np.isnan(self.at_origin[rows])
        ends.beta[backwards], ends.converged[backwards] = np.nan, False
        return ends

    def _search_pieces(self, beside: Array) -> None:
        """A tip on a jump is a design point as it stands, since no slope leads there. The others are starts."""
        margin = self.margin
        if len(margin.states) == 1 and (margin.states[0].formula is None or margin.states[0].formula.smooth):
            return
        pieces = pieces_of(margin.cut_sets, margin.space.names)
        if not pieces or (self.side < 0).all():
            return
        tips, converged = tips_of(pieces, margin, beside, self.tolerance, self.iterations)
        squares, known = dot(tips, tips), self.alpha[:, :, :1] * self.beta[:, :1]
        is_new = ~(dot(tips - known, tips - known) < _SAME_POINT**2) & (self.side > 0)[:, None]
        rows, columns = np.nonzero(is_new & (squares > 0) & ~(squares > self.beta[:, :1] ** 2 + 2 * _RELEVANT))
        if not len(rows):
            return
        points, distance = tips[:, rows, columns], np.sqrt(squares[rows, columns])
        blur = max(3 * self.tolerance, 1e-4)
        before, inside, *beyond = margin.take(rows)(points[:, :, None] * (1 + blur * _ABOUT_A_TIP)).T
        jumps = converged[rows, columns] & (inside > 0.3 * np.abs(before)) & (np.fmin(*beyond) <= 0)
        if jumps.any():
            self._record(rows[jumps], Ends((points / distance)[:, jumps], distance[jumps], jumps[jumps]))
        starts = np.zeros(squares.shape, dtype=bool)
        starts[rows, columns] = ~jumps
        self._start_from(tips, starts)

    def _start_from(self, points: Array, chosen: BoolArray) -> None:
        rows, columns = np.nonzero(chosen)
        if len(rows):
            self._record(rows, self._descend(self.margin.take(rows), rows, points[:, rows, columns]))

    def _start_across(self, rows: IndexArray, far: Array) -> None:
        """Search from where the rays to points across the surface meet it. No run may end farther out than that."""
        margin, side = self.margin.take(rows), self.side[rows]
        start = far * crossing(margin, far[:, :, None], side, 8)[:, 0]
        ends = self._descend(margin, rows, start + 1e-3 * probe_directions(self.d)[:, -1:])
        astray = np.flatnonzero(~(np.abs(ends.beta) <= np.sqrt(dot(start, start)) + 1e-3))
        astray = astray[~np.isnan(self.at_origin[rows[astray]])]
        if len(astray):
            ends.put(astray, self._follow_jump(margin.take(astray), start[:, astray], side[astray]), np.s_[:])
        self._record(rows, ends)

    def _follow_jump(self, margin: NormalMargin, start: Array, side: Array) -> Ends:
        """Descend by the sign of the margin alone; a run that does not converge still ends on the surface."""
        radial = RadialMargin(margin, side)
        ends, last = descend(radial, start, max(self.tolerance, 1e-3), min(self.iterations, 15))
        distance = np.sqrt(dot(last, last))
        rough = Ends(side * last / distance, side * distance + radial(last[:, :, None])[:, 0], ends.converged)
        ends.put(np.arange(len(side)), rough, ~ends.converged)
        distance = np.sqrt(dot(start, start))
        crossed = Ends(side * start / distance, side * distance, np.zeros(len(side), dtype=bool))
        ends.put(np.arange(len(side)), crossed, ~(np.abs(ends.beta) <= distance + 1e-3))
        return ends

    def _record(self, rows: IndexArray, ends: Ends) -> None:
        """Add the ends of runs, whose `rows` are sorted."""
        columns = np.arange(len(rows)) - np.searchsorted(rows, rows)
        width = columns.max() + 1
        alpha, beta = np.zeros((self.d, self.n, width)), np.full((self.n, width), np.nan)
        converged = np.zeros((self.n, width), dtype=bool)
        alpha[:, rows, columns], beta[rows, columns], converged[rows, columns] = ends
        self.alpha = np.concatenate([self.alpha, alpha], axis=2)
        self.beta, self.converged = np.hstack([self.beta, beta]), np.hstack([self.converged, converged])

    def _search_blindly(self, rows: IndexArray) -> None:
        """Where the first descent found nothing, look on ever larger spheres for a sign change or a slope."""
        directions = probe_directions(self.d)
        for radius in _BLIND_RADII:
            if not len(rows):
                return
            g = self.margin.take(rows)(radius * directions[:, None, :])
            height = np.nan_to_num(self.side[rows, None] * g, nan=np.inf, posinf=np.inf)
            best = height.argmin(axis=1)
            lowest, points = g[np.arange(len(rows)), best], radius * directions[:, best]
            across = is_across(lowest, self.side[rows])
            if across.any():
                self._start_across(rows[across], points[:, across])
            downhill = ~across & np.isfinite(lowest) & ~(self.side[rows] * (lowest - self.at_origin[rows]) >= 0)
            if downhill.any() and radius in _BLIND_RADII[1:4]:
                tried = rows[downhill]
                self._record(tried, self._descend(self.margin.take(tried), tried, points[:, downhill]))
            rows = rows[np.isnan(self.beta[rows]).all(axis=1)]

    def _explore(self, rows: IndexArray) -> None:
        if not len(rows):
            return
        probes = self._probes(rows)
        g = (self.margin if len(rows) == self.n else self.margin.take(rows))(probes)
        side, at_origin = self.side[rows, None], self.at_origin[rows, None]
        waiting = is_across(g, side)
        for attempt in range(_ROUNDS):
            for column in range(self.beta.shape[1]):
                ahead = dot((side * self.alpha[:, rows, column, None]).astype(probes.dtype), probes)
                waiting &= ~(ahead > 0.85 * np.abs(self.beta[rows, column, None]))
            if attempt == 0:
                self._dismiss_flanks(rows, probes, side * g, waiting)
            live = waiting.any(axis=1)
            if not live.any():
                return
            rows, probes, g, waiting = rows[live], probes[:, live], g[live], waiting[live]
            side, at_origin = side[live], at_origin[live]
            guess = np.sqrt(dot(probes, probes)) * np.nan_to_num(at_origin / (at_origin - g), nan=1.0)
            place, chosen = np.nonzero(_spread_choice(probes, np.where(waiting, guess, np.inf)))
            waiting[place, chosen] = False
            self._start_across(rows[place], probes[:, place, chosen].astype(float))

    def _dismiss_flanks(self, rows: IndexArray, probes: Array, height: Array, waiting: BoolArray) -> None:
        """An outer probe is on the flank of the nearest point if the margin falls all along the arc to that point."""
        half = probes.shape[2] // 2
        place, column = np.nonzero(waiting[:, half:-1])
        if not len(place):
            return
        column += half
        start, end = probes[:, place, column, None], -probes[:, place, -1:]
        arc = start + _ARC * (end - start)
        arc *= np.sqrt(dot(start, start) / dot(arc, arc))
        along = self.side[rows[place], None] * self.margin.take(rows[place])(arc)
        falling = np.diff(along, axis=1, prepend=height[place, column, None]) < 0
        waiting[place, column] = ~falling.all(axis=1)

    def _probes(self, rows: IndexArray) -> Array:
        """Points just inside the nearest design point's sphere and well outside it, the last opposite to it."""
        nearest = np.nanargmin(np.abs(self.beta[rows]), axis=1)
        distance = np.abs(self.beta[rows, nearest])[:, None]
        towards = (self.side[rows] * self.alpha[:, rows, nearest])[:, :, None]
        fixed = probe_directions(self.d)[:, None, :]
        count, own = fixed.shape[2], np.arange(self.d)
        # Only signs are read there, and single precision is about twice as fast.
        probes = np.empty((self.d, len(rows), 2, count + self.d + 1), dtype=np.float32)
        inner = probes[:, :, 0]
        inner[..., :count], inner[..., count:-1], inner[..., -1:] = fixed, towards, -towards
        inner[own, :, count + own] *= -1
        outer = np.minimum(np.sqrt(distance**2 + _RELEVANT), REACH)
        np.multiply(inner, outer.astype(np.float32), out=probes[:, :, 1])
        inner *= (0.98 * distance).astype(np.float32)
        return probes.reshape(self.d, len(rows), -1)

    def points(self) -> DesignPoints:
        alpha, beta, converged = self.alpha, self.beta, self.converged
        if beta.shape[1] > 1:
            alpha, beta, converged = _distinct(alpha, beta, converged)
        found = ~np.isnan(beta)
        u = alpha * np.where(found, beta, 0.0)
        never = np.where(np.isnan(self.at_origin), np.nan, self.side * np.inf)[:, None]
        return DesignPoints(u, np.where(found, alpha, 0.0), np.where(found, beta, never), found, converged & found)


def _spread_choice(probes: Array, cost: Array) -> BoolArray:
    """Per row, the few cheapest probes that lie in clearly different directions."""
    chosen, rows = np.zeros(cost.shape, dtype=bool), np.arange(len(cost))
    units = probes / np.sqrt(dot(probes, probes))
    for _ in range(_STARTS_PER_ROUND):
        best = cost.argmin(axis=1)
        chosen[rows, best] |= np.isfinite(cost[rows, best])
        cost = np.where(dot(units[:, rows, best, None], units) > 0.7, np.inf, cost)
    return chosen


def _distinct(alpha: Array, beta: Array, converged: BoolArray) -> tuple[Array, Array, BoolArray]:
    """Sorted by distance, without repeats. Of two that nearly tie, a converged one comes first."""
    rows = np.arange(len(beta))[:, None]
    order = np.argsort(np.abs(beta) + 1e-3 * ~converged, axis=1, kind="stable")
    alpha, beta, converged = alpha[:, rows, order], beta[rows, order], converged[rows, order]
    u = alpha * beta
    for column in range(1, int((~np.isnan(beta)).sum(axis=1).max())):
        apart = u[:, :, :column] - u[:, :, column, None]
        limit = np.where(converged[:, column, None], _SAME_POINT, 10 * _SAME_POINT)
        beta[(dot(apart, apart) < limit**2).any(axis=1), column] = np.nan
    width = np.clip((~np.isnan(beta)).sum(axis=1).max(), 1, MOST_POINTS)
    order = np.argsort(np.isnan(beta), axis=1, kind="stable")[:, :width]
    return alpha[:, rows, order], beta[rows, order], converged[rows, order]


def _joined(parts: list[DesignPoints]) -> DesignPoints:
    if len(parts) == 1:
        return parts[0]
    width = max(part.beta.shape[1] for part in parts)

    def padded(array: np.ndarray) -> np.ndarray:
        return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, width - array.shape[-1])])

    u, alpha, beta, found, converged = (
        np.concatenate(list(map(padded, field)), -2) for field in zip(*parts, strict=True)
    )
    with np.errstate(invalid="ignore"):
        never = np.where(np.isnan(beta[:, :1]), np.nan, np.copysign(np.inf, beta[:, :1]))
    return DesignPoints(u, alpha, np.where(found, beta, never), found, converged)
