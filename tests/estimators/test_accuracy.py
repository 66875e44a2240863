"""Refined estimates against the closed-form bound `2 P v`, on fewer trials than the sweeps use."""

from dataclasses import replace

import numpy as np
import pytest

from nfstream import MUSIC, PRCF, PRML, LeastSquares, PathFlag, Scenario, simulate
from nfstream.model.spans import default_sectors
from tests.estimators import literal
from tests.estimators.scenes import ARRAY, BLIND, SECTORS, error, estimate, feed, send, variance

REGION = {"azimuths": (0, 120), "ranges": (3.7, 68.45)}


def trials(estimator, scenario, count):
    """Errors, bounds and predicted errors, each (count, K)."""
    rows = []
    for frame in range(count):
        draw = simulate(ARRAY, scenario, 11, frame)
        result = feed(estimator, draw.Y, draw.S)
        bound = 2 * scenario.paths * variance(draw.S, draw.noise_power) / np.sum(np.abs(draw.H) ** 2, axis=0)
        rows.append((error(result, draw.H), bound, result.predicted_nmse))
    return np.transpose(rows, (1, 0, 2))


def test_least_squares_is_the_pseudo_inverse():
    draw = simulate(ARRAY, Scenario(users=3), 1)
    result = LeastSquares(ARRAY).estimate(draw.Y, draw.S)
    np.testing.assert_allclose(result.H_hat, draw.Y @ np.linalg.pinv(draw.S.T), atol=1e-12)
    assert result.noise_power == pytest.approx(0.1, rel=0.08)


@pytest.mark.parametrize("snr_db", [-10, 10, 25])
@pytest.mark.parametrize("paths", [1, 4, 10])
def test_prml_reaches_its_bound_and_knows_it(paths, snr_db):
    errors, bounds, predicted = trials(PRML(ARRAY, **REGION), Scenario(paths=paths, snr_db=snr_db), 100)
    assert errors.mean() < 1.25 * bounds.mean()
    assert abs(10 * np.log10(predicted.mean() / errors.mean())) < 2


@pytest.mark.parametrize("wrong", [{"paths": 30}, {"taper_db": 6}, {"phase_error_deg": 5}])
@pytest.mark.parametrize("snr_db", [-10, 10, 40])
def test_prml_is_no_worse_than_least_squares_where_the_model_is_wrong(wrong, snr_db):
    scenario = Scenario(snr_db=snr_db, **wrong)
    model, plain = (trials(method(ARRAY), scenario, 30)[0].mean() for method in (PRML, LeastSquares))
    assert model < 1.02 * plain


@pytest.mark.parametrize(("users", "snr_db"), [(1, 18), (2, -10), (2, 25), (4, 18)])
def test_prcf_nears_the_bound_and_beats_music(users, snr_db):
    sectors = default_sectors(users)
    scenario = Scenario(users=users, snr_db=snr_db, sectors=sectors)
    errors, bounds, _ = trials(PRCF(ARRAY, sectors=sectors, **REGION), scenario, 30)
    assert errors.mean() < 1.5 * bounds.mean()
    assert errors.mean() < trials(MUSIC(ARRAY, sectors=sectors, **REGION), scenario, 30)[0].mean()


@pytest.mark.parametrize(("users", "paths"), [(2, 1), (2, 4), (3, 3)])
def test_prcf_needs_no_sectors_and_no_user_count(users, paths):
    errors, bounds, _ = trials(PRCF(ARRAY), Scenario(users=users, paths=paths, snr_db=15), 40)
    assert np.median(errors) < 2 * np.median(bounds)


@pytest.mark.parametrize("snapshots", [12, 80, 800])
@pytest.mark.parametrize("users", [1, 2, 5])
def test_user_count_and_noise_come_from_the_covariance(users, snapshots):
    for frame in range(10):
        draw = simulate(ARRAY, Scenario(users=users, snapshots=snapshots, paths=3), 3, frame)
        result = estimate("music", draw.Y, None)
        assert result.H_hat.shape[1] == users
        assert result.noise_power == pytest.approx(0.1, rel=0.25)


@pytest.mark.parametrize("method", ["pr-ml", "pr-cf"])
@pytest.mark.parametrize("snr_db", [0, 20])
def test_intervals_hold_the_truth_95_times_in_100(method, snr_db):
    rng, held = np.random.default_rng(5), []
    estimator = {"pr-ml": PRML, "pr-cf": PRCF}[method](ARRAY, users=1)
    for trial in range(200):
        ranges, azimuths = rng.uniform(4, 15, 3), np.array([55, 85, 120]) + rng.uniform(-5, 5, 3)
        H = literal.steering(ranges, azimuths) @ np.array([[0.7], [0.55], [0.45]])
        result = feed(estimator, *send(H, snr_db, seed=trial))
        found = np.nanargmin(np.abs(result.azimuth_deg[0] - azimuths[:, None]), axis=1)
        held.append(
            [
                np.abs(result.range_m[0, found] - ranges) < 1.96 * result.range_std_m[0, found],
                np.abs(result.azimuth_deg[0, found] - azimuths) < 1.96 * result.azimuth_std_deg[0, found],
            ]
        )
    for share in np.mean(held, axis=(0, 2)):
        assert 0.90 <= share <= 0.98


@pytest.mark.parametrize("method", ["pr-ml", *BLIND])
def test_a_range_beyond_reach_is_flagged(method):
    H = literal.steering(np.array([5.0, 5000.0]), np.array([40.0, 100.0]))
    result = estimate(method, *send(H, 10), users=2)
    assert (result.path_flags[:, 0] & PathFlag.RANGE_UNRESOLVED).tolist() == [0, 1]


@pytest.mark.parametrize("method", ["pr-ml", *BLIND])
@pytest.mark.parametrize("mode", ["refined", "paper"])
def test_paths_add_up_to_the_channel_strongest_first(method, mode):
    draw = simulate(ARRAY, Scenario(paths=3, sectors=SECTORS, snr_db=20), 4)
    result = estimate(method, draw.Y, draw.S, mode=mode, sectors=SECTORS)
    total = np.nansum(ARRAY.steering(result.range_m, result.azimuth_deg) * result.gain, axis=2)
    assert np.linalg.norm(total - result.H_hat) < 0.01 * np.linalg.norm(result.H_hat)
    assert not (np.diff(np.abs(result.gain), axis=1) > 0).any()


def test_a_blind_channel_is_scaled_for_symbols_of_unit_power():
    draw = simulate(ARRAY, Scenario(sectors=SECTORS, pilots="orthogonal", snr_db=20), 4)
    result = estimate("pr-cf", draw.Y, None, sectors=SECTORS)
    np.testing.assert_allclose(
        np.linalg.norm(result.H_hat, axis=0), np.linalg.norm(draw.H, axis=0), rtol=0.01
    )
    np.testing.assert_allclose(np.angle(result.gain[:, 0]), 0, atol=1e-12)


@pytest.mark.parametrize("sectors", [SECTORS, None])
def test_gains_from_pilots_follow_the_pilots_order(sectors):
    draw = simulate(ARRAY, Scenario(paths=4, sectors=sectors or SECTORS[::-1]), 8)
    assert error(estimate("pr-cf", draw.Y, draw.S, gains="pilots", sectors=sectors), draw.H).max() < 1e-3


@pytest.mark.parametrize(("method", "sectors"), [(PRML, None), (PRCF, SECTORS), (PRCF, None)])
def test_tracking_keeps_the_accuracy_and_recovers_from_jumps(method, sectors):
    scenario = Scenario(paths=4, speed_m_s=1, hold=20, sectors=SECTORS)
    cold, warm = (
        trials(method(ARRAY, sectors=sectors, users=2, track=on), scenario, 100)[0] for on in (False, True)
    )
    assert warm.mean() < 10**0.05 * cold.mean()
    assert warm[21::20].mean() < 2 * cold.mean()
    assert not np.array_equal(cold, warm)


@pytest.mark.parametrize("method", [PRML, PRCF])
@pytest.mark.parametrize(("snr_db", "speed_m_s"), [(0, 5), (30, 1), (10, 20)])
def test_quick_sources_are_tracked_no_worse_than_from_cold_and_gain_no_paths(method, snr_db, speed_m_s):
    scenario = Scenario(paths=1, snr_db=snr_db, speed_m_s=speed_m_s, hold=30, sectors=SECTORS, ranges=(4, 20))
    draws = [simulate(ARRAY, scenario, 12, frame) for frame in range(120)]
    cold, warm = (
        [feed(estimator, draw.Y, draw.S) for draw in draws]
        for estimator in (method(ARRAY, sectors=SECTORS, track=on) for on in (False, True))
    )
    errors = [
        np.mean([error(result, draw.H) for result, draw in zip(run, draws, strict=True)])
        for run in (cold, warm)
    ]
    assert errors[1] < 1.1 * errors[0]
    assert np.mean([result.path_count for result in warm]) < 1.05


@pytest.mark.parametrize("snr_db", [25, 50, 100])
def test_tracking_is_no_worse_than_least_squares_where_the_model_is_wrong(snr_db):
    scenario = Scenario(paths=2, snr_db=snr_db, speed_m_s=1, hold=0, phase_error_deg=5)
    tracked, plain = (
        trials(each, scenario, 20)[0] for each in (PRML(ARRAY, track=True), LeastSquares(ARRAY))
    )
    assert tracked.mean() < 1.05 * plain.mean()


def test_steady_gains_are_predicted_though_each_frame_has_a_phase_of_its_own():
    scenario = Scenario(users=1, paths=1, hold=0)
    S, rng, estimator, errors = (
        simulate(ARRAY, scenario, 0).S,
        np.random.default_rng(5),
        PRML(ARRAY, track=True),
        [],
    )
    waves, turns = ARRAY.steering(np.full(5, 30.0), np.linspace(30, 150, 5)), rng.uniform(-0.6, 0.6, 5)
    for frame in range(200):
        h = waves @ np.exp(1j * (turns * frame + rng.uniform(0, 7)))
        noise = rng.standard_normal((38, 2 * len(S))).view(complex) / 2**0.5
        found = estimator.estimate(np.outer(h, S[:, 0]) + noise, S).H_hat[:, 0]
        errors.append(np.sum(np.abs(found - h) ** 2) / variance(S, 1.0)[0])
    assert np.mean(errors[20:]) < 5 * (1 + 1 / 3)  # what five faded frames with free gains would leave


def test_with_one_snapshot_the_path_count_and_noise_come_from_the_fit():
    scenario = Scenario(users=1, snapshots=1, paths=3, snr_db=25, pilots="qpsk")
    errors, bounds, _ = trials(PRML(ARRAY), scenario, 100)
    assert errors.mean() < 1.5 * bounds.mean()
    draws = [simulate(ARRAY, replace(scenario, paths=2), 1, frame) for frame in range(30)]
    noise = np.mean([estimate("pr-ml", draw.Y, draw.S).noise_power for draw in draws])
    assert noise == pytest.approx(10**-2.5, rel=0.2)
    assert estimate("pr-ml", draws[0].Y, draws[0].S, noise_power=0.5).noise_power == 0.5
