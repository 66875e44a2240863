import numpy as np
import pytest
from scipy import signal

from nfstream.dsp.subcarriers import Subcarriers, modulate
from nfstream.dsp.sync import Sync, synchronise


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def qpsk(rng, *shape):
    return np.exp(0.5j * np.pi * (rng.integers(4, size=shape) + 0.5))


def sent(S, times):
    """The Fourier series of the pilots, summed term by term."""
    lines = np.fft.fftfreq(len(S))
    return np.exp(2j * np.pi * np.outer(times, lines)) @ np.fft.fft(S, axis=0) / len(S)


def stream(H, S, periods, late=0.0, cycles=0.0, drift=0.0):
    """`H` is (N, K), or (periods + 1, N, K) for a channel that changes with each period."""
    n = np.arange(periods * len(S))
    times = (n - late) / (1 + drift)
    X = sent(S, times) * np.exp(2j * np.pi * np.outer(n, cycles) / len(S))
    if H.ndim == 2:
        return H @ X.T
    return np.einsum("tnk,tk->nt", H[np.floor((times + 0.5) / len(S)).astype(int) + 1], X)


def error(Y, S, H):
    """Of least squares, with each user's phase free."""
    H_hat = np.linalg.lstsq(S, Y.T)[0].T
    return np.sum(np.abs(H_hat * np.exp(-1j * np.angle((H.conj() * H_hat).sum(axis=0))) - H) ** 2)


@pytest.mark.parametrize(
    ("snr_db", "late", "drift"), [(30, 100, 0), (30, 37.4, 0), (10, 126.5, 8e-4), (-8, 3, -1.5e-3)]
)
def test_the_error_is_within_half_a_db_of_a_stream_in_step(snr_db, late, drift):
    rng = np.random.default_rng(0)
    H, S = noise(rng, 16, 3) * [1, 1, 0.5], qpsk(rng, 128, 3)
    W = noise(rng, 16, 40 * 128) * 10 ** (-snr_db / 20)
    periods = synchronise(stream(H, S, 40, late, [5.3, -2.5, 0.2], drift) + W, S)
    assert len(periods) >= 38 and np.mean([period.locked for period in periods]) > 0.9
    np.testing.assert_allclose(periods[-1].cycles, [5.3, -2.5, 0.2], atol=0.15)
    ours = sum(error(each.Y, each.S, H) for each in periods)
    ideal = sum(error(H @ S.T + W[:, each.first_sample :][:, :128], S, H) for each in periods)
    assert 10 * np.log10(ours / ideal) < 0.5


def test_a_weak_user_is_found_beside_strong_ones_on_two_elements():
    rng = np.random.default_rng(9)
    H, S = noise(rng, 2, 4) * [1, 1, 1, 0.05], qpsk(rng, 128, 4)
    periods = synchronise(stream(H, S, 4, 50.5, [1.5, -7, 3, 9.2]) + 0.02 * noise(rng, 2, 512), S)
    np.testing.assert_allclose([each.cycles for each in periods], [[1.5, -7, 3, 9.2]] * 4, atol=0.1)


def test_one_period_is_enough_where_the_channel_holds_still():
    rng = np.random.default_rng(10)
    H, S = noise(rng, 8, 2), qpsk(rng, 80, 2)
    (only,) = synchronise(stream(H, S, 1, 31, [2.5, -1.0]) + 0.01 * noise(rng, 8, 80), S)
    assert error(only.Y, only.S, H) < 1e-4


def test_a_channel_that_changes_with_each_period_is_not_mixed():
    rng = np.random.default_rng(1)
    H, S = noise(rng, 9, 8, 2), qpsk(rng, 80, 2)
    periods = synchronise(stream(H, S, 8, 41, [3.2, -1.0]) + 0.01 * noise(rng, 8, 640), S)
    assert [each.first_sample for each in periods] == list(range(41, 561, 80))
    assert max(error(each.Y, each.S, channel) for each, channel in zip(periods, H[1:], strict=False)) < 1e-4


def test_frames_that_are_captures_of_their_own_are_not_joined():
    rng = np.random.default_rng(2)
    H, S = noise(rng, 6, 8, 2), qpsk(rng, 80, 2)
    frames = [
        channel @ np.roll(S, late, axis=0).T for channel, late in zip(H, [30, 30, 5, 61, 0, 9], strict=True)
    ]
    periods = synchronise(np.hstack(frames) + 0.01 * noise(rng, 8, 480), S)
    assert max(error(each.Y, each.S, channel) for each, channel in zip(periods, H, strict=True)) < 1e-4


def test_pulses_that_spill_into_the_next_sample_are_learned():
    rng = np.random.default_rng(3)
    H, S = noise(rng, 8, 2), qpsk(rng, 256, 2)
    Y = signal.lfilter([0.8, 0.6], 1, stream(H, S, 4, 50, [1.5, -1.5])) + 0.01 * noise(rng, 8, 1024)
    for each in synchronise(Y, S)[1:]:
        left = each.Y.T - each.S @ np.linalg.lstsq(each.S, each.Y.T)[0]
        assert np.mean(np.abs(left) ** 2) < 1.3e-4  # the noise is 1e-4


def test_the_cuts_and_a_restart_make_no_difference():
    rng = np.random.default_rng(4)
    H, S = noise(rng, 4, 2), qpsk(rng, 64, 2)
    Y = stream(H, S, 12, 20.3, [2.2, -4.0], 2e-3) + 0.1 * noise(rng, 4, 768)
    periods, sync = [], Sync(S)
    for part in np.split(Y, [3, 64, 65, 200, 230, 500], axis=1):
        periods += sync.process(part)
        state, sync = sync.state(), Sync(S)
        sync.restore(state)
    for ours, whole in zip(periods, synchronise(Y, S), strict=True):
        assert ours.first_sample == whole.first_sample
        np.testing.assert_allclose(ours.S, whole.S, atol=1e-9)


def test_it_follows_over_a_gap_and_finds_the_pilots_again_after_lost_samples():
    rng = np.random.default_rng(5)
    H, S = noise(rng, 8, 1), qpsk(rng, 64, 1)
    Y, sync = stream(H, S, 20, 10, [2.0]) + 0.05 * noise(rng, 8, 1280), Sync(S)
    sync.process(Y[:, :300], 0)
    assert [each.first_sample for each in sync.process(Y[:, 500:700], 500)] == [522, 586]
    last = sync.process(Y[:, 723:])[-3:]
    assert all(each.locked.all() and (each.first_sample + 23) % 64 == 10 for each in last)


@pytest.mark.parametrize("kind", ["white", "unequal with DC", "filtered", "another signal"])
def test_there_is_no_lock_without_the_pilots(kind):
    rng = np.random.default_rng(6)
    S, Y = qpsk(rng, 128, 2), noise(rng, 4, 128 * 40)
    narrow = signal.firwin(41, 0.15)
    if kind == "unequal with DC":
        Y = Y * [[1], [10], [0.1], [0]] + 3
    elif kind != "white":
        S = np.fft.ifft(np.fft.fft(S, axis=0) * np.fft.fft(narrow, 128)[:, None], axis=0)
        Y = signal.lfilter(narrow, 1, Y)
    if kind == "another signal":
        Y = noise(rng, 4, 1) * Y[0] + 0.01 * noise(rng, *Y.shape)
    periods = synchronise(Y, S)
    assert len(periods) == 40 and not any(each.locked.any() for each in periods)


@pytest.mark.parametrize("kind", ["random", "shifts", "tones"])
def test_a_silent_user_does_not_lock_onto_a_loud_one(kind):
    rng, n = np.random.default_rng(7), np.arange(127)
    chirp = np.exp(-1j * np.pi * 25 * n * (n + 1) / 127)
    S = {
        "random": qpsk(rng, 127, 2),
        "shifts": np.stack([chirp, np.roll(chirp, 40)], axis=1),
        "tones": np.exp(2j * np.pi * np.outer(n, [3, 9]) / 127),
    }[kind]
    sync = Sync(S)
    periods = sync.process(stream(noise(rng, 8, 2) * [0, 1], S, 4, 0, [0, 0.3]) + 0.01 * noise(rng, 8, 508))
    assert [each.locked.tolist() for each in periods] == [[False, True]] * 4
    assert (sync.lock.confusable() is None) == (kind == "random")


@pytest.mark.parametrize(
    ("late", "cycles"), [(0, [0, 0]), (333, [4.3, 4.3]), (5, [-3.0, -3.1]), (90, [3.6, -2.2])]
)
def test_ofdm_symbols_with_echoes_come_out_as_clean_as_in_step(late, cycles):
    rng = np.random.default_rng(8)
    grid, taps = qpsk(rng, 64, 8, 2), np.zeros((8, 2, 13), complex)
    grid[:6] = grid[-5:] = 0
    taps[..., [0, 5, 12]] = noise(rng, 8, 2, 3) * [0.5, 1, 0.7]
    X = np.roll(np.tile(modulate(grid, 16), (7, 1)), late, axis=0)
    X = X * np.exp(2j * np.pi * np.outer(np.arange(len(X)), cycles) / 640)
    Y = signal.fftconvolve(taps, X.T[None], axes=2).sum(axis=1)[:, 640 : len(X)] + 0.05 * noise(rng, 8, 3840)
    periods = synchronise(Y, modulate(grid, 16), fft=64, cyclic_prefix=16)
    assert len(periods) >= 5
    for each in periods:
        assert -4 <= (each.first_sample - late + 320) % 640 - 320 <= 0
        symbols, S, _ = Subcarriers(1e6, 64, 1e9, None, 16, grid).process(each.Y, S=each.S)
        left = symbols.mT - S @ np.linalg.pinv(S) @ symbols.mT
        assert np.mean(np.abs(left) ** 2) * 8 / 6 < 0.05**2 * 1.12
