"""File Meta Sink files, written by GNU Radio itself, in which it is known what was lost."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from nfstream.errors import InputError
from nfstream.recordings.formats import open_contents
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.storage.contents import SAMPLES

PYTHON, WRITER = "/usr/bin/python3", Path(__file__).with_name("meta_sink_writer.py")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    if not Path(PYTHON).exists():
        pytest.skip("GNU Radio is not installed")
    folder = tmp_path_factory.mktemp("meta")
    done = subprocess.run([PYTHON, WRITER], cwd=folder, capture_output=True, text=True, timeout=120)
    if "ModuleNotFoundError" in done.stderr:
        pytest.skip("GNU Radio is not installed")
    assert not done.returncode, done.stderr
    return folder


def assert_in_step(contents, first=0):
    """Each sample holds its own number at the radio, and its channel."""
    samples = contents.variables[SAMPLES].whole()
    for run in contents.runs:
        expected = first + run.position + np.arange(run.length)[:, None] + 1j * np.arange(4)
        np.testing.assert_array_equal(samples[run.row : run.row + run.length], expected)


@pytest.mark.parametrize(
    ("name", "gaps", "rate"),
    [
        ("plain", 0, 1e6),
        ("relative", 0, 1e5),
        ("relative_two_segments", 0, 1e5),
        ("relative_odd", 0, 1e6 * 0.3217),
        ("relative_timed", 0, 1e5),
        ("relative_timed_gap", 1, 1e5),
        ("relative_tagged_gap", 1, 1e5),
        ("decimated_unsaid", 0, 1e5),
        ("gap", 1, 1e6),
        ("gap_detached", 1, 1e6),
        ("gap_at_a_boundary", 1, 1e6),
        ("round_gap", 1, 1e6),
        ("gap_from_time_zero", 1, 1e6),
        ("gap_after_other_tags", 1, 1e6),
        ("equal_gaps", 3, 1e6),
        ("bursts", 3, 1e6),
        ("placeholder", 0, 1e6),
        ("placeholder_young_clock", 0, 1e6),
        ("placeholder_then_gap", 1, 1e6),
        ("interleaved", 0, 1e6),
        ("interleaved_retimed", 0, 1e6),
        ("interleaved_gap", 1, 1e6),
        ("interleaved_long_gap", 1, 1e6),
        ("interleaved_relative", 0, 1e6),
        ("interleaved_relative_gap", 1, 1e6),
    ],
)
def test_gaps_are_those_that_happened(name, gaps, rate, folder):
    contents = open_contents(folder / f"{name}.dat", ReadOptions(), 4)
    assert len(contents.runs) == 1 + gaps
    assert sum(run.length for run in contents.runs) == contents.variables[SAMPLES].shape[0]
    assert_in_step(contents)
    assert contents.sample_rate_hz == pytest.approx(rate)
    last = contents.variables[SAMPLES].whole()[-1, 0].real
    assert contents.time_at(contents.variables[SAMPLES].shape[0] - 1) == pytest.approx(last / rate)


def test_files_of_one_channel_are_lined_up(folder):
    contents = open_contents(folder / "late", ReadOptions(), None)
    assert [(run.position, run.length) for run in contents.runs] == [(5, 1495), (1537, 1463)]
    assert_in_step(contents)
    with pytest.raises(InputError, match="no moment in common"):
        open_contents(folder / "apart", ReadOptions(), None)


def test_16_bit_pairs(folder):
    expected = (np.arange(100)[:, None] + 1j * np.arange(4)) / 32768
    for name, sample_type in (("short_vectors", "ci16"), ("short_vectors", None), ("shorts", "ci16")):
        contents = open_contents(folder / f"{name}.dat", ReadOptions(sample_type=sample_type), 4)
        np.testing.assert_array_equal(contents.variables[SAMPLES].whole(), expected)
    real = open_contents(folder / "short_vectors.dat", ReadOptions(), 8).variables[SAMPLES].whole()
    np.testing.assert_array_equal(real, expected.view(float))
    with pytest.raises(InputError, match=r"ri16.*ci16"):
        open_contents(folder / "shorts.dat", ReadOptions(), 4)
