"""A figure to a file."""

import logging
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nfstream.errors import InputError
from nfstream.recordings.writing.outputs import check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg")

_UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_SETTINGS: dict[Any, Any] = {"pdf.fonttype": 42, "svg.hashsalt": "nfstream", "agg.path.chunksize": 10_000}


def check_picture_path(path: str | os.PathLike[str]) -> Path:
    """Refuse, before any work is done, a name that no picture could be saved under."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected a file's name, not {path!r:.60}")
    path = Path(path)
    if path.suffix.lower()[1:] not in FORMATS:
        raise InputError(f"{path}: a picture's name ends in .png, .pdf or .svg")
    check_writable(path)
    return path


def save(figure: "Figure", path: str | os.PathLike[str], dpi: float = 150) -> list[str]:
    """Write PNG, PDF or SVG, by the name's ending, and return one-line remarks for the user.

    The same figure gives the same bytes. An earlier file stays until the new one is whole.
    """
    import matplotlib
    from matplotlib.figure import Figure

    from nfstream.plots.fonts import fit_fonts

    if not isinstance(figure, Figure):
        raise InputError(f"figure: expected a matplotlib Figure, not {type(figure).__name__}")
    path = check_picture_path(path)
    kind, missing = path.suffix.lower()[1:], fit_fonts(figure)
    log = logging.getLogger("matplotlib")
    level = log.level
    log.setLevel(logging.ERROR)  # it reports each fallback font that has no bold face
    try:
        with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings(), replacing(path) as partial:
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure.savefig(partial, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        log.setLevel(level)
    if not missing:
        return []
    return [
        f"no installed font has the letters {missing[:12]}, so they are boxes; install one, such as Noto Sans"
    ]
