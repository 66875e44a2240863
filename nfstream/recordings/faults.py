"""Put the file's name on whatever goes wrong while it is read."""

from collections.abc import Iterator
from contextlib import contextmanager

from nfstream.errors import InputError


class FileError(InputError):
    """An input error that already names its file."""


@contextmanager
def naming(file: object) -> Iterator[None]:
    """Turn input and system errors into a `FileError` that starts with `file`."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        named = (fault if fault.startswith(str(file)) else f"{file}: {fault}" for fault in error.faults)
        raise FileError(*named) from None
    except OSError as error:
        raise FileError(f"{error.filename or file}: {error.strerror or error}") from None


def check_version(version: object, known: int, what: str) -> None:
    """Refuse a stored format that a later nfstream wrote."""
    if not isinstance(version, int | float) or not version >= 1:
        raise InputError(f"the {what}'s format_version, {version!r}, is not a version number")
    if version > known:
        raise InputError(
            f"the {what} has format version {version:g}, and this nfstream reads up to {known}; "
            "upgrade nfstream"
        )
