"""The tuner in a flow, against GNU Radio's frequency-translating filters."""

import subprocess
from pathlib import Path

import numpy as np

from bench.measure import LIMIT_S, Result, Results, in_turns, standby
from nfstream import Frame, Source
from nfstream.dsp.tuner import PASS, STOP, low_pass

_SYSTEM_PYTHON = "/usr/bin/python3"  # where a distribution installs GNU Radio
RATE, TUNE, DECIMATION, LENGTH = 2.4e6, 100e3, 50, 48_000
BANDWIDTH = RATE / DECIMATION
Y = np.random.default_rng(0).standard_normal((5, 2 * LENGTH), np.float32).view(np.complex64)


class _Capture(Source):
    """The same 20 ms of 5 channels, again and again."""

    outputs = ("snapshots",)

    def produce(self, seq: int) -> Frame:
        return Frame("snapshots", seq, {"Y": Y}, {"sample_rate_hz": RATE})


def _rejection_db() -> float:
    gain = np.abs(np.fft.rfft(low_pass(1 / DECIMATION), 2**18))
    return float(-20 * np.log10(gain[np.fft.rfftfreq(2**18) >= STOP / DECIMATION].max()))


def _gnuradio() -> float:
    arguments = RATE, TUNE, DECIMATION, (STOP - PASS) * BANDWIDTH, _rejection_db()
    command = [_SYSTEM_PYTHON, str(Path(__file__).with_name("gnuradio_tuner.py")), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=LIMIT_S)
    if done.returncode:
        raise SystemExit(f"  not measured: GNU Radio does not run: {done.stderr.strip().splitlines()[-1]}")
    return LENGTH * float(done.stdout.split()[-1])


def against_gnuradio() -> Results:
    """The tuner, 5 channels decimated by 50, against GNU Radio's filters with the same rejection."""
    blocks = {
        "source": {"type": _Capture},
        "tuner": {"type": "tuner", "input": "source", "tune": TUNE, "bandwidth": BANDWIDTH},
        "sink": {"type": "null", "input": "tuner"},
    }
    with standby({"blocks": blocks}, seconds=0.8) as flow:
        ours, theirs = in_turns(flow, _gnuradio)
    rates = f"{LENGTH / ours / 1e6:.1f} million snapshots a second against {LENGTH / theirs / 1e6:.1f}"
    yield Result(f"{rates}, at {_rejection_db():.0f} dB: {{}} x its rate", theirs / ours, 1, 2)
