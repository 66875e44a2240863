"""From a look at a capture to its answer, with the options that the look suggests."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

import nfstream as nf
from nfstream.cli import main

CIRCLE = 0.25 * np.exp(2j * np.pi * np.arange(5) / 5)
LINE = (np.arange(16) - 7.5) * 0.05


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def steer(places, wavelength, range_m, azimuth_deg):
    distances = np.abs(places - range_m * np.exp(1j * np.radians(azimuth_deg)))
    return np.exp(-2j * np.pi * (distances - range_m) / wavelength)[:, None]


def info(capsys, *arguments, status=0):
    assert main(["info", *map(str, arguments)]) == status
    return "".join(capsys.readouterr())


def test_the_tuning_that_info_prints_gives_the_bearing_of_a_weak_signal(capsys):
    t, Y = np.arange(30_000) / 2.4e6, 0.3 * noise(0, 5, 30_000) + 2
    for gain, azimuth, hertz in (1, 200, 137e3), (30, 40, -5e5), (30, 310, 190e3):
        Y = Y + gain * steer(CIRCLE, 299_792_458 / (433.92e6 + hertz), 3e3, azimuth) * np.exp(
            2j * np.pi * hertz * t
        )
    Y.T.astype("<c8").tofile("band.cf32")
    options = "--elements", 5, "--radius", 0.25, "--carrier", "433.92M", "--sample-rate", "2.4M"
    text = info(capsys, "band.cf32", *options, "--plot", "band.svg")
    assert "--remove-dc" in text and "out of step" not in text
    assert Path("band.svg").stat().st_size > 10_000
    tunings = re.findall(r"--tune (\S+) --bandwidth (\S+)", text)
    assert [tune for tune, _ in tunings] == ["-500k", "137k", "190k"]
    read = {"elements": 5, "radius_m": 0.25, "carrier_hz": "433.92M", "sample_rate": "2.4M"}
    results = nf.estimate("band.cf32", **read, tune=tunings[1][0], bandwidth=tunings[1][1])
    assert results["azimuth_deg"][0, :, 0] == pytest.approx([200], abs=0.2)


def test_remove_dc_leaves_the_source():
    Y = (
        steer(LINE[6:10], 0.1, 3e3, 60) * np.exp(0.26j * np.arange(8000))
        + 0.3 * noise(1, 4, 8000)
        + 1.4
        + 1.4j
    )
    Y.T.astype("<c8").tofile("dc.cf32")
    results = nf.estimate("dc.cf32", elements=4, wavelength_m=0.1, remove_dc=True, frame_length=2000)
    np.testing.assert_allclose(results["azimuth_deg"][:, :, 0], np.full((4, 1), 60), atol=0.3)


@pytest.mark.parametrize(("late", "cycles"), [(100, [0, 0]), (0, [1, 1]), (211, [-3.4, 2.7])])
def test_sync_gives_each_user_its_own_place(late, cycles):
    S = 1j ** np.random.default_rng(2).integers(4, size=(256, 2))
    X = np.roll(np.tile(S, (4, 1)), late, axis=0) * np.exp(
        2j * np.pi * np.outer(np.arange(1024), cycles) / 256
    )
    Y = np.hstack([steer(LINE, 0.1, 4, 60), steer(LINE, 0.1, 6, 115)]) @ X.T + 0.1 * noise(3, 16, 1024)
    Y.T.astype("<c8").tofile("late.cf32")
    np.save("pilots.npy", S)
    results = nf.estimate("late.cf32", elements=16, wavelength_m=0.1, pilots="pilots.npy", sync=True)
    assert len(results["seq"]) == 4
    assert np.abs(results["azimuth_deg"][:, :, 0] - [60, 115]).max() < 0.03
    assert np.abs(results["range_m"][:, :, 0] - [4, 6]).max() < 0.15


def test_info_names_a_channel_that_is_out_of_step(capsys):
    Y = steer(LINE[:4], 0.1, 9, 70) * noise(4, 5000)
    Y[2] = np.roll(Y[2], 12)
    np.save("late.npy", Y + 0.2 * noise(5, 4, 5000))
    text = info(capsys, "late.npy")
    assert re.search(r"0: +0.0 +0.0 +12.0 +0.0\nwarning: channels out of step: 2;", text)
    assert "A signal fills the band" in text


def test_info_takes_real_wideband_and_silent_recordings(capsys):
    rng, t = np.random.default_rng(6), np.arange(20_000)[:, None] / 16e3
    sound = 0.3 * np.sin(2 * np.pi * 1250 * t + [0, 1, 2, 3]) + 0.01 * rng.standard_normal((20_000, 4))
    wavfile.write("room.wav", 16_000, sound.astype(np.float32))
    text = info(capsys, "room.wav", "--spacing", 0.05, "--wave-speed", 343, "--plot", "room.png")
    assert "--tune 1.25k" in text and "warning" not in text
    assert float(re.search(r"Noise by channel.* of (\S+)", text)[1]) == pytest.approx(1e-4, rel=0.25)

    Y = noise(7, 3, 8, 4, 10)
    Y[:, 5] = 0
    np.savez("wide.npz", Y=Y, frequencies_hz=3e9 + 1e6 * np.arange(8))
    assert "Power by subcarrier" in info(capsys, "wide.npz", "--plot", "wide.pdf")
    np.zeros((500, 4), "<c8").tofile("zeros.cf32")
    assert "zeros or not finite" in info(capsys, "zeros.cf32", "--elements", 4, "--plot", "zeros.png")
    assert "one recording" in info(capsys, "wide.npz", "room.wav", "--plot", "both.png", status=2)


def test_sound_in_a_wav_file_gives_its_place_with_no_option_for_the_fft():
    rng, band = np.random.default_rng(8), np.fft.rfftfreq(8000, 1 / 16e3)
    distances = np.abs(0.4 * CIRCLE - 1.5 * np.exp(1j * np.radians(130)))[:, None]
    spectrum = np.fft.rfft(rng.standard_normal(8000)) * (band < 4e3) / np.hypot(1, band / 500)
    sound = np.fft.irfft(spectrum * np.exp(-2j * np.pi * band * distances / 343))
    wavfile.write("talk.wav", 16_000, (sound + 0.02 * rng.standard_normal(sound.shape)).T.astype(np.float32))
    results = nf.estimate("talk.wav", radius_m=0.1, wave_speed_m_s=343)
    assert results["azimuth_deg"][0, :, 0] == pytest.approx([130], abs=0.3)
    assert results["range_m"][0, 0, 0] == pytest.approx(1.5, abs=0.3)


@pytest.mark.parametrize("snapshots", [40, 200])
def test_sources_that_change_with_each_frame_do_not_pass_for_noise(snapshots):
    azimuths = np.random.default_rng(8).uniform(0, 180, 60)
    Y = np.stack([steer(LINE, 0.1, 9, each) for each in azimuths]) * noise(9, 60, 1, snapshots)
    np.savez("moving.npz", Y=Y + 0.1 * noise(10, *Y.shape), wavelength_m=0.1)
    found = nf.survey("moving.npz")
    assert found.noise is None if snapshots == 40 else found.noise == pytest.approx(0.01, rel=0.2)
    assert repr(found).startswith("Survey of moving.npz: 16 channels") and len(repr(found)) < 200
