"""Cramér-Rao bounds on the channel and on path positions, in closed form.

They are the bounds of "Low-Complexity Multi-User Non-Line-of-Sight Channel Estimation" (Abu Aqoulah,
Gürgünoğlu, Fodor and Seco-Granados). The Jacobian of ten paths in a sector has a condition number near
1e13, so no Fisher matrix is formed from it: all goes through its QR factors, with no rank test.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from nfstream.model.array import Array

_ENDFIRE_DEG = 1e-6  # on the axis of a line both derivatives vanish; their directions just off it do not


def least_squares_variance(S: np.ndarray, noise_power: float) -> np.ndarray:
    """(K,) `v = sigma^2 [(S^H S)^-1]_kk`: the noise on each element of a least-squares channel.

    It is `inf` where the pilots `S` (L, K) do not tell the users apart.
    """
    gram = S.conj().T @ S
    _, inverse, failed = lapack.zposv(gram, np.eye(len(gram)))
    return np.full(len(gram), np.inf) if failed else noise_power * inverse.diagonal().real


def pr_crb_p(H: np.ndarray, paths: int, variance: np.ndarray) -> np.ndarray:
    """(K,) PR-CRBp as an NMSE, `min(2P, N) v / |h|^2`: pilots known, the other users relaxed."""
    return min(2 * paths, len(H)) * variance / (H.real**2 + H.imag**2).sum(axis=0)


class Bounds:
    """The bounds for one channel, given its paths as (K, P) arrays.

    What depends only on the paths is computed once, so keep the object while the channel holds.
    `variance` is that of `least_squares_variance`. A bound is `inf` where nothing unbiased exists.
    """

    def __init__(self, array: Array, range_m: np.ndarray, azimuth_deg: np.ndarray, gain: np.ndarray) -> None:
        self._range_m, self._gain = range_m, gain
        self._endfire = array.linear & (np.abs((azimuth_deg + 90) % 180 - 90) < _ENDFIRE_DEG)
        a, by_q, by_azimuth = array.steering_derivatives(
            range_m, azimuth_deg + 2 * _ENDFIRE_DEG * self._endfire
        )
        self.H = (a * gain).sum(axis=2)
        self._energy = (self.H.real**2 + self.H.imag**2).sum(axis=0)
        phase = np.exp(1j * np.angle(gain))  # magnitudes change no span, and may be zero
        columns = np.concatenate([a, 1j * a, by_q * phase, by_azimuth * phase], axis=2)
        self._jacobian = _real(columns.transpose(1, 0, 2))  # (K, 2N, 4P)

    def pr_crb_p(self, variance: np.ndarray) -> np.ndarray:
        """(K,) NMSE with pilots known and the other users relaxed."""
        return pr_crb_p(self.H, self._gain.shape[1], variance)

    def pr_crb_u(self, variance: np.ndarray) -> np.ndarray:
        """(K,) aligned NMSE with symbols unknown and the other users relaxed."""
        return _times(self._blind_dimensions, variance / (2 * self._energy))

    def parametric(self, S: np.ndarray, noise_power: float) -> np.ndarray:
        """(K,) NMSE with pilots known and every user's paths modelled."""
        users, _, size = self._factors[0].shape
        gram = (S.conj().T @ S)[:, None, :, None]
        fisher = (self._overlap * gram).real.reshape(users * size, users * size)
        factor, failed = lapack.dpotrf(fisher.T, overwrite_a=True)
        if failed:
            return np.full(users, np.inf)
        inverse = lapack.dtrtri(factor, overwrite_c=True)[0]
        return (inverse**2).sum(axis=1).reshape(users, size).sum(axis=1) * noise_power / (2 * self._energy)

    def positions(self, variance: np.ndarray, blind: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """(K, P) least standard deviations of range in metres and of azimuth in degrees."""
        range_m, azimuth_deg = self._blind_spread if blind else self._pilot_spread
        noise = np.sqrt(variance / 2)[:, None]
        return _times(range_m, noise), _times(azimuth_deg, noise)

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.qr(self._jacobian)

    @cached_property
    def _overlap(self) -> np.ndarray:
        """`Q_k^H Q_l` between the users' tangent spaces, as (K, size, K, size)."""
        Q = self._factors[0]
        users, _, size = Q.shape
        elements = len(self.H)
        basis = (Q[:, :elements] + 1j * Q[:, elements:]).transpose(1, 0, 2).reshape(elements, -1)
        return (basis.conj().T @ basis).reshape(users, size, users, size)

    @cached_property
    def _channel_bases(self) -> np.ndarray:
        """(K, 2N, 2K) orthonormal real bases of all channels; user k's `h` and `jh` come first in its own."""
        users = self.H.shape[1]
        order = (np.arange(users)[:, None] + np.arange(users)) % users
        basis = np.linalg.qr(self.H[:, order].transpose(1, 0, 2))[0]
        return _real(np.stack([basis, 1j * basis], axis=3).reshape(users, len(self.H), -1))

    @cached_property
    def _blind_dimensions(self) -> np.ndarray:
        """`sum 1/s^2` over the singular values of `Pperp Q`, with `h` and `jh` left out of `Q`.

        All but 2K - 2 of them are 1. The rest are the sines of the angles between the user's tangent
        space and the other users' channels.
        """
        Q = self._factors[0]
        users, rows, size = Q.shape
        if users == 1:
            return np.array([size - 2.0])
        if size + 2 * users - 2 > rows:
            return np.full(users, np.inf)
        others = self._channel_bases[:, :, 2:]
        sines = np.linalg.svd(others - Q @ (Q.mT @ others), compute_uv=False)
        with np.errstate(divide="ignore"):
            return size - 2 * users + (1 / sines**2).sum(axis=1)

    @cached_property
    def _pilot_spread(self) -> tuple[np.ndarray, np.ndarray]:
        return self._spread(self._factors[1])

    @cached_property
    def _blind_spread(self) -> tuple[np.ndarray, np.ndarray]:
        """The channels are nuisance directions, and the first path's gain is the free complex factor."""
        free = np.delete(self._jacobian, [0, self._gain.shape[1]], axis=2)
        return self._spread(np.linalg.qr(np.concatenate([self._channel_bases, free], axis=2)).R)

    def _spread(self, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Deviations at unit noise, from triangular factors whose last 2P columns are the positions."""
        users, paths = self._gain.shape
        spread = np.full((users, 2, paths), np.inf)
        if triangles.shape[1] == triangles.shape[2]:
            for user, triangle in enumerate(triangles):
                inverse, singular = lapack.dtrtri(triangle[-2 * paths :, -2 * paths :])
                if not singular:
                    spread[user] = np.linalg.norm(inverse, axis=1).reshape(2, paths)
        with np.errstate(divide="ignore"):
            spread /= np.where(self._endfire, 0, np.abs(self._gain))[:, None]
        return spread[:, 0] * self._range_m**2, np.degrees(spread[:, 1])


def _real(columns: np.ndarray) -> np.ndarray:
    return np.concatenate([columns.real, columns.imag], axis=-2)


def _times(factor: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """What cannot be identified stays so with no noise."""
    return factor * np.where(np.isinf(factor), 1, noise)
