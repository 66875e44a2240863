"""A direct path with the ground's echo in its beam and delay cell, from two rays that fall as 1/distance."""

import numpy as np

from nfstream import PRML, Array

BAND = np.linspace(2.95e9, 3.05e9, 16)
LINE = Array.ula(24, frequencies_hz=BAND)
PILOTS = np.array([[1], [-1]], complex)


def frame(rng, place, reflection, noise):
    rays = np.array([place, np.subtract(place, [0, 0, 3])])
    distance = np.linalg.norm(LINE.positions_m[:, None] - rays, axis=-1)
    waves = np.exp(-2j * np.pi * BAND[:, None, None] * distance / LINE.wave_speed_m_s) / distance
    H = waves @ [[1], [reflection]] * np.linalg.norm(place)
    return H @ PILOTS.T + noise * rng.standard_normal((*H.shape[:2], 4)).view(complex), PILOTS


def test_tracking_takes_out_the_bias_of_amplitudes_that_slope():
    rng, place = np.random.default_rng(0), np.array([4, 7, -2.5])
    frames = [frame(rng, place, -0.3, 0.12) for _ in range(30)]
    cold, tracked = (
        np.mean([each.estimate(*heard).range_m[0, 0] for heard in frames]) - np.linalg.norm(place)
        for each in (PRML(LINE), PRML(LINE, track=True))
    )
    assert abs(tracked) < 0.09 < abs(cold) / 2  # a frame's deviation is 0.16 m, so this is 3 of the mean's


def test_the_interval_of_an_absolute_range_allows_for_an_echo_that_hides():
    rng, estimator, by_range, by_delay = np.random.default_rng(0), PRML(LINE, timing="absolute"), [], []
    for _ in range(30):
        place = np.array([rng.uniform(-5, 5), rng.uniform(20, 30), -2.5])
        found = estimator.estimate(*frame(rng, place, -0.25, 0.2))
        error = abs(found.range_m[0, 0] - np.linalg.norm(place))
        by_range.append(error / found.range_std_m[0, 0])
        by_delay.append(error / found.delay_std_s[0, 0] / LINE.wave_speed_m_s)
    assert np.mean(np.less(by_range, 1.96)) >= 0.9 and np.median(by_range) > 0.4
    assert np.mean(np.less(by_delay, 1.96)) < 0.75  # noise alone does not explain the errors
