"""Turn the Bristol ultrasound capture into narrowband snapshots of its back-wall echo.

Usage: python tools/gate_bristol.py exp_data.mat7.mat wall.npz (see docs/measured.md)
"""

import sys

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

if len(sys.argv) != 3 or not sys.argv[2].endswith(".npz"):
    sys.exit(__doc__)
try:
    data = loadmat(sys.argv[1], appendmat=False, simplify_cells=True)["exp_data"]
except (OSError, ValueError, LookupError, NotImplementedError, MatReadError) as error:
    sys.exit(f"{sys.argv[1]}: cannot read exp_data from it as a MATLAB v7 file: {error}")
time, x, carrier = data["time"], data["array"]["el_xc"], data["array"]["centre_freq"]

gate = (time >= 12.3e-6) & (time <= 15e-6)
echoes = np.exp(-2j * np.pi * carrier * time[gate]) @ data["time_data"][gate]
Y = np.zeros((len(x), len(x)), complex)  # a frame for each transmitter
Y[data["tx"] - 1, data["rx"] - 1] = Y[data["rx"] - 1, data["tx"] - 1] = echoes

images = x + 0.080j  # each transmitter, mirrored in the wall 40 mm down
np.savez(
    sys.argv[2],
    Y=Y[:, :, None],
    positions_m=x,
    carrier_hz=carrier,
    true_range_m=np.abs(images),
    true_azimuth_deg=np.degrees(np.angle(images)),
)
