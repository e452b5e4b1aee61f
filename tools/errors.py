"""The error for anything a user can mend, shared by every layer."""

import re
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral

_KEPT = 450
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class InputError(ValueError):
    """A setting, file or folder cannot be used. The message gives the cause and what to do."""

    def __init__(self, message: str) -> None:
        """A message that quotes a huge input keeps only its two ends."""
        is_long = len(message) > 2 * _KEPT
        super().__init__(f"{message[:_KEPT]} ... {message[-_KEPT:]}" if is_long else message)


class DiskFull(InputError):
    """There was no room to write. A command says how to go on once there is."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    names = sorted(known)
    near = get_close_matches(name.lower(), names, n=1)
    return f"Did you mean '{near[0]}'?" if near else f"Choose from: {', '.join(names)}."


def counted(count: int, noun: str) -> str:
    """A number with its noun, as in "1 row" and "2,000 rows"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def require_whole_numbers(**arguments: object) -> None:
    """Refuse a day, a year or a count from Python that is neither a whole number nor None."""
    for name, value in arguments.items():
        if isinstance(value, bool) or not isinstance(value, Integral | None):
            raise InputError(f"`{name}` must be a whole number, not {value!r:.80}.")


def escaped(text: object) -> str:
    """Control characters spelt out, so that no text can drive a terminal or reorder a page.

    So are the bytes of a file's name that are not UTF-8.
    """
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], str(text))


class ResultWarning(UserWarning):
    """Something to know about a result. The command line prints these in its own way."""


def warn(texts: Iterable[str], stacklevel: int = 2) -> None:
    """Give a Python caller these warnings. `stacklevel` counts from the function that asks."""
    for text in dict.fromkeys(texts):
        warnings.warn(escaped(text), ResultWarning, stacklevel=stacklevel + 1)
