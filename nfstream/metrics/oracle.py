"""A linear estimator that is told the truth's statistics, as a mark to compare with."""

import numpy as np

from nfstream.metrics.bounds import least_squares_variance
from nfstream.model.array import Array
from nfstream.model.simulation import Draw, Scenario, tail_covariance


def wiener(array: Array, scenario: Scenario, draw: Draw) -> np.ndarray:
    """Least squares through the Wiener filter over subcarriers, the same on each element.

    It is told the noise, and each user's power-delay profile as the whole array sees it: the delay and power
    of every path, and the diffuse tail. It knows nothing of directions.
    """
    channels = draw.Y @ np.linalg.pinv(draw.S).mT
    variances = least_squares_variance(draw.S, draw.noise_power)
    if array.frequencies_hz is None or draw.delay_s is None:
        return channels / (1 + variances)
    tail = scenario.diffuse * tail_covariance(array, scenario.decay(array))
    for user, (variance, delays) in enumerate(zip(variances, draw.delay_s, strict=True)):
        elevations = 0.0 if draw.elevation_deg is None else draw.elevation_deg[user]
        steering = array.steering(draw.range_m[user], draw.azimuth_deg[user], elevations, delays)
        paths = (steering * draw.gain[user]).reshape(len(tail), -1)
        first = np.exp(-2j * np.pi * array.frequencies_hz * delays.min())
        covariance = paths @ paths.conj().T / array.elements + tail * np.outer(first, first.conj())
        powers, vectors = np.linalg.eigh(covariance)
        powers = np.maximum(powers, 1e-300)
        channels[..., user] = (
            vectors * (powers / (powers + variance)) @ (vectors.conj().T @ channels[..., user])
        )
    return channels
