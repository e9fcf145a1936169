"""A curve and the rows of a program, tabulated over the cells of a ball's model."""

from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.convex.balls import Best, Ceiling, Gains, Geometry, Respond, Tilting, Transport, best_in_ball
from ipbounds.imprecise.convex.cells import cut
from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.lp.grid import Grid
from ipbounds.imprecise.lp.program import Program
from ipbounds.inputs.near import Ball
from ipbounds.model.cases import Mixture
from ipbounds.numerics.arrays import Array, BoolArray

_MOST_POINTS = 20_000
_MOST_PIECES = 12
_NUDGE = 0.1


class Column(NamedTuple):
    """A law in the ball, with the mean of the objective and of each row."""

    cost: float
    rows: Array
    law: Mixture


class Proof(NamedTuple):
    """No law in the ball that obeys the rows has a lower mean of the objective than `bound`."""

    bound: float
    duals: Array
    price: float
    blame: Array


class BallTable:
    """The objective is `sign` times the curve, minimised; the gain at some duals is their rows less the objective.

    An LP's zero is not exact, and the least weight on a power would send mass to infinity. So the gain is lowered
    by a trace of the grid's weight function, whose mean the rows bound.
    """

    def __init__(self, curve: Curve, sign: int, program: Program, ball: Ball) -> None:
        self._curve, self._sign, self._program, self._ball = curve, sign, program, ball
        self._grid = Grid(curve, sign, program)
        self._price = 1.0
        self._tabulate()

    def _tabulate(self) -> None:
        grid, program = self._grid, self._program
        cells = self._cells = cut(self._ball, grid.q)
        self._geometry: Geometry = (Tilting if self._ball.distance == "kl" else Transport)(cells)
        at_points = np.vstack([grid.sure_costs, grid.columns(np.arange(len(grid.q)))])
        means, chords = cells.means, cells.at_means(at_points)
        powers = program.scale.standard(means) ** np.arange(program.degree + 1)[:, None]
        others = (curve(means) / size for curve, size in zip(program.curves, program.curve_sizes, strict=True))
        at_means = np.vstack([self._sign * self._curve(means), program.polynomials[0] @ powers, *others])
        # Simpson's rule, about the model's mean in the cell.
        in_cells = np.where(np.isfinite(at_means), (2 * at_means + chords) / 3, chords)
        self._values = np.hstack([in_cells, at_points])
        weights = grid.check(np.zeros(len(program.row_low)), False)[1].weights
        at_points = np.append(weights[0], weights[-1, -1])
        self._weights = np.append(cells.at_means(at_points), at_points)

    def model(self) -> Column:
        return self._column(np.append(self._cells.masses, np.zeros(len(self._cells.q))))

    def best_column(self, duals: Array, is_costed: bool, allowed: float) -> tuple[Column, float]:
        """The law with the greatest gain, and the bound that these duals would give if the cells were fine enough."""
        gains, nudge = self._gains(duals, is_costed, allowed)
        best = self._search(lambda price: self._geometry.respond(gains, price), allowed)
        column = self._column(best.masses) if len(best.masses) else self.model()
        return column, self._program.dual_value(duals) - best.bound - nudge * self._grid.weight_mean

    def prove(self, duals: Array, is_costed: bool, allowed: float) -> Proof:
        gains, nudge = self._gains(duals, is_costed, allowed)
        duals, shortfall = self._grid.check(duals, is_costed)
        ceiling = self._ceiling(shortfall.excess - nudge * shortfall.weights, is_costed)
        # The gap is at most that between the two duals at the price that suits the laws, so it says where to cut.
        own_price = self._search(lambda price: self._geometry.respond(gains, price), allowed).price
        best = self._search(lambda price: self._geometry.relax(ceiling, price), allowed)
        bound = self._program.dual_value(duals) - best.bound - nudge * self._grid.weight_mean
        return Proof(bound, duals, best.price, self._geometry.blame(ceiling, gains, own_price)[1:-1])

    def refine(self, blame: Array, allowed: float) -> bool:
        """Cut cells so that their blame, which falls with the square of the width, adds up to `allowed`."""
        roots = np.cbrt(np.minimum(np.nan_to_num(blame, nan=np.inf), 1e6 * allowed) / allowed) * self._grid.splittable()
        wanted, count = roots * np.sqrt(roots.sum()), len(self._grid.q)
        room = min(_MOST_POINTS - count, 3 * count)
        while (pieces := np.clip(np.ceil(wanted - 0.1), 1, _MOST_PIECES)).sum() - len(pieces) > room:
            wanted *= 0.8
        cells = np.flatnonzero(pieces > 1)
        if len(cells):
            self._grid.split(cells, pieces[cells].astype(np.intp))
            self._tabulate()
        return len(self._grid.q) > count

    def _search(self, respond: Respond, allowed: float) -> Best:
        best = best_in_ball(respond, self._ball.radius, self._price, allowed / 10)
        self._price = min(max(best.price, 1e-100), 1e100)
        return best

    def _gains(self, duals: Array, is_costed: bool, allowed: float) -> tuple[Gains, float]:
        nudge = _NUDGE * allowed / self._grid.weight_mean if len(duals) > 1 else 0.0
        gains = np.append(-float(is_costed), duals) @ self._values - nudge * self._weights
        count = len(self._cells.left)
        return Gains(gains[count:], gains[:count]), nudge

    def _ceiling(self, bernstein: Array, is_costed: bool) -> Ceiling:
        """From the Bernstein coefficients of a polynomial above the gain on each cell."""
        left, right = _lines_above(bernstein, self._cells.is_rough[1:-1])
        first = bernstein[0, 0] + is_costed * self._gain_beyond(-1)
        last = bernstein[-1, -1] + is_costed * self._gain_beyond(1)
        return Ceiling(np.concatenate([[first], left, [last]]), np.concatenate([[first], right, [last]]))

    def _gain_beyond(self, outwards: int) -> float:
        """How much lower the objective can be past the farthest point than at it, if it has a limit."""
        end = -(outwards > 0)
        if np.isfinite(self._ball.support[end]):
            return 0.0
        least = min(self._sign * value for value in self._curve.beyond(float(self._grid.q[end]), outwards))
        return max(float(self._grid.hopeful_costs[end]) - least, 0.0) if np.isfinite(least) else 0.0

    def _column(self, masses: Array) -> Column:
        """In the law, the model's shape in a cell is shown as a uniform piece with the same mean."""
        cells, used = self._cells, np.flatnonzero(masses)
        means = self._values[:, used] @ masses[used]
        starts, stops = cells.q[cells.left], cells.q[cells.right]
        slant = (2 * cells.centre - 1) * (stops - starts)
        starts, stops = np.clip([starts + np.maximum(slant, 0), stops + np.minimum(slant, 0)], starts, stops)
        law = Mixture(np.append(stops, cells.q)[used], masses[used], np.append(starts, cells.q)[used])
        return Column(float(means[0]), means[1:], law)


def _lines_above(bernstein: Array, is_wide: BoolArray) -> tuple[Array, Array]:
    """The chord, lifted. In a wide cell the higher end decides the bound, so there the line is turned about it."""
    share, first, last = np.linspace(0, 1, len(bernstein))[:, None], bernstein[0], bernstein[-1]
    above = np.maximum(bernstein - first * (1 - share) - last * share, 0)[1:-1]
    lift, at_left, at_right = ((above / weight).max(axis=0, initial=0) for weight in (1, 1 - share[1:-1], share[1:-1]))
    left = first + np.where(is_wide, at_left * (first < last), lift)
    right = last + np.where(is_wide, at_right * (first >= last), lift)
    top = bernstein.max(axis=0)
    is_level = np.where(is_wide, top < np.maximum(left, right), 2 * top < left + right)
    return np.where(is_level, top, left), np.where(is_level, top, right)
