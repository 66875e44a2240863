"""Any array in three dimensions. Channels are made here, from distances alone."""

import numpy as np
import pytest

from nfstream import PRML, Array, InputError, LeastSquares, PathFlag
from tests.estimators.scenes import estimate, send

STEPS = 0.05 * np.arange(8)
PANEL = np.array([[x, 0, z] for x in STEPS for z in STEPS])
TURN = np.linspace(0, 2 * np.pi, 17)[:-1]
RING = np.c_[0.15 * np.cos(TURN), 0.15 * np.sin(TURN), 0 * TURN]
CUBE = np.array([[x, y, z] for x in STEPS[:4] for y in STEPS[:4] for z in STEPS[:4]])
MODELS = ["pr-ml", "pr-cf", "music"]


def towards(azimuth, elevation=0.0):
    a, e = np.radians([azimuth, elevation])
    return np.array([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)])


def heard(positions, *sources, gains=(1, 0.6)):
    distances = np.linalg.norm(positions[:, None] - np.array(sources), axis=2)
    return (np.exp(-2j * np.pi * distances / 0.1) @ gains[: len(sources)])[:, None]


def line(count, azimuth=0.0, elevation=0.0):
    return np.outer(0.05 * np.arange(count), towards(azimuth, elevation))


def tilted(positions, degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return positions @ np.array([[1, 0, 0], [0, c, s], [0, -s, c]])


@pytest.mark.parametrize("method", MODELS)
@pytest.mark.parametrize(
    ("positions", "azimuth", "elevation", "options"),
    [
        (PANEL + np.array([3, -2, 1.5]), 60, -20, {}),
        (PANEL[:, [1, 0, 2]], -25, 30, {}),
        (PANEL, 250, 15, {"azimuths": "180:360"}),
        (tilted(PANEL, 25), 110, 40, {}),
        (CUBE, 230, -50, {}),
        (RING, 300, 35, {"elevations": "0:90"}),
    ],
    ids=["panel", "facing x", "behind", "tilted", "volume", "circle"],
)
def test_a_source_is_placed_in_the_users_own_axes(method, positions, azimuth, elevation, options):
    source = positions.mean(axis=0) + 1.5 * towards(azimuth, elevation)
    found = estimate(method, *send(heard(positions, source), 35), array=Array(positions, 0.1), **options)
    assert found.elevation_deg[0, 0] == pytest.approx(elevation, abs=0.05)
    assert found.azimuth_deg[0, 0] == pytest.approx(azimuth, abs=4 * found.azimuth_std_deg[0, 0])
    np.testing.assert_allclose(found.user_position_m[0], source, atol=0.03)
    assert not found.path_flags[0, 0]


@pytest.mark.parametrize(("axis", "azimuth"), [(90, 10), (90, -40), (30, 100), (-50, 20), (180, 70)])
def test_a_line_in_any_direction_looks_to_one_side(axis, azimuth):
    positions = line(16, axis)
    H = heard(positions, positions.mean(axis=0) + 3 * towards(azimuth))
    found = estimate("pr-ml", *send(H, 30), array=Array(positions, 0.1))
    assert found.azimuth_deg[0, 0] == pytest.approx(azimuth, abs=0.05)
    assert found.elevation_deg is None


@pytest.mark.parametrize("azimuth", [10, 100, 250])
def test_a_circle_sees_overhead(azimuth):
    Y, S = send(heard(RING, 100 * towards(azimuth, 88)), 35)
    found = estimate("pr-ml", Y, S, array=Array(RING, 0.1), elevations="0:90")
    np.testing.assert_allclose(
        towards(found.azimuth_deg[0, 0], found.elevation_deg[0, 0]), towards(azimuth, 88), atol=1e-3
    )


def test_an_upright_line_gives_the_elevation():
    positions = line(16, 0, 90)
    H = heard(positions, positions.mean(axis=0) + 3 * towards(200, 25))
    found = estimate("pr-ml", *send(H, 30), array=Array(positions, 0.1))
    assert found.elevation_deg[0, 0] == pytest.approx(25, abs=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_a_surveyed_line_is_a_line(seed):
    positions = line(16)
    surveyed = Array(positions + 2e-4 * np.random.default_rng(seed).standard_normal((16, 3)), 0.1)
    H = heard(positions, positions.mean(axis=0) + 3 * towards(60))
    assert estimate("pr-ml", *send(H, 10), array=surveyed).azimuth_deg[0, 0] == pytest.approx(60, abs=0.2)


@pytest.mark.parametrize(
    ("positions", "options"),
    [
        (line(8, 90), {"azimuths": "0:360"}),
        (line(16), {"azimuths": "0:360"}),
        (PANEL, {"azimuths": "0:360"}),
        (RING, {"elevations": "-90:90"}),
        (2.5 * PANEL, {}),
    ],
    ids=["line on y", "line on x", "panel", "circle", "grating lobe"],
)
def test_another_place_that_fits_as_well_is_flagged(positions, options):
    H = heard(positions, 500 * towards(50, 0 if Array(positions, 0.1).linear else 20))
    found = estimate("pr-ml", *send(H, 10), array=Array(positions, 0.1), **options)
    assert found.path_flags[0, 0] & PathFlag.AMBIGUOUS


@pytest.mark.parametrize("falls", [False, True])
def test_a_source_among_the_elements(falls):
    positions = np.random.default_rng(1).uniform([0, 0, 2], [3, 2, 2.2], (40, 3))
    source = np.array([1.1, 0.7, 1.2])
    H = heard(positions, source) / np.linalg.norm(positions - source, axis=1)[:, None] ** falls
    found = estimate("pr-ml", *send(H, 20), array=Array(positions, 0.1), box="0:3,0:2,1.2")
    assert found.path_count[0] == 1
    np.testing.assert_allclose(found.user_position_m[0], source, atol=1e-3)


def test_a_panel_is_at_its_bound_and_its_intervals_hold():
    rng, estimator, errors, held = np.random.default_rng(2), PRML(Array(PANEL, 0.1)), [], []
    for trial in range(150):
        angles = np.array([[60, -20], [115, 25]]) + rng.uniform(-10, 10, (2, 2))
        H = heard(PANEL, *(PANEL.mean(axis=0) + rng.uniform(1, 2) * towards(*each) for each in angles))
        Y, S = send(H, 10, seed=trial)
        found = estimator.estimate(Y, S)
        errors.append(np.sum(np.abs(found.H_hat - H) ** 2) * np.sum(np.abs(S) ** 2) / 0.1)
        for name, true in zip(("azimuth", "elevation"), angles.T, strict=True):
            value, spread = (getattr(found, f"{name}_{unit}")[0, :2] for unit in ("deg", "std_deg"))
            held.append(np.abs(value - true) < 1.96 * spread)
    assert np.mean(errors) < 1.25 * 2 * 2.5  # two paths, of five real parameters each
    assert 0.90 <= np.mean(held) <= 0.98


def test_a_long_line_is_scanned_by_sub_arrays():
    positions, places = line(400), [(45.0, 50), (300.0, 120)]
    H = heard(positions, *(positions.mean(axis=0) + r * towards(a) for r, a in places))
    found = estimate("pr-ml", *send(H, -10), array=Array(positions, 0.1))
    np.testing.assert_allclose(np.c_[found.range_m[0], found.azimuth_deg[0]], places, rtol=0.02)


@pytest.mark.parametrize("azimuth", [20, 45, 90])
@pytest.mark.parametrize("method", ["pr-ml", "pr-cf"])
def test_two_elements_find_one_source(method, azimuth):
    Y, S = send(heard(line(2), 1e4 * towards(azimuth)), 30, snapshots=4096)
    found = estimate(method, Y, S, array=Array.ula(2))
    assert found.azimuth_deg[0, 0] == pytest.approx(azimuth, abs=0.1)
    assert found.path_flags[0, 0] & PathFlag.RANGE_UNRESOLVED


@pytest.mark.parametrize("method", ["pr-ml", "pr-cf"])
@pytest.mark.parametrize("snr_db", [10, 40])
def test_four_elements_find_a_source_and_its_echo(method, snr_db):
    Y, S = send(heard(line(4), 1e4 * towards(70), 1e4 * towards(125)), snr_db, snapshots=2000)
    np.testing.assert_allclose(estimate(method, Y, S, array=Array.ula(4)).azimuth_deg, [[70, 125]], atol=0.5)


def test_more_paths_than_the_array_allows_is_remarked_on():
    estimator = PRML(Array.ula(4), max_paths=5)
    estimator.estimate(*send(heard(line(4), 1e4 * towards(70)), 10))
    assert "at most 2" in estimator.remarks[0]


@pytest.mark.parametrize("method", [PRML, LeastSquares])
@pytest.mark.parametrize("elements", [4, 38])
def test_noise_has_no_users_and_a_weak_signal_has_one(method, elements):
    estimator, levels = method(Array.ula(elements)), 10 ** (np.linspace(-3, 3, elements) / 20)[:, None]
    frames = [send(np.zeros((elements, 2)), 0, seed=seed) for seed in range(500)]
    levels = levels if method is PRML else 1
    assert sum(estimator.estimate(Y * levels, S).user_count for Y, S in frames) <= 1
    H = heard(line(elements), 1e4 * towards(70)) * np.sqrt((30 if method is PRML else 90) / (80 * elements))
    assert np.mean([estimator.estimate(*send(H, 0, seed=seed)).user_count for seed in range(50)]) > 0.85


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (Array(PANEL, 0.1), {"mode": "paper"}, "three dimensions"),
        (Array.ula(frequencies_hz=[3e9, 3.01e9]), {"mode": "paper"}, "wideband"),
        (Array.ula(), {"elevations": "0:90"}, "cone angle"),
        (Array.ula(), {"timing": "absolute"}, "several subcarriers"),
        (Array.ula(frequencies_hz=[3e9, 3.01e9]), {"delays": "0:400"}, "in seconds"),
        (Array(RING, 0.1), {"box": "0:1,0:1"}, "X0:X1"),
        (Array(RING, 0.1), {"box": "0:1,0:1,0", "ranges": "1:2"}, "one or the other"),
        (Array(100 * CUBE, 0.1), {"box": "0:90,0:90,0:90"}, "over the limit"),
    ],
)
def test_what_cannot_be_searched_is_refused_at_once(array, options, message):
    with pytest.raises(InputError, match=message):
        PRML(array, **options)
