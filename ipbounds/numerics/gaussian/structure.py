"""The logic of a coherent system, in the forms that the integration rules need."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np

from ipbounds.errors import UnsupportedError
from ipbounds.numerics.arrays import Array, BoolArray

CutSets = tuple[tuple[int, ...], ...]
Box = tuple[tuple[int, ...], tuple[int, ...]]
"""The modes that fail, and those that survive."""
MOST_BOXES = 4096
MOST_DECISIONS = 20_000
_SAFE, _FAILED = 0, 1


@dataclass(frozen=True)
class Structure:
    """`size` modes; the system fails when `needed` of them do or, if that is None, all those of a cut set."""

    size: int
    needed: int | None
    cut_sets: CutSets = ()

    def fails(self, failed: BoolArray) -> BoolArray:
        """The state of the system from those of the modes, which lie along the first axis."""
        if self.needed is not None:
            return failed.sum(axis=0) >= self.needed
        fails = np.zeros(failed.shape[1:], dtype=bool)
        for cut in self.cut_sets:
            fails |= failed[list(cut)].all(axis=0)
        return fails

    def independent(self, p: Array) -> Array:
        """The failure probability for independent modes, along the first axis. No term cancels another."""
        if self.needed == self.size:
            return p.prod(axis=0)
        if self.needed == 1:
            total = p[0]
            for one in p[1:]:
                total = total + (1 - total) * one
            return total
        if self.needed is not None:
            at_least = np.zeros((self.needed + 1, *p.shape[1:]))
            at_least[0] = 1
            for one in p:
                at_least[1:] = one * at_least[:-1] + (1 - one) * at_least[1:]
            return at_least[-1]
        values = [np.zeros(p.shape[1:]), np.ones(p.shape[1:])]
        for mode, if_failed, if_safe in self.decisions:
            values.append(p[mode] * values[if_failed] + (1 - p[mode]) * values[if_safe])
        return values[-1]

    @property
    def width(self) -> int:
        """How many arrays `independent` holds at once."""
        return self.size + (self.needed or len(self.decisions))

    @cached_property
    def coefficients(self) -> Array:
        """Inclusion and exclusion: the weight of "all these modes fail", with an axis (out, in) for each mode."""
        weights = self.fails(np.indices((2,) * self.size).astype(bool)).astype(float)
        for axis in range(self.size):
            weights = np.diff(weights, axis=axis, prepend=0.0)
        return weights

    @cached_property
    def decisions(self) -> tuple[tuple[int, int, int], ...]:
        """The cut sets as a binary decision diagram, root last: (mode, node if it fails, node if it survives)."""
        root = frozenset(sum(1 << mode for mode in cut) for cut in self.cut_sets)
        numbers = {frozenset[int](): _SAFE, frozenset([0]): _FAILED}
        nodes: list[tuple[int, int, int]] = []
        pending = [root]
        while pending:
            cuts = pending[-1]
            if cuts in numbers:
                pending.pop()
                continue
            bit = min(cut & -cut for cut in cuts)
            if_safe = frozenset(cut for cut in cuts if not cut & bit)
            shortened = {cut ^ bit for cut in cuts if cut & bit}
            kept = (cut for cut in if_safe if not any(cut & short == short for short in shortened))
            if_failed = frozenset([0] if 0 in shortened else [*shortened, *kept])
            if unknown := [child for child in (if_failed, if_safe) if child not in numbers]:
                pending += unknown
                continue
            numbers[cuts] = len(nodes) + 2
            nodes.append((bit.bit_length() - 1, numbers[if_failed], numbers[if_safe]))
            if len(nodes) > MOST_DECISIONS:
                raise UnsupportedError("the cut sets are too intricate for the multinormal integral; use sampling")
        return tuple(nodes)

    @cached_property
    def boxes(self) -> tuple[Box, ...]:
        """Failure as a union of disjoint events."""
        too_many = UnsupportedError(f"the system splits into more than {MOST_BOXES:,} disjoint events; use sampling")
        if self.needed is not None:
            if math.comb(self.size, self.needed) > MOST_BOXES:
                raise too_many
            cuts = combinations(range(self.size), self.needed)
            return tuple((cut, tuple(mode for mode in range(cut[-1]) if mode not in cut)) for cut in cuts)
        boxes: list[Box] = []
        pending: list[tuple[int, Box]] = [(len(self.decisions) + 1, ((), ()))]
        while pending:
            node, (failed, safe) = pending.pop()
            if node == _FAILED:
                boxes.append((failed, safe))
            elif node != _SAFE:
                mode, if_failed, if_safe = self.decisions[node - 2]
                pending += [(if_safe, (failed, (*safe, mode))), (if_failed, ((*failed, mode), safe))]
            if len(boxes) > MOST_BOXES:
                raise too_many
        return tuple(boxes)


@lru_cache(maxsize=256)
def structure_of(size: int, cut_sets: CutSets | int) -> Structure:
    """Recognises series, parallel and k-of-n systems among cut sets. A number is the k of k-of-n."""
    if isinstance(cut_sets, int):
        return Structure(size, cut_sets)
    cuts = tuple(dict.fromkeys(tuple(sorted(set(cut))) for cut in cut_sets))
    needed = len(cuts[0])
    if all(len(cut) == needed for cut in cuts) and len(cuts) == math.comb(size, needed):
        return Structure(size, needed)
    return Structure(size, None, cuts)


Modules = tuple[Structure, tuple[tuple[list[int], Structure], ...]]


@lru_cache(maxsize=256)
def modules_of(structure: Structure, linked: bytes) -> Modules | None:
    """The system as one of independent subsystems, each with its modes, or None if it does not come apart.

    `linked` holds the square boolean matrix that says which modes are correlated.
    """
    size = structure.size
    links = np.frombuffer(linked, dtype=bool).reshape(size, size).copy()
    for cut in structure.cut_sets:
        links[cut[0], list(cut)] = links[list(cut), cut[0]] = True
    groups = _components(links)
    if len(groups) == 1 or structure.needed not in (None, 1, size):
        return None
    if structure.needed is not None:
        parts = [(group, Structure(len(group), min(structure.needed, len(group)))) for group in groups]
        return Structure(len(groups), min(structure.needed, len(groups))), tuple(parts)
    parts = []
    for group in groups:
        place = {mode: position for position, mode in enumerate(group)}
        if cuts := tuple(tuple(place[mode] for mode in cut) for cut in structure.cut_sets if cut[0] in place):
            parts.append((group, structure_of(len(group), cuts)))
    return Structure(len(parts), 1), tuple(parts)


def _components(links: BoolArray) -> list[list[int]]:
    groups, unseen = [], np.ones(len(links), dtype=bool)
    while unseen.any():
        group = [int(unseen.argmax())]
        unseen[group] = False
        for member in group:
            reached = np.flatnonzero(links[member] & unseen)
            unseen[reached] = False
            group += reached.tolist()
        groups.append(sorted(group))
    return groups
