"""The two ends of the range: counted if they are common, and by importance or subset sampling if they are rare."""

import math
from typing import NamedTuple

import numpy as np

from ipbounds.errors import SolverError
from ipbounds.imprecise.interval_mc.counting import Counts, count_failures
from ipbounds.imprecise.interval_mc.margins import BoxMargins
from ipbounds.model.call_cap import points_left
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array
from ipbounds.precise.sampling.exploration import explore
from ipbounds.precise.sampling.importance import adapt, block_size, importance_sampling
from ipbounds.precise.sampling.mixture import Mixture
from ipbounds.precise.sampling.net import Net
from ipbounds.precise.sampling.subset import subset_simulation
from ipbounds.precise.sampling.tally import Goal, Margin, Tally

_DEFAULT_ERROR = 0.01
_LEAST_COUNTED = 100
"""An end with fewer failures than this is too rare to count."""
_LEAST_BUDGET_FOR_RARE = 2000
_CHEAP_BOXES = 30_000
_LEAST_BOXES_FOR_A_TABLE = 100_000


class End(NamedTuple):
    """One end's estimate, the sampler behind it, and the boxes that this drew."""

    tally: Tally
    sampler: str
    samples: int


class Sampling:
    """`sampler` is "auto", "mc", "importance" or "subset"."""

    def __init__(self, margins: BoxMargins, sampler: str, settings: Settings) -> None:
        self._margins, self._sampler, self._settings = margins, sampler, settings
        self._net = Net(margins.sampler.dimension, settings.seed)
        self.error = settings.tolerance or (0.0 if settings.samples else _DEFAULT_ERROR)
        """The relative standard error aimed at; zero to use every sample asked for."""
        budget = min(30_000_000 // self._net.dimension, 4_000_000)
        if margins.has_functions:
            budget = max(budget // (2 * margins.calls_per_box), 20_000)
        self._budget = settings.samples or budget * (8 if sampler == "mc" else 1)

    def is_late(self) -> bool:
        return self._settings.seconds_left(math.inf) <= 0

    def ends(self) -> tuple[End, End]:
        lower = upper = None
        if self._sampler in ("auto", "mc"):
            counts = self._count()
            lower, upper = (End(tally, "mc", counts.boxes) for tally in counts.tallies)
        upper = self._improved(upper, self._margins.least, "upper", share=2)
        if upper.tally.pf == 0:
            return upper, upper
        return self._improved(lower, self._margins.greatest, "lower", share=1), upper

    def _affordable(self, share: int) -> int:
        """The budget in boxes, within one `share` of the calls that are left."""
        left = points_left(self._margins.problem)
        return self._budget if left is None else min(self._budget, left // self._margins.calls_per_box // share)

    def _count(self) -> Counts:
        settings, margins = self._settings, self._margins
        budget = self._affordable(share=1)
        if self._sampler == "auto" and self._budget > budget >= 3 * _LEAST_BUDGET_FOR_RARE:
            budget //= 3
        if budget < 1:
            raise SolverError(f"max_calls is too few: one box takes up to {margins.calls_per_box} calls of each mode")
        # Past this many boxes, an end that has not reached its aim is left to importance sampling.
        may_hand_over = self._sampler == "auto" and not settings.samples and budget >= 8 * _LEAST_BUDGET_FOR_RARE
        limit = budget // 8 if may_hand_over else budget
        if limit >= _LEAST_BOXES_FOR_A_TABLE:
            margins.sampler.tabulate(limit)

        def is_settled(failures: int, tally: Tally, boxes: int) -> bool:
            out_of_reach = (failures + 3) * limit / boxes * self.error**2 < 1
            return tally.relative_error <= self.error or (may_hand_over and out_of_reach and boxes >= limit // 8)

        def is_enough(counts: Counts) -> bool:
            settings.report("interval Monte Carlo", counts.boxes / limit)
            ends = zip((counts.surely, counts.possibly), counts.tallies, strict=True)
            return all(is_settled(*end, counts.boxes) for end in ends) or self.is_late()

        # A Python model may not be safe to call from several threads.
        workers = (settings.workers or 1) if margins.has_functions else settings.cores
        return count_failures(margins, self._net, limit, workers, is_enough)

    def _improved(self, counted: End | None, margin: Margin, which: str, share: int) -> End:
        budget = self._affordable(share)
        if counted is not None:
            aim = self.error if self.error > 0 else _LEAST_COUNTED**-0.5
            if self._sampler == "mc" or counted.tally.relative_error <= aim:
                return counted
            if budget < _LEAST_BUDGET_FOR_RARE or self.is_late():
                return counted
        elif budget < _LEAST_BUDGET_FOR_RARE:
            raise SolverError(f"{self._sampler} sampling needs {_LEAST_BUDGET_FOR_RARE:,} boxes or more for each end")

        def report(done: float) -> None:
            self._settings.report(f"sampling the {which} end", done)

        error = _DEFAULT_ERROR / 4 if counted is not None and self.error == 0 else self.error
        cheap = _CHEAP_BOXES if self._margins.is_monotone and not self._margins.has_functions else 0
        rare = self._rare(margin, Goal(error, budget, cheap, out_of_time=self.is_late, report=report))
        if counted is None:
            return rare
        # The count is blind to nothing, so it overrules an estimate that it shows to have missed a region.
        missed = rare.tally.high < counted.tally.low**2 / max(counted.tally.pf, 1e-300)
        is_worse = rare.tally.high - rare.tally.low >= counted.tally.high - counted.tally.low
        return counted if missed or is_worse else rare

    def _rare(self, margin: Margin, goal: Goal) -> End:
        spent, net = 0, self._net

        def counting(u: Array) -> Array:
            nonlocal spent
            spent += u.shape[1]
            return margin(u) if u.shape[1] else np.empty(0)

        if self._sampler == "subset":
            return End(subset_simulation(counting, net, goal), "subset", spent)
        regions = explore(counting, np.empty((net.dimension, 0)), net, goal.budget // 3)
        if not regions.laws:
            return End(Tally.unseen(regions.limit), "importance", spent)
        mixture = Mixture(regions.laws, regions.shares, block_size(net.dimension, len(regions.laws), goal.budget))
        mixture = adapt(counting, mixture, Net(net.dimension, net.seed, stream=1), goal.less(spent))
        tally = importance_sampling(counting, mixture, net, goal.less(spent))
        return End(tally, "importance", spent)
