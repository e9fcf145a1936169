"""One ball with moments, cdf bounds and known means, by Dantzig-Wolfe decomposition.

The duals of the rows turn the problem into one over the ball alone, which `balls` solves and bounds exactly.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ipbounds.imprecise.convex.master import FEASIBLE, Master
from ipbounds.imprecise.convex.table import BallTable, Proof
from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.lp.dual import DualFunction, Term
from ipbounds.imprecise.lp.ends import NEGLIGIBLE
from ipbounds.imprecise.lp.formulation import Formulation, Found, KnownMean, program_of
from ipbounds.imprecise.lp.program import Program
from ipbounds.imprecise.lp.region import Region, looseness, moment_rows, std_range
from ipbounds.imprecise.lp.scale import FAR, Scale
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.near import Ball
from ipbounds.model.cases import Mixture
from ipbounds.numerics.arrays import Array

_ROUNDS = 14
_COLUMNS_A_ROUND = 150
_FIRST_TOLERANCE = 1e-3
_ROOM = 2e-6
_SCORES = np.concatenate([np.arange(0, 6, 0.1), np.arange(6, 12, 0.25), np.arange(12, 37.1, 1.0)])
_FAR_POINTS = np.geomspace(10, FAR, 100)


@dataclass(frozen=True, eq=False)
class BallDual(DualFunction):
    """The function whose mean the statements fix, and the `price` of distance at which the ball bounds the rest."""

    distance: str
    price: float

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "distance": self.distance, "price": self.price}


def model_scale(ball: Ball) -> Scale:
    return Scale(*ball.centre_and_spread)


def region_program(knowledge: Moments, region: Region, means: Sequence[KnownMean], ball: Ball) -> Program:
    """The rows of a region, with trial points that follow the model."""
    scale, half = model_scale(ball), (region.mean[1] - region.mean[0]) / 2
    if math.isfinite(half) and (region.spread or region.mean != knowledge.support):
        std = std_range(knowledge, region)[1]
        scale = Scale(region.mean[0] + half, std if 0 < std < math.inf else scale.unit)
    rows, power, power_mean = moment_rows(knowledge, region, scale, False)
    if "mean" in looseness(knowledge, region, 1.0) and power:
        # Branching cuts at the extreme mean of the ball, where the rows would leave no room and have no duals.
        rows[1] = rows[1]._replace(low=rows[1].low - _ROOM, high=rows[1].high + _ROOM)
    far = scale.original(np.append(_FAR_POINTS, -_FAR_POINTS))
    seeds = np.concatenate([ball.law.from_normal(np.append(_SCORES, -_SCORES)), far, [ball.law.low, ball.law.high]])
    return program_of(scale, scale.reach(*ball.support), rows, power, power_mean, means, seeds[np.isfinite(seeds)])


class BallFormulation(Formulation):
    """`knowledge` states no shape."""

    def __init__(
        self,
        curve: Curve,
        sign: int,
        knowledge: Moments,
        means: Sequence[KnownMean],
        tolerance: float,
        ball: Ball,
        deadline: float,
    ) -> None:
        super().__init__(curve, sign, knowledge, means, tolerance, NEGLIGIBLE)
        self.scale, self._ball, self._deadline = model_scale(ball), ball, deadline

    def solve(self, region: Region, enough: float, near: Mixture | None, rough: float) -> Found | None:
        program, tolerance = (
            region_program(self.knowledge, region, self.means, self._ball),
            max(self.tolerance / 2, rough),
        )
        table, master = BallTable(self.curve, self.sign, program, self._ball), Master(program)
        master.add(table.model())
        master.solve()
        best = Proof(min(self.sign * limit for limit in self.curve.limits), 0 * master.duals, 0.0, np.empty(0))
        aim, duals = max(tolerance, _FIRST_TOLERANCE), None
        for _ in range(_ROUNDS):
            duals = self._generate(table, master, aim, duals)
            allowed = _allowed(master, aim)
            proof = table.prove(duals, master.is_feasible, allowed)
            if not master.is_feasible:
                if proof.bound > FEASIBLE:
                    return None
                duals = None
            else:
                best = max(best, proof, key=lambda each: each.bound)
                is_closed = master.value - best.bound <= _allowed(master, tolerance)
                if is_closed or best.bound >= enough or time.monotonic() > self._deadline:
                    break
            last_aim, aim = aim, max(tolerance, aim / 30)
            if not table.refine(proof.blame, _allowed(master, aim) / 3) and aim == last_aim:
                break
        dual = self._dual(program, region, best)
        if not master.is_feasible:
            return Found(best.bound, math.inf, None, dual)
        return Found(min(best.bound, master.value), master.value, master.law(), dual)

    def _generate(self, table: BallTable, master: Master, tolerance: float, start: Array | None) -> Array:
        """Add laws until none helps, and return the best duals seen. Trying halfway to those damps their swings."""
        centre, best, is_damped = start, -math.inf, True
        for count in range(_COLUMNS_A_ROUND):
            was_feasible, size, allowed = master.is_feasible, master.size, _allowed(master, tolerance)
            duals = (
                master.duals
                if centre is None or not is_damped
                else centre
                if not count
                else (centre + master.duals) / 2
            )
            column, estimate = table.best_column(duals, was_feasible, allowed)
            if estimate > best:
                centre, best = duals, estimate
            before = master.duals
            is_new = master.add(column) and master.solve()
            if master.is_feasible != was_feasible:
                centre, best = None, -math.inf
                continue
            is_done = master.value - best <= _allowed(master, tolerance) / 2 and master.size > size / 2
            is_stuck = not is_new and np.array_equal(duals, before) and master.size == size
            if is_done or is_stuck or (was_feasible and time.monotonic() > self._deadline):
                break
            is_damped = not np.array_equal(before, master.duals)
        return master.duals if centre is None else centre

    def _dual(self, program: Program, region: Region, proof: Proof) -> BallDual:
        duals, first = self.sign * proof.duals, program.polynomial_rows
        weights = duals[first:] / program.curve_sizes
        return BallDual(
            scale=program.scale,
            coefficients=duals[:first] @ program.polynomials[0],
            margin=0.0,
            margin_power=0,
            terms=tuple(Term(k.label, float(w), k.curve) for k, w in zip(self.means, weights, strict=True) if w),
            holds=f"but for a part that the {self._ball.distance} ball accounts for",
            part={key: getattr(region, key) for key in looseness(self.knowledge, region, 1.0)},
            distance=self._ball.distance,
            price=proof.price,
        )


def _allowed(master: Master, tolerance: float) -> float:
    """The gap that counts as closed. While no law fits, it is enough to learn whether one can."""
    return tolerance * master.size + NEGLIGIBLE / 2 if master.is_feasible else master.size / 10
