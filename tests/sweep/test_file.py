from pathlib import Path

import numpy as np
import pytest

from nfstream.errors import InputError
from nfstream.sweep.file import load, locate, shipped_sweeps

SAMPLE = Path(__file__).parents[1] / "samples/sweep-v1.toml"
AXIS = '[x]\nname = "snr_db"\nvalues = [0]\n'


def loaded(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "mine.toml"
    path.write_bytes(text.encode(encoding))
    return load(path)


def keys(sweep):
    return [point.key for case in sweep.cases for point in case.points]


def test_the_version_1_sample():
    sweep = load(SAMPLE)
    (case,) = sweep.cases
    assert (sweep.trials, sweep.x_values, case.points[1].scenario.snr_db) == (30, [10, 22.5], 22.5)
    assert case.curves["one-path"].settings == {"max_paths": 1}
    assert case.points[0].told == {
        "azimuths": (20, 160),
        "ranges": pytest.approx((0.75, 5.625)),
        "sectors": ((20, 70), (100, 160)),
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_windows_saves_it(tmp_path, encoding):
    text = SAMPLE.read_text().replace("\n", "\r\n").replace("snapshots", "Snapshots")
    assert keys(loaded(tmp_path, text, encoding)) == keys(load(SAMPLE))


def test_the_shipped_figures():
    assert set(shipped_sweeps()) == {
        "fig2",
        "fig3",
        "fig4",
        "fig5",
        "wrong-model",
        "blind",
        "wideband",
        "panel",
    }
    for name in "fig2", "fig3", "fig4", "fig5":
        sweep = load(locate(name))
        assert len(sweep.cases) == 4 and all(len(case.curves) == 10 for case in sweep.cases)
        assert list(sweep.cases[0].published["pr-ml"]) == sweep.x_values


def test_equal_points_have_one_key():
    assert len(set(keys(load(locate("fig5"))))) == 7 + 7 + 1 + 1
    assert len(set(keys(load(locate("fig2")))) & set(keys(load(locate("wrong-model"))))) == 2 * 4


def test_untold_sectors_stay_untold():
    point = load(locate("blind")).cases[1].points[0]
    assert point.scenario.sectors and set(point.told) == {"azimuths", "ranges"}


def test_recorded_channels(tmp_path):
    H = 5 * np.exp(1j * np.arange(48).reshape(3, 8, 2))
    np.savez(tmp_path / "r.npz", Y=H @ np.ones((2, 5)), H=H, positions_m=np.arange(8) / 2, wavelength_m=1.0)
    point = loaded(tmp_path, AXIS + '[scenario]\nchannels = "r.npz"').cases[0].points[0]
    np.testing.assert_allclose(point.channels, H / 5)
    assert point.array.elements == 8 and not point.has_bounds and not point.told


def test_recorded_wideband_channels(tmp_path):
    H, band = np.exp(1j * np.arange(96).reshape(3, 4, 8, 1)), 3e8 + 1e6 * np.arange(4)
    np.savez(
        tmp_path / "r.npz", Y=H @ np.ones((1, 5)), H=H, positions_m=np.arange(8) / 2, frequencies_hz=band
    )
    point = loaded(tmp_path, AXIS + '[scenario]\nchannels = "r.npz"').cases[0].points[0]
    np.testing.assert_allclose(point.channels, H)
    assert point.array.frequencies_hz.tolist() == band.tolist() and point.scenario.users == 1


def test_a_band_on_the_x_axis(tmp_path):
    text = '[x]\nname = "subcarriers"\nvalues = [8, 16]\n[scenario]\nbandwidth_hz = "80MHz"\ngaps = [2]\n'
    sweep = loaded(tmp_path, text + 'delays = "0:40ns"\ndiffuse = 0.2')
    (case,) = sweep.cases
    assert np.diff(case.points[0].array.frequencies_hz) == pytest.approx(1e7 * np.array([1, 2, 1, 1, 1, 1]))
    assert len(set(keys(sweep))) == 2 and not case.points[0].has_bounds
    assert "wiener" in case.curves and "pr-ml-paper" not in case.curves


def test_the_shipped_wideband_and_panel_sweeps():
    assert len(load(locate("wideband")).cases[3].points[0].array.frequencies_hz) == 44
    point = load(locate("panel")).cases[0].points[0]
    assert point.array.shape == "panel" and point.told["elevations"] == (-30, 30)


@pytest.mark.parametrize(
    "text, message",
    [
        ("format_version = 2\nnovel = 1", "needs a newer nfstream"),
        ("trials = ", "not valid TOML"),
        ("trails = 5\n" + AXIS, r"unknown key 'trails' \(did you mean 'trials'"),
        ("trials = true\n" + AXIS, "trials = True: should be a valid integer"),
        ("", "'x' is required"),
        ('curves = ["prml"]\n' + AXIS, r"unknown curve 'prml' \(did you mean 'pr-ml'"),
        ("published = 3\n" + AXIS, "that figure's x axis is users"),
        ('[x]\nname = "users"\nvalues = [1.5]', "must be whole numbers"),
        ('[x]\nname = "snr_db"\nvalues = [nan]', "snr_db: must be a number"),
        (AXIS + "[scenario]\nsnr_db = 3", "snr_db is the x axis"),
        (
            AXIS + "[cases.a]\nusers = 9\nsnapshots = 4\n[cases.b]\npath = 1",
            r"(?s)cases.a.*pilots.*cases.b.*'paths'",
        ),
        (AXIS + '[array]\nelements = 2\n[scenario]\nsectors = "auto"', "curve 'pr-cf': .*2 elements"),
        (AXIS + "[scenario]\nsubcarriers = 8", "a band needs both"),
        (AXIS + '[scenario]\ndelays = "0:1us"', "delays: .*give subcarriers"),
        (AXIS + '[cases."=1+1"]', "starts with a letter or digit"),
        (AXIS + '[estimators.mine]\nmethod = "music"\nmode = "papre"', "did you mean 'paper'"),
        (AXIS + '[scenario]\nchannels = "absent.npz"', "absent.npz"),
        (AXIS + '[scenario]\nchannels = "absent.npz"\npaths = 3', "no room for paths"),
    ],
)
def test_faults_name_the_file_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        loaded(tmp_path, text)
    assert all("mine.toml" in fault for fault in caught.value.faults)
