"""What `nfstream estimate` prints: how the file was read, what was found, and whether to believe it."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from nfstream.cli.output import aligned
from nfstream.metrics.diagnosis import path_shares
from nfstream.model.array import ANGLE_CONVENTION
from nfstream.model.grid import spans
from nfstream.model.spans import parse_azimuths, parse_ranges, parse_sectors
from nfstream.recordings.reading.recording import Recording
from nfstream.recordings.writing.results import flag_names
from nfstream.wording import counted, listed

if TYPE_CHECKING:
    from nfstream.jobs.estimate import Plan

_MOST_ROWS = 12
_TRIAL_FRAMES = 12
_CLEARLY_BETTER = 1.15  # the factor on the strongest path's share by which another reading must win
_LOW_EXPLAINED, _HIGH_MISFIT, _MANY_PATHS = 0.8, 3.0, 0.3  # the last in paths an element

_CAUSES = (
    "the phase sign (--phase-sign)",
    "the order of the elements (--channels)",
    "the wavelength or the spacing (--wavelength, --carrier, --spacing, --positions)",
    "uncalibrated gains (nfstream calibrate, then --calibration)",
    "dead elements (nfstream info, then --exclude)",
    "too narrow a search region (--ranges, --azimuths, --sectors)",
)


def reading_lines(recording: Recording) -> Iterator[str]:
    yield recording.name
    yield from (f"  {line}" for line in recording.description())
    yield from (f"  note: {note}" for note in recording.notes)
    yield from (f"  warning: {line}" for line in recording.warnings())


def findings(plan: "Plan", figures: dict[str, Any], brief: bool = False) -> Iterator[str]:
    mean, settings = figures["mean"], plan.job.settings
    title = f"{plan.method}, {settings.get('mode', 'refined')}: {counted(figures['frames'], 'frame')}"
    if "users" in mean:
        title += f", {counted(mean['users'], 'user')}"
    if plan.method != "ls" and "paths" in mean:
        title += (
            f", {counted(mean['paths'], 'path')} a user, "
            f"explaining {mean.get('explained', 0):.1%} of the energy"
        )
    yield from ("", title) if not brief else (title,)
    if figures["paths"]:
        rows = [row for row in figures["paths"] if not (brief and row["path"])]
        yield from _path_table([row for row in rows if not brief or row["seq"] == rows[0]["seq"]])
        yield f"Positions: {ANGLE_CONVENTION}"
    yield from _errors(figures)
    if figures["flagged"]:
        first = listed(figures["first_flagged"]) + ", ..." * (figures["flagged"] > 10)
        yield (
            f"warning: {counted(figures['flagged'], 'frame')} flagged as not valid (zeros, "
            f"NaN or bad pilots): {first}"
        )
    if plan.method != "ls" and "paths" in mean:
        yield from _fit_warnings(plan, mean)
    yield f"wrote {plan.job.out}" if plan.job.out else "Nothing was saved: --out names a result file."


def _path_table(rows: list[dict[str, Any]]) -> Iterator[str]:
    def spread(value: float) -> str:
        return "-" if math.isnan(value) else f"{value:.0f}" if 10 <= value < 1e5 else f"{value:.2g}"

    whole = [row for row in rows if len(rows) <= _MOST_ROWS or row["seq"] < rows[_MOST_ROWS]["seq"]]
    cells = [
        [
            *(row[key] for key in ("seq", "user", "path")),
            f"{row['range_m']:.4g}",
            spread(row["range_std_m"]),
            f"{row['azimuth_deg']:.2f}",
            spread(row["azimuth_std_deg"]),
            f"{row['share']:.0%}",
            ", ".join(flag_names(row["path_flags"])),
        ]
        for row in whole or rows[:_MOST_ROWS]
    ]
    yield "The strongest paths of the first frames:"
    columns = ["frame", "user", "path", "range m", "std", "azimuth deg", "std", "power", "flags"]
    yield from (f"  {line}" for line in aligned(columns, cells))


def _errors(figures: dict[str, Any]) -> Iterator[str]:
    def both(value: float) -> str:
        return f"{value:.3g} ({10 * math.log10(value):.1f} dB)" if value > 0 else "0"

    mean = figures["mean"]
    blind = ", blind and so aligned" * figures.get("blind", False)
    if "nmse" in mean:
        beside = f"; least squares {both(mean['ls_nmse'])}" if "ls_nmse" in mean else ""
        yield f"NMSE against the truth{blind}: {both(mean['nmse'])}{beside}"
    if "predicted_nmse" in mean:
        yield f"Predicted NMSE{blind}: {both(mean['predicted_nmse'])}"
    if "square_azimuth_error" in mean:
        line = (
            f"RMSE of the strongest path against the truth: {math.sqrt(mean['square_azimuth_error']):.3g} deg"
        )
        if "square_range_error" in mean:
            line += f", {math.sqrt(mean['square_range_error']):.3g} m"
        if far := mean["infinite_range_error"]:
            line += f" (without the {far:.1%} of ranges where only one of the two is in the far field)"
        yield line
        range_m, azimuth_deg = figures["median_errors"]
        yield (
            f"Median error{' at the start' * (not figures['median_of_all'])}: {azimuth_deg:.3g} deg"
            + f", {range_m:.3g} m" * (not math.isnan(range_m))
        )


def _fit_warnings(plan: "Plan", mean: dict[str, float]) -> Iterator[str]:
    """A model that is wrong leaves much over, or needs many paths to make up for it."""
    misfit = math.exp(mean["log_misfit"]) if "log_misfit" in mean else None
    settings, signs = plan.job.settings, []
    limited = "max_paths" in settings or settings.get("mode") == "paper"  # these leave energy by design
    if mean.get("explained", 1) < _LOW_EXPLAINED and (misfit is None or misfit > _HIGH_MISFIT):
        signs.append(f"the paths explain only {mean['explained']:.0%} of the energy")
    if misfit and misfit > _HIGH_MISFIT and (signs or not limited):
        signs.append(f"what they leave is {misfit:.3g} times the noise")
    if not limited and mean["paths"] > max(_MANY_PATHS * plan.recording.array.elements, 3):
        signs.append(f"it takes {mean['paths']:.3g} paths a user")
    tried = list(_trials(plan))
    if not signs and not tried:
        return
    yield (
        f"warning: the model fits badly: {'; '.join(signs)}."
        if signs
        else "warning: another reading fits better."
    )
    yield from (f"  {line}" for line in tried)
    if signs and plan.method == "music":
        yield "  MUSIC cannot separate a user's coherent paths: with multipath, use pr-cf."
    if signs:
        yield (
            "  Unless the scene really has "
            + ("more paths than were allowed" if limited else "that many paths")
            + ", check:"
        )
        yield from (f"  - {cause}" for cause in _CAUSES)


def _trials(plan: "Plan") -> Iterator[str]:
    """Try the other phase sign and a wider region on the first frames."""
    recording, settings = plan.recording, plan.job.settings
    array, channels = recording.array, _strongest_channels(recording)
    if not len(channels):
        return
    given = [
        parse(settings[key]) if key in settings else None
        for key, parse in (("azimuths", parse_azimuths), ("ranges", parse_ranges))
    ]
    azimuths, ranges = spans(array, *given)
    sectors = parse_sectors(settings["sectors"]) if settings.get("sectors", "auto") != "auto" else [azimuths]
    widest = [(0, 180 if array.linear else 360, min(ranges[0], 0.7 * array.aperture_m), math.inf)]
    shares = [
        path_shares(array, channels, [(*sector[:2], *ranges[:2]) for sector in sectors]),
        path_shares(array, channels, widest),
        path_shares(array, channels.conj(), widest),
    ]
    searched, wider, flipped = (math.nan if each is None else float(each.mean()) for each in shares)
    if flipped > max(_CLEARLY_BETTER * wider, wider + 0.1):
        sign = "-1" if recording.corrections.conjugate else "+1"
        yield (
            f"With --phase-sign {sign}, one path explains {flipped:.0%} of the energy in place of "
            f"{wider:.0%}."
        )
    elif wider > max(_CLEARLY_BETTER * searched, searched + 0.1):
        yield (
            f"With --ranges {widest[0][2]:.2g}:inf and all azimuths, one path explains {wider:.0%} "
            f"of the energy in place of {searched:.0%}."
        )


def _strongest_channels(recording: Recording) -> np.ndarray:
    """(C, N) least-squares channels where there are pilots, and else each frame's leading eigenvector."""
    found = []
    for index in range(min(recording.frames, _TRIAL_FRAMES)):
        arrays = recording.frame(index).arrays
        if not all(np.isfinite(values).all() and values.any() for values in arrays.values()):
            continue
        data = arrays["R"] if "R" in arrays else arrays["Y"][:, :4096].astype(complex)
        if "S" in arrays:
            found += list(np.linalg.lstsq(arrays["S"][:4096], data.T)[0][:4])
        elif recording.array.elements <= 512:
            found.append(np.linalg.svd(data, full_matrices=False)[0][:, 0])
    return np.array([channel for channel in found if channel.any()])
