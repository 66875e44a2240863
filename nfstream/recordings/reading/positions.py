"""Element positions in metres: listed, from a file or a variable, or of a line, a panel or a circle."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.formats.roles import leaf
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.recordings.storage.variables import Variable
from nfstream.recordings.tables.geometry import as_positions, check_scale, in_metres, read_positions
from nfstream.units import length


class Source(NamedTuple):
    """The recording that the positions are for."""

    variables: Mapping[str, Variable] | None
    own: str | None = None  # its variable of positions
    channels: int | None = None
    slack: float = 1.0  # how many times longer than the nominal wavelength those in use may be


def unit_in_name(name: str) -> float | None:
    """Metres in the unit that a name such as `positions_mm` ends in."""
    stem, _, ending = leaf(name).rpartition("_")
    return length.scale(ending) if stem and ending in ("m", "cm", "mm") else None


def count_of(shape: tuple[int, ...]) -> int:
    """How many elements positions of this shape are for."""
    sides = [side for side in shape if side > 1] or [1]
    return sides[0] if len(sides) == 1 else math.prod(sides) // (sides[-1] if sides[-1] <= 3 else sides[0])


def given_count(config: ArrayConfig, variables: Mapping[str, Variable] | None) -> int | None:
    """How many elements the table's positions or panel are for."""
    given = config.positions_m
    if isinstance(given, Path):
        return len(read_positions(given, None, 1.0, variables=variables))
    if given is not None:
        return len(given)
    return config.rows * config.columns if config.rows and config.columns else None


def element_positions(
    config: ArrayConfig, source: Source, wavelength_m: float, notes: list[str]
) -> np.ndarray | None:
    """(N, 1 to 3), or None where they follow from the number of channels."""
    given, unit, count = config.positions_m, config.position_unit, source.channels
    regular = config.spacing_m or config.radius_m or config.rows or config.columns
    if source.own and (regular or given is not None) and leaf(source.own) != getattr(given, "name", None):
        notes.append("the positions in the file are overridden")
    if config.rows and config.columns:
        return regular_positions(config, config.rows * config.columns, wavelength_m, notes)
    if isinstance(given, tuple):
        values = np.array(given, dtype=float).reshape(len(given), -1)
        return in_metres(
            values if count in (None, len(given)) else as_positions(values, count), unit, wavelength_m
        )
    if given is not None:
        positions = read_positions(
            given, unit, wavelength_m, variables=source.variables, count=count, notes=notes
        )
    elif source.own and source.variables and not regular:
        values, stated = source.variables[source.own].whole(), unit_in_name(source.own)
        if values.size and values.squeeze().ndim > 2:  # by row and column
            values = (
                values.reshape(-1, values.shape[-1])
                if values.shape[-1] <= 3
                else values.reshape(len(values), -1)
            )
        positions = as_positions(values, count, None if stated else notes)
        if stated:
            return _in_stated_unit(positions * stated, source.own, unit, wavelength_m * source.slack, notes)
        positions = in_metres(positions, unit, wavelength_m)
    else:
        return None
    if not unit:
        check_scale(positions, wavelength_m * source.slack, notes)
    return positions


def _in_stated_unit(
    positions: np.ndarray, name: str, unit: str | None, wavelength_m: float, notes: list[str]
) -> np.ndarray:
    """A name's unit is believed, unless it makes no sense and the user gives another."""
    if unit is None or length.scale(unit) == unit_in_name(name):
        return positions
    doubts: list[str] = []
    try:
        check_scale(positions, wavelength_m, doubts)
    except InputError as error:
        doubts.append(str(error))
    if doubts and unit_in_name(name) == 1:
        notes.append(f"{name} is taken in {unit}, despite its name")
        return in_metres(positions, unit, wavelength_m)
    notes.append(f"{name} states its own unit, so --position-unit is not used for it")
    return positions


def regular_positions(config: ArrayConfig, count: int, wavelength_m: float, notes: list[str]) -> np.ndarray:
    """A circle, a panel or a line of `count` elements, about the origin."""
    index = np.arange(count)
    if config.radius_m:
        turn = 2 * np.pi * index / count
        return config.radius_m * np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=1)
    if count % (side := config.columns or config.rows or 1):
        raise InputError(
            f"{count} elements do not fill a panel with {side} {'columns' if config.columns else 'rows'}"
        )
    columns = config.columns or count // side
    if config.spacing_m is None:
        form = "panel" if config.rows or config.columns else "line"
        notes.append(
            f"no positions are stated: taken as a {form} at half a wavelength (--spacing, --positions)"
        )
    row, column = np.divmod(index, columns)
    steps = np.stack([column - (columns - 1) / 2, 0 * index, row - row[-1] / 2], axis=1)
    return steps * (config.spacing_m or wavelength_m / 2)
