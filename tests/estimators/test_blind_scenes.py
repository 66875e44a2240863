"""Blind estimates with no sectors, on wide bands and on panels."""

import numpy as np
import pytest

from nfstream import MUSIC, PRCF, Array, InputError, Scenario, simulate
from tests.estimators.scenes import ARRAY, error, feed, variance
from tests.estimators.test_blind_count import gaussian

BAND = 3e9 + np.linspace(-5e7, 5e7, 12)
WIDE = Array.ula(24, frequencies_hz=BAND)
PANEL = Array([[x, 0, z] for x in np.arange(6) * 0.05 for z in np.arange(6) * 0.05], 0.1)
SOURCES = np.array([[1.5, 2.5, 0], [0.2, 3.2, 0], [-1.8, 2.4, 0]])


def responses(array, positions):
    """(M, N, P), from distances."""
    distances = np.linalg.norm(array.positions_m[:, None] - positions, axis=2)
    band = array.frequencies_hz if array.wideband else np.array([array.carrier_hz])
    return np.exp(-2j * np.pi * band[:, None, None] * distances / array.wave_speed_m_s)


def position_bound(array, positions, symbols, axes):
    """(K,) the variance of each position for unknown symbols, from finite differences."""
    a = responses(array, positions)
    steps = 1e-6 * np.eye(3)[axes]
    slopes = (
        np.dstack([responses(array, positions + h) - responses(array, positions - h) for h in steps]) / 2e-6
    )
    slopes -= a @ np.linalg.pinv(a) @ slopes
    powers = np.tile(symbols.conj() @ symbols.transpose(0, 2, 1), (1, len(axes), len(axes)))
    fisher = 2 * np.real(slopes.conj().transpose(0, 2, 1) @ slopes * powers).sum(axis=0)
    return np.linalg.inv(fisher).diagonal().reshape(len(axes), -1).sum(axis=0)


def covariances(Y):
    return Y @ Y.conj().swapaxes(-1, -2) / Y.shape[-1]


def aligned_error(found, true):
    """Of channels (M, N), each subcarrier aligned on its own."""
    along = np.abs(np.sum(found.conj() * true, axis=1)) ** 2 / np.sum(np.abs(found) ** 2, axis=1)
    return 1 - along.sum() / np.sum(np.abs(true) ** 2)


@pytest.mark.parametrize(("users", "paths"), [(2, 10), (4, 4)])
def test_users_are_separated_with_no_sectors(users, paths):
    estimator, ratios = PRCF(ARRAY, users=users), []
    for frame in range(80):
        draw = simulate(ARRAY, Scenario(users=users, paths=paths, snr_db=20), 11, frame)
        bound = 2 * paths * variance(draw.S, draw.noise_power) / np.sum(np.abs(draw.H) ** 2, axis=0)
        ratios.append(error(feed(estimator, draw.Y, None), draw.H).mean() / bound.mean())
    assert np.sort(ratios)[-2] < 10 and np.median(ratios) < 1.5


def test_the_predicted_error_shows_users_that_cannot_be_told_apart():
    rng, estimator, errors, predicted = np.random.default_rng(0), PRCF(ARRAY, users=2), [], []
    H = ARRAY.steering([20, 20], [70, 70.1])
    for _ in range(30):
        result = feed(estimator, H @ gaussian(rng, 2, 80) + 0.1 * gaussian(rng, 38, 80), None)
        errors.append(error(result, H).mean())
        predicted.append(result.predicted_nmse.mean())
    assert np.mean(errors) > 5 * 2 * 0.01 / (80 * 38)
    assert 0.2 < np.mean(predicted) / np.mean(errors) < 5


@pytest.mark.parametrize("method", [PRCF, MUSIC])
@pytest.mark.parametrize(
    ("array", "length", "filled", "users"),
    [(WIDE, 20, 1, None), (WIDE, 20, 0.4, None), (WIDE, 1, 1, 3), (PANEL, 80, 1, None)],
)
def test_single_paths_are_placed_at_their_bound(method, array, length, filled, users):
    rng, estimator, ratios = np.random.default_rng(1), method(array, users=users), []
    axes = [0, 1] if array is WIDE else [0, 1, 2]
    positions = SOURCES if array is WIDE else 0.35 * SOURCES + [0.12, 0, 0.3]
    a = responses(array, positions)
    for _ in range(15):
        symbols = 5 * gaussian(rng, len(a), 3, length) * (rng.random((len(a), 3, 1)) < filled)
        symbols[[0, -1, len(a) // 2], [0, 1, 2]] += 5 * gaussian(rng, 3, length)
        R = covariances(a @ symbols + gaussian(rng, len(a), array.elements, length))
        result = estimator.estimate(R if array.wideband else R[0], length)
        assert result.user_count == 3
        miss = np.sum((result.user_position_m - positions) ** 2, axis=1)
        ratios.append(miss / position_bound(array, positions, symbols, axes))
    assert np.sqrt(np.mean(ratios)) < 1.3


@pytest.mark.parametrize("method", [PRCF, MUSIC])
@pytest.mark.parametrize("length", [1, 12])
def test_wideband_noise_holds_no_user(method, length):
    rng, estimator = np.random.default_rng(2), method(WIDE)
    for _ in range(15):
        result = estimator.estimate(covariances(gaussian(rng, 12, 24, length)), length)
        assert result.valid and result.user_count == 0 and result.H_hat.shape == (12, 24, 1)


@pytest.mark.parametrize("options", [{}, {"sectors": "20:85,95:160"}, {"gains": "pilots"}, {"track": True}])
def test_coherent_paths_make_one_user(options):
    rng, estimator = np.random.default_rng(3), PRCF(WIDE, **options)
    places = np.array([[[3, 3, 0], [1, 4, 0], [4, 2, 0]], [[-1, 5, 0], [-4, 4, 0], [-5, 2.5, 0]]])
    H = np.dstack([responses(WIDE, own) @ [1, 0.6, 0.5j] for own in places])
    colour = 10 ** rng.uniform(-0.3, 0.3, (12, 1, 1)) * 10 ** rng.uniform(-0.15, 0.15, (24, 1))
    for _ in range(2):
        S = gaussian(rng, 100, 2)
        Y = H @ S.T + 0.3 * colour * gaussian(rng, 12, 24, 100)
        result = estimator.estimate(covariances(Y), 100, Y, S)
        assert result.path_count.tolist() == [3, 3]
        for user in range(2):  # least squares leaves 7e-4
            assert aligned_error(result.H_hat[..., user], H[..., user]) < 2e-4
    if "gains" in options:
        assert np.linalg.norm(result.H_hat - H) < 0.02 * np.linalg.norm(H)
    else:
        assert np.linalg.norm(result.H_hat) == pytest.approx(np.linalg.norm(H), rel=0.15)


def test_bad_wideband_frames_are_named():
    estimator = PRCF(WIDE)
    with pytest.raises(InputError, match=r"expected shape \(12, 24, 24\)"):
        estimator.estimate(np.eye(24), 10)
    with pytest.raises(InputError, match="frequencies_hz"):
        PRCF(Array.ula(24)).estimate(np.zeros((12, 24, 24)), 10)
    for value in 0, np.nan:
        assert not estimator.estimate(np.full((12, 24, 24), value), 10).valid
