"""Made-up estimates of known sources, with Gaussian errors in 1/range and the angles, for the tracker."""

import numpy as np

from nfstream import Array, Estimate

LINE = Array.ula(38)


def estimate_of(rng, users, array=LINE, angle_std=0.1, nearness_std=0.002, solid=False, delays=None, **more):
    """`users` lists each user's sources as x, y, z, strongest first. Blind users come by rising azimuth."""
    count, width = max(len(users), 1), max([1, *map(len, users)])
    places = np.full((count, width, 3), np.nan)
    for user, sources in enumerate(users):
        places[user, : len(sources)] = np.reshape(sources, (-1, 3))
    offsets = places - array.centre_m
    distances, worse = np.linalg.norm(offsets, axis=-1), more.get("worse", 1)
    errors = worse * rng.standard_normal((4, count, width))
    elevations = np.degrees(np.arcsin(offsets[..., 2] / distances))
    azimuth_std = angle_std / np.cos(np.radians(elevations))
    azimuths = (np.degrees(np.arctan2(offsets[..., 1], offsets[..., 0])) + azimuth_std * errors[0]) % 360
    nearness = np.maximum(1 / distances + nearness_std * errors[1], 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ranges = 1 / nearness
        range_std = ranges**2 * nearness_std
    parts = {
        "range_m": ranges,
        "azimuth_deg": azimuths,
        "gain": 0.5 ** np.arange(width) * np.where(np.isnan(distances), np.nan, 1 + 0j),
        "range_std_m": range_std,
        "azimuth_std_deg": azimuth_std,
        "path_flags": (nearness < 1.96 * nearness_std).astype(np.uint8),
    }
    if solid:
        parts["elevation_deg"] = elevations + angle_std * errors[2]
        parts["elevation_std_deg"] = angle_std + 0 * distances
    if delays is not None:
        parts |= {
            "delay_s": (delays + 1e-10 * errors[3]) % array.delay_period_s,
            "delay_std_s": 1e-10 + 0 * distances,
        }
    blind = more.get("blind", True)
    order = np.argsort(azimuths[:, 0]) if blind else np.arange(count)
    figures = dict.fromkeys(("predicted_nmse", "explained", "misfit"), np.ones(count))
    estimate = Estimate(
        np.zeros((array.elements, count), complex), noise_power=1.0, snapshots=80.0, blind=blind, **figures,
        **{name: value[order] for name, value in parts.items()},
    )  # fmt: skip
    return estimate, np.argsort(order)  # and each true user's column
