"""Order, joins, back-pressure, dropping and replicas, with no faults."""

import pytest

from nfstream.limits import MAX_QUEUE_BYTES
from nfstream.runtime.block import Block, Input
from tests.runtime.parts import Collect, Count, Scale
from tests.runtime.rig import block, chain, counts, doubled, finish, rows, running, until


def diamond(left=(), right=(), sink=(), source=()):
    return {
        "source": {"type": Count, **dict(source)},
        "left": {"type": Scale, "input": "source", **dict(left)},
        "right": {"type": Scale, "input": "source", "factor": 3, **dict(right)},
        "sink": {"type": Collect, "inputs": {"numbers": ["left", "right"], "truth": "source"}, **dict(sink)},
    }


@pytest.mark.parametrize("queue", [1, 3, 64])
def test_fan_out_and_join_deliver_every_frame_once(queue):
    outcome = finish(diamond({"queue": queue}, sink={"queue": queue}), 200)
    assert rows(outcome) == [[n, 2 * n, 3 * n, -n] for n in range(200)]
    assert set(counts(outcome.summary).values()) == {(200, 200, 0)}
    blocks = outcome.summary["blocks"]
    assert (blocks["sink"]["frames_in"], blocks["source"]["frames_out"]) == (200, 200)


@pytest.mark.parametrize("end", [0, 1, 5])
def test_a_source_that_ends_drains_the_flow(end):
    assert rows(finish(chain({"end": end}), 100)) == doubled(range(end))


def test_a_join_is_not_held_up_by_a_block_that_gives_few_frames():
    outcome = finish(diamond({"every": 100}, sink={"queue": 4}), 250)
    assert rows(outcome) == [[n, *[2 * n] * (n % 100 == 0), 3 * n, -n] for n in range(250)]


def test_a_missing_required_input_is_counted():
    blocks = diamond({"every": 10})
    blocks["right"]["inputs"] = {"truth": "source"}
    blocks["right"]["input"] = "left"
    blocks["sink"]["inputs"] = {"numbers": "right"}
    outcome = finish(blocks, 50)
    assert rows(outcome) == [[n, 5 * n] for n in range(0, 50, 10)]
    assert outcome.summary["blocks"]["right"]["incomplete"] == 45


@pytest.mark.parametrize(("size", "queue", "held"), [(1, 8, 8), (MAX_QUEUE_BYTES // 32, 64, 4)])
def test_a_stalled_block_holds_its_source_back(tmp_path, size, queue, held):
    with running(chain({"size": size}, {"gate": "open", "queue": queue}), 20) as (run, client):
        until(lambda: block(client, "source")["blocked"] > 0.9 and block(client, "middle")["frames_in"])
        assert block(client, "source")["frames_out"] == held
        assert block(client, "middle")["queue"] == held - 1
        until(lambda: block(client, "middle")["computing"] > 0.5)
        (tmp_path / "open").touch()
        assert rows(run.wait()) == doubled(range(20))


def test_a_newest_link_drops_the_oldest_and_counts_them(tmp_path):
    with running(chain(middle={"gate": "open", "link": "newest", "queue": 3}), 500) as (run, client):
        until(lambda: block(client, "source")["seq"] == 499 and block(client, "middle")["dropped"] >= 494)
        (tmp_path / "open").touch()
        outcome = run.wait()
    got = rows(outcome)  # the one in hand, two on their way, and the newest three
    assert (got[:2], got[-3:]) == (doubled([0, 1]), doubled([497, 498, 499]))
    assert counts(outcome.summary)["source", "middle"] == (500, len(got), 500 - len(got))
    assert outcome.summary["blocks"]["middle"]["dropped"] == 500 - len(got) >= 494


@pytest.mark.parametrize("replicas", [1, 2])
def test_a_join_carries_on_past_dropped_frames(tmp_path, replicas):
    left = {"gate": "open", "link": "newest", "queue": 1, "replicas": replicas}
    with running(diamond(left), 300) as (run, client):
        until(lambda: block(client, "left")["dropped"] > 20)
        (tmp_path / "open").touch()
        outcome = run.wait()
    sent, received, dropped = counts(outcome.summary)["source", "left"]
    assert (sent, received + dropped) == (300, 300)
    assert [row[-2:] for row in rows(outcome)] == [[3 * n, -n] for n in range(300)]
    assert [row[1] == 2 * row[0] for row in rows(outcome) if len(row) == 4] == [True] * received


@pytest.mark.parametrize("stride", [1, 2, 6])
def test_replicas_share_joined_frames_and_keep_their_order(stride):
    middle = {"replicas": 3, "factor": 5, "inputs": {"truth": "source"}, "queue": 4}
    outcome = finish(chain({"stride": stride}, middle), 150)
    assert rows(outcome) == [[n, 4 * n] for n in range(0, 150 * stride, stride)]
    assert outcome.summary["results"]["sink"]["senders"] == 3
    assert outcome.summary["blocks"]["middle"]["frames_in"] == 150


def test_replicas_feed_replicas():
    blocks = chain(middle={"replicas": 2, "every": 3}, sink={"input": "second", "queue": 2})
    blocks["second"] = {"type": Scale, "input": "middle", "replicas": 3}
    assert rows(finish(blocks, 200)) == [[n, 4 * n] for n in range(0, 200, 3)]


def test_head_ends_an_endless_flow():
    blocks = {
        "source": {"type": Count},
        "head": {"type": "head", "input": "source", "frames": 7},
        "sink": {"type": "null", "input": "head"},
    }
    outcome = finish(blocks)
    assert (outcome.status, outcome.summary["blocks"]["sink"]["frames_in"]) == (0, 7)


def test_a_file_that_a_sink_leaves_open_is_complete(tmp_path):
    class Careless(Block):
        inputs = {"numbers": Input()}

        def start(self):
            self.file = open("out.txt", "w")  # noqa: SIM115

        def process(self, frame):
            print(frame.seq, file=self.file)

    assert finish(chain(sink={"type": Careless}), 3).status == 0
    assert (tmp_path / "out.txt").read_text() == "0\n1\n2\n"


def test_pacing_spaces_the_frames():
    outcome = finish(chain({"rate": 100}), 31)
    assert rows(outcome) == doubled(range(31))
    assert outcome.summary["elapsed_s"] >= 0.3
