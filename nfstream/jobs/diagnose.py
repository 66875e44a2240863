"""Whether a fit is to be believed, and if not, what the likely cause is."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from nfstream.jobs.plan import Plan
from nfstream.metrics.diagnosis import path_shares
from nfstream.model.grid import spans
from nfstream.model.spans import parse_azimuths, parse_ranges, parse_sectors
from nfstream.recordings.reading.recording import Recording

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


def fit_warnings(plan: Plan, figures: Mapping[str, Any]) -> Iterator[str]:
    """A model that is wrong leaves much over, or needs many paths to make up for it.

    `figures` are those of `metrics.review.Review`. Lines that belong to a warning are indented below it.
    """
    mean = figures["mean"]
    if plan.method == "ls" or "paths" not in mean:
        return
    misfit = math.exp(mean["log_misfit"]) if "log_misfit" in mean else None
    settings, signs = plan.job.settings, []
    limited = "max_paths" in settings or settings.get("mode") == "paper"  # these leave energy by design
    if mean.get("explained", 1) < _LOW_EXPLAINED and (misfit is None or misfit > _HIGH_MISFIT):
        signs.append(f"the paths explain only {mean['explained']:.0%} of the energy")
    if misfit and misfit > _HIGH_MISFIT and (signs or not limited):
        signs.append(f"what they leave is {misfit:.3g} times the noise")
    if not limited and mean["paths"] > max(_MANY_PATHS * plan.array.elements, 3):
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


def _trials(plan: Plan) -> Iterator[str]:
    """Try the other phase sign and a wider region on the first frames."""
    recording, settings = plan.recording, plan.job.settings
    if plan.front_end or plan.array.wideband:
        return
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
