"""From recordings, and what is known of their sources' places, to what calibration works from."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nfstream.dsp.subcarriers import Subcarriers, default_band, default_fft
from nfstream.errors import InputError
from nfstream.estimators.calibration.sightings import Sighting, evenly, with_pilots, without_pilots
from nfstream.model.array import Array, angles
from nfstream.recordings.faults import naming
from nfstream.recordings.reading.recording import Item, Recording
from nfstream.recordings.tables.geometry import in_metres, read_places
from nfstream.units import length

_MOST_VALUES, _MOST_SIGHTINGS, _FEWEST_FRAMES = 4 * 10**6, 3000, 32  # a long capture is sampled evenly
_FORMS = "RANGE:AZIMUTH, RANGE:AZIMUTH:ELEVATION or X,Y,Z, such as 5.2:80, inf:90:30 or 1.5,4,0.7"

Paths = list[np.ndarray | None]  # for each source, (3, P) ranges, azimuths and elevations, if known


def given_places(
    recording: Recording, typed: Sequence[str], table: Path | np.ndarray | None, notes: list[str]
) -> np.ndarray | None:
    """(count, 3) ranges, azimuths and elevations, from the centre of all the recording's elements."""
    if typed and table is not None:
        raise InputError("give --source or --sources, not both")
    centre = recording.array.centre_m - recording.corrections.shift_m
    unit, wavelength = recording.config.position_unit, recording.array.wavelength_m
    unit_m = float(in_metres(np.ones(1), unit, wavelength)[0])
    if isinstance(table, Path):
        variables = recording.contents.variables
        places = np.transpose(read_places(table, centre, unit, wavelength, variables=variables, notes=notes))
    elif table is not None:
        places = _polar(table * unit_m - centre)
    elif typed:
        places = np.array([_typed(text, centre, unit_m) for text in typed])
    else:
        return None
    for range_m, azimuth, elevation in places:
        if not (range_m > 0 and np.isfinite(azimuth) and abs(elevation) <= 90.001):
            name = table if isinstance(table, Path) else "--source" if typed else "--sources"
            up = f" and an elevation of {elevation:g}" * bool(elevation)
            raise InputError(f"{name}: {range_m:g} m at {azimuth:g} degrees{up} is no place")
    return places


def _polar(offsets: np.ndarray) -> np.ndarray:
    return np.stack([np.linalg.norm(offsets, axis=-1), *angles(offsets)], axis=-1)


def _typed(text: str, centre: np.ndarray, unit_m: float) -> np.ndarray:
    def metres(part: str) -> float:
        return length(part) * (1 if re.search(r"[\d.] ?[^\W\de]\w*$", part.strip()) else unit_m)

    try:
        if 1 <= text.count(":") <= 2:
            size, *turns = text.split(":")
            degrees = [float(re.sub(r"°|deg\w*", "", each).replace(",", ".")) for each in turns]
            return np.array([metres(size), *degrees, 0.0][:3])
        x, y, z = map(metres, text.strip("()[] ").split(";" if ";" in text else ","))
    except ValueError:
        raise InputError(f"--source '{text}': expected {_FORMS}") from None
    return _polar(np.array([x, y, z]) - centre)


def share_out(
    places: np.ndarray | None, opened: Sequence[Recording], users: int | None
) -> list[np.ndarray | None]:
    """Each recording's places, as (frames or 1, users, 3)."""
    if places is None:
        return [None] * len(opened)
    counts = [each.users or users or 1 for each in opened]
    frames = [each.frames * count for each, count in zip(opened, counts, strict=True)]
    for rows in (counts, frames):
        if len(places) == sum(rows):
            parts = np.split(places, np.cumsum(rows)[:-1])
            return [part.reshape(-1, count, 3) for part, count in zip(parts, counts, strict=True)]
    if set(counts) == {len(places)}:
        return [places[None]] * len(opened)
    raise InputError(
        f"{len(places)} places are given, but it takes {sum(counts)} for sources that stay, "
        f"or {sum(frames)} for "
        "sources that move from frame to frame; with no pilots, --users says how many there are at once"
    )


class Reader:
    """Sightings from recordings of one array, at the frequencies that they all have."""

    def __init__(self, opened: Sequence[Recording], fft: int | None) -> None:
        first = opened[0]
        self.opened, self._fft, self._band = _alike(opened), fft, first.options.band
        if first.real or fft or (first.sampled and self._band):
            self._plan_subcarriers(first)
        bands = [self._frequencies(each) for each in self.opened]
        self.array = self.opened[0].array
        self._kept: Sequence[np.ndarray | slice] = [slice(None)] * len(opened)
        for recording, band in zip(self.opened, bands, strict=True):
            same = np.array_equal(recording.array.positions_m, first.array.positions_m)
            same &= (band is None) == (bands[0] is None)
            if not same or (band is None and recording.array.wavelength_m != first.array.wavelength_m):
                raise InputError(f"{recording.name}: its array or wavelength is not that of {first.name}")
        if bands[0] is not None:
            self._share([np.asarray(band) for band in bands])

    def _plan_subcarriers(self, recording: Recording) -> None:
        if not recording.sampled or not (rate := recording.sample_rate_hz):
            raise InputError(f"{recording.name}: subcarriers are made of time samples, with --sample-rate")
        self._fft = self._fft or default_fft(recording.array, rate, recording.real, recording.snapshots)
        if recording.real and not self._band:
            self._band = default_band(recording.array, rate, self._fft)

    def _cutter(self, recording: Recording) -> Subcarriers:
        carrier = 0.0 if recording.real else recording.array.carrier_hz
        period = 0 if recording.has_pilots and recording.snapshots == self._fft else None
        return Subcarriers(recording.sample_rate_hz or 0, self._fft or 0, carrier, self._band, period)

    def _frequencies(self, recording: Recording) -> np.ndarray | None:
        with naming(recording.name):
            return self._cutter(recording).frequencies_hz if self._fft else recording.array.frequencies_hz

    def _share(self, bands: list[np.ndarray]) -> None:
        """Each file has its own null subcarriers."""
        common, array = np.sort(bands[0]), self.array
        for recording, band in zip(self.opened, bands, strict=True):
            common = np.intersect1d(common, band)
            if 2 * len(common) < max(len(band), len(bands[0])):
                raise InputError(f"{recording.name}: its subcarriers are not those of {self.opened[0].name}")
        self._kept = [np.intersect1d(common, band, return_indices=True)[2] for band in bands]
        inside = common[0] <= array.carrier_hz <= common[-1] and not self.opened[0].real
        self.array = Array(
            array.positions_m, array.wavelength_m if inside else None, common, array.wave_speed_m_s
        )

    def sightings(self, number: int, places: np.ndarray | None) -> list[Sighting]:
        """Those of one recording. Without `places`, its own truth says where the sources are."""
        recording, found = self.opened[number], list[Sighting]()
        names = " ".join(recording.truth_names)
        if places is None and not any(word in names for word in ("azimuth", "bearing", "position")):
            raise InputError(
                "does not say where its sources are: give --source RANGE:AZIMUTH, --source X,Y,Z or "
                "--sources FILE"
            )
        sources = recording.users or (1 if places is None else places.shape[1])
        band = self.array.frequencies_hz
        size = self.array.elements * (12 + (0 if band is None else len(band)))
        most = max(min(_MOST_VALUES // size, _MOST_SIGHTINGS) // sources, _FEWEST_FRAMES)
        for index in evenly(recording.frames, -(-most // len(self.opened))):
            if places is None:
                paths = _true_paths(recording.truth(index), recording.array)
            else:
                here = recording.corrections.places_in_space(*places[index % len(places)].T)
                paths = list(np.transpose(here)[..., None])
            if any(each is not None for each in paths):
                found += self._seen(recording, recording.frame(index), paths, self._kept[number])
        if not found:
            raise InputError("no frame has both finite samples and a known range and azimuth")
        return found

    def _seen(
        self, recording: Recording, frame: Item, paths: Paths, kept: np.ndarray | slice
    ) -> list[Sighting]:
        if not all(np.isfinite(values).all() for values in frame.arrays.values()):
            return []
        Y, S = frame.get("Y"), frame.get("S")
        if Y is None:
            return without_pilots(frame["R"][kept], paths)
        if self._fft:
            if (spectra := self._cutter(recording).process(Y, S=S)) is None:
                return []
            Y, S = spectra.Y, spectra.S
        if S is None:
            Y = Y[kept].astype(complex)
            return without_pilots(Y @ Y.conj().swapaxes(-1, -2), paths)
        if len(paths) != S.shape[-1]:
            raise InputError(f"has pilots for {S.shape[-1]} users, but places for {len(paths)}")
        return with_pilots(Y[kept], S[kept] if S.ndim == 3 else S, paths)


def _alike(opened: Sequence[Recording]) -> list[Recording]:
    """Impulse responses are trimmed file by file. Read again with one length and band, they agree."""
    bands = [each.array.frequencies_hz for each in opened if each.capture.content == "responses"]
    if len(bands) < len(opened) or all(np.array_equal(each, bands[0]) for each in bands):  # type: ignore[arg-type]
        return list(opened)
    samples = max(round(each.array.delay_period_s * (each.capture.sample_rate_hz or 1)) for each in opened)
    samples = min(samples, *(each.capture.values(0).shape[-1] - each.options.offset for each in opened))
    band = tuple(np.median([np.asarray(each)[[0, -1]] for each in bands], axis=0).tolist())
    shared = {"frame_length": samples, "band": opened[0].options.band or band}
    return [Recording(each.source, each.options.model_copy(update=shared), each.config) for each in opened]


def _true_paths(truth: Item | None, array: Array) -> Paths:
    """All the paths that the truth lists; where it has just one, the user's position is the more exact."""
    known = truth.arrays if truth else {}
    if "position_m" in known and ("range_m" not in known or known["range_m"].shape[1] == 1):
        listed = _polar(known["position_m"] - array.centre_m)[..., None]
        if "range_m" in known and len(known["range_m"]) == len(listed):
            listed = np.where(np.isfinite(listed).all(axis=1, keepdims=True), listed, _listed(known))
    elif "range_m" in known:
        listed = _listed(known)
    else:
        return []
    usable = (listed[:, 0] > 0) & np.isfinite(listed[:, 1:]).all(axis=1)
    return [paths[:, keep] if keep[0] else None for paths, keep in zip(listed, usable, strict=True)]


def _listed(known: dict[str, np.ndarray]) -> np.ndarray:
    elevations = known.get("elevation_deg", np.zeros(known["range_m"].shape))
    return np.stack([known["range_m"], known["azimuth_deg"], elevations], axis=1)
