"""Cramér-Rao bounds on the channel and on path positions, in closed form, for any array and band.

They are the bounds of "Low-Complexity Multi-User Non-Line-of-Sight Channel Estimation" (Abu Aqoulah,
Gürgünoğlu, Fodor and Seco-Granados), with as many coordinates a path as the array has. The Jacobian of ten
paths in a sector has a condition number near 1e13, so no Fisher matrix is formed from it: all goes through
its QR factors, with no rank test.
"""

from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from nfstream.errors import InputError
from nfstream.metrics.arguments import numbers, switch
from nfstream.metrics.jacobian import coordinates, differentiate
from nfstream.model.array import Array

_PILOTS = "(L, K) or (M, L, K)"


def least_squares_variance(S: ArrayLike, noise_power: float) -> np.ndarray:
    """(K,) `v = sigma^2 [(S^H S)^-1]_kk`: the noise on each element of a least-squares channel.

    It is `inf` where the pilots `S` (L, K) do not tell the users apart. For pilots (M, L, K) it is the
    harmonic mean over the subcarriers, so bounds from it are exact only where all have the same `v`.
    """
    pilots, noise_power = numbers(S, "S", _PILOTS, (2, 3)), _noise(noise_power)
    if not pilots.size:
        raise InputError(f"S: there are no pilots in shape {pilots.shape}")
    gram = pilots.conj().mT @ pilots
    unit = _inverse_diagonal(gram) if gram.ndim == 2 else _harmonic([*map(_inverse_diagonal, gram)])
    return unit * noise_power if noise_power else _times(unit, np.zeros(1))


def pr_crb_p(H: np.ndarray, paths: int, variance: np.ndarray, dimensions: int = 2) -> np.ndarray:
    """(K,) PR-CRBp as an NMSE, `min((1 + d/2) P, M N) v / |h|^2`, for d coordinates a path."""
    H = H.reshape(-1, H.shape[-1])
    return min((1 + dimensions / 2) * paths, len(H)) * variance / (H.real**2 + H.imag**2).sum(axis=0)


class Bounds:
    """The bounds for one channel, given its paths as (K, P) arrays.

    `coordinates` names what is unknown of each path besides its gain. A line has a range and its cone angle,
    a panel or volume both angles, and a flat array the elevation only if one is not 0. Subcarriers add the
    delay, which is not tied to the range: the clock is unknown. Blind bounds have no delay, and leave the
    gains free on each subcarrier.

    What depends only on the paths is computed once, so keep the object while the channel holds.
    `variance` is that of `least_squares_variance`. A bound is `inf` where nothing unbiased exists.
    """

    def __init__(
        self,
        array: Array,
        range_m: ArrayLike,
        azimuth_deg: ArrayLike,
        gain: ArrayLike,
        elevation_deg: ArrayLike | None = None,
        delay_s: ArrayLike | None = None,
    ) -> None:
        if not isinstance(array, Array):
            raise InputError(f"array: expected an Array, not {array!r:.60}")
        if array.delay_period_s and delay_s is None:
            raise InputError("delay_s: a wideband array needs each path's delay")
        self._gain = numbers(gain, "gain", "(K, P)", (2,))
        given = {"range_m": range_m, "azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}
        ranges, azimuths, elevations, delays = (
            np.zeros(self._gain.shape) if value is None and name in ("elevation_deg", "delay_s") else
            self._of_paths(value, name)
            for name, value in (given | {"delay_s": delay_s}).items()
        )  # fmt: skip
        if not (self._gain.size and np.isfinite(self._gain).all()):
            raise InputError("gain: each user needs paths with finite gains; leave out users that are silent")
        self.coordinates = coordinates(array, elevations)
        self._paths = paths = differentiate(array, ranges, azimuths, elevations, delays, self._gain)
        self._channels = (paths.steering * self._gain[:, None, None]).sum(axis=3).transpose(1, 2, 0)
        self.H = self._channels if array.wideband else self._channels[0]
        self._energy = (self._channels.real**2 + self._channels.imag**2).sum(axis=(0, 1))

    def _of_paths(self, value: ArrayLike | None, name: str) -> np.ndarray:
        given = numbers(value, name, "(K, P)", (2,), real=True)
        if given.shape != self._gain.shape:
            raise InputError(f"{name}: its shape {given.shape} is not that of gain, {self._gain.shape}")
        if not (given > 0 if name == "range_m" else np.isfinite(given)).all():
            rule = "above 0" if name == "range_m" else "finite"
            raise InputError(f"{name}: each must be {rule}; leave out padding, and users that are silent")
        return given

    def pr_crb_p(self, variance: ArrayLike) -> np.ndarray:
        """(K,) NMSE with pilots known and the other users relaxed."""
        return pr_crb_p(self.H, self._gain.shape[1], self._variance(variance), len(self.coordinates))

    def pr_crb_u(self, variance: ArrayLike) -> np.ndarray:
        """(K,) aligned NMSE with symbols unknown and the other users relaxed."""
        return _times(self._blind[0], self._variance(variance) / (2 * self._energy))

    def parametric(self, S: ArrayLike, noise_power: float) -> np.ndarray:
        """(K,) NMSE with pilots known and every user's paths modelled."""
        pilots, noise_power = numbers(S, "S", _PILOTS, (2, 3)), _noise(noise_power)
        subcarriers, elements, users = self._channels.shape
        if pilots.shape[-1] != users or pilots.shape[:-2] not in ((), (subcarriers,)):
            raise InputError(f"S: expected {_PILOTS} with K = {users}, M = {subcarriers}, got {pilots.shape}")
        gram = pilots.conj().mT @ pilots
        if gram.ndim == 2:
            fisher = self._overlap * gram[:, None, :, None]
        else:
            weights = gram.repeat(elements, axis=0)[..., None]
            fisher = np.array([
                np.tensordot(self._tangents[:, user].conj(), weights[:, user] * self._tangents, (0, 0))
                for user in range(users)
            ])  # fmt: skip
        size = fisher.shape[1]
        factor, failed = lapack.dpotrf(fisher.real.reshape(users * size, -1).T, overwrite_a=True)
        if failed:
            return np.full(users, np.inf)
        inverse = lapack.dtrtri(factor, overwrite_c=True)[0]
        return (inverse**2).sum(axis=1).reshape(users, size).sum(axis=1) * noise_power / (2 * self._energy)

    def positions(self, variance: ArrayLike, blind: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """(K, P) least standard deviations of range in metres and of azimuth in degrees."""
        deviations = self.deviations(variance, blind)
        return deviations["range_m"], deviations.get("azimuth_deg", np.full(self._gain.shape, np.inf))

    def deviations(self, variance: ArrayLike, blind: bool = False) -> dict[str, np.ndarray]:
        """(K, P) least standard deviations of each of `coordinates`, and as `position_m` the RMS distance."""
        noise = np.sqrt(self._variance(variance) / 2)[:, None]
        spread, paths = self._blind[1] if switch(blind, "blind") else self._pilot_spread, self._paths
        with np.errstate(divide="ignore"):
            spread = spread / np.where(paths.endfire, 0, np.abs(self._gain))[:, None]
        unit = dict(zip(self.coordinates, spread.transpose(1, 0, 2), strict=False))
        unit["range_m"] = unit["range_m"] * paths.range_m**2
        square = unit["range_m"] ** 2
        for name, lever_m in paths.levers_m.items():
            square = square + (unit[name] * lever_m) ** 2
            unit[name] = np.degrees(unit[name])
        return {
            name: _times(value, noise) for name, value in (unit | {"position_m": np.sqrt(square)}).items()
        }

    def _variance(self, variance: ArrayLike) -> np.ndarray:
        users = len(self._gain)
        form = f"({users},), one for each user, as from least_squares_variance"
        given = numbers(variance, "variance", form, (1,), real=True)
        if len(given) not in (1, users) or not (given >= 0).all():
            raise InputError(f"variance: expected values from 0 of shape {form}, got {given!r:.60}")
        return given

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        """QR of the real Jacobians (K, 2MN, (2 + d) P)."""
        paths = self._paths
        columns = np.concatenate(
            [paths.steering, 1j * paths.steering, paths.by_place, paths.by_delay], axis=3
        )
        return np.linalg.qr(_real(columns))

    @cached_property
    def _tangents(self) -> np.ndarray:
        """(MN, K, size) each user's tangent space, as complex vectors that are orthonormal over the reals."""
        real, imaginary = np.split(self._factors[0], 2, axis=1)
        return (real + 1j * imaginary).transpose(1, 0, 2)

    @cached_property
    def _overlap(self) -> np.ndarray:
        """`Q_k^H Q_l` between the users' tangent spaces, as (K, size, K, size)."""
        return np.tensordot(self._tangents.conj(), self._tangents, (0, 0))

    @cached_property
    def _pilot_spread(self) -> np.ndarray:
        """(K, d, P) deviations at unit noise and gain."""
        paths = self._gain.shape[1]
        inverses = [_inverse(triangle[2 * paths :, 2 * paths :]) for triangle in self._factors[1]]
        return np.array([_row_norms(each, len(self.coordinates), paths) for each in inverses])

    @cached_property
    def _blind(self) -> tuple[np.ndarray, np.ndarray]:
        """(K,) the aligned error at unit noise on each real part, and (K, d, P) as `_pilot_spread`."""
        errors, spreads = zip(*map(self._blind_user, range(len(self._gain))), strict=True)
        return np.array(errors), np.array(spreads)

    def _blind_user(self, user: int) -> tuple[float, np.ndarray]:
        """The error is `sum 1/s^2` over the singular values of `Pperp Q`, with `h` and `jh` left out of `Q`.

        Q spans the paths on each subcarrier, and the `moves` that all subcarriers share. Each singular value
        is 1, but for the sines of the angles to the other users' channels. Their sum splits into one term for
        each subcarrier and one for the moves, so that no matrix grows with the square of the band.
        """
        subcarriers, elements, users = self._channels.shape
        steering, slopes, paths = self._paths.steering[user], self._paths.by_place[user], self._gain.shape[1]
        places = slopes.shape[2]
        unknown = _row_norms(None, places // paths, paths)
        if 2 * subcarriers * (elements - paths - users + 1) < places:
            return 2.0 * subcarriers * (elements - 1) if users == 1 else np.inf, unknown
        Q, R = np.linalg.qr(np.concatenate([steering, slopes], axis=2))
        mix, triangle = np.linalg.qr(_real(R[:, paths:, paths:]))
        error = 2.0 * subcarriers * (paths - users) + places
        if users > 1:
            real, imaginary = mix.reshape(2, subcarriers, -1, places)
            span, moves = Q[..., :paths], Q[..., paths:] @ (real + 1j * imaginary)
            others = np.linalg.qr(np.roll(self._channels, -user, axis=2))[0][..., 1:]
            apart, sines, _ = np.linalg.svd(others - span @ (span.conj().mT @ others), full_matrices=False)
            shared = apart.conj().mT @ moves
            left = np.asarray(np.linalg.qr(_real(moves - apart @ shared), mode="r"))
            if (inverse := _inverse(left)) is None or not sines.all():
                return np.inf, unknown
            error += 2 * (sines**-2).sum() + ((_real(shared / sines[..., None]) @ inverse) ** 2).sum()
            triangle = left @ triangle
        return error, _row_norms(_inverse(triangle), places // paths, paths)


def _noise(value: float) -> float:
    number = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if not isinstance(number, float | Real) or not float(number) >= 0:
        raise InputError(f"noise_power: must be a number from 0, not {value!r:.60}")
    return float(number)


def _inverse_diagonal(gram: np.ndarray) -> np.ndarray:
    _, inverse, failed = lapack.zposv(gram, np.eye(len(gram)))
    return np.full(len(gram), np.inf) if failed else inverse.diagonal().real


def _harmonic(values: list[np.ndarray]) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 1 / np.mean(1 / np.array(values), axis=0)


def _inverse(triangle: np.ndarray) -> np.ndarray | None:
    """None where there is none."""
    if triangle.shape[0] != triangle.shape[1]:
        return None
    inverse, singular = lapack.dtrtri(triangle)
    return None if singular else inverse


def _row_norms(inverse: np.ndarray | None, *shape: int) -> np.ndarray:
    return np.full(shape, np.inf) if inverse is None else np.linalg.norm(inverse, axis=1).reshape(shape)


def _real(columns: np.ndarray) -> np.ndarray:
    """(..., M, N, C) complex columns as (..., 2MN, C) real ones."""
    flat = columns.reshape(*columns.shape[:-3], -1, columns.shape[-1])
    return np.concatenate([flat.real, flat.imag], axis=-2)


def _times(factor: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """What cannot be identified stays so with no noise."""
    return factor * np.where(np.isinf(factor), 1, noise)
