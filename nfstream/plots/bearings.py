"""Sources with no range: bearings in a plane, and directions in three dimensions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nfstream.estimators.result import PathFlag
from nfstream.plots import style
from nfstream.plots.shown import Shown
from nfstream.plots.truth import Truth

_DEPTH_DB = 30


def draw_bearings(axes: Any, shown: Shown, truth: Truth | None) -> None:
    """On polar axes: each path at its azimuth, and as far out as it is strong."""
    level = 10 * np.log10(shown.power / np.nanmax(shown.power, initial=1e-300))
    level = np.nan_to_num(level, nan=0).clip(1 - _DEPTH_DB)
    angles, few = np.radians(shown.paths.azimuth_deg), len(shown.rows) <= 2
    others = ~shown.is_direct & np.isfinite(angles)
    if others.any():
        size = 8 if few else 3
        axes.plot(angles[others], level[others], **style.OTHERS, markersize=size, label="other paths")
    for user, where in shown.each_user():
        angle, height, spread = (each[shown.direct_index][where] for each in (angles, level, shown.std[1]))
        axes.plot(angle, height, **style.dots(user, len(angle)))
        if user >= 0 and len(heard := np.flatnonzero(np.isfinite(angle))):
            last, colour = heard[-1], style.look(user)["color"]
            axes.plot([angle[last]] * 2, [-_DEPTH_DB, height[last]], color=colour, linewidth=1.2)
            fan = angle[last] + np.linspace(-1.96, 1.96, 21) * np.radians(min(spread[last], 90))
            axes.fill_between(fan, -_DEPTH_DB, height[last], color=colour, alpha=0.2, linewidth=0)
    if truth:
        true = np.radians(truth.users.azimuth_deg)
        axes.plot(true, np.full(true.shape, 2.5), **truth.look())
    axes.set_rlabel_position(emptiest(shown.users.azimuth_deg))
    axes.set_ylim(-_DEPTH_DB, 5)
    axes.set_yticks([-20, -10, 0], ["\N{MINUS SIGN}20", "\N{MINUS SIGN}10", "0 dB"])
    axes.set_xticks(np.radians(shown.turn + np.arange(0, 360, 30)))
    if shown.array and shown.array.linear:
        low, high = azimuth_span(shown)
        axes.set_xticks(np.radians(np.linspace(low, high, 7)))
        axes.set_thetalim(np.radians(low), np.radians(high))
    else:
        axes.set_thetalim(np.radians(shown.turn), np.radians(shown.turn + 360))
    style.tidy(axes)


def azimuth_span(shown: Shown) -> tuple[float, float]:
    """What the array faces, or else all round."""
    if shown.array and shown.array.shape in ("line", "panel") and abs(shown.array.axes[1, 2]) < 0.7:
        x, y, _ = shown.array.axes[1]
        facing = round(float(np.degrees(np.arctan2(y, x))), 6)
        if not (np.abs(shown.paths.azimuth_deg - facing) > 90.01).any():
            return facing - 90, facing + 90
    return shown.turn, shown.turn + 360


def hemisphere(shown: Shown) -> int:
    """1 or -1 where all paths are above or below an array that looks all round, else 0."""
    low, high = azimuth_span(shown)
    heights = shown.paths.elevation_deg[np.isfinite(shown.paths.azimuth_deg)]
    return 0 if high - low < 360 else 1 if (heights >= 0).all() else -1 if (heights <= 0).all() else 0


def on_sky(shown: Shown, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates on the axes of `sky_axes`."""
    side = hemisphere(shown)
    return (np.radians(azimuth_deg), 90 - side * elevation_deg) if side else (azimuth_deg, elevation_deg)


def sky_axes(axes: Any, shown: Shown) -> None:
    """Polar axes with the zenith in the middle for a hemisphere, and else azimuth by elevation."""
    if side := hemisphere(shown):
        axes.set_ylim(0, 90)
        axes.set_rlabel_position(emptiest(shown.users.azimuth_deg))
        axes.set_yticks([30, 60], [f"{60 * side}°", f"{30 * side}°"])
    else:
        low, high = azimuth_span(shown)
        axes.set(xlim=(low, high), ylim=(-90, 90), xlabel="azimuth (°)", ylabel="elevation (°)")
        axes.set(xticks=np.linspace(low, high, 7), yticks=np.arange(-90, 91, 30))


def draw_sky(axes: Axes, shown: Shown, truth: Truth | None) -> None:
    _, azimuths, elevations, _ = shown.paths
    others, few = ~shown.is_direct & np.isfinite(azimuths), len(shown.rows) <= 2
    if others.any():
        points = on_sky(shown, azimuths[others], elevations[others])
        axes.plot(*points, **style.OTHERS, markersize=9 if few else 3, label="other paths")
    rim = np.linspace(0, 2 * np.pi, 49)
    for user, where in shown.each_user():
        places, colour = shown.users.at(where), style.look(user)["color"]
        points = on_sky(shown, places.azimuth_deg, places.elevation_deg)
        axes.plot(*points, **style.dots(user, len(where[0]), shown.tracked))
        across, upward = (2.448 * std[shown.direct_index][where][-1] for std in shown.std[1:])
        around = (
            places.azimuth_deg[-1] + across * np.cos(rim),
            places.elevation_deg[-1] + upward * np.sin(rim),
        )
        axes.plot(*on_sky(shown, *around), color=colour, linewidth=0.6)
        if user >= 0 and shown.tracked:
            track = shown.tracks.at(where)
            points = on_sky(shown, broken(track.azimuth_deg), track.elevation_deg)
            axes.plot(*points, color=colour, linewidth=1.6, label="track", zorder=5)
    if truth:
        for azimuths, elevations in zip(truth.users.azimuth_deg.T, truth.users.elevation_deg.T, strict=True):
            axes.plot(
                *on_sky(shown, broken(azimuths) if truth.continuous else azimuths, elevations), **truth.look()
            )
    sky_axes(axes, shown)
    style.tidy(axes)


def emptiest(azimuth_deg: np.ndarray) -> float:
    """The azimuth, from 0 to 360, that is farthest from all of these."""
    known = np.sort(azimuth_deg[np.isfinite(azimuth_deg)] % 360)
    gaps = np.diff(known, append=known[:1] + 360)
    return float(known[gaps.argmax()] + gaps.max() / 2) % 360 if len(known) else 0.0


def broken(azimuth_deg: np.ndarray) -> np.ndarray:
    """With a gap where it wraps round, so that no line crosses the page."""
    return np.where(np.abs(np.diff(azimuth_deg, prepend=np.nan)) > 180, np.nan, azimuth_deg)


def ambiguous_share(shown: Shown) -> float:
    """Of the direct paths, those for which another direction fits as well."""
    flags = shown.flags[shown.is_direct]
    return float(np.mean(flags & PathFlag.AMBIGUOUS > 0)) if len(flags) else 0.0
