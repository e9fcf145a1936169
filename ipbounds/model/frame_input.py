"""Checking the user's description of a frame."""

from collections.abc import Mapping
from typing import Any

from ipbounds.errors import InputError, located, reject_unknown
from ipbounds.formula.formula import Formula
from ipbounds.formula.parser import parse
from ipbounds.inputs.base import as_number
from ipbounds.model.frame_geometry import FREEDOMS, Load, Member, Point
from ipbounds.model.frozen import FrozenDict

MOST_NODES = 300
MOST_MEMBERS = 600
SUPPORTS = {"fixed": (0, 1, 2), "pinned": (0, 1), "roller": (1,)}
_LOAD_KEYS = ("x", "y", "moment")

Definitions = Mapping[str, Formula]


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


def read_nodes(table: object) -> Mapping[str, Point]:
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


def read_members(rows: object, nodes: Mapping[str, Point], definitions: Definitions) -> tuple[Member, ...]:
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


def read_supports(table: object, nodes: Mapping[str, Point]) -> Mapping[str, tuple[int, ...]]:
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


def read_loads(table: object, nodes: Mapping[str, Point], definitions: Definitions) -> tuple[Load, ...]:
    loads = []
    for node, parts in _by_node(table, "loads", 'B = { x = "H" }').items():
        with located(f"load at {node}"):
            reject_unknown([node], nodes, "node")
            if not isinstance(parts, Mapping) or not parts:
                raise InputError('write { x = "H", y = "-V", moment = "M" }, or some of these')
            reject_unknown(parts, _LOAD_KEYS)
            loads += [Load(node, _LOAD_KEYS.index(key), _formula(parts[key], definitions, key)) for key in parts]
    return tuple(loads)
