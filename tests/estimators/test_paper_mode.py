"""Paper mode picks the grid points that the literal algorithms pick."""

import numpy as np
import pytest

from nfstream import Scenario, simulate
from nfstream.model.spans import default_sectors
from tests.estimators import literal
from tests.estimators.scenes import ARRAY, SECTORS, estimate, send

GRID = {"azimuths": (10, 120, 56), "ranges": (3.7, 68.45, 4)}


def places(result, user):
    count = result.path_count[user]
    return sorted(zip(result.range_m[user, :count], result.azimuth_deg[user, :count], strict=True))


@pytest.mark.parametrize(("snr_db", "epsilon"), [(-10, 0.01), (10, 0.01), (10, 0), (60, 0)])
@pytest.mark.parametrize("users", [1, 3])
def test_algorithm_1(users, snr_db, epsilon):
    grid = {"azimuths": (1, 120, 239), "ranges": (3.7, 68.45, 16)}
    ranges, azimuths = literal.grid(**grid)
    for frame in range(3):
        draw = simulate(ARRAY, Scenario(users=users, snr_db=snr_db), 1, frame)
        result = estimate("pr-ml", draw.Y, draw.S, mode="paper", epsilon=epsilon, **grid)
        for user in range(users):
            picks, h = literal.algorithm_1(
                draw.Y, draw.S, user, literal.steering(ranges, azimuths), 10, epsilon
            )
            assert places(result, user) == sorted(zip(ranges[picks], azimuths[picks], strict=True))
            np.testing.assert_allclose(result.H_hat[:, user], h, atol=1e-7)


@pytest.mark.parametrize(
    ("users", "snr_db", "epsilon", "paths"),
    [
        (1, 10, 0, 10),
        (2, -10, 0.01, 10),
        (2, 10, 0.01, 10),
        (2, 10, 0, 10),
        (2, 60, 0, 10),
        (2, 60, 0, 1),
        (4, 18, 0, 4),
    ],
)
def test_algorithm_2(users, snr_db, epsilon, paths):
    sectors = default_sectors(users)
    draw = simulate(ARRAY, Scenario(users=users, snr_db=snr_db, sectors=sectors, paths=paths), 2)
    result = estimate(
        "pr-cf", draw.Y, draw.S, mode="paper", epsilon=epsilon, max_paths=6, sectors=sectors, **GRID
    )
    for user, sector in enumerate(sectors):
        ranges, azimuths = literal.grid(**GRID, sector=sector)
        picks = literal.algorithm_2(
            draw.Y @ draw.Y.conj().T, users, literal.steering(ranges, azimuths), 6, epsilon
        )
        assert places(result, user) == sorted(zip(ranges[picks], azimuths[picks], strict=True))


def test_blind_channel_is_the_direction_nearest_the_signal_subspace():
    draw = simulate(ARRAY, Scenario(sectors=SECTORS), 3)
    result = estimate("pr-cf", draw.Y, draw.S, mode="paper", epsilon=0, sectors=SECTORS, **GRID)
    signal = np.linalg.svd(draw.Y)[0][:, :2]
    for user in range(2):
        span = np.linalg.qr(literal.steering(result.range_m[user], result.azimuth_deg[user]))[0]
        expected = span @ np.linalg.svd(span.conj().T @ signal)[0][:, 0]
        found = result.H_hat[:, user]
        assert abs(np.vdot(expected, found)) / np.linalg.norm(found) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("method", ["pr-cf", "music"])
def test_gains_from_pilots_project_the_compressed_observation(method):
    draw = simulate(ARRAY, Scenario(sectors=SECTORS), 4)
    result = estimate(method, draw.Y, draw.S, mode="paper", gains="pilots", sectors=SECTORS, **GRID)
    assert not result.blind
    for user in range(2):
        A = literal.steering(*np.transpose(places(result, user)))
        expected = A @ np.linalg.lstsq(A, literal.compressed(draw.Y, draw.S, user))[0]
        np.testing.assert_allclose(result.H_hat[:, user], expected, atol=1e-8)


@pytest.mark.parametrize(("paths", "snr_db"), [(10, 10), (1, 10), (1, 60)])
def test_music_takes_peaks_above_the_threshold_a_beamwidth_apart(paths, snr_db):
    draw = simulate(ARRAY, Scenario(sectors=SECTORS, paths=paths, snr_db=snr_db), 5)
    result = estimate("music", draw.Y, draw.S, mode="paper", sectors=SECTORS, epsilon=0.2, **GRID)
    grids = [literal.grid(**GRID, sector=sector) for sector in SECTORS]
    spectra = [literal.music(draw.Y @ draw.Y.conj().T, 2, literal.steering(*grid)) for grid in grids]
    threshold = 0.2 * max(spectrum.max() for spectrum in spectra)
    for user, ((ranges, azimuths), spectrum) in enumerate(zip(grids, spectra, strict=True)):
        cosines, picks = np.cos(np.radians(azimuths)), []
        while len(picks) < 10 and (not picks or spectrum.max() >= threshold):
            picks.append(spectrum.argmax())
            spectrum[np.abs(cosines - cosines[picks[-1]]) < 2 / np.sqrt(38**2 - 1)] = 0
        assert places(result, user) == sorted(zip(ranges[picks], azimuths[picks], strict=True))


@pytest.mark.parametrize("method", ["pr-cf", "music"])
def test_with_no_sectors_users_get_different_paths(method):
    H = literal.steering(np.array([5.0, 9.0]), np.array([40.0, 100.0]))
    Y, _ = send(H, 20)
    result = estimate(method, Y, None, mode="paper", users=2, azimuths="0:180:91", ranges="5:9:3")
    assert result.azimuth_deg[:, 0].tolist() == [40, 100]
    assert result.range_m[:, 0].tolist() == [5, 9]
