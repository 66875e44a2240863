"""Flows with the shipped block types: from a file, by name, or built in memory."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nfstream.blocks import BLOCK_TYPES
from nfstream.recordings.array_config import ArrayConfig
from nfstream.runtime.catalog import Catalog
from nfstream.runtime.parameters import Places, validate


def _read_array(table: Mapping[str, Any], folder: Path) -> ArrayConfig:
    return validate(ArrayConfig, table, Places(folder)).relative_to(folder)


CATALOG = Catalog(BLOCK_TYPES, _read_array)
