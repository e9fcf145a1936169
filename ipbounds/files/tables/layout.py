"""Telling the header and the data from the titles, units and totals around them."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from ipbounds.files.tables.options import Row
from ipbounds.studies.assessment.cells import is_numeric

Recogniser = Callable[[Sequence[str]], int]
"""How many cells of a row are headers that the caller looks for."""

HEAD_ROWS = 100
_SUMMARY = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt|somme|totale|totaal|suma|average|avg|mean|mittelwert|moyenne|median"
    r"|std|st\.? ?dev|std\.? dev|standard deviation|count|min|max|minimum|maximum|итого|合计|合計)[.:]?",
    re.IGNORECASE,
)
_SIMPLE_UNIT = (
    r"(?:[kMGmcµ]?(?:m|N|Nm|Pa|g|t|s)|in|ft|lbf?|kips?|[kp]si|psf|h|d|a|yrs?|years?|days?|tonnes?|tons?|deg|°C?)"
)
_POWER = r"(?:\^?[234²³⁴])?"
_UNIT = re.compile(
    rf"[-\u2013%]|[(\[][^\d].*[)\]]|(?i:units?:?)|{_SIMPLE_UNIT}{_POWER}(?:[/·*. ]{_SIMPLE_UNIT}{_POWER})*"
)


def filled(cells: Sequence[Any]) -> int:
    return len(cells) - cells.count("")


def find_header(head: Sequence[Row], recognise: Recogniser, stated: int | None) -> tuple[int, int] | None:
    """The position in `head` of the header, and how many of its cells are recognised."""
    if stated is not None:
        return next(((i, recognise(_texts(cells))) for i, (number, cells) in enumerate(head) if number == stated), None)
    ranks = []
    widest_words = 0
    widths = [filled(cells) for _, cells in head]
    for position, (_, cells) in enumerate(head):
        has_numbers = any(map(is_numeric, cells[:200]))
        # Below a row of words that is as wide, a row with numbers is data, whatever words it holds.
        width = widths[position]
        if not (has_numbers and width <= widest_words):
            known = recognise(_texts(cells))
            is_wide = 2 * width > max(widths[position : position + 20])
            could_head = not is_comment(cells) and (known > 0 or is_wide)
            ranks.append((known, could_head, not has_numbers and known > 0, known and width, -position))
        if not has_numbers:
            widest_words = max(widest_words, width)
    if not ranks:
        return None
    known, *_, position = max(ranks)
    return (-position if known else _last_title_or_header(head, -position)), known


def _last_title_or_header(head: Sequence[Row], position: int) -> int:
    """With no known name to go by: step past rows of words while a fuller row of words follows."""
    while position + 1 < len(head):
        this, following = head[position][1], head[position + 1][1]
        if any(map(is_numeric, following[:200])) or filled(following) <= filled(this):
            break
        position += 1
    return position


def _texts(cells: Sequence[Any]) -> list[str]:
    return [cell for cell in cells if isinstance(cell, str) and 0 < len(cell) <= 500]


def is_comment(cells: Sequence[Any]) -> bool:
    """A line such as '# Exported on Monday', but not the structure '#12' or the error '#N/A'."""
    return isinstance(cells[0], str) and cells[0].startswith("# ") and filled(cells) == 1


def is_units(cells: Sequence[Any]) -> bool:
    return all(_is_unit(cell) for cell in cells if cell != "")


def _is_unit(cell: Any) -> bool:
    return isinstance(cell, str) and len(cell) < 40 and bool(_UNIT.fullmatch(cell)) and not is_numeric(cell)


def is_summary(cells: Sequence[Any]) -> bool:
    """A row labelled 'Total' or the like in its first filled cell."""
    label = next((cell for cell in cells if cell != ""), None)
    return isinstance(label, str) and _SUMMARY.fullmatch(label) is not None
