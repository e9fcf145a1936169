"""Where to cut the axes, at first and after each bound."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ipbounds.imprecise.several.axes import BULK, Axis, MomentAxis, PointAxis
from ipbounds.imprecise.several.nesting import Plan
from ipbounds.imprecise.several.set_axes import axis_for
from ipbounds.imprecise.several.tables import totals_by
from ipbounds.imprecise.several.task import Task
from ipbounds.numerics.arrays import Array, IndexArray

MOST_AXES = 6
MOST_CUT_AXES = 3
_FIRST_COUNTS = (16, 12, 8, 6, 4, 2)
_AROUND_ATOMS = np.array([-0.2, -0.05, 0, 0.05, 0.2])
_MOST_ATOMS = 5
_MOST_ENTRIES = 2_000_000
_MOST_NODES = {"step": _MOST_ENTRIES, "cheap": 150_000, "costly": 2_500}
_MOST_JOINT_ATOMS = 1_000_000
_MOST_CELLS = {"pair": 200, "group": 700, "alone": 10_000}
_KEPT_DOUBT = 0.05


def first_axes(task: Task, atoms: Mapping[str, Array]) -> list[Axis] | None:
    """A coarse grid, finer around the `atoms` of a good law; None if no grid is affordable."""
    if len(task.knowledge) > MOST_AXES:
        return None
    # Where mass lies within a cell matters only under a sloping surface, or where a joint program cuts the cells.
    is_level = task.gain.fragility.is_step and not (len(task.blocks) == 1 and len(task.knowledge) <= MOST_CUT_AXES)
    tied = {name for known in task.shared_means for name in known.formula.names}
    senses = {key: None if is_level else 0 if key in tied else sense for key, sense in task.senses.items()}
    for count in _FIRST_COUNTS:
        axes = [axis_for(key, known, task.own_means(key), count, senses[key]) for key, known in task.knowledge.items()]
        if load(task, axes, []) <= (1 if count == _FIRST_COUNTS[-1] else 0.25):
            return [_around(axis, atoms.get(axis.key, np.empty(0))) for axis in axes] if len(axes) <= 2 else axes
    return None


def _around(axis: Axis, atoms: Array) -> Axis:
    if len(atoms) > _MOST_ATOMS or not isinstance(axis, MomentAxis):
        return axis
    z = np.arcsinh(axis.scale.standard(atoms))
    places = np.sort(np.ravel(z[np.abs(z) < 10, None] + _AROUND_ATOMS))
    known = np.arcsinh(axis.scale.standard(axis.edges))
    is_apart = (np.abs(places[:, None] - known).min(axis=1, initial=1) > 0.01) & (
        np.diff(places, prepend=-np.inf) > 0.01
    )
    return axis.with_edges(axis.scale.original(np.sinh(places[is_apart])))


def load(task: Task, axes: Sequence[Axis], plans: Sequence[Plan]) -> float:
    """The size of a grid over the largest that is affordable."""
    fragility, cells = task.gain.fragility, math.prod(axis.size for axis in axes)
    kind = "step" if fragility.is_step else "cheap" if fragility.is_cheap else "costly"
    is_level = fragility.is_step and not task.shared_means
    loads = [cells / _MOST_NODES[kind], cells * (1 if is_level else 2 ** len(axes)) / _MOST_ENTRIES]
    if fragility.is_step and task.gain.formulas is None:
        loads.append(cells / _MOST_NODES["cheap"])
    for stage in {stage for plan in plans for stage in plan}:
        kind = "alone" if len(stage.axes) == 1 else "group" if stage.is_dependent else "pair"
        loads += [axes[k].size / _MOST_CELLS[kind] for k in stage.axes]
        loads.append(joint_load([axes[k] for k in stage.axes]))
    return max(loads)


def joint_load(axes: Sequence[Axis]) -> float:
    """The count of joint atoms over the largest that one program can price."""
    return (
        math.prod(axis.size * (axis.per_cell if isinstance(axis, PointAxis) else 1) for axis in axes)
        / _MOST_JOINT_ATOMS
    )


def refined(
    task: Task,
    axes: Sequence[Axis],
    plans: Sequence[Plan],
    cells: IndexArray,
    masses: Array,
    doubts: Array,
    size: float,
) -> list[Axis] | None:
    """Split the cells that hold the most doubtful mass; None if that is not affordable or not possible.

    The relaxed law has `masses` in `cells`, shaped (axis, mass), whose gains are open by `doubts`. `size` is the bound.
    """
    shares = _shares(task, axes, cells)
    scores = []
    for axis, places, share in zip(axes, cells, shares, strict=True):
        score = totals_by(places, masses * doubts * share, axis.size)
        if isinstance(axis, MomentAxis) and axis.degree > 1:
            # Control points let a cell's mass understate its variance by a quarter of the squared width.
            score += (
                size * np.bincount(places, masses, axis.size) * np.diff(axis.scale.standard(axis.finite_edges)) ** 2 / 4
            )
        scores.append(score)
    ranked = np.sort(np.concatenate(scores))
    first = int(np.searchsorted(np.cumsum(ranked), _KEPT_DOUBT * ranked.sum()))
    if len(axes) <= 2:
        first = min(first, int(np.searchsorted(np.cumsum(ranked), task.tolerance * size / 10)))
    count = int(np.count_nonzero(ranked[first:]))
    while count:
        chosen = [np.flatnonzero(score >= ranked[-count]) for score in scores]
        finer = [_split(axis, own) for axis, own in zip(axes, chosen, strict=True)]
        if load(task, finer, plans) <= 1:
            return finer if any(new.size > old.size for new, old in zip(finer, axes, strict=True)) else None
        count = count // 2 if count > max(len(ranked) // 20, 2) else 0
    return None


def with_widest_split(task: Task, axes: list[Axis], plans: Sequence[Plan]) -> list[Axis]:
    """Also halve the widest cells, if that is affordable: a relaxed law that is driven from one moves to the next."""
    finer = []
    for axis in axes:
        z = axis.scale.standard(axis.finite_edges)
        widths = np.diff(np.arcsinh(z.clip(-2 * BULK, 2 * BULK)))
        finer.append(axis.split(np.flatnonzero(widths > 0.5 * widths.max()), 2))
    return finer if load(task, finer, plans) <= 1 else axes


def _split(axis: Axis, cells: IndexArray) -> Axis:
    """Where few cells matter, the next optimum moves to their neighbours unless those shrink too."""
    if len(cells) > axis.size / 3:
        return axis.split(cells, 2)
    widths = np.diff(np.arcsinh(axis.scale.standard(axis.finite_edges)))
    sides = np.clip([cells - 1, cells + 1], 0, axis.size - 1)
    neighbours = np.setdiff1d(sides[widths[sides] > 0.6 * widths[cells]], cells)
    return axis.split(cells, 3).with_edges(axis.split(neighbours, 2).edges)


def _shares(task: Task, axes: Sequence[Axis], cells: IndexArray) -> Array:
    """How much of each cell's doubt is due to each axis, by the change in the margin or fragility along it."""
    d, gain = len(axes), task.gain
    steps = np.vstack([np.zeros(d, dtype=int), np.eye(d, dtype=int)])
    values = {axis.key: axis.finite_edges[cells[k] + steps[:, k, None]] for k, axis in enumerate(axes)}
    is_plain_step = gain.fragility.is_step and gain.formulas is not None
    heights = gain.margin(values) if is_plain_step else gain.pf(values)
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        changes = np.abs(np.broadcast_to(heights, (d + 1, cells.shape[1]))[1:] - np.atleast_2d(heights)[0])
        shares = np.nan_to_num(changes / changes.sum(axis=0), nan=1 / d)
    is_endless = np.array([np.isinf(np.diff(axis.edges))[cells[k]] for k, axis in enumerate(axes)])
    return np.where(is_endless.any(axis=0), is_endless, 0.9 * shares + 0.1 / d)
