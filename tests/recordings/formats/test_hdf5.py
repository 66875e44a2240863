"""What MATLAB and Octave keep in HDF5 besides plain arrays."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest
import scipy.sparse

from nfstream.recordings.formats import open_contents
from nfstream.recordings.options import ReadOptions
from tests.recordings import captures as c

OCTAVE = """
x = 0:0.04:0.6; down = 5:-2:0; Y = arrayfun(@(n) [n 2; 3 4i], 1:12, "UniformOutput", false);
runs(1).Y = [1i 2]; runs(2).Y = [3i 4]; rig.count = int16([1 2]); rig.name = "text";
flag = true; mask = [true false]; none = zeros(0, 3); S = speye(3); f = @(t) t;
save -hdf5 a.h5
"""


def opened(path):
    return open_contents(path, ReadOptions(), None)


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_octave(tmp_path):
    subprocess.run(
        ["octave", "--no-gui", "-q", "--eval", OCTAVE], cwd=tmp_path, capture_output=True, timeout=120
    )
    contents = opened(tmp_path / "a.h5")
    expected = {
        "x": [0.04 * np.arange(16)],
        "down": [[5, 3, 1]],
        "Y{:}": [[[n, 2], [3, 4j]] for n in range(1, 13)],
        "runs.Y{:}": [[[1j, 2]], [[3j, 4]]],
        "rig.count": [[1, 2]],
    }
    assert contents.variables.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(contents.variables[name].whole(), values)
    assert [note[:20] for note in contents.notes] == ["S is a sparse matrix"]


def test_sparse_matrices_and_objects_are_passed_over_by_name(tmp_path):
    with h5py.File(c.mat73(tmp_path / "a.mat", Y=c.Y), "r+") as file:
        group = file.create_group("A")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(3))
        group["data"], group["ir"], group["jc"] = [1.0, 2.0], np.uint64([1, 0]), np.uint64([0, 1, 2])
        file["positions"] = np.uint32([[0xDD000000, 2, 1, 1, 1, 1]])
        file["positions"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=np.int32(3))
    old = c.mat(tmp_path / "b.mat", Y=c.Y, A=scipy.sparse.csc_array(np.eye(3)))
    for contents in (opened(old), new := opened(tmp_path / "a.mat")):
        assert list(contents.variables) == ["Y"]
        assert contents.notes[0].startswith("A is a sparse matrix")
    assert new.notes[1].startswith("positions is an object (table)")


@pytest.mark.parametrize("size", [4096, 2**20])
def test_a_user_block(size, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=size) as file:
        file["Y"] = c.Y
    np.testing.assert_array_equal(opened(tmp_path / "a.h5").variables["Y"].whole(), c.Y)
