"""Deciding, from a whole table, whether 1,234 and 1.234 hold a decimal mark or a thousands separator."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from ipbounds.errors import InputError
from ipbounds.studies.assessment.cells import Notation, Role, possible_marks, split_interval

_ONES = str.maketrans("0123456789", "1" * 10)
_MARK_NAMES = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}

Evidence = Counter[str]
"""How many numbers prove each mark to be the decimal one (".", ","), and how many could go either way (".?", ",?")."""


def decimal_mark(stated: object) -> str | None:
    """The mark that the user named, checked."""
    if stated is None:
        return None
    if not isinstance(stated, str) or stated.lower() not in _MARK_NAMES:
        raise InputError(f"the decimal mark must be '.' or ',', not {stated!r}")
    return _MARK_NAMES[stated.lower()]


def evidence_in(cells: Sequence[Any]) -> Evidence:
    """What the text cells of one column show. Counts add up over chunks, so row order cannot matter."""
    try:
        text = "\n".join(cells)
    except TypeError:
        text = "\n".join(cell for cell in cells if isinstance(cell, str))
    found: Evidence = Counter()
    if "." in text or "," in text:
        # Only the shape of a number matters, and whether it starts with a zero: few shapes stand for many cells.
        shapes = f"\n{text}".replace("\n0", "\n\0").replace("\n-0", "\n\0").translate(_ONES).replace("\0", "0")
        for shape, count in Counter(shapes.split("\n")).items():
            if len(shape) < 80:
                for kind in _shown_by(shape):
                    found[kind] += count
    return found


@lru_cache(maxsize=4096)
def _shown_by(shape: str) -> tuple[str, ...]:
    kinds = []
    for part in split_interval(shape):
        marks = possible_marks(part.rstrip("% "))
        if len(marks) == 1:
            kinds.append(marks)
        elif marks:
            kinds += [f"{mark}?" for mark in marks if mark in part]
    return tuple(kinds)


def notation_for(column: Evidence, table: Evidence, usual: str | None, stated: str | None, **fields: Any) -> Notation:
    """The notation of a column. `usual` is the mark that the kind of file suggests; `fields` go to `Notation`."""
    if stated:
        point, comma = (("thousands", "decimal"), ("decimal", "thousands"))[stated == "."]
        return Notation(point, comma, stated=True, **fields)  # type: ignore[arg-type]
    return Notation(_role(".", ",", column, table, usual), _role(",", ".", column, table, usual), **fields)


def _role(mark: str, other: str, column: Evidence, table: Evidence, usual: str | None) -> Role | None:
    if column[mark] > column[other]:
        return "decimal"
    if not column[other]:
        if table[mark] > table[other] or mark == usual == ".":
            return "decimal"
        if not table[other] and mark == (usual or "."):
            return "decimal"
    # One mistyped cell must not multiply a whole column by a thousand.
    if not table[mark] and table[other] >= max(2, column[f"{mark}?"]):
        return "thousands"
    return None
