"""The tuner, sync and subcarriers blocks, on what the simulator's receiver gives."""

from dataclasses import replace

import numpy as np
import pytest

from nfstream import Frame, Harness, InputError, load_results, run_flow
from nfstream.blocks.samples import own_samples
from nfstream.dsp.subcarriers import demodulate
from nfstream.runtime.frame import Stream
from nfstream.runtime.links.wire import pack_state, unpack_state

ARRAY = {"elements": 8, "carrier_hz": 1e9}


def through(frames, stream, *steps, restart_at=None):
    """The frames that come out of these blocks in a row, and the last block. Each restarts at one frame."""
    for kind, params in steps:
        block, out = Harness(kind, streams={"snapshots": stream}, **params), []
        for frame in frames:
            if frame.seq == restart_at:
                state = pack_state(block.block.state())
                block = Harness(kind, streams={"snapshots": stream}, restarted=True, **params)
                block.block.restore(unpack_state(state))
            out.append(block.process(frame))
        frames, stream = [each for each in out if each], block.outputs["snapshots"]
    return frames, block


def simulated(count, **params):
    source = Harness("simulator", array=ARRAY, **{"paths": 3, "snr_db": 20} | params)
    frames, truths = zip(*source.produce(count), strict=True)
    return frames, source.outputs["snapshots"], truths


def nmse_db(frames, truths, free_phase=False):
    errors = []
    for frame in frames:
        H, H_hat = truths[frame.seq]["H"], (np.linalg.pinv(frame["S"]) @ frame["Y"].mT).mT
        if free_phase:
            H_hat = H_hat * np.exp(-1j * np.angle((H.conj() * H_hat).sum(axis=-2, keepdims=True)))
        errors.append(np.sum(np.abs(H_hat - H) ** 2) / np.sum(np.abs(H) ** 2))
    return 10 * np.log10(np.mean(errors))


def assert_same(frames, others):
    for one, other in zip(frames, others, strict=True):
        assert one.meta == other.meta and one.arrays.keys() == other.arrays.keys()
        for key, values in one.arrays.items():
            np.testing.assert_allclose(values, other[key], atol=1e-9)


def test_sync_gives_each_period_under_the_number_of_its_truth():
    faults = {"pilot_offset": 33.3, "carrier_offsets": "40k,-21k", "clock_ppm": 300, "sample_rate": "1M"}
    frames, stream, truths = simulated(30, **faults)
    out, block = through(frames, stream, ("sync", {}))
    in_step, _, same_truths = simulated(30, sample_rate="1M")
    assert nmse_db(frames, truths) > -3
    assert nmse_db(out, truths) < nmse_db(in_step, same_truths) + 0.5
    assert "first at sample 33" in block.block.table().notes[0]
    assert block.stop()["carrier_cycles"] == pytest.approx([3.2, -1.68], abs=0.01)
    assert_same(out, through(frames, stream, ("sync", {}), restart_at=7)[0])


def test_sync_leaves_a_stream_in_step_with_changing_pilots_as_good_as_it_was():
    frames, stream, truths = simulated(10)
    out = through(frames, stream, ("sync", {}))[0]
    assert len(out) == 10 and nmse_db(out, truths) < nmse_db(frames, truths) + 0.5


def test_sync_warns_when_it_finds_nothing():
    frames, stream, _ = simulated(3, sample_rate="1M", silent="0:inf")
    out, block = through(frames, stream, ("sync", {}))
    assert len(out) == 3 and block.block.table().notes[0].startswith("warning: sync found the pilots in none")


def test_pilots_pass_the_tuner_and_are_found_behind_it():
    band = {"signal_offset": "200k", "signal_bandwidth": "60k", "neighbours": "-100k,40,30,50k", "dc_db": 20}
    tuner = ("tuner", {"tune": "200k", "bandwidth": "90k", "remove_dc": True})
    frames, stream, truths = simulated(8, snapshots=2000, hold=0, **band)
    out, block = through(frames, stream, tuner)
    assert nmse_db(out, truths) < -45
    assert out[1].meta["wavelength_m"] == pytest.approx(299_792_458 / 1.0002e9, rel=1e-12)
    assert block.outputs["snapshots"].array.wavelength_m == pytest.approx(
        out[1].meta["wavelength_m"], rel=1e-12
    )
    assert out[1].meta["time_s"] == pytest.approx(out[1].meta["first_sample"] * 11e-6)

    late = {"pilot_offset": 777, "carrier_offsets": "1.6k,-900"}
    frames, stream, truths = simulated(8, snapshots=2000, hold=0, **band, **late)
    out = through(frames, stream, tuner, ("sync", {}))[0]
    assert len(out) >= 6 and nmse_db(out, truths, free_phase=True) < -45
    assert_same(out, through(frames, stream, tuner, ("sync", {}), restart_at=4)[0])


def test_pilots_at_a_symbol_rate_of_their_own_are_found_in_rectangular_pulses():
    rng = np.random.default_rng(2)
    S, H = 1j ** rng.integers(4, size=(100, 2)), rng.standard_normal((4, 4)).view(complex)
    np.save("symbols.npy", S)
    n = np.arange(20_000)
    X = S[(n - 1234) // 25 % 100] * np.exp(2j * np.pi * np.outer(n, [0.2009, 0.1995]))
    Y = H @ X.T + 0.3 * rng.standard_normal((4, 40_000)).view(complex)
    frames = [Frame("snapshots", k, {"Y": part}) for k, part in enumerate(np.split(Y, 8, axis=1))]
    steps = (
        ("tuner", {"sample_rate": "1M", "tune": "200k", "bandwidth": "70k"}),
        ("sync", {"pilots": "symbols.npy", "pilot_rate": "40k"}),
    )
    out, block = through(frames, Stream("snapshots"), *steps)
    assert len(out) >= 7 and block.stop()["first_pilot"] == pytest.approx(1234 + 12, abs=2)
    for each in out:
        H_hat = (np.linalg.pinv(each["S"]) @ each["Y"].T).T
        alike = (
            np.abs((H.conj() * H_hat).sum(axis=0)) / np.linalg.norm(H, axis=0) / np.linalg.norm(H_hat, axis=0)
        )
        assert alike.min() > 0.9999


def test_dc_comes_off_before_sync_at_no_cost():
    case = {"snapshots": 256, "snr_db": 40, "hold": 0, "pilot_offset": 100}
    frames, stream, truths = simulated(3, **case, dc_db=10)
    out = through(frames, stream, ("tuner", {"remove_dc": True}), ("sync", {}))[0]
    clean = through(simulated(3, **case)[0], stream, ("sync", {}))[0]
    assert len(out) == 3 and nmse_db(out, truths) < nmse_db(clean, truths) + 0.3


def test_a_burst_does_not_show_in_the_frame_after_it():
    frames, stream, _ = simulated(3, snapshots=4000, snr_db=60, silent="2:3", signal_bandwidth="10k")
    after = through(frames, stream, ("tuner", {"bandwidth": "20k"}))[0][2]
    assert np.abs(after["Y"]).max() > 0.1 and np.abs(own_samples(after)).max() < 1e-3


def test_the_tuner_can_give_frames_of_one_length_and_counts_missing_frames():
    Y = np.random.default_rng(0).standard_normal((2, 20_000)).view(complex)
    frames = [Frame("snapshots", seq, {"Y": part}) for seq, part in enumerate(np.split(Y, 10, axis=1))]
    tuner = {"sample_rate": 1e6, "tune": 1e5, "bandwidth": 33e3}
    whole = np.hstack([each["Y"] for each in through(frames, Stream("snapshots"), ("tuner", tuner))[0]])
    out = through(frames[:4] + frames[5:], Stream("snapshots"), ("tuner", tuner | {"frame_length": 34}))[0]
    assert len(out) == 7
    for each in out:
        np.testing.assert_allclose(each["Y"], whole[:, each.meta["first_sample"] - 12 :][:, :34], atol=1e-9)


def test_ofdm_in_step_gives_the_channels_and_behind_sync_the_same_but_for_a_delay():
    ofdm, case = {"fft": 32, "cyclic_prefix": 8}, {"snapshots": 6, "sample_rate": "20M", "delays": "0:200ns"}
    case |= {"signal_bandwidth": "16M"}
    frames, stream, truths = simulated(12, **ofdm, **case)
    out = through(frames, stream, ("subcarriers", ofdm))[0]
    np.testing.assert_allclose(out[0]["frequencies_hz"], truths[0]["frequencies_hz"])
    in_step = nmse_db(out, truths)
    assert in_step == pytest.approx(-20 - 10 * np.log10(6), abs=0.7)

    grid = np.fft.fftshift(demodulate(frames[0]["S"].T, 32, 8), axes=0).swapaxes(1, 2)
    np.save("symbols.npy", grid)
    frames, stream, truths = simulated(12, **ofdm, **case, pilot_offset=101, carrier_offsets="300k,150k")
    blind = [replace(each, arrays={k: v for k, v in each.arrays.items() if k != "S"}) for each in frames]
    own = ofdm | {"pilots": "symbols.npy"}
    for given, params in (frames, ofdm), (blind, own):
        out = through(given, stream, ("sync", params), ("subcarriers", params))[0]
        assert_same(out, through(given, stream, ("sync", params), ("subcarriers", params), restart_at=5)[0])
        for each in out:
            late = (each.meta["first_sample"] - 101 + 120) % 240 - 120
            each["Y"][:] *= np.exp(-2j * np.pi * late * (each["frequencies_hz"] - 1e9) / 20e6)[:, None, None]
        assert len(out) >= 10 and nmse_db(out, truths, free_phase=True) < in_step + 0.5


def test_real_samples_get_a_band_and_an_fft_that_suit_the_array():
    x = np.random.default_rng(1).standard_normal((4, 16_000)).astype(np.float32)
    meta = {"wavelength_m": 0.1, "wave_speed_m_s": 343.0, "sample_rate_hz": 48e3}
    frame = Frame("snapshots", 0, {"Y": x, "positions_m": np.outer(np.arange(4), [0.1, 0, 0])}, meta)
    out = Harness("subcarriers").process(frame)
    band = out["frequencies_hz"]
    assert out["Y"].shape == (len(band), 4, 30) and out.meta["wave_speed_m_s"] == 343
    assert np.diff(band) == pytest.approx(48e3 / 1024) and 100 < band[0] < 200 and 6000 < band[-1] < 7000
    tuned = Harness("tuner", tune="3.43k", bandwidth=200).process(frame)
    assert tuned.meta["wavelength_m"] == pytest.approx(0.1) and tuned["Y"].dtype == np.complex64


@pytest.mark.parametrize(
    ("kind", "params", "source", "words"),
    [
        ("tuner", {"bandwidth": 1e3}, {}, "give --sample-rate"),
        ("tuner", {"tune": "1000.1M", "bandwidth": 1e4}, {"sample_rate": 1e6}, "give 100000$"),
        ("tuner", {"bandwidth": 1e5, "frame_length": 7}, {"sample_rate": 1e6}, "give 8 or more"),
        ("tuner", {}, {"subcarriers": 4, "bandwidth_hz": 1e6}, "already cut into subcarriers"),
        ("sync", {}, {"snapshots": 4}, "too few"),
        ("subcarriers", {"cyclic_prefix": 4}, {"sample_rate": 1e6}, "needs fft"),
    ],
)
def test_a_bad_flow_is_refused_before_it_runs(kind, params, source, words):
    with pytest.raises(InputError, match=words):
        Harness(kind, streams={"snapshots": simulated(1, **source)[1]}, **params)


def test_the_shipped_bearing_flow_gives_the_bearing_only_while_the_signal_is_on():
    settings = {"radio.rate": 0, "radio.silent": "4:8/8", "bearings.path": "bearings.npz"}
    run_flow("bearing", frames=12, set=settings)
    results = load_results("bearings.npz")
    assert results["user_count"].tolist() == [1] * 4 + [0] * 4 + [1] * 4
    np.testing.assert_allclose(results["azimuth_deg"][results["user_count"] == 1, 0, 0], 200, atol=1)
