"""The orders of nesting that are worth a try."""

from collections.abc import Sequence
from itertools import islice, permutations

from ipbounds.imprecise.several.axes import Axis, MomentAxis
from ipbounds.imprecise.several.nesting import Plan, Stage
from ipbounds.imprecise.several.set_axes import LawAxis, SetAxis
from ipbounds.imprecise.several.task import Task

_MOST_ORDERS = 24


def plans_for(task: Task, axes: Sequence[Axis]) -> list[Plan]:
    keys = list(task.knowledge)
    stages = [Stage(tuple(sorted(map(keys.index, block))), len(block) > 1) for block in task.blocks]
    alone = {stage: axes[stage.axes[0]] for stage in stages if not stage.is_dependent}
    if task.shared_means and len(alone) == len(axes) == 2 and all(isinstance(axis, MomentAxis) for axis in axes):
        return [(Stage((0, 1)),)]
    # A mere range loses nothing outermost. Nor does a monotone p-box innermost, where it always takes the same edge.
    ranges = [stage for stage, axis in alone.items() if isinstance(axis, MomentAxis) and _is_range(axis)]
    edges = [stage for stage, axis in alone.items() if _is_one_law(task, axis)]
    rest = [stage for stage in stages if stage not in ranges + edges]
    plans: list[Plan] = []
    for order in islice(permutations(rest), _MOST_ORDERS):
        pair = [alone.get(stage) for stage in order[:2]]
        is_pair = len(pair) == 2 and all(isinstance(axis, MomentAxis) for axis in pair)
        if is_pair:
            plans.append((Stage(tuple(sorted(order[0].axes + order[1].axes))), *order[2:], *ranges, *edges))
        if not is_pair or ranges or not all(axis and axis.is_complete for axis in pair):
            plans.append((*ranges, *order, *edges))
    return list(dict.fromkeys(plans))


def is_joint(plan: Plan) -> bool:
    """Whether its outermost stage is a joint program."""
    return len(plan[0].axes) > 1


def _is_one_law(task: Task, axis: Axis) -> bool:
    return isinstance(axis, LawAxis) or (isinstance(axis, SetAxis) and axis.is_complete and bool(task.senses[axis.key]))


def _is_range(axis: MomentAxis) -> bool:
    return axis.is_complete and axis.degree == 0 and not axis.statements.cdf
