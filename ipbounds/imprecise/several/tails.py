"""Unknown dependence without a grid: members in step, members with their tails mixed, and Makarov's bound."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr

from ipbounds.imprecise.envelope import pbox_of
from ipbounds.imprecise.several.laws import Margin, SpreadMixture, between_scores, quantiles, scores_within
from ipbounds.imprecise.several.set_axes import is_random_set
from ipbounds.imprecise.several.task import Task
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.moments import Moments
from ipbounds.model.cases import JointMixture
from ipbounds.numerics.arrays import Array

_DEEPEST = 12.0
_PAIR_SHARES = ndtr(np.concatenate([[-np.inf], np.linspace(-8, 8, 65), [np.inf]]))
_EQUAL_PIECES = 1000
_CHECKS = 160
_PASSES = 4
_HALVINGS = 22
_ZOOMS = 3

Pieces = dict[str, tuple[Array, Array]]
"""For each member, the normal scores at which each piece starts and stops, counted towards the higher gain."""


def in_step(margins: Mapping[str, Margin], senses: Mapping[str, int]) -> SpreadMixture:
    """All members move towards the higher gain together."""
    u = np.concatenate([[-np.inf], np.linspace(-8, 8, 321), [np.inf]])
    return _joint_law(margins, senses, dict.fromkeys(margins, (u[:-1], u[1:])))


def two_points_in_step(task: Task, group: tuple[str, ...]) -> JointMixture | None:
    """For members known by two moments: all go far towards the higher gain together, as in Cantelli's law of a sum."""
    members = [known for key in group if isinstance(known := task.knowledge[key], Moments)]
    if len(members) < len(group) or task.means or not task.gain.fragility.is_cheap:
        return None
    if not all(m.has_only_two_moments and m.mean is not None and m.std is not None for m in members):
        return None
    senses = np.array([task.senses[key] or 1 for key in group])
    means = np.array([m.mean_range[int(sense > 0)] for m, sense in zip(members, senses, strict=True)])
    steps, (low, high) = senses * [m.std_range[1] for m in members], np.transpose([m.support for m in members])
    far, best = np.geomspace(1e-3, 1e9, _CHECKS), None
    for _ in range(_ZOOMS):
        points, masses = means + np.stack([far, -1 / far])[..., None] * steps, np.stack([far**0, far**2]) / (1 + far**2)
        fits = np.flatnonzero(((low <= points) & (points <= high)).all(axis=(0, 2)))
        if not len(fits):
            break
        gains = task.gain(dict(zip(group, points[:, fits].reshape(-1, len(group)).T, strict=True)))
        top = fits[(masses[:, fits] * gains.reshape(2, -1)).sum(axis=0).argmax()]
        best = JointMixture(group, points[:, top], masses[:, top])
        far = np.geomspace(far[max(top - 1, 0)], far[min(top + 1, _CHECKS - 1)], _CHECKS)
    return best


def mixed_tails(task: Task, margins: Mapping[str, Margin]) -> SpreadMixture | None:
    """For a monotone step of distributions: the largest tails that can be mixed so that all of them gain.

    Two tails run against each other, which is Makarov's optimum. More are rearranged (Puccetti and Rueschendorf).
    """
    are_laws = all(isinstance(law, Distribution) for law in margins.values())
    if not (are_laws and task.gain.fragility.is_step and task.gain.formulas and all(task.senses.values())):
        return None
    too_large, fitting, best = -_DEEPEST, _DEEPEST, None
    for _ in range(_HALVINGS):
        start = (too_large + fitting) / 2
        if pieces := (_opposed if len(margins) == 2 else _rearranged)(task, margins, start):
            fitting, best = start, pieces
        else:
            too_large = start
        if best and task.is_late:
            break
    if best is None:
        return None
    if len(margins) == 2:  # Step back, since the tails were only checked at nodes.
        best = _opposed(task, margins, fitting := fitting + 3e-5) or best
        fitting = float(min(starts.min() for starts, _ in best.values()))
    whole = {key: (np.append(-np.inf, starts), np.append(fitting, stops)) for key, (starts, stops) in best.items()}
    return _joint_law(margins, task.senses, whole)


def _opposed(task: Task, margins: Mapping[str, Margin], start: float) -> Pieces | None:
    u = _tail_scores(start, _PAIR_SHARES)
    pieces = dict(zip(margins, [(u[:-1], u[1:]), (u[:0:-1], u[-2::-1])], strict=True))
    shares = (np.arange(_CHECKS) + 0.5) / _CHECKS
    scores = {key: scores_within(low[:, None], high[:, None], shares) for key, (low, high) in pieces.items()}
    values = {key: quantiles(law, task.senses[key] * scores[key]) for key, law in margins.items()}
    return pieces if (task.gain(values) == task.gain.ceiling).all() else None


def _rearranged(task: Task, margins: Mapping[str, Margin], start: float) -> Pieces | None:
    """Each member in turn gives its highest pieces to the rows in which the others gain least."""
    u, rng = _tail_scores(start, np.linspace(0, 1, _EQUAL_PIECES + 1)), np.random.default_rng(task.seed)
    least = {key: quantiles(law, task.senses[key] * u[:-1]) for key, law in margins.items()}
    ranks = {key: rng.permutation(_EQUAL_PIECES) for key in margins}
    values = {key: least[key][ranks[key]] for key in margins}
    for key in [*margins] * _PASSES:
        safety = task.gain.sign * task.gain.margin({**values, key: least[key][_EQUAL_PIECES // 2]})
        ranks[key][np.argsort(np.broadcast_to(safety, _EQUAL_PIECES))] = np.arange(_EQUAL_PIECES)
        values[key] = least[key][ranks[key]]
    if (task.gain(values) < task.gain.ceiling).any():
        return None
    return {key: (u[rank], u[rank + 1]) for key, rank in ranks.items()}


def _tail_scores(start: float, shares: Array) -> Array:
    """From the score `start` to infinity."""
    return np.concatenate([[start], scores_within(np.array(start), np.array(np.inf), shares[1:-1]), [np.inf]])


def _joint_law(margins: Mapping[str, Margin], senses: Mapping[str, int], pieces: Pieces) -> SpreadMixture:
    spread = {key: (margins[key], (senses[key] or 1) * a, (senses[key] or 1) * b) for key, (a, b) in pieces.items()}
    points = np.column_stack([quantiles(law, scores_within(low, high, 0.5)) for law, low, high in spread.values()])
    return SpreadMixture(tuple(margins), points, between_scores(*next(iter(pieces.values()))), spread)


def makarov_bound(task: Task) -> float | None:
    """For a monotone step of two p-boxes: to gain, one of them must pass a point that does not gain.

    That holds under any dependence, and the best such point gives the sharp bound for unknown dependence.
    """
    is_pair = len(task.knowledge) == 2 and all(map(is_random_set, task.knowledge.values()))
    if not (is_pair and task.gain.fragility.is_step and all(task.senses.values())):
        return None
    first, second = task.knowledge
    boxes = {key: pbox_of(knowledge) for key, knowledge in task.knowledge.items()}

    def places(key: str, u: Array) -> Array:
        return boxes[key].quantile_range(task.senses[key] * u)[task.senses[key] > 0]

    def passed(key: str, x: Array) -> Array:
        """The least normal score of the probability of not passing `x`."""
        least, most = boxes[key].score_range(x if task.senses[key] > 0 else np.nextafter(x, -np.inf))
        return least if task.senses[key] > 0 else -most

    low, high, best = -_DEEPEST, _DEEPEST, task.gain.ceiling
    for _ in range(_ZOOMS):
        u = np.linspace(low, high, 121)
        x, (below, above) = places(first, u), np.outer([-_DEEPEST, _DEEPEST], np.ones(len(u)))
        for _ in range(2 * _HALVINGS):
            middle = (below + above) / 2
            loses = task.gain.pf({first: x, second: places(second, middle)}) == (task.gain.sign < 0)
            below, above = np.where(loses, middle, below), np.where(loses, above, middle)
        y = places(second, below)
        least, most = np.sort([passed(first, x), passed(second, y)], axis=0)
        bounds = ndtr(-most) + (ndtr(-least) if task.gain.sign > 0 else -ndtr(least))
        bounds[task.gain.pf({first: x, second: y}) != (task.gain.sign < 0)] = task.gain.ceiling
        best, step = min(best, float(bounds.min())), u[1] - u[0]
        low, high = u[bounds.argmin()] - step, u[bounds.argmin()] + step
    return best
