"""The tracker, on made-up estimates whose truth and errors are known, and behind PR-CF."""

from dataclasses import replace

import numpy as np
import pytest

from nfstream import PRCF, Array, InputError, Scenario, simulate
from nfstream.estimators.tracks.tracker import COAST_FRAMES, Tracker
from tests.estimators.walkers import LINE, estimate_of

CIRCLE = Array(0.17 * np.column_stack([f(np.arange(5) * 0.4 * np.pi) for f in (np.cos, np.sin)]), 0.345)
CEILING = Array(np.random.default_rng(0).uniform(-1, 1, (30, 3)) * [1, 1, 0] + [4, 2, 3], 0.1)
DT = 0.02


def straight(start, velocity):
    return lambda t: np.add(start, np.multiply(velocity, t))


def follow(users_at, frames, seed=0, array=LINE, times=None, **options):
    """Each frame's number, estimate and tracks, and the true users' columns."""
    rng, tracker = np.random.default_rng(seed), Tracker(array, DT)
    for seq in frames:
        time_s = seq * DT if times is None else times[seq]
        estimate, columns = estimate_of(rng, users_at(time_s), array, **options)
        yield seq, estimate, tracker.update(estimate, None if times is None else time_s, seq), columns


@pytest.mark.parametrize(
    "start, velocity, options",
    [
        ([2.6, 11.4, 0], [1.4, 0.5, 0], {}),
        ([0, 11, 0], [0, 1.5, 0], {}),
        ([-20, 25, 0], [20, 0, 0], {"nearness_std": 0.001}),
        ([-3, 12, 0], [1.4, 0.5, 0], {"angle_std": 0.02, "nearness_std": 0.0005, "worse": 5}),
        ([2.5, 2.02, 0.5], [1.5, 0, 0.2], {"array": CEILING, "solid": True, "nearness_std": 0.005}),
        ([2.5, 2.1, 3], [1.5, 0, 0], {"array": CEILING, "angle_std": 1, "nearness_std": 0.02}),
    ],
    ids=["walker", "straight away", "car", "deviations too small", "under a ceiling", "through the array"],
)
def test_steady_motion_halves_the_error_and_gives_the_velocity(start, velocity, options):
    place, array, single, tracked = straight(start, velocity), options.get("array", LINE), [], []
    for seed in range(2):
        for seq, estimate, tracks, _ in follow(lambda t: [[place(t)]], range(100), seed, **options):
            if seq >= 4:
                elevation = 0 if estimate.elevation_deg is None else estimate.elevation_deg[0, 0]
                found = array.position(estimate.range_m[0, 0], estimate.azimuth_deg[0, 0], elevation)
                single.append(np.linalg.norm(found - place(seq * DT)))
                tracked.append(np.linalg.norm(tracks.track_position_m[0] - place(seq * DT)))
                assert tracks.user_id.tolist() == [0]
        assert np.linalg.norm(tracks.track_velocity_m_s[0] - velocity) < 0.2 * np.linalg.norm(velocity)
    assert np.median(tracked) < 0.5 * np.median(single)


@pytest.mark.parametrize("precision", [1, 1e-4])
def test_a_turn_is_followed(precision):
    def place(t):
        return np.array([-2 + 1.5 * min(t, 1), 10 + 1.5 * max(t - 1, 0), 0])

    options = {"angle_std": 0.03 * precision, "nearness_std": 0.0005 * precision}
    for seq, _, tracks, _ in follow(lambda t: [[place(t)]], range(110), **options):
        assert seq < 4 or np.linalg.norm(tracks.track_position_m[0] - place(seq * DT)) < 0.25
    assert tracks.user_id[0] == 0 and np.allclose(tracks.track_velocity_m_s[0], [0, 1.5, 0], atol=0.3)


def test_a_far_source_has_a_bearing_across_north_and_no_position():
    place, errors = straight([3000, -500, 0], [0, 500, 0]), []
    options = {"array": CIRCLE, "angle_std": 2, "nearness_std": 0.3}
    for seq, _, tracks, _ in follow(lambda t: [[place(t)]], range(100), **options):
        if seq >= 10:
            x, y, _ = place(seq * DT)
            errors.append((tracks.track_azimuth_deg[0] - np.degrees(np.arctan2(y, x)) + 180) % 360 - 180)
            assert tracks.user_id[0] == 0 and np.isnan(tracks.track_position_m).all()
    assert np.sqrt(np.mean(np.square(errors))) < 1


@pytest.mark.parametrize("range_m", [10, 1e5], ids=["near", "bearings only"])
@pytest.mark.parametrize("trouble", ["none", "silent", "dropped"])
def test_users_that_cross_keep_their_numbers(range_m, trouble):
    def users(t):
        places = [[LINE.position(range_m, 90 + sign * 10 * (t - 0.5))] for sign in (1, -1)]
        return places[:1] if trouble == "silent" and 20 <= round(t / DT) < 30 else places

    frames = [seq for seq in range(50) if trouble != "dropped" or not 20 <= seq < 30]
    for seed in range(3):
        seen = {
            seq: (tracks.user_id[at], tracks.path_id[at, 0])
            for seq, _, tracks, at in follow(users, frames, seed)
        }
        assert np.array_equal(seen[4], seen[49]) and sorted(seen[49][0]) == [0, 1]


def test_users_that_cross_behind_pr_cf():
    scenario = Scenario(paths=2, rician_db=6, places="-1,8; 1.5,12", velocities="2,0; -3,0", frame_s=0.025)
    estimator, tracker, numbers = PRCF(LINE), Tracker(LINE), []
    for seq in range(40):
        draw = simulate(LINE, scenario, 1, seq)
        estimate = estimator.estimate(draw.Y @ draw.Y.conj().T / 80, 80)
        tracks = tracker.update(estimate, draw.time_s)
        columns = np.abs(draw.H.conj().T @ estimate.H_hat).argmax(axis=1)
        numbers.append((columns.tolist(), tracks.user_id[columns].tolist()))
    assert numbers[5][0] == numbers[-1][0][::-1] and numbers[5][1] == numbers[-1][1]
    assert np.allclose(tracks.track_velocity_m_s[columns], draw.velocity_m_s, atol=0.4)


def test_false_paths_start_nothing_and_a_source_is_born_and_dies():
    rng, back = np.random.default_rng(5), 320 + COAST_FRAMES + 5

    def users(t):
        false = LINE.position(rng.uniform(4, 60), rng.uniform(5, 175))
        seq = round(t / DT)
        return [[false]] if seq < 300 else [[[3, 9, 0], false]] if seq < 320 or seq >= back else []

    numbers = [(tracks.user_id[0], *tracks.path_id[0]) for *_, tracks, _ in follow(users, range(back + 5))]
    assert set(numbers[:300]) == set(numbers[320:back]) == {(-1, -1)}
    assert set(numbers[304:320]) == {(0, 0, -1)} and numbers[-1] == (1, 1, -1)


def test_a_silent_user_with_pilots_keeps_its_index_and_coasts():
    place = straight([3, 9, 0], [-1, 0, 0])
    *_, (_, _, tracks, _) = follow(lambda t: [[], [place(t)] * (t < 1)], range(60), blind=False)
    assert tracks.user_id.tolist() == [-1, 1] and (tracks.path_id == -1).all()
    assert np.allclose(tracks.track_position_m[1], place(59 * DT), atol=0.15)


def test_the_place_stays_with_the_user_when_an_echo_is_briefly_stronger():
    user, echo = [3, 9, 0], [-6, 7, 0]
    for seq, _, tracks, _ in follow(
        lambda t: [[echo, user] if round(t / DT) % 10 > 6 else [user, echo]], range(50)
    ):
        assert seq < 4 or np.allclose(tracks.track_position_m[0], user, atol=0.4)


def test_delays_tell_paths_in_one_direction_apart_whatever_each_packets_clock():
    array = Array(LINE.positions_m, frequencies_hz=np.linspace(2.95e9, 3.05e9, 64))
    rng, tracker, numbers = np.random.default_rng(0), Tracker(array), set()
    places, delays = np.array([[3, 9, 0], [3, 9, 0], [-5, 8, 0]]), np.array([30e-9, 45e-9, 90e-9])
    for seq in range(30):
        order = rng.permutation(3)
        estimate, _ = estimate_of(rng, [places[order]], array, delays=delays[order] + rng.uniform(0, 1e-6))
        found = tracker.update(estimate).path_id[0, np.argsort(order)]
        numbers |= {tuple(found)} if seq >= 4 else set()
    assert len(numbers) == 1 and sorted(*numbers) == [0, 1, 2]


@pytest.mark.parametrize(
    "drift, limit", [(0, 0.1), (1e-7, 0.6), (None, 0.6)], ids=["still", "drifts", "random"]
)
def test_an_unknown_clock_helps_if_it_holds_still_and_else_does_no_harm(drift, limit):
    array = Array(LINE.positions_m, frequencies_hz=np.linspace(2.95e9, 3.05e9, 64))
    place, errors = straight([2, 20, 0], [1, 1, 0]), []
    for seed in range(3):
        rng, tracker = np.random.default_rng(seed), Tracker(array, DT)
        for t in DT * np.arange(60):
            clock = rng.uniform(0, 1e-6) if drift is None else 2e-7 + drift * t
            delay = np.linalg.norm(place(t)) / array.wave_speed_m_s + clock
            tracks = tracker.update(estimate_of(rng, [[place(t)]], array, delays=delay)[0])
        errors.append(np.linalg.norm(tracks.track_velocity_m_s[0] - [1, 1, 0]))
    assert max(errors) < limit  # curvature alone has a deviation of 0.3 m/s


@pytest.mark.parametrize(
    "velocity, offset_hz, helps",
    [
        ([0.5, 1.4, 0], 0, True),
        ([2, 9, 0], 0, True),
        ([0.5, 1.4, 0], 20, False),
        ([0.5, 1.4, 0], None, False),
    ],
    ids=["walker", "two turns a frame", "carriers apart", "random"],
)
def test_the_phase_gives_the_speed_if_the_carriers_agree_and_else_does_no_harm(velocity, offset_hz, helps):
    place, speeds, places = straight([1, 12, 0], velocity), [], []
    for seed in range(4):
        rng, aided, plain = np.random.default_rng(seed), Tracker(LINE, DT), Tracker(LINE, DT)
        for t in DT * np.arange(30):
            estimate, _ = estimate_of(rng, [[place(t)]], nearness_std=5e-4, blind=False)
            clock = rng.random() if offset_hz is None else offset_hz * t
            turns = clock - np.linalg.norm(place(t)) / LINE.wavelength_m + 0.003 * rng.standard_normal()
            estimate.gain *= np.exp(2j * np.pi * turns)
            both = aided.update(estimate), plain.update(replace(estimate, blind=True))
        away = place(t) / np.linalg.norm(place(t))
        speeds.append([(each.track_velocity_m_s[0] - velocity) @ away for each in both])
        places.append([(each.track_position_m[0] - place(t)) @ away for each in both])
    for errors, share in (speeds, 0.4), (places, 0.8):  # a mean has half the deviation of a line's end
        ours, theirs = np.linalg.norm(errors, axis=0)
        assert ours < (share if helps else 1.05) * theirs


@pytest.mark.parametrize("hidden", [range(10), range(15, 25)], ids=["at first", "later"])
def test_frames_in_which_an_echo_hides_do_not_bias_the_others(hidden):
    array = Array(LINE.positions_m, frequencies_hz=np.linspace(2.95e9, 3.05e9, 64))
    rng, tracker, speed = np.random.default_rng(0), Tracker(array, DT), array.wave_speed_m_s
    errors = []
    for seq in range(60):
        true = 12 + 0.5 * seq * DT
        delay = (true + 0.06 * (seq in hidden)) / speed
        estimate, _ = estimate_of(rng, [[[0, true, 0]]], array, delays=delay, blind=False)
        estimate.range_m = speed * estimate.delay_s
        estimate.range_std_m = np.hypot(speed * estimate.delay_std_s, 0.09 * (seq in hidden))
        estimate.gain *= np.exp(-2j * np.pi * true / array.wavelength_m)
        tracks = tracker.update(estimate)
        errors.append(tracks.track_position_m[0, 1] - true)
    assert np.sqrt(np.mean(np.square(errors[30:]))) < 0.008  # a mean of 50 frames has 0.004 m


def test_uneven_times_give_the_true_velocity():
    steps = np.random.default_rng(1).exponential(0.03, 100)
    times = 1.7e9 + np.cumsum([0, 1e-3, *steps])
    place = straight([-2, 10, 0], [1, 0.5, 0])
    *_, (_, _, tracks, _) = follow(lambda t: [[place(t - 1.7e9)]], range(100), times=times)
    assert tracks.user_id[0] == 0 and np.allclose(tracks.track_velocity_m_s[0], [1, 0.5, 0], atol=0.1)


def test_with_no_times_there_is_a_place_and_a_remark_but_no_velocity():
    rng, tracker = np.random.default_rng(0), Tracker(LINE)
    for _ in range(8):
        tracks = tracker.update(estimate_of(rng, [[[3, 9, 0]]])[0])
    assert np.isfinite(tracks.track_position_m).all() and np.isnan(tracks.track_velocity_m_s).all()
    assert "frame_time" in tracker.remarks[0]


def test_bad_input_is_named():
    estimate = estimate_of(np.random.default_rng(0), [])[0]
    for call, word in [
        (lambda: Tracker("ula"), "array"),
        (lambda: Tracker(LINE, 0), "frame_time"),
        (lambda: Tracker(LINE).update({}), "estimate"),
        (lambda: Tracker(LINE).update(estimate, "noon"), "time_s"),
        (lambda: Tracker(LINE).update(estimate, seq=1.5), "seq"),
    ]:
        with pytest.raises(InputError, match=word):
            call()
