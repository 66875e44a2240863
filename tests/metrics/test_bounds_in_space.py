"""The bounds for any array and band, against Fisher matrices by finite differences of plain distances."""

import numpy as np
import pytest

from nfstream.errors import InputError
from nfstream.metrics.bounds import Bounds, least_squares_variance
from nfstream.model.array import Array

C, CARRIER, NOISE, L, P = 299_792_458.0, 3e9, 0.03, 4, 2
BAND = CARRIER + 20e6 * np.array([3.0, -3.0, 1.0])
RNG = np.random.default_rng(0)
STEPS = np.arange(9) * 0.05
SHAPES = {  # the positions, and whether the sources have an elevation
    "line along y": (np.outer(STEPS, [0, 1, 0]), False),
    "circle": (0.15 * np.array([[np.cos(t), np.sin(t), 0] for t in np.arange(9) * 0.7]), False),
    "circle under the sky": (0.2 * np.array([[np.cos(t), np.sin(t), 0] for t in np.arange(9) * 0.7]), True),
    "panel": (np.array([[x, 0, z] for x in STEPS[:7:2] for z in STEPS[:5:2]]) + 5, True),
    "volume": (RNG.uniform(-0.15, 0.15, (9, 3)), True),
}
PATHS = {
    "range_m": np.array([[1.2, 2.0], [1.6, 1.1]]),
    "azimuth_deg": np.array([[20.0, 75.0], [50.0, -30.0]]),
    "elevation_deg": np.array([[25.0, 50.0], [35.0, 15.0]]),
    "delay_s": np.array([[5.0, 12.0], [9.0, 2.0]]),  # in nanoseconds, as are the steps
}


def gaussian(*shape):
    return RNG.normal(size=shape) + 1j * RNG.normal(size=shape)


def slopes(function, at, step=1e-4):
    def slope(e):
        near, far = function(at + e) - function(at - e), function(at + 2 * e) - function(at - 2 * e)
        return (8 * near - far).ravel() / (12 * step)

    return np.array([slope(e) for e in step * np.eye(len(at))]).T


def linear(*columns):
    """The Jacobian of a term that is linear in complex unknowns."""
    J = np.array([column.ravel() for column in columns]).T
    return np.hstack([J, 1j * J])


def covariance(J, nuisance=None):
    """The inverse Fisher matrix of J's parameters, with the others eliminated."""
    J = np.vstack([J.real, J.imag])
    if nuisance is not None:
        others = np.vstack([nuisance.real, nuisance.imag])
        J = J - others @ np.linalg.lstsq(others, J, rcond=1e-9)[0]
    scale = np.linalg.norm(J, axis=0)
    return NOISE / 2 * np.linalg.inv((J / scale).T @ (J / scale)) / np.outer(scale, scale)


class Case:
    def __init__(self, shape, wideband, users):
        self.positions, raised = SHAPES[shape]
        self.band, self.users = BAND if wideband else np.array([CARRIER]), users
        self.names = ["range_m", "azimuth_deg"] + ["elevation_deg"] * raised + ["delay_s"] * wideband
        self.paths = np.array([PATHS[name][:users] for name in self.names]).transpose(1, 0, 2)
        self.gain, self.S = gaussian(users, P), gaussian(L, users)
        self.H = np.stack([self.responses(self.paths[k]) @ self.gain[k] for k in range(users)], axis=2)
        given = {name: PATHS[name][:users] * (1e-9 if name == "delay_s" else 1) for name in self.names}
        array = Array(self.positions, C / CARRIER, BAND if wideband else None)
        self.bounds = Bounds(array, gain=self.gain, **given)
        self.variance = least_squares_variance(self.S, NOISE)

    def responses(self, coordinates):
        path = dict(zip(self.names, coordinates.reshape(-1, P), strict=True))
        r, phi, theta = path["range_m"], *np.radians([path["azimuth_deg"], path.get("elevation_deg", [0, 0])])
        offset = r * np.array([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), np.sin(theta)])
        centred = self.positions - self.positions.mean(axis=0)
        detour = np.linalg.norm(offset - centred[..., None], axis=1) - r
        f = self.band[:, None, None]
        return np.exp(-2j * np.pi * (f * detour / C + (f - CARRIER) * 1e-9 * path.get("delay_s", 0)))

    def jacobian(self, user):
        """Of the user's channel, in its coordinates and then its gains."""
        by_place = slopes(lambda x: self.responses(x) @ self.gain[user], self.paths[user].ravel())
        return np.hstack([by_place, linear(*np.moveaxis(self.responses(self.paths[user]), 2, 0))])

    def sent(self, J, user, S=None):
        """The Jacobian of Y (M, N, L) from that of a user's channel."""
        S = np.broadcast_to(self.S if S is None else S, (len(self.band), L, self.users))
        J = J.reshape(*self.H.shape[:2], 1, -1) * S[:, None, :, user, None]
        return J.reshape(-1, J.shape[-1])

    def relaxed(self, user):
        """Each entry of the other users' channels is unknown."""
        free = linear(*np.eye(self.H[..., 0].size))
        return [self.sent(free, other) for other in range(self.users) if other != user]

    def nmse(self, user, J, covariance):
        return np.trace(J @ covariance @ J.conj().T).real / np.sum(np.abs(self.H[..., user]) ** 2)

    def assert_deviations(self, user, covariance, blind):
        names = [name for name in self.names if not (blind and name == "delay_s")]
        expected = dict(zip(names, np.sqrt(covariance.diagonal()).reshape(-1, P), strict=False))
        r, theta = self.paths[user, 0], np.radians(PATHS["elevation_deg"][user]) * ("elevation_deg" in names)
        across = np.radians([expected["azimuth_deg"] * np.cos(theta), expected.get("elevation_deg", [0, 0])])
        expected["position_m"] = np.sqrt(expected["range_m"] ** 2 + ((r * across) ** 2).sum(axis=0))
        found = self.bounds.deviations(self.variance, blind)
        assert found.keys() == expected.keys()
        for name, value in expected.items():
            assert found[name][user] * (1e9 if name == "delay_s" else 1) == pytest.approx(value, rel=1e-4)


cases = pytest.mark.parametrize(
    "shape, wideband, users",
    [(shape, band, users) for shape in SHAPES for band in (0, 1) for users in (1, 2)],
)


@cases
def test_with_pilots(shape, wideband, users):
    case, user = Case(shape, wideband, users), users - 1
    J = case.jacobian(user)
    inverse = covariance(case.sent(J, user), np.hstack(case.relaxed(user)) if user else None)
    assert case.bounds.pr_crb_p(case.variance)[user] == pytest.approx(case.nmse(user, J, inverse), rel=1e-5)
    case.assert_deviations(user, inverse, blind=False)

    for S in case.S, gaussian(len(case.band), L, users):
        inverse = covariance(case.sent(J, user, S), case.sent(case.jacobian(0), 0, S) if user else None)
        assert case.bounds.parametric(S, NOISE)[user] == pytest.approx(case.nmse(user, J, inverse), rel=1e-5)


@cases
def test_blind(shape, wideband, users):
    """Every symbol is unknown, and so is each gain on each subcarrier, but the first, which they absorb."""
    case, user = Case(shape, wideband, users), users - 1
    picks, h = np.eye(len(case.band))[..., None], case.H[..., user]
    places = (len(case.names) - wideband) * P
    second = case.responses(case.paths[user])[..., 1]
    J = np.hstack([case.jacobian(user)[:, :places], linear(*(pick * second for pick in picks))])
    symbols = linear(
        *(
            (pick * each)[..., None] * slot
            for each in np.moveaxis(case.H, 2, 0)
            for pick in picks
            for slot in np.eye(L)
        )
    )
    inverse = covariance(case.sent(J, user), np.hstack([symbols, *case.relaxed(user)]))
    case.assert_deviations(user, inverse, blind=True)

    unit, J = (h / np.linalg.norm(h, axis=1, keepdims=True))[..., None], J.reshape(*h.shape, -1)
    aligned = (J - unit @ (unit.conj().mT @ J)).reshape(h.size, -1)
    assert case.bounds.pr_crb_u(case.variance)[user] == pytest.approx(case.nmse(user, aligned, inverse), 1e-4)


def test_a_line_has_only_its_cone_angle():
    array, v, one = Array.ula(16), [0.1], np.ones((1, 1))
    raised = Bounds(array, 3 * one, 45 * one, one, elevation_deg=45 * one).deviations(v)
    level = Bounds(array, 3 * one, 60 * one, one).deviations(v)
    assert list(raised) == ["range_m", "azimuth_deg", "position_m"]
    np.testing.assert_allclose(list(raised.values()), list(level.values()))


@pytest.mark.parametrize(
    "call, name",
    [
        (lambda b: b.positions(1e-3, False), "variance"),
        (lambda b: b.pr_crb_p([1, 2, 3]), "variance"),
        (lambda b: b.pr_crb_u([-1, 1]), "variance"),
        (lambda b: b.parametric(np.ones((5, 3)), 1), "S"),
        (lambda b: b.parametric(np.eye(2), "low"), "noise_power"),
        (lambda b: least_squares_variance([1, 2], 1), "S"),
        (lambda b: Bounds(38, [[1]], [[1]], [[1]]), "array"),
        (lambda b: Bounds(Array.ula(), [1], [[1]], [[1]]), "range_m"),
        (lambda b: Bounds(Array.ula(), [[1]], [[1, 2]], [[1]]), "azimuth_deg"),
        (lambda b: Bounds(Array.ula(), [[1]], [[np.nan]], [[1]]), "azimuth_deg"),
        (lambda b: Bounds(Array.ula(), [[1]], [[1]], None), "gain"),
        (lambda b: Bounds(Array.ula(frequencies_hz=BAND), [[1]], [[1]], [[1]]), "delay_s"),
    ],
)
def test_bad_input_is_named(call, name):
    with pytest.raises(InputError, match=f"^{name}:"):
        call(Bounds(Array.ula(), [[5], [6]], [[40], [90]], [[1], [1j]]))
