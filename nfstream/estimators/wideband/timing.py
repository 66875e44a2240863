"""What delays say: which path is the direct one and, with absolute timing, how far away its source is."""

import math

import numpy as np

from nfstream.estimators.kernels.records import BOX
from nfstream.estimators.kernels.report import describe
from nfstream.estimators.search import chart as _chart, company as _company
from nfstream.estimators.search.userfit import UserFit
from nfstream.model.array import Array

_CLEAR, _WORTH = 0.05, 25.0  # a clear path's share of the strongest one's power, and its SNR
_FAINT, _RINGING = 0.01, 8.0  # the share will do at so many resolved delays from all strong paths
_ONE_CLUSTER = 0.65  # of a period: with so long an empty stretch, the paths are surely one cluster
_HIDING = 0.5  # steps of delay, at an SNR of 1: see `_hidden_echo`


def finish_delays(fit: UserFit, array: Array, absolute: bool, remarks: list[str]) -> int:
    """Refer the gains to the carrier, and return the index of the direct path."""
    paths, band = fit.paths, array.frequencies_hz
    assert fit.chart is not None and band is not None
    chart, slot, delays = fit.chart[0], _chart.order(fit.chart)[_chart.DELAY], paths["delay_s"].copy()
    period, power = chart.period[slot] / chart.angular_frequency, np.abs(paths["gain"]) ** 2
    clear = _clear(power, paths["worth"], delays * np.ptp(band))
    later, middle = delays, (band.min() + band.max()) / 2
    if (
        period and not absolute
    ):  # with an unknown clock, the earliest is the first after the longest empty stretch
        rising = np.sort(delays[clear])
        gaps = np.diff(rising, prepend=rising[-1] - period)
        first = rising[gaps.argmax()]
        early = (1 - _ONE_CLUSTER) / 4 * period
        later = delays - period * np.floor((delays - first + min(early, gaps.max() / 2)) / period)
        if gaps.max() > _ONE_CLUSTER * period:
            near = (later - first < period / 2) & (
                later > rising[-1]
            )  # the end of a cluster, cut off at the seam
            if (near & (power >= _CLEAR * power.max())).any():
                paths["delay_s"] = later - period * (first > 0.75 * period)
                paths["gain"] *= np.exp(2j * np.pi * (band.min() - middle) * (paths["delay_s"] - delays))
    paths["gain"] *= np.exp(2j * np.pi * (middle - array.carrier_hz) * paths["delay_s"])
    if chart.kind == BOX:  # the delay at the centre does not order the paths to elements all around
        misses = delays - paths["range_m"] / array.wave_speed_m_s
        misses = (misses + period / 2) % period - period / 2 if period else misses
        agreeing = np.abs(misses[clear]) < 1 / np.ptp(band) + 3 * paths["delay_std_s"][clear]
        together = clear[agreeing] if absolute and agreeing.any() else clear
    else:
        together = clear[later[clear] < later[clear].min() + 0.5 / np.ptp(band)]
    direct = int(together[power[together].argmax()])
    if absolute:
        _tie(fit, direct, remarks)
    return direct


def _clear(power: np.ndarray, worth: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """The paths that may be the direct one. `delays` are in resolved ones."""
    strong = (power >= _CLEAR * power.max()) & (worth >= min(_WORTH, worth[power.argmax()]))
    apart = np.abs(delays[:, None] - delays[power >= _CLEAR * power.max()]).min(axis=1) > _RINGING
    return np.flatnonzero(strong | (apart & (power >= _FAINT * power.max()) & (worth >= _WORTH)))


def _hidden_echo(fit: UserFit, direct: int) -> float:
    """The deviation of the direct path's delay from an echo too close to be found, such as the ground's.

    An echo of relative gain g, d steps later, moves the delay by g d. It leaves a misfit of only
    SNR (g d^2)^2 / 2, and is not found below about 16. So for g = 0.3 it can move the delay by
    1.3 / SNR^(1/4) steps, which is taken as 2.6 deviations. An echo that was found there is in the fit.
    """
    assert fit.chart is not None
    if len(_company.neighbours(fit, direct)):
        return 0.0
    chart = fit.chart[0]
    return float(_HIDING * chart.step[chart.delay] / max(fit.paths["worth"][direct], 1.0) ** 0.25)


def _tie(fit: UserFit, direct: int, remarks: list[str]) -> None:
    """Make the direct path's range its delay times the wave's speed."""
    assert fit.chart is not None
    path, (*space, delay) = fit.paths[direct : direct + 1], _chart.order(fit.chart)
    theta, covariance = path["theta"][0], path["covariance"][0]
    seconds, gain, flight = path["delay_s"][0], path["gain"][0], theta[delay]
    slope = np.zeros(len(theta))
    if fit.chart["kind"][0] == BOX:
        distance = np.linalg.norm(theta[space]) + 1e-12
        slope[space], slope[delay], miss, size = theta[space] / distance, -1.0, flight - distance, distance
    elif flight > 0:
        slope[space[1]], slope[delay], miss, size = 1.0, flight**-2, 1 / flight - theta[space[1]], 1 / flight
    else:
        remarks.append(
            "timing: the direct path comes before delay 0, so the timing is not absolute; "
            "ranges are from curvature"
        )
        return
    variance = slope @ covariance @ slope
    curved = covariance[space[1], space[1]] > 0 or fit.chart["kind"][0] == BOX
    if curved and abs(miss) > max(6 * math.sqrt(variance), 0.5 * size, fit.chart["least_curvature"][0]):
        remarks.append(
            "timing: the direct path's delay disagrees with its wavefront's curvature, so the timing may not "
            "be absolute, or there is no line of sight"
        )
    if fit.chart["kind"][0] == BOX:
        gain_by = covariance @ slope / (variance + 1e-300)
        theta += gain_by * miss
        covariance -= np.outer(gain_by, slope @ covariance)
    else:
        hidden = _hidden_echo(fit, direct)
        theta[space[1]], covariance[space[1]], covariance[:, space[1]] = 1 / flight, 0.0, 0.0
        covariance[space[1], space[1]] = (covariance[delay, delay] + hidden**2) / flight**4
    chart = fit.chart.copy()
    chart["least_curvature"] = 0
    describe(chart, path)
    path["delay_s"], path["gain"] = seconds, gain
