"""Flow files as text: TOML, and `--set` laid over it."""

import datetime
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nfstream.errors import InputError, did_you_mean
from nfstream.runtime.parameters import fold_keys
from nfstream.textfile import read_text

TABLES = ("format_version", "array", "network", "blocks")
MAX_FLOW_BYTES = 4 * 2**20


def read_document(path: Path) -> dict[str, Any]:
    """A flow file's tables."""
    text = read_text(path, MAX_FLOW_BYTES)
    try:
        return fold_keys(tomllib.loads(text), TABLES)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None


def _hint(text: str, error: str) -> str:
    place = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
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


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML where it is valid, and text otherwise."""
    try:
        table = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    comment = "#" in text and not isinstance(table["value"], str | list | dict)
    if len(table) > 1 or comment or isinstance(table["value"], datetime.date | datetime.time):
        return text.strip()
    return table["value"]


def parse_setting(text: str) -> tuple[str, str, Any]:
    """The block, key and value of `BLOCK.KEY=VALUE`."""
    name, equals, value = text.partition("=")
    block, _, key = name.strip().partition(".")
    if not (equals and block and key):
        raise InputError(f"'{text}': write a setting as BLOCK.KEY=VALUE, such as uplink.snr_db=10")
    return block, key, parse_value(value)


def apply_settings(
    document: dict[str, Any], settings: Sequence[str]
) -> tuple[set[tuple[str, str]], list[str]]:
    """Lay settings over the document. Returns the (block, key) pairs that were set, and the faults."""
    typed, faults = set(), []
    blocks = document["blocks"] if isinstance(document.get("blocks"), dict) else {}
    for setting in settings:
        try:
            name, key, value = parse_setting(setting)
        except InputError as error:
            faults.append(f"--set {error}")
            continue
        if name not in blocks and name not in ("array", "network"):
            faults.append(f"--set {setting}: there is no block '{name}'{did_you_mean(name, blocks)}")
            continue
        table = blocks[name] if name in blocks else document.setdefault(name, {})
        if isinstance(table, dict):
            key = next((written for written in table if written.lower() == key.lower()), key)
            table[key] = value
            typed.add((name, key.lower()))
    return typed, faults
