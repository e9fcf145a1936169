"""Branch and bound over the parameters in which the statements are not linear: mean, std, skewness and mode."""

import heapq
import math
import time
from itertools import count

from ipbounds.errors import SolverError
from ipbounds.imprecise.lp.ends import NEGLIGIBLE
from ipbounds.imprecise.lp.formulation import Formulation, Found
from ipbounds.imprecise.lp.region import Region, is_in_reach, looseness, middle, pinned, whole_region

_MOST_REGIONS = 1500
_MOST_REGIONS_WITH_DENSITY = 30
_NARROWEST = 1e-9


def search(
    task: Formulation, deadline: float = math.inf, most_regions: int = _MOST_REGIONS
) -> tuple[Found, Found] | None:
    """The part with the least bound and the best admissible law, or None if provably no law is admissible.

    Past the deadline, on the monotonic clock, it stops as soon as it has a law; the bound is valid all the same.
    """
    root = whole_region(task.knowledge)
    if root is None:
        return None
    budget = most_regions if task.knowledge.density is None else min(most_regions, _MOST_REGIONS_WITH_DENSITY)
    best: Found | None = None
    settled: list[Found] = []
    order = count()
    pending: list[tuple[float, int, Region, Found | None]] = [(-math.inf, next(order), root, None)]
    for _ in range(budget):
        if not pending or (best and (pending[0][0] >= _enough(task, best) or time.monotonic() > deadline)):
            break
        _, _, region, parent = heapq.heappop(pending)
        widths = looseness(task.knowledge, region, task.scale.unit)
        # While the gap is wide, a rough answer is enough to steer the search.
        gap = (best.value - parent.bound) / (abs(best.value) + abs(parent.bound) + NEGLIGIBLE) if best and parent else 0
        rough = min(gap / 20, 0.01) if widths and math.isfinite(gap) else 0.0
        found = _solve_part(task, region, parent, _enough(task, best), rough)
        if found is None:
            continue
        if found.bound < _enough(task, best):
            exact = _solve_pinned(task, region, found, best, rough) if widths else found
            if exact and exact.law and (best is None or exact.value < best.value):
                best = exact
        if rough and found.bound < _enough(task, best) <= found.value:
            found = _solve_part(task, region, found, _enough(task, best), 0.0) or found
        # If not even the relaxation has a better law, cutting the region cannot help.
        is_spent = found.bound >= _enough(task, best) or (found.law and found.value >= _enough(task, best))
        is_reachable = is_in_reach(middle(region.mean, task.scale), task.scale)
        if is_spent or max(widths.values(), default=0) < _NARROWEST or not is_reachable:
            settled.append(found)
        else:
            for half in _halves(task, region, widths, found):
                heapq.heappush(pending, (found.bound, next(order), half, found))
    parts = settled + [parent for *_, parent in pending if parent]
    if not parts:
        return None
    if best is None:
        raise SolverError("no law that fits the statements was found, though none is ruled out; loosen one slightly")
    return min(parts, key=lambda part: part.bound), best


def _enough(task: Formulation, best: Found | None) -> float:
    return math.inf if best is None else best.value - 0.9 * (task.tolerance * abs(best.value) + NEGLIGIBLE)


def _solve_part(task: Formulation, region: Region, parent: Found | None, enough: float, rough: float) -> Found | None:
    found = task.solve(region, enough, parent.law if parent else None, rough)
    if found and parent and parent.bound > found.bound:
        return found._replace(bound=parent.bound, dual=parent.dual)
    return found


def _solve_pinned(task: Formulation, region: Region, relaxed: Found, best: Found | None, rough: float) -> Found | None:
    exact = pinned(task.knowledge, region, relaxed.law, task.scale)
    return task.solve(exact, math.inf if best is None else best.value, relaxed.law, rough)


def _halves(task: Formulation, region: Region, widths: dict[str, float], found: Found) -> list[Region]:
    key = max(widths, key=widths.__getitem__)
    low, high = getattr(region, key)
    cut = middle((low, high), task.scale)
    if list(widths) == ["mean"] and found.law and not task.knowledge.symmetric and math.isfinite(high - low):
        # The rows are exact at the ends of a region, so a cut at the relaxed optimum removes it.
        cut = min(max(found.law.mean, low + (high - low) / 5), high - (high - low) / 5)
    return [region._replace(**{key: span}) for span in ((low, cut), (cut, high))]
