"""Line sampling: the exact probability of failure along random lines that run towards the design points."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.precise.sampling.crossings import TOLERANCE, Along, crossings
from ipbounds.precise.sampling.exploration import explore
from ipbounds.precise.sampling.net import REPLICATES, Net, allot, refine, turned
from ipbounds.precise.sampling.sampled import Sampler, Task
from ipbounds.precise.sampling.tally import Goal, Margin, Tally, fails

COARSE_SCAN = np.array([-1.0, 0.3, 1.5])
"""Where a line is tried, from the design point on: enough if it enters failure once and stays there."""
FINE_SCAN = np.array([-3, -2, -1.2, -0.6, -0.2, 0.02, 0.2, 0.45, 0.75, 1.1, 1.5, 2, 2.7, 3.5])
_FARTHEST = 38.0
_ROOT_STEPS = 18
_WIDENING = 0.8
_LINES_IN_A_BLOCK = 256


class Lines:
    """Lines along the unit vectors `alpha` (d, k), whose design points lie at `beta` (k,).

    A point belongs to the direction along which it lies farthest. That leaves each line a half-line to account for,
    so that no failure is counted twice. Every crossing that the `scan` brackets is counted.
    """

    def __init__(self, margin: Margin, alpha: Array, beta: Array, scan: Array = FINE_SCAN) -> None:
        distinct = ~np.triu(alpha.T @ alpha > 0.999, 1).any(axis=0)
        self.margin, self.alpha, self.beta = margin, alpha[:, distinct], beta[distinct]
        ends = -np.abs(self.beta) - 3, np.maximum(self.beta, 0) + 6
        self._scans = np.clip(np.sort(np.column_stack([*ends, self.beta[:, None] + scan])), -_FARTHEST, _FARTHEST)
        self._reach = np.full(len(self.beta), np.inf)
        self._spent = 0
        self._typical: Array | None = None
        # Lines spread wider than the inputs meet the far flanks of a curved surface, whose rare large values would
        # otherwise be missing from both the estimate and its error.
        self._spread = 1 + _WIDENING / max(len(alpha) - 1, 1) ** 0.5

    @property
    def least_budget(self) -> int:
        """What one line for each direction and replicate can cost."""
        return REPLICATES * len(self.beta) * (self._scans.shape[1] + _ROOT_STEPS)

    def estimate(self, net: Net, goal: Goal) -> Tally:
        lines = min(_LINES_IN_A_BLOCK // REPLICATES, goal.budget // (4 * self.least_budget))
        counts = allot(np.exp((self.beta.min() ** 2 - self.beta**2).clip(max=0) / 2), lines * len(self.beta))
        tally = refine(lambda block: self._block(net, block, counts.tolist()), goal)
        # Lines can agree to the last digit, and still all place a jump wrongly within the tolerance.
        blur = tally.pf * (1 - tally.pf) * TOLERANCE * (1 + abs(self.beta[0]))
        return tally._replace(low=max(tally.low - blur, 0.0), high=min(tally.high + blur, 1.0))

    @property
    def missed(self) -> float:
        """The most probability that can lie at the design points which a typical line does not hit."""
        return 0.0 if self._typical is None else float(ndtr(-self.beta[self._typical == 0]).sum())

    def beyond_reach(self, u: Array, slack: float = 0.0) -> BoolArray:
        """Which of the points `u` lie more than `slack` before any failure that the lines have met."""
        along = self.alpha.T @ u
        return along.max(axis=0) < self._reach[along.argmax(axis=0)] - slack

    def _block(self, net: Net, block: int, counts: list[int]) -> tuple[Array, float, int]:
        before = self._spent
        owner = np.repeat(np.arange(len(counts)), np.multiply(counts, REPLICATES))
        feet = np.hstack([self._feet(net, k, block, count) for k, count in enumerate(counts)])
        starts = self._starts(feet, owner)
        places = np.maximum(self._scans[owner], np.minimum(starts, _FARTHEST)[:, None])

        def along(lines: IndexArray, t: Array) -> Array:
            self._spent += len(t)
            return self.margin(feet[:, lines] + self.alpha[:, owner[lines]] * t)

        margins = along(np.arange(len(owner)).repeat(places.shape[1]), places.ravel()).reshape(places.shape)
        line, low, high = _failing_spans(along, places, margins, starts)
        np.minimum.at(self._reach, owner[line], np.where(high > low, np.maximum(low, places[line, 1] - 3), np.inf))
        masses = np.bincount(line, _mass(low, high), len(owner))
        if self._typical is None:
            self._typical = np.array([np.median(masses[owner == k]) for k in range(len(counts))])
        share = self._weights(feet) / np.array(counts)[owner]
        # Only the departures from a typical line are weighted, so that on a plane the weights add no noise.
        departures = (masses - self._typical[owner]) * share
        replicate = np.concatenate([np.arange(REPLICATES).repeat(count) for count in counts])
        estimates = self._typical.sum() + np.bincount(replicate, departures, REPLICATES)
        undefined = 0.0
        if np.isnan(margins).any():
            line, low, high = _failing_spans(lambda *at: _defined(along(*at)), places, _defined(margins), starts)
            undefined = float(_mass(low, high) @ share[line]) / REPLICATES
        return estimates, undefined, self._spent - before

    def _feet(self, net: Net, direction: int, block: int, count: int) -> Array:
        """Where the lines cross the plane through the origin."""
        normals = net.points(block * count, (block + 1) * count).reshape(net.dimension, -1)
        return turned(np.vstack([np.zeros(normals.shape[1]), self._spread * normals[:-1]]), self.alpha[:, direction])

    def _weights(self, feet: Array) -> Array:
        squares = np.einsum("ij,ij->j", feet, feet)
        return np.exp((len(feet) - 1) * np.log(self._spread) - squares * (1 - self._spread**-2) / 2)

    def _starts(self, feet: Array, owner: IndexArray) -> Array:
        """From where on each line lies farther along its own direction than along any other."""
        gaps = 1 - (self.alpha.T @ self.alpha)[:, owner]
        others = np.arange(len(self.beta))[:, None] != owner
        return np.divide(self.alpha.T @ feet, gaps, out=np.full(gaps.shape, -np.inf), where=others).max(axis=0)


def _defined(margins: Array) -> Array:
    return np.where(np.isnan(margins), -1.0, 1.0)


def _failing_spans(along: Along, places: Array, margins: Array, starts: Array) -> tuple[IndexArray, Array, Array]:
    """The line and the two ends of each stretch that fails. Past the scan, a line stays as it was last seen."""
    failed = fails(margins)
    edges = np.column_stack([starts, places, np.full(len(starts), np.inf)])
    edges = np.maximum(edges, starts[:, None])
    edges[:, 0] = np.minimum(edges[:, 0], edges[:, 1])
    states = np.column_stack([failed[:, 0], failed, failed[:, -1]])
    line, cell = np.nonzero(states[:, :-1] | states[:, 1:])
    low, high = edges[line, cell], edges[line, cell + 1]
    enters, leaves = ~states[line, cell], ~states[line, cell + 1]
    crossed = enters | leaves
    i, j = line[crossed], cell[crossed]
    roots = crossings(along, i, (places[i, j - 1], places[i, j]), (margins[i, j - 1], margins[i, j]), _ROOT_STEPS)
    low[enters], high[leaves] = roots[enters[crossed]], roots[leaves[crossed]]
    return line, low, high


def _mass(low: Array, high: Array) -> Array:
    """P(low < Z < high), accurate in both tails."""
    side = np.where(low > 0, -1.0, 1.0)
    return np.abs(ndtr(side * high) - ndtr(side * low))


@dataclass(frozen=True)
class LineSampling(Sampler):
    """Line sampling (Koutsourelakis, Pradlwarter and Schuëller, 2004) towards every design point."""

    name: ClassVar[str] = "line"
    why: ClassVar[str] = "Line sampling towards the design points."
    least_samples: ClassVar[int] = REPLICATES * (len(FINE_SCAN) + 2 + _ROOT_STEPS)

    def sample(self, task: Task) -> Tally:
        affordable = max(task.goal.budget // self.least_samples, 1)
        alpha, beta = task.guess.alpha[:, :affordable], task.guess.beta[:affordable]
        if not len(beta):
            found = explore(task.margin, task.guess.centres, task.net, task.goal.budget // 3)
            if not found.laws:
                return Tally.unseen(found.limit)
            leading = [found.laws[k] for k in np.argsort(-found.shares)[:affordable]]
            alpha = np.column_stack([law.axes[:, 0] for law in leading])
            beta = np.array([np.linalg.norm(law.centre) for law in leading])
        return Lines(task.margin, alpha, beta).estimate(task.net, task.goal)
