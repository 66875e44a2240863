"""Element positions and source places, in any unit, from a table or from a variable."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError, did_you_mean
from nfstream.model.array import angles
from nfstream.recordings.faults import naming
from nfstream.recordings.formats.roles import ROLES, leaf
from nfstream.recordings.tables.headings import ANGLE, LENGTH, WAVELENGTH
from nfstream.recordings.tables.sources import Arrays, Variables, open_source
from nfstream.recordings.tables.text import Column, Table, finite, words

Unit = str | float | None  # a name such as `mm` or `wavelengths`, or metres

_AXES = (
    ("x", "xc", "east", "easting"),
    ("y", "yc", "north", "northing"),
    ("z", "zc", "up", "height", "altitude"),
)
_ALONG = ("position", "positions", "pos")
_PLACE_NAMES = ("true_position_m", "places", "sources", "source", "src", "source_positions")
_SPREADS = ("std", "sigma", "error", "err", "uncertainty", "tolerance")
_SPARSEST = 100  # wavelengths between neighbours, above which no array is believed unasked


class Places(NamedTuple):
    """A row a source, seen from the array's centre."""

    range_m: np.ndarray
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray


def in_metres(values: np.ndarray, unit: Unit, wavelength_m: float | None = None) -> np.ndarray:
    if isinstance(unit, str):
        if unit.strip().lower() not in LENGTH.sizes:
            hint = did_you_mean(unit, LENGTH.sizes)
            raise InputError(f"'{unit}' is not a unit of length, such as mm, cm, m or wavelengths{hint}")
        unit = LENGTH.sizes[unit.strip().lower()]
    if unit == WAVELENGTH:
        if not wavelength_m:
            raise InputError("the lengths are in wavelengths: give --wavelength or --carrier")
        unit = wavelength_m
    return values * unit if unit else values


def as_positions(values: np.ndarray, count: int | None = None, notes: list[str] | None = None) -> np.ndarray:
    """(N, 1 to 3) from a row, a column, or coordinates along either axis. `count` is N, if that is known."""
    values = np.atleast_2d(values.squeeze())
    if values.ndim > 2 and (3 in (values.shape[-1], len(values)) or values.shape[-1] == 2):  # a panel's grid
        values = np.moveaxis(values, 0, -1) if len(values) == 3 != values.shape[-1] else values
        values = values.reshape(-1, values.shape[-1])
    elif values.ndim == 2:
        rows, columns = values.shape
        if columns > 3 or rows == 1 or (columns == count != rows and rows <= 3):
            values = values.T
        else:
            values = _square(values, "an element", notes)
    if values.ndim != 2 or values.shape[1] > 3 or not values.size or np.iscomplexobj(values):
        raise InputError(
            f"positions are real, with one to three coordinates each; these have the shape {values.shape}"
        )
    return finite(values, "position")


def _square(values: np.ndarray, each: str, notes: list[str] | None) -> np.ndarray:
    """A row is a point, unless two points would then coincide, or a row looks like one height for all."""
    if len(values) != values.shape[1] or np.array_equal(values, values.T):
        return values
    level = (values[1:] == values[1:, :1]).all(axis=1).any() and not (values == values[0]).all(axis=0).any()
    turned = level or len(np.unique(values, axis=0)) < len(np.unique(values.T, axis=0))
    if notes is not None:
        taken, other = ("column", "row") if turned else ("row", "column")
        notes.append(
            f"the {len(values)} x {len(values)} coordinates are taken as a {taken} {each}; "
            f"if it is a {other}, give them as a table with the columns x, y and z"
        )
    return values.T if turned else values


def read_positions(
    source: Path,
    unit: Unit = None,
    wavelength_m: float | None = None,
    *,
    variables: Variables | None = None,
    count: int | None = None,
    notes: list[str] | None = None,
) -> np.ndarray:
    """(N, 1 to 3) in metres. `unit` is for a file that states none."""
    with naming(source):
        found = open_source(source, variables)
        if isinstance(found, Arrays):
            values, stated, by_axis = _variable(found, ROLES["positions_m"], "positions_m", "positions")
            positions = (
                as_positions(values.T, len(values.T)) if by_axis else as_positions(values, count, notes)
            )
            return in_metres(positions, _unit(stated, unit, notes), wavelength_m)
        table, index = found, found.index()
        if (named := _coordinates(table, unit, wavelength_m, notes)) is not None:
            positions = named
        else:
            columns = table.data()
            rows = len(table.columns[0].values)
            if not columns or (len(columns) > 1 and rows > 3 and (table.has_header or columns[0].counts())):
                raise InputError(
                    "does not say which column is which; give it a header, such as element, x_m, y_m"
                )
            values = np.stack(
                [_metres(each, columns, table, unit, wavelength_m, notes) for each in columns], axis=1
            )
            positions = as_positions(values, count, notes)
        finite(positions, "position")
        return positions if index is None or len(index) != len(positions) else positions[np.argsort(index)]


def _variable(
    arrays: Arrays, names: tuple[str, ...], own: str, what: str
) -> tuple[np.ndarray, float | None, bool]:
    """The numbers, the unit in their name, and whether they are known to have a row a coordinate."""
    if not arrays.wanted and not any(leaf(name).lower() in names for name in arrays.variables):
        held = sum(variable.size > 1 for variable in arrays.variables.values())
        axes = [[name for name in arrays.variables if set(words(leaf(name))) & set(axis)] for axis in _AXES]
        if [len(each) for each in axes] in ([1, 1, 0], [1, 1, 1]) and sum(map(len, axes)) == held:
            arrays = Arrays(arrays.variables, ",".join(each[0] for each in axes if each))
    name, variable = arrays.choose(names, own, what)
    values, parts = variable.whole(), name.split(",")
    stated = LENGTH.shared(leaf(part) for part in parts if len(words(leaf(part))) > 1)
    return (values.reshape(len(parts), -1), stated, True) if len(parts) > 1 else (values, stated, False)


def _unit(stated: float | None, given: Unit, notes: list[str] | None) -> Unit:
    note = "the file states its own unit, so --position-unit is not used for it"
    if stated and given and notes is not None and note not in notes:
        notes += [note] * (stated != (LENGTH.sizes.get(given) if isinstance(given, str) else given))
    return stated or given


def _columns(table: Table, *names: str) -> list[Column]:
    return [column for column in table.columns if column.named(*names) and not column.named(*_SPREADS)]


def _coordinates(
    table: Table, unit: Unit, wavelength_m: float | None, notes: list[str] | None
) -> np.ndarray | None:
    """(rows, 3) from the columns x, y and z, if any is named so."""
    table.check_filled(*_AXES[0], *_AXES[1])
    found: list[Column | None] = [None] * 3
    for column in _columns(table, *_ALONG, "elevation", *(name for names in _AXES for name in names)):
        axes = [axis for axis, names in enumerate(_AXES) if column.named(*names)]
        if not axes and column.named("elevation"):  # a surveyor's word for the height
            axes = [2] * (not column.named(*ANGLE.sizes, "angle") and not _columns(table, *_AXES[2]))
        elif not axes:
            axes = [0] * (not _columns(table, *_AXES[0]))
        if axes and found[axes[-1]]:
            raise InputError(f"has two columns for {'xyz'[axes[-1]]}; keep one")
        if axes:
            found[axes[-1]] = column
    named = [column for column in found if column]
    if not named:
        return None
    if any(not column.title for column in table.columns[table.columns.index(named[0]) :]):
        raise InputError("has a column of numbers with no name; name each, such as x_m, y_m, z_m")
    zeros = np.zeros(len(named[0].values))
    return np.stack(
        [_metres(each, named, table, unit, wavelength_m, notes) if each else zeros for each in found], axis=1
    )


def _metres(
    column: Column,
    fellows: list[Column],
    table: Table,
    unit: Unit,
    wavelength_m: float | None,
    notes: list[str] | None,
) -> np.ndarray:
    """By the unit in the column's name, or else in its fellows' or in the title, or else by the given one."""
    stated = (
        LENGTH.of_name(column.title)
        or LENGTH.shared(each.title for each in fellows)
        or LENGTH.of_table(table)
    )
    spare = set(column.words).difference(_ALONG, *_AXES, ("range", "distance", "coord", "coordinate"))
    if spare and not (stated or unit) and notes is not None and column is fellows[0]:
        notes.append(f"the column '{column.title}' names no unit that is known, and is taken in metres")
    return in_metres(column.reals(), _unit(stated, unit, notes), wavelength_m)


def check_scale(positions_m: np.ndarray, wavelength_m: float, notes: list[str]) -> None:
    """Name the unit that positions are likely in, where as metres they make no sense."""
    points = np.asarray(positions_m, dtype=float).reshape(len(positions_m), -1)
    some = points[:: 1 + len(points) // 64]
    with np.errstate(all="ignore"):
        gaps = np.linalg.norm(some[:, None] - points, axis=-1)
    nearest_m = float(np.median(np.where(gaps > 0, gaps, np.inf).min(axis=1)))
    spacing = nearest_m / wavelength_m
    if not np.isfinite(spacing):
        return
    fact = f"read as metres, the elements are {spacing:.3g} wavelengths from their neighbours"
    if spacing > _SPARSEST:
        likely = "mm" if spacing > 150 else "mm or cm"
        raise InputError(
            f"{fact}: the positions are likely in millimetres, or the wavelength is wrong. "
            f"Give --position-unit {likely} (in a flow, position_unit), or m if they are metres"
        )
    if abs(nearest_m - 0.5) < 1e-3 and not 0.1 < spacing < 1.5:
        notes.append(f"{fact}: if the positions are in wavelengths, give --position-unit wavelengths")
    elif spacing > 20:
        notes.append(f"{fact}: if the positions are in centimetres or millimetres, give --position-unit")


def read_points(
    source: Path,
    unit: Unit = None,
    wavelength_m: float | None = None,
    *,
    variables: Variables | None = None,
    notes: list[str] | None = None,
) -> np.ndarray:
    """(rows, 3) x, y and z of sources, in metres. NaN stands for a place that is not known."""
    with naming(source):
        return _points(open_source(source, variables), unit, wavelength_m, notes)


def _points(
    found: Table | Arrays, unit: Unit, wavelength_m: float | None, notes: list[str] | None
) -> np.ndarray:
    if isinstance(found, Arrays):
        values, stated, by_axis = _variable(found, _PLACE_NAMES, "true_position_m", "places")
        values = in_metres(values.T if by_axis else values, _unit(stated, unit, notes), wavelength_m)
    elif _columns(found, *_AXES[0]) and _columns(found, *_AXES[1]):
        values, by_axis = np.asarray(_coordinates(found, unit, wavelength_m, notes)), True
    elif not found.has_header and 3 in (len(found.columns), len(found.columns[0].values)):
        columns, by_axis = found.columns, False
        values = np.stack(
            [_metres(each, columns, found, unit, wavelength_m, notes) for each in columns], axis=1
        )
        if notes is not None:
            notes.append("the places have no header, and are taken as x, y and z")
    else:
        raise InputError("expected the columns range_m and azimuth_deg, or x_m and y_m")
    if not by_axis:
        values = np.atleast_2d(values.squeeze())
        if values.shape[-1] != 3 and (len(values) == 3 or len(values) == 2 != values.shape[-1]):
            values = np.moveaxis(values, 0, -1)
        if values.ndim == 2:
            values = _square(values, "a place", notes)
    if values.shape[-1] not in (2, 3) or not values.size or np.iscomplexobj(values):
        raise InputError(
            f"places are real x, y and z, as (N, 3) or (3, N); these have the shape {values.shape}"
        )
    return np.pad(values.reshape(-1, values.shape[-1]).astype(float), ((0, 0), (0, 3 - values.shape[-1])))


def read_places(
    source: Path,
    centre_m: ArrayLike = (0.0, 0.0, 0.0),
    unit: Unit = None,
    wavelength_m: float | None = None,
    *,
    variables: Variables | None = None,
    notes: list[str] | None = None,
) -> Places:
    """From ranges and angles, or from x, y and z in the axes in which the array's centre is `centre_m`."""
    with naming(source):
        found = open_source(source, variables)
        if isinstance(found, Table) and (places := _polar(found, centre_m, unit, wavelength_m, notes)):
            return places
        offsets = finite(_points(found, unit, wavelength_m, notes), "place") - np.asarray(centre_m)
        return Places(np.linalg.norm(offsets, axis=1), *angles(offsets))


def _polar(
    table: Table, centre_m: ArrayLike, unit: Unit, wavelength_m: float | None, notes: list[str] | None
) -> Places | None:
    upward = _columns(table, "elevation", "elev", "el", "zenith")
    azimuths = [each for each in _columns(table, "azimuth", "az", "azim", "angle") if each not in upward]
    ranges = _columns(table, "range", "distance")
    if not len(azimuths) == len(ranges) == 1:
        return None
    table.check_filled("elevation", "elev", "el", "zenith")
    if len(upward) > 1:
        raise InputError("has two columns for the elevation; keep one")

    def degrees(column: Column) -> np.ndarray:
        stated = ANGLE.of_name(column.title) or ANGLE.shared(each.title for each in azimuths + upward)
        return finite(column.reals(), "angle") * (stated or ANGLE.of_table(table) or 1)

    range_m, azimuth = _metres(ranges[0], ranges, table, unit, wavelength_m, notes), degrees(azimuths[0])
    if upward and upward[0].named(*LENGTH.sizes.keys() - {"in"}):
        raise InputError(f"the column '{upward[0].title}' is a length; beside a range, give elevation_deg")
    if upward:
        elevation = 90 - degrees(upward[0]) if upward[0].named("zenith") else degrees(upward[0])
    elif heights := _columns(table, *_AXES[2]):
        rise = _metres(heights[0], ranges, table, unit, wavelength_m, notes) - np.asarray(centre_m)[2]
        if not (np.abs(rise) <= range_m).all():
            raise InputError(
                f"'{heights[0].title}' puts a place further above or below the array than its range"
            )
        with np.errstate(invalid="ignore"):
            elevation = np.degrees(np.arcsin(rise / range_m))
    else:
        elevation = np.zeros(len(azimuth))
    if (np.abs(elevation) > 90 + 1e-6).any():
        raise InputError(
            f"an elevation lies between -90 and 90 degrees, but one is {np.abs(elevation).max():g}"
        )
    return Places(range_m, azimuth, elevation)
