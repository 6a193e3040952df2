"""The one error that users are meant to see."""

import difflib
from collections.abc import Iterable


class CellgaugeError(Exception):
    """Bad input or a missing tool. The message names the cause and the remedy; commands exit with status 2."""


def did_you_mean(name: object, known: Iterable[str]) -> str:
    """A question and a space to put in a message, or nothing if no known name is close."""
    close = difflib.get_close_matches(str(name).lower(), list(known), n=1, cutoff=0.7)
    return f"Did you mean {close[0]}? " if close else ""
