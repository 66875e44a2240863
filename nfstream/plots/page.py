"""One page for a set of results."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nfstream.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    results: Mapping[str, Any] | str | os.PathLike[str], truth: Any = None, title: str | None = None
) -> "Figure":
    """Draw the panels that suit these results: places, tracks, a spectrum and the fit by frame.

    `results` is a result file's name, or what `load_results` or `estimate` gives. `truth` is a recording or
    its name, a table of x, y, z, or a mapping with `true_position_m`, or with `true_azimuth_deg` and any
    `true_range_m`.
    No display is needed: the figure's `savefig` writes it to a file.
    """
    import matplotlib
    import numpy as np

    from nfstream.plots import fonts, layout, style
    from nfstream.plots.shown import Shown
    from nfstream.plots.truth import read_truth
    from nfstream.recordings.writing.results import load_results

    if not isinstance(title, str | None):
        raise InputError(f"title: expected text, not {type(title).__name__}")
    if isinstance(results, str | os.PathLike):
        title = title or Path(results).name
        results = load_results(results)
    if not isinstance(results, Mapping):
        raise InputError(f"results: expected a mapping or a file's name, not {type(results).__name__}")
    with matplotlib.rc_context(style.SETTINGS), np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN|Mean of empty", RuntimeWarning)  # NaN stands for unknown
        shown = Shown(results)
        figure = layout.draw_page(shown, read_truth(truth, shown), title)
    fonts.fit_fonts(figure)
    return figure
