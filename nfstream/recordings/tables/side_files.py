"""Pilots, element positions, gains and source places from files of their own."""

from pathlib import Path

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.faults import check_version, naming
from nfstream.recordings.formats import open_contents
from nfstream.recordings.formats.roles import ROLES, leaf, with_pairs
from nfstream.recordings.options import ReadOptions, sample_type_name
from nfstream.recordings.storage.contents import SAMPLES
from nfstream.recordings.storage.variables import InMemory, Variable
from nfstream.recordings.tables.text import Column, Table, read_table, words
from nfstream.recordings.writing.outputs import replacing

CALIBRATION_VERSION = 1

_BINARY = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".sigmf-meta", ".sigmf-data", ".sigmf")
_REAL, _IMAG = ("real", "re", "i", "inphase"), ("imag", "im", "imaginary", "q", "quadrature")
_MAGNITUDE, _PHASE = (
    ("magnitude", "mag", "abs", "amplitude", "amp", "modulus"),
    ("phase", "angle", "arg", "phi"),
)
_AXES = (
    ("x", "xc", "east", "position", "positions", "pos"),
    ("y", "yc", "north"),
    ("z", "zc", "up", "height"),
)
_METRES = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("cm", "centimetres", "centimeters"), 1e-2),
    **dict.fromkeys(("mm", "millimetres", "millimeters"), 1e-3),
    **dict.fromkeys(("um", "μm"), 1e-6),
    **dict.fromkeys(("inch", "inches"), 0.0254),
    **dict.fromkeys(("ft", "feet"), 0.3048),
    "km": 1e3,
}


def _is_table(path: Path) -> bool:
    return path.suffix.lower() not in _BINARY and not sample_type_name(path.suffix)


def _one_variable(path: Path, role: str, what: str) -> Variable:
    """The variable with the role's name, or else the only array in the file."""
    contents = open_contents(path, ReadOptions(), 1)
    if contents.stream:
        return contents.variables[SAMPLES]
    variables = with_pairs(contents.variables)
    names = [name for name in variables if leaf(name).lower() in ROLES[role]]
    names = names or [name for name, variable in variables.items() if variable.size > 1]
    if len(names) != 1:
        held = ", ".join(f"{name} ({variables[name]})" for name in names[:12]) or "no array"
        raise InputError(f"holds {held}; name the {what} '{role}', or save them alone")
    return variables[names[0]]


def read_pilots(path: Path) -> Variable:
    with naming(path):
        if not _is_table(path):
            return _one_variable(path, "S", "pilots")
        table = read_table(path)
        pilots = np.stack(_complex_columns(table, "user1, user2 for real pilots"), axis=1)
        return InMemory(_finite(pilots, "pilot"))


def read_gains(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """Complex gains, and the channel number of each where the file gives them."""
    with naming(path):
        if not _is_table(path):
            gains = _one_variable(path, "element_gains", "gains").whole().squeeze()
            if gains.ndim != 1:
                raise InputError(f"expected one gain a channel, but the shape is {gains.shape}")
            return _finite(gains.astype(complex), "gain"), None
        table = read_table(path)
        if (title := words(table.above))[:3] == ["nfstream", "calibration", "version"] and title[3:4]:
            check_version(
                int(title[3]) if title[3].isdigit() else title[3], CALIBRATION_VERSION, "calibration"
            )
        columns = _complex_columns(table, "gain")
        if len(columns) > 1 == len(columns[0]):
            return _finite(np.concatenate(columns), "gain"), None
        if len(columns) > 1:
            raise InputError(f"has {len(columns)} columns of gains; keep one, or name them real and imag")
        return _finite(columns[0], "gain"), table.index()


def _complex_columns(table: Table, plain_names: str) -> list[np.ndarray]:
    """Columns of `1+2j`, or pairs of real and imaginary parts, or pairs of magnitude and phase."""
    columns = table.data()
    if any(np.iscomplexobj(column.values) for column in columns):
        counted = not table.has_header and columns[0].counts()
        return [column.values for column in columns[int(counted) :]]
    real, imag, phases = (
        [column for column in columns if column.named(*names)] for names in (_REAL, _IMAG, _PHASE)
    )
    if real or imag:
        if len(real) != len(imag):
            raise InputError(f"has {len(real)} columns of real parts but {len(imag)} of imaginary parts")
        return [one.values + 1j * other.values for one, other in zip(real, imag, strict=True)]
    sizes = [column for column in columns if column.named(*_MAGNITUDE, "gain", "db") and column not in phases]
    if phases:
        if sizes and len(sizes) != len(phases):
            raise InputError(f"has {len(sizes)} columns of magnitudes but {len(phases)} of phases")
        turns = [np.exp(1j * _radians(column)) for column in phases]
        return [turn * _linear(size) for turn, size in zip(turns, sizes, strict=True)] if sizes else turns
    if not columns:
        raise InputError("has no column of values")
    if not table.has_header and 1 < len(columns) <= len(columns[0].values):
        raise InputError(
            f"has {len(columns)} columns of real numbers and no header to say what they are; "
            f"add one, such as real, imag or magnitude, phase_deg or {plain_names}"
        )
    return [_linear(column) + 0j for column in columns]


def _linear(column: Column) -> np.ndarray:
    return 10 ** (np.minimum(column.values, 3000) / 20) if column.named("db") else column.values


def _radians(column: Column) -> np.ndarray:
    values = _finite(column.values, "phase")
    if column.named("rad", "radian", "radians"):
        return values
    if column.named("deg", "degree", "degrees", "°"):
        return np.radians(values)
    raise InputError(
        f"the column '{column.title}' may be in degrees or radians; name it phase_deg or phase_rad"
    )


def _finite(values: np.ndarray, what: str) -> np.ndarray:
    if not np.isfinite(values).all():
        raise InputError(
            f"the {what} in row {np.argwhere(~np.isfinite(values))[0, 0] + 1} is not a finite number"
        )
    return values


def as_positions(values: np.ndarray) -> np.ndarray:
    """(N, 1 to 3) from a row, a column, or coordinates along either axis."""
    values = np.atleast_2d(values.squeeze())
    if values.ndim == 2 and (values.shape[1] > 3 or len(values) == 1):
        values = values.T
    if values.ndim != 2 or values.shape[1] > 3 or not values.size or np.iscomplexobj(values):
        raise InputError(
            f"positions are real, with one to three coordinates each; these have the shape {values.shape}"
        )
    return _finite(values, "position")


def read_positions(path: Path) -> np.ndarray:
    """(N, 1 to 3) in metres."""
    with naming(path):
        if not _is_table(path):
            return as_positions(_one_variable(path, "positions_m", "positions").whole())
        table = read_table(path)
        columns = _coordinates(table)
        if not any(columns):
            columns = list(table.data())
            if (
                len(columns) > 1
                and len(table.columns[0].values) > 3
                and (table.has_header or table.columns[0].counts())
            ):
                raise InputError(
                    "does not say which column is which; give it a header, such as element, x_m, y_m"
                )
        rows = len(table.columns[0].values)
        positions = as_positions(
            np.stack(
                [_metres(column, table) if column else np.zeros(rows) for column in columns or [None]], axis=1
            )
        )
        index = table.index()
        return positions if index is None else positions[np.argsort(index)]


def _coordinates(table: Table) -> list[Column | None]:
    """The x, y and z columns."""
    found: list[Column | None] = [None] * 3
    for column in table.columns:
        axes = [axis for axis, names in enumerate(_AXES) if column.named(*names)]
        if axes and found[axes[-1]]:
            raise InputError(f"has two columns for {'xyz'[axes[-1]]}; keep one")
        if axes:
            found[axes[-1]] = column
    return found


def _metres(column: Column, table: Table) -> np.ndarray:
    """By the unit in the column's name, or else in another column's or in the title."""
    if np.iscomplexobj(column.values):
        raise InputError(f"the column '{column.title}' holds complex numbers, not lengths")
    if column.named("lambda", "λ", "wavelength", "wavelengths"):
        raise InputError(f"the column '{column.title}' is in wavelengths; give it in m, cm or mm")
    if column.words[-1:] == ["in"]:
        return column.values * _METRES["inch"]
    title = words(table.above)
    stated = [unit for before, unit in zip(["", *title], title, strict=False) if not before.isdigit()]
    for text in (column.words, [word for other in table.columns for word in other.words], stated):
        if units := {_METRES[word] for word in text if word in _METRES}:
            if len(units) > 1:
                raise InputError(
                    f"the unit of the column '{column.title}' is not clear; name it such as x_mm"
                )
            return column.values * units.pop()
    return column.values


def read_places(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Ranges and azimuths, a row a source, from columns of those names or of x and y."""
    with naming(path):
        table = read_table(path)
        azimuths = [column for column in table.columns if column.named("azimuth", "az", "angle")]
        ranges = [column for column in table.columns if column.named("range", "distance")]
        x, y, _ = _coordinates(table)
        if len(azimuths) == len(ranges) == 1:
            degrees = _finite(azimuths[0].values.real, "azimuth")
            return _metres(ranges[0], table), np.degrees(degrees) if azimuths[0].named("rad") else degrees
        if x and y:
            places = _finite(_metres(x, table) + 1j * _metres(y, table), "place")
            return np.abs(places), np.degrees(np.angle(places))
        raise InputError("expected the columns range_m and azimuth_deg, or x_m and y_m")


def write_gains(path: Path, gains: np.ndarray) -> None:
    """A gain for each channel, as `.npy` or as a table."""
    with replacing(path) as partial, partial.open("wb") as file:
        if path.suffix.lower() == ".npy":
            np.save(file, gains)
            return
        file.write(f"# nfstream calibration, version {CALIBRATION_VERSION}\nchannel,real,imag\n".encode())
        file.writelines(
            f"{channel},{gain.real:.9g},{gain.imag:.9g}\n".encode() for channel, gain in enumerate(gains)
        )
