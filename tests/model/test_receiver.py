import numpy as np
import pytest
from scipy import signal

from nfstream import Array, InputError, Scenario
from nfstream.model.receiver import Receiver, receive
from nfstream.model.waveform import Waveform

ARRAY = Array.ula(4, carrier_hz=1e9)
CLEAN = Scenario(users=2, snapshots=64, paths=2, snr_db=np.inf, hold=0)


def capture(scenario, frames, **faults):
    return np.hstack([receive(ARRAY, scenario, Receiver(**faults), 1, f).Y for f in range(frames)])


@pytest.mark.parametrize("size", [16, 17])
def test_a_waveform_is_its_fourier_series(size):
    cycle = np.random.default_rng(0).standard_normal((size, 2))
    times = 1000.3 + 0.77 * np.arange(50)
    terms = np.exp(2j * np.pi * np.outer(times, np.fft.fftfreq(size) * size / 21.5))
    np.testing.assert_allclose(
        Waveform(cycle, 21.5).at(1000.3, 50, 0.77), terms @ np.fft.fft(cycle, axis=0) / size, atol=1e-9
    )


def test_timing_offsets_and_channel_delays_are_continuous_across_frames():
    clean, n = receive(ARRAY, CLEAN, Receiver(), 1), np.arange(-3, 256)
    X = np.roll(np.tile(clean.S, (5, 1)), 20, axis=0)[n] * np.exp(2j * np.pi * np.outer(n, [0.03, -0.011]))
    expected = clean.H @ X.T
    Y = capture(CLEAN, 4, pilot_offset=20, carrier_offsets="30k,-11k", sample_delays=[0, 0, 3, 0])
    np.testing.assert_allclose(Y[[0, 1, 3]], expected[[0, 1, 3], 3:], atol=1e-9)
    np.testing.assert_allclose(Y[2], expected[2, :-3], atol=1e-9)


def test_neighbours_dc_and_the_users_lie_where_they_are_put():
    faults = {"signal_offset": "100k", "signal_bandwidth": "40k", "dc_db": 6}
    Y = capture(Scenario(1, 1024, 1, np.inf), 16, neighbours="-300k,60,20,50k; 400k,90,10", **faults)
    f, density = signal.welch(Y[0], 1e6, "blackmanharris", 1024, detrend=False, return_onesided=False)
    for centre, half, level in (1e5, 25e3, 0), (0, 5e3, 6), (-3e5, 30e3, 20), (4e5, 5e3, 10):
        power = density[np.abs(f - centre) < half].sum() * 1e6 / 1024
        assert 10 * np.log10(power) == pytest.approx(level, abs=1.5 if centre == 1e5 else 0.3)
    near = np.fft.fft(Y)[:, np.abs(np.fft.fftfreq(Y.shape[1], 1e-6) + 3e5) < 2e4]
    assert np.angle(np.vdot(near[0], near[1])) == pytest.approx(np.pi / 2 * 0.9997, abs=0.01)


def test_noise_is_unequal_and_filtered_with_no_seam():
    silent = Scenario(snapshots=50, snr_db=10, silent="0:inf")
    Y = capture(silent, 400, noise_spread_db=3, noise_bandwidth="100k")
    np.testing.assert_allclose(np.sort(10 * np.log10(Y.var(axis=1))), [-13, -11, -9, -7], atol=0.4)
    f, density = signal.welch(Y[0], 1e6, nperseg=500, return_onesided=False, detrend=False)
    assert density[np.abs(f) > 1e5].max() < 1e-4 * density.max()


@pytest.mark.parametrize(
    "faults",
    [{"neighbours": "1k,2"}, {"sample_delays": "1,2"}, {"signal_offset": "2M"}, {"cyclic_prefix": 2}],
)
def test_a_bad_fault_is_named(faults):
    with pytest.raises(InputError, match=next(iter(faults))):
        capture(CLEAN, 1, **faults)
