"""Pilots, gains and positions as people type and save them."""

from pathlib import Path

import numpy as np
import pytest

from nfstream.errors import InputError
from nfstream.recordings.tables.side_files import read_gains, read_pilots, read_places, read_positions
from tests.recordings import captures as c

GAINS = [1.5 + 2j, -0.5j, -1]
MAGNITUDE_PHASE = "2.5,53.130102354\n0.5,-90\n1,180"


def saved(tmp_path, text, encoding="utf-8"):
    return c.write(tmp_path / "table.csv", text.encode(encoding))


@pytest.mark.parametrize(
    "text",
    [
        "1.5+2j\n-0.5j\n-1",
        " (1.5e0+2.0e0j)\n (0-0.5j)\n (-1+0j)",
        "1.5 + 2i\n0 - 0.5i\n-1 + 0i",
        "1.5+2i,-0.5i,-1+0i",
        "Gain\n1,5+2i\n-0,5i\n-1",
        "real,imag\n1.5,2\n0,-0.5\n-1,0",
        "# re im\n1.5 2\n0 -0.5\n-1 0",
        "Q,I\n2,1.5\n-0.5,0\n0,-1",
        "Gains of array 2;;\r\n\r\nChannel;Real;IMAG\r\n0;1,5;2\r\n1;0;\u22120,5\r\n2;-1;0\r\n;;\r\n",
        'sep=,\n"name","re","im"\n"A","1,5",2\n"B",0,"-0,5"\n"C",-1,0',
        ",0\n0,(1.5+2j)\n1,-0.5j\n2,(-1+0j)",
        "magnitude,phase_deg\n" + MAGNITUDE_PHASE,
        "Amplitude,Phase (°)\n" + MAGNITUDE_PHASE,
        "gain (dB)\tphase [rad]\n7.958800173\t0.927295218\n-6.020599913\t-1.570796327\n0\t3.141592654",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_gains(text, encoding, tmp_path):
    np.testing.assert_allclose(read_gains(saved(tmp_path, text, encoding))[0], GAINS, atol=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "1+2j,3\n-1j,0.5-1j\n1,1",
        "user 1;user 2\n1+2i;3\n-1i;0,5-1i\n1;1",
        "0,1\n(1+2j),(3+0j)\n-1j,(0.5-1j)\n(1+0j),(1+0j)",
        "n,re1,im1,re2,im2\n1,1,2,3,0\n2,0,-1,0.5,-1\n3,1,0,1,0",
        "s1_real,s2_real,s1_imag,s2_imag\n1,3,2,0\n0,0.5,-1,-1\n1,1,0,0",
    ],
)
def test_pilots(text, tmp_path):
    np.testing.assert_array_equal(
        read_pilots(saved(tmp_path, text)).whole(), [[1 + 2j, 3], [-1j, 0.5 - 1j], [1, 1]]
    )


def test_a_real_user_beside_a_complex_one_is_kept(tmp_path):
    assert read_pilots(saved(tmp_path, "a,b\n1j,1\n1,-1\n1,1")).whole().tolist() == [[1j, 1], [1, -1], [1, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "0\n0.05\n0.125\n0.2",
        "0, 0.05, 0.125, 0.2",
        "x\n0\n0,05\n0,125\n0,2",
        "X (mm);Y (mm)\n0;0\n50;0\n125;0\n200;0",
        "Positions in cm\nelement,x\n2,5\n1,0\n3,12.5\n4,20",
        "element,x\n-,mm\n1,0\n2,50\n3,125\n4,200",
        "element,lba_id,east_m,north_m,up_m\n0,7,0,0,0\n1,9,0.05,0,0\n2,3,0.125,0,0\n3,4,0.2,0,0",
        "0 0.05 0.125 0.2\n0 0 0 0\n0 0 0 0",
    ],
)
def test_positions(text, tmp_path):
    positions = read_positions(saved(tmp_path, text))
    np.testing.assert_allclose(positions[:, 0], [0, 0.05, 0.125, 0.2])
    assert not positions[:, 1:].any()


def test_places(tmp_path):
    for text in ("Range (cm),Azimuth (deg)\n500,53.130102354", "x_m,y_m\n3,4"):
        np.testing.assert_allclose(read_places(saved(tmp_path, text)), [[5], [53.130102354]])


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (read_gains, "1,0.5\n1,0.2\n1,0.1", "no header"),
        (read_gains, "mag,phase\n1,0.5\n1,0.2", "degrees or radians"),
        (read_gains, "re,im\n1,0\n1,O.2\n1,1", "line 3, column 2: 'O.2'"),
        (read_gains, "re,im\n1,\n1,0\n1,1", "line 2, column 2: no value"),
        (read_gains, "re,im\n1,0\nnan,0", "row 2 is not a finite"),
        (read_gains, "channel,gain\n0,1\n0,2", "each once"),
        (read_gains, "# nfstream calibration, version 2\nchannel,real,imag\n0,1,0", "upgrade"),
        (read_positions, "0,0\n0,05\n0,1\n0,15", "one number or two"),
        (read_positions, "x;y\n1.000;0\n2,5;0", "both decimal points and commas"),
        (read_positions, "0 0.0\n1 0.05\n2 0.1\n3 0.15", "which column is which"),
        (read_positions, "x_lambda\n0\n0.5", "in wavelengths"),
        (read_positions, "n,x,y\n0,5 mm,0\n1,10 mm,0", "'5 mm' is not a number"),
        (read_positions, "n,x\n0,(5)\n1,0\n2,5", r"'\(5\)' is not a number"),
        (read_pilots, "only words", "no numbers"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(reader, text, cause, tmp_path):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        reader(saved(tmp_path, text))


def test_side_files_in_binary_formats(tmp_path):
    path = c.mat(tmp_path / "a.mat", pilots=c.S, positions=c.X, gains=GAINS)
    np.testing.assert_array_equal(read_pilots(path).whole(), c.S)
    np.testing.assert_array_equal(read_positions(path)[:, 0], c.X)
    np.testing.assert_array_equal(read_gains(path)[0], GAINS)
    np.testing.assert_array_equal(
        read_pilots(c.write(tmp_path / "s.cf64", c.S[:, 0].tobytes())).whole(), c.S[:, :1]
    )


def test_a_version_1_calibration_still_opens():
    gains, channels = read_gains(Path(__file__).parents[2] / "samples/calibration_v1.csv")
    assert (gains.tolist(), channels.tolist()) == (GAINS, [0, 1, 2])
