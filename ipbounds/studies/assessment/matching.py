"""Which columns of a table set which values of a problem."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache

from ipbounds.errors import InputError, did_you_mean, located, reject_unknown
from ipbounds.inputs.base import Input, Interval
from ipbounds.model.problem import TARGET_KEYS, Problem
from ipbounds.studies.assessment.headers import find_column, loose, split_unit, tidy

ENDS = ("low", "high")
_NOT_NUMBERS = frozenset(
    ("cdf", "unimodal", "symmetric", "density", "within", "focal", "free", "data", "use", "dist", "near", "given")
)
_MOMENT_HEADER = re.compile(r"[^\W\d]\w*\.(mean|std|cov)(\.(low|high))?", re.IGNORECASE)


@dataclass(frozen=True)
class Match:
    """The position of the column that sets each key, such as "W.mean.low"."""

    header: tuple[str, ...]
    positions: dict[str, int]
    warnings: tuple[str, ...]

    @property
    def used(self) -> dict[str, str]:
        """The header that sets each key."""
        return {key: self.header[position] for key, position in self.positions.items()}


def split_end(key: str) -> tuple[str, str]:
    """ "W.mean.low" as "W.mean" and "low"; "W.mean" has no end."""
    whole, _, end = key.rpartition(".")
    return (whole, end) if whole and end in ENDS else (key, "")


def stated_value(problem: Problem, key: str) -> object:
    """What the problem says for a key such as "h" or "W.mean"; None if nothing."""
    if key in TARGET_KEYS:
        return problem.target_index if key == "target_beta" else problem.target
    name, *path = key.split(".")
    value = problem.variables[name] if path else problem.constants.get(name, problem.variables[name])
    for part in path:
        value = value.parameters.get(part) if isinstance(value, Input) else None
    return value


class Matcher:
    """Knows the headers that mean something for one problem. Columns named in `keep` pass through unexamined."""

    def __init__(self, problem: Problem, keep: Collection[str] = ()) -> None:
        self.problem, self.keep = problem, tuple(keep)
        self.keys = dict.fromkeys([*_keys(problem), *TARGET_KEYS])
        with located("[columns]"):
            reject_unknown(problem.columns, [*self.keys, *problem.variables], "name")
        self._loose: dict[str, list[str]] = {}
        for key in self.keys:
            # "W_mean" may stand for W.mean, but "R_max" must not cut off a law that has no max.
            is_stated = stated_value(problem, split_end(key)[0]) is not None
            for form in {loose(key), loose(key.replace(".", "") if is_stated else key)}:
                self._loose.setdefault(form, []).append(key)
        self._known = {*self._loose, *map(loose, problem.columns.values())}

    def recognise(self, cells: Sequence[str]) -> int:
        """How many of these cells would be used as headers."""
        return sum(loose(cell) in self._known for cell in cells)

    def match(self, header: Sequence[str]) -> Match:
        positions = self._mapped(header)
        taken = {*positions.values(), *(find_column(name, header) for name in self.keep)}
        free = [position for position, name in enumerate(header) if position not in taken and name]
        warnings = []
        # Exact names first, so that they win over look-alikes.
        for position in sorted(free, key=lambda position: tidy(header[position]) not in self.keys):
            name = tidy(header[position])
            with located(f"column '{header[position]}'"):
                key = self._key_of(name)
                if key is None:
                    warnings += self._near_miss(name)
                elif key not in positions:
                    positions[key] = position
                elif key in self.problem.columns or name != key == tidy(header[positions[key]]):
                    warnings.append(f"Column '{name}' is not used: '{header[positions[key]]}' sets {key}.")
                else:
                    raise InputError(f"columns {positions[key] + 1} and {position + 1} both set {key}; rename one")
        if not positions:
            raise InputError(" ".join([self._nothing_set(header), *warnings]))
        _check_clashes(positions)
        return Match(tuple(header), dict(sorted(positions.items(), key=lambda item: item[1])), tuple(warnings))

    def _mapped(self, header: Sequence[str]) -> dict[str, int]:
        positions = {}
        present = set(map(loose, header))
        for key, name in self.problem.columns.items():
            has_own_name = loose(name) not in present and loose(key) in present
            with located(f"[columns] {key}"):
                positions[key] = find_column(key if has_own_name else name, header)
        return positions

    def _key_of(self, name: str) -> str | None:
        if name in self.keys:
            return name
        if name in self.problem.variables:
            example = next((key for key in self.keys if key.startswith(f"{name}.")), None)
            advice = f"head it with one of its parameters, such as {example}" if example else "map it under [columns]"
            raise InputError(f"{name} is not a constant; {advice}. {_KEEP}")
        found = self._loose.get(loose(name), [])
        # Where only the variables differ in case, as Fb and fb do, the header's spelling of the variable decides.
        found = [key for key in found if re.split(r"[._ ]", name)[0] == key.partition(".")[0]] or found
        if len(found) > 1:
            raise InputError(f"it could mean {' or '.join(found)}; spell it exactly as the problem does")
        return found[0] if found else None

    def _near_miss(self, name: str) -> list[str]:
        """Raise for a header that can only be a mistyped key; warn of one that might be."""
        bare = split_unit(name)[0]
        start, _, rest = bare.partition(".")
        if (rest and start.casefold() in map(str.casefold, self.problem.variables)) or _MOMENT_HEADER.fullmatch(bare):
            raise InputError(f"the problem has no such value. {did_you_mean(bare, self.keys)} {_KEEP}")
        forms = {**{loose(variable): [variable] for variable in self.problem.variables}, **self._loose}
        close = _close(loose(bare), tuple(forms)) or next(
            (loose(word) for word in re.split(r"[\s_.-]+", bare)[:1] if loose(word) in forms), None
        )
        if close is None:
            return []
        return [f"Column '{name}' is not used. If it means {forms[close][0]}, rename it or map it under [columns]."]

    def _nothing_set(self, header: Sequence[str]) -> str:
        stated = [key for key in self.keys if not split_end(key)[1] and stated_value(self.problem, key) is not None]
        return (
            f"no column sets a value of the problem. The headers are {_listed([repr(name[:40]) for name in header])}. "
            f"Head a column with one of {_listed(stated or list(self.keys))}, or map it under [columns]."
        )


_KEEP = "To pass the column through, name it with --keep (keep= in Python)."


def _listed(words: Sequence[str]) -> str:
    return ", ".join(words[:12]) + (", ..." if len(words) > 12 else "")


@lru_cache(maxsize=256)
def _close(word: str, known: tuple[str, ...]) -> str | None:
    """A known name that is a slip of the finger away. Two short names, such as "id" and "d", are simply different."""
    if word in known:
        return word
    for name in known:
        is_short_slip = len(name) == 2 and name in (word[:-1], word[::-1])
        if is_short_slip or name == word.rstrip("0123456789") or word == name * 2:
            return name
    candidates = [name for name in known if len(name) > 2]
    close = get_close_matches(word[:100], candidates, n=1, cutoff=0.66 if len(word) < 4 else 0.75)
    return close[0] if close else None


def _keys(problem: Problem) -> Iterator[str]:
    for name, variable in problem.variables.items():
        if name in problem.constants or isinstance(variable, Interval):
            yield from (name, *(f"{name}.{end}" for end in ENDS))
        yield from _parameter_keys(name, variable)


def _parameter_keys(prefix: str, value: object) -> Iterator[str]:
    if not isinstance(value, Input) or isinstance(value, Interval):
        return
    for parameter in value.settable:
        key, inner = f"{prefix}.{parameter}", value.parameters.get(parameter)
        if parameter not in _NOT_NUMBERS:
            yield from (key, *(f"{key}.{end}" for end in ENDS))
        yield from _parameter_keys(key, inner)


def _check_clashes(positions: Collection[str]) -> None:
    wholes = {split_end(key)[0] for key in positions}
    if wholes >= set(TARGET_KEYS):
        raise InputError("there are columns for both target_beta and target_pf; keep one")
    for key in positions:
        parent = key.rpartition(".")[0]
        if parent in positions:
            raise InputError(f"there are columns for both {parent} and {key}; keep one")
    for key in sorted(wholes):
        if key.endswith(".std") and (other := f"{key.removesuffix('.std')}.cov") in wholes:
            raise InputError(f"there are columns for both {key} and {other}; keep one")
