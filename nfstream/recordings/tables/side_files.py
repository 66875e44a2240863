"""Pilots from a file of their own, and complex values from the columns of a table."""

from pathlib import Path

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.faults import naming
from nfstream.recordings.formats.roles import ROLES
from nfstream.recordings.storage.variables import InMemory, Variable
from nfstream.recordings.tables.headings import ANGLE, DECIBEL, MAGNITUDE, NEPER, POWER
from nfstream.recordings.tables.sources import Arrays, Variables, open_source
from nfstream.recordings.tables.text import Column, Table, finite

_REAL, _IMAG = ("real", "re", "i", "inphase"), ("imag", "im", "imaginary", "q", "quadrature")
_PHASE = ("phase", "angle", "arg", "phi")
_POWERS, _LOSSES = ("power", "pwr"), ("loss", "attenuation", "atten")
_SIZES = ("magnitude", "mag", "abs", "amplitude", "amp", "modulus", "gain", "level", *_POWERS, *_LOSSES)
_DECIBELS = [word for word, size in MAGNITUDE.sizes.items() if size == DECIBEL]


def read_pilots(source: Path, *, variables: Variables | None = None) -> Variable:
    """(L, K) from a table, and from an array file in the shape that it has there, such as (M, L, K)."""
    with naming(source):
        found = open_source(source, variables)
        if isinstance(found, Arrays):
            return found.choose(ROLES["S"], "S", "pilots")[1]
        pilots = np.stack(complex_columns(found, "user1, user2 for real pilots"), axis=1)
        return InMemory(finite(pilots, "pilot"))


def complex_columns(table: Table, plain_names: str, scale: float | None = None) -> list[np.ndarray]:
    """Columns of `1+2j`, or pairs of real and imaginary parts, or pairs of magnitude and phase.

    `scale` is that of magnitudes whose names state none.
    """
    table.check_filled(*_REAL, *_IMAG, *_PHASE, *_SIZES, "user", "pilot")
    columns = table.data()
    for column in columns:
        if column.named(*_DECIBELS) and (
            np.iscomplexobj(column.values) or column.named(*_REAL[:2], *_IMAG[:2])
        ):
            raise InputError(f"the column '{column.title}' is in decibels, which suits only a magnitude")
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
    sizes = [column for column in columns if column.named(*_SIZES, *_DECIBELS) and column not in phases]
    if phases:
        if sizes and len(sizes) != len(phases):
            raise InputError(f"has {len(sizes)} columns of magnitudes but {len(phases)} of phases")
        for size in sizes:
            if (linear(size, scale) < 0).any():
                raise InputError(
                    f"the column '{size.title}' has a negative magnitude; if it is in dB, name it so"
                )
        turns = [np.exp(1j * _radians(column, table)) for column in phases]
        return (
            [turn * linear(size, scale) for turn, size in zip(turns, sizes, strict=True)] if sizes else turns
        )
    if not columns:
        raise InputError("has no column of values")
    if any(column.named(*ANGLE.sizes.keys() - ANGLE.vague) for column in columns):
        raise InputError("has a column of angles; name it phase_deg or phase_rad")
    if not table.has_header and 1 < len(columns) <= len(columns[0].values):
        raise InputError(
            f"has {len(columns)} columns of real numbers and no header to say what they are; "
            f"add one, such as real, imag or magnitude, phase_deg or {plain_names}"
        )
    return [linear(column, scale) + 0j for column in columns]


def linear(column: Column, scale: float | None) -> np.ndarray:
    """Amplitudes from decibels, nepers, powers or losses."""
    sized = column.named(*_SIZES, *_DECIBELS)  # a user's name over pilots states no unit
    scale = (MAGNITUDE.of_name(column.title) if sized else None) or scale
    if np.iscomplexobj(column.values):
        return column.values
    if scale in (DECIBEL, NEPER):
        nepers = column.values * (np.log(10) / 20 if scale == DECIBEL else 1)
        nepers = -nepers if column.named(*_LOSSES) else nepers
        return np.where(nepers < 300, np.exp(nepers.clip(max=300)), np.nan)
    if column.named(*_LOSSES) or (column.named(*_POWERS) and (column.values < 0).any()):
        raise InputError(
            f"the column '{column.title}' may be in decibels; name it such as {column.words[0]}_db"
        )
    if scale == POWER or column.named(*_POWERS):
        with np.errstate(invalid="ignore"):
            return np.sqrt(column.values)
    return column.values * (scale or 1)


def _radians(column: Column, table: Table) -> np.ndarray:
    if degrees := ANGLE.of_name(column.title) or ANGLE.of_table(table):
        return np.radians(finite(column.values, "phase") * degrees)
    raise InputError(
        f"the column '{column.title}' may be in degrees or radians; name it phase_deg or phase_rad"
    )
