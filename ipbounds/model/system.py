"""How the failure of modes makes up the failure of the structure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np

from ipbounds.errors import InputError, reject_unknown
from ipbounds.numerics.arrays import Array

CutSets = tuple[tuple[int, ...], ...]
MOST_CUT_SETS = 100_000


@dataclass(frozen=True)
class System:
    """Give one of: `kind` ("series" or "parallel"), `cut_sets` of mode names, or `fails_at_least`."""

    kind: str | None = None
    cut_sets: Sequence[Sequence[str]] | None = None
    fails_at_least: int | None = None

    def __post_init__(self) -> None:
        if sum(part is not None for part in (self.kind, self.cut_sets, self.fails_at_least)) > 1:
            raise InputError("give only one of kind, cut_sets and fails_at_least")
        if self.kind is not None:
            reject_unknown([str(self.kind)], ("series", "parallel"), "kind")
        if self.cut_sets is not None:
            if not _is_filled_list(self.cut_sets) or not all(
                _is_filled_list(cut) and all(isinstance(mode, str) for mode in cut) for cut in self.cut_sets
            ):
                raise InputError('cut_sets must be a list of lists of mode names, such as [["a", "b"], ["c"]]')
            object.__setattr__(self, "cut_sets", tuple(tuple(dict.fromkeys(cut)) for cut in self.cut_sets))
        count = self.fails_at_least
        if count is not None and (isinstance(count, bool) or not isinstance(count, int) or count < 1):
            raise InputError(f"fails_at_least must be a whole number of 1 or more, not {count!r}")

    def describe(self) -> str:
        if self.cut_sets is not None:
            return "fails with " + ", or ".join(" and ".join(cut) for cut in self.cut_sets)
        if self.fails_at_least is not None:
            return f"fails when at least {self.fails_at_least} modes fail"
        return self.kind or "series"

    def logic(self, modes: Sequence[str]) -> "Logic":
        """The same statement in terms of the positions of `modes`."""
        if self.cut_sets is None:
            needed = len(modes) if self.kind == "parallel" else self.fails_at_least or 1
            if needed > len(modes):
                raise InputError(f"fails_at_least is {needed}, but there are only {len(modes)} modes")
            return Logic(len(modes), needed)
        named = [mode for cut in self.cut_sets for mode in cut]
        reject_unknown(named, modes, "mode in cut_sets")
        for mode in modes:
            if mode not in named:
                raise InputError(f"the mode '{mode}' is in no cut set, so its failure would be ignored")
        listed = tuple(tuple(sorted(modes.index(mode) for mode in cut)) for cut in self.cut_sets)
        return Logic(len(modes), None, listed)


@dataclass(frozen=True)
class Logic:
    """A coherent system of `size` modes: it fails when `needed` of them do, or else all of a listed cut set."""

    size: int
    needed: int | None
    listed: CutSets = ()

    @property
    def is_series(self) -> bool:
        return self.needed == 1 or (self.needed is None and all(len(cut) == 1 for cut in self.listed))

    @property
    def cut_sets(self) -> CutSets:
        if self.needed is None:
            return self.listed
        if math.comb(self.size, self.needed) > MOST_CUT_SETS:
            raise InputError(f"{self.needed} of {self.size} modes make more than {MOST_CUT_SETS:,} cut sets")
        return tuple(combinations(range(self.size), self.needed))

    def margin(self, modes: Sequence[Array]) -> Array:
        """One margin for the system, at most zero exactly where it fails. NaN in any mode gives NaN."""
        if self.needed is None:
            return reduce(np.minimum, (reduce(np.maximum, (modes[i] for i in cut)) for cut in self.listed))
        if self.needed in (1, self.size):
            return reduce(np.minimum if self.needed == 1 else np.maximum, modes)
        ordered = np.sort(np.stack(np.broadcast_arrays(*modes)), axis=0)
        return np.where(np.isnan(ordered[-1]), np.nan, ordered[self.needed - 1])


def _is_filled_list(value: object) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0
