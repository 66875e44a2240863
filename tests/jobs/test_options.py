"""The options of `estimate` that add blocks to its flow, each on data made here from the geometry."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import resample

import nfstream as nf
from nfstream.cli import main

pytestmark = pytest.mark.filterwarnings("error::nfstream.ResultWarning")

C = 299_792_458.0
LINE = np.outer((np.arange(8) - 3.5) * C / 6e9, [1, 0, 0])
RAW = {"elements": 8, "carrier_hz": "3G"}


@pytest.fixture
def noise():
    rng = np.random.default_rng(1)
    return lambda *shape: (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def towards(azimuth, range_m=300.0):
    return range_m * np.array([np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth)), 0])


def response(place, hertz=3e9, elements=LINE, speed=C):
    """(..., N) of a spherical wave that was sent at time 0."""
    return np.exp(-2j * np.pi * np.multiply.outer(hertz, np.linalg.norm(elements - place, axis=1)) / speed)


def raw(Y, name="a.cf32"):
    Y.T.astype("<c8").tofile(name)
    return name


def command(line, capsys, status=0):
    assert main(["estimate", *line.split()]) == status
    return "".join(capsys.readouterr())


def test_one_signal_of_a_band_that_comes_and_goes(noise, capsys):
    t = np.arange(6 * 4096) / 1e6
    wanted = np.exp(2j * np.pi * 1e5 * t) * (np.arange(t.size) // 4096 == 3)
    Y = np.outer(response(towards(70)), wanted) + 0.1 * noise(8, t.size) + 2
    raw(Y + 5 * np.outer(response(towards(130)), np.exp(-2j * np.pi * 2e5 * t)))
    options = "--sample-rate 1M --frame-length 4096 --tune 100k --bandwidth 50kHz --remove-dc --out r.mat"
    printed = command(f"a.cf32 --elements 8 --carrier 3G {options}", capsys)
    results = nf.load_results("r.mat")
    assert results["user_count"].tolist() == [0, 0, 0, 1, 0, 0]
    assert results["azimuth_deg"][3, 0, 0] == pytest.approx(70, abs=0.1)
    assert (
        "5 of noise alone" in printed and "kept 50 kHz about 100 kHz" in printed and "warning" not in printed
    )


def test_frames_that_give_nothing_are_counted_and_none_at_all_is_a_failure(noise, capsys):
    raw(np.outer(response(towards(70)), np.ones(2048)) + 0.1 * noise(8, 2048))
    line = "a.cf32 --elements 8 --carrier 3G --sample-rate 1M --frame-length 512 --out r.csv --bandwidth"
    assert "1 frame of 4 did not come through tuner" in command(f"{line} 30k", capsys)
    before = Path("r.csv").read_bytes()
    printed = command(f"{line} 1k", capsys, status=1)
    assert "widen the bandwidth" in printed and "wrote" not in printed
    with pytest.raises(nf.RunError, match="widen the bandwidth"):
        nf.estimate("a.cf32", **RAW, sample_rate=1e6, bandwidth=1e3, out="r.csv")
    assert Path("r.csv").read_bytes() == before


def test_sync_finds_the_pilots_and_says_where(noise):
    np.save("s.npy", S := noise(128, 2))
    turning = np.exp(2j * np.pi * np.outer(np.arange(640), [1.5, -0.7]) / 128)
    sent = np.roll(np.tile(S, (5, 1)), 40, axis=0) * turning
    H = np.stack([response(towards(60)), response(towards(115))], axis=1)
    results = nf.estimate(raw(H @ sent.T + 0.05 * noise(8, 640)), **RAW, pilots="s.npy", sync=True)
    np.testing.assert_allclose(results["azimuth_deg"][-4:, :, 0], [[60, 115]] * 4, atol=0.2)
    assert "first at sample 40" in results.report


def test_slow_pilot_symbols_in_a_wide_capture(noise):
    np.save("s.npy", S := np.exp(1j * np.angle(noise(64, 1))))
    sent = np.roll(resample(np.tile(S[:, 0], 5), 3200), 170) * np.exp(2j * np.pi * 0.2 * np.arange(3200))
    raw(np.outer(response(towards(70), 3.0002e9), sent) + 0.1 * noise(8, 3200))
    results = nf.estimate(
        "a.cf32", **RAW, sample_rate="1M", tune="200k", bandwidth="200k", pilots="s.npy", pilot_rate="100k"
    )
    assert results["method"] == "pr-ml" and len(results["seq"]) >= 4
    np.testing.assert_allclose(results["azimuth_deg"][:, 0, 0], 70, atol=0.2)


@pytest.mark.parametrize("late", [0, 130])
def test_ofdm_symbols_with_a_prefix(late, noise):
    np.save("s.npy", S := np.exp(1j * np.angle(noise(32, 6, 1))))
    tones = 3e9 + 1e7 * (np.arange(32) - 16) / 32
    channel = response(towards(75, 30), tones)
    symbols = np.fft.ifft(np.fft.ifftshift(channel[:, None] * S, axes=0), axis=0, norm="ortho")
    period = np.concatenate([symbols[-8:], symbols]).transpose(2, 1, 0).reshape(8, -1)
    raw(np.roll(np.tile(period, 4), late, axis=1) + 0.05 * noise(8, 960))
    results = nf.estimate(
        "a.cf32", **RAW, sample_rate="10M", fft=32, cyclic_prefix=8, pilots="s.npy", sync=bool(late)
    )
    assert results["method"] == "pr-ml" and len(results["seq"]) >= 4 - bool(late)
    np.testing.assert_allclose(results["frequencies_hz"], tones)
    np.testing.assert_allclose(results["azimuth_deg"][:, 0, 0], 75, atol=0.2)


def test_sound_becomes_subcarriers_unasked(noise):
    microphones, tones = np.outer((np.arange(6) - 2.5) * 0.04, [1, 0, 0]), np.fft.rfftfreq(8000, 1 / 16e3)
    sound = np.fft.irfft(response(towards(50, 30), tones, microphones, 343) * noise(len(tones), 1), axis=0)
    wavfile.write("a.wav", 16000, (sound + 1e-3 * noise(8000, 6).real).astype("f4"))
    results = nf.estimate("a.wav", positions_m=microphones, wave_speed_m_s=343)
    assert results["user_count"].tolist() == [1] and "subcarriers: " in results.report
    assert results["azimuth_deg"][0, 0, 0] == pytest.approx(50, abs=0.3)


def test_a_walk_before_a_wideband_panel(noise, capsys):
    x, z = np.meshgrid(*[0.05 * np.arange(4)] * 2)
    panel, tones = np.column_stack([x.ravel(), np.zeros(16), z.ravel()]), 3e9 + 5e6 * np.arange(16)
    places = np.array([1, 4, -1]) + np.outer(0.1 * np.arange(12), [1.5, 0, 0])
    csi = np.array([response(place, tones, panel) for place in places]) + 0.02 * noise(12, 16, 16)
    np.savez("a.npz", csi=csi, frequencies_hz=tones, positions_m=panel, true_position_m=places[:, None])
    options = "--timing absolute --delays 0:100ns --elevations -40:10 --track --frame-time 100ms"
    printed = command(f"a.npz {options} --out r.npz --plot r.svg", capsys)
    results = nf.load_results("r.npz")
    errors = np.linalg.norm(results["user_position_m"][:, 0] - places, axis=1)
    assert errors.max() < 0.05 and f"{np.median(errors):.3g} m in position" in printed
    np.testing.assert_allclose(results["track_velocity_m_s"][-1, 0], [1.5, 0, 0], atol=0.1)
    for part in ("elevation deg", "delay ns", "is at x, y, z", "tracker: followed 1 user", "r.npz and r.svg"):
        assert part in printed
    assert "warning" not in printed and "<svg" in Path("r.svg").read_text()


def test_a_box_inside_the_array_for_each_of_several_files(noise, capsys):
    ceiling = np.column_stack([np.random.default_rng(2).uniform(0, 3, (20, 2)), np.full(20, 2.5)])
    places = {"a": [1.0, 2.0, 0.7], "b": [2.2, 0.6, 0.7]}
    for name, place in places.items():
        Y = np.outer(response(place, 9e8, ceiling), S := noise(10)) + 0.05 * noise(20, 10)
        np.savez(name, Y=Y, S=S[:, None], carrier_hz=9e8, positions_m=ceiling)
    command("a.npz b.npz --box 0:3,0:3,0.7 --out found --format mat --plot found", capsys)
    assert sorted(os.listdir("found")) == ["a.mat", "a.png", "b.mat", "b.png"]
    for name, place in places.items():
        np.testing.assert_allclose(
            nf.load_results(f"found/{name}.mat")["user_position_m"], [[place]], atol=0.01
        )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("a.cf32 --tune 100k", "--sample-rate"),
        ("a.cf32 --sample-rate 1M --tune fast", "--tune 'fast'"),
        ("a.cf32 --sample-rate 1M --tune 1k", "--bandwidth"),
        ("a.cf32 --pilot-rate 1k", "--pilots"),
        ("a.cf32 --sync", "--pilots"),
        ("a.cf32 --frame-time 1", "--track"),
        ("a.cf32 --sample-rate 1M --cyclic-prefix 4", "--cyclic-prefix: needs"),
        ("a.cf32 --plot r.doc", ".png"),
        ("a.cf32 --timing late", "--timing 'late'"),
        ("R.npz --remove-dc", "--remove-dc needs time samples"),
    ],
)
def test_options_that_cannot_be_met(options, cause, noise, capsys):
    raw(Y := noise(8, 256))
    np.savez("R.npz", R=Y @ Y.conj().T, snapshots=256)
    assert cause in command(f"{options} --elements 8 --carrier 3G --out r.npz", capsys, status=2)
    assert len(os.listdir()) == 2
