"""All but running a flow works with no module or call that Windows lacks."""

import subprocess
import sys
from pathlib import Path

import pytest

# They are hidden from nfstream alone, since the libraries installed here are built for Linux.
WITHOUT_UNIX = """
import builtins, mmap, os, signal, socket, sys, types

MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "readline", "resource", "syslog", "termios", "tty"}
NAMES = {
    os: '''fork forkpty getuid geteuid getgid pread preadv pwrite readv writev setpgid getpgrp tcgetpgrp
        killpg setsid nice mkfifo statvfs fdatasync sync sysconf uname chown fchmod lockf posix_fadvise
        posix_fallocate register_at_fork sched_getaffinity getloadavg
        O_NONBLOCK O_CLOEXEC O_DIRECTORY O_NOFOLLOW WNOHANG''',
    signal: "SIGKILL SIGHUP SIGPIPE SIGALRM SIGCHLD SIGSTOP SIGCONT SIGUSR1 alarm setitimer pthread_sigmask",
    mmap: "PROT_READ MAP_SHARED MAP_PRIVATE MADV_DONTNEED MADV_SEQUENTIAL",
    socket: "AF_UNIX",
}

def ours():
    return sys._getframe(2).f_globals.get("__name__", "").startswith("nfstream")

class Lacking(types.ModuleType):
    def __getattribute__(self, name):
        if name in NAMES[self] and ours():
            raise AttributeError(name)
        return super().__getattribute__(name)

def importing(name, *rest, real=builtins.__import__, **more):
    if name in MODULES and ours():
        raise ModuleNotFoundError(name)
    return real(name, *rest, **more)

for module in NAMES:
    NAMES[module] = set(NAMES[module].split())
    module.__class__ = Lacking
builtins.__import__ = importing
"""

WORK = """
import numpy as np
import nfstream as nf
from nfstream.cli import main

for name in nf.__all__:
    getattr(nf, name)
array = nf.Array.ula(12)
draw = nf.simulate(array, nf.Scenario(users=1, paths=1, snr_db=25), seed=1)
np.savez("a.npz", Y=[draw.Y] * 4, S=draw.S, wavelength_m=0.1, positions_m=array.positions_m)
draw.Y.T.astype("<c8").tofile("b.cf32")

assert len(nf.open_recording("a.npz")) == 4
for results in (
    nf.estimate("a.npz", out="r.mat", track=True),
    nf.estimate("b.cf32", elements=12, wavelength_m=0.1),
    nf.load_results("r.mat"),
):
    assert abs(results["azimuth_deg"][0, 0, 0] - draw.azimuth_deg[0, 0]) < 0.5
for command in ("estimate a.npz --out r.csv", "info a.npz", "plot r.mat --out r.svg", "check uplink"):
    assert main(command.split()) == 0, command
assert len(nf.load_results("r.csv")["seq"]) == 4
place = f"{draw.range_m[0, 0]}:{draw.azimuth_deg[0, 0]}"
assert nf.calibrate("a.npz", source=place, out="g.csv").gains.size == 12
assert nf.sweep("wrong-model", trials=2, curves=["ls"], workers=1)[0]["trials"] == 2

for command in ("run uplink", "status", "console"):
    assert main(command.split()) == 2
try:
    nf.run_flow("uplink")
except nf.InputError as error:
    print(error, file=sys.stderr)
"""


@pytest.mark.timeout(300)
def test_all_but_a_flow_works_without_unix():
    Path("script.py").write_text(WITHOUT_UNIX + WORK)  # with no guard against being run again by a worker
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("running a flow needs Linux, or WSL") == 4
