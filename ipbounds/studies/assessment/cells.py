"""The number or interval in a cell, however it was typed."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from ipbounds.errors import InputError
from ipbounds.inputs.base import Interval
from ipbounds.numerics.arrays import Array

Role = Literal["decimal", "thousands"]
MOST_LETTERS = 200

# Not Unicode normalisation, which would turn 10 squared into 102.
_PLAIN_FORMS = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},
    **dict.fromkeys(map(ord, "\u00a0\u202f\u2009\u2007\u3000"), " "),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"), None),
    **dict.fromkeys(map(ord, "\u2212\u2013\u2014"), "-"),
    ord("\u2019"): "'",
}
_NUMBER = re.compile(r"([+-]?)([0-9.,][0-9.,' ]*)([eE][+-]?[0-9]+)?")
_WITH_DECIMAL_MARK = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_BRACKETED = re.compile(r"\[(.*)\]|\((.*(?:;|, ).*)\)")
_RANGE = re.compile(r"(.*?\d)\s*(?:\.{2,3}|\u2026|to|-)\s*([+-]?\d.*)")
_NOT_PLAIN = re.compile(r"[^0-9.,eE+\-\n]")


class AmbiguousNumberError(InputError):
    """A number such as 1,234 in a table that does not show which mark is the decimal one."""


@dataclass(frozen=True)
class Notation:
    """How one column writes numbers. `point` and `comma` say what each means in 1.234 and 1,234; None if unknown."""

    point: Role | None = "decimal"
    comma: Role | None = None
    stated: bool = False
    """The user named the decimal mark, so a number with the other one is an error."""
    unit: str = ""
    """A unit that may follow each number."""
    percent: bool = False
    """Whether 12% may stand for 0.12."""
    remedy: str = "decimal='.' or decimal=','"


class Numbers(NamedTuple):
    """The ends of each cell of a column. Both are NaN where it is empty, or has an entry in `errors`."""

    low: Array
    high: Array
    errors: dict[int, InputError]


def read_numbers(cells: Sequence[Any], notation: Notation) -> Numbers:
    plain = _plain_numbers(cells, notation)
    if plain is not None:
        return Numbers(plain, plain, {})
    ends, errors = np.full((2, len(cells)), np.nan), {}
    for row, cell in enumerate(cells):
        try:
            ends[:, row] = read_cell(cell, notation) or math.nan
        except InputError as error:
            errors[row] = error.with_traceback(None)
    return Numbers(ends[0], ends[1], errors)


def _plain_numbers(cells: Sequence[Any], notation: Notation) -> Array | None:
    """The whole column at once, if every cell is a bare finite number."""
    kinds = set(map(type, cells))
    if kinds == {str}:
        text = "\n".join(cells)
        if _NOT_PLAIN.search(text) or text.count("\n") >= len(cells):
            return None
        if ("." in text and notation.point != "decimal") or ("," in text and notation.comma != "decimal"):
            return None
        cells = text.replace(",", ".").split("\n")
    elif not kinds <= {float, int}:
        return None
    try:
        numbers = np.fromiter(map(float, cells), float, len(cells))
    except (ValueError, OverflowError):
        return None
    return numbers if np.isfinite(numbers).all() else None


def read_cell(cell: Any, notation: Notation) -> tuple[float, float] | None:
    """The low and high end of a cell, equal for a number; None if it is empty."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return None
    if isinstance(cell, str):
        parts: Sequence[Any] = split_interval(cell)
    elif isinstance(cell, Interval):
        parts = cell.support
    elif isinstance(cell, list | tuple | np.ndarray) and getattr(cell, "ndim", 1) == 1 and len(cell) == 2:
        parts = list(cell)
    else:
        parts = [cell]
    if not parts:
        return None
    ends = [_typed(part, notation) if isinstance(part, str) else _stored(part) for part in parts]
    if any(map(math.isnan, ends)):
        raise InputError(f"{_shown(cell)} is not a number or an interval such as [1.8, 1.9]")
    if any(map(math.isinf, ends)):
        raise InputError(f"{_shown(cell)} is not finite")
    if ends[0] > ends[-1]:
        raise InputError(f"the interval {_shown(cell)} is reversed; write [low, high]")
    return ends[0], ends[-1]


def split_interval(text: str) -> list[str]:
    """The two ends of an interval as text, else the text itself; nothing for an empty cell."""
    text = text.translate(_PLAIN_FORMS).strip()
    if not text or len(text) > MOST_LETTERS:
        return [text] if text else []
    if bracketed := _BRACKETED.fullmatch(text):
        inside = (bracketed[1] or bracketed[2] or "").strip()
        for separator in (";", ", ", ","):
            if inside.count(separator) == 1:
                return [end.strip() for end in inside.split(separator)]
        span = _RANGE.fullmatch(inside)
    else:
        span = _RANGE.fullmatch(text)
    return list(span.groups()) if span else [text]


def possible_marks(text: str) -> str:
    """The decimal marks under which `text` is a number: both for 12 and for 1,234, none for a word."""
    number = _NUMBER.fullmatch(text) if len(text) <= MOST_LETTERS else None
    if not number or not number[2].strip(".,' "):
        return ""
    return "".join(mark for mark, form in _WITH_DECIMAL_MARK.items() if form.fullmatch(number[2]))


def is_numeric(cell: Any) -> bool:
    """Whether a cell is a number or an interval in some notation."""
    if not isinstance(cell, str):
        return isinstance(cell, Real) and not isinstance(cell, bool)
    parts = split_interval(cell)
    return bool(parts) and all(map(possible_marks, parts))


def _typed(text: str, notation: Notation) -> float:
    """NaN if it is no number."""
    is_percent = notation.percent and text.endswith("%")
    text = text.removesuffix("%" if is_percent else notation.unit).rstrip()
    marks = possible_marks(text)
    if not marks:
        return math.inf if text.lower().lstrip("+-") in ("inf", "infinity") else math.nan
    mark = _decimal_mark(text, marks, notation)
    plain = re.sub(rf"[^0-9eE+\-{mark}]", "", text).replace(",", ".")
    if not is_percent:
        return float(plain)
    return float(plain) / 100 if "e" in plain.lower() else float(f"{plain}e-2")


def _decimal_mark(text: str, marks: str, notation: Notation) -> str:
    if len(marks) == 1:
        if notation.stated and (notation.point if marks == "." else notation.comma) != "decimal":
            raise InputError(f"'{text}' does not fit the stated decimal mark")
        return marks
    if "." not in text and "," not in text:
        return "."
    mark, other, role = (".", ",", notation.point) if "." in text else (",", ".", notation.comma)
    if role is None:
        raise AmbiguousNumberError(
            f"'{text}' is ambiguous: '{mark}' may be a decimal mark or separate thousands. "
            f"Name the decimal mark with {notation.remedy}"
        )
    return mark if role == "decimal" else other


def _stored(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _shown(cell: Any) -> str:
    text = " ".join(str(cell).split())
    return f"'{text}'" if len(text) <= 40 else f"'{text[:40]}...'"
