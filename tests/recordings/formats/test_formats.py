"""Every format gives the same frames, and each format's own traps."""

import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest

from nfstream.errors import InputError
from nfstream.recordings.storage import variables
from tests.recordings import captures as c
from tests.recordings.captures import CARRIER, SAVED, STREAM, L, N, Y, encode, read, stack

SAMPLES = Path(__file__).parents[2] / "samples"
BRISTOL = Path(__file__).parents[4] / "shared/data/measured/bristol_ultrasound_ula64"


@pytest.mark.parametrize("chunk", [variables.CHUNK_BYTES, 5000], ids=["whole", "in pieces"])
@pytest.mark.parametrize("name", SAVED)
def test_every_format_gives_the_same_frames(name, chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(variables, "CHUNK_BYTES", chunk)
    monkeypatch.setattr(variables, "_SHORT_ROW", chunk // 50)
    recording = read(SAVED[name](tmp_path), elements=N, carrier_hz=CARRIER, frame_length=L)
    expected = (c.CODES + 0.5 + 0.5j) / 127.5 if name == "raw cu8" else Y  # RTL-SDR's zero is 127.5
    np.testing.assert_allclose(stack(recording), expected, atol=1e-7)
    np.testing.assert_allclose(recording.frame(0).arrays["Y"], expected[0], atol=1e-7)  # going back
    np.testing.assert_allclose(recording.array.positions_m[:, 0], c.X)


@pytest.mark.parametrize("name", ["v5.mat", "v7.mat", "cells.mat", "parts.mat", ".h5"])
def test_files_from_octave(name):
    path = SAMPLES / f"octave{'_' * (name != '.h5')}{name}"
    recording = read(path) if name == "v7.mat" else read(path, elements=5)
    frame, element, snapshot = np.mgrid[1:4, 1:6, 1:8]
    expected = element + 10 * snapshot + 100 * frame + 1j * (element - snapshot * frame)
    np.testing.assert_array_equal(stack(recording), expected)
    assert recording.array.wavelength_m == pytest.approx(0.1, rel=1e-3)
    if name == "v7.mat":
        np.testing.assert_allclose(stack(recording, "S")[2], np.exp(1j * np.outer(range(1, 8), [1, 2])))


@pytest.mark.skipif(not BRISTOL.exists(), reason="../shared/data is absent")
@pytest.mark.parametrize("name", ["exp_data.mat7.mat", "exp_data.mat73.mat"])
def test_files_from_matlab_agree_with_scipy(name):
    from scipy.io import loadmat

    from nfstream.recordings.formats import open_contents
    from nfstream.recordings.options import ReadOptions

    expected = loadmat(BRISTOL / "exp_data.mat7.mat", simplify_cells=True)["exp_data"]
    found = open_contents(BRISTOL / name, ReadOptions(), None).variables
    np.testing.assert_array_equal(found["exp_data.time_data"].whole(), expected["time_data"])
    np.testing.assert_array_equal(found["exp_data.array.el_xc"].whole()[0], expected["array"]["el_xc"])
    with pytest.raises(InputError, match=r"time_data .* real samples"):
        read(BRISTOL / name)


def test_matlab_v73_cells_text_and_empty_arrays(tmp_path):
    path = c.mat73(
        tmp_path / "a.mat", **{f"#refs#/{name}": frame for name, frame in zip("abc", Y, strict=True)}
    )
    with h5py.File(path, "r+") as file:
        file["frames"] = np.array([[file[f"#refs#/{name}"].ref] for name in "abc"], h5py.ref_dtype)
        file.create_dataset("lambda", data=np.array([[65]], "u2")).attrs["MATLAB_class"] = np.bytes_("char")
        file.create_dataset("S", data=np.zeros(2, "u8")).attrs["MATLAB_empty"] = 1
    recording = read(path, elements=N, wavelength_m=1)
    np.testing.assert_array_equal(stack(recording), Y)
    assert list(recording.contents.variables) == ["frames{:}"]


def test_hdf5_attributes_and_integer_pairs(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["rf"] = np.rec.fromarrays([c.CODES.real, c.CODES.imag], dtype=[("r", "i2"), ("i", "i2")])
        file["rf"].attrs["center_frequency"] = CARRIER
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/")
    recording = read(tmp_path / "a.h5", elements=N)
    np.testing.assert_array_equal(stack(recording), c.CODES)
    assert recording.array.wavelength_m == c.WAVELENGTH


def test_sigmf_header_bytes_offset_and_foreign_data_file(tmp_path):
    captures = [
        {"core:sample_start": 500, "core:header_bytes": 7},
        {"core:sample_start": 525, "core:header_bytes": 13},
    ]
    path = c.sigmf(
        tmp_path / "a", b"", captures=captures, core_offset=500, core_trailing_bytes=3, core_dataset="x.bin"
    )
    c.write(
        tmp_path / "x.bin",
        b"h" * 7 + encode(STREAM[:25], "cf32") + b"h" * 13 + encode(STREAM[25:], "cf32") + b"end",
    )
    np.testing.assert_array_equal(stack(read(path, frame_length=L)), Y)


def test_frames_stay_in_step_with_the_pilots_across_a_gap(tmp_path):
    kept = np.delete(STREAM, range(25, 35), axis=0)
    captures = [{"core:global_index": 1000}, {"core:sample_start": 25, "core:global_index": 1035}]
    paths = [
        c.sigmf(tmp_path / "a", encode(kept, "cf32"), captures=captures),
        c.write(tmp_path / "a.dat", c.meta_segment(STREAM[:30]) + c.meta_segment(STREAM[40:], seconds=4)),
        c.write(
            tmp_path / "a.iqf",
            b"".join(c.kraken_frame(STREAM[5 * n : 5 * n + 5].T, 7 + n) for n in range(12) if n != 5),
        ),
    ]
    for path in paths:
        recording = read(path, frame_length=L)
        np.testing.assert_array_equal(stack(recording), Y[[0, 2]])
        assert any("gaps in the stream: 1" in note for note in recording.notes)


def test_a_repeated_time_is_no_gap_and_an_unclosed_file_is_read_to_its_end(tmp_path):
    data = c.meta_segment(STREAM[:30]) + c.meta_segment(STREAM[30:], seconds=0, claimed=0) + b"part"
    recording = read(c.write(tmp_path / "a.dat", data), frame_length=L)
    np.testing.assert_array_equal(stack(recording), Y)
    assert "not closed" in recording.notes[0]


def test_sigmf_axes_are_turned_into_ours(tmp_path):
    """A source 20 degrees clockwise of boresight, by the specification's own formula."""
    points = np.stack([0.01 * np.arange(N) ** 2 / N, -c.X, np.zeros(N)], axis=1)
    points -= points.mean(axis=0)
    source = 2.0 * np.array([np.cos(np.radians(20)), -np.sin(np.radians(20)), 0])
    wave = np.exp(-2j * np.pi * (np.linalg.norm(source - points, axis=1) - 2.0) / c.WAVELENGTH)
    capture = {
        "spatial:element_geometry": [{"point": point} for point in points.tolist()],
        "spatial:emitter_bearing": {"azimuth": 20, "range": 2.0},
    }
    recording = read(c.sigmf(tmp_path / "a", encode(wave, "cf32"), captures=[capture]))
    truth = recording.truth(0).arrays
    assert (truth["range_m"].item(), truth["azimuth_deg"].item()) == (2.0, 70.0)
    np.testing.assert_allclose(recording.array.steering(2.0, 70.0), stack(recording)[0, :, 0], atol=1e-6)


def test_a_collection_has_a_phase_offset_and_a_place_for_each_channel(tmp_path):
    def captures(channel):
        own = {"spatial:element_geometry": [{"point": [0, -1.0, 0]}]} if channel == N - 1 else {}
        return [{"spatial:phase_offset": 10 * channel, **own}]

    geometry = {"spatial:element_geometry": [{"point": [0, -x, 0]} for x in c.X]}
    turned = STREAM * np.exp(1j * np.radians(10 * np.arange(N)))
    recording = read(c.collection(tmp_path, captures=captures, stream=turned, **geometry), frame_length=L)
    np.testing.assert_allclose(stack(recording), Y, atol=1e-6)
    np.testing.assert_allclose(recording.array.positions_m[:, 0], [*c.X[:-1], 1.0])


def test_sigmf_calibration_captures_are_not_data(tmp_path):
    captures = [{}, {"core:sample_start": L, "spatial:calibration": {}}, {"core:sample_start": 2 * L}]
    path = c.sigmf(tmp_path / "a", encode(STREAM, "cf32"), captures=captures)
    np.testing.assert_array_equal(stack(read(path, frame_length=L)), Y[[0, 2]])


def test_an_archive_of_two_recordings_asks_which(tmp_path):
    for name, frame in (("one", Y[0]), ("two", Y[1])):
        c.sigmf(tmp_path / name, encode(frame.T, "cf32"))
    path = c.archive(tmp_path)
    with pytest.raises(InputError, match=r"one, two.*--variable"):
        read(path)
    np.testing.assert_array_equal(stack(read(path, variable="two")), Y[1:2])


def test_kraken_files_with_frames_that_are_not_data(tmp_path):
    frames = [
        c.kraken_frame(Y[2], 0, kind=3, bits=8),
        c.kraken_frame(Y[2], 1, synced=0),
        c.kraken_frame(Y[2], 2, noise=1),
        *(c.kraken_frame(Y[n], 3 + n, overdrive=0b110) for n in range(3)),
    ]
    for number, frame in enumerate(frames):
        c.write(tmp_path / f"{number + 7}.iqf", frame + bytes(262_144))
    recording = read(tmp_path)
    np.testing.assert_array_equal(stack(recording), Y)
    assert recording.array.wavelength_m == c.WAVELENGTH
    assert "1 not data, 1 not in sync, 1 noise source on" in recording.notes[0]
    assert "overdrive, on channels 1, 2" in recording.notes[1]


LARGE = {
    "npy": lambda folder, data: c.npy(folder / "a.npy", data.T.copy()),
    "npz packed": lambda folder, data: c.npz(folder / "a.npz", True, x=data),
    "npz packed, channel by channel": lambda folder, data: c.npz(folder / "a.npz", True, x=data.T.copy()),
    "mat v7": lambda folder, data: c.mat(folder / "a.mat", True, x=data.T),
    "hdf5": lambda folder, data: c.hdf5(folder / "a.h5", x=data),
    "raw": lambda folder, data: c.write(folder / "a.cf32", data.tobytes()),
}


@pytest.mark.parametrize("name", LARGE)
def test_a_large_file_is_never_held_whole(name, tmp_path):
    data = np.zeros((700_000, N), np.complex64)
    data[::10_000, 0] = 1j * np.arange(70)
    path = LARGE[name](tmp_path, data)
    tracemalloc.start()
    try:
        recording = read(path, elements=N, wavelength_m=1, frame_length=10_000)
        firsts = [recording.frame(index).arrays["Y"][0, 0] for index in range(recording.frames)]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        path.unlink()
    assert firsts == list(1j * np.arange(70))
    assert peak < data.nbytes / 2
