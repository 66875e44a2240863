"""A region, and any span of delays, in the form that the kernels take."""

import math

import numpy as np

from nfstream.estimators.kernels import records
from nfstream.model.array import Array
from nfstream.model.grid import BEAMWIDTH
from nfstream.model.region import ACROSS, DEPTH, UP, Region

DELAY = 3
_KINDS = {"cone": records.CONE, "angles": records.ANGLES, "box": records.BOX}
_CALIBRATED = 0.1  # radians: three deviations of an element's phase after a good calibration
_CALIBRATED_SHARE = 0.002  # of the energy, that such errors leave over


def units(region: Region) -> np.ndarray:
    """(3,) the factors from a region's coordinates to the kernels'."""
    k = region.wavenumber
    return np.full(3, k) if region.kind == "box" else np.array([1, 1 / k, 1])


def order(chart: np.ndarray) -> list[int]:
    """Where a path's across, depth, up and delay stand among its coordinates."""
    return [int(chart[name][0]) for name in ("across", "depth", "up", "delay")]


def element_table(region: Region) -> np.ndarray:
    """The elements in radians, padded to a length that the processor's vectors divide."""
    positions = region.elements * region.wavenumber
    table = np.vstack([positions.T, np.square(positions).sum(axis=1)])
    return np.ascontiguousarray(np.pad(table, ((0, 0), (0, -len(positions) % 8)), mode="edge"))


def make_chart(region: Region, delays: tuple[float, float] | None, small: bool) -> np.ndarray:
    """`small` marks an array with too few elements to tell a weak path from an error of calibration."""
    array, scale = region.array, units(region)
    low, high, step, period = np.zeros((4, records.COORDINATES))
    low[:3], high[:3], step[:3] = region.low * scale, region.high * scale, region.steps * scale
    step[DELAY], omega = 1.0, region.wavenumber * array.wave_speed_m_s
    alias = _alias(array) if region.kind == "cone" else math.inf
    turn = {"cone": alias, "angles": 2 * math.pi, "box": math.inf}[region.kind]
    if abs(high[ACROSS] - low[ACROSS] - turn) < 1e-9:
        period[ACROSS] = high[ACROSS] - low[ACROSS]
    if delays and array.frequencies_hz is not None:
        low[DELAY], high[DELAY] = np.multiply(delays, omega)
        step[DELAY] = omega / (2 * math.pi * array.frequencies_hz.std())
        if on_lattice(array) and delays[1] - delays[0] > array.delay_period_s * (1 - 1e-9):
            period[DELAY] = high[DELAY] - low[DELAY]

    chart = np.zeros(1, records.CHART)
    own, free = chart[0], low < high
    slots = np.argsort(~free, kind="stable")
    own.kind, own.free = _KINDS[region.kind], free.sum()
    own.across, own.depth, own.up, own.delay = np.argsort(slots)
    own.low, own.high, own.step, own.period = low[slots], high[slots], step[slots], period[slots]
    own.axes, own.centre_m, own.first_azimuth = region.axes, array.centre_m, region.first_azimuth
    own.wavenumber, own.angular_frequency, own.alias = region.wavenumber, omega, alias
    own.least_share = _CALIBRATED_SHARE * (small and not delays)
    cells = 1 + (high - low) / (BEAMWIDTH * step)
    own.range_width = math.inf
    if region.kind != "box":
        cells[DEPTH] = 1
        cells[UP] = 1 + (cells[UP] - 1) / 2  # beams widen towards the poles and the array's own plane
        own.least_curvature = _CALIBRATED / math.sqrt(array.elements) * step[DEPTH]
    if region.kind != "box" and free[DEPTH]:
        # The prior on 1/range is flat over the curvatures that barely show, and falls as its square beyond.
        own.range_centre = min(low[DEPTH] + 0.12 * step[DEPTH], (low[DEPTH] + high[DEPTH]) / 2)
        own.range_width = max(0.25 * step[DEPTH], low[DEPTH])
    own.cells = cells.prod()
    return chart


def on_lattice(array: Array) -> bool:
    """Whether the subcarriers are whole steps apart, so that delays do repeat."""
    assert array.frequencies_hz is not None
    steps = (array.frequencies_hz - array.frequencies_hz.min()) * array.delay_period_s
    return bool(np.abs(steps - np.rint(steps)).max() < 0.02)


def _alias(array: Array) -> float:
    """The least shift in the cosine that leaves a line's far-field steering vector as it was."""
    band = array.frequencies_hz
    if band is not None and band.std() / band.mean() * array.aperture_m / array.wavelength_m > 0.05:
        return math.inf  # the delays across the array tell its grating lobes apart
    x = np.unique(np.round(array.centred_m @ array.axes[0] / array.wavelength_m, 10))
    gaps = np.diff(x)
    for parts in range(1, 9):
        pitch = gaps.min() / parts
        if np.allclose(gaps / pitch, np.rint(gaps / pitch), rtol=0, atol=1e-3):
            return float(np.round(np.rint(gaps / pitch).sum() / gaps.sum(), 8))
    return math.inf
