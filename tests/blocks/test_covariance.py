import numpy as np
import pytest

from nfstream.errors import InputError
from nfstream.runtime.block import BlockError
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.links import wire
from nfstream.testing import Harness

DATA = np.random.default_rng(0).normal(size=(20, 4, 12)).view(complex)


def feed(harness, Y):
    return harness.process(
        Frame("snapshots", 0, {"Y": Y, "positions_m": np.eye(len(Y), 3)}, {"wavelength_m": 1})
    )


def assert_weighted(frame, data, weights):
    columns, w = np.hstack(list(data)), np.repeat(weights, data.shape[2])
    expected = np.einsum("l,il,jl->ij", w, columns, columns.conj()) / w.sum()
    np.testing.assert_allclose(frame["R"], expected, rtol=1e-12, atol=1e-14)
    assert frame.meta["snapshots"] == pytest.approx(w.sum() ** 2 / (w**2).sum())


@pytest.mark.parametrize("window", [1, 2, 5])
def test_sliding_window(window):
    harness = Harness("covariance", window=window)
    for n, Y in enumerate(DATA, 1):
        assert_weighted(feed(harness, Y), DATA[:n], 1.0 * (np.arange(n)[::-1] < window))
    assert harness.block.memory() == window - 1


def test_forgetting():
    harness = Harness("covariance", forgetting=0.8)
    for n, Y in enumerate(DATA, 1):
        assert_weighted(feed(harness, Y), DATA[:n], 0.8 ** np.arange(n)[::-1])
    assert 0.8 ** (harness.block.memory() + 1) < 0.01 < 0.8 ** harness.block.memory()


def test_a_live_change_keeps_what_still_fits():
    harness, held = Harness("covariance", window=6), 0
    for n, window in enumerate([6] * 8 + [3] * 2 + [5] * 4 + [1] + [2] * 3):
        harness.set(window=window)
        held = 0 if window == 1 else min(held + 1, window)
        count = max(held, 1)
        assert_weighted(feed(harness, DATA[n]), DATA[n + 1 - count : n + 1], np.ones(count))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bad", [0, np.nan, np.inf, 1e200])
@pytest.mark.parametrize("params, weights", [({"window": 3}, [1, 1.0]), ({"forgetting": 0.5}, [0.5, 1])])
def test_a_bad_frame_is_flagged_and_poisons_nothing(bad, params, weights):
    harness = Harness("covariance", **params)
    feed(harness, DATA[0])
    Y = DATA[5] * bool(bad)
    Y[1, 2] = bad
    flagged = feed(harness, Y)
    assert not flagged.meta["valid"] and not flagged["R"].any()
    assert_weighted(feed(harness, DATA[1]), DATA[:2], np.array(weights))
    assert harness.stop() == {"invalid": 1}


def test_a_burst_leaves_no_rounding_error_behind():
    harness = Harness("covariance", window=2)
    for Y in DATA[0], 1e12 * DATA[1], DATA[2]:
        feed(harness, Y)
    assert_weighted(feed(harness, DATA[3]), DATA[2:4], np.ones(2))


def test_single_precision_input_keeps_a_noise_floor_80_db_down():
    rng = np.random.default_rng(1)
    h, s, noise = (rng.normal(size=shape).view(complex) for shape in [(38, 2), (1, 160), (38, 160)])
    Y = (h @ s + 1e-4 * noise).astype(np.complex64)
    expected = np.linalg.svd(Y.astype(complex), compute_uv=False)[::-1] ** 2 / 80
    assert np.linalg.eigvalsh(feed(Harness("covariance"), Y)["R"]) / expected == pytest.approx(
        np.ones(38), 1e-3
    )


def test_telemetry_only_when_asked():
    harness = Harness("covariance")
    feed(harness, np.diag([2, 20]).astype(complex) / 2**0.5)
    assert harness.block.telemetry([]) == {}
    shown = harness.block.telemetry(["covariance"])["covariance"]
    assert shown["eigenvalues_db"] == pytest.approx([20, 0], abs=1e-9)
    assert shown["power_db"] == pytest.approx([0, 20], abs=1e-9)


def test_impossible_settings():
    with pytest.raises(InputError, match="exclude each other"):
        Harness("covariance", window=4, forgetting=0.9)
    with pytest.raises(InputError, match="use forgetting instead"):
        Harness("covariance", window=10_000, streams={"snapshots": Stream("snapshots", elements=384)})


def test_each_subcarrier_has_its_own_covariance():
    Y, band = DATA[:3], np.array([1e9, 1.1e9, 1.2e9])
    arrays = {"Y": Y, "positions_m": np.eye(4, 3), "frequencies_hz": band}
    harness = Harness("covariance", window=2)
    frame = harness.process(Frame("snapshots", 0, arrays, {"wavelength_m": 1, "time_s": 2.5}))
    np.testing.assert_allclose(frame["R"], np.einsum("mil,mjl->mij", Y, Y.conj()) / 6)
    assert (frame["frequencies_hz"] == band).all() and frame.meta["time_s"] == 2.5
    assert len(harness.block.telemetry(["covariance"])["covariance"]["eigenvalues_db"]) == 4


def test_a_stated_share_of_independent_snapshots_lowers_the_count():
    meta = {"wavelength_m": 1, "independent_share": 0.5}
    frame = Harness("covariance").process(
        Frame("snapshots", 0, {"Y": DATA[0], "positions_m": np.eye(4, 3)}, meta)
    )
    assert frame.meta["snapshots"] == 3 and frame.meta["independent"]


def test_a_tone_in_white_noise_keeps_the_count():
    noise = np.random.default_rng(2).normal(size=(4, 2000)).view(complex)
    assert feed(Harness("covariance"), noise + 30 * np.exp(0.1j * np.arange(1000))).meta["snapshots"] == 1000


def test_real_samples_are_refused_with_the_cure():
    with pytest.raises(BlockError, match=r"subcarriers block.*tuner block"):
        feed(Harness("covariance"), DATA[0].real)


@pytest.mark.parametrize("params", [{"window": 3}, {"forgetting": 0.5}])
def test_a_restart_leaves_no_trace(params):
    whole, restarted = Harness("covariance", **params), Harness("covariance", **params)
    for Y in DATA[:8]:
        state = wire.unpack_state(wire.pack_state(restarted.block.state()))
        restarted = Harness("covariance", restarted=True, **params)
        restarted.block.restore(state)
        np.testing.assert_array_equal(feed(restarted, Y)["R"], feed(whole, Y)["R"])
