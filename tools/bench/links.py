"""What moving frames costs, against bare pyzmq and against GNU Radio."""

import multiprocessing
import subprocess
import tempfile
import time
from pathlib import Path

import msgpack
import numpy as np
import zmq

from bench.measure import ARRAY, LIMIT_S, Result, Results, draws, in_turns, standby
from nfstream import Frame, Source

_SYSTEM_PYTHON = "/usr/bin/python3"  # where a distribution installs GNU Radio
_BARE_FRAMES = 20_000
Y = draws(1)[0].Y.astype(np.complex64)


class _Bare(Source):
    """The same 38 x 80 complex64 array, again and again."""

    outputs = ("snapshots",)

    def produce(self, seq: int) -> Frame:
        return Frame("snapshots", seq, {"Y": Y})


class _WithGeometry(_Bare):
    def produce(self, seq: int) -> Frame:
        arrays = {"Y": Y, "positions_m": ARRAY.positions_m}
        return Frame("snapshots", seq, arrays, {"wavelength_m": ARRAY.wavelength_m})


def _push(address: str) -> None:
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.connect(address)
        for seq in range(_BARE_FRAMES + 1):
            header = msgpack.packb([1, "snapshots", seq, time.time(), [["Y", Y.dtype.str, Y.shape]]])
            socket.send_multipart([header, Y])


def _bare_pyzmq() -> float:
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        sender = multiprocessing.get_context("fork").Process(target=_push, args=(f"ipc://{folder}/link",))
        sender.start()
        with zmq.Context() as context, context.socket(zmq.PULL) as socket:
            socket.rcvtimeo = int(1000 * LIMIT_S)
            socket.bind(f"ipc://{folder}/link")
            socket.recv_multipart()
            began = time.perf_counter()
            for _ in range(_BARE_FRAMES):
                header, data = socket.recv_multipart()
                ((_, dtype, shape),) = msgpack.unpackb(header)[4]
                np.frombuffer(data, dtype).reshape(shape)
            seconds = time.perf_counter() - began
        sender.join()
    return seconds / _BARE_FRAMES


def _rates(ours: float, theirs: float) -> str:
    return f"{1 / ours:,.0f} frames a second against {1 / theirs:,.0f}: {{}} x its rate"


def one_link() -> Results:
    """One waiting link, 38 x 80 complex64, against bare pyzmq PUSH/PULL with a msgpack header."""
    with standby(
        {"blocks": {"source": {"type": _Bare}, "sink": {"type": "null", "input": "source"}}}
    ) as flow:
        ours, theirs = in_turns(flow, _bare_pyzmq)
    yield Result(_rates(ours, theirs), theirs / ours, 0.5, 0.9)


def _gnuradio() -> float:
    script = Path(__file__).with_name("gnuradio_covariance.py")
    done = subprocess.run([_SYSTEM_PYTHON, script], capture_output=True, text=True, timeout=LIMIT_S)
    if done.returncode:
        raise SystemExit(f"  not measured: GNU Radio does not run: {done.stderr.strip().splitlines()[-1]}")
    return float(done.stdout.split()[-1])


def against_gnuradio() -> Results:
    """Source, covariance and sink, against the same in GNU Radio with a Python block."""
    blocks = {
        "source": {"type": _WithGeometry},
        "covariance": {"type": "covariance", "input": "source"},
        "sink": {"type": "null", "input": "covariance"},
    }
    with standby({"blocks": blocks}, seconds=0.8) as flow:
        ours, theirs = in_turns(flow, _gnuradio)
    yield Result(_rates(ours, theirs), theirs / ours, 1, 2)
