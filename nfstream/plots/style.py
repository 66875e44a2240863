"""How a page looks. Markers and dashes tell things apart in grey too."""

from typing import Any

from matplotlib.axes import Axes

INK, MUTED, FAINT = "#1a1a1a", "#5f6770", "#b4bac1"
_COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#D55E00",
    "#56B4E9",
    "#6B4C9A",
)  # after Okabe and Ito
_MARKERS = "os^Dv<>p"

TRUE_LINE: dict[str, Any] = {
    "color": INK,
    "linewidth": 0.9,
    "linestyle": (0, (4, 3)),
    "zorder": 6,
    "label": "truth",
}
OTHERS: dict[str, Any] = {"color": FAINT, "marker": ".", "markeredgewidth": 0, "linestyle": ""}
ELEMENTS: dict[str, Any] = {
    "color": INK,
    "marker": "s",
    "markersize": 2,
    "markeredgewidth": 0,
    "linestyle": "",
}
SETTINGS: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 8.5,
    "text.usetex": False,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
}


def look(user: int) -> dict[str, Any]:
    """The colour and marker that a user keeps on every page. A source with no track yet is grey."""
    if user < 0:
        return {"color": MUTED, "marker": "."}
    return {"color": _COLOURS[user % len(_COLOURS)], "marker": _MARKERS[user % len(_MARKERS)]}


def dots(user: int, count: int, faint: bool = False) -> dict[str, Any]:
    """Single frames' estimates: the more there are, the smaller and fainter."""
    size, alpha = (
        (6, 1.0) if count <= 4 else (4, 0.9) if count <= 60 else (2.6, 0.7) if count <= 500 else (1.8, 0.5)
    )
    if user < 0:
        size, alpha = 4, 0.6
    elif faint:
        size, alpha = min(size, 3), 0.35
    plain = {"markersize": size, "alpha": alpha, "markeredgewidth": 0, "linestyle": "", "zorder": 3}
    return look(user) | plain | {"rasterized": count > 500}


def crosses(count: int) -> dict[str, Any]:
    """True places. Many of them go under the estimates, so as not to hide them."""
    size, width, order = (8, 0.9, 6) if count <= 8 else (5, 0.7, 6) if count <= 80 else (3.5, 0.4, 2)
    plain = {"color": INK, "marker": "+", "linestyle": "", "label": "truth"}
    return plain | {"markersize": size, "markeredgewidth": width, "zorder": order}


def tidy(axes: Axes, grid: bool = True) -> None:
    axes.tick_params(which="both", labelsize=8, color=MUTED, labelcolor=MUTED, width=0.6, length=2.5)
    axes.grid(color="#e4e7ea", linewidth=0.5)
    axes.grid(grid)
    axes.set_axisbelow(True)


def notice(axes: Axes, text: str) -> None:
    """Words in place of a picture."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=MUTED)
