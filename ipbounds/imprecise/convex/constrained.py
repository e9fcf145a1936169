"""The user's convex constraints on some means, as the half-spaces that hold them.

A half-space is a known mean of one formula, so each round is an ordinary bound, proved over the continuum. cvxpy
mixes the rounds' laws into the best one that obeys the constraints, and says which half-spaces to try next.
"""

import dataclasses
import time
from collections.abc import Sequence

import numpy as np

from ipbounds.errors import InputError, IpboundsError, SolverError
from ipbounds.imprecise.convex.allowed import AllowedMeans, Slab
from ipbounds.imprecise.convex.mixtures import is_convex, mixed
from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.lp.ends import SHARP_GAP, End, Side
from ipbounds.imprecise.lp.extremes import extreme
from ipbounds.inputs.constrained import Constrained
from ipbounds.model.problem import Expectation
from ipbounds.numerics.arrays import Array

_ROUNDS = 40
_RECENT_CUTS = 2
_CLOSE = 0.1
_SLACK = 1e-3
_FINEST_TOLERANCE = SHARP_GAP / 2


def constrained_extreme(
    curve: Curve, knowledge: Constrained, side: Side, tolerance: float, means: Sequence[Expectation], deadline: float
) -> End:
    allowed, tolerance = AllowedMeans(knowledge), max(tolerance, _FINEST_TOLERANCE)

    def bound_within(slabs: Sequence[Slab]) -> End:
        rows = [allowed.as_row(slab) for slab in slabs]
        end = extreme(curve, knowledge.knowledge, side, tolerance / 20, [*means, *rows], deadline)
        added = {f"mean of {row.formula.text}" for row in rows}
        return dataclasses.replace(end, worth={key: rate for key, rate in end.worth.items() if key not in added})

    pool = _Pool(allowed, 1 if side == "lower" else -1, is_convex(knowledge))
    cuts: list[Slab] = []
    proofs: list[End] = []
    depth = 0.5
    for _ in range(_ROUNDS):
        try:
            proofs.append(bound_within([*allowed.box, *cuts]))
        except InputError as error:
            bound_within([])  # A fault of the other statements alone is theirs to name.
            raise _blaming(error, knowledge, allowed) from None
        reached = allowed.means_of(proofs[-1].law)
        way_out = pool.add(proofs[-1])
        if way_out is None or pool.is_closed(proofs, tolerance) or (pool.best and time.monotonic() > deadline):
            break
        new = [cut for way in (way_out, pool.pressure) if way is not None and (cut := allowed.half_space(way))]
        if not new:
            break
        binding = [cut for cut in cuts[:-_RECENT_CUTS] if cut.weights @ reached > cut.high - _SLACK]
        cuts = [*binding, *cuts[-_RECENT_CUTS:], *new]
        distance = allowed.length(way_out)
        if (pool.best is None or not pool.is_convex) and distance < _CLOSE:
            # The rounds' laws all lie outside the set, so seek one inside as well.
            room = max(new[0].high - float(new[0].weights @ allowed.centre), distance)
            share = 1 - min(depth * distance / room, 0.5)
            try:
                inner = bound_within([slab.shrunk(allowed.centre, share) for slab in (*allowed.box, *cuts)])
                depth *= 1 if pool.add(inner) is None else 3
            except IpboundsError:
                depth /= 4
    if pool.best is None:
        raise SolverError("no law was found that obeys the constraints; give the variable a range, or loosen them")
    return pool.with_proof(proofs)


class _Pool:
    """The laws so far, which fit all but the constraints, and the `best` law from them that obeys those too."""

    def __init__(self, allowed: AllowedMeans, sign: int, is_convex: bool) -> None:
        self._allowed, self._sign, self.is_convex = allowed, sign, is_convex
        self._ends: list[End] = []
        self._means: list[Array] = []
        self.best: End | None = None
        self.pressure: Array | None = None
        """The direction in which the constraints hold the best mixture back."""

    def add(self, end: End) -> Array | None:
        """Returns the direction from the allowed means to the law's, if it lies outside."""
        self._ends.append(end)
        self._means.append(self._allowed.means_of(end.law))
        way_out, values = self._allowed.way_out(self._means[-1]), np.array([each.attained for each in self._ends])
        found = [self.best, end if way_out is None else None]
        if self.is_convex and (mixture := self._allowed.best_mixture(self._sign * values, np.array(self._means).T)):
            shares, self.pressure = mixture
            found.append(End(0.0, float(shares @ values), mixed([each.law for each in self._ends], shares)))
        self.best = min(filter(None, found), key=lambda each: self._sign * each.attained, default=None)
        return way_out

    def with_proof(self, proofs: Sequence[End]) -> End:
        assert self.best is not None
        proof = max(proofs, key=lambda each: self._sign * each.bound)
        bound = self._sign * min(self._sign * proof.bound, self._sign * self.best.attained)
        return dataclasses.replace(proof, bound=bound, attained=self.best.attained, law=self.best.law)

    def is_closed(self, proofs: Sequence[End], tolerance: float) -> bool:
        return self.best is not None and self.with_proof(proofs).is_closed(tolerance)


def _blaming(error: InputError, knowledge: Constrained, allowed: AllowedMeans) -> InputError:
    if "contradict" not in str(error):
        return error
    names = ", ".join(formula.text for formula in allowed.formulas)
    return InputError(
        f"these statements contradict each other, so no law fits them: the constraints on the means of {names}; "
        f"{knowledge.knowledge.describe()}"
    )
