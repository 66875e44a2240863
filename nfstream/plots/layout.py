"""Which panels suit the results, and where they go on the page."""

import io
import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from nfstream.plots import bearings, places, series, spectra, style
from nfstream.plots.fonts import literal
from nfstream.plots.shown import Shown
from nfstream.plots.truth import Truth
from nfstream.wording import counted

_WIDTH, _LINE = 11.0, 0.17  # inches
_METHODS = {"pr-ml": "PR-ML", "pr-cf": "PR-CF", "music": "2D-MUSIC", "ls": "least squares"}
_SPECTRA = {
    "plan": "Spectrum from above",
    "delay": "Azimuth-delay spectrum",
    "sky": "Spectrum by direction",
    "range": "Range-azimuth spectrum",
    "azimuth": "Spectrum by azimuth",
}
_NAMED_USERS = 6


class Page(Figure):
    def _repr_png_(self) -> bytes:
        """Shows it in a notebook in which pyplot was never imported."""
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


class Panel(NamedTuple):
    title: str
    draw: Callable[[Any], None]
    polar: bool = False


def draw_page(shown: Shown, truth: Truth | None, title: str | None) -> Figure:
    upper, lower = _pictures(shown, truth), _histories(shown, truth)
    if len(upper) > 3 and not lower:
        upper, lower = upper[:2], upper[2:]
        heights = [3.9, 3.9]
    else:
        heights = [4.2 if len(upper) < 3 else 3.7 if len(upper) == 3 else 3.1, *[2.4] * bool(lower)]
    lines = [line for text in _captions(shown) for line in textwrap.wrap(text, 165, max_lines=2)]
    head = 0.42 + _LINE * len(lines)
    height = head + sum(heights) + 0.35
    figure = Page(figsize=(_WIDTH, height), facecolor="white")
    figure.set_layout_engine("constrained", rect=(0.005, 0, 0.99, 1 - head / height), h_pad=0.08, w_pad=0.08)
    heading = textwrap.shorten(title or "Estimated paths", 400)
    heading = heading if len(heading) <= 90 else "…" + heading[-89:]
    figure.text(0.012, 1 - 0.12 / height, literal(heading), size=13, weight="bold", va="top")
    figure.text(
        0.012, 1 - 0.39 / height, literal("\n".join(lines)), color=style.MUTED, va="top", linespacing=1.4
    )
    rows = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    drawn = []
    for row, panels in zip(rows, (upper, lower), strict=False):
        row.set_facecolor("none")
        for index, panel in enumerate(panels, 1):
            axes = row.add_subplot(1, len(panels), index, projection="polar" if panel.polar else None)
            axes.set_title(panel.title)
            panel.draw(axes)
            drawn += [axes] * (axes.get_legend() is None)
    _legend(figure, drawn, shown)
    return figure


def _pictures(shown: Shown, truth: Truth | None) -> list[Panel]:
    panels, on_sky = [], bool(bearings.hemisphere(shown))
    if shown.ranged:
        whole, close = (np.ptp(places.bounds(shown, truth, close), axis=0) for close in (False, True))
        heights = whole[2] > 0.02 * whole.max()
        side = [int(whole[1] > whole[0]), 2]
        level = [0, 1] if min(whole[:2]) > 1e-6 * whole.max() or not heights else side
        draw = partial(places.draw_places, shown=shown, truth=truth)
        if level != side:
            panels.append(Panel("From above", partial(draw, view=level)))
        if heights:
            panels.append(Panel("From the side", partial(draw, view=side)))
        if 0 < close.max() < 0.25 * whole.max():
            panels.append(
                Panel("Close up" + ", from above" * (len(panels) > 1), partial(draw, view=level, close=True))
            )
    elif shown.heard.any() and shown.solid:
        panels.append(Panel("Directions", partial(bearings.draw_sky, shown=shown, truth=truth), on_sky))
    elif shown.heard.any():
        panels.append(
            Panel("Bearings and powers", partial(bearings.draw_bearings, shown=shown, truth=truth), True)
        )
    if not shown.ranged:
        panels.insert(0, Panel("The array", partial(_draw_array, shown=shown)))
    if kind := spectra.kind_of(shown):
        title = _SPECTRA[kind] + f", frame {shown.seq[shown.last]:,.0f}" * (shown.frames > 1)
        draw_spectrum = partial(spectra.draw_spectrum, shown=shown, kind=kind)
        panels.append(Panel(title, draw_spectrum, kind == "sky" and on_sky))
    return panels[1:] if len(panels) > 1 and not shown.ranged and not shown.array else panels


def _draw_array(axes: Any, shown: Shown) -> None:
    if shown.array is None:
        axes.set(xticks=[], yticks=[])
        return style.notice(axes, "these results hold no geometry")
    positions = shown.array.positions_m
    view = sorted(np.argsort(-np.ptp(positions, axis=0), kind="stable")[:2])
    axes.plot(*positions[:, view].T, **style.ELEMENTS | {"markersize": 5 if len(positions) <= 16 else 2.5})
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel=f"{'xyz'[view[0]]} (m)", ylabel=f"{'xyz'[view[1]]} (m)")
    axes.margins(0.15)
    axes.locator_params(nbins=5)
    style.tidy(axes)


def _histories(shown: Shown, truth: Truth | None) -> list[Panel]:
    if shown.frames < 2:
        return []
    wanted = {
        "Azimuth (°)": ("azimuth_deg", shown.heard.any()),
        "Elevation (°)": ("elevation_deg", shown.solid),
        "Range (m)": ("range_m", shown.ranged),
    }
    if shown.inside:
        wanted = {f"{name} (m)": (name, name != "z" or shown.solid) for name in "xyz"}
    panels = [
        Panel(title, partial(series.draw_coordinate, shown=shown, truth=truth, name=name))
        for title, (name, known) in wanted.items()
        if known
    ]
    if np.isfinite(shown.speed_m_s).any():
        panels.append(Panel("Speed (m/s)", partial(series.draw_speeds, shown=shown)))
    return [
        *panels,
        Panel("Fit (dB of the channel)", partial(series.draw_fit, shown=shown, narrow=len(panels) > 3)),
    ]


def _captions(shown: Shown) -> list[str]:
    """What was estimated and how, then what a reader must know to trust the picture."""
    results, array = shown.results, shown.array
    method = str(results.get("method", ""))
    facts = [_METHODS.get(method, method) + ", blind" * bool(shown.whole("blind", 1, 0).any())] * bool(method)
    facts.append(counted(shown.frames, "frame"))
    if array:
        facts.append(array.describe())
        facts += [counted(len(band), "subcarrier")] if (band := array.frequencies_hz) is not None else []
    if shown.frames == 1 and shown.heard.any():
        facts.append(counted(np.isfinite(shown.paths.azimuth_deg).sum(), "path"))
        if np.isfinite(explained := np.nanmean(shown.whole("explained", 2))):
            facts.append(f"{explained:.1%} of the energy explained")
    notes = []
    if not shown.heard.any():
        why = "no frame is valid" if shown.frames and not shown.valid.any() else "no user was heard"
        notes.append("least squares finds no paths" if method == "ls" and shown.valid.any() else why)
    elif not shown.ranged:
        notes.append("ranges are not resolved")
    elif array and array.linear:
        notes.append("a line sees only the angle from its axis, so sources are drawn in one half-plane")
    if share := bearings.ambiguous_share(shown):
        notes.append(f"for {share:.0%} of the users' paths another direction fits as well")
    if len(shown.rows) < shown.frames and shown.heard.any():
        notes.append(f"places are drawn for {len(shown.rows):,} of the frames")
    if array is None or "H_hat" not in results:
        notes.append("these results lack the channels or the array, so there is no spectrum")
    remarks = [str(remark) for remark in np.ravel(results.get("remarks", []))]
    texts = [
        "; ".join(notes),
        *remarks[:3],
        *[f"and {len(remarks) - 3} more in `remarks`"] * (len(remarks) > 3),
    ]
    return [" · ".join(facts), *(text[0].upper() + text[1:].rstrip(".") + "." for text in texts if text)]


def _legend(figure: Figure, drawn: list[Any], shown: Shown) -> None:
    """One legend for all panels, with what every user has in grey."""
    users = [user for user, _ in shown.each_user() if user >= 0]
    entries: dict[str, Any] = {
        f"user {user}": Line2D([], [], **style.look(user), linestyle="") for user in users[:_NAMED_USERS]
    }
    if len(users) > _NAMED_USERS:
        entries["and more"] = Line2D([], [], linestyle="")
    neutral = {
        "track": Line2D([], [], color=style.MUTED, linewidth=1.6),
        "95% error ellipse": Patch(facecolor=(style.MUTED, 0.1), edgecolor=style.MUTED, linewidth=0.6),
        "bearing with no range": Line2D([], [], color=style.MUTED, linestyle=":", linewidth=0.8),
    }
    for axes in drawn:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, neutral.get(label, handle))
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=min(len(entries), 9))
