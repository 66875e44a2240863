"""Properties that hold at the edges: any scale, few snapshots, no noise, dead elements, odd arrays."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from nfstream import PRCF, PRML, Array, InputError, PathFlag, Scenario, simulate
from nfstream.estimators import METHODS
from tests.estimators import literal
from tests.estimators.scenes import ARRAY, BLIND, SECTORS, error, estimate, feed, send

MODELS = ["pr-ml", *BLIND]
MODES = ["refined", "paper"]
seeds = st.integers(0, 10**6)
seeded = settings(max_examples=12, derandomize=True, deadline=None, database=None)
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mode", MODES)
@seeded
@given(seed=seeds, exponent=st.floats(-9, 9))
def test_scale_changes_nothing(method, mode, seed, exponent):
    draw, scale = simulate(ARRAY, Scenario(paths=4, sectors=SECTORS), seed), 10**exponent
    estimator = METHODS[method](ARRAY, mode=mode, sectors=SECTORS, azimuths="0:120:121", ranges="3.7:60:4")
    plain, scaled = (feed(estimator, Y, draw.S) for Y in (draw.Y, draw.Y * scale))
    np.testing.assert_allclose(scaled.H_hat / scale, plain.H_hat, atol=1e-5)
    np.testing.assert_allclose(scaled.azimuth_deg, plain.azimuth_deg, atol=1e-4)
    assert scaled.noise_power / scale**2 == pytest.approx(plain.noise_power)


@pytest.mark.parametrize("method", MODELS)
@pytest.mark.parametrize("mode", MODES)
@seeded
@given(seed=seeds, snapshots=st.integers(4, 37), users=st.integers(1, 2))
def test_fewer_snapshots_than_elements(method, mode, seed, snapshots, users):
    sectors = ((30, 55), (65, 120))[:users]
    scenario = Scenario(users, snapshots, 1, snr_db=25, sectors=sectors, pilots="orthogonal")
    draw = simulate(ARRAY, scenario, seed)
    result = estimate(method, draw.Y, draw.S, mode=mode, sectors=sectors)
    assert error(result, draw.H).max() < (1e-3 if mode == "refined" else 0.06)


@pytest.mark.parametrize("method", ["pr-ml", "pr-cf"])
@seeded
@given(seed=seeds, users=st.integers(1, 2), paths=st.integers(1, 6), single=st.booleans())
def test_no_noise(method, seed, users, paths, single):
    draw = simulate(ARRAY, Scenario(users, paths=paths, snr_db=np.inf, sectors=SECTORS[:users]), seed)
    Y = draw.Y.astype(np.complex64) if single else draw.Y
    assert error(estimate(method, Y, draw.S, sectors=SECTORS[:users]), draw.H).max() < 1e-6


@pytest.mark.parametrize("method", MODELS)
@pytest.mark.parametrize("mode", MODES)
def test_no_noise_finds_the_very_paths(method, mode):
    ranges, azimuths = np.array([5.0, 9.0]), np.array([40.0, 100.0])
    grid = {"azimuths": "0:180:91", "ranges": "5:9:3"} if mode == "paper" else {}
    result = estimate(method, *send(literal.steering(ranges, azimuths), np.inf), mode=mode, **grid)
    assert np.nansum(np.abs(result.gain[:, 1:])) < 1e-4
    np.testing.assert_allclose(result.range_m[:, 0], ranges, rtol=1e-3)
    np.testing.assert_allclose(result.azimuth_deg[:, 0], azimuths, atol=1e-3)


@pytest.mark.parametrize("method", ["pr-ml", "pr-cf"])
@seeded
@given(seed=seeds, dead=st.integers(0, 37), hisses=st.booleans())
def test_a_dead_element_costs_nothing(method, seed, dead, hisses):
    H = simulate(ARRAY, Scenario(paths=2, sectors=SECTORS), seed).H.copy()
    H[dead] = 0
    Y, S = send(H, 10, seed=seed)
    Y[dead] *= hisses
    result = estimate(method, Y, S, sectors=SECTORS)
    assert (error(result, H) * np.sum(np.abs(H) ** 2, axis=0)).max() < 18 * 0.1 / 80  # least squares gives 38


@pytest.mark.parametrize("method", MODELS)
@seeded
@given(seed=seeds, azimuth=st.sampled_from([0, 0.5, 3, 90, 177, 179.5, 180]), far=st.booleans())
def test_endfire_and_far_field(method, seed, azimuth, far):
    H = literal.steering(np.array([1e6 if far else 6.0]), np.array([azimuth]))
    result = estimate(method, *send(H, 10, seed=seed))
    assert error(result, H) < 5e-4
    found = result.azimuth_deg[0, 0]
    if azimuth in (0, 180):
        assert result.path_flags[0, 0] & PathFlag.AMBIGUOUS or min(found, 180 - found) < 2
    if azimuth in (3, 90, 177):
        assert abs(found - azimuth) < 1
        assert not result.path_flags[0, 0] & PathFlag.AMBIGUOUS


def test_endfire_is_ambiguous_only_at_half_wavelength_spacing():
    for spacing, flagged in [(0.05, True), (0.04, False)]:
        array = Array.ula(spacing_m=spacing)
        result = estimate("pr-ml", *send(array.steering([9.0], [0.0]), np.inf), array=array)
        assert bool(result.path_flags[0, 0] & PathFlag.AMBIGUOUS) == flagged


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_a_bad_frame_is_flagged_and_the_next_is_unharmed(method, mode, value):
    draw = simulate(ARRAY, Scenario(sectors=SECTORS), 1)
    options = {"mode": mode, "sectors": SECTORS, "track": True, "azimuths": "0:120:61", "ranges": "4:40:3"}
    estimator, bad = METHODS[method](ARRAY, **options), draw.Y * bool(value)
    bad[3, 4] = value
    result = feed(estimator, bad, draw.S)
    assert not result.valid
    assert np.isnan(result.H_hat).all()
    assert result.H_hat.shape == (38, 2)
    expected = estimate(method, draw.Y, draw.S, **options)
    np.testing.assert_array_equal(feed(estimator, draw.Y, draw.S).H_hat, expected.H_hat)


@pytest.mark.parametrize("method", MODELS)
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("elements", "snapshots"), [(2, 1), (3, 50), (5, 2), (38, 1), (38, 80)])
def test_noise_alone_and_tiny_arrays_give_finite_channels(method, mode, elements, snapshots):
    Y, S = send(np.zeros((elements, 1)), 0, snapshots)
    result = estimate(method, Y, S, array=Array.ula(elements), mode=mode)
    assert result.valid
    assert np.isfinite(result.H_hat).all() or (result.blind and result.user_count == 0)


def test_a_matrix_that_is_no_covariance_is_flagged_with_the_cause():
    estimator = PRCF(ARRAY)
    assert not estimator.estimate(np.eye(38) + 1j * np.ones((38, 38)), 80).valid
    assert "Hermitian" in estimator.fault


def test_dependent_pilots_are_flagged_with_the_cause():
    draw, estimator = simulate(ARRAY, Scenario(), 1), PRML(ARRAY)
    assert not estimator.estimate(draw.Y, draw.S[:, [0, 0]]).valid
    assert "dependent" in estimator.fault


@pytest.mark.parametrize("method", MODELS)
@pytest.mark.parametrize("shape", ["uneven", "circle", "sagging"])
@pytest.mark.parametrize("azimuth", [35.0, 120.0, 359.5])
def test_other_geometries(method, shape, azimuth):
    turn = np.linspace(0, 2 * np.pi, 25)[:-1]
    x = np.cumsum(np.random.default_rng(0).uniform(0.03, 0.06, 24))
    positions = {
        "uneven": np.c_[x, 0 * x, 0 * x],
        "circle": np.c_[0.2 * np.cos(turn) + 7, 0.2 * np.sin(turn), 0 * x],
        "sagging": np.c_[x, 0 * x, 0.1 * x**2],
    }[shape]
    azimuth = azimuth if shape == "circle" else azimuth % 150
    source = positions.mean(axis=0) + 2.5 * np.array(
        [np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth)), 0]
    )
    H = np.exp(-2j * np.pi * np.linalg.norm(positions - source, axis=1) / 0.1)[:, None]
    result = estimate(method, *send(H, 40), array=Array(positions, 0.1))
    assert result.azimuth_deg[0, 0] == pytest.approx(azimuth, abs=0.02)
    assert result.range_m[0, 0] == pytest.approx(2.5, rel=0.02)


@pytest.mark.parametrize("method", MODELS)
def test_ranges_may_go_nearer_than_the_aperture(method):
    H = literal.steering(np.array([0.7]), np.array([70.0]))
    result = estimate(method, *send(H, 20), ranges="0.4:inf")
    assert result.range_m[0, 0] == pytest.approx(0.7, abs=1e-3)


@pytest.mark.parametrize("method", MODELS)
@pytest.mark.parametrize("mode", MODES)
def test_the_region_and_the_path_limit_hold(method, mode):
    draw = simulate(ARRAY, Scenario(users=1), 2)
    result = estimate(
        method, draw.Y, draw.S, mode=mode, sectors="50:80", ranges="5:20", max_paths=2, epsilon=0
    )
    assert 1 <= result.path_count[0] <= 2
    assert np.nanmin(result.azimuth_deg) > 50 - 1e-6 and np.nanmax(result.azimuth_deg) < 80 + 1e-6
    assert np.nanmin(result.range_m) > 5 - 1e-6 and np.nanmax(result.range_m) < 20 + 1e-6


@pytest.mark.parametrize("method", MODELS)
def test_the_spectrum_peaks_at_the_source(method):
    estimator = METHODS[method](ARRAY)
    assert estimator.spectrum() is None
    feed(estimator, *send(literal.steering(np.array([5.55]), np.array([60.0])), 20))
    spectrum = estimator.spectrum()
    row, column = np.unravel_index(spectrum.power_db.argmax(), spectrum.power_db.shape)
    assert (spectrum.range_m[row], spectrum.azimuth_deg[column]) == pytest.approx((5.55, 60))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mode": "papre"}, "did you mean 'paper'"),
        ({"max_path": 3}, "did you mean 'max_paths'"),
        ({"azimuths": "90:10"}, "azimuths: LO .* above HI"),
        ({"azimuths": "-60:60"}, "90 is broadside"),
        ({"sectors": "-60:0,10:60"}, "90 is broadside"),
        ({"ranges": "0:10"}, "ranges: LO must be above 0"),
        ({"ranges": "1:inf:8"}, "finite HI"),
        ({"ranges": "1e-9:10"}, "over the limit"),
        ({"azimuths": "0:180:1e9"}, "over the limit"),
        ({"sectors": "0:55", "users": 2}, "each user needs one"),
        ({"sectors": "0:120,0:120"}, "cannot tell users apart"),
        ({"sectors": "130:140", "azimuths": "0:120"}, "holds no point"),
        ({"users": 38}, "at most 37"),
        ({"epsilon": float("nan")}, "epsilon"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        PRCF(ARRAY, **options)


def test_bad_shapes_are_named():
    draw = simulate(ARRAY, Scenario(), 1)
    with pytest.raises(InputError, match=r"Y: expected shape \(38, L\)"):
        PRML(ARRAY).estimate(draw.Y.T, draw.S)
    with pytest.raises(InputError, match=r"S: expected shape \(80, K\)"):
        PRML(ARRAY).estimate(draw.Y, draw.S.T)
    with pytest.raises(InputError, match="pilots are for 2"):
        PRML(ARRAY, users=3).estimate(draw.Y, draw.S)
    with pytest.raises(InputError, match=r"R: expected shape \(38, 38\)"):
        PRCF(ARRAY).estimate(draw.Y, 80)
    with pytest.raises(InputError, match="needs snapshots Y and pilots S"):
        PRCF(ARRAY, gains="pilots").estimate(np.eye(38), 80)
