"""Building and watching flows in tests."""

import json
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

from nfstream.jobs.loading import CATALOG
from nfstream.runtime.control.client import Client
from nfstream.runtime.control.launcher import Run
from nfstream.runtime.flowfiles.checking import check_flow
from tests.runtime import parts
from tests.support import COMMAND


def chain(source=(), middle=(), sink=()):
    """source -> middle -> sink, with these keys added to each."""
    return {
        "source": {"type": parts.Count, **dict(source)},
        "middle": {"type": parts.Scale, "input": "source", **dict(middle)},
        "sink": {"type": parts.Collect, "input": "middle", **dict(sink)},
    }


def build(blocks, only=None, **tables):
    return check_flow({"blocks": blocks, **tables}, CATALOG, name="test", folder=Path.cwd(), only=only)


def finish(blocks, frames=None):
    with Run(build(blocks), frames) as run:
        return run.wait()


@contextmanager
def running(blocks, frames=None, only=None, **tables):
    with Run(build(blocks, only, **tables), frames) as run, Client(run.address, timeout=60) as client:
        yield run, client


def until(probe, seconds=60):
    """The first true value of `probe`."""
    deadline = time.monotonic() + seconds
    while not (value := probe()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return value


def block(client, name):
    return client.status()["blocks"][name]


def reach(client, name, frames):
    until(lambda: block(client, name)["frames_in"] >= frames)


def rows(outcome):
    assert outcome.status == 0, outcome.errors
    return outcome.summary["results"]["sink"]["rows"]


def doubled(numbers):
    return [[n, 2 * n] for n in numbers]


def counts(summary):
    """Sent, received and dropped, by link."""
    return {
        (link["sender"], link["receiver"]): (link["sent"], link["received"], link["dropped"])
        for link in summary["links"]
    }


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def write_flow(path, blocks):
    """Save a flow of `parts` blocks, with that module beside it."""
    shutil.copy(parts.__file__, path.with_name("parts.py"))
    lines = []
    for name, table in blocks.items():
        table = table | {"type": f"parts:{table['type'].__name__}"}
        lines += [f"[blocks.{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    path.write_text("\n".join(lines))
    return path


@contextmanager
def launched(*arguments):
    """`nfstream run` in the background, in a process group of its own, as a shell starts it."""
    command = [*COMMAND, "run", *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, process_group=0, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
