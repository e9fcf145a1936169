"""The trial points of one LP, and the check of a dual function on every cell between them."""

from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.lp.program import Program, bernstein
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray

_FIRST_POINTS = 48
_ROUNDING = 1e-15
_HUGE = 1e150
_VALUE, _LOW, _HIGH, _LOW_LEFT, _LOW_RIGHT, _HIGH_LEFT, _HIGH_RIGHT = range(7)


class Shortfall(NamedTuple):
    """How far the dual function rises above the objective, in units of the certificate's weight."""

    at_points: Array
    in_cells: Array
    in_tails: float
    excess: Array
    """Per cell, the Bernstein coefficients of the rise itself."""
    weights: Array
    """The same of the weight."""

    @property
    def worst(self) -> float:
        return float(max(self.at_points.max(), self.in_cells.max(initial=0.0), self.in_tails))


class Grid:
    """Points in order, with the objective and each curve row at the points and over the cell to the right of each.

    The objective is `sign` times the curve, always minimised. The certificate's weight is 1 + |z|^power, plus any
    row that is bounded on one side and far larger than its mean can be: a function whose mean is known to be small.
    """

    def __init__(self, curve: Curve, sign: int, program: Program) -> None:
        self.program, self.sign = program, sign
        self._curves = (curve, *program.curves)
        self._factors = np.concatenate([[sign], 1 / program.curve_sizes])
        self._limits = np.sort(np.array([c.limits for c in self._curves]) * self._factors[:, None], axis=1)
        self._choose_weight()
        low, high = program.scale.reach(*program.support)
        places = [program.scale.points(low, high, _FIRST_POINTS), program.seeds, program.breaks]
        self.q = np.unique(np.clip(np.concatenate([*places, *(c.knots for c in self._curves)]), low, high))
        self._data = self._measured(self.q)
        self.in_lp = np.zeros(len(self.q), dtype=bool)
        self._update(np.arange(len(self.q) - 1))
        self._tails = [
            (outwards, self._beyond(edge, outwards))
            for outwards, edge, end in ((-1, low, program.support[0]), (1, high, program.support[1]))
            if edge != end
        ]

    def _choose_weight(self) -> None:
        first = self.program.polynomial_rows
        low, high, limits = self.program.row_low[first:], self.program.row_high[first:], self._limits[1:]
        wide = limits[:, 1] - limits[:, 0] > 100
        above = wide & np.isfinite(limits[:, 0]) & np.isfinite(high)
        below = wide & np.isfinite(limits[:, 1]) & np.isfinite(low) & ~above
        self._weight_rows = above.astype(float) - below
        self._weight_offset = 1 - limits[above, 0].sum() + limits[below, 1].sum()
        self.weight_mean = float(self._weight_offset + high[above].sum() - low[below].sum() + self.program.power_mean)

    def _scaled(self, position: int, low: Array, high: Array) -> tuple[Array, Array]:
        factor = self._factors[position]
        return (factor * low, factor * high) if factor > 0 else (factor * high, factor * low)

    def _measured(self, q: Array) -> Array:
        data = np.zeros((len(self._curves), 7, len(q)))
        for position, curve in enumerate(self._curves):
            values = data[position, _VALUE] = curve(q)
            data[position, _LOW : _HIGH + 1] = self._scaled(position, *np.clip(curve.doubt(q, values), -_HUGE, _HUGE))
        return data

    def _update(self, cells: IndexArray) -> None:
        for position, curve in enumerate(self._curves):
            data = self._data[position]
            band = np.clip(
                curve.band(self.q[cells], self.q[cells + 1], data[_VALUE, cells], data[_VALUE, cells + 1]),
                -_HUGE,
                _HUGE,
            )
            data[_LOW_LEFT : _LOW_RIGHT + 1, cells], data[_HIGH_LEFT:, cells] = self._scaled(
                position, band[:2], band[2:]
            )
        program = self.program
        self.z = program.scale.standard(self.q)
        self._powers = self.z ** np.arange(program.degree + 1)[:, None]
        self._stretch = np.searchsorted(program.breaks, self.q, "right") if len(program.breaks) else None
        rows = self._data[1:, _LOW]
        self.weights = 1 + np.abs(self._powers[-1]) * (program.degree > 0) + self._weight_part(np.abs(rows))
        self.has_inside = np.nextafter(self.q[:-1], np.inf) < self.q[1:]

    def _weight_part(self, sizes: Array) -> Array | float:
        wide = self._limits[1:, 1] - self._limits[1:, 0] > 100
        return sizes[wide].sum(axis=0) if wide.any() else 0.0

    def _beyond(self, edge: float, outwards: int) -> Array:
        return np.sort(np.array([c.beyond(edge, outwards) for c in self._curves]) * self._factors[:, None], axis=1)

    @property
    def floor(self) -> float:
        """No mean of the objective is below this."""
        return float(self._limits[0, 0])

    @property
    def hopeful_costs(self) -> Array:
        """The objective, taken at its least wherever it is in doubt: what a bound must allow for."""
        return self._data[0, _LOW]

    @property
    def sure_costs(self) -> Array:
        """The objective as evaluated, and at its greatest where undefined: what a law can be said to reach."""
        values = self.sign * self._data[0, _VALUE]
        return np.where(np.isfinite(values), values, self._data[0, _HIGH])

    def columns(self, points: IndexArray) -> Array:
        """The rows' values at some points."""
        polynomials, powers = self.program.polynomials, self._powers[:, points]
        if self._stretch is None:
            values = polynomials[0] @ powers
        else:
            values = np.einsum("nrp,pn->rn", polynomials[self._stretch[points]], powers)
        return np.concatenate([values, self._data[1:, _LOW][:, points]])

    def _coefficients(self, duals: Array) -> Array:
        by_stretch = duals[: self.program.polynomial_rows] @ self.program.polynomials
        return by_stretch.T if self._stretch is None else by_stretch[self._stretch].T

    def dual_at_points(self, duals: Array) -> Array:
        curve_part = duals[self.program.polynomial_rows :] @ self._data[1:, _LOW]
        return (self._coefficients(duals) * self._powers).sum(axis=0) + curve_part

    def check(self, duals: Array, with_objective: bool) -> tuple[Array, Shortfall]:
        """The LP's duals, cleaned, and their shortfall against the objective, or else against zero."""
        program = self.program
        duals = np.where(np.where(duals > 0, np.isinf(program.row_low), np.isinf(program.row_high)), 0.0, duals)
        shortfall = self._shortfall(duals, with_objective)
        if shortfall.in_tails == np.inf:
            # A power whose mean is unbounded can only have weight zero, and the LP's zero is not exact.
            higher = np.any(program.polynomials[:, :, program.bounded_power + 1 :], axis=(0, 2))
            duals[: program.polynomial_rows][higher] = 0.0
            shortfall = self._shortfall(duals, with_objective)
        return duals, shortfall

    def _shortfall(self, duals: Array, with_objective: bool) -> Shortfall:
        program, data = self.program, self._data
        coefficients = self._coefficients(duals)
        factors = np.concatenate([[float(with_objective)], -duals[program.polynomial_rows :]])
        lines = self._lower_lines(factors)
        at_points = (coefficients * self._powers).sum(axis=0) - lines[0]
        rounding = _ROUNDING * (
            (np.abs(coefficients * self._powers)).sum(axis=0) + np.abs(factors) @ np.abs(data[:, _LOW])
        )
        extra = self._lower_lines(np.concatenate([[0.0], self._weight_rows])) if self._weight_rows.any() else None
        point_weights = self._weight_offset + (0.0 if extra is None else extra[0])
        if program.bounded_power:
            point_weights = point_weights + np.abs(self._powers[program.bounded_power])
        left, right = self.z[:-1], self.z[1:]
        share = np.linspace(0, 1, max(program.degree, 1) + 1)[:, None]
        padded = coefficients if program.degree else np.concatenate([coefficients, 0 * coefficients])
        excess = bernstein(padded if self._stretch is None else padded[:, :-1], left, right)
        excess -= lines[1, :-1] * (1 - share) + lines[2, :-1] * share
        weights = np.full(excess.shape, self._weight_offset)
        if extra is not None:
            weights = np.maximum(weights + extra[1, :-1] * (1 - share) + extra[2, :-1] * share, 1.0)
        if program.bounded_power:
            # No cell straddles z = 0, so the power keeps one sign in each.
            weights += np.abs(bernstein(np.eye(len(share))[program.bounded_power], left, right))
        in_cells = np.where(self.has_inside, (excess / weights).max(axis=0), 0.0)
        in_tails = max((self._tail_shortfall(duals, factors, *tail) for tail in self._tails), default=0.0)
        return Shortfall((at_points + rounding) / point_weights, in_cells, in_tails, excess, weights)

    def _lower_lines(self, factors: Array) -> Array:
        """For a combination of the curves: its least value at each point, and a line below it on each cell."""
        lows, highs = self._data[:, [_LOW, _LOW_LEFT, _LOW_RIGHT]], self._data[:, [_HIGH, _HIGH_LEFT, _HIGH_RIGHT]]
        if len(factors) == 1:
            return factors[0] * lows[0]
        return np.tensordot(np.maximum(factors, 0), lows, 1) + np.tensordot(np.minimum(factors, 0), highs, 1)

    def _tail_shortfall(self, duals: Array, factors: Array, outwards: int, ranges: Array) -> float:
        """Beyond the last point, each power of z is at most its share there of the highest one."""
        program, end = self.program, 0 if outwards < 0 else -1
        powers = np.arange(program.degree + 1)
        coefficients = (duals[: program.polynomial_rows] @ program.polynomials[end]) * float(outwards) ** powers
        used = factors != 0
        coefficients[0] -= factors[used] @ np.where(factors > 0, ranges[:, 0], ranges[:, 1])[used]
        top = max(int(powers[coefficients != 0].max(initial=0)), program.bounded_power)
        lower = np.maximum(coefficients[:top], 0) @ abs(self.z[end]) ** (powers[:top] - top)
        excess = max(float(coefficients[top] + lower), 0.0)
        return np.inf if excess > 0 and top > program.bounded_power else excess

    def lowered(self, duals: Array, shortfall: float) -> Array:
        """`duals` less `shortfall` times the weight, but for its power of |z|, which is no row."""
        weight = np.zeros(len(duals))
        weight[0], weight[self.program.polynomial_rows :] = self._weight_offset, self._weight_rows
        return duals - shortfall * weight

    def splittable(self) -> BoolArray:
        return self.has_inside & (np.diff(self.q) > 1e-20 * self.program.scale.unit)

    def split(self, cells: IndexArray, pieces: IndexArray) -> None:
        """Cut each of `cells` into its number of `pieces`."""
        q = self.program.scale.inside(self.q[cells], self.q[cells + 1], pieces)
        count = len(self.q)
        order = np.argsort(np.concatenate([self.q, q]), kind="stable")
        self._data = np.concatenate([self._data, self._measured(q)], axis=2)[:, :, order]
        self.q = np.concatenate([self.q, q])[order]
        self.in_lp = np.concatenate([self.in_lp, np.zeros(len(q), dtype=bool)])[order]
        new = order >= count
        self._update(np.flatnonzero(new[:-1] | new[1:]))
