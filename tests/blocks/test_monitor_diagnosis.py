"""The monitor's diagnosis, behind the real estimators."""

from pathlib import Path

import msgpack
import numpy as np
import pytest

from nfstream.testing import Harness
from tests.jobs.faulty import Capture


def watch(capture, methods=("pr-cf",), samples=False, change=lambda Y: Y, array=None, **settings):
    reader = Harness("replay", path=capture.write(Path("capture.npz")), array=array)
    covariance = Harness("covariance", streams={"snapshots": reader.outputs["snapshots"]})
    streams = {"snapshots": reader.outputs["snapshots"], "covariance": covariance.outputs["covariance"]}
    blocks = {}
    for method in methods:
        port = "snapshots" if method == "pr-ml" else "covariance"
        blocks[method] = Harness(method, streams={port: streams[port]}, **settings)
    given = {name: block.outputs["estimates"] for name, block in blocks.items()}
    monitor = Harness("monitor", streams={"estimates": given}, array=array)
    for made in reader.produce(capture.frames):
        frame = made[0] if isinstance(made, list) else made
        frame = frame.with_arrays(Y=change(frame["Y"]))
        averaged = covariance.process(frame)
        found = {
            name: block.process(frame if name == "pr-ml" else averaged) for name, block in blocks.items()
        }
        monitor.process(found, samples=frame if samples else None)
    return monitor


def lines(monitor):
    return {name: "\n".join(each["diagnosis"]) for name, each in monitor.stop()["estimators"].items()}


def test_a_good_fit_has_none_and_music_beside_another_estimator_is_let_be():
    capture = Capture("line 16", paths=3, pilots=True, frames=2)
    assert set(lines(watch(capture, ("pr-ml", "music"), samples=True)).values()) == {""}
    assert "use pr-cf" in lines(watch(capture, ("music",)))["music"]


def test_the_estimates_alone_show_the_order_in_the_flow_s_own_terms():
    monitor = watch(Capture("line 8", pilots=True), ("pr-ml",), array={"channels": "2,3,0,1,6,7,4,5"})
    cure = 'With channels = "0,1,2,3,4,5,6,7" in [array]'
    assert cure in lines(monitor)["pr-ml"] and cure in " ".join(monitor.block.table()[-1].notes)
    again = Harness("monitor")
    again.block.restore(msgpack.unpackb(msgpack.packb(monitor.block.state())))
    assert cure in lines(again)["pr-ml"]


def test_the_region_is_the_estimator_s():
    said = lines(watch(Capture("line 16", ("aside",), pilots=True), ("pr-ml",), azimuths="20:90"))
    assert 'azimuths = "0:180"' in said["pr-ml"]


@pytest.mark.parametrize(
    "samples, methods", [(True, ["pr-ml"]), (False, ["pr-ml"]), (False, ["pr-ml", "pr-cf"])]
)
def test_pilots_out_of_step(samples, methods):
    capture = Capture("line 16", ("carrier",), pilots=True, seed=2)
    said = lines(watch(capture, methods, samples, change=lambda Y: np.roll(Y, 9, axis=1)))
    assert "sync block" in said["pr-ml"] and ("carrier offset (" in said["pr-ml"]) == samples


def test_the_samples_show_dc_and_clipping():
    assert "remove_dc = true" in lines(watch(Capture("line 4", ("dc",)), samples=True))["pr-cf"]

    def clip(Y):
        return Y.real.clip(-0.6, 0.6) + 1j * Y.imag.clip(-0.6, 0.6)

    assert "are clipped" in lines(watch(Capture("line 8"), samples=True, change=clip))["pr-cf"]


def test_a_console_gets_the_diagnosis_while_the_flow_runs(monkeypatch, caplog):
    monkeypatch.setattr("nfstream.blocks.monitor_diagnosis._SHORTEST_PAUSE_S", 0)
    monitor = watch(Capture("line 4", ("dc",), frames=1), samples=True).block
    monitor.telemetry([])
    monitor.watch._running and monitor.watch._running.result(60)
    assert "DC offset" in monitor.telemetry([])["figures"]["estimators"]["pr-cf"]["diagnosis"][0]
    assert "pr-cf: The channels have a DC offset" in caplog.text
