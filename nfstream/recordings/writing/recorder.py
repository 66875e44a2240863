"""Saving snapshot and covariance streams, as `.npz` or as SigMF."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nfstream.errors import InputError
from nfstream.model.array import SPEED_OF_LIGHT
from nfstream.recordings.formats import journal, sigmf
from nfstream.recordings.storage.contents import FORMAT_VERSION
from nfstream.recordings.writing.outputs import Appender, JournalledNpz, replacing

Values = Mapping[str, Any]  # a frame's arrays and plain values together


def recording_files(path: Path) -> list[Path]:
    """The files that a recording of this name consists of, at any time."""
    if path.suffix.lower() == ".npz":
        return [path, Path(f"{path}{journal.SUFFIX}")]
    if path.suffix in (sigmf.META, sigmf.DATA):
        return [
            path.with_suffix(sigmf.META),
            path.with_suffix(sigmf.DATA),
            *recording_files(path.with_suffix(sigmf.EXTRAS)),
        ]
    raise InputError(f"{path}: a recording's name ends in .npz or {sigmf.META}")


class NpzRecorder:
    def __init__(self, path: Path, run: str) -> None:
        self.output = JournalledNpz(path, "recording", run)
        self._shapes: dict[str, tuple[int, ...]] = {}

    def append(self, seq: int, data: Values, truth: Values) -> None:
        arrays = {"Y": data["Y"]} if "Y" in data else {"R": data["R"], "snapshots": float(data["snapshots"])}
        if (pilots := data.get("S", truth.get("S"))) is not None:
            arrays["S"] = pilots
        for name, value in arrays.items():
            if self._shapes.setdefault(name, np.shape(value)) != np.shape(value):
                raise InputError(
                    f"{self.output.path}: a recording has frames of one size, but in frame {seq} "
                    f"{name} changes from {self._shapes[name]} to {np.shape(value)}"
                )
        geometry = {"positions_m": data["positions_m"], "wavelength_m": float(data["wavelength_m"])}
        self._store(seq, arrays | _truth_arrays(truth), geometry)

    def _store(self, seq: int, arrays: dict[str, Any], geometry: dict[str, Any]) -> None:
        self.output.append(seq, arrays, geometry)

    def finish(self) -> None:
        self.output.finish()


class SigmfRecorder(NpzRecorder):
    """Samples go to the data file, and all else to a `.npz` beside it, whose journal counts the frames."""

    def __init__(self, path: Path, run: str) -> None:
        super().__init__(path.with_suffix(sigmf.EXTRAS), run)
        self._meta = path.with_suffix(sigmf.META)
        self._data: Appender | None = None

    def _store(self, seq: int, arrays: dict[str, Any], geometry: dict[str, Any]) -> None:
        Y = arrays.pop("Y")
        Y = Y.astype("<c8" if Y.dtype == np.complex64 else "<c16", copy=False)
        if self._data is None:
            self._data = Appender(self._meta.with_suffix(sigmf.DATA))
            self._data.cut(self.output.frames * Y.nbytes)
            with replacing(self._meta) as partial:
                partial.write_text(json.dumps(_metadata(Y, **geometry), indent=2) + "\n")
        self._data.append(Y.T.tobytes())
        try:
            super()._store(seq, arrays, geometry)
        except OSError:
            self._data.cut(self._data.size - Y.nbytes)
            raise

    def finish(self) -> None:
        if self._data:
            self._data.close()
        super().finish()


def _truth_arrays(truth: Values) -> dict[str, Any]:
    arrays = {"H": truth["H"]} if "H" in truth else {}
    for name in ("range_m", "azimuth_deg"):
        if name in truth:
            arrays[f"true_{name}"] = truth[name][:, 0]
    if "gain" in truth or np.shape(truth.get("azimuth_deg", [[]]))[1] > 1:
        arrays |= {
            f"true_path_{name}": truth[name] for name in ("range_m", "azimuth_deg", "gain") if name in truth
        }
    if truth.get("noise_power") is not None:
        arrays["true_noise_power"] = float(truth["noise_power"])
    return arrays


def _metadata(Y: np.ndarray, positions_m: np.ndarray, wavelength_m: float) -> dict[str, Any]:
    capture: dict[str, Any] = {
        "core:sample_start": 0,
        "spatial:element_geometry": sigmf.to_spatial(positions_m),
    }
    if SPEED_OF_LIGHT / wavelength_m <= 1e12:  # the schema's limit
        capture["core:frequency"] = SPEED_OF_LIGHT / wavelength_m
    return {
        "global": {
            "core:version": "1.2.5",
            "core:datatype": "cf32_le" if Y.itemsize == 8 else "cf64_le",
            "core:num_channels": len(Y),
            "core:recorder": "nfstream",
            "core:extensions": [
                {"name": "spatial", "version": "1.1.0", "optional": True},
                {"name": "nfstream", "version": "1.0.0", "optional": True},
            ],
            "spatial:num_elements": len(Y),
            "spatial:channel_index": 0,
            "nfstream:format_version": FORMAT_VERSION,
            "nfstream:frame_length": Y.shape[1],
            "nfstream:wavelength_m": wavelength_m,
        },
        "captures": [capture],
        "annotations": [],
    }
