"""Blocks that are killed, crash or hang."""

import os
import random
import signal
from contextlib import suppress

import pytest

from tests.runtime.links.test_delivery import diamond
from tests.runtime.parts import START, STOP, Live, Scale, Window
from tests.runtime.rig import block, chain, counts, doubled, finish, reach, rows, running, until


@pytest.mark.parametrize("victim", ["source", "middle", "sink"])
def test_a_kill_loses_and_repeats_nothing(victim):
    outcome = finish(chain(**{victim: {"at": [0, 37, 38, 199], "once": "mark"}}), 200)
    assert rows(outcome) == doubled(range(200))
    assert set(counts(outcome.summary).values()) == {(200, 200, 0)}
    figures = outcome.summary["blocks"]
    assert {name: each["restarts"] for name, each in figures.items() if each["restarts"]} == {victim: 4}
    assert [(each["frames_in"], each["frames_out"]) for each in figures.values()] == [
        (0, 200),
        (200, 200),
        (200, 0),
    ]


def test_the_end_of_the_stream_survives_a_kill():
    assert rows(finish(chain(sink={"at": [STOP], "once": "mark"}), 20)) == doubled(range(20))


@pytest.mark.parametrize("link", ["wait", "newest"])
def test_kills_of_several_blocks_at_once(link):
    chance = random.Random(1)
    with running(diamond({"replicas": 2, "link": link}, source={"rate": 2000})) as (run, client):
        for _ in range(8):
            reach(client, "sink", block(client, "sink")["frames_in"] + 100)
            pids = [pid for each in client.status()["blocks"].values() for pid in each["pids"]]
            for pid in chance.sample(pids, 2):
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        run.drain()
        outcome = run.wait()
    total = outcome.summary["blocks"]["source"]["frames_out"]
    assert [row[:1] + row[-2:] for row in rows(outcome)] == [[n, 3 * n, -n] for n in range(total)]
    through_left = [row[:2] for row in rows(outcome) if len(row) == 4]
    assert through_left == doubled(range(total) if link == "wait" else [row[0] for row in through_left])
    assert counts(outcome.summary)["left", "sink"][1] == len(through_left)


def test_a_hung_block_is_restarted():
    outcome = finish(chain(middle={"at": [5], "how": "hang", "once": "mark", "timeout_s": 1}), 20)
    assert rows(outcome) == doubled(range(20))
    assert outcome.summary["blocks"]["middle"]["restarts"] >= 1


def test_a_frozen_block_is_restarted():
    with running(chain({"rate": 200}, {"timeout_s": 1}), 100) as (run, client):
        client.pause()
        until(lambda: client.status()["state"] == "paused")
        os.kill(block(client, "middle")["pids"][0], signal.SIGSTOP)
        client.resume()
        logs = []
        assert rows(run.wait(logs.append)) == doubled(range(100))
    assert "hung for more than 1 s" in logs[0]["text"]


@pytest.mark.parametrize(
    ("victim", "how", "restarts"), [("middle", "raise", 3), ("middle", "kill", 6), ("source", "raise", 3)]
)
def test_a_frame_that_always_crashes_is_set_aside(victim, how, restarts):
    outcome = finish(chain(**{victim: {"at": [20], "how": how}}), 50)
    assert rows(outcome) == doubled(n for n in range(50) if n != 20)
    figures = outcome.summary["blocks"][victim]
    assert (figures["set_aside"], figures["restarts"]) == ([20], restarts)


@pytest.mark.parametrize(
    ("at", "frames", "cause", "kept"),
    [
        ([START], 50, "5 times in a row", 0),
        (list(range(10, 50)), 50, "5 frames in a row", 10),
        ([0], 1, "every frame", 0),
    ],
)
def test_a_block_that_cannot_recover_ends_the_flow(at, frames, cause, kept):
    outcome = finish(chain(middle={"at": at, "how": "raise"}), frames)
    (error,) = outcome.errors
    assert outcome.status == 1
    assert error.startswith("block 'middle'")
    assert cause in error
    assert "ZeroDivisionError: on purpose" in error
    assert outcome.summary["results"]["sink"]["rows"] == doubled(range(kept))
    assert all(sent == received + dropped for sent, received, dropped in counts(outcome.summary).values())


@pytest.mark.parametrize(("how", "status"), [("input", 2), ("block", 1)])
def test_a_stated_fault_is_not_retried_and_keeps_the_frames_before_it(how, status):
    outcome = finish(chain({"at": [90], "how": how}))
    assert (outcome.status, outcome.errors) == (status, ["block 'source': on purpose"])
    assert outcome.summary["blocks"]["source"]["restarts"] == 0
    assert outcome.summary["results"]["sink"]["rows"] == doubled(range(90))


def test_a_sink_that_fails_to_close_fails_the_flow():
    outcome = finish(chain(sink={"at": [STOP], "how": "block"}), 3)
    assert (outcome.status, outcome.errors) == (1, ["block 'sink': on purpose"])


def test_an_output_that_cannot_be_sent_is_named():
    class Wrong(Scale):
        def process(self, numbers, truth):
            return numbers["x"]

    outcome = finish(chain(middle={"type": Wrong}), 3)
    assert outcome.status == 1
    assert "returned ndarray, not a Frame" in outcome.errors[0]


@pytest.mark.parametrize("saves", [True, False])
def test_lost_state_marks_exactly_the_frames_that_may_differ(saves):
    middle = {"type": Window, "at": [40], "once": "mark", "saves": saves, "queue": 1}
    outcome = finish(chain(middle=middle), 80)
    wrong = [seq for seq, value in rows(outcome) if value != sum(range(max(0, seq - 3), seq + 1))]
    assert wrong == ([] if saves else [40, 41, 42])
    assert outcome.summary["results"]["sink"]["marked"] == [[seq, "middle"] for seq in wrong]


def test_replicas_are_not_left_waiting_for_what_died_with_a_live_source():
    source = {"type": Live, "at": list(range(20, 100, 9)), "once": "mark"}
    blocks = diamond({"replicas": 3, "link": "newest", "queue": 1}, sink={"queue": 4}, source=source)
    outcome = finish(blocks, 120)
    assert rows(outcome)[-1][0] == 119
    assert all(sent == received + dropped for sent, received, dropped in counts(outcome.summary).values())


def test_what_dies_with_a_live_source_counts_as_dropped(tmp_path):
    source = {"type": Live, "at": [30], "once": "mark"}
    with running(chain(source, {"gate": "open", "link": "newest"}), 32) as (run, client):
        until(lambda: block(client, "source")["frames_out"] == 32)
        (tmp_path / "open").touch()
        outcome = run.wait()
    sent, received, dropped = counts(outcome.summary)["source", "middle"]
    assert (sent, received, dropped) == (32, len(rows(outcome)), 32 - len(rows(outcome)))
    assert rows(outcome)[-2:] == doubled([30, 31])


def test_large_frames_may_be_changed_in_place_and_are_sent_again_as_they_were():
    class InPlace(Scale):
        def process(self, numbers, truth):
            assert numbers["x"].flags.aligned
            numbers["x"][:] *= 2
            self.params.strike(numbers.seq)
            return numbers

    outcome = finish(chain({"size": 100_001}, {"type": InPlace, "at": [7], "once": "mark"}), 20)
    assert rows(outcome) == doubled(range(20)) and outcome.summary["blocks"]["middle"]["restarts"] == 1


def test_a_slow_import_is_made_once_for_all_replicas_and_restarts(monkeypatch, tmp_path):
    class Needy(Scale):
        slow_imports = ("counted", "no_such_module")

        def start(self):
            __import__("counted")
            super().start()

    (tmp_path / "counted.py").write_text("with open('imports', 'a') as file: file.write('.')")
    monkeypatch.syspath_prepend(tmp_path)
    outcome = finish(chain(middle={"type": Needy, "replicas": 2, "at": [5], "once": "mark"}), 20)
    assert rows(outcome) == doubled(range(20)) and outcome.summary["blocks"]["middle"]["restarts"] == 1
    assert (tmp_path / "imports").read_text() == "."
