"""Impulse responses and real samples, from arrays and from WAV."""

import wave
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from nfstream.errors import InputError
from nfstream.recordings.reading.recording import open_recording
from tests.recordings import captures as c

RATE, SPEED = 16_000, 343.0
rng = np.random.default_rng(0)
MICS = rng.uniform(0, 2, (6, 3))
SOURCE = np.array([3.0, 4.0, 1.0])
DELAYS = np.linalg.norm(MICS - SOURCE, axis=1) / SPEED
ROOM = {"positions_m": MICS, "wave_speed_m_s": SPEED}


def responses(delays=DELAYS, samples=RATE):
    """(samples, microphones): a pulse, and a second of faint reverberation."""
    t = np.arange(samples)[:, None]
    return np.sinc(t - delays * RATE) + 1e-3 * rng.standard_normal((samples, len(delays))) * np.exp(-t / 4000)


def assert_delays(recording, delays, index=0, origin=0.0, atol=0.1):
    f = recording.array.frequencies_hz - origin
    assert delays.max() < recording.array.delay_period_s
    np.testing.assert_allclose(
        recording[index]["Y"][..., 0], np.exp(-2j * np.pi * np.outer(f, delays)), atol=atol
    )


def test_a_long_response_is_trimmed_and_keeps_its_clock(tmp_path):
    wavfile.write(tmp_path / "a.wav", RATE, responses().astype("f4"))
    path = c.mat(
        tmp_path / "a.mat", rirs=responses(), fs=RATE, c=SPEED, mics=MICS.T, src=SOURCE, D=np.ones((6, 6))
    )
    for recording in (open_recording(path), open_recording(tmp_path / "a.wav", content="responses", **ROOM)):
        assert_delays(recording, DELAYS)
        assert 50 < len(recording.array.frequencies_hz) < 1000
        assert any("trimmed" in note for note in recording.notes) and any(
            "--band" in note for note in recording.notes
        )
    np.testing.assert_array_equal(open_recording(path).truth(0)["position_m"], [SOURCE])
    chosen = open_recording(path, band="500:2k", offset=100, phase_sign=1)
    assert_delays(chosen, DELAYS - 100 / RATE)
    assert 500 <= chosen.array.frequencies_hz.min() < chosen.array.frequencies_hz.max() <= 2000
    assert any(
        "--content responses" in line for line in open_recording(tmp_path / "a.wav", **ROOM).warnings()
    )


def test_the_window_holds_the_pulses_of_every_frame(tmp_path):
    lags = [0, 0.05, 0.11]
    data = np.stack([responses(DELAYS + lag) for lag in lags])
    recording = open_recording(
        c.npy(tmp_path / "a.npy", data), content="responses", sample_rate="16k", **ROOM
    )
    for index, lag in enumerate(lags):
        assert_delays(recording, DELAYS + lag, index, atol=0.15)


def test_a_long_silence_is_cut_with_a_word_on_timing(tmp_path):
    path = c.npz(tmp_path / "a.npz", rir=responses(DELAYS + 2, 3 * RATE), fs=RATE)
    recording = open_recording(path, **ROOM)
    f = recording.array.frequencies_hz
    assert len(f) < 1000 and any("--offset" in note for note in recording.notes)
    np.testing.assert_allclose(
        recording[0]["Y"][..., 0], np.exp(-2j * np.pi * np.outer(f, DELAYS + 2)), atol=0.15
    )


@pytest.mark.parametrize("sign", [-1, 1])
def test_complex_taps_lie_about_the_carrier(sign, tmp_path):
    offsets, delays = np.fft.fftfreq(64, 1e-8), 1e-7 + 1e-9 * np.arange(4)
    taps = np.fft.ifft(np.exp(-2j * np.pi * np.outer(delays, offsets)))
    data = np.broadcast_to(taps if sign < 0 else taps.conj(), (100, 4, 64))
    path = c.npz(tmp_path / "a.npz", cir=data, fs=1e8, fc=3e9)
    recording = open_recording(path, elements=4, phase_sign=sign)
    assert len(recording) == 100 and recording.array.frequencies_hz.tolist() == sorted(3e9 + offsets)
    assert_delays(recording, delays, origin=3e9, atol=1e-9)


def test_a_time_axis_gives_the_rate_and_the_start_and_labels_pick_columns(tmp_path):
    late = responses(samples=400)[100:]
    path = c.mat(
        tmp_path / "a.mat",
        traces=np.hstack([0 * late, late]),
        time=np.arange(100, 400) / RATE,
        tx=np.repeat([1, 2], 6),
    )
    for select in ("tx=2", ":,6:"):
        assert_delays(open_recording(path, select=select, content="responses", **ROOM), DELAYS)
    with pytest.raises(InputError, match="run from 1 to 2"):
        open_recording(path, select="tx=3", **ROOM)


def test_wav_of_24_bits_is_streamed_as_real_samples(tmp_path):
    codes = rng.integers(-(2**23), 2**23, (5000, 6)).astype("<i4")
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((6, 3, RATE, 0, "NONE", ""))
        file.writeframes(codes.view("u1").reshape(-1, 4)[:, :3].tobytes())
    recording = open_recording(tmp_path / "a.wav", frame_length=1000, channels="reverse", **ROOM)
    assert recording.real and len(recording) == 5
    np.testing.assert_array_equal(recording[3]["Y"], codes[3000:4000, ::-1].T / 2**23)
    assert {"first_sample": 3000, "sample_rate_hz": RATE, "time_s": 3000 / RATE}.items() <= recording[
        3
    ].meta.items()
    with pytest.raises(InputError, match="wave_speed_m_s, which is 343"):
        open_recording(tmp_path / "a.wav", positions_m=MICS)
    with pytest.raises(InputError, match="no one wavelength"):
        open_recording(tmp_path / "a.wav", wave_speed_m_s=SPEED)
    cut = c.write(tmp_path / "b.wav", (tmp_path / "a.wav").read_bytes()[:-18_000])
    with pytest.raises(InputError, match="cut short"):
        open_recording(cut, **ROOM)
    assert open_recording(cut, allow_truncated=True, **ROOM).snapshots == 4000
    with pytest.raises(InputError, match="damaged"):
        open_recording(c.write(tmp_path / "c.wav", cut.read_bytes()[:20]), **ROOM)


def test_a_folder_of_mono_files_and_gains_on_real_samples(tmp_path):
    turn, gains = 2 * np.pi * 1000 * np.arange(1600) / RATE, c.gaussian(rng, 6)
    (tmp_path / "mics").mkdir()
    for number, gain in enumerate(gains):
        wavfile.write(
            tmp_path / "mics" / f"m{number + 8}.wav", RATE, abs(gain) * np.cos(turn + np.angle(gain))
        )
    recording = open_recording(tmp_path / "mics", calibration=c.npy(tmp_path / "g.npy", gains), **ROOM)
    np.testing.assert_allclose(recording[0]["Y"], np.tile(np.cos(turn), (6, 1)), atol=1e-9)


def test_the_published_room_response_peaks_when_its_authors_say():
    from scipy.io import loadmat

    path = Path(__file__).parents[4] / "shared/data/measured/dechorate_room/data_rooge.mat"
    if not path.exists():
        pytest.skip("../shared/data is absent")
    recording, delays = open_recording(path), np.arange(0, 0.02, 1e-5)
    profile = (
        np.exp(2j * np.pi * np.outer(delays, recording.array.frequencies_hz)) @ recording[0]["Y"][..., 0]
    )
    onsets = delays[(np.abs(profile) > 0.5 * np.abs(profile).max(axis=0)).argmax(axis=0)]
    np.testing.assert_allclose(onsets, loadmat(path)["T_direct"][0], atol=2e-4)
