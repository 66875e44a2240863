"""Opening a recording from Python: its options, its array, its truth, and stacks of files."""

import inspect

import numpy as np
import pytest

from nfstream.blocks.replay import Replay
from nfstream.cli.reading import Reading
from nfstream.errors import InputError
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.recordings.reading.corrections import simulated_array
from nfstream.recordings.reading.recording import open_recording
from nfstream.testing import Harness
from tests.recordings import captures as c
from tests.recordings.captures import F, K, L, N, S, Y

rng = np.random.default_rng(0)
XYZ = rng.uniform(0, 0.3, (N, 3))


def test_every_key_is_an_argument_and_an_option():
    keys = {*ReadOptions.model_fields, *ArrayConfig.model_fields}
    assert set(inspect.signature(open_recording).parameters) == {"path", *keys}
    assert len(inspect.signature(Reading).parameters) == len(keys) + 1  # and --per-channel


def test_typed_quantities_and_faults(tmp_path):
    path = c.npz(tmp_path / "a.npz", Y=Y, S=S)
    array = open_recording(path, carrier_hz="2,4GHz", spacing_m="26mm").array
    assert (array.carrier_hz, array.aperture_m) == pytest.approx((2.4e9, 0.026 * (N - 1)))
    assert Reading(carrier="433.92M").settings()[1].carrier_hz == 433.92e6
    with pytest.raises(InputError, match=r"(?s)band = '7M:3M'.*carrier_hz = 'fast'"):
        open_recording(path, carrier_hz="fast", band="7M:3M")
    with pytest.raises(InputError, match="--sample-rate '3 m/s'"):
        Reading(sample_rate="3 m/s").settings()
    with pytest.raises(InputError, match="expected a file name"):
        open_recording(Y)


def test_panels_and_circles():
    panel = simulated_array(ArrayConfig(rows=2, columns=3))
    np.testing.assert_allclose(
        panel.positions_m[[0, 2, 5]], [[-0.05, 0, -0.025], [0.05, 0, -0.025], [0.05, 0, 0.025]]
    )
    circle = simulated_array(ArrayConfig(elements=4, radius_m="25cm"))
    np.testing.assert_allclose(circle.positions_m[:2], [[0.25, 0, 0], [0, 0.25, 0]], atol=1e-15)
    with pytest.raises(InputError, match="7 elements do not fill"):
        simulated_array(ArrayConfig(elements=7, rows=2))


def test_positions_by_name_in_any_unit_and_truth_as_places(tmp_path):
    places = rng.uniform(1, 4, (F, 3))
    path = c.hdf5(
        tmp_path / "a.h5", Y=Y, **{"rig/where": 1000 * XYZ.T, "walk": 1000 * places.T[:, :2]}, fc=3e9
    )
    with pytest.raises(InputError, match="likely in millimetres"):
        open_recording(path, positions_m=c.npy(tmp_path / "p.npy", 1000 * XYZ))
    with pytest.raises(InputError, match="did you mean"):
        open_recording(path, positions_m="rig/were")
    table = tmp_path / "places.csv"
    np.savetxt(table, 1000 * places, delimiter=",", header="x,y,z", comments="")
    for name in ("where", "rig/where", f"{path}:rig/where", 1000 * XYZ.T):
        recording = open_recording(path, positions_m=name, position_unit="mm", truth=table)
        np.testing.assert_allclose(recording.array.positions_m, XYZ)
        offset, truth = places[2] - XYZ.mean(axis=0), recording.truth(2)
        np.testing.assert_allclose(truth["position_m"], [places[2]])
        assert truth["range_m"] == pytest.approx(np.linalg.norm(offset))
        assert np.sin(np.radians(truth["elevation_deg"])) == pytest.approx(offset[2] / np.linalg.norm(offset))
    waves = open_recording(
        c.npz(tmp_path / "b.npz", Y=Y, positions=np.arange(N) / 2),
        wavelength_m=0.2,
        position_unit="wavelengths",
    )
    assert waves.array.aperture_m == pytest.approx(0.1 * (N - 1))


def test_a_line_sees_its_true_source_at_the_cone_angle(tmp_path):
    path = c.npz(tmp_path / "a.npz", Y=Y[0], positions_m=c.X, wavelength_m=0.1, true_position_m=[3, 0, -4])
    truth = open_recording(path).truth(0)
    assert (truth["range_m"], truth["azimuth_deg"]) == pytest.approx((5, np.degrees(np.arccos(0.6))))


@pytest.mark.parametrize("save", [c.npz, c.mat])
@pytest.mark.parametrize("users", [2, 3])
def test_as_many_frames_as_users(save, users, tmp_path):
    pilots, channels = c.gaussian(rng, L, users), c.gaussian(rng, N, users)
    data, path = np.array([channels @ pilots.T] * users), tmp_path / f"a.{save.__name__}"
    for stored in (pilots, pilots.T):
        recording = open_recording(save(path, Y=data, S=stored, H=channels), elements=N, wavelength_m=1)
        np.testing.assert_array_equal(c.stack(recording, "S"), [pilots] * users)
        np.testing.assert_array_equal(recording.truth(1)["H"], channels)
    alone = channels.T[:, :, None] * pilots.T[:, None]
    recording = open_recording(save(path, Y=alone, S=pilots.T), elements=N, wavelength_m=1)
    np.testing.assert_array_equal(c.stack(recording, "S")[..., 0], pilots.T)


def test_truth_for_as_many_sources_as_frames(tmp_path):
    path = c.npz(tmp_path / "a.npz", Y=Y[:K], H=c.H, true_azimuth_deg=[c.AZIMUTHS], wavelength_m=1)
    truth = open_recording(path).truth(1)
    np.testing.assert_array_equal(truth["H"], c.H)
    assert truth["azimuth_deg"][:, 0].tolist() == c.AZIMUTHS.tolist()


def test_a_folder_is_a_stack_in_natural_order_read_on_demand(tmp_path):
    data, band = c.gaussian(rng, 12, N, 20), 3e9 + 1e6 * np.arange(20)
    for number, frame in enumerate(data):
        c.npz(
            tmp_path / f"f{number}.npz",
            csi=frame,
            frequencies_hz=band,
            tx_pos=[number, 5, 1],
            time_s=number / 4,
        )
    c.npz(tmp_path / "setup.npz", positions=XYZ)
    (tmp_path / "README.txt").write_text("twelve places")
    with pytest.raises(InputError, match="give stack"):
        open_recording(tmp_path)
    recording = open_recording(tmp_path, stack=True, positions_m=tmp_path / "setup.npz")
    np.testing.assert_array_equal(c.stack(recording)[..., 0], data.swapaxes(1, 2))
    assert recording[10].meta["time_s"] == 2.5 and recording.truth(10)["position_m"].tolist() == [[10, 5, 1]]
    c.npz(tmp_path / "f9.npz", csi=data[0], frequencies_hz=band + 1e6)
    c.npz(tmp_path / "f10.npz", csi=data[0, 1:], frequencies_hz=band)
    c.write(tmp_path / "f11.npz", b"PK\x03\x04 cut")
    recording = open_recording(tmp_path, stack=True, elements=N)
    assert "not taken as frames: setup.npz" in recording.notes
    for index, cause in ((9, "frequencies_hz is not that of f0"), (10, "12 elements"), (11, "damaged")):
        with pytest.raises(InputError, match=rf"f{index}\.npz: .*{cause}"):
            recording[index]


def test_a_stack_of_snapshots_with_pilots_and_places_beside_it(tmp_path):
    paths = [c.write(tmp_path / f"{n}.cf32", c.encode(frame.T, "cf32")) for n, frame in enumerate(Y)]
    places = rng.random((F, K, 3))
    options = {"pilots": c.npy(tmp_path / "s.npy", S), "truth": c.npy(tmp_path / "t.npy", places)}
    for source in (paths[::-1], tmp_path / "*.cf32", tmp_path):
        recording = open_recording(source, stack=True, elements=N, wavelength_m=1, **options)
        np.testing.assert_array_equal(c.stack(recording), Y)
        np.testing.assert_array_equal(recording[2]["S"], S)
        np.testing.assert_array_equal(recording.truth(2)["position_m"], places[2])


def test_replay_names_variables_and_its_clocks_run_on_through_a_loop(tmp_path):
    path = c.mat(tmp_path / "a.mat", x=c.STREAM, where=100 * XYZ, fs=1e3, fc=3e9)
    options = {"path": path, "frame_length": L, "position_unit": "cm", "loop": True}
    replay = Harness(Replay, array={"positions_m": "where"}, **options)
    frames = [frame for (frame,) in replay.produce(2 * F)]
    np.testing.assert_allclose(frames[0]["positions_m"], XYZ)
    assert [frame.meta["first_sample"] for frame in frames] == list(range(0, 2 * F * L, L))
    assert [frame.meta["time_s"] for frame in frames] == pytest.approx(np.arange(2 * F) * L / 1e3)
