"""The monitor, fed estimates whose errors are known by construction."""

import msgpack
import numpy as np
import pytest

from nfstream.metrics.tally import Tally
from nfstream.runtime.frame import Frame
from nfstream.testing import Harness


def truths(count, **params):
    return [
        truth for _, truth in Harness("simulator", **{"paths": 2, "sectors": "auto"} | params).produce(count)
    ]


def estimate(truth, H_hat, meta=(), **arrays):
    paths = {"range_m": truth["range_m"] + 0.5, "azimuth_deg": truth["azimuth_deg"] - 0.1}
    claims = {"predicted_nmse": np.full(2, 1e-3), "explained": np.array([0.8, 1.0]), "misfit": np.ones(2)}
    labels = {"method": "pr-ml", "blind": False, "valid": True, "ordered": True, "snapshots": 80.0}
    return Frame("estimates", truth.seq, {"H_hat": H_hat} | paths | claims | arrays, labels | dict(meta))


def text(monitor):
    tables = monitor.block.table()
    return "\n".join(" ".join(line) for t in tables for line in [t.columns, *t.rows, t.notes])


def test_nmse_by_user_now_and_running_beside_the_bound():
    monitor, floors = Harness("monitor"), []
    for truth, error in zip(truths(2), [0.1, 0.3], strict=True):
        H = truth["H"]
        monitor.process({"a": estimate(truth, H * [1 + error, 1], H_ls=2 * H)}, truth)
        v = 0.1 * np.linalg.norm(np.linalg.pinv(truth["S"]), axis=1) ** 2
        floors.append(4 * v / np.linalg.norm(H, axis=0) ** 2)
    figures = monitor.stop()
    a = figures["estimators"]["a"]
    assert a["nmse_by_user"] == pytest.approx([0.05, 0]) and a["nmse_now_by_user"] == pytest.approx([0.09, 0])
    assert (a["bound_name"], a["bound"]) == ("PR-CRBp", pytest.approx(np.mean(floors)))
    assert a["gap_db"] == pytest.approx(10 * np.log10(0.025 / np.mean(floors)))
    assert 0.9 * a["bound"] < figures["bounds"]["parametric CRB"] < a["bound"]
    assert a["range_error_m"]["rms"] == pytest.approx(0.5)
    assert a["azimuth_error_deg"]["median"] == pytest.approx(0.1, rel=0.012)
    assert figures["estimators"]["least squares"]["nmse"] == pytest.approx(1)
    assert "a 2.50e-02 -16.0 PR-CRBp" in text(monitor)


def test_blind_estimates_are_aligned_matched_and_bounded_by_their_snapshots():
    monitor, (truth,) = Harness("monitor"), truths(1)
    swapped = {"range_m": truth["range_m"][::-1], "azimuth_deg": truth["azimuth_deg"][::-1]}
    blind = {"blind": True, "ordered": False}
    estimates = {
        "short": estimate(truth, 3j * truth["H"][:, ::-1], blind, **swapped),
        "long": estimate(truth, truth["H"][:, 1:], blind | {"snapshots": 320.0}),
    }
    monitor.process(estimates, truth)
    short, long = monitor.stop()["estimators"].values()
    assert short["nmse"] < 1e-25 and short["range_error_m"]["rms"] == 0
    assert long["nmse_by_user"] == pytest.approx([1, 0])
    assert short["bound_name"] == "PR-CRBu" and short["bound"] == pytest.approx(4 * long["bound"])
    assert short["range_error_m"]["bound"] == pytest.approx(2 * long["range_error_m"]["bound"], rel=0.03)
    assert "short (aligned)" in text(monitor)
    shown = monitor.block.telemetry(["paths"])["paths"]
    assert shown["estimators"]["short"] == shown["true"]


def test_no_truth_and_a_recordings_partial_truth():
    (truth,) = truths(1)
    monitor = Harness("monitor")
    monitor.process({"a": estimate(truth, truth["H"])})
    a = monitor.stop()["estimators"]["a"]
    assert (a["nmse"], a["bound"], a["explained"]) == (None, None, pytest.approx(0.9))
    assert "a 2.0 90.00% -30.0" in text(monitor) and "CRB" not in text(monitor)

    main = {key: truth[key][::-1, :1] for key in ("range_m", "azimuth_deg")}
    partial = Frame("truth", 1, main | {"positions_m": truth["positions_m"]}, {"wavelength_m": 0.1})
    monitor.process({"a": estimate(truth, truth["H"], {"ordered": False})}, partial)
    a = monitor.stop()["estimators"]["a"]
    assert a["nmse"] is None and a["range_error_m"]["rms"] == pytest.approx(0.5)
    assert "m (RMS)" in text(monitor)


@pytest.mark.filterwarnings("error")
def test_invalid_frames_are_counted_and_not_scored():
    monitor, (first, second) = Harness("monitor"), truths(2, snr_db=np.inf)
    monitor.process({"a": estimate(first, first["H"] * np.nan, {"valid": False})}, first)
    monitor.process({"a": estimate(second, second["H"])}, second)
    a = monitor.stop()["estimators"]["a"]
    assert (a["frames"], a["invalid"], a["nmse"], a["bound"]) == (1, 1, 0, 0)
    assert "a: 1 frames were all zeros or not finite" in text(monitor)


def test_a_restart_leaves_no_trace():
    whole, restarted = Harness("monitor", bounds_every=3), Harness("monitor", bounds_every=3)
    for truth in truths(30):
        if truth.seq == 22:
            state = msgpack.unpackb(msgpack.packb(restarted.block.state()))
            restarted = Harness("monitor", bounds_every=3, restarted=True)
            restarted.block.restore(state)
        for monitor in whole, restarted:
            monitor.process({"a": estimate(truth, truth["H"] + 0.1, {"blind": True})}, truth)
    assert restarted.stop() == whole.stop()


def test_history_holds_means_between_its_points():
    monitor = Harness("monitor")
    monitor.block._next_point = np.inf
    for truth, error in zip(truths(3), [0.1, 0.2, 0.4], strict=True):
        monitor.process({"a": estimate(truth, truth["H"] * (1 + error))}, truth)
        if truth.seq != 1:
            monitor.block.history.mark(truth.seq)
    history = monitor.block.telemetry(["history"])["history"]
    assert history["seq"] == [0, 2] and history["estimators"]["a"]["nmse"] == pytest.approx([0.01, 0.1])


def test_tally_against_numpy():
    values, tally = np.random.default_rng(0).lognormal(0, 3, 1001), Tally()
    for value in [*values, np.nan]:
        tally.rank(value)
    assert tally.mean == pytest.approx(values.mean())
    assert tally.median == pytest.approx(np.median(values), rel=0.012)


@pytest.mark.parametrize("misfit, warned", [(1.0, False), (20.0, True), (np.nan, True)])
def test_energy_left_over_is_a_bad_fit_unless_it_is_noise(misfit, warned):
    monitor, (truth,) = Harness("monitor"), truths(1)
    monitor.process({"a": estimate(truth, truth["H"], explained=np.full(2, 0.4), misfit=np.full(2, misfit))})
    assert ("a: the model fits badly" in text(monitor)) == warned


PANEL = {"positions_m": [[x / 20, 0, z / 20] for x in range(6) for z in range(6)], "wavelength_m": 0.1}


def test_a_wideband_panel_has_errors_of_elevation_delay_and_place():
    (truth,) = truths(1, array=PANEL, subcarriers=4, bandwidth_hz=40e6, elevations="-20:20", rician_db=10)
    off = {
        "elevation_deg": truth["elevation_deg"] + 2,
        "delay_s": truth["delay_s"] + 100e-9 - 3e-9,  # a whole period is no error
        "user_position_m": truth["position_m"] + np.array([0.3, 0, 0.4]),
    }
    monitor, turned = Harness("monitor"), truth["H"] * np.array([1, 1j, -1, 2])[:, None, None]
    blind = estimate(truth, turned[..., ::-1], {"blind": True, "ordered": False})
    monitor.process({"a": estimate(truth, 1.1 * truth["H"], **off), "blind": blind}, truth)
    a, blind = monitor.stop()["estimators"].values()
    v = 0.1 * np.linalg.norm(np.linalg.pinv(truth["S"]), axis=1) ** 2
    assert a["bound"] == pytest.approx(np.mean(3 * 2 * v / (np.abs(truth["H"]) ** 2).sum(axis=(0, 1))))
    assert a["nmse"] == pytest.approx(0.01) and blind["nmse"] < 1e-25
    errors = [a[key]["rms"] for key in ("elevation_error_deg", "delay_error_s", "position_error_m")]
    assert errors == pytest.approx([2, 3e-9, 0.5])
    assert "delay,\nns (bound)" in text(monitor)
    path = monitor.block.telemetry(["paths"])["paths"]["true"][1][0]
    assert path == pytest.approx([truth[key][1, 0] for key in ("range_m", "azimuth_deg", *list(off)[:2])])


def test_a_line_is_scored_by_the_cone_angle():
    monitor, (truth,) = Harness("monitor"), truths(1, paths=1, places="3,3,4;-6,8,0", sectors="none")
    cone = np.degrees(np.arctan2([[5], [8]], [[3], [-6]]))
    found = {"azimuth_deg": cone, "user_position_m": np.array([[3.0, 5, 0], [-6, 8, 0]])}
    monitor.process({"a": estimate(truth, truth["H"], **found)}, truth)
    a = monitor.stop()["estimators"]["a"]
    assert a["azimuth_error_deg"]["rms"] < 1e-9 and a["position_error_m"]["rms"] < 1e-9


@pytest.mark.filterwarnings("error")
def test_silent_users_are_not_scored_and_missed_ones_score_one():
    monitor, (one, nobody, both) = Harness("monitor"), truths(3, silent="0@0:1,1:2")
    blind = {"blind": True, "ordered": False}
    nothing = {key: np.full((1, 2), np.nan) for key in ("range_m", "azimuth_deg")}
    heard = {key: one[key][1:] for key in nothing}
    monitor.process({"a": estimate(one, one["H"][:, 1:], blind | {"user_count": 1}, **heard)}, one)
    for truth in nobody, both:
        found = estimate(truth, np.full((38, 1), np.nan), blind | {"user_count": 0}, **nothing)
        monitor.process({"a": found}, truth)
    a = monitor.stop()["estimators"]["a"]
    assert a["nmse_by_user"] == pytest.approx([1, 0.5]) and a["nmse"] == pytest.approx(0.5)
    assert (a["empty"], a["miscounted"], a["paths"]) == (2, 1, 2) and 0 < a["bound"] < 1
    assert "a: heard no user in 2 frames, and a wrong number of users in 1 frame" in text(monitor)


def test_changes_of_identity_are_counted_across_a_restart():
    monitor = Harness("monitor")
    steps = [
        ([0, 1], [-1, -1]),
        ([0, 1], [7, 8]),
        ([1, 0], [8, 7]),
        ([1], [7]),
        ([0, 1], [7, -1]),
        ([0, 1], [7, 9]),
    ]
    for truth, (order, ids) in zip(truths(6, places="-2,8;2,6"), steps, strict=True):
        tracked = {
            "user_id": np.array(ids),
            "track_position_m": truth["position_m"][order] + np.array([0.1, 0, 0]),
        }
        tracked |= {key: truth[key][order] for key in ("range_m", "azimuth_deg")}
        monitor.process({"a": estimate(truth, truth["H"][:, order], {"ordered": False}, **tracked)}, truth)
        state, monitor = msgpack.unpackb(msgpack.packb(monitor.block.state())), Harness("monitor")
        monitor.block.restore(state)
    a = monitor.stop()["estimators"]["a"]
    assert a["identity_changes"] == 1 and a["track_error_m"]["rms"] == pytest.approx(0.1)


def test_a_range_that_is_not_found_is_a_word():
    monitor, (truth,) = Harness("monitor"), truths(1)
    monitor.process({"a": estimate(truth, truth["H"], range_m=np.inf * truth["range_m"])}, truth)
    assert "unresolved" in text(monitor) and "inf (" not in text(monitor)


def test_a_bound_that_says_nothing_is_a_word():
    monitor, (truth,) = Harness("monitor"), truths(1, paths=12)
    monitor.process({"a": estimate(truth, truth["H"])}, truth)
    assert "0.501 (crowded) 0.1 (crowded)" in text(monitor)
