"""Calibrating in three dimensions and over frequency. Narrowband lines are in test_real_arrays.py."""

from pathlib import Path

import numpy as np
import pytest

import nfstream as nf
from nfstream.cli import main
from tests.jobs import rooms
from tests.jobs.rooms import C, gaussian

pytestmark = pytest.mark.filterwarnings("error::nfstream.ResultWarning")

BAND = 3e9 + (np.arange(32) - 16) * 2.5e6
PANEL = np.array([(x, 0, z) for x in 1 + 0.05 * np.arange(4) for z in 2 + 0.05 * np.arange(3)])


def error_db(found, true):
    """What no common factor on a subcarrier takes away."""
    ratio = found / true
    return 10 * np.log10(np.mean(np.abs(ratio / ratio.mean(axis=-1, keepdims=True) - 1) ** 2))


def before_panel(rng, count, band=BAND, echoes=0):
    """Places, and their channels. Echoes hold three quarters of the energy."""
    points = rng.uniform((-3, 2, 0), (5, 6, 4), (count, 1 + echoes, 3))
    H = np.array([rooms.waves(each, band, PANEL) for each in points])
    H /= np.abs(H).mean(axis=(2, 3), keepdims=True)
    H[:, 1:] *= np.sqrt(3 / max(echoes, 1)) * np.exp(
        -2j * np.pi * band[:, None] * rng.uniform(20e-9, 90e-9, (count, echoes, 1, 1))
    )
    return points[:, 0], H.sum(axis=1) + 0.05 * gaussian(rng, count, len(band), len(PANEL))


@pytest.mark.parametrize(("subcarriers", "count"), [(1, 150), (16, 30)])
def test_a_ceiling_with_a_weak_direct_path_and_a_dead_channel(subcarriers, count):
    rng, band = np.random.default_rng(0), 920e6 + np.arange(subcarriers) * 5e6
    gains, delays = rooms.receivers(rng, band)

    def recorded(name, places, truth):
        H = rooms.channels(rng, places, band, jitter_s=100e-9) * gains
        H[..., 5] = 3 * H.std() * gaussian(rng, *H.shape[:2])
        return rooms.saved(name, H, band, places if truth else None)

    with pytest.warns(nf.ResultWarning, match="dead channels: 5 .a gain"):
        found = nf.calibrate(recorded("known.npz", rooms.floor_places(rng, count), True), out="gains.csv")
    assert found.dead == [5] and found.held_out.position_m < 0.07
    assert found.held_out.before < 0.05 and found.held_out.after > 0.25
    assert (
        Path("gains.csv").read_text().startswith(f"# nfstream calibration, version {1 + (subcarriers > 1)}")
    )
    if subcarriers > 1:
        assert np.delete(found.delay_s - delays, 5).std() < 1.5e-9
    places = rooms.floor_places(rng, 15)
    with pytest.warns(nf.ResultWarning):  # of the reflections
        results = nf.estimate(recorded("new.npz", places, False), calibration="gains.csv", box=rooms.BOX)
    misses = np.linalg.norm(results["user_position_m"][:, 0] - places, axis=1)
    assert np.median(np.nan_to_num(misses, nan=9)) < 0.07


@pytest.mark.parametrize("ripple", [0, 0.3])
def test_a_gain_for_each_subcarrier_only_where_there_is_a_ripple(ripple):
    rng = np.random.default_rng(1)
    gains, _ = rooms.receivers(rng, BAND, 12)
    gains *= 1 + ripple * np.exp(
        2j * np.pi * (rng.random(12) - np.outer(BAND, rng.uniform(15e-9, 40e-9, 12)))
    )
    places, H = before_panel(rng, 16, echoes=2)
    H *= gains * np.exp(2j * np.pi * BAND[:, None] * rng.uniform(0, 300e-9, (16, 1, 1)))
    found = nf.calibrate(rooms.saved("a.npz", H, BAND, places, PANEL), out="gains.csv")
    assert found.by_subcarrier == bool(ripple) and "share no timing" in found.report
    assert error_db(found.gains, gains) < (-18 if ripple else -27)
    assert found.held_out.angle_deg < 1
    read = nf.open_recording("a.npz", calibration="gains.csv")[0]["Y"][..., 0]
    np.testing.assert_allclose(read, H[0] / found.gains, rtol=1e-5)


def test_the_other_phase_sign_is_named_and_then_gives_absolute_ranges():
    rng = np.random.default_rng(2)
    gains, delays = rooms.receivers(rng, BAND, 12)
    places, H = before_panel(rng, 8)
    path = rooms.saved("a.npz", (H * gains).conj(), BAND, places, PANEL)
    with pytest.warns(nf.ResultWarning) as said:
        nf.calibrate(path)
    assert any("with phase_sign=+1" in str(each.message) for each in said)
    found = nf.calibrate(path, phase_sign=1, out="gains.csv")
    np.testing.assert_allclose(found.delay_s, delays, atol=0.2e-9)
    between = BAND[:-1] + 1.25e6
    places, H = before_panel(rng, 3, between)
    H *= gains[0] * np.exp(-2j * np.pi * np.outer(between - BAND[0], delays))
    path = rooms.saved("b.npz", H.conj(), between, None, PANEL)
    results = nf.estimate(path, phase_sign=1, calibration="gains.csv", timing="absolute")
    np.testing.assert_allclose(results["user_position_m"][:, 0], places, atol=0.1)


def test_places_in_space_however_they_are_given(capsys):
    rng, band = np.random.default_rng(3), BAND[:1]
    gains, _ = rooms.receivers(rng, band, 12)
    places, H = before_panel(rng, 4, band)
    np.savez(
        "a.npz",
        Y=(H * gains).swapaxes(1, 2),
        carrier_hz=band[0],
        positions=PANEL * 1000,
        spots=places.T * 1000,
    )
    x, y, z = (places - PANEL.mean(axis=0)).T
    polar = zip(
        np.sqrt(x**2 + y**2 + z**2),
        *np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]),
        strict=True,
    )
    np.savetxt("places.csv", places * 100, delimiter=",", header="x_cm,y_cm,z_cm", comments="")
    ways = [
        {"sources": places * 1000},
        {"sources": "places.csv"},
        {"sources": "spots"},
        {"truth": "places.csv"},
        {"source": [f"{x * 1000},{y}m,{z * 100} cm" for x, y, z in places]},
        {"source": [f"{size}m:{azimuth}:{elevation}" for size, azimuth, elevation in polar]},
    ]
    first, *others = (nf.calibrate("a.npz", position_unit="mm", exclude=[0], **way).gains for way in ways)
    assert error_db(first[1:], gains[0, 1:]) < -25
    np.testing.assert_allclose(others, [first] * len(others), atol=1e-5)
    assert main(["calibrate", "a.npz", "--position-unit", "mm", "--sources", "places.csv"]) == 0
    assert "On 4 places held out of the fit" in capsys.readouterr().out
    for wrong, cause in (("1,2", "X,Y,Z"), ("5:80:120", "no place"), ("a:b", "RANGE:AZIMUTH")):
        with pytest.raises(nf.InputError, match=cause):
            nf.calibrate("a.npz", position_unit="mm", source=wrong)


def test_what_cannot_be_written_is_refused_before_any_work():
    path = rooms.saved("a.npz", before_panel(np.random.default_rng(4), 2)[1], BAND, None, PANEL)
    with pytest.raises(nf.InputError, match="cannot hold the delays"):
        nf.calibrate(path, source="3:90", out="gains.npy")
    Path("gains.csv").write_bytes(Path(path).read_bytes())
    with pytest.raises(nf.InputError, match="holds a recording"):
        nf.calibrate(path, source="3:90", out="gains.csv")


@pytest.mark.parametrize("content", ["responses", "snapshots"])
def test_microphones_from_a_file_for_each_place(content):
    """Each file of responses is trimmed to a length of its own. Noise from a loudspeaker has no pilots."""
    rng, rate, size = np.random.default_rng(5), 16_000, 8192
    microphones, band = rng.uniform(0, 0.3, (5, 3)), np.fft.rfftfreq(size, 1 / rate)
    signs, delays = np.array([1, -1, 1, 1, -1]), rng.uniform(0, 3e-4, 5)
    places = rng.uniform(-3, 3, (3, 3))
    for number, place in enumerate(places):
        sent = 1 if content == "responses" else gaussian(rng, len(band), 1)
        spectra = sent * signs * rooms.waves(place[None], band * C / 343, microphones)[0]
        samples = np.fft.irfft(spectra * np.exp(-2j * np.pi * np.outer(band, delays)), axis=0)
        samples += 0.01 * samples.std() * rng.standard_normal(samples.shape)
        np.savez(
            f"{number}.npz", Y=samples.T, sample_rate_hz=rate, positions_m=microphones, wave_speed_m_s=343
        )
    found = nf.calibrate(
        [f"{number}.npz" for number in range(3)], sources=places, content=content, band="300:4k"
    )
    assert np.ptp(found.delay_s - delays) < 3e-6
    true = signs * np.exp(-2j * np.pi * np.outer(found.frequencies_hz, delays))
    assert error_db(found.gains, true) < -25


def test_a_channel_of_noise_at_the_usual_level_among_strong_reflections():
    rng, line = np.random.default_rng(6), np.outer(np.arange(32) * 0.05, (1, 0, 0))
    points = rng.uniform((-5, 4, 0), (6, 9, 0), (40, 5, 3))
    H = np.array([rooms.waves(each, BAND[:1], line) for each in points])
    H /= np.abs(H).mean(axis=(2, 3), keepdims=True)
    gains, _ = rooms.receivers(rng, BAND[:1], 32)
    H = gains * (0.5 * H[:, 0] + np.sqrt(0.75 / 4) * H[:, 1:].sum(axis=1)) + 0.05 * gaussian(rng, 40, 1, 32)
    H[..., 9] = gaussian(rng, 40, 1)
    with pytest.warns(nf.ResultWarning, match="dead channels: 9 .a gain"):
        found = nf.calibrate(rooms.saved("a.npz", H, BAND[:1], points[:, 0], line))
    assert error_db(np.delete(found.gains, 9), np.delete(gains, 9)) < -22
