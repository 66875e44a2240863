"""What measured channels hold besides paths, simulated: pulses, rooms, and elements out of step."""

import numpy as np
import pytest

from nfstream import Array
from nfstream.estimators import METHODS
from nfstream.estimators.result import PathFlag
from nfstream.estimators.wideband.delay_search import DelaySearch
from tests.estimators.scenes import ARRAY, feed, send
from tests.jobs import rooms
from tests.jobs.rooms import gaussian

PRML = METHODS["pr-ml"]
BAND = 3e9 + (np.arange(64) - 31.5) * 100e6 / 64
LINE = Array.ula(38, frequencies_hz=BAND)
OFFSETS = (BAND - 3e9) / 50e6
ONE, TWO = np.ones((1, 1)), np.ones((2, 1))
ECHOES = np.array([8.0, 15.0, 20.0]), np.array([70.0, 100.0, 125.0]), np.array([60e-9, 170e-9, 330e-9])


def waves(array, points, delays):
    """(points, M, N) of unit size, each with this delay to the array's centre."""
    distances = np.linalg.norm(points[:, None] - array.positions_m, axis=2)
    distances -= np.linalg.norm(points - array.positions_m.mean(axis=0), axis=1)[:, None]
    flights = distances / array.wave_speed_m_s + np.reshape(delays, (-1, 1))
    return np.exp(-2j * np.pi * array.frequencies_hz[:, None] * flights[:, None])


def echoes(gains=(0.5, 1j, -0.4)):
    return np.tensordot(gains, waves(LINE, LINE.position(*ECHOES[:2]), ECHOES[2]), 1)


def twice(H, snr_db, rng):
    """Two pilots, which leave least squares this SNR."""
    return H[..., None] + gaussian(rng, *H.shape, 2) * np.sqrt(2) * 10 ** (-snr_db / 20), TWO


def said(estimator, words):
    return any(words in remark for remark in estimator.remarks)


@pytest.mark.parametrize("known", [True, False])
def test_each_echo_of_a_pulse_is_one_path(known):
    pulse = np.exp(-2 * OFFSETS**2 + 2.5j * OFFSETS**2)  # even, so that its peak is at delay 0
    H, rng, estimator = pulse[:, None] * echoes(), np.random.default_rng(0), PRML(LINE)
    Y, S = twice(H, 20, rng) if known else (H + 0.1 * gaussian(rng, *H.shape), ONE)
    found = estimator.estimate(Y, S)
    assert found.path_count[0] == 3 and said(estimator, "response over frequency")
    np.testing.assert_allclose(found.azimuth_deg[0], ECHOES[1][[1, 0, 2]], atol=0.05)
    np.testing.assert_allclose(found.delay_s[0], ECHOES[2][[1, 0, 2]], atol=0.5e-9)
    assert found.direct_path[0] == 1
    assert np.sum(np.abs(found.H_hat[..., 0] - H) ** 2) < 40 * 0.01  # least squares: 2,432 times the noise


def test_a_pulse_is_followed_from_frame_to_frame():
    H, rng = np.exp(-2 * OFFSETS**2)[:, None] * echoes(), np.random.default_rng(1)
    estimator = PRML(LINE, track=True)
    for _ in range(3):
        found = estimator.estimate(*twice(H, 20, rng))
        assert found.path_count[0] == 3 and np.sum(np.abs(found.H_hat[..., 0] - H) ** 2) < 40 * 0.01
    H = np.tensordot([1, 0.5], waves(LINE, LINE.position([9, 12], [40, 85]), [250e-9, 20e-9]), 1)
    assert estimator.estimate(*twice(H, 20, rng)).path_count[0] == 2 and not estimator.remarks


def test_echoes_from_one_place_are_not_taken_for_a_pulse():
    delays, estimator = [100e-9, 112e-9, 300e-9], PRML(LINE)
    H = np.tensordot([1, 0.6j, 0.7], waves(LINE, LINE.position([10, 10, 20], [80, 80, 120]), delays), 1)
    found = estimator.estimate(*twice(H, 20, np.random.default_rng(2)))
    np.testing.assert_allclose(np.sort(found.delay_s[0, :3]), delays, atol=0.2e-9)
    assert not estimator.remarks


def test_a_strong_echo_that_does_not_ring_rules_out_a_response(monkeypatch):
    monkeypatch.setattr(DelaySearch, "_with_response", lambda *_: pytest.fail("a response was tried"))
    places = LINE.position([10, 10, 10, 20, 15], [80, 80, 80, 120, 50])
    H = np.tensordot([1, 0.8j, -0.5, 0.9, 0.2], waves(LINE, places, [1e-7, 115e-9, 130e-9, 3e-7, 4e-7]), 1)
    assert PRML(LINE).estimate(*twice(H, 20, np.random.default_rng(2))).path_count[0] == 5


PROBE = Array((np.arange(48) - 23.5) / 2, None, np.linspace(750, 1250, 32), 1000)  # a wavelength of 1 m


def wave_to_probe(x, y):
    """(M, N) a cylindrical wave, and the cosines of its angles from broadside."""
    distances = np.hypot(PROBE.positions_m[:, 0] - x, y)
    return np.exp(
        -2j * np.pi * np.outer(PROBE.frequencies_hz / 1000, distances)
    ) / distances**0.5, y / distances


@pytest.mark.parametrize(("across", "away"), [(1.0, 30.0), (-2.0, 25.0)])
def test_a_source_behind_an_obstacle_keeps_its_range(across, away):
    """By Kirchhoff's integral and Babinet's principle, for a strip 2.5 wavelengths wide."""
    rng, cycles, H = np.random.default_rng(12), PROBE.frequencies_hz[:, None] / 1000, wave_to_probe(1, 50)[0]
    for x in across + np.arange(-1.2, 1.25, 0.1):
        (wave, cosines), reach = wave_to_probe(x, away), np.hypot(x - 1, 50 - away)
        lit = np.exp(-2j * np.pi * cycles * reach) / reach**0.5
        H = H - 0.1 * np.sqrt(1j * cycles) * lit * wave * (cosines + (50 - away) / reach) / 2
    H = 7 * H * (1 + 0.07 * gaussian(rng, 48))
    found = PRML(PROBE, ranges="10:inf").estimate(H + 0.03 * gaussian(rng, *H.shape), ONE)
    assert np.linalg.norm(found.position_m[0, 0] - (1, 50, 0)) < min(0.75, 2 * found.range_std_m[0, 0])


def test_a_directive_echo_is_one_path_with_all_its_power():
    rng, (wall, _), (near, cosines) = np.random.default_rng(13), wave_to_probe(1, 50), wave_to_probe(-3, 12)
    near = near * cosines**8 * np.exp(-2j * np.pi * PROBE.frequencies_hz[:, None] * 0.012)
    H = 7 * (wall + 0.3 * near) * (1 + 0.2 * gaussian(rng, 48))
    found = PRML(PROBE, ranges="6:inf").estimate(H + 0.03 * gaussian(rng, *H.shape), ONE)
    assert np.count_nonzero(np.abs(found.delay_s[0] - 0.0244) < 0.002) == 1
    assert np.linalg.norm(found.user_position_m[0] - (-3, 12, 0)) < 0.3
    share = np.abs(found.gain[0, found.direct_path[0]] / found.gain[0, 0])
    assert share == pytest.approx(0.3 * np.linalg.norm(near) / np.linalg.norm(wall), rel=0.12)


def test_paths_that_cancel_are_flagged():
    H = np.tensordot([1, -1], waves(LINE, LINE.position([10, 10], [80, 80.6]), [100e-9, 100e-9]), 1)
    found = PRML(LINE).estimate(*twice(H, 30, np.random.default_rng(3)))
    assert found.path_count[0] == 2 and (found.path_flags[0] & PathFlag.CROWDED).all()


def test_zero_padding_does_not_set_the_noise_level():
    rng, array = np.random.default_rng(4), Array.ula(16, frequencies_hz=3e9 + np.arange(128) * 1e6)
    traces = gaussian(rng, 128, 16) * (np.arange(128) >= 40)[:, None]
    H = np.fft.fft(traces, axis=0, norm="ortho") + 3 * waves(array, array.position([5], [80]), 600e-9)[0]
    assert 0.5 < PRML(array).estimate(H, ONE).noise_power < 1.5


def test_a_faint_first_echo_is_the_direct_path():
    found = PRML(LINE).estimate(*twice(echoes((0.15, 1, 0.5)), 10, np.random.default_rng(5)))
    assert found.azimuth_deg[0, found.direct_path[0]] == pytest.approx(70, abs=0.2)


ROOM = "0:4,0:4,1"
MICROPHONES = Array(
    np.random.default_rng(0).uniform([0, 0, 0.5], [4, 4, 2.2], (14, 3)), None, np.arange(500, 2500, 20.0), 343
)
SOURCE = np.array([[2.6, 1.3, 1.0]])


def heard_from(point, late_m=0.0):
    flight = np.linalg.norm(point - MICROPHONES.positions_m.mean(axis=0)) + late_m
    return waves(MICROPHONES, point, flight / 343)[0]


@pytest.mark.parametrize("timing", ["absolute", "free"])
def test_a_source_among_elements_out_of_phase_is_placed_by_its_envelopes(timing):
    rng, estimator = np.random.default_rng(6), PRML(MICROPHONES, box=ROOM, timing=timing)
    H = heard_from(SOURCE, 3.0 * (timing == "free")) * rng.uniform(0.5, 2, 14) * np.exp(7j * rng.random(14))
    found = estimator.estimate(H + gaussian(rng, *H.shape), ONE)
    miss = np.linalg.norm(found.user_position_m[0] - SOURCE)
    assert miss < 0.03 and said(estimator, "times of arrival")
    assert miss < 4 * np.hypot(found.range_std_m, found.range_m * np.radians(found.azimuth_std_deg))
    estimator.estimate(gaussian(rng, *H.shape), ONE)
    assert not said(estimator, "times of arrival")


@pytest.mark.parametrize(("timing", "direct"), [("free", 0), ("absolute", 1)])
def test_in_a_box_the_direct_path_is_the_strongest_whose_delay_fits(timing, direct):
    others = np.array([[[0.8, 3.0, 1.0]], [[2.0, 2.2, 1.0]]])
    H = 0.7 * heard_from(SOURCE) + heard_from(others[0], 2.0) + 0.4 * heard_from(others[1])
    estimator = PRML(MICROPHONES, box=ROOM, timing=timing)
    found = estimator.estimate(*twice(H, 10, np.random.default_rng(7)))
    assert found.path_count[0] == 3 and found.direct_path[0] == direct and not estimator.remarks
    np.testing.assert_allclose(found.position_m[0, 1], SOURCE[0], atol=0.005)


def test_a_source_among_the_elements_gets_the_advice_of_a_box():
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    ring = Array(0.3 * np.column_stack([np.cos(angles), np.sin(angles)]), 0.1)
    estimator = PRML(ring, max_paths=2)
    for range_m, advised in (0.8, True), (3.0, False):
        estimator.estimate(*send(ring.steering(range_m, 40.0)[:, None], 10))
        assert said(estimator, "--box") == advised
    estimator = PRML(Array(rooms.CEILING, 0.326))
    estimator.estimate(rooms.waves(SOURCE, np.array([920e6]))[0, 0], ONE)
    assert said(estimator, "--box")


def test_noise_of_unknown_power_has_no_user():
    rng, estimator = np.random.default_rng(8), PRML(ARRAY)
    assert sum(estimator.estimate(gaussian(rng, 38), ONE).user_count for _ in range(1000)) <= 1
    assert said(estimator, "no path stands out")


def test_many_weak_paths_together_are_heard():
    rng, array = np.random.default_rng(11), Array.ula(128)
    H = array.steering(np.inf, rng.uniform(60, 120, 200)) @ gaussian(rng, 200, 10)
    assert all(PRML(array, max_paths=1).estimate(h, ONE).user_count for h in H.T)


def test_a_weak_path_in_a_room_is_kept_and_flagged():
    rng, band = np.random.default_rng(9), np.array([920e6])
    estimator, places = (
        PRML(Array(rooms.CEILING, rooms.C / 920e6), box=rooms.BOX),
        rooms.floor_places(rng, 30),
    )
    found = [estimator.estimate(h[0], ONE) for h in rooms.channels(rng, places, band)]
    misses = np.linalg.norm([each.user_position_m[0] for each in found] - places, axis=1)
    flagged = np.array([each.path_flags[0, 0] & PathFlag.AMBIGUOUS > 0 for each in found])
    assert (misses < 0.2).sum() >= 27 and flagged.any() and flagged[misses > 0.2].all()
    noise = [estimator.estimate(gaussian(rng, 42), ONE) for _ in range(200)]
    assert all(each.path_flags[0, 0] & PathFlag.AMBIGUOUS for each in noise if each.user_count)


def scores(estimator, frames, frame):
    """The root mean square of the strongest path's azimuth error, in its own deviations."""
    rng, ratios = np.random.default_rng(10), []
    for _ in range(frames):
        azimuth = rng.uniform(50, 130)
        found = feed(estimator, *frame(azimuth, rng))
        ratios.append((found.azimuth_deg[0, 0] - azimuth) / found.azimuth_std_deg[0, 0])
    return np.sqrt(np.mean(np.square(ratios)))


@pytest.mark.parametrize("degrees", [0, 4])
@pytest.mark.parametrize(("array", "frames", "snr_db"), [(ARRAY, 300, 30), (LINE, 25, 15)])
def test_deviations_allow_for_errors_of_phase(array, frames, snr_db, degrees):
    def frame(azimuth, rng):
        errors = np.exp(1j * np.radians(degrees) * rng.standard_normal(38))
        return twice(array.steering(10.0, azimuth, 0, 1e-7 * array.wideband) * errors, snr_db, rng)

    assert scores(PRML(array), frames, frame) == pytest.approx(1, abs=2.5 / np.sqrt(frames))


def test_deviations_allow_for_errors_that_neighbours_share():
    def frame(azimuth, rng):
        errors = np.convolve(gaussian(rng, 43), np.ones(6) / np.sqrt(6), "valid")
        return (ARRAY.steering(10.0, azimuth) * (1 + 0.15 * errors) + 0.05 * gaussian(rng, 38))[:, None], ONE

    assert 0.5 < scores(PRML(ARRAY, max_paths=1), 200, frame) < 1.4  # as white noise, they would give 2.4
