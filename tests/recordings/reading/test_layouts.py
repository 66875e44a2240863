"""Finding the variable, the axes, the pilots and the truth, and asking where that cannot be done."""

from itertools import permutations

import numpy as np
import pytest

from nfstream.errors import InputError
from nfstream.recordings.reading.health import examine
from tests.recordings import captures as c
from tests.recordings.captures import STREAM, F, K, L, N, S, Y, read, stack

R = Y @ Y.conj().transpose(0, 2, 1) / L
KNOWN = {"elements": N, "wavelength_m": c.WAVELENGTH}


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_any_axis_order_is_found_from_the_pilots_or_is_given(order, tmp_path):
    path = c.mat(tmp_path / "a.mat", rx=Y.transpose(order), pilots=S.T)
    recording = read(path, **KNOWN)
    np.testing.assert_array_equal(stack(recording), Y)
    np.testing.assert_array_equal(stack(recording, "S")[1], S)
    axes = "".join("FNL"[axis] for axis in order)
    np.testing.assert_array_equal(
        stack(read(c.npy(tmp_path / "a.npy", Y.transpose(order)), axes=axes, wavelength_m=1)), Y
    )


def test_two_variables_that_fit_are_listed(tmp_path):
    path = c.npz(tmp_path / "a.npz", before=Y, after=2 * Y, other=Y[:, :5], taps=Y[0, :, 0])
    with pytest.raises(
        InputError, match=r"before \(3 x 12 x 20 complex\) or after \(.*\): choose with --variable"
    ):
        read(path, **KNOWN)
    np.testing.assert_array_equal(stack(read(path, variable="after", **KNOWN)), 2 * Y)
    with pytest.raises(InputError, match="did you mean 'after'"):
        read(path, variable="afer", **KNOWN)


def test_two_axes_that_fit_are_listed(tmp_path):
    square = c.npy(tmp_path / "a.npy", Y[0, :, :N])
    with pytest.raises(InputError, match=r"choose --axes NL .* or --axes LN"):
        read(square, **KNOWN)
    np.testing.assert_array_equal(stack(read(square, axes="LN", **KNOWN))[0], Y[0, :, :N].T)
    with pytest.raises(InputError, match="give --elements"):
        read(c.npy(tmp_path / "b.npy", Y[0]), wavelength_m=1)


def test_our_own_layout_needs_no_help(tmp_path):
    for data in (Y[:, :, :N], Y[0]):
        found = stack(read(c.npz(tmp_path / "a.npz", Y=data, carrier_hz=c.CARRIER)))
        np.testing.assert_array_equal(found.reshape(data.shape), data)


def test_pilots_for_each_frame_tell_the_element_axis(tmp_path):
    path = c.mat(tmp_path / "a.mat", rx=Y.transpose(1, 2, 0), S=np.stack([S, -S, S], axis=2))
    recording = read(path, wavelength_m=1)
    np.testing.assert_array_equal(stack(recording), Y)
    np.testing.assert_array_equal(stack(recording, "S")[1], -S)


def test_each_group_keeps_its_own_pilots(tmp_path):
    path = c.hdf5(tmp_path / "a.h5", **{"one/Y": Y, "one/S": S, "two/Y": -Y, "two/S": -S, "positions_m": c.X})
    recording = read(path, variable="two/Y", wavelength_m=1)
    np.testing.assert_array_equal(stack(recording, "S")[0], -S)


def test_parts_of_any_name(tmp_path):
    path = c.npz(tmp_path / "a.npz", a=Y.real, b=Y.imag)
    np.testing.assert_array_equal(stack(read(path, variable="a,b", **KNOWN)), Y)


def test_a_stream_is_cut_by_its_pilots_after_an_offset(tmp_path):
    path = c.write(tmp_path / "a.cf32", c.encode(np.concatenate([STREAM[-7:], STREAM, STREAM[:5]]), "cf32"))
    recording = read(path, offset=7, pilots=c.npy(tmp_path / "s.npy", S), **KNOWN)
    np.testing.assert_array_equal(stack(recording), Y)
    assert "a short tail of 5 snapshots is left out" in recording.notes
    with pytest.raises(InputError, match="72 snapshots, too few for one frame of 100"):
        read(path, frame_length=100, **KNOWN)


def test_long_pilots_are_cut_with_the_stream(tmp_path):
    pilots = c.gaussian(np.random.default_rng(0), F, L, K)
    path = c.npy(tmp_path / "a.npy", STREAM)
    for saved in (pilots, pilots.reshape(-1, K)):
        recording = read(path, frame_length=L, pilots=c.npy(tmp_path / "s.npy", saved), **KNOWN)
        np.testing.assert_array_equal(stack(recording, "S"), pilots)
    halves = read(c.npz(tmp_path / "a.npz", Y=Y, S=pilots), frame_length=L // 2, **KNOWN)
    np.testing.assert_array_equal(stack(halves, "S").reshape(pilots.shape), pilots)
    np.testing.assert_array_equal(stack(halves)[3], Y[1, :, L // 2 :])


def test_pilots_that_do_not_fit(tmp_path):
    with pytest.raises(InputError, match=r"pilots \(19 x 2\) do not fit frames of 20"):
        read(c.npz(tmp_path / "a.npz", Y=Y, S=S[1:]), **KNOWN)


def test_covariances_in_any_wrapping(tmp_path):
    paths = [
        c.npz(tmp_path / "a.npz", R=R, snapshots=np.full(F, L)),
        c.mat(tmp_path / "a.mat", Rxx=R.transpose(1, 2, 0), snapshots=L),
        c.mat73(tmp_path / "b.mat", Rxx=R.transpose(1, 2, 0), snapshots=L),
    ]
    recordings = [read(path, wavelength_m=1) for path in paths]
    recordings.append(
        read(c.write(tmp_path / "a.dat", R.tobytes()), sample_type="cf64", snapshots=L, **KNOWN)
    )
    for recording in recordings:
        np.testing.assert_array_equal(stack(recording, "R"), R)
        assert recording.frame(2).meta["snapshots"] == L


@pytest.mark.parametrize("length", [5, 80, 2000])
def test_a_missing_snapshot_count_is_judged_from_the_eigenvalues(length, tmp_path):
    rng = np.random.default_rng(1)
    data = 3 * c.gaussian(rng, 38, 2) @ c.gaussian(rng, 5, 2, length) + c.gaussian(rng, 5, 38, length)
    recording = read(c.npy(tmp_path / "a.npy", data @ data.conj().transpose(0, 2, 1)), wavelength_m=1)
    assert recording.snapshots == pytest.approx(length, rel=0.15)
    assert "--snapshots" in recording.notes[-1]


def test_channel_estimates_get_identity_pilots(tmp_path):
    channels = Y[:, :, :K]
    for path, options in (
        (c.npz(tmp_path / "a.npz", H=channels), {}),
        (c.mat(tmp_path / "a.mat", csi=channels.transpose(1, 2, 0)), {}),
        (c.npy(tmp_path / "a.npy", channels), {"content": "channels"}),
    ):
        recording = read(path, **KNOWN, **options)
        np.testing.assert_array_equal(stack(recording), channels)
        np.testing.assert_array_equal(stack(recording, "S")[0], np.eye(K))
        assert recording.truth(0) is None
    rows = read(c.npy(tmp_path / "b.npy", STREAM), content="channels", **KNOWN)
    assert (rows.frames, rows.users) == (F * L, 1)


def test_truth_follows_the_axes_of_the_data(tmp_path):
    channels, azimuths = Y[:, :, :K], np.arange(F * K).reshape(F, K)
    path = c.mat(
        tmp_path / "a.mat", Y=Y.transpose(1, 2, 0), S=S, H=channels.transpose(1, 2, 0),
        true_range_m=c.RANGES, true_azimuth_deg=azimuths.T,
    )  # fmt: skip
    truth = read(path, **KNOWN).truth(1).arrays
    np.testing.assert_array_equal(truth["H"], channels[1])
    assert truth["range_m"][:, 0].tolist() == c.RANGES.tolist()
    assert truth["azimuth_deg"][:, 0].tolist() == [2, 3]


def test_dead_and_clipped_channels(tmp_path):
    data = 300 * c.gaussian(np.random.default_rng(2), 4000, N)
    data[:, 3] *= 0.01
    data[:, 5] *= 6
    data[:, 7] *= 0.2
    codes = (
        np.stack([data.real, data.imag], axis=-1).round().clip(-2048, 2047).astype("<i2")
    )  # a 12-bit converter
    health = examine(read(c.write(tmp_path / "a.ci16", codes.tobytes()), **KNOWN).capture)
    assert health.dead == [3]
    assert np.flatnonzero(health.clipped).tolist() == [5]
    assert health.clipped[5] == pytest.approx(np.isin(codes[:, 5], (-2048, 2047)).mean())
    assert health.relative_db[7] == pytest.approx(20 * np.log10(0.2), abs=0.3)
