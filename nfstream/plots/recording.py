"""One page about a recording: its spectrum, the power of its channels, and the array."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nfstream.metrics.occupancy import Occupancy
from nfstream.metrics.receiver import Dc
from nfstream.model.array import Array
from nfstream.plots.fonts import literal
from nfstream.plots.style import FAINT, INK, MUTED, SETTINGS, look

_MOST_LABELS = 24


class Spectrum(NamedTuple):
    title: str
    axis: str
    frequencies: np.ndarray
    level_db: np.ndarray
    signals: Sequence[tuple[float, float]] = ()  # frequency and width
    dc_db: float | None = None


def of_samples(band: Occupancy, rate: float | None, dc: Dc | None) -> Spectrum:
    size, unit = _unit(rate / 2) if rate else (1.0, "cycles a sample")
    scale, dc_db = (rate or 1) / size, None
    if dc and dc.present:  # as high as a carrier of its power would stand
        dc_db = _db(dc.share / max(1 - dc.share, 1e-9) * band.power.sum() / 2 / band.floor).item()
    return Spectrum(
        "Spectrum, in dB over its floor",
        f"frequency{'' if band.real else ' from the centre'} ({unit})",
        band.frequencies * scale,
        _db(band.power / band.floor).clip(-40),
        [(each.frequency * scale, each.width * scale) for each in band.signals[:12]],
        dc_db,
    )


def of_subcarriers(frequencies_hz: np.ndarray, power: np.ndarray) -> Spectrum:
    (size, unit), order = _unit(frequencies_hz.max()), frequencies_hz.argsort()
    levels = _db(power[order] / np.median(power[power > 0])).clip(-60)
    title = "Power by subcarrier, in dB from the median"
    return Spectrum(title, f"frequency ({unit})", frequencies_hz[order] / size, levels)


def page(
    name: str,
    spectrum: Spectrum | None,
    power: np.ndarray,
    faulty: np.ndarray,
    used: np.ndarray,
    noise: np.ndarray | None,
    array: Array | None,
) -> Figure:
    """`power` and `faulty` are by recorded channel; `noise` and the array's elements by channel `used`."""
    rows: Any = [["spectrum"] * 2] * bool(spectrum) + [["power", "array" if array else "power"]]
    with matplotlib.rc_context(SETTINGS):
        figure = Figure(figsize=(9, 6.4 if spectrum else 3.6), layout="constrained")
        axes = figure.subplot_mosaic(rows)
        figure.suptitle(literal(name if len(name) < 90 else f"...{name[-87:]}"), x=0.01, ha="left")
        if spectrum:
            _draw_spectrum(axes["spectrum"], spectrum)
        _draw_powers(axes["power"], power, faulty, used, noise)
        if array:
            _draw_array(axes["array"], array, used)
    return figure


def _draw_spectrum(axes: Axes, spectrum: Spectrum) -> None:
    x, y = spectrum.frequencies, spectrum.level_db
    axes.plot(x, y, color=look(0)["color"], linewidth=0.8, marker="." if len(x) <= 128 else "")
    for frequency, width in spectrum.signals:
        axes.axvspan(frequency - width / 2, frequency + width / 2, color=FAINT, alpha=0.4, linewidth=0)
        top = y[np.abs(x - frequency) <= width / 2 + x[1] - x[0]].max(initial=y.min())
        _label(axes, f"{round(frequency, 3 - int(np.log10(x.max()))) + 0.0:g}", frequency, top)
    if spectrum.dc_db is not None:
        axes.plot([0, 0], [0, spectrum.dc_db], color=INK, linewidth=0.9, linestyle=(0, (4, 3)))
        _label(axes, "DC", 0, spectrum.dc_db)
    axes.margins(x=0.01, y=0.12)
    _at_least(axes, 10)
    axes.set(title=spectrum.title, xlabel=spectrum.axis, ylabel="dB")


def _draw_powers(
    axes: Axes, power: np.ndarray, faulty: np.ndarray, used: np.ndarray, noise: np.ndarray | None
) -> None:
    median = np.median(power[power > 0]) if power.any() else 1.0
    channels, levels = np.arange(len(power)), _db(power / median).clip(-60)
    size, in_use = 5 if len(power) <= 64 else 2, np.isin(channels, used)
    kinds = {
        "power": (in_use & ~faulty, look(0)),
        "dead or clipped": (in_use & faulty, {"color": INK, "marker": "x"}),
        "not in use": (~in_use, {"color": FAINT, "marker": "o"}),
    }
    for label, (chosen, style) in kinds.items():
        if chosen.any():
            axes.plot(channels[chosen], levels[chosen], linestyle="", markersize=size, label=label, **style)
    if noise is not None:
        axes.plot(
            used, _db(noise / median).clip(-60), linestyle="", markersize=size, label="noise", **look(1)
        )
    axes.margins(y=0.25)
    _at_least(axes, 6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title="Power by channel, in dB from the median", xlabel="channel", ylabel="dB")
    axes.legend(ncols=4, loc="upper center", columnspacing=0.8, handletextpad=0.1)


def _draw_array(axes: Axes, array: Array, used: np.ndarray) -> None:
    positions = array.positions_m
    spread = np.ptp(positions, axis=0)
    upright = spread[2] > 2 * spread[:2].min() + 1e-3 * spread.max()
    across, up = (int(spread[:2].argmax()), 2) if upright else (0, 1)
    size = 5 if array.elements <= _MOST_LABELS else 2
    axes.plot(positions[:, across], positions[:, up], "s", color=INK, markersize=size)
    for element in range(array.elements) if array.elements <= _MOST_LABELS else (0, -1):
        _label(axes, str(used[element]), positions[element, across], positions[element, up])
    reach = 0.62 * spread[[across, up]].max()
    axes.update_datalim(
        (positions.max(axis=0) + positions.min(axis=0))[[across, up]] / 2 + [[-reach], [reach]]
    )
    axes.set_aspect("equal", adjustable="datalim")
    axes.locator_params(nbins=6)
    axes.set(
        title=f"{array.describe()}, by channel", xlabel=f"{'xyz'[across]} (m)", ylabel=f"{'xyz'[up]} (m)"
    )


def _label(axes: Axes, text: str, x: float, y: float) -> None:
    axes.annotate(text, (x, y), (0, 4), textcoords="offset points", ha="center", color=MUTED)


def _at_least(axes: Axes, height: float) -> None:
    """Keep mere scatter from filling the panel."""
    low, high = axes.get_ylim()
    extra = max(height - (high - low), 0) / 2
    axes.set_ylim(low - extra, high + extra)


def _unit(hertz: float) -> tuple[float, str]:
    return next(
        (each for each in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")) if hertz >= 2 * each[0]), (1, "Hz")
    )


def _db(ratio: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(ratio, 1e-30))
