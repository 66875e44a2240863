"""The records that the kernels share with Python.

Lengths and delays are in radians of phase at the middle of the band. A path has four coordinates, the free
ones first, and a chart says which is which:

| kind | across | depth | up |
| --- | --- | --- | --- |
| CONE | the cosine to the first axis | 1/range | 0 |
| ANGLES | azimuth | 1/range | elevation |
| BOX | x | y | z |
"""

from typing import Any, NamedTuple

import numpy as np

CONE, ANGLES, BOX = range(3)
COORDINATES = 4
FLOOR = 1e-12  # noise is taken to be no weaker than this share of the signal
FRAMES = 5  # that tracking fits together
X, Y, Z, SQUARE = range(4)  # the rows of the elements' table: in the chart's axes, and the squared length


def _record(**fields: Any) -> np.dtype:
    described = [(name, *kind) if isinstance(kind, tuple) else (name, kind) for name, kind in fields.items()]
    return np.dtype((np.record, np.dtype(described, align=True)))


_EACH = (float, COORDINATES)

CHART = _record(
    kind=np.int64,
    free=np.int64,  # how many coordinates are fitted
    across=np.int64,
    depth=np.int64,
    up=np.int64,
    delay=np.int64,
    low=_EACH,
    high=_EACH,
    step=_EACH,  # changes the phase by one radian rms
    period=_EACH,  # 0 for a coordinate that has ends
    axes=(float, (3, 3)),  # the chart's own, as rows
    centre_m=(float, 3),
    first_azimuth=float,  # azimuths are reported within one turn from here, in degrees
    wavenumber=float,
    angular_frequency=float,
    range_centre=float,  # of the Cauchy prior on 1/range
    range_width=float,  # inf for no prior
    least_curvature=float,  # the 1/range that the errors of a good calibration can pass for
    least_share=float,  # of the energy, that such errors leave over; 0 where they can be told from paths
    cells=float,  # places that the array tells apart, range aside
    alias=float,  # the least shift in a line's cosine that leaves its far-field vector as it was
    spreads=np.int64,  # whether amplitudes fall as 1/distance
)

PATH = _record(
    theta=_EACH,
    covariance=(float, (COORDINATES, COORDINATES)),
    range_m=float,
    azimuth_deg=float,
    elevation_deg=float,
    delay_s=float,
    range_std_m=float,
    azimuth_std_deg=float,
    elevation_std_deg=float,
    delay_std_s=float,
    position_m=(float, 3),
    gain=complex,
    worth=float,  # the energy that it takes from the residual, over the noise about it
    flags=np.uint8,
)

# Powers are in units of the noise that the target was scaled to.
LEVELS = _record(
    noise=float,  # what the priors are weighed against
    ridge=float,  # the prior on gains
    residual=float,
    energy=float,  # of the target
    heft=float,  # the energy of one path of unit gain
    values=float,  # complex numbers in the target, less those that the nuisance takes
    columns=float,  # complex gains that a path has
)

# What tracking carries from frame to frame, beside its arrays.
RECALL = _record(
    count=np.int64,  # of paths
    rows=np.int64,  # frames in the next fit, the newest included
    age=np.int64,  # frames since the last start from cold
    fading=float,  # of the amplitude, by frame
    level=float,  # of the residual, with no earlier frames
    powers=(float, FRAMES),  # of the noise in each row
)

# And of each path.
TRAIL = _record(
    age=np.int64,  # frames in which it has been seen before
    place=_EACH,  # where it is expected
    velocity=_EACH,
    gains=(complex, FRAMES),  # in each row of the next fit but the first
    turn=complex,  # has the phase by which the gain turns in a frame, beyond what all paths share
    spread=float,  # the mean squared error of the gain's prediction
)

BELIEF = _record(
    best=float,  # minus the log evidence of the likeliest model
    count=np.int64,  # its paths
    noise=float,  # and its noise level
    current=np.int64,  # whether the fit holds that model now
    total=float,  # of the models' weights
    error=float,  # the weighted sum of their expected errors
    known=np.int64,  # whether the noise has unit power, and not just at least that
    tolerance=float,  # as in `pursuit.Effort`
    share=float,
)


class Band(NamedTuple):
    """The subcarriers of a fit in which a path has a delay, and one gain for all of them."""

    offsets: np.ndarray  # (M,) rising: each frequency over the middle one, less 1
    gaps: np.ndarray  # (M,) to the next offset, exactly equal where they are nearly so
    weights: np.ndarray  # (M,) of unit mean square, by which the target has been multiplied
    series: np.ndarray  # (D, 3, 2, TERMS): of sum_m weight^2 offset^k exp(j offset x), about even points
    spacing: float  # of those points
    floor: np.ndarray  # the power of noise and diffuse energy, evenly over the chart's delays; or empty
