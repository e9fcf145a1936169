"""The best admissible law of one input, or of one group, while the others keep theirs."""

from collections.abc import Mapping
from functools import reduce
from itertools import product as every_choice
from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.lp.extremes import extreme
from ipbounds.imprecise.lp.scale import Scale
from ipbounds.imprecise.several.atoms import Atoms, FixedAtoms, FreeAtoms, NoLawError
from ipbounds.imprecise.several.couplings import Dependent
from ipbounds.imprecise.several.joint import JointProgram, Optimum
from ipbounds.imprecise.several.laws import (
    Law,
    Margin,
    Nodes,
    SpreadMixture,
    between_scores,
    point_law,
    product,
    quantiles,
    scores_at,
    scores_within,
)
from ipbounds.imprecise.several.statements import (
    Statements,
    exact_statements,
    rows_between,
    scale_for,
    stacked,
    unit_of,
)
from ipbounds.imprecise.several.surfaces import along
from ipbounds.imprecise.several.tables import TableCurve
from ipbounds.imprecise.several.task import Task
from ipbounds.inputs.base import Interval
from ipbounds.inputs.distribution import Distribution
from ipbounds.model.cases import JointMixture, Mixture
from ipbounds.numerics.arrays import Array, IndexArray

_NEARBY = np.outer([-1, 1], 0.2 * 0.5 ** np.arange(9)).ravel()
_FARTHEST = 1e6
_MOST_JUMPS = 200
_SECTIONS = np.linspace(0, 1, 33)
_MOST_JOINT_POINTS = 500_000


class Reply(NamedTuple):
    """A law with its mean gain. `prices` are those of the shared means, if it had to obey them."""

    law: Law
    value: float
    prices: Array | None = None


class Responder:
    def __init__(self, task: Task) -> None:
        self._task, self._gain = task, task.gain
        self.scales: dict[str, Scale] = {key: scale_for(knowledge) for key, knowledge in task.knowledge.items()}
        self.statements = {
            key: None if task.own_means(key) else exact_statements(knowledge)
            for key, knowledge in task.knowledge.items()
        }
        """For each key whose laws a small program of rows can find."""

    def respond(self, key: str, current: Law, others: Nodes, prices: Array | None) -> Reply:
        """With `prices` it pays those for the shared means; without, it obeys the means where it can."""
        knowledge, statements = self._task.knowledge[key], self.statements[key]
        if isinstance(knowledge, Distribution) and knowledge.kind != "free":
            return self._best_member(key, knowledge, others)
        is_rough = statements or isinstance(knowledge, Interval) or len(self._task.knowledge) > 4 or self._task.is_late
        points = self._candidates(key, current, 49 if is_rough else 401)
        gains = self._table({key: points}, others)
        if len(jumps := self._jumps(key, points, others.values, gains)):
            points = np.union1d(points, jumps)
            gains = self._table({key: points}, others)
        gains, demands = gains @ others.weights, self._demands({key: points}, others)
        if prices is not None:
            gains, demands = gains + sum(price * demand for price, demand in zip(prices, demands, strict=True)), []
        if isinstance(knowledge, Interval):
            best = np.lexsort([gains, sum((np.minimum(demand + 1e-9, 0) for demand in demands), 0 * gains)])[-1]
            return Reply(point_law(points[best]), gains[best])
        if statements and (reply := self._on_points(statements, points, gains, demands)):
            return reply
        return self._by_one_input_lp(key, points, gains)

    def _candidates(self, key: str, current: Law | None, count: int) -> Array:
        scale, (low, high) = self.scales[key], self._task.knowledge[key].support
        is_cheap = self._gain.fragility.is_cheap
        points = [scale.points(low, high, count if is_cheap else 15 + count // 20)]
        if statements := self.statements[key]:
            named = np.array([x for x, _ in statements.cdf])
            points += [named, np.nextafter(named, np.inf), np.array(statements.moments.mean_range)]
        if isinstance(current, Mixture) and len(current.points) <= 8:
            nearby = np.arcsinh(scale.standard(current.points))[:, None] + (_NEARBY if is_cheap else _NEARBY[::3])
            points += [current.points, scale.original(np.sinh(nearby)).ravel()]
        every = np.unique(np.clip(np.concatenate(points), low, high))
        return every[np.abs(scale.standard(every)) <= (1e3 if self._task.shared_means else _FARTHEST)]

    def _table(self, points: Mapping[str, Array], others: Nodes) -> Array:
        """The gain on the grid of `points`, with the others' nodes along a last axis."""
        return self._gain(_crossed(points, others))

    def _demands(self, points: Mapping[str, Array], others: Nodes) -> list[Array]:
        """Functions on the grid of `points` whose means must not be negative."""
        shape, demands = (*map(len, points.values()), len(others.weights)), []
        for known in self._task.shared_means:
            means = np.broadcast_to(known.formula(_crossed(points, others)), shape) @ others.weights
            slacks = (sign * (means - end) for sign, end in ((1, known.low), (-1, known.high)) if np.isfinite(end))
            demands += [np.clip(np.nan_to_num(slack / unit_of(known), nan=-1e9), -1e9, 1e9) for slack in slacks]
        return demands

    def _jumps(self, key: str, points: Array, others: Mapping[str, Array], gains: Array) -> Array:
        """Both sides of the places where a step jumps. `gains` is shaped (points, nodes of the others)."""
        if not self._gain.fragility.is_step:
            return np.empty(0)
        node, cell = np.nonzero(np.diff(gains, axis=0).T)
        node, cell = (part[:: len(part) // _MOST_JUMPS + 1] for part in (node, cell))
        left, right, rows = points[cell], points[cell + 1], np.arange(len(cell))
        held = {name: values[node, None] for name, values in others.items()}
        for _ in range(7 if len(cell) else 0):
            trial = np.column_stack([left[:, None] + (right - left)[:, None] * _SECTIONS[:-1], right])
            changed = (self._gain({**held, key: trial}) != gains[cell, node, None]).argmax(axis=1).clip(1)
            left, right = trial[rows, changed - 1], trial[rows, changed]
        return np.append(left, right)

    def _on_points(self, statements: Statements, points: Array, gains: Array, demands: list[Array]) -> Reply | None:
        atoms = _point_atoms(statements, points)
        try:
            if demands:
                found = self._solve([atoms], gains, demands)
                chosen, masses, prices = found.atoms, found.masses, found.prices
            else:
                best = atoms.maximise(gains[None])
                chosen, masses, prices = best.atoms[0], best.masses[0], None
        except NoLawError:
            return None
        chosen, masses = chosen[masses > 0], masses[masses > 0]
        order = np.argsort(chosen)
        law = Mixture(points[chosen[order]], masses[order])
        return Reply(law, float(gains[chosen] @ masses), prices) if _obeys(atoms, chosen, masses) else None

    def _solve(self, members: list[Atoms], gains: Array, demands: list[Array]) -> Optimum:
        return JointProgram(Dependent(members), gains, 0.0, demands).solve(self._task, self._task.tolerance / 100)

    def _by_one_input_lp(self, key: str, points: Array, gains: Array) -> Reply:
        task, pf = self._task, self._gain.sign * gains
        curve = TableCurve(points, pf[:-1], pf[1:], self._gain.sign)
        tolerance = 0.1 if task.is_late else task.tolerance / 2
        end = extreme(curve, task.knowledge[key], self._gain.side, tolerance, task.own_means(key), task.deadline)
        return Reply(end.law, self._gain.sign * end.attained)

    def _best_member(self, key: str, family: Distribution, others: Nodes) -> Reply:
        """Among the corners of a family; a precise law is its own only member."""
        corners = family.corners()
        rows = zip(*corners.values(), strict=True)
        members = [family.with_parameters(**dict(zip(corners, map(float, row), strict=True))) for row in rows]
        replies = []
        for member in members or [family]:
            own = product({(key,): member}, 100, np.random.default_rng(0))
            replies.append(Reply(member, float(own.weights @ self._table(own.values, others) @ others.weights)))
        return max(replies, key=lambda reply: reply.value)

    def couple(self, margins: Mapping[str, Margin], edges: Mapping[str, Array], others: Nodes) -> Law | None:
        """The best joint law of a group on a grid. A member that has no exact rows keeps its law in `margins`."""
        room = (_MOST_JOINT_POINTS if self._gain.fragility.is_cheap else 3000) / len(others.weights)
        most = max(int(room ** (1 / len(margins))), 3)
        scores = {
            key: np.unique(np.append(scores_at(law, _spaced(edges[key], most)), [-np.inf, np.inf]))
            for key, law in margins.items()
            if not self.statements[key]
        }
        scores = {key: np.append(u[:-1][between_scores(u[:-1], u[1:]) > 0], np.inf) for key, u in scores.items()}
        points = {
            key: self._joint_candidates(key, margins[key], edges[key], most) for key in margins if key not in scores
        }
        middles = {key: quantiles(margins[key], scores_within(u[:-1], u[1:], 0.5)) for key, u in scores.items()}
        if points and not scores:
            points |= self._with_jumps(points, others, most)
        grid = {key: (points | middles)[key] for key in margins}
        members = [
            _point_atoms(rows, grid[key])
            if (rows := self.statements[key])
            else FixedAtoms(between_scores(scores[key][:-1], scores[key][1:]))
            for key in grid
        ]
        # On a step a piece counts for no more than its corners, so that the program cannot profit from the grid.
        corners = [
            [
                quantiles(margins[key], scores_within(scores[key][:-1], scores[key][1:], share))
                for share in (1e-9, 1 - 1e-9)
            ]
            if key in scores and self._gain.fragility.is_step
            else [grid[key]]
            for key in grid
        ]
        tables = (self._table(dict(zip(grid, corner, strict=True)), others) for corner in every_choice(*corners))
        gains = reduce(np.minimum, tables) @ others.weights
        try:
            found = self._solve(members, gains, self._demands(grid, others))
        except NoLawError:
            return None
        places = dict(zip(grid, np.unravel_index(found.atoms, gains.shape), strict=True))
        if not all(_obeys(member, place, found.masses) for member, place in zip(members, places.values(), strict=True)):
            return None
        table = np.column_stack([grid[key][place] for key, place in places.items()])
        spread = {key: (margins[key], u[places[key]], u[places[key] + 1]) for key, u in scores.items()}
        return (
            SpreadMixture(tuple(grid), table, found.masses, spread)
            if spread
            else JointMixture(tuple(grid), table, found.masses)
        )

    def _joint_candidates(self, key: str, margin: Margin, edges: Array, most: int) -> Array:
        own = margin.points if isinstance(margin, Mixture) else np.empty(0)
        usable = edges[np.abs(self.scales[key].standard(edges)) <= (1e3 if self._task.shared_means else _FARTHEST)]
        return np.union1d(_spaced(usable, most), np.append(own, self._candidates(key, None, 3) if most > 20 else ()))

    def _with_jumps(self, points: Mapping[str, Array], others: Nodes, most: int) -> dict[str, Array]:
        """The last member's points, and the places where the step cuts the grid's lines along it."""
        *rest, key = points
        gains = np.moveaxis(self._table(points, others), -2, 0)
        lines = np.broadcast_arrays(*_crossed({name: points[name] for name in rest}, others).values())
        held = dict(zip([*others.values, *rest], (line.ravel() for line in lines), strict=True))
        left, right = np.split(self._jumps(key, points[key], held, gains.reshape(len(gains), -1)), 2)
        return {key: np.union1d(points[key], np.append(_spaced(left, most), _spaced(right, most)))}


def _spaced(values: Array, most: int) -> Array:
    """At most `most` of the finite values, evenly by rank."""
    values = values[np.isfinite(values)]
    return values if len(values) <= most else values[np.linspace(0, len(values) - 1, most).astype(int)]


def _crossed(points: Mapping[str, Array], others: Nodes) -> dict[str, Array]:
    d = len(points) + 1
    return {**others.values, **{key: along(values, k, d) for k, (key, values) in enumerate(points.items())}}


def _point_atoms(statements: Statements, points: Array) -> FreeAtoms:
    powers = statements.scale.standard(points) ** np.arange(statements.top_degree + 1)[:, None]
    rows = statements.moment_rows(powers)
    for x, (low, high) in statements.cdf:
        rows += rows_between(1.0 * (points <= x), 1.0 * (points <= x), low, high, powers[0])
    return FreeAtoms(powers[0], *stacked(rows, len(points)))


def _obeys(atoms: Atoms, chosen: IndexArray, masses: Array) -> bool:
    if isinstance(atoms, FixedAtoms):
        return bool(np.allclose(np.bincount(chosen, masses, len(atoms.masses)), atoms.masses, rtol=1e-6, atol=0))
    means = atoms.rows[:, chosen] @ masses
    return bool(abs(masses.sum() - 1) < 1e-8 and np.all(np.where(atoms.is_equal, np.abs(means), -means) < 1e-8))
