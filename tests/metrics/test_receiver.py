import numpy as np
import pytest
from scipy import signal

from nfstream.metrics.occupancy import Occupancy
from nfstream.metrics.receiver import channel_delays, dc, noise_by_frequency, noise_levels

L = 16_384
n = np.arange(L)


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def source(rng, elements, centre=0.0, width=1.0):
    """Of unit power, from a random direction: a carrier, or noise of this width."""
    inside = np.abs(np.fft.fftfreq(L)) <= width / 2
    wave = np.fft.ifft(noise(rng, L) * inside) * L / np.sqrt(inside.sum()) if width else 1
    return np.exp(2j * np.pi * (rng.random((elements, 1)) + centre * n)) * wave


def busy(rng, elements=5):
    parts = [(30, -0.31, 0), (3, -0.1, 0.08), (0.3, 0.0417, 0), (10, 0.2, 0.02), (1, 0.49, 0.06)]
    return sum(gain * source(rng, elements, centre, width) for gain, centre, width in parts)


@pytest.mark.parametrize("seed", range(4))
def test_the_signals_of_a_busy_band_are_found_with_their_widths(seed):
    rng = np.random.default_rng(seed)
    band = Occupancy(busy(rng) + 0.3 * noise(rng, 5, L) + 5)
    found = sorted(band.signals)
    assert [each.frequency for each in found] == pytest.approx([-0.31, -0.1, 0.0417, 0.2, 0.49], abs=0.003)
    assert [each.width for each in found] == pytest.approx([0, 0.08, 0, 0.02, 0.06], abs=0.004)
    assert not band.filled


def test_noise_holds_no_signal_even_when_filtered_and_sidelobes_are_no_signals():
    rng = np.random.default_rng(0)
    W = noise(rng, 4, L) * [[1], [2], [0.5], [1]]
    for Y in W, W[:, :300], signal.lfilter(signal.firwin(65, 0.3), 1, W), W.real:
        band = Occupancy(Y)
        assert not band.signals and not band.filled and channel_delays(Y) is None and not dc(Y).present
    square = np.repeat(1j ** rng.integers(4, size=L // 32), 32) * source(rng, 4, 0.1, 0)
    assert [each.frequency for each in Occupancy(square + 0.1 * W).signals] == pytest.approx([0.1], abs=0.002)
    assert Occupancy(source(rng, 4) + W).filled


def test_a_carriers_sidebands_count_in_its_width_and_filtered_noise_does_not():
    rng = np.random.default_rng(5)
    carrier, W = source(rng, 4, 0.1, 0), 0.2 * noise(rng, 4, L)
    (found,) = Occupancy(carrier * (1 + 0.5 * source(rng, 1, 0, 0.08)) + W).signals
    assert (found.frequency, found.width) == pytest.approx((0.1, 0.075), abs=0.008)
    (found,) = Occupancy(signal.lfilter(signal.firwin(65, 0.4), 1, carrier + 5 * W)).signals
    assert (found.frequency, found.width) == pytest.approx((0.1, 0.0), abs=0.002)


def test_a_signal_that_repeats_is_one_signal():
    rng = np.random.default_rng(6)
    Y = np.tile(10 * source(rng, 4, 0.125, 0.08), 6) + noise(rng, 4, 6 * L)
    (found,) = Occupancy(Y).signals
    assert (found.frequency, found.width) == pytest.approx((0.125, 0.08), abs=0.002)


def test_dc_is_told_from_a_strong_carrier_beside_it():
    rng = np.random.default_rng(1)
    Y = 10 * source(rng, 4, 0.0003, 0) + noise(rng, 4, L)
    assert not dc(Y).present
    found = dc(noise(rng, 4, L) + 0.1j)
    assert found.present and found.share == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize("scene", ["one on three", "three on eight", "busy"])
def test_noise_levels_are_told_from_the_signals(scene):
    rng = np.random.default_rng(2)
    elements = {"one on three": 3, "three on eight": 8, "busy": 5}[scene]
    Y = (
        busy(rng)
        if scene == "busy"
        else sum(5 * source(rng, elements) for _ in range(elements // 3 + 1 - (elements == 3)))
    )
    levels = np.linspace(-3, 3, elements)
    found = noise_levels(Y + 10 ** (levels[:, None] / 20) * noise(rng, elements, L))
    np.testing.assert_allclose(10 * np.log10(found), levels, atol=0.6)


def test_noise_levels_are_not_guessed_from_two_channels_that_one_signal_fills():
    rng = np.random.default_rng(3)
    assert noise_levels(3 * source(rng, 2) + noise(rng, 2, L)) is None


@pytest.mark.parametrize(
    ("width", "late"), [(1, [0, 0, 1, 0, -0.5]), (1, [0, 700, 0, 0, 0]), (0.1, [3, 0, 0, -9, 0])]
)
def test_delays_between_channels_are_measured(width, late):
    rng = np.random.default_rng(4)
    Y = 3 * source(rng, 5, 0.1, width) + 30 * source(rng, 5, -0.3, 0)
    Y = np.fft.ifft(np.fft.fft(Y) * np.exp(-2j * np.pi * np.outer(late, np.fft.fftfreq(L)))) + noise(
        rng, 5, L
    )
    found = channel_delays(Y)
    np.testing.assert_allclose(found.samples, late, atol=0.1)
    assert found.beyond().tolist() == np.flatnonzero(late).tolist()
    if max(late) < 10:
        np.testing.assert_allclose(10 * np.log10(noise_by_frequency(Occupancy(Y))), 0, atol=1.5)


@pytest.mark.parametrize("seed", range(4))
def test_signals_from_several_directions_are_not_taken_for_delays(seed):
    rng = np.random.default_rng(seed)
    carriers = sum(30 * source(rng, 5, centre, 0) for centre in (-0.25, -0.1251, 0.04, 0.1667))
    assert channel_delays(carriers + 0.1 * noise(rng, 5, L)) is None
    for Y in busy(rng), source(rng, 5) + source(rng, 5):
        assert not len(channel_delays(Y + 0.3 * noise(rng, 5, L)).beyond())
