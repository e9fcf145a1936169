"""Comparing column headers as people type them."""

import re
import unicodedata
from collections.abc import Sequence

from ipbounds.errors import InputError, did_you_mean

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff\0"))
_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")


def tidy(header: object) -> str:
    """A header without stray spaces or look-alike characters."""
    text = unicodedata.normalize("NFKC", str(header)).translate(_INVISIBLE)
    return re.sub(r" ?\. ?", ".", " ".join(text.split()))


def loose(header: object) -> str:
    """What is left of a header when letter case and the way its words are joined do not count."""
    return re.sub(r"[\s_-]+", "", tidy(header)).casefold()


def split_unit(header: str) -> tuple[str, str]:
    """'span (m)' as 'span' and 'm'."""
    parts = _UNIT.fullmatch(tidy(header)[:200])
    return (parts[1], parts[2].strip()) if parts else (header, "")


def find_column(name: str, header: Sequence[str]) -> int:
    """The position of the one column called `name`. An exact match outranks one in another letter case."""
    for form in (tidy, loose):
        wanted = form(name)
        found = [position for position, cell in enumerate(header) if form(cell) == wanted]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"columns {found[0] + 1} and {found[1] + 1} are both called '{name}'; rename one")
    raise InputError(f"there is no column '{name}'. {did_you_mean(name, filter(None, header))}")
