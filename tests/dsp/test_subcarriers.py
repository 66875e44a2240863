import numpy as np
import pytest
from scipy import signal

from nfstream import InputError
from nfstream.dsp import subcarriers
from nfstream.dsp.subcarriers import Subcarriers, modulate, to_subcarriers


def test_real_samples_give_the_short_time_fourier_transform():
    x = np.random.default_rng(0).standard_normal((3, 4000))
    Y, band = to_subcarriers(x, "16k", 128, band="1k:3k")
    f, _, Z = signal.stft(x, 16e3, "hann", 128, boundary=None, padded=False, scaling="psd")
    keep = (f >= 1e3) & (f <= 3e3)
    np.testing.assert_allclose(band, f[keep])
    np.testing.assert_allclose(Y, Z[:, keep].swapaxes(0, 1) * np.sqrt(16e3), atol=1e-9)


def test_the_shares_predict_the_scatter_of_a_covariance():
    x = np.random.default_rng(1).standard_normal((60, 6400 * 2)).view(complex) / np.sqrt(2)
    Y = to_subcarriers(x, 1e6, 32, 1e9)[0]
    R, pairs = Y @ Y.conj().mT / Y.shape[2], np.triu_indices(60, 1)
    assert np.mean(np.abs(Y) ** 2) == pytest.approx(1, rel=0.01)
    one = np.mean(np.abs(R[:, *pairs]) ** 2)
    assert 1 / one / Y.shape[2] == pytest.approx(subcarriers.HANN_TIME_SHARE, rel=0.02)
    pooled = np.mean(np.abs(R.mean(axis=0)[pairs]) ** 2)
    assert one / pooled / 32 == pytest.approx(subcarriers.HANN_FREQUENCY_SHARE, rel=0.1)


def test_ofdm_gives_the_channel_on_each_subcarrier_across_cuts_gaps_and_restarts():
    rng = np.random.default_rng(2)
    grid, taps = 1j ** rng.integers(4, size=(16, 3, 1)), rng.standard_normal((2, 5))
    grid[[0, 8]] = 0
    x = np.tile(modulate(grid, 4)[:, 0], 6)
    Y, used = np.stack([np.convolve(x, each)[: len(x)] for each in taps]), np.flatnonzero(grid[:, 0, 0])
    H = np.fft.fftshift(np.fft.fft(taps, 16), axes=1).T[used, :, None]
    cutter, symbols = Subcarriers(16e6, 16, 1e9, None, 4, grid), 0
    for first, end in (0, 7), (7, 65), (65, 130), (207, 360):
        if out := cutter.process(Y[:, first:end], first):
            np.testing.assert_allclose(out.Y, H @ out.S.mT, atol=1e-9)
            symbols += out.Y.shape[2]
        state, cutter = cutter.state(), Subcarriers(16e6, 16, 1e9, None, 4, grid)
        cutter.restore(state)
    assert symbols == 6 + 7
    np.testing.assert_allclose(cutter.frequencies_hz, 1e9 + 1e6 * (used - 8))


@pytest.mark.parametrize("band", ["998M:1001M", "-2M:1M"])
def test_a_band_is_absolute_or_from_the_centre(band):
    assert Subcarriers(16e6, 16, 1e9, band).frequencies_hz.tolist() == [998e6, 999e6, 1000e6, 1001e6]


def test_pilots_in_an_ffts_own_order_are_noticed_in_the_samples():
    grid = 1j ** np.random.default_rng(3).integers(4, size=(64, 2, 1))
    Y = np.outer([1, 1j], modulate(grid, 8))
    assert Subcarriers(1e6, 64, 1e9, None, 8, grid).process(Y)
    with pytest.raises(InputError, match="only in an FFT's own order"):
        Subcarriers(1e6, 64, 1e9, None, 8, np.fft.ifftshift(grid, axes=0)).process(Y)


def test_bad_settings_are_named():
    in_fft_order = np.ones((16, 2, 1))
    in_fft_order[6:11] = 0
    for options, words in [
        ({"band": "2G:3G"}, "992 MHz to 1.007 GHz"),
        ({"pilots": in_fft_order}, "fftshift"),
        ({"pilots": np.ones((12, 2, 1))}, "zeros on empty subcarriers"),
        ({"cyclic_prefix": 17}, "cyclic_prefix"),
    ]:
        with pytest.raises(InputError, match=words):
            Subcarriers(16e6, 16, 1e9, **options)
