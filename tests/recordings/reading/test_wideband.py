"""Channel tensors over frequency: their axes, frequencies, nulls and corrections."""

from itertools import permutations

import numpy as np
import pytest

from nfstream.errors import InputError
from nfstream.recordings.reading.recording import open_recording
from tests.recordings import captures as c

C, CARRIER, SPACING = 299_792_458, 5.6e9, 312.5e3
F, M, N, K, L = 7, 30, 6, 2, 4
X = np.arange(N) * 0.026
BAND = CARRIER + (np.arange(M) - M // 2) * SPACING
KNOWN = {"elements": N, "carrier_hz": CARRIER, "spacing_m": 0.026}

rng = np.random.default_rng(0)
H = c.gaussian(rng, F, M, N, K)
S = c.gaussian(rng, L, K)


def room(band, seed, elements=N, frames=F, paths=4, noise=0.03):
    """(frames, M, elements), each packet with a phase and a timing offset of its own."""
    rng = np.random.default_rng(seed)
    sources = rng.uniform(3, 40, paths) * np.exp(1j * rng.uniform(0.3, 2.8, paths))
    delays = np.abs(np.arange(elements)[:, None] * 0.026 - sources) / C
    h = np.exp(-2j * np.pi * band[:, None, None] * delays) @ (c.gaussian(rng, paths) / np.sqrt(paths))
    clock = rng.uniform(0, 3e-7, (frames, 1)) * (band - CARRIER) + rng.random((frames, 1))
    return h * np.exp(-2j * np.pi * clock)[..., None] + noise * c.gaussian(rng, frames, len(band), elements)


def test_our_own_layout_with_every_key(tmp_path):
    Y, places = H @ S.T, rng.uniform(1, 5, (F, K, 3))
    paths = {
        f"true_path_{name}": rng.random((F, K, 3))
        for name in ("range_m", "azimuth_deg", "elevation_deg", "delay_s")
    }
    path = c.npz(
        tmp_path / "a.npz", Y=Y, S=S, H=H, frequencies_hz=BAND[::-1], positions_m=X, wave_speed_m_s=2e8,
        time_s=np.arange(F) / 8, true_position_m=places, **paths,
    )  # fmt: skip
    recording = open_recording(path)
    assert len(recording) == F and recording.array.frequencies_hz.tolist() == BAND[::-1].tolist()
    np.testing.assert_array_equal([frame["Y"] for frame in recording], Y)
    assert recording[-1].meta == {
        "wavelength_m": pytest.approx(2e8 / BAND.mean()), "wave_speed_m_s": 2e8, "time_s": 0.75,
    }  # fmt: skip
    truth = recording.truth(3)
    np.testing.assert_array_equal(truth["H"], H[3])
    np.testing.assert_array_equal(truth["position_m"], places[3])
    for name, values in paths.items():
        np.testing.assert_array_equal(truth[name.removeprefix("true_path_")], values[3])
    with pytest.raises(IndexError):
        recording[F]


@pytest.mark.parametrize("shape", [(2, 2), (5, 2, 2), (5, 5, 2, 2)])
def test_equal_sizes_do_not_change_our_own_layout(shape, tmp_path):
    Y, pilots = c.gaussian(rng, 5, 5, 5, 2), c.gaussian(rng, *shape)
    recording = open_recording(c.npz(tmp_path / "a.npz", Y=Y, S=pilots, frequencies_hz=BAND[:5]))
    np.testing.assert_array_equal(recording[3]["Y"], Y[3])
    np.testing.assert_array_equal(recording[3]["S"], pilots[3] if len(shape) == 4 else pilots)


def test_covariances_over_frequency(tmp_path):
    R = H @ H.conj().swapaxes(2, 3)
    for path in (
        c.npz(tmp_path / "a.npz", R=R, snapshots=9, frequencies_hz=BAND),
        c.mat(tmp_path / "a.mat", Rxx=R.transpose(2, 3, 1, 0), snapshots=9, freq=BAND),
    ):
        frame = open_recording(path, **KNOWN, channels="reverse")[2]
        np.testing.assert_array_equal(frame["R"], R[2, :, ::-1, ::-1])
        assert frame.meta["snapshots"] == 9


def test_every_order_is_read_right_or_asked_about(tmp_path):
    unasked = set()
    for order in permutations(range(4)):
        letters = "".join("FMNK"[axis] for axis in order)
        path = c.mat(tmp_path / "a.mat", csi=H.transpose(order), freqs=BAND)
        np.testing.assert_array_equal(c.stack(open_recording(path, axes=letters, **KNOWN)), H)
        try:
            found = c.stack(open_recording(path, **KNOWN))
        except InputError as error:
            assert f"axes={letters}" in str(error)
        else:
            np.testing.assert_array_equal(found, H)
            unasked.add(letters)
    assert {"FMNK", "KNMF", "MNKF"} <= unasked


def test_subcarriers_or_users_are_asked_about(tmp_path):
    csi = room(BAND, 1, 3).swapaxes(1, 2)
    for path in (c.mat(tmp_path / "a.mat", csi=csi), c.npz(tmp_path / "a.npz", H=csi)):
        with pytest.raises(InputError, match=r"30 may be subcarriers or users.*axes=FNM.*axes=FNK"):
            open_recording(path, elements=3, carrier_hz=CARRIER)
        assert open_recording(path, axes="FNK", carrier_hz=CARRIER).users == M
        with pytest.raises(InputError, match="frequencies are not stated"):
            open_recording(path, axes="FNM", carrier_hz=CARRIER)
        recording = open_recording(
            path, axes="packet,rx,subcarrier", carrier_hz="5,6G", subcarrier_spacing="312.5k"
        )
        np.testing.assert_array_equal(recording[1]["Y"][..., 0], csi[1].T)
        np.testing.assert_allclose(recording.array.frequencies_hz, BAND, rtol=1e-14)
    few = c.npz(tmp_path / "b.npz", H=room(BAND[:8], 2, 16).swapaxes(1, 2))
    with pytest.raises(InputError, match="may be subcarriers"):
        open_recording(few, carrier_hz=CARRIER)
    assert (
        open_recording(c.npz(tmp_path / "c.npz", H=c.gaussian(rng, F, 16, 8)), carrier_hz=CARRIER).users == 8
    )


def test_rows_and_columns_are_joined(tmp_path):
    data = c.gaussian(rng, 2, 4, 4, M)
    path, band = c.npy(tmp_path / "a.npy", data), {"frequencies": BAND}
    for options in ({"axes": "NNNM"}, {"elements": 32}):
        np.testing.assert_array_equal(
            open_recording(path, **band, **options)[0]["Y"][..., 0], data.reshape(32, M).T
        )
    panel = open_recording(path, axes="FNNM", rows=4, spacing_m="26mm", **band)
    np.testing.assert_array_equal(panel[1]["Y"][..., 0], data[1].reshape(16, M).T)
    np.testing.assert_allclose(
        panel.array.positions_m[[1, 4]] - panel.array.positions_m[0], [[0.026, 0, 0], [0, 0, 0.026]]
    )


def test_what_sionna_returns(tmp_path):
    """Receivers, their antennas, senders, their antennas, time steps, and offsets from the carrier."""
    uplink = H.transpose(2, 3, 0, 1)[None, :, :, None]
    downlink = H.transpose(3, 2, 0, 1)[:, None, None]
    offsets = c.npy(tmp_path / "f.npy", BAND - CARRIER)
    for data in (uplink, downlink, uplink[None], np.array([uplink.real, uplink.imag])):
        recording = open_recording(c.npy(tmp_path / "a.npy", data), frequencies=offsets, **KNOWN)
        np.testing.assert_array_equal(c.stack(recording), H)
        np.testing.assert_allclose(recording.array.frequencies_hz, BAND, rtol=1e-14)
    batch = c.npy(tmp_path / "b.npy", np.array([uplink, -uplink]))
    np.testing.assert_array_equal(
        c.stack(open_recording(batch, subcarrier_spacing=SPACING, **KNOWN)), [*H, *-H]
    )


def test_parts_along_an_inner_axis_and_a_spacing_alone(tmp_path):
    csi = H[..., 0].swapaxes(1, 2)
    path = c.npy(tmp_path / "a.npy", np.stack([csi.real, csi.imag], axis=1))
    np.testing.assert_array_equal(c.stack(open_recording(path, axes="FNM", frequencies=BAND)), H[..., :1])
    with pytest.raises(InputError, match="more than one way"):
        open_recording(c.npz(tmp_path / "a.npz", csi=csi), carrier_hz=CARRIER, subcarrier_spacing=SPACING)


def test_frequencies_as_indices_and_a_band_of_them(tmp_path):
    indices = np.r_[-28:0:2, -1, 1:28:2, 28]
    path = c.mat(tmp_path / "a.mat", csi=H[..., 0], k=indices)
    with pytest.raises(InputError, match="if they are indices, give subcarrier_spacing"):
        open_recording(path, frequencies="k", **KNOWN)
    for band in ("5600M:5604M", "0:4M"):
        recording = open_recording(path, frequencies="k", subcarrier_spacing=SPACING, band=band, **KNOWN)
        np.testing.assert_allclose(recording.array.frequencies_hz - CARRIER, np.arange(1, 13, 2) * SPACING)
        np.testing.assert_array_equal(recording[0]["Y"], H[0, 15:21, :, :1])
    with pytest.raises(InputError, match="holds none of the frequencies"):
        open_recording(path, frequencies=BAND, band="4G:5G", **KNOWN)


TONES = np.arange(-32, 32)
USED = (np.abs(TONES) <= 26) & (TONES != 0)


@pytest.mark.parametrize("filler", [0, np.nan, 0.02])
def test_null_subcarriers_are_left_out(filler, tmp_path):
    csi = room(CARRIER + TONES * SPACING, 3, paths=1)
    csi[:, ~USED] = filler * c.gaussian(rng, F, 12, N)
    recording = open_recording(c.npz(tmp_path / "a.npz", csi=csi), subcarrier_spacing=SPACING, **KNOWN)
    np.testing.assert_array_equal(c.stack(recording)[..., 0], csi[:, USED])
    assert "12 of the 64 subcarriers are null, and are left out: 0-5, 32, 59-63" in recording.notes
    assert not recording.warnings()


@pytest.mark.parametrize("tones", [TONES, TONES[USED], None])
def test_swapped_halves_are_named_and_cured(tones, tmp_path):
    band, named = CARRIER + (TONES if tones is None else tones) * SPACING, 0
    for seed in range(10):
        csi = room(band, seed, 3) * (USED[:, None] if tones is None else 1)
        options = {"frequencies": band, "spacing_m": 0.026}
        right = open_recording(c.npz(tmp_path / "a.npz", csi=csi), **options)
        swapped = c.npz(tmp_path / "b.npz", csi=np.fft.ifftshift(csi, axes=1))
        named += any(
            "swapped" in line and "--fft-order" in line
            for line in open_recording(swapped, **options).warnings()
        )
        cured = open_recording(swapped, fft_order=True, **options)
        assert not right.doubts and not cured.doubts
        order = np.argsort(cured.array.frequencies_hz)
        np.testing.assert_array_equal(cured[0]["Y"][order], right[0]["Y"])
    assert named == 10


def test_corrections_apply_to_each_subcarrier(tmp_path):
    gains, pilots = c.gaussian(rng, N), c.gaussian(rng, M, L, K)
    Y = H @ pilots.swapaxes(1, 2)
    path = c.npz(
        tmp_path / "a.npz",
        Y=Y.conj() * gains[:, None],
        S=pilots.conj(),
        H=H.conj() * gains[:, None],
        frequencies_hz=BAND,
    )
    recording = open_recording(
        path, channels="reverse", exclude=[1], phase_sign=1, calibration=c.npy(tmp_path / "g.npy", gains)
    )
    np.testing.assert_allclose(recording[2]["Y"], Y[2][:, [5, 4, 3, 2, 0]])
    np.testing.assert_allclose(recording[2]["S"], pilots)
    np.testing.assert_allclose(recording.truth(2)["H"], H[2][:, [5, 4, 3, 2, 0]])


def test_s_parameters_are_not_pilots(tmp_path):
    sweep = c.gaussian(rng, N + 1, N + 1, M)
    path = c.mat(tmp_path / "a.mat", S=sweep, freq=BAND, Z0=50)
    with pytest.raises(InputError, match=r"a.mat: S \(taken for S-parameters: select"):
        open_recording(path)
    np.testing.assert_array_equal(open_recording(path, select="1:,0")[0]["Y"][..., 0], sweep[1:, 0].T)
    both = open_recording(c.mat(tmp_path / "b.mat", S=sweep, freq=BAND, rx=c.Y), elements=c.N, wavelength_m=1)
    np.testing.assert_array_equal(c.stack(both), c.Y)
    assert not both.has_pilots and "S-parameters" in both.notes[0]
