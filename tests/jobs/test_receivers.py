"""What real receivers give, from a raw file to a bearing, with no fault left to warn of."""

import numpy as np
import pytest
from scipy import io, signal

import nfstream as nf
from tests.jobs.faulty import CARRIER, WAVELENGTH, gaussian, positions

pytestmark = pytest.mark.filterwarnings("error::nfstream.ResultWarning")
UNRESOLVED, AMBIGUOUS = 1, 2


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def wave(shape, azimuth, distance=2e3, wavelength=WAVELENGTH):
    """(N, 1)"""
    places = positions(shape) if isinstance(shape, str) else shape
    source = distance * np.array([np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth)), 0])
    lengths = np.linalg.norm(places - places.mean(axis=0) - source, axis=1)
    return np.exp(-2j * np.pi * lengths / wavelength)[:, None]


def estimate(Y, shape, **options):
    Y.T.astype("<c8").tofile("capture.cf32")
    return nf.estimate(
        "capture.cf32", elements=len(Y), carrier_hz=CARRIER, positions_m=positions(shape), **options
    )


def test_a_weak_signal_among_strong_ones_and_dc(rng):
    time = np.arange(20000) / 1e6
    Y = 0.3 * gaussian(rng, 6, len(time)) + 2 - 1j
    for gain, azimuth, hertz in (1, 130, -5e4), (4, 10, -3e5), (4, 250, 1e5), (4, 300, 3.5e5):
        Y = Y + gain * wave("circle 6", azimuth) * np.exp(2j * np.pi * hertz * time)
    found = estimate(Y, "circle 6", sample_rate="1M", tune="-50k", bandwidth="20k", remove_dc=True)
    assert found["azimuth_deg"].ravel() == pytest.approx([130], abs=0.3)


def test_four_elements_find_an_echo(rng):
    Y = (wave("line 4", 110) - 0.5 * wave("line 4", 45)) * gaussian(rng, 8000) + 0.3 * gaussian(rng, 4, 8000)
    assert estimate(Y, "line 4")["azimuth_deg"].ravel() == pytest.approx([110, 45], abs=0.5)


@pytest.mark.parametrize("method", ["pr-cf", "music"])
def test_five_elements_find_four_far_sources(rng, method):
    azimuths = [45, 75, 100, 135]
    Y = np.hstack([wave("line 5", each) for each in azimuths]) @ gaussian(rng, 4, 8000)
    found = estimate(Y + 0.3 * gaussian(rng, 5, 8000), "line 5", users=4, method=method)
    assert found["azimuth_deg"].ravel() == pytest.approx(azimuths, abs=0.5)
    assert (found["path_flags"] & UNRESOLVED).all()


def test_two_elements_find_one_source(rng):
    azimuths = [30, 80, 150]
    Y = np.hstack([wave("line 2", each) * gaussian(rng, 8000) for each in azimuths])
    found = estimate(Y + 0.05 * gaussian(rng, 2, 24000), "line 2", frame_length=8000)
    assert found["azimuth_deg"].ravel() == pytest.approx(azimuths, abs=0.1)


def test_filtered_and_unequal_noise_is_no_user(rng):
    Y = wave("line 12", 105, 3) * gaussian(rng, 8000) + 0.3 * gaussian(rng, 12, 8000)
    Y += rng.uniform(0, 0.4, (12, 1)) * gaussian(rng, 12, 8000)
    found = estimate(signal.lfilter(signal.firwin(101, 0.12), 1, Y), "line 12")
    assert found["azimuth_deg"].ravel() == pytest.approx([105], abs=0.1)
    assert found["range_m"].item() == pytest.approx(3, rel=0.1)


def test_frames_of_noise_have_no_user(rng):
    on = np.arange(12 * 2000) // 2000 == 7
    Y = wave("circle 6", 310) * gaussian(rng, len(on)) * on + 0.3 * gaussian(rng, 6, len(on))
    found = estimate(Y, "circle 6", frame_length=2000)
    assert np.flatnonzero(found["user_count"]).tolist() == [7]
    assert found["azimuth_deg"][7, 0, 0] == pytest.approx(310, abs=0.3)


def test_sync_finds_late_pilots_on_another_carrier(rng):
    S = np.exp(2j * np.pi * rng.random((200, 2)))
    np.save("pilots.npy", S)
    Y = (
        np.hstack([wave("line 16", 130, 3), wave("line 16", 70, 5)])
        @ np.roll(np.tile(S, (5, 1)), 63, axis=0).T
    )
    Y = Y * np.exp(2j * np.pi * 2.3 * np.arange(1000) / 200) + 0.1 * gaussian(rng, 16, 1000)
    found = estimate(Y, "line 16", pilots="pilots.npy", sync=True)
    assert found["azimuth_deg"][-1, :, 0] == pytest.approx([130, 70], abs=0.1)
    assert found["range_m"][-1, :, 0] == pytest.approx([3, 5], rel=0.05)


def test_a_line_along_y_gives_the_side_it_faces_or_flags_the_mirror(rng):
    places = positions("line 8")[:, [1, 0, 2]]
    Y = wave(places, 25, 4) * gaussian(rng, 200) + 0.1 * gaussian(rng, 8, 200)
    np.savez("y.npz", Y=Y, positions_m=places, carrier_hz=CARRIER)
    assert nf.estimate("y.npz")["azimuth_deg"].item() == pytest.approx(25, abs=0.1)
    assert nf.estimate("y.npz", azimuths="0:360")["path_flags"][0, 0, 0] & AMBIGUOUS


def test_three_antennas_give_no_range_from_channel_estimates(rng):
    band = CARRIER + (np.arange(28) - 14) * 6e5
    h = np.hstack([wave("line 3", 115, 4, 299_792_458 / each) for each in band])
    io.savemat(
        "csi.mat", {"csi": h * np.exp(2j * np.pi * rng.random((40, 1, 1))) + 0.05 * gaussian(rng, 40, 3, 28)}
    )
    found = nf.estimate("csi.mat", axes="FNM", carrier_hz=CARRIER, subcarrier_spacing=6e5)
    assert found["azimuth_deg"][:, 0, 0] == pytest.approx(115, abs=1)
    assert np.mean(found["path_flags"][:, 0, 0] & UNRESOLVED) >= 0.95
