"""Recordings with known faults, made without the project's own model, and what a warning must say of each."""

import re
import warnings
from dataclasses import dataclass, field

import numpy as np

import nfstream as nf

C, CARRIER, RATE = 299_792_458.0, 3e9, 2e6
WAVELENGTH = C / CARRIER
NAMED = {
    "dc": "DC offset", "neighbour": "The band holds", "width": "too wide", "elevation": "out of the plane",
    "near": "outside the region", "aside": "outside the region", "timing": "out of step, starting",
    "carrier": "carrier offset (", "delays": "channels are out of step", "swap": "wrong order",
    "pattern": "wrong order", "sign": "phase sign is", "unit": "unit is wrong", "dead": "dead channel",
    "scale": "wavelength or the spacing|the stated size", "gains": "uncalibrated gains",
    "users": "more sources",
    "paths": "more paths than", "music": "MUSIC cannot", "pilots": "not the ones that were sent",
    "drift": "changes steadily",
}  # fmt: skip
NAMED = {fault: "|".join(map(re.escape, words.split("|"))) for fault, words in NAMED.items()}


def positions(shape):
    """`line 8`, `circle 5`, `panel 4` (4 x 4) or `cloud 12`, about half a wavelength apart."""
    kind, count = shape.split()
    index = np.arange(int(count))
    if kind == "line":
        return np.outer(index, [0.5, 0, 0]) * WAVELENGTH
    if kind == "circle":
        turn = 2 * np.pi * index / len(index)
        return np.c_[np.cos(turn), np.sin(turn), 0 * turn] * 0.22 * WAVELENGTH / np.sin(np.pi / len(index))
    if kind == "cloud":
        return np.random.default_rng(1).uniform(-1, 1, (len(index), 3)) * WAVELENGTH
    return np.array([[x, 0, z] for z in index for x in index]) * WAVELENGTH / 2


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


@dataclass
class Capture:
    """Sources that stand still, or if `moving` are drawn anew each frame. Gains are good to a degree."""

    shape: str = "line 8"
    faults: tuple = ()
    pilots: bool = False
    subcarriers: int = 0
    users: int = 1
    paths: int = 1
    snr_db: float = 15
    frames: int = 4
    moving: bool = False
    seed: int = 0
    options: dict = field(default_factory=dict)

    def places(self, rng, aperture):
        """(users, paths, 3) from the centre."""
        size, kind = (self.users, self.paths), self.shape.split()[0]
        low, high = (0, 360) if kind in ("circle", "cloud") else (25, 155)
        slots = rng.permutation(self.users * self.paths).reshape(size) + rng.uniform(0.25, 0.75, size)
        azimuth = low + (high - low) * slots / slots.size
        rise = rng.uniform(-30, 30, size) * (kind in ("panel", "cloud"))
        distance = aperture * rng.uniform(2.2, 4, size) if self.shape != "circle 5" else np.full(size, 1e3)
        if "elevation" in self.faults:
            rise = rng.uniform(30, 70, size)
        if "near" in self.faults:
            distance = aperture * rng.uniform(0.7, 0.9, size)
        if "aside" in self.faults:
            azimuth, self.options["azimuths"] = rng.uniform(115, 150, size), "20:90"
        if "width" in self.faults:
            azimuth = rng.uniform(20, 50, size)
        azimuth, rise = np.radians(azimuth), np.radians(rise)
        towards = np.stack([np.cos(rise) * np.cos(azimuth), np.cos(rise) * np.sin(azimuth), np.sin(rise)], -1)
        return distance[..., None] * towards

    def write(self, path):
        rng, faults, stated = np.random.default_rng(self.seed), self.faults, positions(self.shape)
        self.options = dict(self.options)
        length = 32 if self.subcarriers else 256 if self.pilots else 1024
        true = (stated - stated.mean(axis=0)) * (rng.choice([0.7, 1.4]) if "scale" in faults else 1)
        aperture = np.linalg.norm(true[:, None] - true, axis=2).max()
        rate = 0.6 * C / aperture if "width" in faults else RATE
        band = CARRIER + (np.arange(self.subcarriers) - self.subcarriers / 2) * 1e6
        frequencies = band if self.subcarriers else CARRIER + rate * np.fft.fftfreq(length)
        S = np.exp(0.5j * np.pi * rng.integers(0, 4, (length, self.users)))
        scene, Y = None, []
        for _ in range(self.frames):
            if scene is None or self.moving:
                gains = np.exp(2j * np.pi * rng.random((self.users, self.paths))) * 0.7 ** np.arange(
                    self.paths
                )
                scene = (
                    self.places(rng, aperture),
                    gains,
                    rng.uniform(0, 3e-7, gains.shape) * bool(self.subcarriers),
                )
            detours = (
                np.linalg.norm(scene[0][:, :, None] - true, axis=3)
                - np.linalg.norm(scene[0], axis=2)[..., None]
            )
            seconds = detours / C + scene[2][..., None]
            H = np.einsum(
                "kp,mkpn->mnk", scene[1], np.exp(-2j * np.pi * frequencies[:, None, None, None] * seconds)
            )
            sent = S if self.pilots and "pilots" not in faults else gaussian(rng, *S.shape)
            if self.subcarriers:
                Y.append(H @ (sent.T if self.pilots else gaussian(rng, len(H), *S.T.shape)))
            else:
                Y.append(np.fft.ifft(np.einsum("mnk,mk->nm", H, np.fft.fft(sent, axis=0))))
        Y = self.spoilt(rng, np.array(Y), band - CARRIER)
        arrays = {"Y": Y.astype(np.complex64), "positions_m": stated * (100 if "unit" in faults else 1)}
        arrays |= {"S": S.conj() if "sign" in faults else S} if self.pilots else {}
        np.savez(
            path, **arrays, **({"frequencies_hz": band} if self.subcarriers else {"carrier_hz": CARRIER})
        )
        self.options |= {} if self.subcarriers else {"sample_rate": rate}
        self.options |= {"users": self.users - 1} if "users" in faults else {}
        self.options |= {"max_paths": 1} if "paths" in faults else {}
        self.options |= {"method": "music"} if "music" in faults else {}
        return path

    def spoilt(self, rng, Y, offsets):
        faults, (size, length) = self.faults, Y.shape[-2:]
        time = np.arange(self.frames * length).reshape(-1, *[1] * (Y.ndim - 2), length) / length
        if "timing" in faults:
            self.late = int(rng.integers(1, length))
            Y = np.roll(Y, self.late, axis=-1)
        if "carrier" in faults:
            Y = Y * np.exp(2j * np.pi * rng.choice([-1, 1]) * rng.uniform(0.4, 5) * time)
        if "drift" in faults:
            Y = Y * np.exp(1j * np.outer(rng.uniform(-1.5, 1.5, size), np.arange(length) / length))
        if "neighbour" in faults:
            if not self.pilots:
                keep = np.abs(np.fft.fftfreq(length) - 0.1) < 0.02
                Y = np.fft.ifft(np.fft.fft(Y) * keep) * 5
                self.options["users"] = self.users
            azimuth = rng.uniform(0.1, 0.35)
            wave = np.exp(
                2j * np.pi * positions(self.shape) @ [np.cos(azimuth), np.sin(azimuth), 0] / WAVELENGTH
            )
            Y = Y + rng.uniform(3, 10) * (1 + self.pilots) * wave[:, None] * np.exp(
                -2j * np.pi * 0.2513 * length * time
            )
        if "delays" in faults:
            late = rng.integers(1, 6, size) * np.isin(
                np.arange(size), rng.choice(size, -(-size // 4), replace=False)
            )
            if self.subcarriers:
                Y = Y * np.exp(-2j * np.pi * np.outer(offsets, late * 4e-8))[..., None]
            else:
                Y = np.stack([np.roll(Y[:, n], late[n], axis=-1) for n in range(size)], axis=1)
        decibels, degrees = (1, 30) if "gains" in faults else (0.1, 1)
        Y = Y * np.exp(
            rng.normal(0, decibels / 8.686, (size, 1)) + 1j * np.radians(rng.normal(0, degrees, (size, 1)))
        )
        if "dead" in faults:
            Y[..., rng.integers(size), :] = 0
        Y = Y + gaussian(rng, *Y.shape) * 10 ** (-self.snr_db / 20)
        if "dc" in faults:
            Y = Y + rng.uniform(0.7, 3) * (1 + 0.1 * gaussian(rng, size, 1))
        order = np.arange(size)
        if "swap" in faults:
            pair = rng.choice(size, 2, replace=False)
            order[pair] = pair[::-1]
        if "pattern" in faults:
            order = [order ^ 1, order ^ 2, order.reshape(2, -1).T.ravel(), rng.permutation(size)][
                self.seed % 4
            ]
        self.order = order
        return (Y.conj() if "sign" in faults else Y)[..., order, :]

    def run(self, folder, **options):
        """The results, and the warnings as one text."""
        path = self.write(folder / "capture.npz")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", nf.ResultWarning)
            results = nf.estimate(path, **self.options | options)
        return results, "\n".join(str(each.message) for each in caught)


def named(text):
    """The faults that a warning names."""
    return {fault for fault, words in NAMED.items() if re.search(words, text)}
