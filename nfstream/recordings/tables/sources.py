"""Where a side table comes from: `FILE`, `FILE:VARIABLE`, or a variable of the recording itself."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from nfstream.errors import InputError, did_you_mean
from nfstream.recordings.formats import open_contents
from nfstream.recordings.formats.roles import dotted, leaf, listing, look_up, with_pairs
from nfstream.recordings.options import ReadOptions, sample_type_name
from nfstream.recordings.storage.contents import SAMPLES
from nfstream.recordings.storage.variables import Stacked, Variable
from nfstream.recordings.tables.text import Table, read_table

Variables = Mapping[str, Variable]

_BINARY = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".sigmf-meta", ".sigmf-data", ".sigmf")
_MARKS = (b"\x93NUMPY", b"\x89HDF", b"MATLAB ")
_FILE_ENDINGS = (*_BINARY, ".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".ods")


@dataclass
class Arrays:
    """The variables of a file, and the name of the one that the user asked for."""

    variables: Variables
    wanted: str | None = None

    def choose(self, names: Collection[str], own: str, what: str) -> tuple[str, Variable]:
        """The one asked for; else the one named `own`, or by one of `names`; else the only array."""
        variables = with_pairs(dict(self.variables))
        if self.wanted:
            return _stacked({**self.variables, **variables}, self.wanted)
        found = [name for name in variables if leaf(name) == own]
        found = found or [name for name in variables if leaf(name).lower() in names]
        found = found or [name for name, variable in variables.items() if variable.size > 1]
        if len(found) != 1:
            held = listing({name: variables[name] for name in found})
            raise InputError(f"holds {held}; say which has the {what} as FILE:VARIABLE, or name it '{own}'")
        return found[0], variables[found[0]]


def _split(source: Path) -> tuple[Path | None, str | None]:
    if source.exists():
        return source, None
    file, _, wanted = source.as_posix().partition(":")
    while wanted and not Path(file).is_file():  # a colon may also be a drive's, or that of `name{:}`
        more, _, wanted = wanted.partition(":")
        file += f":{more}"
    return (Path(file), wanted) if Path(file).is_file() else (None, None)


def file_of(source: Path) -> Path | None:
    """The file that a source names. With none, it can only be a variable of the recording."""
    return _split(Path(source))[0]


def open_source(source: Path, variables: Variables | None = None) -> Table | Arrays:
    """`variables` are those of the recording."""
    source = Path(source)
    file, wanted = _split(source)
    if file is None:
        before, colon, _ = source.name.partition(":")
        if variables is None or source.suffix.lower() in _FILE_ENDINGS or (colon and "{" not in before):
            near = [each.name for each in source.parent.iterdir()] if source.parent.is_dir() else []
            raise InputError("no such file" + did_you_mean(before, near))
        # A flow's folder may stand in front of a name that has slashes of its own.
        tails = ["/".join(source.parts[start:]) for start in range(len(source.parts))]
        known = {dotted(name) for name in variables}
        wanted = next((tail for tail in tails if dotted(tail) in known), source.name)
        try:
            _stacked({**variables, **with_pairs(dict(variables))}, wanted)
        except InputError as error:
            raise InputError(f"is no file, and the recording {error}") from None
        return Arrays(variables, wanted)
    if not _binary(file):
        table = read_table(file)
        return table.only(wanted.split(",")) if wanted else table
    contents = open_contents(file, ReadOptions(), 1)
    if contents.stream and not wanted:
        return Arrays({SAMPLES: contents.variables[SAMPLES]}, SAMPLES)
    if unread := [note for note in contents.notes if " is not read" in note and not contents.variables]:
        raise InputError(*unread)
    return Arrays(contents.variables, wanted)


def _binary(file: Path) -> bool:
    if file.suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise InputError("is a spreadsheet's own file; save the sheet as CSV")
    if file.suffix.lower() in _BINARY or sample_type_name(file.suffix) or not file.is_file():
        return not file.is_fifo() and not file.is_dir() and not file.is_char_device()
    with file.open("rb") as stream:
        head = stream.read(128)
    return head.startswith(_MARKS) and b"\0" in head


def _stacked(variables: Variables, wanted: str) -> tuple[str, Variable]:
    """One variable, or `x,y,z` along a new first axis."""
    if wanted in variables or "," not in wanted:
        return look_up(variables, wanted)
    names, parts = zip(*(look_up(variables, part.strip()) for part in wanted.split(",")), strict=True)
    if len({part.shape for part in parts}) > 1:
        raise InputError(f"has {listing(dict(zip(names, parts, strict=True)))}, whose shapes differ")
    return ",".join(names), Stacked(parts)
