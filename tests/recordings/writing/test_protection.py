"""No recording is destroyed unasked, and no earlier file before there is something to replace it with."""

import os
import shutil
import wave
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from nfstream.cli import main
from nfstream.errors import InputError
from nfstream.recordings.writing.protection import refuse_recording
from nfstream.recordings.writing.results import SUFFIXES, load_results
from nfstream.runtime.frame import Frame
from nfstream.testing import Harness
from tests.recordings.writing.test_results import SAMPLES, tracked, write

Y = np.random.default_rng(0).standard_normal((4, 12)).view(complex)


def record(path, *levels, finish=True, **params):
    recorder = Harness("recorder", path=path, **params)
    for seq, level in enumerate(levels):
        arrays = {"Y": level * Y, "S": level * Y[:2].T, "positions_m": np.eye(4, 3)}
        recorder.process(Frame("snapshots", seq, arrays, {"wavelength_m": 1.0}), None)
    if finish:
        recorder.stop()
    else:  # as in a kill
        del recorder.block.output, recorder.block._recorder
    return recorder.block


def levels(path):
    frames = [output[0] for output in Harness("replay", path=path).produce(9)]
    found = [round((frame["Y"] / Y).real.mean()) for frame in frames]
    assert found == [round((frame["S"] / Y[:2].T).real.mean()) for frame in frames]
    return found


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def test_results_replace_no_recording_of_any_format_or_through_a_link():
    record("a.sigmf-meta", 1)
    np.savez_compressed("packed.npz", H=Y)
    np.save("b.npy", Y)
    savemat("c.mat", {"capture": Y})
    Y.astype(np.complex64).tofile("raw.bin")
    Path("quiet.cu8").write_bytes(b"~~}~" * 20)
    Path("cut.npz").write_bytes((SAMPLES / "recording_v1.npz").read_bytes()[:-50])
    with wave.open("d.wav", "wb") as file:
        file.setparams((2, 2, 8000, 0, "NONE", ""))
        file.writeframes(bytes(40))
    for name in ("octave.h5", "octave_v7.mat", "recording_v1.npz", "recording_v1.npz.journal"):
        shutil.copy(SAMPLES / name, name)
    before = contents()
    for name in before:
        for link in (Path(f"link{suffix}") for suffix in SUFFIXES):
            link.symlink_to(name)
            with pytest.raises(InputError, match=f"link to .*{name}.*recording.*--force"):
                Harness("writer", path=link)
            link.unlink()
    assert contents() == before
    for name in ("c.mat", "packed.npz"):
        with Harness("writer", path=name, force=True) as writer:
            writer.process(tracked(1))
        assert load_results(name)["seq"].tolist() == [1]


def test_what_is_no_recording_may_be_replaced():
    np.save("gains.npy", Y[:, 0])
    Path("empty.npz").touch()
    Path("picture.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0")
    Path("sheet.csv").write_text("seq;größe\n1;2\n", "utf-16")
    Path("summary.dat").write_text('{"state": "finished"}')
    for suffix in SUFFIXES:
        write(f"none{suffix}", [])
        write(f"r{suffix}")
        write(f"r{suffix}", [(1, 1)])
        assert len(load_results(f"r{suffix}")["seq"]) == 1
    for path in (*Path().iterdir(), SAMPLES / "results_v1.npz", Path(os.devnull)):
        refuse_recording(path)
    assert len(os.listdir()) == 13


def test_a_recording_that_comes_while_results_are_made_is_set_aside():
    with Harness("writer", path="a.npz") as writer:
        writer.process(tracked(1))
        shutil.copy(SAMPLES / "recording_v1.npz", "a.npz")
    assert Path("a.1.npz").read_bytes() == (SAMPLES / "recording_v1.npz").read_bytes()


@pytest.mark.parametrize("suffix", [".npz", ".sigmf-meta"])
def test_a_recorder_sets_each_earlier_capture_aside_and_says_so(suffix, caplog):
    record(f"day.2{suffix}", 1, 1)
    record(f"day.2{suffix}", 2)
    block = record(f"day.2{suffix}", 3)
    assert [levels(f"day.2{number}{suffix}") for number in (".1", ".2", "")] == [[1, 1], [2], [3]]
    assert f"day.2.2{suffix}" in caplog.text and f"day.2.2{suffix}" in block.table().notes[0]
    names = sorted(os.listdir())
    record(f"day.2{suffix}", 4, force=True)
    assert levels(f"day.2{suffix}") == [4] and sorted(os.listdir()) == names


def test_a_recorder_leaves_the_target_of_a_link_alone():
    record("day1.npz", 1)
    Path("latest.npz").symlink_to("day1.npz")
    record("latest.npz", 2)
    assert (levels("day1.npz"), levels("latest.npz")) == ([1], [2])


def test_an_unfinished_sigmf_capture_is_set_aside_with_its_journal():
    record("a.sigmf-meta", 1, 1, finish=False)
    record("a.sigmf-meta", 2)
    assert (levels("a.1.sigmf-meta"), levels("a.sigmf-meta")) == ([1, 1], [2])


def test_a_run_with_no_frame_leaves_every_earlier_file_whole_and_says_so():
    blocks = {f"r{suffix}": "writer" for suffix in SUFFIXES} | dict.fromkeys(
        ["a.npz", "b.sigmf-meta"], "recorder"
    )
    for path, kind in blocks.items():
        write(path) if kind == "writer" else record(path, 1)
    before = contents()
    for path, kind in blocks.items():
        with Harness(kind, path=path) as sink:
            pass
        assert "no frame came" in sink.block.table().notes[0]
    assert contents() == before


def test_recover_destroys_no_recording(capsys):
    record("a.npz", 1)
    record("b.npz", 2, 2, finish=False)
    Harness("writer", path="r.mat").process(tracked(1))
    Path(".b.npz.part").write_bytes(b"half")
    assert main(["recover", "r.mat.journal", "--out", "a.npz"]) == 2
    assert main(["recover", "b.npz.journal", "--out", "a.npz"]) == 0
    assert "set aside as a.1.npz" in capsys.readouterr().out and not Path(".b.npz.part").exists()
    assert (levels("a.1.npz"), levels("a.npz")) == ([1], [2, 2])
    assert main(["recover", "r.mat.journal"]) == main(["recover", "r.mat", "--out", "a.npz", "--force"]) == 0
    np.testing.assert_equal(load_results("r.mat"), load_results("a.npz"))
