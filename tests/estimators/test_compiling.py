"""The compile cache, and doing without numba's private parts."""

import os
import subprocess
import sys

SCRIPT = """
import numpy as np, nfstream as nf
array = nf.Array.ula(8)
draw = nf.simulate(array, nf.Scenario(users=1, paths=1, snapshots=8, snr_db=30), 1)
assert nf.nmse(nf.PRML(array).estimate(draw.Y, draw.S).H_hat, draw.H) < 1e-3
"""
BORROWING = """
import collections, numpy as np
from nfstream.estimators import _numba_private as private
from nfstream.estimators.kernels.linalg import abs2
import numba
Pair = collections.namedtuple("Pair", "a b")
borrow, release = private.borrow, private.release
@numba.njit
def use(x):
    pair = Pair(x, 2j)
    total = borrow(pair).a.sum() + abs2(borrow(pair).b)
    release(pair)
    return total
assert use(np.ones(3)) == 7
print(private.AVAILABLE)
"""
SMALL = """
import numpy as np
from nfstream.estimators.kernels.pilots import whiten
assert whiten(np.ones((1, 2), complex), np.array([3.0]), np.empty((1, 2), complex)) == 9
"""


def run(script, **variables):
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=150,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_estimators_run_with_the_compiler_off():
    run(SCRIPT, NUMBA_DISABLE_JIT="1")


def test_plain_numba_stands_in_for_its_private_parts(tmp_path):
    assert run(BORROWING, NFSTREAM_PLAIN_NUMBA="1", NUMBA_CACHE_DIR=str(tmp_path)).strip() == "False"


def test_a_damaged_cache_is_compiled_again(tmp_path):
    for _ in range(2):  # the second run finds the files whole
        run(SMALL, NUMBA_CACHE_DIR=str(tmp_path))
    (empty,), (cut,) = tmp_path.rglob("*.whiten-*.nbi"), tmp_path.rglob("*.abs2-*.nbc")
    os.truncate(empty, 0)
    os.truncate(cut, cut.stat().st_size // 2)
    run(SMALL, NUMBA_CACHE_DIR=str(tmp_path))


def test_a_blind_block_with_no_sectors_loads_its_kernels_before_any_frame():
    script = (
        "from nfstream import Harness\n"
        "from nfstream.estimators.separation import laplace, sparse\n"
        "Harness('pr-cf')\n"
        "print([len(each.signatures) for each in (laplace.laplace, sparse.steering_at, sparse._learn)])"
    )
    assert run(script).strip() == "[1, 1, 1]"
