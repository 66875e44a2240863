"""A list of frequencies, from a table or from a variable."""

from pathlib import Path

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.faults import naming
from nfstream.recordings.formats.roles import leaf
from nfstream.recordings.tables.headings import FREQUENCY
from nfstream.recordings.tables.sources import Arrays, Variables, open_source
from nfstream.recordings.tables.text import Column

_WORDS = ("frequency", "frequencies", "freq", "freqs", "f", *FREQUENCY.sizes)
_NAMES = (*_WORDS, *(f"{word}_{unit}" for word in _WORDS for unit in FREQUENCY.sizes))
_NUMBERING = ("subcarrier", "subcarriers", "tone", "bin", "k", "index", "number")


def read_frequencies(source: Path, *, variables: Variables | None = None) -> np.ndarray:
    """(M,) in hertz and in the file's order. Offsets, NaN and subcarriers' numbers are kept as they are."""
    with naming(source):
        found = open_source(source, variables)
        if isinstance(found, Arrays):
            name, variable = found.choose(_NAMES, "frequencies_hz", "frequencies")
            values, unit = variable.whole(), FREQUENCY.of_name(leaf(name))
            if np.iscomplexobj(values) or not 0 < values.size == max(values.shape, default=1):
                raise InputError(f"expected one real frequency a subcarrier, but {name} is {variable}")
            return values.ravel().astype(float) * (unit or 1)
        found.check_filled(*_WORDS)
        columns = [each for each in found.columns if each.named(*_WORDS)] or found.data()
        if not found.has_header and len(columns) == 2 and columns[0].counts():
            del columns[0]
        if not found.has_header and len(columns[0].values) == 1:
            columns = [Column("", np.concatenate([each.values for each in columns]))]
        if len(columns) != 1:
            raise InputError(
                "does not say which column has the frequencies; name just one such as frequency_hz"
            )
        (column,) = columns
        numbers = column.named(*_NUMBERING) and not column.named(*_WORDS)
        unit = None if numbers else FREQUENCY.of_name(column.title) or FREQUENCY.of_table(found)
        return column.reals() * (unit or 1)
