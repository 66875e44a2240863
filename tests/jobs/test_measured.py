"""The public measured sets, from their original files. tools/measured holds all of each to its target."""

from pathlib import Path

import numpy as np
import pytest

import nfstream as nf
from nfstream.model.array import direction

DATA = Path(__file__).parents[3] / "shared/data/measured"

pytestmark = [
    pytest.mark.skipif(not DATA.is_dir(), reason="the measured sets are not beside the checkout"),
    pytest.mark.filterwarnings("ignore::nfstream.ResultWarning"),
]


def test_a_loudspeaker_in_a_room():
    from scipy.io import loadmat

    path = DATA / "dechorate_room/data_rooge.mat"
    found = nf.estimate(path, box="0:6,0:6,0:2.4", timing="absolute")
    miss = found["user_position_m"][0, 0] - loadmat(path)["src"][:, 0]
    assert np.linalg.norm(miss) <= 0.2 and np.linalg.norm(miss[:2]) <= 0.06


def test_wifi_along_an_arc():
    path = DATA / "wifi_arc/link_191635_tx2.npz"
    found, true = nf.estimate(path), np.load(path)
    assert abs(found["azimuth_deg"][0, 0, 0] - true["true_azimuth_deg"].item()) < 2
    inside = (
        abs(found["range_m"][0, 0, 0] - true["true_range_m"].item()) < 1.96 * found["range_std_m"][0, 0, 0]
    )
    assert inside or found["path_flags"][0, 0, 0]
    assert "real multipath" in found.report  # one antenna has no gains to calibrate


def test_a_notch_and_a_wall_in_aluminium():
    found = nf.estimate(
        DATA / "bristol_ultrasound_ula64/exp_data.mat7.mat",
        select="tx,rx=33",
        content="responses",
        positions_m="el_xc",
        wave_speed_m_s=6320,
        band="3M:7M",
        ranges="10mm:inf",
    )
    # The notch shadows this transmitter.
    assert np.linalg.norm(found["position_m"][0, 0, 0] - (0.000315, 0.080, 0)) <= 0.002
    assert np.linalg.norm(found["user_position_m"][0, 0] - (-0.002, 0.020, 0)) <= 0.003


def test_cassiopeia_from_one_polarisation():
    folder = DATA / "lofar_rs509_covariance"
    found = nf.estimate(
        folder / "20170621_072634_sb350_xst.dat",
        sample_type="cf64",
        elements=96,
        channels="0-94/2",
        exclude=[92],
        positions_m=folder / "antenna_positions.csv",
        carrier_hz="68.359375M",
        elevations="0:90",
    )
    seen = direction(found["azimuth_deg"][0, :, 0], found["elevation_deg"][0, :, 0])
    assert np.nanmax(seen @ direction(90 - 299.98, 68.94)) >= np.cos(np.radians(1.5))
    # The sky has more sources than its eigenvalues show, so no count is to be advised.
    assert "faint sources" in found.report and "--users 1" not in found.report
