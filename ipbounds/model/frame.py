"""A ductile plane frame as a limit state: it fails when its plastic collapse load factor is at most 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ipbounds.errors import InputError, located, reject_unknown
from ipbounds.formula.formula import Formula
from ipbounds.formula.parser import parse
from ipbounds.inputs.base import as_number
from ipbounds.model.frame_geometry import FREEDOMS, Load, Member, Point, Section, kinematics
from ipbounds.model.frozen import FrozenDict
from ipbounds.model.limit_analysis import LimitAnalysis, Motion
from ipbounds.model.limit_state import Boxes, LimitState, Values
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray

MOST_NODES = 300
MOST_MEMBERS = 600
SUPPORTS = {"fixed": (0, 1, 2), "pinned": (0, 1), "roller": (1,)}
_LOAD_KEYS = ("x", "y", "moment")
_TABLE_KEYS = ("nodes", "members", "supports", "loads")
_EXTREME_FACTOR = 1e30

Definitions = Mapping[str, Formula]


@dataclass(frozen=True, eq=False, repr=False)
class Mechanism:
    """One way for `frame` to collapse, scaled so that the least hinge rotation is 1.

    `margin` is the work of the hinges less that of the loads; `displacements` has a row for each node.
    """

    frame: "Frame"
    hinges: tuple[tuple[Section, float], ...]
    displacements: Array
    margin: Formula

    @property
    def kind(self) -> str:
        across, up = (
            np.abs(self.displacements).max(axis=0) > 1e-9 * np.ptp(list(self.frame.nodes.values()), axis=0).max()
        )
        return "combined" if across and up else "sway" if across else "beam" if up else "joint"

    def describe(self) -> str:
        nodes = dict.fromkeys(section.node for section, _ in self.hinges)
        return f"hinges at {', '.join(nodes)}: {self.margin.text}"

    def __repr__(self) -> str:
        return f"Mechanism({self.kind}, {self.describe()})"

    def to_dict(self) -> dict[str, Any]:
        hinges = [{"node": at.node, "towards": at.towards, "rotation": rotation} for at, rotation in self.hinges]
        return {"kind": self.kind, "margin": self.margin.text, "hinges": hinges}


class Frame(LimitState):
    """A rigid-plastic plane frame in bending. Its margin is the logarithm of the collapse load factor.

    `nodes` maps names to `(x, y)`, with y upwards. Each member is `(start, end, moment)`, or has a plastic moment for
    each end; 0 is a pin. `supports` maps nodes to "fixed", "pinned", "roller" or a list of "x", "y" and "rotation".
    `loads` maps nodes to their `x`, `y` and anticlockwise `moment`. Moments and loads are numbers or formulas.
    """

    def __init__(
        self,
        nodes: Mapping[str, Sequence[float]],
        members: Sequence[Sequence[Any]],
        supports: Mapping[str, str | Sequence[str]],
        loads: Mapping[str, Mapping[str, Any]],
        *,
        definitions: Definitions | None = None,
    ) -> None:
        self.nodes = _read_nodes(nodes)
        self.members = _read_members(members, self.nodes, definitions or {})
        self.supports = _read_supports(supports, self.nodes)
        self.loads = _read_loads(loads, self.nodes, definitions or {})
        self._kinematics = kinematics(self.nodes, self.members, self.supports, self.loads)
        sections, rotations, work, _ = self._kinematics
        self._strengths = tuple(dict.fromkeys(section.moment for section in sections))
        self._terms, shares = _in_terms([load.value for load in self.loads])
        strength_of = np.array([self._strengths.index(section.moment) for section in sections])
        self._analysis = LimitAnalysis(rotations, work @ shares, strength_of)
        stated = [*(moment for member in self.members for moment in member.moments), *(x.value for x in self.loads)]
        self.names = tuple(dict.fromkeys(name for formula in stated for name in formula.names))

    def __call__(self, values: Values) -> Array:
        return np.log(np.clip(self.load_factor(values), 1 / _EXTREME_FACTOR, _EXTREME_FACTOR))

    def load_factor(self, values: Values) -> Array:
        """By how much all the loads must be multiplied for collapse. A negative plastic moment counts as none."""
        return self._collapse(values)[0]

    def mechanisms(self, values: Values) -> list[Mechanism]:
        """The distinct mechanisms by which the frame collapses at these values, the commonest first."""
        governing = self._collapse(values)[1]
        places, counts = np.unique(governing[governing >= 0], return_counts=True)
        return [
            self._mechanism(self._analysis.mechanisms[place]) for place in places[np.argsort(-counts, kind="stable")]
        ]

    @property
    def programs_solved(self) -> int:
        """How many samples so far needed a linear program."""
        return self._analysis.programs

    def _collapse(self, values: Values) -> tuple[Array, IndexArray]:
        reject_unknown(self.names, values, "name")
        formulas = [*self._strengths, *self._terms]
        shape = np.broadcast_shapes(*(np.shape(values[name]) for name in self.names))
        table = np.empty((len(formulas), *shape))
        for row, formula in enumerate(formulas):
            table[row] = formula(values)
        factor, governing = self._analysis.collapse(*np.split(table.reshape(len(formulas), -1), [len(self._strengths)]))
        return factor.reshape(shape), governing.reshape(shape)

    def _mechanism(self, motion: Motion) -> Mechanism:
        weights = [*motion.resistance, *-motion.work]
        parts = zip(weights, [*self._strengths, *self._terms], strict=True)
        margin = zero = Formula.number(0)
        for weight, term in sum((float(weight) * part for weight, part in parts if weight), zero).terms():
            if weight:
                scaled = _tidy(abs(weight)) * term
                margin = margin + scaled if weight > 0 else margin - scaled
        turning = zip(self._kinematics.sections, motion.rotations, strict=True)
        hinges = tuple((section, _tidy(rotation)) for section, rotation in turning if rotation)
        return Mechanism(self, hinges, np.tensordot(motion.amplitudes, self._kinematics.displacements, 1), margin)

    def direction(self, name: str, boxes: Boxes) -> tuple[BoolArray, BoolArray]:
        """A stronger section never weakens the frame. A greater load can relieve it, so there nothing is proved."""
        rises = falls = np.array(not any(name in load.value.names for load in self.loads))
        for strength in (strength for strength in self._strengths if name in strength.names):
            grows, shrinks = strength.direction(name, boxes)
            rises, falls = rises & grows, falls & shrinks
        return rises, falls

    def describe(self) -> str:
        return f"the plastic collapse of a frame of {len(self.members)} members"


def frame_from_table(table: Mapping[str, Any], definitions: Definitions) -> Frame:
    """The frame of a problem file's [frame] table."""
    reject_unknown(table, _TABLE_KEYS)
    for key in _TABLE_KEYS:
        if key not in table:
            raise InputError(f"'{key}' is missing")
    return Frame(**table, definitions=definitions)


def _in_terms(formulas: Sequence[Formula]) -> tuple[tuple[Formula, ...], Array]:
    """The distinct terms, and their weight in each formula. Like bays then have one work equation."""
    weights = [{term: weight for weight, term in formula.terms()} for formula in formulas]
    terms = tuple(dict.fromkeys(term for own in weights for term in own))
    return terms, np.array([[own.get(term, 0.0) for term in terms] for own in weights])


def _tidy(number: float) -> float:
    return float(f"{number:.12g}")


def _by_node(table: object, what: str, example: str) -> Mapping[str, Any]:
    if not isinstance(table, Mapping) or not table or not all(isinstance(node, str) for node in table):
        raise InputError(f"{what} must be a table with at least one entry, keyed by node, such as {example}")
    return table


def _formula(value: object, definitions: Definitions, what: str) -> Formula:
    if isinstance(value, list | tuple):
        raise InputError(f"{what} must be a number or a formula; make an interval a variable, and name it here")
    if isinstance(value, str):
        with located(what):
            return parse(value, definitions)
    return value if isinstance(value, Formula) else Formula.number(as_number(value, what))


def _read_nodes(table: object) -> Mapping[str, Point]:
    stated, nodes = _by_node(table, "nodes", "A = [0, 0]"), {}
    if len(stated) > MOST_NODES:
        raise InputError(f"there are {len(stated):,} nodes; the limit is {MOST_NODES}")
    for name, point in stated.items():
        if not isinstance(point, list | tuple) or len(point) != 2:
            raise InputError(f"node {name} must be [x, y]")
        x, y = (as_number(value, f"each coordinate of node {name}") for value in point)
        if max(abs(x), abs(y)) > 1e15:
            raise InputError(f"the coordinates of node {name} are too large")
        nodes[name] = x, y
    return FrozenDict(nodes)


def _read_members(rows: object, nodes: Mapping[str, Point], definitions: Definitions) -> tuple[Member, ...]:
    if not isinstance(rows, list | tuple) or not 0 < len(rows) <= MOST_MEMBERS:
        raise InputError(f'members must be a list of 1 to {MOST_MEMBERS} entries such as ["A", "B", "Mp"]')
    members: dict[frozenset[str], Member] = {}
    for number, row in enumerate(rows, 1):
        with located(f"member {number}"):
            if (
                not isinstance(row, list | tuple)
                or len(row) not in (3, 4)
                or not all(isinstance(n, str) for n in row[:2])
            ):
                raise InputError('write ["A", "B", "Mp"], or ["A", "B", "Mp at A", "Mp at B"]')
            reject_unknown(row[:2], nodes, "node")
            first, last = (_formula(value, definitions, "the plastic moment") for value in (row[2], row[-1]))
            if first.root.value < 0 or last.root.value < 0:
                raise InputError("the plastic moment must not be negative")
            if frozenset(row[:2]) in members:
                raise InputError(f"{row[0]} and {row[1]} are joined already")
            members[frozenset(row[:2])] = Member(row[0], row[1], (first, last))
    return tuple(members.values())


def _read_supports(table: object, nodes: Mapping[str, Point]) -> Mapping[str, tuple[int, ...]]:
    supports = {}
    for node, kind in _by_node(table, "supports", 'A = "fixed"').items():
        with located(f"support {node}"):
            reject_unknown([node], nodes, "node")
            if isinstance(kind, list | tuple) and kind:
                reject_unknown(map(str, kind), FREEDOMS, "freedom")
                supports[node] = tuple(sorted(set(map(FREEDOMS.index, kind))))
            else:
                reject_unknown([str(kind)], SUPPORTS, "kind of support")
                supports[node] = SUPPORTS[kind]
    return FrozenDict(supports)


def _read_loads(table: object, nodes: Mapping[str, Point], definitions: Definitions) -> tuple[Load, ...]:
    loads = []
    for node, parts in _by_node(table, "loads", 'B = { x = "H" }').items():
        with located(f"load at {node}"):
            reject_unknown([node], nodes, "node")
            if not isinstance(parts, Mapping) or not parts:
                raise InputError('write { x = "H", y = "-V", moment = "M" }, or some of these')
            reject_unknown(parts, _LOAD_KEYS)
            loads += [Load(node, _LOAD_KEYS.index(key), _formula(parts[key], definitions, key)) for key in parts]
    return tuple(loads)
