import numpy as np
import pytest

from nfstream import Harness, InputError, Stream
from tests.support import nfstream


def frames(**params):
    snapshots, truth = Harness("simulator", sectors="auto", **params).produce(1)[0]
    return snapshots, Harness("covariance").process(snapshots), truth


@pytest.mark.parametrize("method", ["ls", "pr-ml", "pr-cf", "music"])
def test_a_block_finds_the_channel_and_says_how(method):
    snapshots, covariance, truth = frames(paths=1)
    blind = method in ("pr-cf", "music")
    estimates = Harness(method, sectors="auto", users=2).process(covariance if blind else snapshots)
    found, true = (H / np.linalg.norm(H, axis=0) for H in (estimates["H_hat"], truth["H"]))
    assert np.abs(np.sum(found.conj() * true, axis=0)).min() > 0.998
    assert estimates.meta["gains"] == ("blind" if blind else "pilots")


def test_gains_from_pilots_take_a_second_input():
    snapshots, covariance, truth = frames()
    with pytest.raises(InputError, match="snapshots = "):
        Harness("pr-cf", gains="pilots")
    block = Harness("pr-cf", gains="pilots", streams={"snapshots": Stream("snapshots")})
    estimates = block.process(covariance, snapshots)
    assert np.linalg.norm(estimates["H_hat"] - truth["H"]) < 0.05 * np.linalg.norm(truth["H"])


def test_live_changes_hold_from_the_next_frame():
    snapshots, block = frames()[0], Harness("pr-ml", azimuths="0:120:121")
    assert block.process(snapshots)["gain"].shape[1] > 3
    block.set(max_paths=3, mode="paper")
    estimates = block.process(snapshots)
    assert estimates["gain"].shape == (2, 3)
    np.testing.assert_allclose(estimates["azimuth_deg"], estimates["azimuth_deg"].round(), atol=1e-9)


def test_a_bad_frame_is_flagged_and_its_cause_logged_once(caplog):
    snapshots, block = frames()[0], Harness("pr-ml")
    silent = snapshots.with_arrays(Y=0 * snapshots["Y"])
    assert [block.process(each).meta["valid"] for each in (silent, silent, snapshots)] == [False, False, True]
    assert caplog.text.count("all zeros") == 1


@pytest.mark.parametrize(
    ("stream", "params", "message"),
    [
        (Stream("snapshots", pilots=False), {}, "no pilots"),
        (Stream("snapshots", users=3), {"sectors": "0:55,65:120"}, "pilots are for 3"),
        (Stream("snapshots"), {"sectors": "auto"}, "needs users"),
    ],
)
def test_faults_are_found_before_the_flow_starts(stream, params, message):
    with pytest.raises(InputError, match=message):
        Harness("pr-ml", streams={"snapshots": stream}, **params)


def test_a_fault_upstream_is_not_repeated_by_the_estimators():
    done = nfstream("check", "uplink", "--set", "uplink.snr_db=loud", status=2)
    assert done.stderr.count("error:") == 1
