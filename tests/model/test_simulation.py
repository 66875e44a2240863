import numpy as np
import pytest

from nfstream import Array, InputError, Scenario, simulate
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
