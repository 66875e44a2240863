"""Paths with delays, against the bound `(1 + d / 2) P v` and a Wiener filter that is told the profile."""

import numpy as np
import pytest

from nfstream import PRCF, PRML, Array, LeastSquares, PathFlag, Scenario, nmse, simulate

C = 299_792_458.0
EVEN = 3e9 + 100e6 / 64 * np.arange(-32, 32)
X = 0.05 * (np.arange(38) - 18.5)
BANDS = {
    "even": EVEN,
    "gaps, shuffled": np.random.default_rng(0).permutation(np.delete(EVEN, np.r_[20:30, 41, 55])),
    "uneven": np.random.default_rng(0).uniform(2.95e9, 3.05e9, 48),
    "an octave": np.linspace(2e9, 4e9, 600),
}


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def channel(band, ranges, azimuths, delays, gains):
    phi = np.radians(azimuths)
    detours = np.hypot(X[:, None] - ranges * np.cos(phi), ranges * np.sin(phi)) - ranges
    return np.exp(-2j * np.pi * band[:, None, None] * (delays + detours / C)) @ gains


def scene(rng, band, paths, latest=200e-9):
    places = rng.uniform([[4], [20], [0]], [[40], [160], [latest]], (3, paths))
    return channel(band, *places, np.exp(2j * np.pi * rng.random(paths)) / np.sqrt(paths)), places


def sounded(rng, H, snr_db, S=None):
    """Two pilots that leave least squares this SNR."""
    S = np.ones((2, 1)) if S is None else S
    return H[..., None] * S[..., None, :, 0] + noise(rng, *H.shape, 2) * np.sqrt(2 * 10 ** (-snr_db / 10)), S


@pytest.mark.parametrize(("name", "snr_db"), [*((name, 10) for name in BANDS), ("even", -10), ("even", 40)])
def test_the_channel_is_at_its_bound(name, snr_db):
    rng, band, errors = np.random.default_rng(1), BANDS[name], []
    estimator = PRML(Array(X, frequencies_hz=band))
    for _ in range(8 if len(band) > 100 else 30):
        H, _ = scene(rng, band, 5)
        errors.append(np.sum(np.abs(estimator.estimate(*sounded(rng, H, snr_db)).H_hat[..., 0] - H) ** 2))
    assert np.mean(errors) < (1.25 if snr_db > 0 else 2) * 2.5 * 5 * 10 ** (-snr_db / 10)


def test_pilots_of_unequal_power_weigh_the_subcarriers():
    rng, estimator, ratios = np.random.default_rng(2), PRML(Array(X, frequencies_hz=EVEN)), []
    for _ in range(20):
        H, S = scene(rng, EVEN, 4)[0], noise(rng, 64, 2, 1)
        error = np.sum(np.abs(estimator.estimate(*sounded(rng, H, 10, S)).H_hat[..., 0] - H) ** 2)
        ratios.append(error / (2.5 * 4 * 0.2 / np.mean(np.sum(np.abs(S) ** 2, axis=1))))
    assert np.mean(ratios) < 1.3


@pytest.mark.parametrize("wavelength", [None, C / 2.9e9])
def test_the_paths_add_up_to_the_channel(wavelength):
    rng, array = np.random.default_rng(3), Array(X, wavelength, EVEN)
    H, (_, azimuths, delays) = scene(rng, EVEN, 3)
    found = PRML(array).estimate(*sounded(rng, H, 30))
    total = array.steering(found.range_m[0], found.azimuth_deg[0], 0, found.delay_s[0]) @ found.gain[0]
    assert np.linalg.norm(total - H) < 0.01 * np.linalg.norm(H)
    np.testing.assert_allclose(np.sort(found.delay_s[0]), np.sort(delays), atol=2e-11)
    np.testing.assert_allclose(np.sort(found.azimuth_deg[0]), np.sort(azimuths), atol=0.02)


@pytest.mark.parametrize("offset", [0, 300e-9, 590e-9, -60e-9])
def test_a_packets_own_timing_changes_no_direction_or_difference_of_delay(offset):
    places = np.array([[20.0, 9.0], [70.0, 120.0], [30e-9 + offset, 110e-9 + offset]])
    H = channel(EVEN, *places, np.array([0.6, 0.8j]))
    found = PRML(Array(X, frequencies_hz=EVEN)).estimate(*sounded(np.random.default_rng(4), H, 20))
    assert found.direct_path[0] == 1
    assert found.azimuth_deg[0, 1] == pytest.approx(70, abs=0.02)
    assert found.delay_s[0, 0] - found.delay_s[0, 1] == pytest.approx(80e-9, abs=1e-10)


def test_absolute_timing_gives_the_range_that_curvature_cannot():
    H = channel(
        EVEN, np.array([90.0, 8.0]), np.array([50.0, 100.0]), np.array([90 / C, 400e-9]), np.array([0.6, 0.8])
    )
    frame, array = sounded(np.random.default_rng(5), H, -5), Array(X, frequencies_hz=EVEN)
    free, absolute = (PRML(array, timing=timing).estimate(*frame) for timing in ("free", "absolute"))
    assert free.range_std_m[0, 1] > 5
    assert absolute.range_m[0, 1] == pytest.approx(90, abs=0.3)
    assert not absolute.path_flags[0, 1] & PathFlag.RANGE_UNRESOLVED
    assert absolute.range_m[0, 0] == pytest.approx(8, abs=1)  # a scatterer's range is not its delay


@pytest.mark.parametrize("snr_db", [0, 25])
def test_a_diffuse_tail_costs_few_paths_and_no_more_error_than_a_wiener_filter(snr_db):
    rng, estimator, apart = (
        np.random.default_rng(6),
        PRML(Array(X, frequencies_hz=EVEN)),
        EVEN[:, None] - EVEN,
    )
    ours = theirs = count = 0
    for _ in range(4):
        H, (_, _, delays) = scene(rng, EVEN, 4, 400e-9)
        tail = 0.3 * np.exp(-2j * np.pi * apart * delays.min()) / (1 + 2j * np.pi * apart * 60e-9)
        H = np.sqrt(0.7) * H + np.linalg.cholesky(tail + 1e-12 * np.eye(64)) @ noise(rng, 64, 38)
        told = tail + 0.7 / 4 * np.exp(-2j * np.pi * apart[..., None] * delays).sum(axis=2)
        Y, S = sounded(rng, H, snr_db)
        found, filtered = (
            estimator.estimate(Y, S),
            told @ np.linalg.solve(told + 10 ** (-snr_db / 10) * np.eye(64), Y.mean(axis=2)),
        )
        ours, theirs = (
            ours + np.sum(np.abs(found.H_hat[..., 0] - H) ** 2),
            theirs + np.sum(np.abs(filtered - H) ** 2),
        )
        count += found.path_count[0]
    assert ours < theirs
    assert count <= 1.5 * 4 * 4


@pytest.mark.parametrize("snr_db", [-10, 40])
def test_a_channel_of_no_paths_at_all_is_no_worse_than_least_squares(snr_db):
    rng, array = np.random.default_rng(7), Array(X, frequencies_hz=EVEN)
    H = noise(rng, 64, 38)
    frame = sounded(rng, H, snr_db)
    model, plain = (
        nmse(method(array).estimate(*frame).H_hat, H[..., None]) for method in (PRML, LeastSquares)
    )
    assert model < 1.02 * plain


@pytest.mark.parametrize(("band", "gain_db"), [(None, 1.5), (EVEN, -0.5)])
def test_tracking_gains_on_a_moving_channel(band, gain_db):
    array, told = Array.ula(frequencies_hz=band), {"sectors": "0:55,65:120", "ranges": "3.7:68.45"}
    wide = {} if band is None else {"delays": "0:400ns", "snapshots": 4, "pilots": "orthogonal"}
    scenario = Scenario(speed_m_s=1, hold=40, **told, **wide)
    draws = [simulate(array, scenario, 8, frame) for frame in range(240 if band is None else 45)]
    cold, warm = (
        np.array([nmse(estimator.estimate(draw.Y, draw.S).H_hat, draw.H) for draw in draws])
        for estimator in (PRML(array, **told), PRML(array, track=True, **told))
    )
    between_jumps = np.arange(len(draws)) % 40 >= 2
    assert 10 * np.log10(cold[between_jumps].mean() / warm[between_jumps].mean()) > gain_db


def test_a_search_ends_though_it_finds_and_drops_the_same_path_in_turn():
    array = Array.ula(frequencies_hz=EVEN + 100e6 / 128)
    told = {"sectors": "0:55,65:120", "ranges": "3.7:68.45"}
    draw = simulate(array, Scenario(delays="0:400ns", snapshots=8, **told), 0, 2)
    found = PRCF(array, **told).estimate(draw.Y @ draw.Y.conj().mT / 8, 8)
    assert nmse(found.H_hat, draw.H, aligned=True).max() < 0.05


def test_a_dense_scene_is_flagged_and_a_sparse_one_is_not():
    array, told = Array.ula(), {"sectors": "0:55,65:120"}
    estimator, shares = PRML(array, **told), []
    for paths in (2, 10):
        found = [
            estimator.estimate(draw.Y, draw.S)
            for draw in (simulate(array, Scenario(paths=paths, **told), 9, n) for n in range(40))
        ]
        flagged = sum(np.count_nonzero(each.path_flags & PathFlag.CROWDED) for each in found)
        shares.append(flagged / sum(each.path_count.sum() for each in found))
    assert shares[0] < 0.05 and shares[1] > 0.7
