"""The words and signs of a formula's text, and errors that point at them."""

import re
from typing import NamedTuple

from ipbounds.errors import InputError

MAX_LENGTH = 1_000_000

_LETTER = r"(?:[A-Za-z_]|[^\x00-\x7f\s])"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{_LETTER}(?:{_LETTER}|[0-9])*+)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>])"
    r"|(?P<other>\S)"
)
# Signs that come with text pasted from a document.
_TYPESET = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}\N{DOT OPERATOR}", "--***")
_WORD = re.compile(r"[^\s+\-*/^(),<>]*")
_HINTS = {
    ".": "a formula has no attributes",
    "=": "write only the margin g, which is <= 0 at failure; a comparison is ==",
    **dict.fromkeys("[]{}", "only round brackets are allowed"),
    **dict.fromkeys("&|", "nest where() to combine conditions"),
    **dict.fromkeys("'\"", "a formula holds no strings"),
}


class Token(NamedTuple):
    kind: str  # number, name, sign or end
    text: str
    start: int


def error_at(text: str, start: int, cause: str, advice: str = "") -> InputError:
    """An error that gives the column and quotes the text around it."""
    line, column = text.count("\n", 0, start) + 1, start - text.rfind("\n", 0, start)
    place = f"line {line}, column {column}" if "\n" in text.strip() else f"column {column}"
    first, last = max(start - 40, 0), start + 40
    excerpt = ("..." if first else "") + " ".join(text[first:last].split()) + ("..." if last < len(text) else "")
    return InputError(f"{cause} at {place} of {excerpt!r}" + (f". {advice}" if advice else ""))


def tokenize(text: str) -> list[Token]:
    """The tokens, closed by one of kind `end`."""
    if not isinstance(text, str):
        raise InputError(f"a formula must be text, not {text!r}")
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    tokens = [Token(str(m.lastgroup), m.group(), m.start()) for m in _TOKEN.finditer(text.translate(_TYPESET))]
    for kind, word, start in tokens:
        if kind == "other" or (kind == "name" and not word.isidentifier()):
            before, after = _WORD.findall(text[max(start - 40, 0) : start][::-1]), _WORD.findall(text[start:][:40])
            hint = f" ({_HINTS[word]})" if word in _HINTS else ""
            raise error_at(text, start, f"{before[0][::-1] + after[0]!r} is not allowed{hint}")
    if not tokens:
        raise InputError("the formula is empty")
    return [*tokens, Token("end", "", len(text.rstrip()))]
