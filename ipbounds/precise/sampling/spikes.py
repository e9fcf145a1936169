"""Parts of a formula that are flat at nearly every point and far from that level in a small region."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ipbounds.formula.enclosure import enclose
from ipbounds.formula.formula import Formula
from ipbounds.formula.nodes import Node, dependents
from ipbounds.formula.operations import NOT_SMOOTH
from ipbounds.formula.tape import Tape
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array
from ipbounds.numerics.intervals import IntervalArray

_POINTS, _CORNERS = 1024, 32
_OUTLIERS = 5
"""At each end of the sample, so that a chance hit does not hide a spike."""
_FLAT = 0.02
"""The spread of the sample, as a share of its distance to the peak."""
_REACHES = np.array([8.0, 12.0])
"""In standard deviations. A peak that grows from one to the other is a tail, and its slope leads there."""
_NODES_AT_ONCE = 4096


def find_spike(formulas: Sequence[Formula], space: StandardSpace, random: np.random.Generator) -> Formula | None:
    """The innermost smooth spike under the one condition of `space`. Branches have a search of their own."""
    curved = [formula for formula in formulas if formula.affine(space.names) is None]
    if not curved:
        return None
    with np.errstate(all="ignore"):
        boxes = _boxes(space, random)
        sample = space.values(random.standard_normal((space.dimension, 1, _POINTS)))
        spikes = (_spike(formula, space.names, boxes, sample) for formula in curved)
        return next((spike for spike in spikes if spike is not None), None)


def _boxes(space: StandardSpace, random: np.random.Generator) -> dict[str, IntervalArray]:
    """One for each reach. They come from corners in normal space, which also serves dependent inputs."""
    signs = random.choice([-1.0, 1.0], (space.dimension, 1, _CORNERS // 2))
    corners = np.concatenate([signs, -signs], axis=2)
    near, far = (space.values(reach * corners) for reach in _REACHES)
    both = {name: np.concatenate([near[name], far[name]]) for name in near}
    return {name: IntervalArray(np.fmin.reduce(x, axis=1), np.fmax.reduce(x, axis=1)) for name, x in both.items()}


def _spike(
    formula: Formula, names: tuple[str, ...], boxes: Mapping[str, IntervalArray], sample: Mapping[str, Array]
) -> Formula | None:
    moving = dependents(formula.order, names)
    peaked = set(_peaked(formula, [node for node in formula.order if node.args and node in moving], boxes, sample))
    explained: set[Node] = set()
    for node in formula.order:
        if not explained.isdisjoint(node.args):
            explained.add(node)
        elif node in peaked and not _is_monotone(part := Formula(node), names, boxes):
            if node.op not in NOT_SMOOTH:
                return part
            explained.add(node)
    return None


def _peaked(
    formula: Formula, nodes: list[Node], boxes: Mapping[str, IntervalArray], sample: Mapping[str, Array]
) -> Iterator[Node]:
    """Those whose enclosure has a finite end that lies far from the sample and stays put as the box grows."""
    for start in range(0, len(nodes), _NODES_AT_ONCE):
        group = nodes[start : start + _NODES_AT_ONCE]
        spans = enclose(formula.order, group, boxes, rounding="never")
        near, far = np.array([[np.broadcast_to(end, len(_REACHES)) for end in span.ends] for span in spans]).T
        values = np.sort(np.concatenate(Tape(group)(sample)), axis=1)
        low, high = values[:, _OUTLIERS], values[:, -1 - _OUTLIERS]
        height = np.array([low - near[0], near[1] - high])
        is_peak = (high - low < _FLAT * height) & (np.abs(far - near) < _FLAT * height)
        yield from (group[place] for place in np.flatnonzero(is_peak.any(axis=0)))


def _is_monotone(part: Formula, names: tuple[str, ...], boxes: Mapping[str, IntervalArray]) -> bool:
    return all(np.logical_or(*part.direction(name, boxes))[0] for name in part.names if name in names)
