"""Pilots, gains and positions as people type and save them."""

import re
from pathlib import Path

import numpy as np
import pytest

from nfstream.errors import InputError
from nfstream.recordings.formats import open_contents
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.tables.calibration import read_calibration
from nfstream.recordings.tables.frequencies import read_frequencies
from nfstream.recordings.tables.geometry import check_scale, read_places, read_points, read_positions
from nfstream.recordings.tables.side_files import read_pilots
from nfstream.recordings.tables.sources import file_of
from tests.recordings import captures as c

LOFAR = Path(__file__).parents[4] / "shared/data/measured/lofar_rs509_covariance/antenna_positions.csv"
POINTS = np.array([[0, 1, 2], [3, 5, 4], [8, 6, 7], [9, 11, 10.5]])
DECIBELS = "7.958800173,53.130102354\n-6.020599913,-90\n0,180"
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
        *(
            f"{name},phase_degrees\n{DECIBELS}"
            for name in ("gain_dBm", "Level (dBFS)", "GainDB", "power_decibels")
        ),
        "Gains in dB and phases in degrees\ngain,phase\n" + DECIBELS,
        "gain,phase\ndBm,degrees\n" + DECIBELS,
        "loss_db,phase_cycles\n-7.958800173,0.147583618\n6.020599913,-0.25\n0,0.5",
        "power (mW),phase_mrad\n6.25,927.295218\n0.25,-1570.796327\n1,3141.592654",
        "gain (%),phase_deg\n250,53.130102354\n50,-90\n100,180",
        "#,re,im\n#####\n0,1.5,2\n# REF! was here\n1,0,-0.5\n#1,9,9\n2,-1,0",
        "Amplitude,Phase (°)\n" + MAGNITUDE_PHASE,
        "gain (dB)\tphase [rad]\n7.958800173\t0.927295218\n-6.020599913\t-1.570796327\n0\t3.141592654",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_gains(text, encoding, tmp_path):
    np.testing.assert_allclose(read_calibration(saved(tmp_path, text, encoding)).gains[0], GAINS, atol=1e-8)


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
        "x_millimeter\n0\n50\n125\n200",
        "#####,\nxmm,ymm\n0,0\n50,0\n125,0\n200,0",
        "Positionen in Millimetern\nx\n0\n50\n125\n200",
        "x in mm,y\n0,0\n50,0\n125,0\n200,0",
        "x\nmillimetres\n0\n50\n125\n200",
        "x,y,unit\n0,0,cm\n5,0,cm\n12.5,0,cm\n20,0,cm",
        "x,y\n# units: cm\n0,0\n5,0\n12.5,0\n20,0",
        "Positions in wavelengths\nx,y\n0,0\n0.5,0\n1.25,0\n2,0",
        "Positions in wavelengths\n0\n0.5\n1.25\n2",
        "x/λ\n0\n0.5\n1.25\n2",
        "Array in lab 2, wavelength 100 mm\nx,x_std,diameter_mm\n0,1,2\n0.05,1,2\n0.125,1,2\n0.2,1,2",
    ],
)
def test_positions(text, tmp_path):
    positions = read_positions(saved(tmp_path, text), wavelength_m=0.1)
    np.testing.assert_allclose(positions[:, 0], [0, 0.05, 0.125, 0.2])
    assert not positions[:, 1:].any()


def test_a_title_over_spaced_columns_loses_none(tmp_path):
    np.savetxt(tmp_path / "a.txt", POINTS, header="Positions in mm")
    np.testing.assert_allclose(read_positions(tmp_path / "a.txt"), POINTS / 1000)


def test_a_given_unit_is_for_a_file_that_states_none(tmp_path):
    notes = []
    assert read_positions(saved(tmp_path, "x\n0\n50"), "mm", notes=notes)[1, 0] == 0.05
    assert read_positions(saved(tmp_path, "x\n0\n2"), "wavelengths", 0.25, notes=notes)[1, 0] == 0.5
    assert not notes
    assert read_positions(saved(tmp_path, "x_cm\n0\n50"), "mm", notes=notes)[1, 0] == 0.5
    assert "its own unit" in notes[0]


def test_positions_from_named_variables(tmp_path):
    axes = dict(zip(("el_x", "el_y", "el_z"), POINTS.T, strict=True))
    path = c.mat(tmp_path / "a.mat", mics=POINTS.T, rig={"pos_mm": 1000 * POINTS, **axes})
    variables = open_contents(path, ReadOptions(), None).variables
    for name in ("mics", "rig.pos_mm", "pos_mm", "rig/pos_mm", "el_x,el_y,el_z"):
        np.testing.assert_allclose(read_positions(Path(f"{path}:{name}")), POINTS)
        np.testing.assert_allclose(read_points(tmp_path / name, variables=variables), POINTS)
        assert (file_of(Path(f"{path}:{name}")), file_of(tmp_path / name)) == (path, None)
    np.testing.assert_allclose(read_positions(c.npz(tmp_path / "b.npz", **axes)), POINTS)
    for source, cause in (
        (path, "FILE:VARIABLE"),
        ("mic", "no file.*did you mean 'mics'"),
        ("a.csv", "no such file"),
    ):
        with pytest.raises(InputError, match=cause):
            read_positions(Path(source), variables=variables)


def test_few_elements_have_as_many_rows_as_coordinates(tmp_path):
    notes, path = [], c.npy(tmp_path / "a.npy", POINTS[:2].T)
    np.testing.assert_array_equal(read_positions(path, count=2), POINTS[:2])
    np.testing.assert_array_equal(read_positions(path, count=3), POINTS[:2].T)
    np.testing.assert_array_equal(read_positions(c.npy(path, POINTS[:3]), notes=notes), POINTS[:3])
    assert "a row an element" in notes[0]
    for rows in ([[0, 0, 0], [1, 0, 0], [2, 0, 0]], [[0, 1, 5], [1, 0, 5], [2, 2, 5]]):
        for stored in (rows, np.transpose(rows)):
            np.testing.assert_array_equal(read_positions(c.npy(path, stored)), rows)


def test_a_panel_as_rows_and_columns(tmp_path):
    for grid in (POINTS.reshape(2, 2, 3), POINTS.T.reshape(3, 2, 2)):
        np.testing.assert_array_equal(read_positions(c.npy(tmp_path / "a.npy", grid)), POINTS)


def test_the_likely_unit_is_named():
    with pytest.raises(InputError, match=r"likely in millimetres.*--position-unit mm"):
        check_scale(50.0 * np.arange(8), 0.1, [])
    for step, expected in ((5, ["centimetres"]), (0.5, ["in wavelengths"]), (0.05, []), (0.8, [])):
        notes = []
        check_scale(step * np.arange(8), 0.1, notes)
        assert all(cause in note for cause, note in zip(expected, notes, strict=True))


@pytest.mark.skipif(not LOFAR.exists(), reason="../shared/data is absent")
def test_the_lofar_table():
    np.testing.assert_array_equal(read_positions(LOFAR), np.loadtxt(LOFAR, delimiter=",", skiprows=1)[:, 2:])


@pytest.mark.parametrize(
    "text",
    [
        "Range (cm),Azimuth (deg),Elevation angle\n1300,53.130102354,67.380135052",
        "range_m,azimuth_radians,elevation\n13,0.927295218,1.176005207",
        "Angles in radians\nrange,azimuth,zenith\n13,0.927295218,0.39479112",
        "distance_m,angle,height_mm\n13,53.130102354,15000",
        "x_m,y_m,z_m\n4,6,15",
        "east,north,elevation (m)\n4,6,15",
        "4,6,15",
    ],
)
def test_places(text, tmp_path):
    np.testing.assert_allclose(
        read_places(saved(tmp_path, text), (1, 2, 3)), [[13], [53.130102354], [67.380135052]]
    )


@pytest.mark.parametrize(
    "text",
    [
        "2412e6\n2.417e9\n2422000000",
        "2412e6, 2417e6, 2422e6",
        "subcarrier,Frequency (MHz)\n-1,2412\n0,2417\n1,2422",
        "freqGHz\n2,412\n2,417\n2,422",
        "Band plan in kHz\nf\n2412000\n2417000\n2422000",
        "k;f\n-;MHz\n0;2412\n1;2417\n2;2422",
    ],
)
def test_frequencies(text, tmp_path):
    np.testing.assert_allclose(read_frequencies(saved(tmp_path, text)), [2412e6, 2417e6, 2422e6])


def test_wideband_side_files(tmp_path):
    pilots = np.stack([c.S, -c.S, 1j * c.S])
    path = c.mat(tmp_path / "a.mat", S=pilots, freq_MHz=[1, -2, 3])
    np.testing.assert_array_equal(read_pilots(path).whole(), pilots)
    np.testing.assert_array_equal(read_frequencies(path), [1e6, -2e6, 3e6])


@pytest.mark.parametrize(
    "cell", ["#N/A", "#DIV/0!", "#REF!", "#NAME?", "#WERT!", "#¡VALOR!", "#####", "NULL", "O.5"]
)
@pytest.mark.parametrize("row", range(3))
def test_a_failed_cell_never_drops_its_row(cell, row, tmp_path):
    for header, mark, columns, bad in (
        ("x,y\n", ",", 2, 1),
        ("x;y\n", ";", 2, 2),
        ("x\n", "", 1, 1),
        ("", " ", 3, 1),
    ):
        if (cell, columns) == ("#####", 1) and row != 1:
            continue  # above or below a lone column it is a ruled line
        rows = [[f"{line}.5"] * columns for line in range(3)]
        rows[row][:bad] = [cell] * bad
        with pytest.raises(InputError, match=f"line {row + 1 + bool(header)}, column 1: '{re.escape(cell)}'"):
            read_positions(saved(tmp_path, header + "\n".join(map(mark.join, rows))))


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (read_calibration, "1,0.5\n1,0.2\n1,0.1", "no header"),
        (read_calibration, "mag,phase\n1,0.5\n1,0.2", "degrees or radians"),
        (read_calibration, "re,im\n1,0\n1,O.2\n1,1", "line 3, column 2: 'O.2'"),
        (read_calibration, "re,im\n1,\n1,0\n1,1", "line 2, column 2: no value"),
        (read_calibration, "re,im\n1,0\nnan,0", "row 2 is not a finite"),
        (read_calibration, "channel,gain\n0,1\n0,2", "each once"),
        (read_calibration, "# nfstream calibration, version 3\nchannel,real,imag\n0,1,0", "upgrade"),
        (read_positions, "0,0\n0,05\n0,1\n0,15", "one number or two"),
        (read_positions, "x;y\n1.000;0\n2,5;0", "both decimal points and commas"),
        (read_positions, "0 0.0\n1 0.05\n2 0.1\n3 0.15", "which column is which"),
        (read_positions, "x_lambda\n0\n0.5", "in wavelengths"),
        (read_positions, "n,x,y\n0,5 mm,0\n1,10 mm,0", "'5 mm' is not a number"),
        (read_positions, "n,x\n0,(5)\n1,0\n2,5", r"'\(5\)' is not a number"),
        (read_positions, "x,y\n0,#REF!\n1,#REF!", "line 2, column 2: '#REF!'"),
        (read_positions, 'x\n0\n""\n2', "line 3, column 1: no value"),
        (read_positions, "x (cubits)\n0\n1", "not understood .'cubits'"),
        (read_positions, "x_mils\n0\n1", "not understood .'mils'"),
        (read_positions, "x (0.1 mm)\n0\n1", "not understood"),
        (read_positions, "x_half_wavelengths\n0\n1", "not understood .'half'"),
        (read_positions, "Positions in lambda/2\nx\n0\n1", "not understood"),
        (read_positions, "x,unit\n0,mm\n1,cm", "several units"),
        (read_places, "range,azimuth_grad\n1,100", "not understood .'grad'"),
        (read_calibration, "mag,phase_deg\n-3,0\n1,0", "negative magnitude"),
        (read_positions, "Positions in cubits\nx\n0\n1", "not understood .'cubits'"),
        (read_positions, "lat,lon\n50,1\n51,2", "not understood .'lat'"),
        (read_frequencies, "omega (rad/s)\n1\n2", "not understood"),
        (read_calibration, "gain_db,phase_deg\n1,\n2,", "'phase_deg' holds no numbers"),
        (read_calibration, "gain_db\n1\ninf", "row 2 is not a finite"),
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
    np.testing.assert_array_equal(read_calibration(path).gains[0], GAINS)
    np.testing.assert_array_equal(
        read_pilots(c.write(tmp_path / "s.cf64", c.S[:, 0].tobytes())).whole(), c.S[:, :1]
    )
