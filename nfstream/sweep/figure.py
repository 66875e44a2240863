"""A sweep's figure: one panel a case, at the width of a two-column paper."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from nfstream.plots import save
from nfstream.plots.fonts import literal
from nfstream.sweep.plan import CURVES, Case, Curve, Sweep
from nfstream.sweep.table import Row

FORMATS = ("pdf", "png", "svg")

# Okabe and Ito's colours. Markers and dashes tell the curves apart in greyscale too.
_LOOKS: dict[str, tuple[str, dict[str, Any]]] = {
    "pr-ml": ("PR-ML", {"color": "#0072B2", "marker": "o", "markersize": 2.8, "zorder": 4}),
    "pr-cf": ("PR-CF", {"color": "#D55E00", "marker": "s", "markersize": 4.0}),
    "music": ("2D-MUSIC", {"color": "#009E73", "marker": "^"}),
    "ls": ("Least squares", {"color": "#CC79A7", "marker": "x"}),
    "wiener": ("Wiener, told the profile", {"color": "#E69F00", "marker": "+"}),
    "pr-crb-p": ("PR-CRBp", {"color": "black", "linewidth": 0.8}),
    "pr-crb-u": (
        "PR-CRBu (median)",
        {"color": "black", "linewidth": 0.8, "linestyle": (0, (5, 1.5, 1, 1.5))},
    ),
    "parametric-crb": ("Parametric CRB", {"color": "black", "linewidth": 1.3, "linestyle": (0, (1, 2.5))}),
}
_OWN_MARKERS = "DvP*<>h"
_X_LABELS = {
    "snr_db": "SNR (dB)",
    "users": "Users $K$",
    "snapshots": "Snapshots $L$",
    "paths": "Paths a user $P$",
    "rician_db": "Rician factor $K_R$ (dB)",
    "elements": "Elements $N$",
    "subcarriers": "Subcarriers $M$",
    "bandwidth_hz": "Bandwidth (Hz)",
    "diffuse": "Diffuse share of the energy",
    "taper_db": "Amplitude taper (dB)",
    "phase_error_deg": "Phase error (degrees)",
}
_PUBLISHED: dict[str, Any] = {"linewidth": 2.2, "alpha": 0.22, "solid_capstyle": "round", "zorder": 1}
_STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.6,
    "lines.markeredgewidth": 0.8,
    "xtick.direction": "in",
    "ytick.direction": "in",
}


def save_figure(sweep: Sweep, rows: Sequence[Row], folder: Path) -> list[str]:
    """Write NAME.pdf, NAME.png and NAME.svg, and return any remarks for the user."""
    with matplotlib.rc_context(_STYLE):
        figure = draw(sweep, rows)
        remarks = [save(figure, folder / f"{sweep.name}.{kind}", dpi=200) for kind in FORMATS]
    return remarks[0]


def draw(sweep: Sweep, rows: Sequence[Row]) -> Figure:
    count = len(sweep.cases)
    across = count if count <= 3 else 2 if count == 4 else 3
    down = math.ceil(count / across)
    figure = Figure(figsize=(7.16 if across > 1 else 4.6, 0.9 + 2.9 * down), layout="constrained")
    panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    curves = {name: curve for case in sweep.cases for name, curve in case.curves.items()}
    looks = _looks(curves)
    legend: dict[str, Any] = {}
    for index, (panel, case) in enumerate(zip(panels, sweep.cases, strict=False)):
        legend |= _draw_case(panel, case, [row for row in rows if row.case == case.name], looks)
        letter = f"({chr(ord('a') + index)}) " if 1 < count <= 26 else ""
        panel.set_title(letter + literal(case.title))
        if len(sweep.x_values) <= 9:
            panel.set_xticks([x for x in sweep.x_values if math.isfinite(x)])
        if index + across >= count:
            panel.set_xlabel(_X_LABELS[sweep.x_name])
        if index % across == 0:
            panel.set_ylabel("NMSE")
    for spare in panels[count:]:
        spare.remove()
    if any(case.published for case in sweep.cases):
        legend["Published (faint)"] = Line2D([], [], color="black", **_PUBLISHED)
    figure.legend(
        legend.values(),
        legend.keys(),
        loc="outside lower center",
        ncols=4 if across > 1 else 2,
        frameon=False,
        fontsize=8,
    )
    trials = f"{sweep.trials} trials a point, 95% intervals"
    figure.suptitle(f"{literal(sweep.title)} ({trials})" if sweep.title else trials, fontsize=9, wrap=True)
    return figure


def _looks(curves: dict[str, Curve]) -> dict[str, tuple[str, dict[str, Any]]]:
    looks = {}
    for index, (name, curve) in enumerate(curves.items()):
        label, style = _LOOKS[curve.method]
        if curve.settings.get("mode") == "paper":
            label += ", paper mode"
            style = style | {"linestyle": (0, (3, 2)), "linewidth": 0.8, "markerfacecolor": "white"}
        if name not in CURVES:
            label, style = name, style | {"marker": _OWN_MARKERS[index % len(_OWN_MARKERS)]}
        looks[name] = label, style
    return looks


def _draw_case(
    panel: Axes, case: Case, rows: Sequence[Row], looks: dict[str, tuple[str, dict[str, Any]]]
) -> dict[str, Line2D]:
    """Draw one panel, and return its lines by label."""
    lines = {}
    for name, curve in case.curves.items():
        label, style = looks[name]
        points = [(row, row.median if name == "pr-crb-u" else row.nmse) for row in rows if row.curve == name]
        points = [(row, value) for row, value in points if 0 < value < math.inf and math.isfinite(row.x)]
        if not points:
            continue
        x = [row.x for row, _ in points]
        if not curve.is_bound:
            label += " (aligned)" * (points[0][0].scoring == "aligned")
            low, high = zip(
                *((row.ci_low or value, row.ci_high or value) for row, value in points), strict=True
            )
            panel.vlines(x, low, high, color=style["color"], linewidth=0.6)
        style = {"zorder": 2 if curve.is_bound else 3, **style}
        (lines[label],) = panel.plot(x, [value for _, value in points], **style)
    for name, values in case.published.items():
        if any(curve.method == name for curve in case.curves.values()):
            faint: dict[str, Any] = _LOOKS[name][1] | _PUBLISHED | {"marker": ""}
            panel.plot(list(values), list(values.values()), **faint)
    if lines:
        panel.set_yscale("log")
        panel.yaxis.set_major_locator(LogLocator(numticks=12))
        panel.yaxis.set_minor_formatter(NullFormatter())
    panel.grid(linewidth=0.3, color="0.85")
    panel.set_axisbelow(True)
    return lines
