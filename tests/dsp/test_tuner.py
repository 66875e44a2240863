import numpy as np
import pytest
from scipy import signal

from nfstream import InputError
from nfstream.dsp.tuner import Tuner, tune

RATE = 2.4e6


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def tone(hertz, count):
    return np.exp(2j * np.pi * hertz / RATE * np.arange(count))[None]


@pytest.mark.parametrize("bandwidth", [48e3, 50e3, 333e3, 1.5e6])
def test_it_is_flat_in_the_band_and_60_db_down_outside(bandwidth):
    tuner = Tuner(RATE, 100e3, bandwidth)
    offsets, response = signal.freqz(tuner.taps, worN=2**15, fs=RATE)
    gain_db = 20 * np.log10(np.abs(response) + 1e-20)
    assert np.abs(gain_db[offsets <= 0.4 * bandwidth]).max() < 0.02
    assert gain_db[offsets >= 0.6 * bandwidth].max() < -60
    for offset in 0.6, -0.75:
        Y = tone(100e3 + offset * bandwidth, 4000).astype(np.complex64)
        assert np.abs(tune(Y, RATE, 100e3, bandwidth)).max() < 1e-3


def test_it_equals_mixing_filtering_and_dropping_samples():
    Y, tuner = noise(0, 3, 80_000), Tuner("2.4M", "-310k", "50k")
    out, first = tuner.process(Y)
    expected = signal.fftconvolve(Y * tone(310e3, Y.shape[1]), tuner.taps[None], "same", axes=1)[:, ::48]
    assert tuner.output_rate == 50e3 and first == 11 and out.shape[1] >= expected.shape[1] - 23
    np.testing.assert_allclose(out, expected[:, first : first + out.shape[1]], atol=1e-9)
    np.testing.assert_allclose(tune(Y.astype(np.complex64), RATE, -310e3, 50e3), out, atol=3e-6)


@pytest.mark.parametrize("options", [(100e3, 50e3, False), (5e3, 70e3, True), (0, None, True)])
def test_the_cuts_and_a_restart_make_no_difference(options):
    Y = noise(1, 2, 70_000) + 3
    parts, tuner = [], Tuner(RATE, *options)
    for part in np.split(Y, [1, 7, 7, 500, 5000, 5001, 12_345], axis=1):
        parts.append(tuner.process(part).Y)
        state, tuner = tuner.state(), Tuner(RATE, *options)
        tuner.restore(state)
    np.testing.assert_allclose(np.hstack(parts), tune(Y, RATE, *options), atol=1e-9)


def test_after_a_gap_the_samples_are_those_of_the_whole_stream():
    Y, tuner = noise(2, 2, 20_000), Tuner(RATE, 123e3, 100e3)
    whole = Tuner(RATE, 123e3, 100e3).process(Y)
    tuner.process(Y[:, :5000], 0)
    out, first = tuner.process(Y[:, 7001:], 7001)
    np.testing.assert_allclose(out, whole.Y[:, first - whole.first_sample :], atol=1e-9)


@pytest.mark.parametrize("offset", [0, 10e3, 100e3])
def test_dc_goes_and_a_carrier_stays_even_where_it_would_fold_onto_dc(offset):
    hertz = offset or 5e3
    assert np.abs(tune(np.full((2, 9000), 1e3 + 2e3j), RATE, offset, 50e3, remove_dc=True)).max() < 1e-6
    out = tune(tone(hertz, 50_000) + 100, RATE, offset, 50e3, remove_dc=True)
    np.testing.assert_allclose(np.abs(out[:, 200:]), 1, atol=0.03)


def test_a_bad_sample_does_not_stay_in_the_mean():
    Y = noise(3, 2, 1000) + 5
    Y[0, 100] = np.nan
    assert abs(tune(Y, remove_dc=True)[:, 101:].mean()) < 0.1


@pytest.mark.parametrize("bandwidth", [48e3, 1.3e6])
def test_the_independent_share_predicts_the_scatter_of_a_covariance(bandwidth):
    tuner = Tuner(RATE, 0, bandwidth)
    out = tuner.process(noise(4, 60, 400 * tuner.decimation)).Y
    R = out @ out.conj().T
    scatter = np.mean(np.abs(R[np.triu_indices(60, 1)]) ** 2) / np.mean(R.diagonal().real) ** 2
    assert 1 / scatter / out.shape[1] == pytest.approx(tuner.independent_share, rel=0.08)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((None, 1e3, 1e3), "sample_rate"),
        ((RATE, 1e3), "bandwidth: needed"),
        ((RATE, 2e6, 1e3), "outside the capture"),
        ((RATE, 0, 3e6), "120 Hz to 2.4 MHz"),
    ],
)
def test_bad_settings_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        Tuner(*arguments)
