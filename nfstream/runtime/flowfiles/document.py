"""Flow files as text: TOML, and `--set` laid over it."""

import datetime
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nfstream.errors import InputError, did_you_mean
from nfstream.runtime.parameters import fold_keys
from nfstream.textfile import read_toml

TABLES = ("format_version", "array", "network", "blocks")


def read_document(path: Path) -> dict[str, Any]:
    """A flow file's tables."""
    return fold_keys(read_toml(path), TABLES)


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
