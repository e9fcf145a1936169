"""The kinematics of a plane frame whose members stay straight and keep their length between plastic hinges."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ipbounds.errors import InputError
from ipbounds.formula.formula import Formula
from ipbounds.numerics.arrays import Array

FREEDOMS = ("x", "y", "rotation")
_RANK = 1e-9
_ZERO = Formula.number(0)

Point = tuple[float, float]


class Member(NamedTuple):
    start: str
    end: str
    moments: tuple[Formula, Formula]
    """The plastic moments at its two ends."""


class Load(NamedTuple):
    node: str
    freedom: int
    value: Formula


class Section(NamedTuple):
    """A place where a hinge can form: at `node`, in the member that runs to `towards`."""

    node: str
    towards: str
    moment: Formula


class Kinematics(NamedTuple):
    """In terms of m independent motions. By virtual work, equilibrium is `rotations @ moments = work @ loads`."""

    sections: tuple[Section, ...]
    rotations: Array
    """(m, sections)"""
    work: Array
    """(m, loads)"""
    displacements: Array
    """(m, nodes, 2)"""


def kinematics(
    nodes: Mapping[str, Point], members: Sequence[Member], supports: Mapping[str, Sequence[int]], loads: Sequence[Load]
) -> Kinematics:
    """Raises `InputError` for a frame that is disconnected, moves without hinges, or cannot collapse by hinges."""
    _check_connected(nodes, members)
    place = {name: 3 * position for position, name in enumerate(nodes)}
    # Translations in units of the frame's size keep the matrices well scaled.
    size = float(np.ptp(list(nodes.values()), axis=0).max())
    stretches, turns = _compatibility(nodes, members, place, size)
    held = {place[node] + freedom for node, freedoms in supports.items() for freedom in freedoms}
    loaded = [place[load.node] + load.freedom for load in loads]
    ends = [
        (Section(node, other, moment), turn)
        for member, pair in zip(members, turns, strict=True)
        for node, other, moment, turn in zip(member[:2], member[1::-1], member.moments, pair, strict=True)
        if moment != _ZERO
    ]
    meeting = Counter(section.node for section, _ in ends)
    plain_joints = {node for node in nodes if place[node] + 2 not in {*held, *loaded}}
    held |= {place[node] + 2 for node in plain_joints if not meeting[node]}
    # Two like ends at a plain joint are one section, and a lone one carries no moment: neither needs a hinge.
    rigid, hinges = list(stretches), list[tuple[Section, Array]]()
    for section, turn in ends:
        twin = any(other.node == section.node and other.moment == section.moment for other, _ in hinges)
        if section.node in plain_joints and meeting[section.node] == (2 if twin else 1):
            rigid.append(turn)
        else:
            hinges.append((section, turn))
    motions = null_space(np.vstack([*rigid, np.eye(3 * len(nodes))[sorted(held)]]))
    rotations = motions @ np.array([turn for _, turn in hinges]).reshape(-1, 3 * len(nodes)).T
    _check_stable(list(nodes), null_space(rotations.T) @ motions)
    scaled = motions * np.tile([size, size, 1.0], len(nodes))
    if np.abs(motions[:, loaded]).max(initial=0.0) < _RANK:
        raise InputError("the frame cannot collapse in bending: the supports and axial forces carry all the loads")
    work = np.where(np.abs(motions[:, loaded]).max(axis=0) < _RANK, 0.0, scaled[:, loaded])
    sections = tuple(section for section, _ in hinges)
    return Kinematics(sections, rotations, work, scaled.reshape(len(motions), -1, 3)[:, :, :2])


def _compatibility(
    nodes: Mapping[str, Point], members: Sequence[Member], place: Mapping[str, int], size: float
) -> tuple[Array, Array]:
    """From the nodes' freedoms to each member's stretch, and to the rotations of its two ends against the nodes."""
    stretches, turns = np.zeros((len(members), 3 * len(nodes))), np.zeros((len(members), 2, 3 * len(nodes)))
    for row, (start, end, _) in enumerate(members):
        dx, dy = np.subtract(nodes[end], nodes[start])
        length = np.hypot(dx, dy)
        if length <= 1e-6 * size:
            raise InputError(f"the member from {start} to {end} has no length")
        for side, (node, sign) in enumerate(((start, -1), (end, 1))):
            translation = slice(place[node], place[node] + 2)
            stretches[row, translation] = sign * dx / length, sign * dy / length
            turns[row, :, translation] = np.array([dy, -dx]) / length * (sign * size / length)
            turns[row, side, place[node] + 2] = 1.0
    return stretches, turns


def null_space(matrix: Array) -> Array:
    """Orthonormal rows."""
    _, values, vectors = np.linalg.svd(matrix)
    return vectors[np.count_nonzero(values > _RANK * values.max(initial=1.0)) :]


def _check_connected(nodes: Mapping[str, Point], members: Sequence[Member]) -> None:
    reached = [members[0].start]
    for node in reached:
        reached += {other for member in members if node in member[:2] for other in member[:2]}.difference(reached)
    if apart := [node for node in nodes if node not in reached]:
        raise InputError(f"the frame is disconnected: no members lead from {reached[0]} to {', '.join(apart[:10])}")


def _check_stable(names: Sequence[str], free_motions: Array) -> None:
    if len(free_motions):
        moving = np.abs(free_motions).reshape(-1, len(names), 3).max(axis=(0, 2)) > 1e-6
        nodes = ", ".join([name for name, moves in zip(names, moving, strict=True) if moves][:10])
        raise InputError(
            f"the frame is unstable: {nodes} can move without any plastic hinge. Check the supports and pins"
        )
