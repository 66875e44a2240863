import numpy as np
import pytest

from nfstream.errors import InputError
from nfstream.testing import Harness


def frames(count=1, **params):
    return Harness("simulator", **params).produce(count)


def noise_power(snapshots, truth):
    return np.mean(np.abs(snapshots["Y"] - truth["H"] @ snapshots["S"].T) ** 2)


def test_sizes_and_that_snapshots_hold_no_truth():
    ((snapshots, truth),) = frames(array={"elements": 16}, users=3, snapshots=500, paths=4, snr_db=20)
    assert {key: value.shape for key, value in snapshots.arrays.items()} == {
        "Y": (16, 500),
        "S": (500, 3),
        "positions_m": (16, 3),
    }
    assert snapshots.meta == {"wavelength_m": 0.1}
    assert truth["gain"].shape == (3, 4)
    assert noise_power(snapshots, truth) == pytest.approx(0.01, rel=0.05)


def test_a_restart_gives_the_same_frame():
    again = Harness("simulator", restarted=True, seed=4).block.produce(2)
    assert np.array_equal(frames(3, seed=4)[2][0]["Y"], again[0]["Y"])
    assert not np.array_equal(frames(3, seed=5)[2][0]["Y"], again[0]["Y"])


def test_live_changes():
    simulator = Harness("simulator")
    simulator.set(snr_db=30, rician_db=10, rate=5)
    ((snapshots, truth),) = simulator.produce(1)
    assert noise_power(snapshots, truth) == pytest.approx(1e-3, rel=0.1)
    assert np.abs(truth["gain"][:, 0]) ** 2 == pytest.approx([10 / 11] * 2)
    assert simulator.block.rate() == 5
    simulator.set(rician_db="none")
    assert np.abs(simulator.produce(1)[0][1]["gain"]).max() ** 2 < 0.5


def test_held_and_moving_channels():
    H = [truth["H"] for _, truth in frames(4, hold=3)]
    assert np.array_equal(H[0], H[2]) and not np.allclose(H[2], H[3])
    ranges = [truth["range_m"] for _, truth in frames(2, speed_m_s=1)]
    assert 0 < np.abs(ranges[1] - ranges[0]).max() <= 0.01


@pytest.mark.parametrize("sectors", ["auto", "0:55,65:120", [[0, 55], [65, 120]], ["0:55", "65:120"]])
def test_sectors(sectors):
    azimuths = frames(sectors=sectors, paths=100)[0][1]["azimuth_deg"]
    assert 50 < azimuths[0].max() <= 55 and 65 <= azimuths[1].min() < 70


def test_wideband_frames_with_gaps_and_times():
    band = {"subcarriers": 8, "bandwidth_hz": "80MHz", "gaps": "2-3,6", "delays": "0:50ns"}
    snapshots, truth = frames(3, array={"carrier_hz": 2e9}, places="1,8;-2,6", frame_s="5ms", **band)[2]
    assert snapshots["frequencies_hz"] == pytest.approx(2e9 + 1e6 * np.array([-35, -25, 5, 15, 35]))
    assert snapshots["Y"].shape == (5, 38, 80) and truth["delay_s"].shape == (2, 10)
    assert snapshots.meta["time_s"] == truth.meta["time_s"] == 0.01
    np.testing.assert_allclose(truth["position_m"], [[1, 8, 0], [-2, 6, 0]], atol=1e-12)
    assert noise_power(snapshots, truth) == pytest.approx(0.1, rel=0.05)


def test_a_receivers_faults_make_time_samples():
    snapshots, truth = frames(
        3, users=1, snapshots=4, fft=16, cyclic_prefix=4, delays="0:1us", sample_rate="2M"
    )[2]
    assert snapshots["Y"].shape == (38, 80) and truth["H"].shape == (16, 38, 1)
    assert [snapshots.meta[key] for key in ("sample_rate_hz", "first_sample", "time_s")] == [2e6, 160, 80e-6]
    assert "frequencies_hz" not in snapshots.arrays and np.diff(truth["frequencies_hz"]) == pytest.approx(
        125e3
    )


def test_an_imperfect_array_has_no_complete_paths():
    assert "gain" not in frames(taper_db=3)[0][1].arrays


@pytest.mark.parametrize(
    "params, message",
    [
        ({"users": 5, "snapshots": 4}, "5 users need at least as many pilots"),
        ({"users": 3, "sectors": "0:55,65:120"}, "2 given for 3 users"),
        ({"snapshots": 10**7}, "above the limit"),
        ({"subcarriers": 64}, "bandwidth_hz: a band needs both"),
        (
            {"subcarriers": 8, "bandwidth_hz": 1e6, "gaps": "6-8"},
            "gaps: expected subcarrier numbers from 0 to 7",
        ),
        ({"subcarriers": 4000, "bandwidth_hz": 1e8, "snapshots": 200}, "4000 subcarriers make a frame"),
        ({"delays": "0:400ns"}, "give subcarriers"),
        ({"azimuths": "wide"}, "azimuths: expected LO:HI"),
    ],
)
def test_impossible_settings(params, message):
    with pytest.raises(InputError, match=message):
        Harness("simulator", **params)
