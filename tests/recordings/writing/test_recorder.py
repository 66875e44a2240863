"""Wideband and real-valued streams through the recorder, and back."""

import json
from pathlib import Path

import numpy as np
import pytest

from nfstream.errors import InputError
from nfstream.model.array import Array
from nfstream.runtime.frame import Frame, Stream
from nfstream.testing import Harness

SAMPLES = Path(__file__).parents[2] / "samples"
BAND = {"positions_m": 0.05 * np.eye(4, 3), "frequencies_hz": np.array([3.1e9, 3e9, 3.2e9])}


def wideband(seq):
    draw = np.random.default_rng(seq).random
    meta = {"wavelength_m": 3e8 / 3.1e9, "wave_speed_m_s": 3e8, "time_s": 0.5 * seq}
    data = {"Y": draw((3, 4, 10)).view(complex), "S": draw((5, 4)).view(complex)}
    truth = {name: 1 + draw((2, 1)) for name in ("range_m", "azimuth_deg", "elevation_deg", "delay_s")}
    truth |= {"H": draw((3, 4, 4)).view(complex), "position_m": draw((2, 3))}
    return Frame("snapshots", seq, data | BAND, meta), Frame("truth", seq, truth | BAND, meta)


def assert_replays(path, count):
    replayed = Harness("replay", path=path).produce(9)
    assert len(replayed) == count
    for seq, again in enumerate(replayed):
        for one, other in zip(wideband(seq), again, strict=True):
            for name, value in one.arrays.items():
                np.testing.assert_allclose(
                    other[name], np.broadcast_to(value, other[name].shape), err_msg=name
                )
        assert again[0].meta["time_s"] == 0.5 * seq and again[0].meta["wave_speed_m_s"] == 3e8


@pytest.mark.parametrize("count", [1, 3])  # as many frames as subcarriers, too
def test_a_wideband_stream_replays_with_its_truth(count):
    with Harness("recorder", path="a.npz") as recorder:
        for seq in range(count):
            recorder.process(*wideband(seq))
    with np.load("a.npz") as found:
        assert (found["S"].shape, found["true_position_m"].shape) == ((count, 3, 5, 2), (count, 2, 3))
        assert found["format_version"] == 2
    assert_replays("a.npz", count)


def test_version_2_recordings_still_open():
    assert_replays(SAMPLES / "recording_v2.npz", 2)


@pytest.mark.parametrize("path", ["a.npz", "a.sigmf-meta"])
def test_real_samples_stay_real_and_keep_their_rate(path):
    Y = np.random.default_rng(0).standard_normal((2, 4, 16), np.float32)
    meta = {"wavelength_m": 0.343, "wave_speed_m_s": 343.0, "sample_rate_hz": 8000.0}
    with Harness("recorder", path=path) as recorder:
        for seq in range(2):
            arrays = {"Y": Y[seq], "positions_m": BAND["positions_m"]}
            recorder.process(Frame("snapshots", seq, arrays, meta | {"first_sample": 32 * seq}))
    if path != "a.npz":
        assert json.loads(Path(path).read_text())["global"]["core:datatype"] == "rf32_le"
        np.testing.assert_array_equal(np.fromfile("a.sigmf-data", "<f4").reshape(2, 16, 4), Y.swapaxes(1, 2))
    frames = [output[0] for output in Harness("replay", path=path).produce(9)]
    np.testing.assert_array_equal([frame["Y"] for frame in frames], Y)
    assert np.isrealobj(frames[0]["Y"])
    assert (frames[1].meta["sample_rate_hz"], frames[1].meta["first_sample"]) == (8000, 32)


def test_sigmf_refuses_subcarriers_before_the_run_or_at_the_first_frame():
    stream = Stream("snapshots", array=Array(**BAND))
    with pytest.raises(InputError, match="SigMF holds time samples"):
        Harness("recorder", path="a.sigmf-meta", streams={"data": stream})
    with pytest.raises(InputError, match="SigMF holds time samples"):
        Harness("recorder", path="a.sigmf-meta").process(*wideband(0))
