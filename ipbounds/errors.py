"""The errors that ipbounds raises, and the wording they share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class IpboundsError(Exception):
    """Base of every error that ipbounds raises on purpose."""


class InputError(IpboundsError, ValueError):
    """The problem, a file or an option is at fault. The command line exits with status 2."""


class UnsupportedError(InputError):
    """The input is valid, but the method cannot honour all that it states."""


class SolverError(IpboundsError, RuntimeError):
    """A solver gave up. The command line exits with status 1."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of the message of any input error raised inside."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {error}",)
        raise


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence to append to an error: the nearest known word, else the first few known ones."""
    from difflib import get_close_matches

    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in reversed(choices)}
    close = get_close_matches(word.lower()[:200], by_lower_case, n=1)
    if close:
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    if not choices:
        return "None is defined."
    return f"Known: {', '.join(choices[:20])}{', ...' if len(choices) > 20 else ''}."


def reject_unknown(words: Iterable[str], known: Iterable[str], what: str = "key") -> None:
    """Raise for the first of `words` that is not among `known`."""
    choices = dict.fromkeys(known)
    for word in words:
        if word not in choices:
            raise InputError(f"unknown {what} '{word}'. {did_you_mean(str(word), choices)}")
