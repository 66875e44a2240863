"""Several signals in the band."""

import math

import numpy as np

from nfstream.metrics.diagnosis.arrivals import sources
from nfstream.metrics.diagnosis.case import Case, Cured, Finding, percent
from nfstream.metrics.diagnosis.samples import (
    SHORTEST,
    beside_pilots,
    correlations,
    runs_of,
    strongest,
    typed,
)
from nfstream.metrics.occupancy import Occupancy, Signal
from nfstream.wording import counted, listed

_LISTED = 5


def signals(case: Case) -> Cured:
    """Signals on other frequencies, and from other directions, than each other."""
    if (runs := runs_of(case)) is None:
        return None
    sample, found = strongest(case)
    if sample.Y is None or (len(found.powers) < 2 and len(sample.Y) > 2 and case.fit.plain):
        return None
    if not case.blind and beside_pilots(sample) < min(0.01 * sample.Y.shape[1], 10):
        return None
    if sample.Y.shape[1] < SHORTEST or not correlations(sample.Y, found)[0]:
        return None
    band, heard = Occupancy(runs), []
    directions: list[np.ndarray] = []
    for each in band.signals:
        near = np.abs((band.frequencies - each.frequency + 0.5) % 1 - 0.5) <= each.width / 2 + band.resolution
        own = sources(band.cells(near)).vectors[:, :1]
        loud = each.share > (1e-4 if case.tuned_hz is None else 0.05) * band.signals[0].share
        if (
            loud
            and own.size
            and all(abs(np.vdot(own, other)) < 0.97 * np.linalg.norm(own) for other in directions)
        ):
            heard.append(each)
            directions.append(own / np.linalg.norm(own))
    count = len(heard) + band.filled
    if count < 2:
        return None
    missed = not case.blind or count > case.fit.users + 0.25 or case.fit.poor
    return _busy(case, heard, band.filled, missed), None if missed else case


def _busy(case: Case, heard: list[Signal], filled: bool, missed: bool) -> Finding:
    rate, centre = case.sample_rate_hz, case.tuned_hz or 0.0

    def place(each: Signal) -> str:
        if not rate:
            return f"{each.frequency:+.4g}"
        step = 10 ** math.floor(math.log10(each.bandwidth * rate / 10))
        return typed(round((centre + each.frequency * rate) / step) * step, 7)

    places = listed([f"{place(each)} ({percent(each.share)})" for each in heard], _LISTED)
    unit = " times the sample rate" * (not rate)
    width = min(each.bandwidth for each in heard)
    narrow = typed(float(f"{width * rate:.2g}"), 3) if rate else "HZ"
    example = place(heard[0]) if rate else "HZ"
    held = f"{counted(len(heard), 'signal')} at {places}{unit}" + ", and one that fills it" * filled
    if not missed:
        effect = "each is one of the users"
    elif case.blind:
        effect = f"{counted(round(case.fit.users, 1), 'user')} cannot stand for them, and the strongest wins"
    else:
        effect = "they leak into the users' channels"
    columns = " If the columns are subcarriers and not samples, say so with --axes (M)." * (
        case.axes_guessed and not rate
    )
    return Finding(
        "signals",
        f"The band holds {held}, from different directions: {effect}.",
        f"Keep the one that you want, as in --tune {example} --bandwidth {narrow}"
        f"{', with the --sample-rate' * (not rate)}.{columns}",
        f'Keep the one that you want with a tuner block, as in tune = "{example}", bandwidth = "{narrow}".',
        missed,
    )
