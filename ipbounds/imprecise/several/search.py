"""The attained end: let each input in turn take its best admissible law, from several starts."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from ipbounds.imprecise.several.laws import (
    Law,
    Laws,
    Nodes,
    mean_of,
    product,
)
from ipbounds.imprecise.several.polish import polished
from ipbounds.imprecise.several.responses import Responder
from ipbounds.imprecise.several.statements import bulk_points, unit_of
from ipbounds.imprecise.several.tails import in_step, mixed_tails, two_points_in_step
from ipbounds.imprecise.several.task import Task
from ipbounds.inputs.distribution import Distribution
from ipbounds.model.cases import Mixture
from ipbounds.numerics.arrays import Array

_MOST_SWEEPS = 8
_PRICED_SWEEPS = 3
_MOST_POLISHES = 4
_MOST_COUPLED = 6
_PATIENCE = 2
_MEAN_TOLERANCE = 1e-7


class Search:
    """Keeps the best admissible `laws` found. Their mean gain is at least `value`, which allows for its own error."""

    def __init__(self, task: Task) -> None:
        self._task, self._responder = task, Responder(task)
        self._rng = np.random.default_rng(task.seed)
        self.value, self.laws = -math.inf, Laws()
        self._margins, self._margins_value = Laws(), -math.inf
        """The best laws that are all independent, which groups allow too."""
        self._is_thorough = False
        """Whether to move all atoms at once as well, which pays only where no relaxation leads the way."""
        self._thorough_starts = self._vain_starts = 0
        fragility = task.gain.fragility
        is_fast = fragility.is_step and task.gain.formulas is not None
        trial, final = (1000, 1_100_000) if is_fast else (100, 70_000) if fragility.is_cheap else (12, 600)
        thinning = max(len(task.knowledge) / 4, 1) if is_fast else 1
        self._trial_nodes, self._final_nodes = int(trial / thinning), int(final / thinning)

    @contextmanager
    def sharing_time(self, share: float) -> Iterator[None]:
        """Meanwhile, stop once this share of the time that is left has gone."""
        whole, self._task = self._task, self._task.sharing_time(share)
        yield
        self._task = whole

    def atoms(self) -> dict[str, Array]:
        return {keys[0]: law.points for keys, law in self.laws.items() if isinstance(law, Mixture)}

    def heaviest_node(self) -> dict[str, float]:
        """The values that add most to the gain of the best laws."""
        nodes = product(self.laws, self._trial_nodes, self._rng)
        best = np.argmax(nodes.weights * self._task.gain(nodes.values)) if self.laws else 0
        return {key: float(values[best]) for key, values in nodes.values.items()}

    def explore_thoroughly(self) -> None:
        """Polish the best laws, and try as many more starts as are affordable."""
        task, self._is_thorough = self._task, True
        if self._margins and not task.groups and not task.is_late:
            self._climb(dict(self._margins), 0)
        is_quick = task.gain.fragility.is_cheap and len(task.knowledge) <= 5 and not task.groups
        has_rows = all(self._responder.statements[key] or k.kind == "interval" for key, k in task.knowledge.items())
        self.explore((12 if is_quick and has_rows else 2 if is_quick else 1) - self._thorough_starts)
        self._is_thorough = False

    def explore(self, count: int) -> None:
        """Climb from `count` starts, each a heavy point and a light one far to one side."""
        task = self._task
        for turn in range(count):
            if self.value >= task.gain.ceiling or (task.is_late and self.laws):
                return
            self._thorough_starts += self._is_thorough
            start: Laws = {}
            for key, scale in self._responder.scales.items():
                low, high = task.knowledge[key].support
                far = (task.senses[key] or self._rng.choice([-1, 1])) * np.exp(self._rng.uniform(-0.5, 2.5))
                z = np.array([far, -1 / far]) if self._margins else np.zeros(2)
                masses = np.array([1, far**2]) / (1 + far**2)
                start[key,] = Mixture(np.clip(scale.original(z), low, high), masses)
            if self._is_thorough and task.shared_means and turn % 4 and (moved := self._from_a_gaining_point()):
                self._alternate(moved, list(moved))
            else:
                self._climb(start, int(self._rng.integers(len(start))))

    def _from_a_gaining_point(self) -> Laws | None:
        """Two atoms for each input, polished: one at a point of high gain, and one at an end of the range."""
        task, rng = self._task, self._rng
        grids = {key: bulk_points(knowledge) for key, knowledge in task.knowledge.items()}
        sample = {key: rng.choice(grid, 3 * self._trial_nodes) for key, grid in grids.items()}
        best = task.gain(sample).argmax()
        start: Laws = {
            (key,): Mixture(np.array([sample[key][best], rng.choice(grid[[0, -1]])]), np.full(2, 0.5))
            for key, grid in grids.items()
        }
        return polished(task, start, self._responder.statements)

    def start_from(self, margins: Mapping[str, Mixture], edges: Mapping[str, Array]) -> None:
        """Climb from the margins of a relaxed law, and couple the groups on the grid that it came from."""
        task, before = self._task, self.value
        self._vain_starts += 1
        is_slow = not task.groups and not all(self._responder.statements.values())
        if is_slow and self._vain_starts > _PATIENCE and self._vain_starts % (2 * _PATIENCE):
            return
        if not task.groups or len(task.blocks) > 1 or not all(self._responder.statements.values()):
            for first in self._rng.choice(len(margins), min(len(margins), 2), replace=False):
                if not task.is_late:
                    self._climb({(key,): law for key, law in margins.items()}, int(first))
        self.couple(edges)
        self._vain_starts *= self.value - before <= task.tolerance * abs(self.value)

    def couple(self, edges: Mapping[str, Array] | None = None) -> None:
        """Give each group a joint law, and let the other inputs answer that."""
        task, laws = self._task, dict(self._margins)
        if not task.groups or not laws:
            return
        if edges is None:
            edges = {
                key: scale.points(*task.knowledge[key].support, 40) for key, scale in self._responder.scales.items()
            }
        for group in task.groups:
            margins = {key: law for key in group if isinstance(law := laws[key,], Mixture | Distribution)}
            rest = {keys: law for keys, law in laws.items() if keys[0] not in group}
            if not rest and (mixed := mixed_tails(task, margins)):
                self._offer({group: mixed})
                if len(group) == 2 and all(isinstance(law, Distribution) for law in margins.values()):
                    return
            if not rest and len(group) > 2 and (together := two_points_in_step(task, group)):
                self._offer({group: together})
            if len(group) > _MOST_COUPLED:
                joint: Law | None = in_step(margins, task.senses)
            else:
                joint = self._responder.couple(margins, edges, product(rest, 12, self._rng))
            laws = laws if joint is None else {**rest, group: joint}
        self._offer(laws)
        alone = [block for block in task.blocks if len(block) == 1]
        for keys in alone:
            laws[keys] = self._responder.respond(keys[0], laws[keys], self._others(laws, keys), None).law
        if alone:
            self._offer(laws)

    def _others(self, laws: Laws, keys: tuple[str, ...]) -> Nodes:
        return product({other: law for other, law in laws.items() if other != keys}, self._trial_nodes, self._rng)

    def _climb(self, laws: Laws, first: int) -> None:
        """The starting laws need not be admissible: the first sweep replaces them all."""
        task, order = self._task, [*list(laws)[first:], *list(laws)[:first]]
        for keys in order:
            if isinstance(member := task.knowledge[keys[0]], Distribution) and member.kind == "precise":
                laws[keys] = member
        if task.shared_means:
            self._climb_with_prices(laws, order)
        value = self._alternate(laws, order)
        for _ in range(_MOST_POLISHES if self._is_thorough else 0):
            if task.is_late or (moved := polished(task, laws, self._responder.statements)) is None:
                break
            laws, before, value = moved, value, self._alternate(moved, order)
            if value - before <= task.tolerance * abs(value):
                break

    def _alternate(self, laws: Laws, order: list[tuple[str, ...]]) -> float:
        task = self._task
        value = -math.inf
        for _ in range(_MOST_SWEEPS):
            before = value
            for keys in order:
                laws[keys], value, _ = self._responder.respond(keys[0], laws[keys], self._others(laws, keys), None)
            if value - before <= task.tolerance / 20 * abs(value) or task.is_late or len(order) == 1:
                break
        self._offer(laws)
        return value

    def _climb_with_prices(self, laws: Laws, order: list[tuple[str, ...]]) -> None:
        """A binding mean leaves no one input room to move. So one input obeys it, and the others pay its price."""
        leaders = [keys for keys in order if self._responder.statements[keys[0]]]
        for sweep in range(_PRICED_SWEEPS if leaders else 0):
            leader = leaders[0]
            laws[leader], _, prices = self._responder.respond(leader[0], laws[leader], self._others(laws, leader), None)
            if sweep:
                self._offer(laws)
            for keys in order if sweep < _PRICED_SWEEPS - 1 else []:
                if keys != leader:
                    laws[keys] = self._responder.respond(keys[0], laws[keys], self._others(laws, keys), prices).law

    def _offer(self, laws: Laws) -> None:
        """Keep laws that are admissible one by one, if they obey the shared means and are the best so far."""
        task = self._task
        value, error = mean_of(task.gain, laws, self._final_nodes // (8 if task.is_late else 1), task.seed)
        value = max(value - error, task.gain.floor)
        is_admissible = self._obeys_means(laws)
        rank = value if is_admissible else value - 2
        if all(len(keys) == 1 for keys in laws) and rank > self._margins_value:
            self._margins, self._margins_value = dict(laws), rank
        if is_admissible and value > self.value:
            self.value, self.laws = value, dict(laws)

    def _obeys_means(self, laws: Laws) -> bool:
        for known in self._task.shared_means:
            involved = {keys: law for keys, law in laws.items() if set(keys) & set(known.formula.names)}
            mean, error = mean_of(known.formula, involved, 200_000, self._task.seed)
            room = _MEAN_TOLERANCE * unit_of(known) - error
            if not known.low - room <= mean <= known.high + room:
                return False
        return True
