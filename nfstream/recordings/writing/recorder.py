"""Saving snapshot and covariance streams, as `.npz` or as SigMF."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from nfstream.errors import InputError
from nfstream.model.array import SPEED_OF_LIGHT
from nfstream.recordings.formats import sigmf
from nfstream.recordings.writing.journalled import Journalled, journal_of
from nfstream.recordings.writing.outputs import Appender, replacing

Values = Mapping[str, Any]  # a frame's arrays and plain values together

NO_WIDEBAND = "SigMF holds time samples, and these frames hold subcarriers; save them as .npz"
_STACKS_VERSION = 2  # a reader of version 1 can take subcarriers for frames, and two real samples for I and Q
_PATHS = ("range_m", "azimuth_deg", "gain", "elevation_deg", "delay_s")
_SAMPLE_TYPES = {"<c8": "cf32_le", "<c16": "cf64_le", "<f4": "rf32_le", "<f8": "rf64_le"}


def recording_files(path: Path) -> list[Path]:
    """The files that a recording of this name consists of, at any time."""
    if path.suffix.lower() == ".npz":
        return [path, journal_of(path)]
    if path.suffix in (sigmf.META, sigmf.DATA):
        return [
            path.with_suffix(sigmf.META),
            path.with_suffix(sigmf.DATA),
            *recording_files(path.with_suffix(sigmf.EXTRAS)),
        ]
    raise InputError(f"{path}: a recording's name ends in .npz or {sigmf.META}")


class NpzRecorder:
    """An earlier recording of the name is set aside at the first frame, unless `force` is given."""

    def __init__(self, path: Path, run: str, force: bool = False) -> None:
        *companions, arrays, _ = recording_files(path)
        self.output = Journalled(arrays, "recording", run, force, companions)
        self._shapes: dict[str, tuple[int, ...]] = {}

    def append(self, seq: int, data: Values, truth: Values) -> None:
        arrays = {"Y": data["Y"]} if "Y" in data else {"R": data["R"], "snapshots": float(data["snapshots"])}
        samples = next(iter(arrays.values()))
        shared = {"positions_m": data["positions_m"], "wavelength_m": float(data["wavelength_m"])}
        if samples.ndim == 3:
            shared["frequencies_hz"] = data["frequencies_hz"]
        for name in ("wave_speed_m_s", "sample_rate_hz"):
            if data.get(name) is not None:
                shared[name] = float(data[name])
        if (pilots := data.get("S", truth.get("S"))) is not None:
            stacked = samples.ndim == 3 and pilots.ndim == 2  # (F, L, K) would read as (M, L, K)
            arrays["S"] = np.broadcast_to(pilots, (len(samples), *pilots.shape)) if stacked else pilots
        for name, value in arrays.items():
            if self._shapes.setdefault(name, np.shape(value)) != np.shape(value):
                raise InputError(
                    f"{self.output.path}: a recording has frames of one size, but in frame {seq} "
                    f"{name} changes from {self._shapes[name]} to {np.shape(value)}"
                )
        for name, convert in (("time_s", np.float64), ("first_sample", np.int64)):
            if data.get(name) is not None:
                arrays[name] = convert(data[name])
        self._store(seq, arrays | _truth_arrays(truth), shared)

    def _store(self, seq: int, arrays: dict[str, Any], shared: dict[str, Any]) -> None:
        if not self.output.frames:
            self.output.make_room()
        if "frequencies_hz" in shared or np.isrealobj(arrays.get("Y", 0j)):
            shared["format_version"] = _STACKS_VERSION
        self.output.append(seq, arrays, shared)

    def finish(self) -> None:
        self.output.finish()


class SigmfRecorder(NpzRecorder):
    """Samples go to the data file, and all else to a `.npz` beside it, whose journal counts the frames."""

    def __init__(self, path: Path, run: str, force: bool = False) -> None:
        super().__init__(path, run, force)
        self._meta = path.with_suffix(sigmf.META)
        self._data: Appender | None = None
        self._type = ""

    def _store(self, seq: int, arrays: dict[str, Any], shared: dict[str, Any]) -> None:
        if "frequencies_hz" in shared:
            raise InputError(f"{self._meta}: {NO_WIDEBAND}")
        Y = arrays.pop("Y")
        if self._data is None:
            self._data = self._begin(Y, shared)
        if np.iscomplexobj(Y) and "f" in self._type:
            raise InputError(f"{self._meta}: the samples were real, but in frame {seq} they are complex")
        data = Y.T.astype(self._type, copy=False).tobytes()
        self._data.cut(self.output.frames * len(data))
        self._data.append(data)
        try:
            self.output.append(seq, arrays, shared)
        except OSError:
            self._data.cut(self._data.size - len(data))
            raise

    def _begin(self, Y: np.ndarray, shared: dict[str, Any]) -> Appender:
        single = Y.dtype in (np.complex64, np.float32)
        self._type = ("<c8" if single else "<c16") if np.iscomplexobj(Y) else "<f4" if single else "<f8"
        begun = False  # by this run, before a restart
        with suppress(OSError, ValueError, LookupError, TypeError):
            begun = json.loads(self._meta.read_bytes())["global"]["nfstream:run"] == self.output.run
        if not (begun or self.output.frames):
            self.output.make_room()
        metadata = _metadata(Y.shape, _SAMPLE_TYPES[self._type], shared)
        metadata["global"]["nfstream:run"] = self.output.run
        with replacing(self._meta) as partial:
            partial.write_text(json.dumps(metadata, indent=2) + "\n")
        return Appender(self._meta.with_suffix(sigmf.DATA))

    def finish(self) -> None:
        if self._data:
            self._data.close()
        super().finish()


def _truth_arrays(truth: Values) -> dict[str, Any]:
    arrays = {"H": truth["H"]} if "H" in truth else {}
    paths = {name: truth[name] for name in _PATHS if name in truth}
    for name in ("range_m", "azimuth_deg", "elevation_deg", "delay_s"):
        if name in paths:
            arrays[f"true_{name}"] = (
                paths[name][:, 0] if paths[name].size else np.full(len(paths[name]), np.nan)
            )
    if paths.keys() - {"range_m", "azimuth_deg"} or any(each.shape[1] > 1 for each in paths.values()):
        arrays |= {f"true_path_{name}": value for name, value in paths.items()}
    if "position_m" in truth:
        arrays["true_position_m"] = truth["position_m"]
    if truth.get("noise_power") is not None:
        arrays["true_noise_power"] = float(truth["noise_power"])
    return arrays


def _metadata(shape: tuple[int, ...], sample_type: str, shared: Values) -> dict[str, Any]:
    channels, length = shape
    capture: dict[str, Any] = {
        "core:sample_start": 0,
        "spatial:element_geometry": sigmf.to_spatial(shared["positions_m"]),
    }
    carrier = shared.get("wave_speed_m_s", SPEED_OF_LIGHT) / shared["wavelength_m"]
    if carrier <= 1e12:  # the schema's limit
        capture["core:frequency"] = carrier
    return {
        "global": {
            "core:version": "1.2.5",
            "core:datatype": sample_type,
            "core:num_channels": channels,
            **({"core:sample_rate": shared["sample_rate_hz"]} if "sample_rate_hz" in shared else {}),
            "core:recorder": "nfstream",
            "core:extensions": [
                {"name": "spatial", "version": "1.1.0", "optional": True},
                {"name": "nfstream", "version": "1.0.0", "optional": True},
            ],
            "spatial:num_elements": channels,
            "spatial:channel_index": 0,
            "nfstream:format_version": 1,
            "nfstream:frame_length": length,
            "nfstream:wavelength_m": shared["wavelength_m"],
        },
        "captures": [capture],
        "annotations": [],
    }
