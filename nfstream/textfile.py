"""Text files as people and their editors save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from nfstream.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20
MAX_TOML_BYTES = 4 * 2**20

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path | str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with no byte-order mark and with \\n line ends."""
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes // 2**20} MiB for this kind of file")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}: line {line} is not {encoding.upper()} text (byte 0x{data[error.start]:02x}); "
            "save the file as UTF-8"
        ) from None
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path | str, max_bytes: int = MAX_TOML_BYTES) -> dict[str, Any]:
    """The tables of a TOML file. A syntax error quotes its line, and names the likely slip."""
    text = read_text(path, max_bytes)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None


def _hint(text: str, error: str) -> str:
    place = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1].strip()[:500] if place else ""
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        advice = 'use straight quotes (")'
    elif re.search("[\u00a0\u200b\u2212\u2013]", line):
        advice = "it holds a special space or dash; type it again"
    elif re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
        advice = "write decimals with a point"
    elif "\\" in line:
        advice = "put a path with backslashes in single quotes"
    elif re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        advice = "write true and false in lower case"
    elif re.search(r"=\s*[^\s\"'\[{]*[A-Za-z:]", line):
        advice = "text needs quotes"
    else:
        return f": {line:.80}" if line else ""
    return f": {line:.80} ({advice})"


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero in every other byte of Latin text.
    even, odd = data[0:400:2], data[1:400:2]
    if 2 * odd.count(0) > len(odd) and 0 not in even:
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and 0 not in odd:
        return "utf-16-be"
    return "utf-8"
