"""One frame's channels seen through the array's beams, in the two coordinates that say most."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from nfstream.errors import InputError
from nfstream.model.array import Array, direction
from nfstream.plots import bearings, places, style
from nfstream.plots.shown import Shown, spread_out

Kind = Literal["plan", "delay", "sky", "range", "azimuth"]

_DEPTH_DB = {"plan": 15, "delay": 40, "sky": 25, "range": 25}
_WORK = 1e7  # steering entries for one picture
_CHUNK = 1_000_000
_TIME_UNITS = ((1e-6, 1e9, "ns"), (1e-3, 1e6, "µs"), (1.0, 1e3, "ms"), (np.inf, 1.0, "s"))


def kind_of(shown: Shown) -> Kind | None:
    """None where the results hold no channels, no geometry or no valid frame."""
    array = shown.array
    if array is None or "H_hat" not in shown.results or shown.last is None or not shown.shape[1]:
        return None
    if shown.inside:
        return "plan"
    if array.delay_period_s and not shown.whole("blind", 1, 0)[shown.last]:
        return "delay"
    if shown.solid and not array.linear:
        return "sky"
    return "range" if shown.ranged or array.fraunhofer_m > 20 * array.aperture_m else "azimuth"


def draw_spectrum(axes: Any, shown: Shown, kind: Kind) -> None:
    array, frame = shown.array, shown.last
    assert array and frame is not None
    row = int(np.searchsorted(shown.rows, frame))
    H = _channels(shown, array, frame)
    paths, strongest = shown.paths.at(row), np.nan_to_num(shown.power[shown.direct_index][row]).argmax()
    main = shown.users.at((row, strongest))
    focus, height = float(np.nan_to_num(main.range_m, nan=np.inf)), float(main.elevation_deg)
    low, high = bearings.azimuth_span(shown)
    columns = int(np.clip(3 * np.radians(high - low) * array.aperture_m / array.wavelength_m, 181, 721))
    azimuths = np.linspace(low, high, columns)
    label = "azimuth (°)"
    if array.linear:
        height = 0.0
    if array.linear and array.axes[0, 2]:  # a line that is not level: sweep the angle from its axis instead
        cosines = direction(paths.azimuth_deg, paths.elevation_deg) @ array.axes[0]
        paths, label = paths._replace(azimuth_deg=np.degrees(np.arccos(cosines))), "angle from the line (°)"
        along = array.centred_m @ array.axes[0]
        array = Array(along, array.wavelength_m, array.frequencies_hz, array.wave_speed_m_s)
        low, high, azimuths = 0, 180, np.linspace(0, 180, columns)
    if kind == "azimuth":
        axes.plot(azimuths, _decibels(_power(array, H, np.inf, azimuths, 0.0)), color=style.INK, linewidth=1)
        for user, found in enumerate(paths.azimuth_deg):
            for azimuth in found[np.isfinite(found)]:
                axes.axvline(azimuth, color=style.look(shown.user_id[row, user])["color"], linewidth=0.8)
        axes.set(xlim=(low, high), ylim=(-30, 2), xticks=np.linspace(low, high, 7))
        axes.set(xlabel=label, ylabel="dB")
        return style.tidy(axes)

    if kind == "plan":
        x, y, power, marks = _plan(axes, shown, array, H, row, float(main.position_m[2]))
    elif kind == "sky":
        side = bearings.hemisphere(shown)
        azimuths, heights = (
            azimuths[:: 1 + columns // 400],
            np.linspace(-90 * (side < 1), 90 * (side > -1), 91),
        )
        power = _power(array, H, focus, azimuths, heights[:, None])
        x, y = bearings.on_sky(shown, azimuths, heights)
        marks = bearings.on_sky(shown, paths.azimuth_deg, paths.elevation_deg)
    elif kind == "delay":
        focuses = _focuses(array, paths.range_m, focus)
        x = azimuths[spread_out(columns, max(int(3 * _WORK / H[..., 0].size / len(focuses)), 91))]
        y, power = _by_delay(array, H, shown.delay_s[row], focuses[:, None], x, height)
        power = power.reshape(len(y), len(focuses), -1)
        power = power[np.arange(len(y)), power.max(axis=2).argmax(axis=1)]  # each delay at its sharpest
        scale, unit = next((scale, unit) for most, scale, unit in _TIME_UNITS if np.abs(y).max() < most)
        y, marks = scale * y, (paths.azimuth_deg, scale * shown.delay_s[row])
        axes.set_ylabel(f"delay ({unit})")
    else:
        nearest = min(2 * array.aperture_m, 0.7 * np.nanmin(paths.range_m, initial=np.inf))
        x, y = (
            azimuths,
            -np.linspace(0, 1 / nearest, 48),
        )  # ranges at even steps of their inverse, far at the top
        power = _power(array, H, 1 / np.abs(y[:, None]), azimuths, height)
        marks = paths.azimuth_deg, -1 / shown.part("range_m", 3)[row]
        ticks = _round_ranges(nearest)
        axes.set_yticks([*(-1 / each for each in ticks), 0], [*(f"{each:g}" for each in ticks), "far"])
        axes.set(ylabel="range (m)", ylim=(y[-1], 0))
    style.tidy(axes, grid=False)
    level = _decibels(power)
    floor = np.clip(np.percentile(level, 10), -_DEPTH_DB[kind], -3)
    mesh = axes.pcolormesh(
        x,
        y,
        level,
        cmap="magma",
        vmin=floor,
        vmax=0,
        shading="gouraud",
        rasterized=True,
    )
    if kind == "sky":
        bearings.sky_axes(axes, shown)
        axes.tick_params(axis="y", labelcolor="white" if bearings.hemisphere(shown) else style.MUTED)
    else:
        axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    if kind in ("delay", "range"):
        axes.set(xlabel=label, xticks=np.linspace(low, high, 7))
    for user, points in enumerate(zip(*marks, strict=True)):
        ring = {"markersize": 6, "markerfacecolor": "none", "markeredgewidth": 0.8, "linestyle": ""}
        marker, halo = (
            style.look(max(shown.user_id[row, user], 0))["marker"],
            withStroke(linewidth=1.8, foreground="k"),
        )
        axes.plot(
            *points, marker=marker, color="white", path_effects=[halo], scalex=False, scaley=False, **ring
        )
    bar = axes.figure.colorbar(
        mesh, cax=axes.inset_axes([1.12 if axes.name == "polar" else 1.03, 0, 0.035, 1])
    )
    bar.ax.set_title("dB", size=8, color=style.MUTED, loc="left")
    bar.outline.set_visible(False)
    style.tidy(bar.ax, grid=False)


def _focuses(array: Array, ranges: np.ndarray, main: float) -> np.ndarray:
    """The main range, and up to three others whose paths it would blur."""
    chosen = [1 / main]
    for nearness in 1 / ranges[np.isfinite(ranges)]:
        if min(abs(nearness - each) for each in chosen) > 8 / array.fraunhofer_m:
            chosen.append(nearness)
    return 1 / np.array(chosen[:4])


def _round_ranges(nearest: float) -> list[float]:
    """Ticks for an axis of 1/range, from the far end, that keep apart."""
    decade, ticks = 10 ** np.floor(np.log10(nearest)), [np.inf]
    for each in decade * np.array([100, 50, 30, 20, 15, 10, 7, 5, 4, 3, 2, 1.5, 1]):
        if each >= nearest and nearest / each - nearest / ticks[-1] > 0.1:
            ticks.append(each)
    return ticks[1:]


def _channels(shown: Shown, array: Array, frame: int) -> np.ndarray:
    """(M, N, K), with each user that is heard at unit energy."""
    H = np.nan_to_num(np.asarray(shown.results["H_hat"][frame], complex))
    band = () if array.frequencies_hz is None else array.frequencies_hz.shape
    wanted = (*band, array.elements, shown.shape[1])
    if H.shape != wanted:
        raise InputError(f"results: a frame of H_hat must have shape {wanted}, not {H.shape}")
    H = H.reshape(-1, *wanted[-2:])
    heard = np.isfinite(shown.whole("azimuth_deg", 3)[frame]).any(axis=1)
    H = H[..., heard] if heard.any() else H
    return H / np.maximum(np.linalg.norm(H, axis=(0, 1)), 1e-300)


def _beams(array: Array, H: np.ndarray, which: np.ndarray, *place: Any) -> np.ndarray:
    """(M, G, K) the beams of these subcarriers towards G places."""
    points = [each.ravel() for each in np.broadcast_arrays(*place)]
    band = [array.carrier_hz] if array.frequencies_hz is None else array.frequencies_hz[which]
    beams = np.empty((len(band), len(points[0]), H.shape[2]), np.complex64)
    step = max(_CHUNK // array.elements, 1)
    for start in range(0, len(points[0]), step):
        part = slice(start, start + step)
        turns = (array.detours(*(each[part] for each in points)).T / array.wave_speed_m_s).astype(np.float32)
        for index, frequency in enumerate(band):
            phase = np.float32(2 * np.pi * frequency) * turns
            beams[index, part] = (np.cos(phase) + 1j * np.sin(phase)) @ H[which[index]].astype(np.complex64)
    return beams


def _power(array: Array, H: np.ndarray, *place: Any) -> np.ndarray:
    """Summed over users, and over as many subcarriers as time allows."""
    grid = np.broadcast(*place)
    which = spread_out(len(H), int(np.clip(3 * _WORK / (grid.size * array.elements), 1, 64)))
    return (np.abs(_beams(array, H, which, *place)) ** 2).sum(axis=(0, 2)).reshape(grid.shape)


def _by_delay(array: Array, H: np.ndarray, found: np.ndarray, *place: Any) -> tuple[np.ndarray, np.ndarray]:
    """The delays of the picture, which hold those `found`, and the power (D, G) at G places."""
    assert array.frequencies_hz is not None
    offsets, period = array.frequencies_hz - array.carrier_hz, array.delay_period_s
    cell = 1 / np.ptp(offsets)
    taper = 0.6 + 0.4 * np.cos(2 * np.pi * cell * (offsets - (offsets.min() + offsets.max()) / 2))

    def transform(delays: np.ndarray, values: np.ndarray) -> np.ndarray:
        turned = (taper * np.exp(2j * np.pi * np.outer(delays, offsets))).astype(np.complex64)
        return np.abs(np.tensordot(turned, values, 1)) ** 2

    if np.isfinite(found).any():
        first, last = np.nanmin(found), np.nanmax(found)
        margin = max(5 * cell, 0.1 * (last - first))
        first, last = first - margin, last + margin
    else:
        coarse = np.linspace(0, period, min(2 * len(offsets), 2000), endpoint=False)
        peak = coarse[transform(coarse, H[:, :8].astype(np.complex64)).sum(axis=(1, 2)).argmax()]
        first = peak - min(20 * cell, period / 4)
        last = first + min(150 * cell, period)
    delays = np.linspace(first, last, int(np.clip(3 * (last - first) / cell, 120, 700)))
    return delays, transform(delays, _beams(array, H, np.arange(len(H)), *place)).sum(axis=2)


def _plan(axes: Axes, shown: Shown, array: Array, H: np.ndarray, row: int, height: float) -> tuple[Any, ...]:
    """For an array that is spread about its sources: a level slice through the strongest."""
    corners = places.bounds(shown, None)
    margin, height = (
        0.15 * np.ptp(corners, axis=0).max(),
        height if np.isfinite(height) else shown.centre_m[2],
    )
    x, y = (np.linspace(low - margin, high + margin, 150) for low, high in corners.T[:2])
    ranges, azimuths, elevations = array.place(np.stack(np.broadcast_arrays(x, y[:, None], height), axis=-1))
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    found = shown.paths.position_m[row]
    return (
        x,
        y,
        _power(array, H, np.maximum(ranges, 1e-9), azimuths, elevations),
        (found[..., 0], found[..., 1]),
    )


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power / max(float(power.max()), 1e-30), 1e-9))
