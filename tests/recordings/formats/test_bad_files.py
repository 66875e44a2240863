"""Bad files get an error that names the file and the cause. The property tests are seeded."""

import io
import os
import struct
import tempfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from nfstream.errors import InputError
from nfstream.gnuradio import messages
from nfstream.recordings.formats import journal
from nfstream.recordings.tables import calibration, geometry, side_files
from tests.recordings import captures as c
from tests.recordings.captures import SAVED, STREAM, L, N, Y, encode, read, stack

OPTIONS = {"elements": N, "wavelength_m": 0.1, "frame_length": L}
SAMPLES = Path(__file__).parents[2] / "samples"
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=60)


def refused(path, cause, **options):
    with pytest.raises(InputError, match=cause) as caught:
        stack(read(path, **OPTIONS | options))
    assert str(path.parent) in str(caught.value)


def largest_file(folder):
    return max(folder.iterdir(), key=lambda path: (path.suffix != ".sigmf-collection", path.stat().st_size))


@pytest.mark.parametrize("name", SAVED)
def test_a_truncated_or_empty_file(name, tmp_path):
    path = SAVED[name](tmp_path)
    file = largest_file(tmp_path)
    os.truncate(file, file.stat().st_size // 3 + 1)
    refused(path, "cut short")
    os.truncate(file, 0)
    refused(path, "empty|no samples")


def test_a_truncated_stream_can_be_read_up_to_the_cut(tmp_path):
    for name in ("raw cf32", "sigmf ci16_le", "file meta sink", "kraken", "one file a channel"):
        folder = tmp_path / name
        folder.mkdir()
        path, file = SAVED[name](folder), largest_file(folder)
        os.truncate(file, file.stat().st_size - 3)
        np.testing.assert_array_equal(stack(read(path, allow_truncated=True, **OPTIONS)), Y[:2])


def test_numbers_that_may_be_real_or_pairs(tmp_path):
    refused(c.write(tmp_path / "a.f32", Y.real.tobytes()), "real samples .*rf32.*cf32")
    refused(c.write(tmp_path / "a.s16", Y.real.tobytes()), "real samples .*ri16.*ci16")


def npy_header(shape):
    buffer = io.BytesIO()
    np.lib.format.write_array_header_1_0(buffer, {"descr": "<c8", "fortran_order": False, "shape": shape})
    return buffer.getvalue()


def test_headers_that_claim_too_much(tmp_path):
    refused(c.write(tmp_path / "a.npy", npy_header((10**9, N, 10**9)) + bytes(64)), "claims")
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("Y.npy", npy_header((10**9, N, L)))
    refused(tmp_path / "a.npz", "claims")
    for shape, cause in (((2, N, 10**10), "over the limit"), ((10**10, N, L), "no value was ever written")):
        with h5py.File(tmp_path / f"{shape[0]}.h5", "w") as file:
            file.create_dataset("x", shape, "c8", chunks=(1, 1, 8))
        refused(tmp_path / f"{shape[0]}.h5", cause)
    refused(c.sigmf(tmp_path / "a", bytes(64), channels=10**9), "limit is 4096")
    refused(c.write(tmp_path / "a.dat", c.meta_segment(STREAM, claimed=2**60)), "claims")
    frame = bytearray(c.kraken_frame(Y[0], 0))
    struct.pack_into("<I", frame, 28, 2**31)
    refused(c.write(tmp_path / "a.iqf", frame), "limits are 4096")
    data = c.mat(tmp_path / "a.mat", x=Y[0]).read_bytes()
    refused(
        c.write(tmp_path / "a.mat", data.replace(struct.pack("<II", N, L), struct.pack("<II", N, 2**30))),
        "claims",
    )


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Trap(tmp_path / "sprung")])
    refused(c.npy(tmp_path / "a.npy", objects), "never unpickles")
    refused(c.npz(tmp_path / "a.npz", Y=objects), "never unpickles")
    np.testing.assert_array_equal(stack(read(c.npz(tmp_path / "b.npz", Y=Y, extra=objects), **OPTIONS)), Y)
    assert not (tmp_path / "sprung").exists()


def test_other_faults(tmp_path):
    refused(c.npz(tmp_path / "a.npz", Y=Y, format_version=9), "version 9.*upgrade")
    refused(tmp_path / "b.npz", "no such file.*did you mean 'a.npz'")
    refused(c.npz(tmp_path / "a.npz", Y=Y[:0]), "Y is empty")
    refused(c.npy(tmp_path / "a.npy", Y.reshape(3, N, 4, 5)), "at most three axes")
    refused(c.npy(tmp_path / "a.npy", Y), "no axis of 7 elements", elements=7)
    refused(c.write(tmp_path / "a.dat", encode(STREAM, "cf32")), "--sample-type")
    refused(c.write(tmp_path / "a.cf32", encode(STREAM, "cf32")), "--elements", elements=None)
    refused(tmp_path / "a.cf32", "--wavelength or --carrier", wavelength_m=None)
    refused(tmp_path / "a.cf32", "no radio frequency", wavelength_m=None, carrier_hz=3.5)
    refused(c.write(tmp_path / "a.mat", b"# Created by Octave 7"), "save -v7")
    retuned = [{}, {"core:sample_start": L, "core:frequency": 2e9}]
    refused(c.sigmf(tmp_path / "a", encode(STREAM, "cf32"), captures=retuned), "--carrier", wavelength_m=None)
    os.mkfifo(tmp_path / "pipe.cf32")
    refused(tmp_path / "pipe.cf32", "not a regular file")


def damaged(data, edits):
    data = bytearray(data)
    for place, byte in edits:
        data[place % len(data)] = byte
    return bytes(data)


EDITS = st.lists(
    st.tuples(st.integers(-400, 400) | st.integers(0, 10**5), st.integers(0, 255)), min_size=1, max_size=4
)
DAMAGED = [
    "npy",
    "npz",
    "npz packed",
    "mat v5",
    "mat v7",
    "hdf5",
    "sigmf archive",
    "file meta sink",
    "kraken",
]


def read_all(path):
    """Either frames or an InputError, and nothing else."""
    try:
        recording = read(path, wavelength_m=0.1, elements=None if "_v" in path.name else N)
        recording.warnings()
        for index in range(min(recording.frames, 5)):
            recording.truth(index)
            matrix = recording.frame(index).arrays["R" if recording.kind == "covariance" else "Y"]
            assert len(matrix) == recording.array.elements
    except InputError as error:
        assert str(path.parent) in str(error)


@pytest.mark.parametrize("name", [*DAMAGED, "octave_v7.mat", "recording_v1.npz.journal"])
@SEEDED
@given(edits=EDITS)
def test_damaged_bytes(name, edits):
    with tempfile.TemporaryDirectory() as folder:
        clean = SAVED[name](Path(folder)) if name in SAVED else SAMPLES / name
        read_all(c.write(Path(folder) / clean.name, damaged(clean.read_bytes(), edits)))


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["point", "azimuth", "range"]), inner)
    ),
    max_leaves=5,
)
GLOBAL_KEYS = (
    "core_datatype core_num_channels core_offset core_trailing_bytes core_dataset nfstream_frame_length"
)
CAPTURE_KEYS = (
    "core:sample_start core:header_bytes core:global_index core:frequency spatial:element_geometry "
    "spatial:phase_offset spatial:emitter_bearing"
)


@settings(SEEDED, max_examples=200)
@given(
    about=st.dictionaries(st.sampled_from(GLOBAL_KEYS.split()), JSON, max_size=1),
    captures=st.lists(st.dictionaries(st.sampled_from(CAPTURE_KEYS.split()), JSON, max_size=2), max_size=2),
)
def test_any_sigmf_metadata(about, captures):
    with tempfile.TemporaryDirectory() as folder:
        read_all(c.sigmf(Path(folder) / "a", encode(STREAM, "cf32"), captures=captures, **about))


SHAPES = st.lists(st.sampled_from([0, 1, 2, 3, N, L]), max_size=4).map(tuple)
NAMES = "Y R S H x snapshots positions_m carrier_hz true_range_m true_azimuth_deg true_path_azimuth_deg"


@settings(SEEDED, max_examples=200)
@given(
    st.dictionaries(st.sampled_from(NAMES.split()), st.tuples(SHAPES, st.sampled_from([1j, 2.0])), max_size=3)
)
def test_any_variables(variables):
    arrays = {"Y": Y} | {name: np.full(*each) for name, each in variables.items()}
    with tempfile.TemporaryDirectory() as folder:
        read_all(c.npz(Path(folder) / "a.npz", **arrays))


CELLS = [
    "1",
    "-2.5",
    "0,5",
    "1+2j",
    "3i",
    "1e999",
    "nan",
    "",
    "x_mm",
    "real",
    "imag",
    "channel",
    "phase_deg",
    '"',
    "#",
]


@settings(SEEDED, max_examples=200)
@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=6), st.sampled_from(",; \t"))
def test_any_table(rows, mark):
    with tempfile.TemporaryDirectory() as folder:
        path = c.write(Path(folder) / "a.csv", "\n".join(map(mark.join, rows)).encode())
        for reader in (
            geometry.read_positions,
            lambda path: np.array(geometry.read_places(path)[1:]),
            lambda path: calibration.read_calibration(path).gains,
            lambda path: side_files.read_pilots(path).whole(),
        ):
            try:
                assert np.isfinite(reader(path)).all()
            except InputError as error:
                assert str(path) in str(error)


@settings(SEEDED, max_examples=200)
@given(edits=EDITS)
def test_any_tag_header(edits):
    message = damaged(messages.header(5, ("key", 7)) + bytes(16), edits)
    try:
        assert message.endswith(messages.split(message)[1])
    except InputError as error:
        assert "tags" in str(error)


def test_every_prefix_of_a_journal_holds_a_prefix_of_its_frames(tmp_path):
    records = [journal.record({"seq": seq, "x": np.arange(seq + 1.0)}) for seq in range(3)]
    start = journal.beginning("results", "run") + journal.record({})
    data, ends = start + b"".join(records), len(start) + np.cumsum([len(record) for record in records])
    for size in range(len(start), len(data) + 1):
        for padding in (b"", bytes(200)):
            found = journal.Journal(c.write(tmp_path / "a.journal", data[:size] + padding))
            assert found.frames == sum((data[:size] + padding).startswith(data[:end]) for end in ends)
    np.testing.assert_array_equal(found.column("x", 0, 3), [[0, np.nan, np.nan], [0, 1, np.nan], [0, 1, 2]])
