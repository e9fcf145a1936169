"""The problem: what is known of the inputs, and what counts as failure."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from scipy.special import ndtr, ndtri

from ipbounds.errors import InputError, located, reject_unknown
from ipbounds.formula.formula import Formula
from ipbounds.formula.parser import check_name, parse, parse_definitions
from ipbounds.inputs.base import Input, Kind, as_number, as_number_or_interval, ends
from ipbounds.inputs.statement import as_input
from ipbounds.model.changes import changed
from ipbounds.model.dependence import check_correlation
from ipbounds.model.frozen import FrozenDict
from ipbounds.model.life import Life
from ipbounds.model.limit_state import FormulaLimitState, Function, LimitState, Values
from ipbounds.model.system import Logic, System
from ipbounds.numerics.arrays import Array

MOST_VARIABLES = 10_000
MOST_MODES = 1_000
TARGET_KEYS = ("target_beta", "target_pf")


class Expectation(NamedTuple):
    """The mean of `formula` lies between `low` and `high`."""

    formula: Formula
    low: float
    high: float


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Variables, failure modes and their logic. Failure is g <= 0. Immutable, and checked on construction.

    The arguments are the keys of the problem file. A variable is a number, a pair `[low, high]`, an input such as
    `Normal` or `Moments`, or a frozen `scipy.stats` law. A mode is a formula or a function.
    """

    variables: Mapping[str, Any]
    modes: Mapping[str, str | Callable[..., Any] | LimitState]
    _: KW_ONLY
    define: Mapping[str, str] = field(default_factory=dict)
    system: System | str | Mapping[str, Any] = "series"
    correlation: Sequence[tuple[str, str, float]] = ()
    unknown_dependence: Sequence[Sequence[str]] = ()
    expectations: Sequence[tuple[str, Any]] = ()
    target_beta: float | None = None
    target_pf: float | None = None
    title: str = ""
    life: Life | None = None
    columns: Mapping[str, str] = field(default_factory=dict)

    definitions: Mapping[str, Formula] = field(init=False)
    limit_states: Mapping[str, LimitState] = field(init=False)
    logic: Logic = field(init=False)
    known_means: tuple[Expectation, ...] = field(init=False)

    def __post_init__(self) -> None:
        for name, read in (
            ("variables", self._read_variables),
            ("life", self._read_life),
            ("define", lambda: _text_table(self.define, "define")),
            ("columns", lambda: _text_table(self.columns, "columns")),
            ("definitions", self._read_definitions),
            ("modes", lambda: _table(self.modes, "modes", MOST_MODES)),
            ("limit_states", self._read_modes),
            ("system", self._read_system),
            ("logic", self._read_logic),
            ("correlation", self._read_correlation),
            ("unknown_dependence", self._read_groups),
            ("known_means", self._read_expectations),
        ):
            object.__setattr__(self, name, read())
        self._check_target()
        if not isinstance(self.title, str):
            raise InputError("title must be text")

    def __repr__(self) -> str:
        return f"Problem(variables={list(self.variables)}, modes={list(self.modes)})"

    @cached_property
    def constants(self) -> Mapping[str, float]:
        """The variables that have one value, `std = 0` included."""
        values = ((name, v.constant if isinstance(v, Input) else v) for name, v in self.variables.items())
        return FrozenDict((name, value) for name, value in values if value is not None)

    @cached_property
    def used(self) -> tuple[str, ...]:
        """The variables that some mode reads, in the order given."""
        read = {name for state in self.limit_states.values() for name in state.names}
        return tuple(name for name in self.variables if name in read)

    @cached_property
    def uncertain(self) -> Mapping[str, Input]:
        """The variables that are not constant and can bear on the answer."""
        bearing = {*self.used, *(name for known in self.known_means for name in known.formula.names)}
        pending = list(bearing)
        while pending:
            parents = set(getattr(self.variables.get(pending.pop()), "parents", ())) - bearing
            bearing |= parents
            pending += parents
        return FrozenDict((n, v) for n, v in self.variables.items() if n in bearing and n not in self.constants)

    def of_kind(self, *kinds: Kind) -> dict[str, Input]:
        """The uncertain variables of these kinds."""
        return {name: variable for name, variable in self.uncertain.items() if variable.kind in kinds}

    @cached_property
    def dependent_groups(self) -> tuple[tuple[str, ...], ...]:
        """The groups of unknown dependence, less the members for which it can make no difference."""
        random = self.of_kind("precise", "family", "random", "free")
        groups = (tuple(name for name in group if name in random) for group in self.unknown_dependence)
        return tuple(group for group in groups if len(group) > 1)

    @property
    def is_precise(self) -> bool:
        """Whether the statements fix one joint law, given any random parameters."""
        return not (self.of_kind("interval", "family", "free") or self.dependent_groups or self.known_means)

    @property
    def target(self) -> float | None:
        """The largest acceptable failure probability, if there is a target."""
        return self.target_pf if self.target_beta is None else float(ndtr(-self.target_beta))

    @property
    def target_index(self) -> float | None:
        """The least acceptable reliability index, if there is a target."""
        return self.target_beta if self.target_pf is None else float(-ndtri(self.target_pf))

    def margin(self, values: Values) -> Array:
        """The system's margin, at most zero where it fails."""
        return self.logic.margin([state(values) for state in self.limit_states.values()])

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some of the constructor's arguments replaced."""
        return dataclasses.replace(self, **changes)

    def with_values(self, values: Mapping[str, Any]) -> "Problem":
        """A copy with new values for keys such as "h", "W.std", "W.mean.low" or "target_beta"."""
        variables = dict(self.variables)
        targets: dict[str, Any] = {}
        by_variable: dict[str, dict[str, Any]] = {}
        for key, value in values.items():
            name, _, path = key.partition(".")
            if key in TARGET_KEYS:
                targets = {**dict.fromkeys(TARGET_KEYS), **targets, key: value}
                continue
            reject_unknown([name], [*variables, *(() if path else TARGET_KEYS)], "variable")
            if path:
                by_variable.setdefault(name, {})[path] = value
            else:
                variables[name] = value
        for name, changes in by_variable.items():
            with located(f"variable {name}"):
                variables[name] = changed(as_input(variables[name]), changes)
        return self.replace(variables=variables, **targets)

    def _read_variables(self) -> Mapping[str, float | Input]:
        variables = {}
        for name, statement in _table(self.variables, "variables", MOST_VARIABLES).items():
            with located(f"variable {name}"):
                check_name(name)
                variables[name] = as_input(statement)
        for name, variable in variables.items():
            with located(f"variable {name}"):
                reject_unknown(getattr(variable, "parents", ()), variables, "name")
        return FrozenDict(variables)

    def _read_life(self) -> Life | None:
        if self.life is None:
            return None
        with located("life"):
            life = self.life if isinstance(self.life, Life) else _from_table(Life, self.life)
            life.check(self.variables, has_target=self.target_beta is not None or self.target_pf is not None)
        return life

    def _check_names(self, names: Sequence[str]) -> None:
        readable = {*self.variables, *([self.life.time] if self.life else [])}
        unknown = [name for name in names if name not in readable]
        reject_unknown(unknown, [*self.variables, *(name for name in self.define if name not in unknown)], "name")

    def _read_definitions(self) -> Mapping[str, Formula]:
        for name in self.define:
            if name in self.variables or (self.life and name == self.life.time):
                raise InputError(f"define: '{name}' is a variable already")
        definitions = parse_definitions(self.define)
        for name, formula in definitions.items():
            with located(f"definition {name}"):
                self._check_names(formula.names)
        return FrozenDict(definitions)

    def _read_modes(self) -> Mapping[str, LimitState]:
        states = {}
        for name, mode in self.modes.items():
            with located(f"mode {name}"):
                states[name] = self._limit_state(mode)
                self._check_names(states[name].names)
        return FrozenDict(states)

    def _limit_state(self, mode: object) -> LimitState:
        if isinstance(mode, str):
            return FormulaLimitState(parse(mode, self.definitions))
        if isinstance(mode, Formula):
            return FormulaLimitState(mode)
        if isinstance(mode, LimitState) and not isinstance(mode, Function):
            return mode
        if not callable(mode):
            raise InputError(f'a mode is a formula in quotes, such as "R - S", not {repr(mode)[:60]}')
        function = mode if isinstance(mode, Function) else Function(mode)
        return function.bound_to([*self.variables, *([self.life.time] if self.life else [])])

    def _read_system(self) -> System:
        with located("system"):
            if isinstance(self.system, System):
                return self.system
            return System(self.system) if isinstance(self.system, str) else _from_table(System, self.system)

    def _read_logic(self) -> Logic:
        with located("system"):
            return self._read_system().logic(list(self.modes))

    def _read_correlation(self) -> tuple[tuple[str, str, float], ...]:
        with located("correlation"):
            pairs = []
            for first, second, rho in _rows(self.correlation, 3, '[["A", "B", 0.3]]'):
                reject_unknown([str(first), str(second)], self.variables, "variable")
                pairs.append((first, second, as_number(rho, f"the correlation of {first} and {second}")))
            if pairs:
                check_correlation(self.variables, pairs)
            return tuple(pairs)

    def _read_groups(self) -> tuple[tuple[str, ...], ...]:
        with located("unknown_dependence"):
            groups = _rows(self.unknown_dependence, None, '[["A", "B"]]')
            members = [str(name) for group in groups for name in group]
            reject_unknown(members, self.variables, "variable")
            correlated = {name for first, second, _ in self.correlation for name in (first, second)}
            if any(len(group) < 2 for group in groups):
                raise InputError("a group needs at least two variables")
            for name in members:
                if members.count(name) > 1:
                    raise InputError(f"'{name}' is listed twice; join its groups into one")
                if name in correlated:
                    raise InputError(f"'{name}' has a stated correlation, so its dependence is not unknown")
            return groups

    def _read_expectations(self) -> tuple[Expectation, ...]:
        with located("expectations"):
            rows = _rows(self.expectations, 2, '[["M*V", [1.4, 1.6]]]')
            object.__setattr__(self, "expectations", rows)
            known = []
            for text, value in rows:
                if not isinstance(text, str):
                    raise InputError(f"each entry starts with a formula in quotes, not {repr(text)[:60]}")
                formula = parse(text, self.definitions)
                self._check_names(formula.names)
                mean = as_number_or_interval(value, f"the mean of {text}", infinite=True)
                known.append(Expectation(formula, *ends(mean)))
            return tuple(known)

    def _check_target(self) -> None:
        if self.target_beta is not None and self.target_pf is not None:
            raise InputError("give target_beta or target_pf, not both")
        for key in TARGET_KEYS:
            if getattr(self, key) is not None:
                object.__setattr__(self, key, as_number(getattr(self, key), key))
        if self.target_pf is not None and not 0 < self.target_pf < 1:
            raise InputError(f"target_pf must lie between 0 and 1, not {self.target_pf:g}")


def _table(table: object, what: str, most: int) -> FrozenDict[str, Any]:
    if not isinstance(table, Mapping) or not table or not all(isinstance(name, str) for name in table):
        raise InputError(f"{what} must be a table with at least one named entry")
    if len(table) > most:
        raise InputError(f"there are {len(table):,} {what}; the limit is {most:,}")
    return FrozenDict(table)


def _text_table(table: object, what: str) -> FrozenDict[str, str]:
    if not isinstance(table, Mapping):
        raise InputError(f"{what} must be a table")
    for name, text in table.items():
        if not isinstance(text, str):
            raise InputError(f"{what}: {name} must be text in quotes, not {repr(text)[:60]}")
    return FrozenDict(table)


def _from_table(kind: Any, table: object) -> Any:
    if not isinstance(table, Mapping):
        raise InputError("must be a table")
    fields = [f for f in dataclasses.fields(kind) if f.init]
    reject_unknown(table, [f.name for f in fields])
    for f in fields:
        if f.default is f.default_factory is dataclasses.MISSING and f.name not in table:
            raise InputError(f"'{f.name}' is missing")
    return kind(**table)


def _rows(rows: object, length: int | None, example: str) -> tuple[Any, ...]:
    if not isinstance(rows, list | tuple) or not all(
        isinstance(row, list | tuple) and length in (None, len(row)) for row in rows
    ):
        raise InputError(f"must be a list of lists, such as {example}")
    return tuple(tuple(row) for row in rows)
