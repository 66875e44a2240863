"""The console on real flows: through Textual's pilot, and as a process on a terminal."""

import asyncio
import os
import pty
import select
import signal
import subprocess
import termios
import time
from contextlib import asynccontextmanager, contextmanager

import pytest
from textual.geometry import Region

from nfstream import Block, Input
from nfstream.console.app import Console
from nfstream.console.canvas import Canvas
from nfstream.console.layout import PANELS, VIEWS, arrange
from nfstream.jobs.loading import build_flow, load_flow
from nfstream.runtime.control.client import Client
from nfstream.runtime.control.launcher import Run
from tests.support import COMMAND, nfstream

PATIENCE_S = 120  # the first use of an estimator compiles it
SOURCE = {"type": "simulator", "paths": 1, "rate": 100}
LIGHT = {"source": SOURCE, "covariance": {"type": "covariance", "input": "source"}}
LIGHT_TOML = '[blocks.source]\ntype = "simulator"\nrate = 50\n[blocks.sink]\ntype = "null"\ninput = "source"'


def screen(console):
    """What is really on the screen."""
    return "\n".join(strip.text for strip in console.screen._compositor.render_strips())


async def shows(pilot, *texts):
    deadline = time.monotonic() + PATIENCE_S
    while not all(text in screen(pilot.app) for text in texts):
        assert time.monotonic() < deadline, screen(pilot.app)
        await asyncio.sleep(0.05)


@asynccontextmanager
async def attached(run, size=(80, 24)):
    with Client(run.address) as client:
        console = Console(client, owner=False)
        try:
            async with console.run_test(size=size) as pilot:
                yield pilot
        finally:
            console.thread.shutdown()


def watch(flow, scenario, size=(80, 24)):
    """Run `scenario(pilot, client)` on a console, drain the flow, and return its outcome."""

    async def main():
        async with attached(run, size) as pilot:
            await scenario(pilot, client)

    with Run(flow) as run, Client(run.address) as client:
        asyncio.run(main())
        run.drain()
        return run.wait()


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def frames(client, block):
    return client.status()["blocks"][block]["frames_in"]


def monitor(client):
    return client.status({})["blocks"]["monitor"]["telemetry"]["figures"]


def assert_no_frame_lost(outcome):
    assert outcome.status == 0 and not any(block["restarts"] for block in outcome.summary["blocks"].values())
    assert all(link["sent"] == link["received"] > 0 for link in outcome.summary["links"])


def test_the_uplink_flow():
    async def scenario(pilot, client):
        await shows(pilot, "NMSE", "─pr-ml", "─pr-cf", "─music", "╌PR-CRBp", "╌PR-CRBu", "pr-cf aligned")
        assert not any("spectrum" in block["telemetry"] for block in client.status({})["blocks"].values())

        await pilot.press("space")
        await shows(pilot, "paused after frame")
        last = client.pause()
        await pilot.press("n")
        await shows(pilot, f"paused after frame {last + 1}", f" {last + 2} frames")

        await pilot.press("s")
        await shows(pilot, "Set a live parameter", "new value for uplink.snr_db")
        await pilot.press("[", "b", "]", "enter")
        await shows(pilot, "Not changed", "'[b]'")
        await pilot.press("3", "0", "enter")
        await shows(pilot, f"uplink.snr_db = 30.0 from frame {last + 2}")
        await pilot.press("n")
        await shows(pilot, "snr_db=30┊", f" {last + 3} frames")
        until(lambda: monitor(client)["frames"] == last + 3)
        assert monitor(client)["bounds_now"]["PR-CRBp"] < 2e-5  # about 7e-4 at 10 dB

        await pilot.press("e", "3")
        await shows(pilot, "Spectrum: pr-cf", "0 dB")
        blocks = client.status({})["blocks"]
        assert [name for name in blocks if "spectrum" in blocks[name]["telemetry"]] == ["pr-cf"]
        await pilot.press("1")
        await pilot.resize_terminal(140, 45)
        await shows(
            pilot, "Paths in metres: pr-cf", "found", "of 80 snapshots", "uplink ─┬─► covariance", "restarts"
        )
        assert_draws_at_any_size(pilot.app.scene)
        await pilot.press("question_mark")
        await shows(pilot, "detach; the flow goes on")
        await pilot.press("escape", "r")
        await shows(pilot, "resumed")

    assert_no_frame_lost(watch(load_flow("uplink", ["uplink.rate=30"]), scenario))


def assert_draws_at_any_size(scene):
    for width, height in (0, 0), (11, 3), (12, 6), (20, 8), (40, 12), (80, 21), (120, 34), (300, 80):
        area = Region(0, 0, width, height)
        for view in VIEWS:
            for name, region in arrange(view, area, scene).items():
                assert area.contains_region(region)
                assert PANELS[name](Canvas(region.width - 2, region.height - 2), scene)


def test_with_no_truth():
    blocks = LIGHT | {
        "blind": {"type": "pr-cf", "input": "covariance"},
        "scores": {"type": "monitor", "inputs": {"estimates": ["blind"]}},
    }

    async def scenario(pilot, client):
        await shows(pilot, "Predicted NMSE", "─blind", "explained", "misfit")
        assert "CRB" not in screen(pilot.app)
        await pilot.resize_terminal(140, 45)
        await shows(pilot, "found", "0 dB")
        assert_draws_at_any_size(pilot.app.scene)

    watch(build_flow({"blocks": blocks}), scenario)


class Busy(Block):
    inputs = {"frames": Input()}

    def start(self):
        self.log.warning("[red]not markup[/] \x1b[31m")

    def process(self, frame):
        time.sleep(0.05)


def test_the_bottleneck_a_restart_and_the_log():
    async def scenario(pilot, client):
        await shows(
            pilot,
            "bottleneck: busy",
            "no monitor block",
            "[b]flow",
            r"busy warning: [red]not markup[/] \x1b[31m",
        )
        await shows(pilot, "busy ◀")
        os.kill(client.status()["blocks"]["busy"]["pids"][0], signal.SIGKILL)
        await shows(pilot, "restarts: 1")
        assert_draws_at_any_size(pilot.app.scene)
        client.quit()

    blocks = {"source": SOURCE, "busy": {"type": Busy, "input": "source"}}
    watch(build_flow({"blocks": blocks}, name="[b]flow"), scenario, (140, 45))


def test_a_starved_source_gives_its_address():
    address = f"ipc://{os.environ['NFSTREAM_RUNTIME_DIR']}/radio"
    radio = {"type": "gnuradio-source", "address": address, "frame_length": 8}
    blocks = {"radio": radio, "sink": {"type": "null", "input": "radio"}}

    async def scenario(pilot, client):
        await shows(pilot, f"radio is starved: no data from {address}")

    watch(build_flow({"array": {"elements": 4, "wavelength_m": 1}, "blocks": blocks}), scenario)


def test_attached_and_detached_twenty_times():
    async def visit():
        async with attached(run) as pilot:
            await shows(pilot, "running")
            await pilot.press("q")
        assert pilot.app.return_value is None

    with Run(build_flow({"blocks": LIGHT})) as run, Client(run.address) as client:
        for _ in range(20):
            asyncio.run(visit())
        assert client.status()["state"] == "running"
        run.drain()
        assert_no_frame_lost(run.wait())


@contextmanager
def on_terminal(*arguments):
    """The process, and a function that reads its terminal until a text appears and then types."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (45, 140))
    environment = {key: value for key, value in os.environ.items() if key not in ("COLUMNS", "LINES")}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)

    def expect(text, keys=b""):
        seen, deadline = b"", time.monotonic() + PATIENCE_S
        while text.encode() not in seen:
            assert time.monotonic() < deadline and b"Traceback" not in seen, seen[-3000:]
            if select.select([ours], [], [], 0.1)[0]:
                seen += os.read(ours, 2**16)
        os.write(ours, keys)

    process = subprocess.Popen([*COMMAND, *arguments], env=environment | {"TERM": "xterm"}, **streams)
    try:
        yield process, expect
    finally:
        process.kill()
        process.wait()
        os.close(ours)
        os.close(theirs)


def test_a_frozen_then_killed_console_costs_no_frame():
    with Run(build_flow({"blocks": LIGHT}, name="light")) as run, Client(run.address) as client:
        with on_terminal("console") as (process, expect):
            expect("of 80 snapshots")
            for number in signal.SIGSTOP, signal.SIGKILL:
                process.send_signal(number)
                goal = frames(client, "covariance") + 150  # more than the links can queue
                until(lambda goal=goal: frames(client, "covariance") > goal)
        assert "needs a terminal" in nfstream("console", status=2).stderr
        with on_terminal("console", "light") as (process, expect):
            expect("running")
            run.drain()
            expect("light has ended")
            assert process.wait(PATIENCE_S) == 0
        assert_no_frame_lost(run.wait())


@pytest.mark.parametrize("key, state", [(b"q", "stopped"), (b"\x03", "finished")])
def test_leaving_ends_a_flow_that_run_started(key, state, tmp_path):
    (tmp_path / "light.toml").write_text(LIGHT_TOML)
    with on_terminal("run", "light.toml") as (process, expect):
        expect("running", key)
        expect(f"sink    {state}")
        assert process.wait(PATIENCE_S) == 0
