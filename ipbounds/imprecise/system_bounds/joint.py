"""The probabilities of a problem's modes, pairs and triples, given the imprecise inputs."""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import combinations

import numpy as np
from scipy.special import ndtr, ndtri

from ipbounds.errors import UnsupportedError
from ipbounds.imprecise.system_bounds.classical import pair_bounds, pair_estimate
from ipbounds.imprecise.system_bounds.events import Events, Limits, Modes
from ipbounds.model.problem import Problem
from ipbounds.model.result import Basis
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.multinormal import pair_probability, system_probability
from ipbounds.precise.affine import affine_fragility
from ipbounds.precise.fragility import Conditions, Evaluator, Fragility
from ipbounds.precise.planes_and_one import planes_and_one
from ipbounds.precise.sampling.checked import CheckedSampling

PAIR_SOURCES = ("exact", "bounds", "estimate")
MOST_SOLVED_EVENTS = 300
_BISECTIONS = 40
_MOST_INPUTS_FOR_QUICK_QUADRATURE = 2


def all_fail(problem: Problem, modes: Modes) -> Problem:
    """The problem in which failure means that all of these modes fail."""
    states = list(problem.limit_states.items())
    return problem.replace(modes=dict(states[mode] for mode in modes), system="parallel")


def groups_of(size: int, largest: int) -> Iterator[Modes]:
    for count in range(1, largest + 1):
        yield from combinations(range(size), count)


def affordable(groups: list[Modes]) -> list[Modes]:
    """`groups`, which ascend in size, less the triples and then the pairs if there are too many to solve each."""
    if len(groups) <= MOST_SOLVED_EVENTS:
        return groups
    return [group for group in groups if len(group) < max(len(groups[MOST_SOLVED_EVENTS]), 2)]


def together(pf: Array, low: Array, high: Array, count: int) -> Limits:
    """95% limits widened so that `count` such pairs all hold at once with that confidence (Bonferroni)."""
    factor = ndtri(0.025 / count) / ndtri(0.025)
    return np.maximum(pf - factor * (pf - low), 0.0), np.minimum(pf + factor * (high - pf), 1.0)


class JointProbabilities:
    """From the multinormal integral where each mode is one plane, and otherwise from a fragility for each event.

    `largest` is 2 for pairs or 3 for triples too, and `pairs` one of `PAIR_SOURCES`. With `may_sample`, groups are
    sampled where quadrature would cost far more.
    """

    def __init__(
        self,
        problem: Problem,
        given: tuple[str, ...],
        evaluator: Evaluator,
        settings: Settings,
        largest: int,
        pairs: str,
        may_sample: bool,
    ) -> None:
        self.problem, self.given, self._pairs = problem, given, pairs
        self._evaluator, self._settings, self._may_sample = evaluator, settings, may_sample
        self.size = problem.logic.size
        self._groups = list(groups_of(self.size, largest))
        self._affine = affine_fragility(problem, given)
        self._plane_of: list[int] = []
        if self._affine is not None and all(len(cuts) == len(cuts[0]) == 1 for cuts in self._affine.found.modes):
            self._plane_of = [cuts[0][0] for cuts in self._affine.found.modes]
        if pairs != "exact" and not self._plane_of:
            raise UnsupportedError(f"pairs = '{pairs}' is for modes that are planes in normal space; use 'exact'")
        self.left_out: set[Modes] = set()
        self._parts: dict[Modes, Fragility] = {}
        self._rows: dict[tuple[float, ...], Array] = {}
        if not self._plane_of:
            needed = [group for group in self._groups if len(group) == 1 or not self._independent(group)]
            solved = affordable(needed)
            self.left_out = set(needed) - set(solved)
            self._groups = [group for group in self._groups if group not in self.left_out]
            self._parts = {group: self._fragility(all_fail(problem, group)) for group in solved}

    @cached_property
    def whole(self) -> Fragility:
        """The fragility of the system itself."""
        return self._evaluator.fragility(self.problem, self.given, self._settings)

    @property
    def basis(self) -> Basis:
        bases = {part.basis for part in self._parts.values()}
        return "approximate" if "approximate" in bases else "sampled" if "sampled" in bases else "exact"

    @property
    def relative_error(self) -> float:
        return max((part.relative_error for part in self._parts.values()), default=0.0)

    @property
    def warnings(self) -> list[str]:
        return [message for part in self._parts.values() for message in part.warnings]

    def _fragility(self, part: Problem) -> Fragility:
        tied = {name for pair in part.correlation for name in pair[:2]}
        bearing = {*part.used, *part.uncertain}
        given = tuple(key for key in self.given if key.partition(".")[0] in bearing or key in tied)
        usual = partial(self._evaluator.fragility, part, given, self._settings)
        if self._evaluator.name != "auto" or len(part.modes) == 1:
            return usual()
        if shifted := planes_and_one(part, given, usual):
            return shifted
        if self._may_sample and len(part.uncertain.keys() - set(given)) > _MOST_INPUTS_FOR_QUICK_QUADRATURE:
            return affine_fragility(part, given) or CheckedSampling(part, given, self._settings)
        return usual()

    @cached_property
    def _sources(self) -> list[set[str]]:
        """For each mode, the inputs that are still random, with those that they are conditional on."""
        sources = []
        for state in self.problem.limit_states.values():
            names = list(state.names)
            for name in names:
                names += [p for p in getattr(self.problem.variables[name], "parents", ()) if p not in names]
            sources.append({name for name in names if name in self.problem.uncertain and name not in self.given})
        return sources

    def _independent(self, modes: Modes) -> bool:
        ties = [set(pair[:2]) for pair in self.problem.correlation if pair[2]]
        pairs = combinations([self._sources[mode] for mode in modes], 2)
        return not any(a & b or any(tie & a and tie & b for tie in ties) for a, b in pairs)

    def events(self, conditions: Conditions, size: int) -> Events:
        if self._plane_of:
            known = self._of_planes(*self._indices(conditions, size))
        else:
            known = {group: (low, high) for group, (_, low, high) in self._solved(conditions, size).items()}
        return Events(self.size, known, self._associated(conditions, size))

    def confirm(self, conditions: Conditions) -> bool:
        changed = [
            part.confirm({key: conditions[key] for key in part.given}) for part in self._parts.values() if part.given
        ]
        if any(changed):
            self._rows.clear()
        return any(changed)

    def _indices(self, conditions: Conditions, size: int) -> tuple[Array, Array]:
        assert self._affine is not None
        beta, correlation = self._affine.indices(conditions, size)
        return beta[:, self._plane_of], correlation[:, self._plane_of][:, :, self._plane_of].clip(-1, 1)

    def _of_planes(self, beta: Array, correlation: Array) -> dict[Modes, Limits]:
        known: dict[Modes, Limits] = {(mode,): (p, p) for mode, p in enumerate(ndtr(-beta.T))}
        i, j = np.triu_indices(self.size, 1)
        arguments = beta[:, i], beta[:, j], correlation[:, i, j]
        if self._pairs == "bounds":
            low, high = pair_bounds(*arguments)
        else:
            low = high = (pair_probability if self._pairs == "exact" else pair_estimate)(*arguments)
        known |= {
            (a, b): ends for a, b, ends in zip(i.tolist(), j.tolist(), zip(low.T, high.T, strict=True), strict=True)
        }
        for group in self._groups[len(known) :]:
            p, error = system_probability(beta[:, group], correlation[:, group][:, :, group], len(group))
            known[group] = np.maximum(p - error, 0.0), p + error
        return known

    def _solved(self, conditions: Conditions, size: int) -> dict[Modes, Array]:
        """For each event the estimate and its limits, (3, n). Rows are remembered, as each bound asks again."""
        keys = list(zip(*(conditions[key].tolist() for key in self.given), strict=True)) or [()] * size
        if new := [key for key in dict.fromkeys(keys) if key not in self._rows]:
            columns = dict(zip(self.given, np.array(new).T, strict=True))
            table: dict[Modes, Array] = {}
            for group in self._groups:
                if len(group) > 1 and group in self._parts and self.problem.logic.is_series:
                    table[group] = self._where_it_matters(group, table, columns)
                elif group in self._parts:
                    table[group] = self._measured(self._parts[group], columns, len(new))
                else:
                    table[group] = np.prod([table[mode,] for mode in group], axis=0)
            self._rows.update(zip(new, np.moveaxis(np.array(list(table.values())), 2, 0), strict=True))
        return dict(zip(self._groups, np.stack([self._rows[key] for key in keys], axis=2), strict=True))

    def _where_it_matters(self, group: Modes, table: dict[Modes, Array], conditions: Conditions) -> Array:
        """In series, a group with a mode that is lost in the error of the likeliest one is not worth solving."""
        singles = np.array([table[mode,] for mode in range(self.size)])
        most = singles[list(group), 2].min(axis=0)
        found = np.array([np.full_like(most, np.nan), np.zeros_like(most), most])
        # A lone row is that of a precise problem, or the one at which the correlations are shown.
        rows = np.flatnonzero((most >= self.relative_error * singles[:, 0].max(axis=0)) | (len(most) == 1))
        if len(rows):
            chosen = {key: column[rows] for key, column in conditions.items()}
            found[:, rows] = self._measured(self._parts[group], chosen, len(rows))
        return found

    def _measured(self, part: Fragility, conditions: Conditions, size: int) -> Array:
        estimates = part(conditions)
        pf, (low, high) = estimates.pf, together(estimates.pf, *estimates.limits, len(self._parts))
        if part.basis == "exact":
            low, high = low * (1 - part.relative_error), np.minimum(high * (1 + part.relative_error), 1.0)
        return np.broadcast_to([pf, low, high], (3, size))

    def _associated(self, conditions: Conditions, size: int) -> BoolArray:
        """Normal variables with no negative correlation are associated (Pitt 1982)."""
        if self._affine is None:
            return np.full(size, self._rise_together)
        return np.broadcast_to((self._affine.indices(conditions, size)[1] >= 0).all(axis=(1, 2)), size)

    @cached_property
    def _rise_together(self) -> bool:
        """Whether each input that links modes is proved to move all of them the same way."""
        problem, random = self.problem, set().union(*self._sources)
        if any(getattr(problem.variables[name], "parents", ()) for name in random):
            return self._independent(tuple(range(self.size)))
        ties = [pair for pair in problem.correlation if pair[2] and random.issuperset(pair[:2])]
        boxes, senses = self.whole.value_boxes({}), {}
        for name in random:
            if sum(name in own for own in self._sources) > 1 or any(name in pair[:2] for pair in ties):
                directions = [state.direction(name, boxes) for state in problem.limit_states.values()]
                rises, falls = (all(map(np.all, proofs)) for proofs in zip(*directions, strict=True))
                senses[name] = 1 if rises else -1 if falls else 0
        aligned = all(senses.values()) and all(senses[a] * senses[b] * rho > 0 for a, b, rho in ties)
        return aligned or self._independent(tuple(range(self.size)))

    def correlation(self, conditions: Conditions) -> Array:
        """At one condition: that of the planes, or else that at which two planes would fail together as often."""
        if self._plane_of:
            return self._indices(conditions, 1)[1][0]
        pf = {group: table[0, 0] for group, table in self._solved(conditions, 1).items()}
        pairs = list(combinations(range(self.size), 2))
        i, j = np.triu_indices(self.size, 1)
        beta, both = (
            -ndtri([pf[mode,] for mode in range(self.size)]),
            np.array([pf.get(pair, np.nan) for pair in pairs]),
        )
        rho = np.zeros(len(pairs))
        for halvings in range(1, _BISECTIONS):
            rho += np.sign(both - pair_probability(beta[i], beta[j], rho)) / 2**halvings
        rho[~((both > 0) & np.isfinite(beta[i]) & np.isfinite(beta[j]))] = np.nan
        matrix = np.eye(self.size)
        matrix[i, j] = matrix[j, i] = np.where([self._independent(pair) for pair in pairs], 0.0, rho)
        return matrix
