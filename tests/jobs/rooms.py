"""A room of mirror images under a ceiling of 42 antennas, and receivers that are not calibrated."""

from itertools import product

import numpy as np

C = 299_792_458.0
SIZE = np.array([8.0, 4.0, 2.6])
BOX = "0:8,0:4,0.7"
CEILING = np.array([(x, y, 2.4) for x in np.linspace(1, 7, 7) for y in np.linspace(0.5, 3.5, 6)])


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def floor_places(rng, count):
    return np.column_stack([rng.uniform(0.8, 7.2, count), rng.uniform(0.6, 3.4, count), np.full(count, 0.7)])


def waves(points, frequencies, antennas=CEILING):
    """(points, M, N) from sources of one strength."""
    distances = np.linalg.norm(points[:, None] - antennas, axis=-1)[:, None]
    return np.exp(-2j * np.pi * frequencies[:, None] * distances / C) / distances


def channels(rng, places, frequencies, share=0.25, jitter_s=0.0, snr_db=20):
    """(F, M, N): the direct path has this share of the energy, and each frame its own phase and timing."""
    bounces = np.array([each for each in product(range(-2, 3), repeat=3) if 0 < np.abs(each).sum() <= 2])
    walls = np.exp(2j * np.pi * np.random.default_rng(0).random(len(bounces)))
    frames = []
    for place, direct in zip(places, waves(places, frequencies), strict=True):
        images = bounces * SIZE + np.where(bounces % 2, SIZE - place, place)
        echoes = np.tensordot(walls, waves(images, frequencies), 1)
        echoes *= np.sqrt(1 / share - 1) * np.linalg.norm(direct) / np.linalg.norm(echoes)
        h = (direct + echoes) * np.exp(
            2j * np.pi * (rng.random() - frequencies[:, None] * jitter_s * rng.random())
        )
        frames.append(h + gaussian(rng, *h.shape) * np.sqrt(np.mean(np.abs(h) ** 2)) * 10 ** (-snr_db / 20))
    return np.array(frames)


def receivers(rng, frequencies, count=42, spread_s=40e-9):
    """(M, N) responses, and their delays."""
    delays = rng.uniform(0, spread_s, count)
    gains = 10 ** (rng.uniform(-3, 3, count) / 20) * np.exp(2j * np.pi * rng.random(count))
    return gains * np.exp(-2j * np.pi * np.outer(frequencies - frequencies.mean(), delays)), delays


def saved(path, H, frequencies, places=None, antennas=CEILING):
    truth = {} if places is None else {"true_position_m": places[:, None]}
    if len(frequencies) > 1:
        np.savez(path, csi=H, frequencies_hz=frequencies, positions_m=antennas, **truth)
    else:
        np.savez(path, Y=H[:, 0, :, None], carrier_hz=frequencies[0], positions_m=antennas, **truth)
    return str(path)
