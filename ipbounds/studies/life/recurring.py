"""The lifetime of any structure: its histories, averaged over the random variables that last."""

from collections.abc import Mapping

import numpy as np

from ipbounds.errors import InputError, UnsupportedError
from ipbounds.inputs.base import Interval
from ipbounds.inputs.families import Normal
from ipbounds.inputs.law import Law
from ipbounds.model.life import Life
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array
from ipbounds.precise.fragility import Conditions
from ipbounds.precise.integration.batch import Batch
from ipbounds.precise.sampling.guess import first_guesses
from ipbounds.precise.sampling.net import Net
from ipbounds.precise.sampling.tally import Goal, Tally
from ipbounds.studies.life.averaging import TOLERANCE, Integrand, by_bisection, by_lattice, by_sampling
from ipbounds.studies.life.history import PASSED, UNDEFINED, History, column_of
from ipbounds.studies.life.lifetime import Chances, Key, Lifetime, Span, at_time, repeated

_MOST_CENTRES = 10
_SECONDS = 30.0
_MOST_MEETINGS = 0.3
_TOLERABLE_NAN = 0.01
_NAN_THAT_ALWAYS_MATTERS = 1e-6
_MOST_REMEMBERED = 30_000_000


class Recurring(Lifetime):
    """Quadrature for up to two lasting random variables where it converges, and otherwise importance sampling.

    `during` replaces the laws of recurring loads, and `earlier` does so for the time before each span.
    """

    name = "quadrature"
    why = "Failing events are counted over time, and the chance of at least one is averaged over what lasts."
    relative_error = TOLERANCE / 4

    def __init__(
        self,
        problem: Problem,
        life: Life,
        given: tuple[str, ...],
        settings: Settings,
        during: Mapping[str, Law] | None = None,
        earlier: Mapping[str, Law] | None = None,
    ) -> None:
        super().__init__(problem, life, given)
        if clash := life.events.keys() & set(given):
            raise UnsupportedError(f"this method fixes {min(clash)}, which is drawn afresh at each event")
        self._settings, self._during, self._earlier = settings, during or {}, earlier
        self._history = History(problem, life)
        self._instant = at_time(problem, life, Interval(0.0, life.years))
        self._last = column_of(len(life.future) - 1, annual=False)
        self._tables: dict[Key, Array] = {}
        self._searched = self.evaluations = 0
        if len(life.events) > 1:
            self.basis = "approximate"
            self.why += " Loads coincide as in Wen's method, which suits short events."
            if max(life.events.values()) * sum(life.durations.values()) > _MOST_MEETINGS:
                self._warn("An event often meets several of the other load. Each meeting counts, which overstates Pf.")
        if not self._history.follows_time:
            self.basis = "approximate"
            self._warn("A margin may dip and recover, and is looked at only every five days and where its terms turn.")

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def chances(self, conditions: Conditions, size: int, span: Span) -> Chances:
        keys = self._keys(conditions, size)
        if len(self._tables) * self._history.width > _MOST_REMEMBERED:
            self._tables.clear()
        if new := [key for key in dict.fromkeys(keys) if key not in self._tables]:
            self._tables.update(zip(new, self._solve(self._conditions(new), len(new)), strict=True))
            self.evaluations = self._history.evaluations + self._searched
        column = column_of(*span)
        wanted = [column, column + 1, PASSED]
        return Chances(*np.array([self._tables[key][wanted] for key in keys]).reshape(size, 3, 3).transpose(1, 2, 0))

    def _solve(self, conditions: Conditions, size: int) -> list[Array]:
        """For each condition a table (columns, 3) of estimates and limits."""
        loads = self._space({**conditions, self.life.time: np.zeros(size)})
        steady = {
            name: Normal(value, 0.0).law() for name, value in self.problem.constants.items() if name in self.life.events
        }
        laws = {name: loads.laws.get(name) or steady[name] for name in self.life.events}
        space = StandardSpace(self._instant, {**conditions, **dict.fromkeys([self.life.time, *laws], np.zeros(size))})
        if not self._tables:
            medians = space.take([0]).values(np.zeros((space.dimension, 1, 1)))
            self._history.order_loads(Batch(1, {name: law.take([0]) for name, law in laws.items()}, medians))
        if not space.dimension:
            table = self._outcomes(Batch(size, laws, space.values(np.zeros((0, 1, 1)))))
            return [self._judged(_without_error(row), space.take([place])) for place, row in enumerate(table)]
        tables = []
        for row in range(size):
            own, own_laws = space.take([row]), {name: law.take([row]) for name, law in laws.items()}
            mean = self._average(own, own_laws, {key: column[[row]] for key, column in conditions.items()})
            tables.append(self._judged(mean, own))
        return tables

    def _space(self, conditions: Conditions) -> StandardSpace:
        space = StandardSpace(self._instant, conditions)
        space.laws.update(self._during)
        return space

    def _outcomes(self, points: Batch) -> Array:
        return self._history.outcomes(points, self._earlier and {**points.laws, **self._earlier})

    def _average(self, space: StandardSpace, laws: Mapping[str, Law], condition: Conditions) -> Array:
        def integrand(u: Array) -> Array:
            values = {name: value.reshape(-1, 1) for name, value in space.values(u[:, None, :]).items()}
            return self._outcomes(Batch(u.shape[1], laws, values))

        mean = None
        if space.dimension <= 2 and self._history.is_smooth:
            mean = by_lattice(integrand, space.dimension)
        if mean is None and space.dimension == 1:
            mean = by_bisection(integrand)
        return self._sampled(integrand, space, condition) if mean is None else _without_error(mean)

    def _sampled(self, integrand: Integrand, space: StandardSpace, condition: Conditions) -> Array:
        settings, centres = self._settings, self._centres(space.names, condition)
        error = 0.01 if self.given else settings.tolerance or 0.002
        budget = settings.samples or (10_000 if self.given else 150_000)
        goal = Goal(error, budget, out_of_time=lambda: settings.seconds_left(_SECONDS) <= 0)
        estimates = by_sampling(integrand, centres, Net(space.dimension, settings.seed), self._last, goal)
        self.name, self.basis = "importance", "sampled" if self.basis == "exact" else self.basis
        self.relative_error = max(self.relative_error, error / 2)
        tallies = [Tally.of_replicates(column) for column in estimates.T]
        table = np.array([(tally.pf, tally.low, tally.high) for tally in tallies])
        # Where nothing was seen, the whole life bounds each part of it; with no design point either, nothing fails.
        whole = tallies[self._last + 1]
        table[table[:, 0] == 0, 2] = whole.high if whole.pf else 3 / 512 if centres.shape[1] > 1 else 0.0
        return table

    def _centres(self, names: tuple[str, ...], condition: Conditions) -> Array:
        """The origin, the lasting part of the design points at a few times, and the points half-way to them."""
        times = np.linspace(self.life.years, self.life.future[0], 3)
        space = self._space({**repeated(condition, len(times)), self.life.time: times})
        lasting = [space.names.index(name) for name in names]

        def count(points: int) -> None:
            self._searched += points

        found = np.hstack([guess.centres[lasting] for guess in first_guesses(self._instant, space, count, True)])
        centres = [np.zeros(len(names))]
        for centre in np.hstack([found, found / 2]).T:
            if len(centres) < _MOST_CENTRES and np.linalg.norm(centres - centre, axis=1).min() > 0.8:
                centres.append(centre)
        return np.array(centres).T

    def _judged(self, table: Array, space: StandardSpace) -> Array:
        """NaN is counted as failure, and refused where that could move the answer."""
        share = table[UNDEFINED, 0]
        if self.given and share > 1 - 1e-3:
            return np.full_like(table, np.nan)
        if share > max(_TOLERABLE_NAN * table[self._last, 0], _NAN_THAT_ALWAYS_MATTERS if self.given else 0.0):
            inputs = ", ".join([*space.names, *self.life.events, self.life.time])
            raise InputError(
                f"a mode is NaN at some time in the life with a probability of about {share:.2g}, for some values of "
                f"{inputs}. Cut their ranges with min and max, or say with max() or where() what happens there"
            )
        if share > 1e-20:
            self._warn("A mode is NaN for some very improbable inputs, which are counted as failures.")
        return table


def _without_error(means: Array) -> Array:
    return np.repeat(means.clip(0, 1)[:, None], 3, axis=1)
