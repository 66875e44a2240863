"""Calibration tables, and how a recording is divided by one."""

from pathlib import Path

import numpy as np
import pytest

import nfstream as nf
from nfstream.recordings.tables.calibration import read_calibration
from tests.jobs.rooms import gaussian

SAMPLES = Path(__file__).parents[2] / "samples"
GEOMETRY = {"positions_m": np.arange(3) * 0.15}


def table(text):
    Path("table.csv").write_text(text)
    return Path("table.csv")


def test_version_1_still_opens():
    found = read_calibration(SAMPLES / "calibration_v1.csv")
    assert (found.gains.tolist(), found.channels.tolist()) == ([[1.5 + 2j, -0.5j, -1]], [0, 1, 2])


def test_version_2_is_interpolated_along_each_delay():
    band = 1e9 + np.array([5e6, 0, 10e6, 10.5e6])
    np.savez("a.npz", csi=np.ones((1, 4, 3), complex), frequencies_hz=band, **GEOMETRY)
    recording = nf.open_recording("a.npz", calibration=SAMPLES / "calibration_v2.csv")
    gains = np.transpose([[2, 1, 3, 3], 2j * np.exp(-2j * np.pi * (band - 1e9) * 25e-9)])
    np.testing.assert_allclose(recording[0]["Y"][..., 0], 1 / gains)
    assert not recording.doubts and "gain of 0" in " ".join(recording.notes)
    np.savez("b.npz", Y=np.ones((3, 5), complex), carrier_hz=1.2e9, **GEOMETRY)
    elsewhere = nf.open_recording("b.npz", calibration=SAMPLES / "calibration_v2.csv")
    assert "the calibration is for 1 GHz to 1.01 GHz" in elsewhere.warnings()[0]


@pytest.mark.parametrize("sign", [-1, 1])
def test_delays_are_taken_off_time_samples(sign):
    """A microsecond is a whole number of the carrier's cycles, and one sample."""
    sent = gaussian(np.random.default_rng(0), 64)
    Y = np.array([np.roll(sent, lag) for lag in (0, 1, 3)])
    np.savez("a.npz", Y=Y if sign < 0 else Y.conj(), carrier_hz=1e9, sample_rate_hz=1e6, **GEOMETRY)
    cables = table("Channel;Delay (µs)\n2;3,0\n0;0\n1;1,0")
    found = nf.open_recording("a.npz", calibration=cables, phase_sign=sign)[0]["Y"]
    np.testing.assert_allclose(found, [sent] * 3, atol=1e-9)


def test_gains_with_no_frequency_are_those_at_the_carrier():
    found = read_calibration(table("gain_db,phase_deg,delay_ns\n0,90,0\n20,0,250"))
    np.testing.assert_allclose(found.at(np.array([3e9, 3.001e9]), 3e9), [[1j, 10], [1j, -10j]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("real,imag,delay\n1,0,3\n1,0,4", "no unit"),
        ("real,imag,delay_samples\n1,0,3\n1,0,4", "not understood"),
        ("freq_mhz,real,imag\n1,1,0\n2,1,0", "needs a column 'channel'"),
        ("channel,freq_mhz,real,imag\n0,1,1,0\n1,1,1,0\n0,2,1,0", "channel 1 has a gain at only one"),
        ("channel,freq_mhz,real,imag\n0,1,1,0\n0,2,0,0", "some frequencies only"),
        ("channel,freq_mhz,real,imag,delay_s\n0,1,1,0,1\n0,2,1,0,2", "one delay"),
    ],
)
def test_a_table_that_is_unclear_is_refused(text, cause):
    with pytest.raises(nf.InputError, match=f"table.csv: .*{cause}"):
        read_calibration(table(text))
