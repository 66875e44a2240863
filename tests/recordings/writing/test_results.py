"""Every result format holds the same figures, and gives them back."""

import csv
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from nfstream.blocks.writer import values_of
from nfstream.errors import InputError
from nfstream.recordings.writing.results import SUFFIXES, Gathered, load_results
from nfstream.runtime.frame import Frame
from nfstream.testing import Harness

SAMPLES = Path(__file__).parents[2] / "samples"
FREQUENCIES = np.array([3.1e9, 3e9, 3.3e9])
SIZES = [(0, 0), (1, 3), (3, 2), (2, 1)]  # users and paths; the threes could be taken for x, y, z
REMARK = '=1+1, "too many" users'


def tracked(seq, sizes=SIZES):
    """A wideband, tracked estimate on 4 elements, with two arrays that no writer knows."""
    users, paths = sizes[seq]
    draw = np.random.default_rng(seq).standard_normal
    of_paths = ("range_m", "azimuth_deg", "range_std_m", "azimuth_std_deg", "delay_s", "elevation_deg")
    arrays = {name: draw((users, paths)) for name in (*of_paths, "doppler_hz")}
    arrays |= {name: draw(users) for name in ("predicted_nmse", "explained", "misfit", "user_power")}
    arrays |= {name: draw((users, 3)) for name in ("user_position_m", "track_velocity_m_s")}
    arrays |= {
        "H_hat": draw((3, 4, users)) + 1j * draw((3, 4, users)),
        "gain": draw((users, paths)) + 1j,
        "position_m": draw((users, paths, 3)),
        "path_flags": np.full((users, paths), 5, np.uint8),
        "path_id": np.arange(users * paths).reshape(users, paths),
        "user_id": np.arange(users),
        "direct_path": np.zeros(users, np.int64),
        "positions_m": np.eye(4, 3),
        "frequencies_hz": FREQUENCIES,
    }
    meta = {"noise_power": 0.5, "snapshots": 8.0, "blind": False, "valid": True, "user_count": users}
    meta |= {"method": "pr-ml", "mode": "refined", "gains": "pilots", "time_s": 0.1 * seq}
    meta |= {"wavelength_m": 0.1, "wave_speed_m_s": 3e8, "remarks": [REMARK, "größer"][:seq]}
    return Frame("estimates", seq, arrays, meta)


def write(path, sizes=SIZES):
    gathered = Gathered()
    with Harness("writer", path=path) as writer:
        for seq in range(len(sizes)):
            writer.process(tracked(seq, sizes))
            gathered.add(seq, values_of(tracked(seq, sizes)))
    return gathered.results()


def test_the_npz_has_each_frame_in_its_corner_and_padding_beyond():
    write("r.npz")
    with np.load("r.npz") as found:
        assert found["H_hat"].shape == (4, 3, 4, 3) and found["position_m"].shape == (4, 3, 3, 3)
        np.testing.assert_array_equal(found["delay_s"][2, :, :2], tracked(2)["delay_s"])
        np.testing.assert_array_equal(found["frequencies_hz"], FREQUENCIES)
        assert found["user_id"].tolist() == [[-1, -1, -1], [0, -1, -1], [0, 1, 2], [0, 1, -1]]
        assert found["path_id"][3].tolist() == [[0, -1, -1], [1, -1, -1], [-1, -1, -1]]
        assert found["direct_path"][1].tolist() == [0, -1, -1]
        assert found["user_count"].tolist() == [0, 1, 3, 2] and found["wave_speed_m_s"] == 3e8
        assert found["remarks"].tolist() == [REMARK, "größer"] and np.isnan(found["doppler_hz"][0]).all()


@pytest.mark.parametrize("sizes", [SIZES, [(1, 1)], [(3, 3)] * 3])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_format_loads_as_what_is_gathered_in_memory(suffix, sizes):
    expected = write(f"r{suffix}", sizes)
    found = load_results(f"r{suffix}")
    not_in_csv = {"H_hat", "method", "mode", "gains", "angle_convention"}
    not_in_csv |= {"positions_m", "wavelength_m", "frequencies_hz", "wave_speed_m_s"}
    assert found.keys() == expected.keys() - (not_in_csv if suffix == ".csv" else set())
    for name, value in found.items():
        np.testing.assert_array_equal(value, expected[name], name, strict=value.dtype.kind != "U")


def test_csv_keeps_its_first_columns_shows_noise_and_holds_no_formula():
    write("r.csv")
    released = (SAMPLES / "results_v1.csv").read_text().splitlines()[0]
    with open("r.csv", encoding="utf-8", newline="") as file:
        assert file.readline().startswith(released + ",")
        file.seek(0)
        rows = list(csv.DictReader(file))
    assert [rows[0][name] for name in ("seq", "user", "user_count", "position_m_x")] == ["0", "", "0", ""]
    assert float(rows[2]["position_m_z"]) == tracked(1)["position_m"][0, 1, 2]
    assert (rows[2]["flags"], rows[2]["remarks"]) == ("range-unresolved crowded", "'" + REMARK)


def test_a_json_line_has_each_users_channel_by_subcarrier():
    write("r.jsonl")
    line = json.loads(Path("r.jsonl").read_text().splitlines()[2])
    assert line["users"][1]["h_imag"] == tracked(2)["H_hat"][:, :, 1].imag.tolist()
    assert line["frequencies_hz"] == FREQUENCIES.tolist() and line["users"][1]["paths"][1]["path_id"] == 3


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_octave_reads_the_mat_and_its_copy_loads_again():
    expected = write("r.mat", [(1, 1), (1, 1)])
    script = (
        "r = load('r.mat'); printf('%.17g\\n', imag(r.H_hat(2, 3, 4, 1)), r.position_m(1, 1, 1, 2), "
        "r.seq(2) / 2, islogical(r.valid)); disp(r.method); disp(r.mode{2}); disp(r.remarks{1});"
        "save('-v7', 'copy.mat', '-struct', 'r')"
    )
    done = subprocess.run(["octave", "-qf", "--eval", script], capture_output=True, text=True, timeout=120)
    lines = done.stdout.splitlines()
    numbers = [tracked(1, [(1, 1)] * 2)["H_hat"][2, 3, 0].imag, expected["position_m"][0, 0, 0, 1], 0.5, 1]
    assert list(map(float, lines[:4])) == numbers and lines[4:] == ["pr-ml", "refined", REMARK]
    np.testing.assert_equal(load_results("copy.mat"), expected)


@pytest.mark.parametrize("name", ["results_v1.npz", "results_v1.csv", "results_v1.jsonl", "results_v1.mat"])
def test_version_1_results_load(name):
    found, nan = load_results(SAMPLES / name), np.nan
    np.testing.assert_array_equal(
        found["azimuth_deg"][:, 0], [[0, 1, nan], [1, 2, 3], [nan] * 3, [3, 4, nan]]
    )
    assert found["range_m"][1, 0, 2] == np.inf and found["gain"][1, 0, 2] == 3j and found["blind"].all()


def test_a_csv_that_a_spreadsheet_saved_again_loads_the_same():
    write("r.csv")
    with open("r.csv", encoding="utf-8") as old, open("s.csv", "w", encoding="utf-8-sig", newline="") as new:
        rows = [[cell.replace(".", ",") for cell in row] for row in csv.reader(old)]
        csv.writer(new, delimiter=";").writerows([*rows, [""] * len(rows[0])])
    np.testing.assert_equal(load_results("s.csv"), load_results("r.csv"))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_cut_file_is_named(suffix):
    write(path := Path(f"r{suffix}"))
    path.write_bytes(path.read_bytes()[:-90])
    with pytest.raises(InputError, match=f"^r{suffix}: .*cut"):
        load_results(path)


def test_what_is_no_result_is_named():
    with pytest.raises(InputError, match=r"recording_v1\.npz: holds no results"):
        load_results(SAMPLES / "recording_v1.npz")
    writer = Harness("writer", path="r.mat")
    writer.process(tracked(1))
    with pytest.raises(InputError, match=r"not finished.*r\.mat\.journal"):
        load_results("r.mat")
    assert load_results("r.mat.journal")["user_id"].tolist() == [[0]]
    with pytest.raises(InputError, match="did you mean"):
        load_results("r.mat.jurnal")


@pytest.mark.parametrize("suffix", [".csv", ".jsonl", ".mat"])
def test_a_restarted_writer_goes_on_with_the_same_file(suffix):
    write(f"calm{suffix}")
    writer = Harness("writer", path=f"r{suffix}")
    for seq in range(3):
        state = writer.block.state()
        writer.process(tracked(seq))
    del writer.block.output  # as in a kill, nothing is finished
    writer.block.start()
    writer.block.restore(state)
    for seq in (2, 3):
        writer.process(tracked(seq))
    writer.stop()
    np.testing.assert_equal(load_results(f"r{suffix}"), load_results(f"calm{suffix}"))
