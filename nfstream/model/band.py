"""Evenly spaced subcarriers about an array's carrier, for simulating."""

import re
from collections.abc import Sequence

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_SUBCARRIERS
from nfstream.model.array import Array

Gaps = str | Sequence[int | str]
_RUN = re.compile(r"(\d+)(?:-(\d+))?")


def with_band(
    array: Array, subcarriers: int | None, bandwidth_hz: float | None, gaps: Gaps | None = None
) -> Array:
    """The array on subcarriers `bandwidth_hz / subcarriers` apart, less the `gaps`; with none, as it is.

    `gaps` are subcarrier numbers from 0, such as `"20-27,40"`.
    """
    if subcarriers is None and bandwidth_hz is None and not gaps:
        return array
    if array.wideband:
        raise InputError("subcarriers: the array has its frequencies already; give the band in one place")
    if subcarriers is None or bandwidth_hz is None:
        missing = "subcarriers" if subcarriers is None else "bandwidth_hz"
        raise InputError(f"{missing}: a band needs both subcarriers and bandwidth_hz, such as 64 and 100MHz")
    if not 1 <= subcarriers <= MAX_SUBCARRIERS:
        raise InputError(f"subcarriers: must be 1 to {MAX_SUBCARRIERS:,}, not {subcarriers:,}")
    if not 0 < bandwidth_hz < 2 * array.carrier_hz:
        raise InputError(
            f"bandwidth_hz: must be above 0 and below twice the carrier of {array.carrier_hz:.4g} Hz, "
            f"not {bandwidth_hz:.4g}"
        )
    offsets = (np.arange(subcarriers) - (subcarriers - 1) / 2) * bandwidth_hz / subcarriers
    band = array.carrier_hz + offsets[_kept(subcarriers, gaps or ())]
    return Array(array.positions_m, array.wavelength_m, band, array.wave_speed_m_s)


def _kept(subcarriers: int, gaps: Gaps) -> np.ndarray:
    kept = np.ones(subcarriers, bool)
    for part in gaps.split(",") if isinstance(gaps, str) else gaps:
        run = _RUN.fullmatch(str(part).replace(" ", ""))
        if not run or not int(run[1]) <= int(run[2] or run[1]) < subcarriers:
            raise InputError(
                f"gaps: expected subcarrier numbers from 0 to {subcarriers - 1}, such as 2-5,9, got '{part}'"
            )
        kept[int(run[1]) : int(run[2] or run[1]) + 1] = False
    if not kept.any():
        raise InputError("gaps: they leave no subcarrier")
    return kept
