"""TOML as people type and paste it, with messages that say what to change."""

import re
import tomllib
from typing import Any

from ipbounds.errors import InputError

MOST_DEPTH = 12
MOST_ENTRIES = 500_000
_TOO_DEEP = f"lists and tables are nested more than {MOST_DEPTH} deep"
_ENDLESS_RUN = 40
"""So many dotted parts are refused even where no = or ] shows them to be a key."""
_KEY_PART = r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.){0,200}+"|'[^'\n]{0,200}+')[ \t]*+)"""
_ENDLESS_KEY = re.compile(rf"{_KEY_PART}{{{MOST_DEPTH}}}(?:[=\]]|{_KEY_PART}{{{_ENDLESS_RUN - MOST_DEPTH}}})")
"""tomllib needs time and memory in the square of the number of a key's parts."""
_FENCE = re.compile(r"^[ \t]*+(?:```|~~~)[\w \t]*+$", re.MULTILINE)
_PASTED = {
    **dict.fromkeys(map(ord, "\u00a0\u202f\u2009\u2007\u3000"), " "),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\x1a"), None),
}
_SLIPS = (
    ("[\u201c\u201d\u201e\u2018\u2019]", 'It has curly quotes; TOML needs straight ones (")'),
    (r"[=\[,] ?[\u2212\u2013\u2014]", "It has a dash where TOML needs a plain minus (-)"),
    (r"= ?-?\d++,\d", "Write decimals with a point, not a comma"),
    (r"[=\[,] ?-?(?:\.\d|\d++\.(?!\d))", "A decimal point needs a digit on each side, as in 0.5 and 5.0"),
    (r'"[^"\\]*+\\', "Write a path with / in place of \\"),
    (r"= ?(?!true|false|inf|nan)[^\W\d]", 'Text and formulas need quotes ("), and true and false are in lower case'),
)


def parse_toml(text: str) -> dict[str, Any]:
    """Text that is no TOML is tried again without what pasting adds: a code fence, and odd or invisible spaces."""
    try:
        return _parsed(text)
    except tomllib.TOMLDecodeError:
        text = _FENCE.sub("", text.translate(_PASTED))
    try:
        return _parsed(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_hint(text, str(error))}") from None


def _parsed(text: str) -> dict[str, Any]:
    if _ENDLESS_KEY.search(text):
        raise InputError(_TOO_DEEP)
    if sum(map(text.count, ",=")) > MOST_ENTRIES:
        raise InputError(f"the file has more than {MOST_ENTRIES:,} entries; put long lists of data in a CSV file")
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError:
        raise InputError("a whole number has thousands of digits") from None
    _check_depth(table, MOST_DEPTH)
    return table


def _hint(text: str, error: str) -> str:
    """The likely cause, from the line that the error names."""
    place = re.search(r"at line (\d+), column \d+\)$", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1][:1000].partition(" #")[0]
    return next((f". {advice}" for slip, advice in _SLIPS if re.search(slip, line)), "")


def _check_depth(value: object, room: int) -> None:
    if isinstance(value, dict | list):
        if room == 0:
            raise InputError(_TOO_DEEP)
        for item in value.values() if isinstance(value, dict) else value:
            _check_depth(item, room - 1)
