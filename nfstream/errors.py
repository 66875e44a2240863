"""The error that users see as a message, with no traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or usage. Each fault names the file, block or parameter, and the cause."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(self.faults)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A hint to append to a message, or an empty string when nothing known is close."""
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f" (did you mean '{close[0]}'?)" if close else ""
