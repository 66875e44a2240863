"""How many users a covariance holds, in the noise that real receivers have."""

import numpy as np
import pytest
from scipy import signal

from nfstream import MUSIC, PRCF, Array, PathFlag
from nfstream.dsp.covariance import Accumulator

_TURN = 0.25 * np.exp(2j * np.pi * np.arange(5) / 5)
CIRCLE = Array(np.c_[_TURN.real, _TURN.imag], 0.69)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def plane_waves(array, azimuths):
    towards = np.array([np.cos(np.radians(azimuths)), np.sin(np.radians(azimuths))])
    return np.exp(2j * np.pi * array.centred_m[:, :2] @ towards / array.wavelength_m)


def capture(rng, array, azimuths, length, snr_db=10, spread_db=0, share=1):
    levels = 10 ** (rng.uniform(-spread_db, spread_db, (array.elements, 1)) / 20)
    Y = plane_waves(array, azimuths) @ gaussian(rng, len(azimuths), length) * 10 ** (snr_db / 20)
    Y += levels * gaussian(rng, array.elements, length)
    return Y if share == 1 else signal.fftconvolve(Y, signal.firwin(129, share)[None], "same", axes=1)


def blind(estimator, Y):
    return estimator.estimate(Y @ Y.conj().T / Y.shape[1], Y.shape[1])


@pytest.mark.parametrize("users", [None, 1])
@pytest.mark.parametrize(("array", "length"), [(CIRCLE, 1024), (Array.ula(38), 80)])
def test_noise_holds_no_user_and_a_faint_signal_one(array, length, users):
    rng, estimator = np.random.default_rng(0), PRCF(array, users=users)
    results = [blind(estimator, capture(rng, array, [], length)) for _ in range(100)]
    assert not any(result.user_count for result in results)
    assert results[0].valid and np.isnan(results[0].H_hat).all() and results[0].H_hat.shape[1] == 1
    assert bool(estimator.remarks) == bool(users)
    # The largest eigenvalue of noise is about (1 + sqrt(N / L))^2.
    edge = (1 + np.sqrt(array.elements / length)) ** 2
    snr_db = 10 * np.log10(3 * (edge - 1) / array.elements)
    found = [blind(estimator, capture(rng, array, [70], length, snr_db)).user_count for _ in range(30)]
    assert found.count(1) >= 29


@pytest.mark.parametrize(("spread_db", "share"), [(3, 1), (0, 0.1), (3, 0.1)])
@pytest.mark.parametrize("azimuths", [[], [60], [40, 140]])
@pytest.mark.parametrize("array", [CIRCLE, Array.ula(16)])
def test_the_count_holds_in_unequal_and_filtered_noise(array, azimuths, spread_db, share):
    rng, estimator = np.random.default_rng(1), PRCF(array)
    for _ in range(3):
        Y = capture(rng, array, azimuths, 2048, 10, spread_db, share)
        R, count = Accumulator().add(Y)
        assert count == pytest.approx(2048 * share, rel=0.3)
        for result in blind(estimator, Y), estimator.estimate(R, count, independent=True):
            assert result.user_count == len(azimuths)
            assert result.azimuth_deg[: len(azimuths), 0] == pytest.approx(azimuths, abs=1)
        assert not (result.misfit > 6).any() and not estimator.remarks


def test_a_noisy_channel_is_no_user_and_a_weak_one_no_misfit():
    rng, array = np.random.default_rng(2), Array.ula(8)
    Y = capture(rng, array, [75], 2048)
    noisy, weak = Y.copy(), Y.copy()
    noisy[3] += 2 * gaussian(rng, 2048)
    weak[3] *= 0.1
    for each in noisy, weak:
        result = blind(PRCF(array), each)
        assert result.user_count == 1 and result.misfit[0] < 4
        assert result.azimuth_deg[0, 0] == pytest.approx(75, abs=0.05)


@pytest.mark.parametrize("method", [PRCF, MUSIC])
@pytest.mark.parametrize(
    ("array", "azimuths"),
    [(Array.ula(3), [55, 120]), (Array.ula(4), [40, 80, 130]), (CIRCLE, [20, 120, 200, 290])],
)
def test_n_elements_find_one_source_fewer(method, array, azimuths):
    Y = capture(np.random.default_rng(3), array, azimuths, 16384)
    for users in None, len(azimuths):
        result = blind(method(array, users=users), Y)
        assert result.azimuth_deg[:, 0] == pytest.approx(azimuths, abs=0.4)
        assert (result.path_flags[:, 0] & PathFlag.RANGE_UNRESOLVED).all()
        assert (result.misfit < 6).all()


@pytest.mark.parametrize("sectors", [None, "20:80,100:160"])
def test_asking_for_too_many_users_is_remarked_on(sectors):
    array = Array.ula(16)
    estimator = PRCF(array, users=2, sectors=sectors)
    result = blind(estimator, capture(np.random.default_rng(4), array, [130], 200))
    assert result.path_count.tolist() == ([0, 1] if sectors else [1, 0]) and result.user_count == 1
    assert "2 were asked for" in estimator.remarks[0]


def test_asking_for_too_few_users_gives_the_strongest():
    rng, array = np.random.default_rng(5), Array.ula(16)
    Y = capture(rng, array, [60], 500) + 2.5 * plane_waves(array, [66]) * gaussian(rng, 500)
    estimator = PRCF(array, users=1)
    result = blind(estimator, Y)
    assert result.azimuth_deg[0] == pytest.approx([60], abs=0.05)
    assert "there are more" in estimator.remarks[0]


@pytest.mark.parametrize("method", [PRCF, MUSIC])
def test_faint_sources_are_found_among_coupled_elements(method):
    rng, array = np.random.default_rng(6), Array.ula(32)
    Y = capture(rng, array, [50, 110], 20_000, -20)
    for one, other in (3, 4), (17, 19), (25, 26):
        Y[[one, other]] += gaussian(rng, 20_000)
    assert blind(method(array, users=2), Y).azimuth_deg[:, 0] == pytest.approx([50, 110], abs=0.5)


@pytest.mark.parametrize("length", [40, 700])
@pytest.mark.parametrize("options", [{}, {"sectors": "30:80,100:150"}])
def test_a_long_line_needs_no_whole_eigendecomposition(monkeypatch, options, length):
    array, eigh = Array.ula(300), np.linalg.eigh
    Y = capture(np.random.default_rng(7), array, [60, 120], length, 0, spread_db=2)

    def small_only(matrix):
        assert matrix.shape[-1] < 150
        return eigh(matrix)

    monkeypatch.setattr(np.linalg, "eigh", small_only)
    monkeypatch.setattr(np.linalg, "eigvalsh", lambda matrix: small_only(matrix)[0])
    assert blind(PRCF(array, **options), Y).azimuth_deg[:, 0] == pytest.approx([60, 120], abs=0.02)
