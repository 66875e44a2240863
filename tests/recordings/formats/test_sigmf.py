"""SigMF's spatial extension, its archives, and what KrakenSDR's recorder writes."""

import json
import tarfile
import zipfile

import numpy as np
import pytest

from nfstream.errors import InputError
from nfstream.model.array import Array
from nfstream.recordings.formats import open_contents
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.storage.contents import SAMPLES
from tests.recordings import captures as c
from tests.recordings.captures import STREAM, L, N, encode

LINE = np.outer(-c.X, [0, 1, 0])  # in SigMF's axes
VOLUME = LINE + np.random.default_rng(2).uniform(-0.1, 0.1, (N, 3))
DATA = encode(STREAM, "cf32")


def opened(path):
    return open_contents(path, ReadOptions(), None)


def samples(contents):
    rows = contents.variables[SAMPLES].whole()
    return np.concatenate([rows[run.row : run.row + run.length] for run in contents.runs])


def geometry(points):
    return {"spatial:element_geometry": [{"point": point} for point in points.tolist()]}


def channel_files(folder, channels, captures=lambda channel: [{}], data=None, **about):
    for k in channels:
        rows = encode(STREAM[:, k], "cf32") if data is None else data(k)
        c.sigmf(folder / f"ch{k}", rows, channels=1, captures=captures(k), spatial_channel_index=k, **about)


def collect(folder, channels, **fields):
    streams = [{"name": f"ch{k}", "hash": "0"} for k in channels]
    return c.write(
        folder / "all.sigmf-collection",
        json.dumps({"collection": {"core:streams": streams, **fields}}).encode(),
    )


def assert_hears(contents, points, azimuth, elevation):
    """Our positions and truth give the phases that plain distances give in SigMF's own axes."""
    a, e = np.radians([azimuth, elevation])
    source = 3 * np.array([np.cos(e) * np.cos(a), -np.cos(e) * np.sin(a), np.sin(e)])
    heard = np.exp(-2j * np.pi * np.linalg.norm(points - source, axis=1) / c.WAVELENGTH)
    (bearing,) = contents.bearings
    ours = Array(contents.variables["positions_m"].whole(), c.WAVELENGTH).steering(*bearing[1:])
    np.testing.assert_allclose(ours / ours[0], heard / heard[0], atol=1e-9)


@pytest.mark.parametrize(
    "points", [LINE, LINE - LINE[0], VOLUME + 1], ids=["line", "off the origin", "volume"]
)
@pytest.mark.parametrize(("azimuth", "elevation"), [(20, 0), (50, 30), (160, -10), (-400, 120)])
@pytest.mark.parametrize("rotation", [0, 180, 30])
def test_a_bearing_is_the_true_place(points, azimuth, elevation, rotation, tmp_path):
    bearing = {"azimuth": azimuth, "elevation": elevation, "range": 3}
    capture = {**geometry(points), "spatial:emitter_bearing": bearing, "spatial:aperture_rotation": rotation}
    across = (points[:, 1] + 1j * points[:, 2]) * np.exp(1j * np.radians(rotation))
    turned = np.c_[points[:, 0], across.real, across.imag]
    assert_hears(opened(c.sigmf(tmp_path / "a", DATA, captures=[capture])), turned, azimuth, elevation)


def test_a_line_along_boresight_is_searched_on_both_sides(tmp_path):
    for points, expected in ((LINE, None), (LINE[:, [1, 0, 2]], (0, 360))):
        assert opened(c.sigmf(tmp_path / "a", DATA, captures=[geometry(points)])).azimuths_deg == expected


def test_part_of_an_array(tmp_path):
    capture = {"spatial:emitter_bearing": {"azimuth": 40, "range": 3}}
    part = encode(STREAM[:, 4:9], "cf32")
    path = c.sigmf(
        tmp_path / "a", part, channels=5, captures=[capture | geometry(VOLUME)], spatial_channel_index=4
    )
    assert_hears(opened(path), VOLUME[4:9], 40, 0)
    channel_files(tmp_path, [9, 2, 5], lambda k: [capture])
    assert_hears(opened(collect(tmp_path, [9, 2, 5], **geometry(VOLUME))), VOLUME[[2, 5, 9]], 40, 0)
    path = c.sigmf(
        tmp_path / "a", part, channels=5, captures=[capture], spatial_channel_index=4, core_collection="all"
    )
    assert_hears(opened(path), VOLUME[4:9], 40, 0)
    channel_files(tmp_path, [9, 2, 5], lambda k: [capture | geometry(VOLUME)])
    assert_hears(opened(tmp_path / "ch*.sigmf-meta"), VOLUME[[2, 5, 9]], 40, 0)


def test_kraken_captures_that_are_not_calibrated_are_left_out(tmp_path):
    captures = [
        {"krakensdr:phase_state": 5},
        {"core:sample_start": L, "krakensdr:phase_state": 4, "krakensdr:noise_source": False},
        {"core:sample_start": 2 * L, "krakensdr:phase_state": 4, "krakensdr:noise_source": True},
    ]
    channel_files(tmp_path, range(N), lambda k: captures, lambda k: encode(STREAM[: 3 * L - k, k], "cf32"))
    contents = opened(collect(tmp_path, range(N), **{"krakensdr:complete": False}))
    np.testing.assert_array_equal(samples(contents), STREAM[L : 2 * L])
    assert "1 with the phases not calibrated" in contents.notes[0]


@pytest.mark.parametrize(
    ("zero", "rows", "about"), [(127.5, 9, {"core_hw": "KrakenSDR"}), (127.5, 9000, {}), (128, 9000, {})]
)
def test_the_zero_of_8_bit_samples(zero, rows, about, tmp_path):
    codes = np.rint(np.random.default_rng(0).normal(zero, 2, (rows, 2 * N)))
    contents = opened(c.sigmf(tmp_path / "a", codes.astype("u1").tobytes(), "cu8", **about))
    np.testing.assert_allclose(samples(contents), ((codes - zero) / zero).view(complex), atol=1e-7)


@pytest.mark.parametrize("ending", ["zip", "gz", "xz", "tar.bz2"])
def test_compressed_archives(ending, tmp_path):
    c.collection(tmp_path)
    files, path = sorted(tmp_path.iterdir()), tmp_path / f"a.sigmf.{ending}"
    zipped = ending == "zip"
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED)
        if zipped
        else tarfile.open(path, f"w:{ending.split('.')[-1]}") as archive
    ):
        for file in files:
            (archive.write if zipped else archive.add)(file, f"a/{file.name}")
    np.testing.assert_array_equal(samples(opened(path)), STREAM)
    with pytest.raises(InputError, match="cut short"):
        samples(opened(c.write(path, path.read_bytes()[:-900])))


def test_rules_of_the_core(tmp_path):
    def extension(name, optional):
        return c.sigmf(tmp_path / "a", DATA, core_extensions=[{"name": name, "optional": optional}])

    with pytest.raises(InputError, match="requires the SigMF extension unheard_of"):
        opened(extension("unheard_of", False))
    for name, optional in (("unheard_of", True), ("spatial", False)):
        np.testing.assert_array_equal(samples(opened(extension(name, optional))), STREAM)
    beyond = opened(
        c.sigmf(tmp_path / "a", DATA, captures=[{}, {"core:sample_start": 999, "core:frequency": 1}])
    )
    assert (beyond.variables["carrier_hz"].whole(), "cut short" in beyond.notes[0]) == (c.CARRIER, True)
    both = c.sigmf(tmp_path / "b", b"", core_dataset="a.sigmf-data", core_metadata_only=True)
    np.testing.assert_array_equal(samples(opened(both)), STREAM)


def test_real_samples_with_their_rate_and_times(tmp_path):
    captures = [
        {"core:datetime": "2024-01-01T23:59:59.5Z"},
        {"core:sample_start": L, "core:datetime": "2024-01-02T00:00:02Z"},
    ]
    data = (32768 * STREAM.real).astype(">i2").tobytes()
    contents = opened(c.sigmf(tmp_path / "a", data, "ri16_be", captures=captures, core_sample_rate=100))
    np.testing.assert_array_equal(samples(contents), STREAM.real)
    assert [contents.time_at(row) for row in (10, L + 10)] == pytest.approx([0.1, 2.6])


@pytest.mark.parametrize(
    ("key", "late"), [("core:global_index", 5), ("core:datetime", 5), ("core:datetime", 0)]
)
def test_channels_that_start_apart(key, late, tmp_path):
    """With no lateness, the dates are only those at which the files were opened."""
    signal = c.gaussian(np.random.default_rng(1), 1005).astype("c8")

    def captures(k):
        return [{key: 5 * k if "index" in key else f"2024-01-01T00:00:00.00{5 * k}Z"}]

    channel_files(
        tmp_path, [0, 1], captures, lambda k: signal[late * k :][:1000].tobytes(), core_sample_rate=1000
    )
    np.testing.assert_array_equal(samples(opened(collect(tmp_path, [0, 1]))).T, [signal[late:1000]] * 2)
