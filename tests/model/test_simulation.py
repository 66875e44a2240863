from dataclasses import replace

import numpy as np
import pytest

from nfstream import Array, InputError, Scenario, simulate
from nfstream.model.band import with_band
from nfstream.model.spans import default_sectors
from tests.estimators import literal

ARRAY = Array.ula()


def test_steering_is_the_papers_but_for_the_phase_at_the_centre():
    ranges, azimuths = np.array([0.5, 3.7, 68.0]), np.array([10.0, 90.0, 180.0])
    expected = literal.steering(ranges, azimuths) * np.exp(2j * np.pi * ranges / 0.1)
    np.testing.assert_allclose(ARRAY.steering(ranges, azimuths), expected, atol=1e-10)
    plane = np.exp(1j * np.pi * (np.arange(38) - 18.5) * 0.5)
    np.testing.assert_allclose(ARRAY.steering(np.inf, 60), plane, atol=1e-12)


def test_derivatives_match_finite_differences():
    array = Array(np.random.default_rng(0).uniform(-0.5, 0.5, (9, 3)), 0.1)
    _, by_q, by_azimuth = array.steering_derivatives(4.0, 50.0)
    h, turn = 1e-6, np.degrees(1e-6)
    np.testing.assert_allclose(
        by_q, (array.steering(1 / (0.25 + h), 50) - array.steering(1 / (0.25 - h), 50)) / (2 * h), atol=1e-6
    )
    np.testing.assert_allclose(
        by_azimuth, (array.steering(4, 50 + turn) - array.steering(4, 50 - turn)) / (2 * h), atol=1e-6
    )


def test_a_draw_follows_the_model():
    draw = simulate(ARRAY, Scenario(snapshots=4000, snr_db=7, rician_db=10, sectors="0:55,65:120"), 1)
    assert np.mean(np.abs(draw.Y - draw.H @ draw.S.T) ** 2) == pytest.approx(10**-0.7, rel=0.02)
    assert np.mean(np.abs(draw.S) ** 2) == pytest.approx(1, rel=0.05)
    power = np.abs(draw.gain) ** 2
    np.testing.assert_allclose(power.sum(axis=1), 1)
    np.testing.assert_allclose(power[:, 0], 10 / 11)
    assert draw.azimuth_deg[0].max() <= 55 and draw.azimuth_deg[1].min() >= 65
    assert draw.range_m.min() >= 3.7 and draw.range_m.max() <= 68.45
    gains = draw.gain[0] * np.exp(2j * np.pi * draw.range_m[0] / 0.1)
    np.testing.assert_allclose(draw.H[:, 0], literal.steering(draw.range_m[0], draw.azimuth_deg[0]) @ gains)


def test_pilot_kinds():
    S = simulate(ARRAY, Scenario(pilots="orthogonal", users=3)).S
    np.testing.assert_allclose(S.conj().T @ S, 80 * np.eye(3), atol=1e-10)
    np.testing.assert_allclose(simulate(ARRAY, Scenario(pilots="qpsk")).S ** 4, -1)


def test_frames_depend_on_seed_and_number_alone():
    held = [simulate(ARRAY, Scenario(hold=3), 5, frame) for frame in (0, 2, 3, 2)]
    assert np.array_equal(held[0].H, held[1].H) and not np.allclose(held[0].Y, held[1].Y)
    assert not np.allclose(held[1].H, held[2].H)
    assert np.array_equal(held[1].Y, held[3].Y)
    assert not np.allclose(held[0].H, simulate(ARRAY, Scenario(hold=3), 6).H)


def test_sources_move_at_the_stated_speed_and_stay_in_the_region():
    draws = [simulate(ARRAY, Scenario(speed_m_s=2), 1, frame) for frame in (0, 1, 10**6)]
    first, second = (draw.range_m * np.exp(1j * np.radians(draw.azimuth_deg)) for draw in draws[:2])
    np.testing.assert_allclose(np.abs(second - first), 0.02, rtol=0.01)
    assert 0 <= draws[2].azimuth_deg.min() <= draws[2].azimuth_deg.max() <= 120


def test_imperfect_elements():
    array = Array.ula(1001)
    perfect, faulty = (
        simulate(array, Scenario(paths=1, **each)).H for each in ({}, {"taper_db": 6, "phase_error_deg": 5})
    )
    ratio = (faulty / perfect)[:, 0]
    assert 20 * np.log10(abs(ratio[500] / ratio[0])) == pytest.approx(6)
    assert np.degrees(np.angle(ratio).std()) == pytest.approx(5, rel=0.1)


def test_default_sectors():
    assert default_sectors(2) == ((0, 55), (65, 120))
    steps = -np.diff(np.cos(np.radians(default_sectors(3))).ravel())
    np.testing.assert_allclose(steps, [0.4, 0.15, 0.4, 0.15, 0.4])


def test_every_fault_of_a_scenario_is_listed():
    with pytest.raises(InputError) as caught:
        Scenario(users=5, snapshots=3, pilots="qsk", sectors="0:10")
    assert [fault.split(":")[0] for fault in caught.value.faults] == ["users", "sectors", "pilots"]


C = 299_792_458.0
BAND = 3e9 + 1.5625e6 * np.array([5, -30, 0, 31, 2, -7])
VOLUME = np.random.default_rng(1).uniform(-0.4, 0.4, (7, 3)) + np.array([3, -1, 2])


def test_the_released_frames_are_kept():
    """The figures are those of the first release."""
    moving = Scenario(speed_m_s=2, rician_db=-8, taper_db=2, phase_error_deg=3, pilots="qpsk")
    assert simulate(ARRAY, Scenario(), 1, 2).Y[3, 4] == pytest.approx(
        -1.6668136862790057 - 0.9994448231072088j, rel=1e-10
    )
    assert simulate(ARRAY, moving, 1, 50).Y[3, 4] == pytest.approx(
        -0.6055623256202313 + 1.4409889862074625j, rel=1e-10
    )


@pytest.mark.parametrize("own_pilots", [False, True])
def test_a_wideband_draw_in_three_dimensions_is_a_sum_of_delays(own_pilots):
    scenario = Scenario(
        paths=3, snr_db=np.inf, elevations="-20:40", delays="50ns:400ns", pilots_by_subcarrier=own_pilots
    )
    array = Array(VOLUME, frequencies_hz=BAND)
    draw = simulate(array, scenario, 2)
    phi, theta = np.radians(draw.azimuth_deg), np.radians(draw.elevation_deg)
    towards = np.stack([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), np.sin(theta)], -1)
    sources = VOLUME.mean(axis=0) + draw.range_m[..., None] * towards
    arrival = draw.delay_s + (np.linalg.norm(sources - VOLUME[:, None, None], axis=-1) - draw.range_m) / C
    gains = draw.gain * np.exp(2j * np.pi * array.carrier_hz * draw.delay_s)
    H = (gains * np.exp(-2j * np.pi * BAND[:, None, None, None] * arrival)).sum(axis=-1)
    np.testing.assert_allclose(draw.H, H, atol=1e-9)
    assert draw.S.shape == (6,) * own_pilots + (80, 2)
    np.testing.assert_allclose(draw.Y[4], H[4] @ (draw.S[4] if own_pilots else draw.S).T, atol=1e-8)
    assert draw.delay_s.min() >= 50e-9 and draw.delay_s.max() <= 400e-9
    assert -20 <= draw.elevation_deg.min() < draw.elevation_deg.max() <= 40


@pytest.mark.parametrize("rician_db", [10, -15])
def test_the_line_of_sight_arrives_first_at_its_range(rician_db):
    array = Array.ula(frequencies_hz=BAND)
    draw = simulate(array, Scenario(users=5, rician_db=rician_db, delays=(0, 100e-9), speed_m_s=3), 0, 40)
    first = np.isclose(np.abs(draw.gain) ** 2, 1 / (1 + 10 ** (-rician_db / 10)))
    np.testing.assert_array_equal(draw.delay_s[first], draw.delay_s.min(axis=1))
    np.testing.assert_allclose(draw.delay_s[first] * C, np.linalg.norm(draw.position_m, axis=1))


def test_the_diffuse_tail_has_its_share_and_decays_from_the_first_path():
    array = with_band(Array.ula(400), 256, 400e6)
    scenario = Scenario(users=1, snapshots=1, paths=2, diffuse=0.3, decay_s="40ns", delays="100ns:200ns")
    draw = simulate(array, scenario)
    paths = array.steering(draw.range_m[0], draw.azimuth_deg[0], 0, draw.delay_s[0]) @ draw.gain[0]
    tail = draw.H[..., 0] - paths
    assert np.mean(np.abs(tail) ** 2) == pytest.approx(0.3, rel=0.05)
    assert np.sum(np.abs(draw.gain) ** 2) == pytest.approx(0.7)
    profile = np.mean(np.abs(np.fft.ifft(tail, axis=0)) ** 2, axis=1)
    after = np.arange(256) / 400e6 - draw.delay_s.min()
    for low, high, share in (-1, 0, 0), (0, 40e-9, 1 - np.exp(-1)), (80e-9, 1, np.exp(-2)):
        assert profile[(low <= after) & (after < high)].sum() / 0.3 == pytest.approx(share, abs=0.04)


def test_users_walk_in_straight_lines_from_their_places_and_turn_back():
    scenario = Scenario(paths=1, places="-2,8;2,6,1", velocities=[[1, 0], [-1, 0.5]], frame_s=0.1, turn_s=4)
    there, back = (simulate(ARRAY, scenario, 0, frame) for frame in (30, 50))
    np.testing.assert_allclose(there.position_m, [[1, 8, 0], [-1, 7.5, 1]], atol=1e-12)
    np.testing.assert_allclose(back.position_m, there.position_m, atol=1e-12)
    np.testing.assert_allclose(back.velocity_m_s, [[-1, 0, 0], [1, -0.5, 0]])
    distances = np.linalg.norm(there.position_m - ARRAY.positions_m[:, None], axis=2)
    start = np.linalg.norm([[-2, 8, 0], [2, 6, 1]], axis=1)
    gains = simulate(ARRAY, scenario).gain[:, 0]
    np.testing.assert_allclose(there.H, gains * np.exp(-2j * np.pi * (distances - start) / 0.1), atol=1e-9)
    assert there.time_s == pytest.approx(3)


def test_drawn_paths_move_straight_too():
    draws = [simulate(ARRAY, Scenario(speed_m_s=2, motion="straight"), 1, frame) for frame in (0, 500, 1000)]
    a, b, c = (draw.range_m * np.exp(1j * np.radians(draw.azimuth_deg)) for draw in draws)
    np.testing.assert_allclose(np.abs(b - a), 10)
    np.testing.assert_allclose(c - b, b - a)


def test_silent_users():
    scenario = replace(Scenario(silent="1@2:4,6:7/3", snr_db=np.inf), hold=0)
    draws = [simulate(ARRAY, scenario, 0, frame) for frame in range(10)]
    assert [int(draw.H.any(axis=0) @ [1, 2]) for draw in draws] == [3, 3, 1, 1, 3, 3, 0, 3, 3, 0]
    assert np.isnan(draws[2].azimuth_deg).all(axis=1).tolist() == [False, True] and not draws[6].Y.any()


@pytest.mark.parametrize(
    "name, value",
    [
        ("snr_db", "high"),
        ("snr_db", None),
        ("snr_db", np.nan),
        ("users", 2.5),
        ("paths", "3"),
        ("hold", np.inf),
        ("pilots", 3),
        ("motion", "strait"),
        ("azimuths", None),
        ("elevations", "0:100"),
        ("delays", "1us:0"),
        ("delays", 3),
        ("diffuse", 1),
        ("decay_s", "5 m"),
        ("places", "1,2"),
        ("places", [1, 2]),
        ("velocities", "1;2"),
        ("silent", "2@1:5"),
        ("silent", "5:5"),
        ("silent", 7),
        ("taper_db", [1]),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(InputError, match=f"^{name}"):
        Scenario(**{name: value})


@pytest.mark.parametrize(
    "arguments, name",
    [
        ((38, Scenario()), "array"),
        ((ARRAY, {}), "scenario"),
        ((ARRAY, Scenario(), -1), "seed"),
        ((ARRAY, Scenario(), 0, 1.5), "frame"),
        ((ARRAY, Scenario(delays="0:1us")), "delays"),
        ((ARRAY, Scenario(snapshots=10**12)), "snapshots"),
        ((ARRAY, Scenario(users=1, places="0,0")), "places"),
    ],
)
def test_a_bad_argument_is_named(arguments, name):
    with pytest.raises(InputError, match=f"^{name}"):
        simulate(*arguments)
