"""A ductile plane frame as a limit state: it fails when its plastic collapse load factor is at most 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipbounds.errors import InputError, reject_unknown
from ipbounds.formula.formula import Formula
from ipbounds.model.collapse_ranges import factor_range, last_safe
from ipbounds.model.enclosed import EnclosedLimitState
from ipbounds.model.frame_geometry import Section, kinematics
from ipbounds.model.frame_input import Definitions, read_loads, read_members, read_nodes, read_supports
from ipbounds.model.limit_analysis import LimitAnalysis, Motion
from ipbounds.model.limit_state import Boxes, Values
from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.numerics.intervals import Ends, IntervalArray

_TABLE_KEYS = ("nodes", "members", "supports", "loads")
_EXTREME_FACTOR = 1e30
_ROUNDING = 1e-8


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


class Frame(EnclosedLimitState):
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
        self.nodes = read_nodes(nodes)
        self.members = read_members(members, self.nodes, definitions or {})
        self.supports = read_supports(supports, self.nodes)
        self.loads = read_loads(loads, self.nodes, definitions or {})
        self._kinematics = kinematics(self.nodes, self.members, self.supports, self.loads)
        sections, rotations, work, _ = self._kinematics
        self._strengths = tuple(dict.fromkeys(section.moment for section in sections))
        self._terms, shares = _in_terms([load.value for load in self.loads])
        strength_of = np.array([self._strengths.index(section.moment) for section in sections])
        joint_work = work @ shares
        joint_work[:, np.abs(joint_work).max(axis=0) <= 1e-12 * (np.abs(work) @ np.abs(shares)).max(axis=0)] = 0.0
        if not joint_work.any():
            raise InputError("the frame cannot collapse in bending: the supports and axial forces carry all the loads")
        self._analysis = LimitAnalysis(rotations, joint_work, strength_of)
        stated = [*(moment for member in self.members for moment in member.moments), *(x.value for x in self.loads)]
        self.names = tuple(dict.fromkeys(name for formula in stated for name in formula.names))

    def __call__(self, values: Values) -> Array:
        return _margin(self.load_factor(values))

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
        shape = np.broadcast_shapes(*(np.shape(values[name]) for name in self.names))
        tables = (_table([formula(values) for formula in part], shape) for part in (self._strengths, self._terms))
        factor, governing = self._analysis.collapse(*tables)
        return factor.reshape(shape), governing.reshape(shape)

    def enclose(self, boxes: Boxes) -> IntervalArray:
        strengths, loads = ([formula.enclose(boxes) for formula in part] for part in (self._strengths, self._terms))
        shape = np.broadcast_shapes(*(span.shape for span in strengths + loads))

        def ends(spans: list[IntervalArray]) -> Ends:
            return _table([span.lo for span in spans], shape), _table([span.hi for span in spans], shape)

        with np.errstate(all="ignore"):
            least, most = (
                _margin(end).reshape(shape) for end in factor_range(self._analysis, *map(ends, (strengths, loads)))
            )
        undefined = _table([span.undefined for span in strengths + loads], shape).any(axis=0).reshape(shape)
        return IntervalArray(np.fmax(least - _ROUNDING, -np.inf), np.fmin(most + _ROUNDING, np.inf), undefined)

    def is_linear_load(self, name: str) -> bool:
        """Whether `name` enters only the loads, and those linearly. The frame then carries one interval of it."""
        in_strengths = any(name in strength.names for strength in self._strengths)
        return not in_strengths and all(term.affine([name]) for term in self._terms)

    def safe_range(self, name: str, values: Values, low: Array, high: Array) -> Ends:
        """The part of [low, high] that the frame carries, for a linear load `name`; reversed if there is none."""
        shape = np.broadcast_shapes(low.shape, high.shape, *(np.shape(values[n]) for n in self.names if n != name))
        strengths = _table([strength(values) for strength in self._strengths], shape)
        loads = _table([term({**values, name: 0.0}) for term in self._terms], shape)
        slopes = _table([term.derivative(name)({**values, name: 0.0}) for term in self._terms], shape)
        with np.errstate(all="ignore"):
            least, most = (
                sign * last_safe(self._analysis, strengths, loads, sign * slopes, sign * _table([end], shape)[0])
                for sign, end in ((-1, low), (1, high))
            )
        return least.reshape(shape), most.reshape(shape)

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


def _margin(factor: Array) -> Array:
    return np.log(np.clip(factor, 1 / _EXTREME_FACTOR, _EXTREME_FACTOR))


def _table(rows: Sequence[ArrayLike], shape: tuple[int, ...]) -> Array:
    """One column for each sample."""
    table = np.empty((len(rows), *shape))
    for place, row in enumerate(rows):
        table[place] = row
    return table.reshape(len(rows), -1)


def _in_terms(formulas: Sequence[Formula]) -> tuple[tuple[Formula, ...], Array]:
    """The distinct terms, and their weight in each formula. Like bays then have one work equation."""
    weights = [{term: weight for weight, term in formula.terms()} for formula in formulas]
    terms = tuple(dict.fromkeys(term for own in weights for term in own))
    return terms, np.array([[own.get(term, 0.0) for term in terms] for own in weights])


def _tidy(number: float) -> float:
    return float(f"{number:.12g}")
