"""The enclosing end: refine a relaxation, and branch on intervals, until it meets the attained value or stalls."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ipbounds.errors import InputError
from ipbounds.imprecise.several.atoms import NoLawError
from ipbounds.imprecise.several.axes import Axis, MomentAxis, PointAxis
from ipbounds.imprecise.several.cover import Cover, cover_gain, event_surfaces
from ipbounds.imprecise.several.grids import MOST_CUT_AXES, first_axes, joint_load, load, refined, with_widest_split
from ipbounds.imprecise.several.nesting import MOST_SLOW_PROGRAMS, Nest, Plan, Relaxed, Stage
from ipbounds.imprecise.several.plans import is_joint, plans_for
from ipbounds.imprecise.several.search import Search
from ipbounds.imprecise.several.statements import unit_of
from ipbounds.imprecise.several.surfaces import Grid, doubled, formula_level, formula_surfaces
from ipbounds.imprecise.several.task import Task
from ipbounds.inputs.base import Interval
from ipbounds.inputs.moments import Moments
from ipbounds.model.cases import Mixture
from ipbounds.numerics.arrays import Array, IndexArray

_MOST_STEPS = 60
_STALL = 0.12
"""A step that takes less than this share off the gap is a stall."""
_MOST_STALLS = 4
_ROUGH_ROUNDS = 2
_KEPT_PLANS = (6, 3, 2, 1)


class Proof(NamedTuple):
    """No admissible law has a mean gain above `bound`. If sampling had a part in it, `bound_95` allows for that."""

    bound: float
    is_verified: bool
    how: str
    bound_95: float | None = None
    is_approximate: bool = False

    @property
    def widest(self) -> float:
        return self.bound if self.bound_95 is None else self.bound_95


@dataclass(frozen=True)
class _Part:
    """A part of the admissible laws, with its best proof so far and the grid to try next, if any."""

    axes: list[Axis]
    plans: list[Plan]
    proof: Proof
    is_refinable: bool = True
    rounds: int = 0
    stalls: int = 0


def enclose(task: Task, search: Search, known: Proof) -> Proof:
    """Improve on the `known` proof. Each relaxed law also gives `search` a new start."""
    axes = first_axes(task, search.atoms())
    plans = [] if axes is None else [plan for plan in plans_for(task, axes) if load(task, axes, [plan]) <= 1]
    if axes is None or not plans:
        return known
    parts = [_Part(axes, plans, Proof(task.gain.ceiling, True, known.how))]
    for step in range(_MOST_STEPS):
        parts.sort(key=lambda part: part.proof.bound)
        worst = parts[-1]
        if task.is_closed(min(worst.proof.bound, known.bound), search.value) or task.is_late:
            break
        is_hopeless = worst.rounds >= 3 and worst.proof.bound - known.bound > known.bound - search.value
        halves = _halves(task, worst) if worst.stalls or not worst.is_refinable else []
        if is_hopeless or not (
            halves or (worst.is_refinable and worst.stalls < (_MOST_STALLS if len(axes) <= 2 else 2))
        ):
            break
        parts[-1:] = [found for part in halves or [worst] if (found := _advance(task, part, search))]
        task.report(step / _MOST_STEPS)
        if not parts:
            raise InputError("expectations: no law of the inputs has all of the stated means")
    best = max((part.proof for part in parts), key=lambda proof: proof.bound)
    # A bound below an attained value shows that the grid has missed a feature, and there may be more.
    is_refuted = not task.is_closed(search.value, best.bound)
    if is_refuted or best.bound >= known.bound:
        return known
    return best._replace(is_verified=all(part.proof.is_verified for part in parts))


def _advance(task: Task, part: _Part, search: Search) -> _Part | None:
    """Bound a part on its grid and choose the next grid. None if it holds no law."""
    axes, grid = part.axes, {axis.key: axis.edges for axis in part.axes}
    cover = cover_gain(task, grid)
    size = abs(search.value if math.isfinite(search.value) else 0.0) or (part.rounds > 0) * abs(part.proof.bound)
    try:
        found, doubt = _relax(task, part, grid, cover, Nest(task, axes, size, part.rounds < _ROUGH_ROUNDS))
    except NoLawError:
        return None
    plans = sorted(found, key=lambda plan: found[plan].bound)
    best = found[plans[0]]
    if best.bound < task.gain.floor - 1e-6:
        return None
    per_cell = cover.surface.shape[0] // axes[0].size if not task.shared_means else 2
    cells = best.entries // per_cell
    is_rough = part.rounds < _ROUGH_ROUNDS and not all(axis.is_complete for axis in axes)
    if not task.is_closed(best.bound, search.value) and len(best.masses) and not is_rough:
        search.start_from({axis.key: _margin(axis, cells[k], best.masses) for k, axis in enumerate(axes)}, grid)
    proof = part.proof
    if best.bound < proof.bound:
        proof = Proof(best.bound, cover.is_verified, _how(plans[0], cover))
    gap = part.proof.bound - max(search.value, task.gain.floor)
    is_trivial = part.proof.bound >= task.gain.ceiling and part.rounds <= 3
    has_stalled = bool(part.proof.bound - proof.bound < _STALL * gap) and not (is_trivial or is_rough)
    kept = plans[: _KEPT_PLANS[min(part.rounds, len(_KEPT_PLANS) - 1)]]
    kept += [plan for plan in plans if is_joint(plan)][:1] if _open_intervals(task, axes) else []
    kept = list(dict.fromkeys(kept))
    finer = None
    if not len(best.masses):  # The solver gave up, and may not on another grid.
        finer = axes
    elif best.slow_programs < MOST_SLOW_PROGRAMS / 2:
        finer = refined(task, axes, kept, cells, best.masses, doubt[tuple(cells)], abs(best.bound))
    if has_stalled and part.stalls and len(best.masses) and best.masses @ doubt[tuple(cells)] < _STALL * gap:
        finer = None  # The gap is that of the relaxation, not of the grid.
    elif finer and (has_stalled or finer is axes):
        finer = with_widest_split(task, finer, kept)
    return _Part(finer or axes, kept, proof, finer is not None, part.rounds + 1, (part.stalls + 1) * has_stalled)


def _relax(task: Task, part: _Part, grid: Grid, cover: Cover, nest: Nest) -> tuple[dict[Plan, Relaxed], Array]:
    """The bound of each plan, and the doubt on each cell."""
    axes, surface, doubt = part.axes, cover.surface, cover.doubt
    demands, spans = _demands(task, grid)
    if task.shared_means and surface.shape == doubt.shape:
        surface = doubled(surface)
    whole = [plan for plan in part.plans if len(plan) == 1 and is_joint(plan)]
    if whole:
        has_points = all(isinstance(axis, PointAxis) for axis in axes) and len(axes) <= MOST_CUT_AXES
        joint = nest.joint_bound(surface, whole[0][0], demands, event_surfaces(task.gain, grid) if has_points else None)
        found = {plan: joint if plan in whole else nest.bound(surface, plan) for plan in part.plans}
    else:
        found = {plan: nest.bound(surface, plan) for plan in part.plans}
        if not demands or joint_load(axes) > 1:
            return found, doubt
        # The prices that hold for any dependence are good multipliers for the nested bounds too.
        joint = nest.joint_bound(surface, Stage(tuple(range(len(axes))), True), demands, None)
        priced = surface + sum(price * demand for price, demand in zip(joint.prices, demands, strict=True))
        for plan in part.plans:
            found[plan] = min(found[plan], nest.bound(priced, plan), joint, key=lambda relaxed: relaxed.bound)
    return found, doubt + sum(price * span for price, span in zip(joint.prices, spans, strict=True))


def _demands(task: Task, grid: Grid) -> tuple[list[Array], list[Array]]:
    """For each end of a shared mean that can be used: a surface with a mean of zero or more, and each cell's span."""
    demands, spans = [], []
    for known in task.shared_means:
        scaled = known.formula / unit_of(known)
        for formula, end in ((scaled, known.low), (-scaled, -known.high)):
            if math.isfinite(end) and np.isfinite(surface := formula_surfaces(formula, grid)).all():
                demands.append(surface - end / unit_of(known))
                spans.append(np.minimum(formula_level(formula, grid) + formula_level(-formula, grid), 1e6))
    return demands, spans


def _margin(axis: Axis, cells: IndexArray, masses: Array) -> Mixture:
    totals = np.bincount(cells, masses, axis.size)
    return Mixture(axis.middles[totals > 0], totals[totals > 0] / totals.sum())


def _how(plan: Plan, cover: Cover) -> str:
    programs = {
        (True, False): "a joint linear program",
        (True, True): "a joint linear program over nested ones",
    }.get((is_joint(plan), len(plan) > 1), "nested linear programs")
    between = "bounded on every cell" if cover.is_verified else "judged between the nodes from its values at them"
    return f"by the duals of {programs}, with the fragility {between}"


def _open_intervals(task: Task, axes: list[Axis]) -> list[tuple[float, int, str]]:
    """The intervals whose width loosens the relaxation: a measure of that width, the axis, and the statement."""
    numbers = [k for k, axis in enumerate(axes) if isinstance(axis.knowledge, Interval)]
    tied = {name for known in task.shared_means for name in known.formula.names}
    found = []
    for k, axis in enumerate(axes):
        if k in numbers and (len(axes) - len(numbers) > 1 or axis.key in tied):
            whole = np.ptp(task.knowledge[axis.key].support)
            found += [(np.ptp(axis.knowledge.support) / whole, k, "")] if math.isfinite(whole) else []
        elif isinstance(axis, MomentAxis) and axis.degree > 1:
            for key in axis.statements.loose:
                stated = axis.statements.moments.mean_range if key == "mean" else axis.statements.moments.std_range
                found += [(np.ptp(stated) / axis.scale.unit, k, key)] if key in axis.knowledge.parameters else []
    return [option for option in found if option[0] > task.tolerance]


def _halves(task: Task, part: _Part) -> list[_Part]:
    """The part cut in two along its widest open interval. Branching that has long been in vain stops."""
    options = _open_intervals(task, part.axes)
    if not options or part.stalls > 2 + len(options):
        return []
    _, k, key = max(options)
    axis, halves = part.axes[k], []
    stated = axis.knowledge.parameters[key] if key else axis.knowledge
    low, high = axis.knowledge.mean_range if key == "mean" and isinstance(axis.knowledge, Moments) else stated.support
    for half in (Interval(low, (low + high) / 2), Interval((low + high) / 2, high)):
        try:
            knowledge = axis.knowledge.with_parameters(**{key: half}) if key else half
        except InputError:  # No law has its moments in this half.
            continue
        narrowed = type(axis)(axis.key, knowledge, axis.means, np.array(knowledge.support)).with_edges(axis.edges)
        narrowed = narrowed if narrowed.size > 3 else narrowed.split(np.arange(narrowed.size), 3)
        halves.append(replace(part, axes=[*part.axes[:k], narrowed, *part.axes[k + 1 :]]))
    return halves
