"""What changes from frame to frame."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nfstream.plots import style
from nfstream.plots.bearings import broken, emptiest
from nfstream.plots.shown import Places, Shown
from nfstream.plots.truth import Truth

_BINS = 400
_FLOOR = 1e-12


def _finish(axes: Axes, shown: Shown) -> None:
    first, last = shown.when.min(), shown.when.max()
    margin = 0.02 * (last - first) or 1
    axes.set_xlim(first - margin, last + margin)
    axes.set_xlabel("time (s)" if shown.timed else "frame")
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=not shown.timed, steps=[1, 2, 2.5, 5, 10]))
    style.tidy(axes)


def draw_coordinate(axes: Axes, shown: Shown, truth: Truth | None, name: str) -> None:
    """x, y, z or a field of `Places`: each frame's estimate as a dot, with the tracks and the truth."""
    when, users = shown.when[shown.rows], shown.users.coordinate(name)
    # Sources that straddle the end of the turn are drawn in one piece.
    straddle = name == "azimuth_deg" and np.nanmax(users) - np.nanmin(users) > 330
    start = emptiest(users) - 360 if straddle else 0.0

    def of(places: Places, index: Any = ...) -> np.ndarray:
        values = np.where(np.isfinite(places.azimuth_deg), places.coordinate(name), np.nan)[index]
        return (values - start) % 360 + start if straddle else values

    shape, kept = broken if straddle else np.asarray, [of(shown.users)]
    others = ~shown.is_direct & np.isfinite(shown.paths.azimuth_deg)
    if name.endswith("_deg") and others.any():
        points = when[np.nonzero(others)[0]], of(shown.paths, others)
        axes.plot(*points, **style.OTHERS, markersize=2.5, zorder=1, rasterized=True, label="other paths")
    for user, where in shown.each_user():
        axes.plot(when[where[0]], of(shown.users, where), **style.dots(user, len(where[0]), shown.tracked))
        if user >= 0 and shown.tracked:
            _line(axes, when[where[0]], shape(of(shown.tracks, where)), user)
    if truth:
        for true in of(truth.users).T:
            axes.plot(shown.when[truth.rows], shape(true) if truth.continuous else true, **truth.look())
            kept.append(true)
    _limit(axes, kept)
    _finish(axes, shown)


def _line(axes: Axes, when: np.ndarray, values: np.ndarray, user: int) -> None:
    marks: dict[str, Any] = {
        "markevery": max(len(when) // 4, 1),
        "markersize": 4.5,
        "markeredgecolor": "white",
    }
    axes.plot(
        when, values, **style.look(user), **marks, markeredgewidth=0.5, linewidth=1.4, zorder=5, label="track"
    )


def _limit(axes: Axes, groups: list[np.ndarray], low: float | None = None) -> None:
    """Limits that hold all of each group but its wild values."""
    ends: list[float] = []
    for group in groups:
        if len(values := group[np.isfinite(group)]):
            first, last = np.percentile(values, [3, 97])
            ends += [max(values.min(), 2 * first - last), min(values.max(), 2 * last - first)]
    if ends:
        margin = 0.08 * (max(ends) - min(ends)) or 0.01 * abs(max(ends)) or 1
        axes.set_ylim(min(ends) - margin if low is None else low, max(ends) + margin)


def draw_speeds(axes: Axes, shown: Shown) -> None:
    for user, where in shown.each_user():
        if user >= 0:
            _line(axes, shown.when[shown.rows][where[0]], shown.speed_m_s[where], user)
    _limit(axes, [shown.speed_m_s, 1.3 * np.nanmedian(shown.speed_m_s).reshape(1)], low=0)
    _finish(axes, shown)


def draw_fit(axes: Axes, shown: Shown, narrow: bool) -> None:
    """Each frame's worst user. Where frames share a pixel, a band spans them, so one bad frame shows."""
    starts = np.unique(np.linspace(0, shown.frames, _BINS, endpoint=False).astype(int))
    with_paths = np.isfinite(shown.whole("azimuth_deg", 3)).any(axis=2)
    curves = {
        "unexplained": (np.where(with_paths, 1 - shown.whole("explained", 2), np.nan), style.INK, "-"),
        "predicted NMSE": (shown.whole("predicted_nmse", 2), "#D55E00", (0, (2, 1))),
    }
    for label, (values, colour, dashes) in curves.items():
        level = 10 * np.log10(np.maximum(np.fmax.reduce(values, axis=1, initial=np.nan), _FLOOR))
        if not np.isfinite(level).any():
            continue
        when, known = shown.when[starts], np.isfinite(level)
        mean = np.add.reduceat(np.where(known, level, 0), starts) / np.add.reduceat(known, starts, dtype=int)
        marker = "." if known.sum() <= 60 else ""
        axes.plot(
            when,
            mean,
            color=colour,
            linestyle=dashes,
            linewidth=0.9,
            marker=marker,
            markersize=4,
            label=label,
        )
        if len(starts) < shown.frames:
            best, worst = (extreme.reduceat(level, starts) for extreme in (np.fmin, np.fmax))
            axes.fill_between(when, best, worst, color=colour, alpha=0.2, linewidth=0)
            axes.plot(when, worst, color=colour, alpha=0.6, linewidth=0.4)
    empty = shown.valid & ~shown.heard & (str(shown.results.get("method")) != "ls")
    for label, frames, marker in ("no user", empty, "|"), ("not valid", ~shown.valid, "x"):
        if frames.any():
            when = shown.when[starts][np.logical_or.reduceat(frames, starts)]
            rug: dict[str, Any] = {
                "linestyle": "",
                "color": style.MUTED,
                "markersize": 4,
                "transform": axes.get_xaxis_transform(),
            }
            axes.plot(when, np.full(len(when), 0.03), marker=marker, label=label, **rug)
    if axes.lines:
        low, high = axes.get_ylim()
        span = max(high - low, 6)
        axes.set_ylim((low + high - span) / 2 - 0.05 * span, (low + high + span) / 2 + 0.3 * span)
        axes.legend(
            loc="upper center",
            ncols=1 if narrow else 2,
            fontsize=7,
            handlelength=1.5,
            columnspacing=0.8,
            borderpad=0.1,
        )
    else:
        style.notice(axes, "no figures of fit")
    _finish(axes, shown)
