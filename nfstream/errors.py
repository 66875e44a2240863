"""The errors that users see as a message, with no traceback."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

_VALUE = r"[-+]?\d|'|[A-Z]+\b|pr-|(?:ls|music|paper|absolute|channels|snapshots|responses|reverse)\b"
_OPTION = re.compile(rf"(?<![^\s(])--([a-z]+(?:-[a-z]+)*)(?![\w/-]|\.\w)( (?={_VALUE}))?")
_ARGUMENTS = {
    "carrier": "carrier_hz",
    "positions": "positions_m",
    "radius": "radius_m",
    "spacing": "spacing_m",
    "wave-speed": "wave_speed_m_s",
    "wavelength": "wavelength_m",
}


class InputError(ValueError):
    """Bad input or usage. Each fault names the file, block or parameter, and the cause."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(self.faults)


class RunError(RuntimeError):
    """A flow failed while it ran. `summary` has its counts and results so far."""

    def __init__(self, *faults: str, summary: Mapping[str, Any] | None = None) -> None:
        super().__init__(*faults)
        self.faults, self.summary = faults, dict(summary or {})

    def __str__(self) -> str:
        return "\n".join(self.faults)


class ResultWarning(UserWarning):
    """A reason why a result may be wrong, which the command would print as a warning."""


def as_arguments(text: str) -> str:
    """A message with the command's options, such as `--frame-length`, spelt as Python's arguments."""

    def argument(option: re.Match[str]) -> str:
        return _ARGUMENTS.get(option[1], option[1].replace("-", "_")) + "=" * bool(option[2])

    spelt = _OPTION.sub(argument, text)
    return text if spelt == text else re.sub(r" \(in a flow, [^()]*\)|\b(\w+) \(\1\)", r"\1", spelt)


@contextmanager
def in_python() -> Iterator[None]:
    """Within this, an InputError names arguments in place of options."""
    try:
        yield
    except InputError as error:
        raise InputError(*map(as_arguments, error.faults)) from None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A hint to append to a message, or an empty string when nothing known is close."""
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f" (did you mean '{close[0]}'?)" if close else ""
