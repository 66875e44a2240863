"""The closed forms against the paper's full Fisher matrices, built by finite differences."""

import numpy as np
import pytest
from scipy.linalg import null_space

from nfstream.metrics.bounds import Bounds, least_squares_variance
from nfstream.model.array import Array
from nfstream.model.simulation import Scenario, simulate

N, L, P, WAVELENGTH, NOISE = 12, 6, 2, 0.1, 0.03
X = (np.arange(N) - (N - 1) / 2) * WAVELENGTH / 2
RANGES = np.array([[1.2, 2.5], [1.6, 1.1], [2.0, 1.4]])
AZIMUTHS = np.array([[35.0, 100.0], [60.0, 140.0], [80.0, 120.0]])


def channel(theta):
    """The paper's equations (1) to (3), in its parameters: ranges, azimuths, real and imaginary gains."""
    d, phi, real, imaginary = theta.reshape(4, -1)
    r = np.sqrt(d**2 + X[:, None] ** 2 - 2 * d * X[:, None] * np.cos(phi))
    return np.exp(-2j * np.pi * r / WAVELENGTH) @ (real + 1j * imaginary)


def jacobian(function, at, step=1e-5):
    def slope(e):
        near, far = function(at + e) - function(at - e), function(at + 2 * e) - function(at - 2 * e)
        return (8 * near - far).ravel() / (12 * step)

    return np.array([slope(e) for e in step * np.eye(len(at))]).T


def fisher(mean, at):
    D = jacobian(mean, at)
    return 2 / NOISE * (D.conj().T @ D).real


def pack(*parts):
    return np.concatenate([np.concatenate([p.real.ravel(), p.imag.ravel()]) for p in parts])


def unpack(values, *shapes):
    for shape in shapes:
        size = int(np.prod(shape))
        yield (values[:size] + 1j * values[size : 2 * size]).reshape(shape)
        values = values[2 * size :]


class Case:
    def __init__(self, users):
        rng = np.random.default_rng(users)
        alpha = rng.normal(size=(users, P)) + 1j * rng.normal(size=(users, P))
        self.S = rng.normal(size=(L, users)) + 1j * rng.normal(size=(L, users))
        d, phi = RANGES[:users], AZIMUTHS[:users]
        self.theta = np.hstack([d, np.radians(phi), alpha.real, alpha.imag])
        self.H = np.array([channel(theta) for theta in self.theta]).T
        self.bounds = Bounds(Array.ula(N, WAVELENGTH), d, phi, alpha * np.exp(-2j * np.pi * d / WAVELENGTH))
        self.variance = least_squares_variance(self.S, NOISE)

    def nmse(self, user, covariance, aligned=False):
        J, h = jacobian(channel, self.theta[user]), self.H[:, user]
        if aligned:
            J = J - np.outer(h, h.conj() @ J) / np.vdot(h, h)
        return np.trace(J @ covariance @ J.conj().T).real / np.vdot(h, h).real

    def assert_positions(self, user, covariance, blind):
        range_m, azimuth_deg = self.bounds.positions(self.variance, blind)
        deviation = np.sqrt(covariance.diagonal())
        assert range_m[user] == pytest.approx(deviation[:P], rel=1e-4)
        assert azimuth_deg[user] == pytest.approx(np.degrees(deviation[P : 2 * P]), rel=1e-4)


@pytest.mark.parametrize("users", [1, 2, 3])
def test_pr_crb_p(users):
    case = Case(users)
    for user in range(users):
        B, S_B = np.delete(case.H, user, 1), np.delete(case.S, user, 1)

        def mean(eta, s=case.S[:, user], S_B=S_B):
            (B,) = unpack(eta[4 * P :], (N, users - 1))
            return np.outer(channel(eta[: 4 * P]), s) + B @ S_B.T

        covariance = np.linalg.inv(fisher(mean, np.append(case.theta[user], pack(B))))[: 4 * P, : 4 * P]
        assert case.bounds.pr_crb_p(case.variance)[user] == pytest.approx(case.nmse(user, covariance), 1e-5)
        case.assert_positions(user, covariance, blind=False)


@pytest.mark.parametrize("users", [1, 2, 3])
def test_parametric_crb(users):
    case = Case(users)

    def mean(eta):
        return np.array([channel(theta) for theta in eta.reshape(users, -1)]).T @ case.S.T

    covariance = np.linalg.inv(fisher(mean, case.theta.ravel())).reshape(users, 4 * P, users, 4 * P)
    expected = [case.nmse(user, covariance[user, :, user]) for user in range(users)]
    assert case.bounds.parametric(case.S, NOISE) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("users", [1, 2, 3])
def test_pr_crb_u(users):
    """The paper's SVD parameters and constraints, which leave 2r^2 directions undetermined."""
    case, r = Case(users), users - 1
    for user in range(users):
        s = case.S[:, user]
        U, gamma, Vh = np.linalg.svd(np.delete(case.H, user, 1) @ np.delete(case.S, user, 1).T)
        turn = np.exp(-1j * np.angle(U[0, :r]))
        zeta = np.concatenate([case.theta[user], gamma[:r], pack(s, U[:, :r] * turn, Vh[:r].conj().T * turn)])

        def parts(zeta):
            return zeta[4 * P : 4 * P + r], *unpack(zeta[4 * P + r :], (L,), (N, r), (L, r))

        def mean(zeta):
            gamma, s, U, V = parts(zeta)
            return np.outer(channel(zeta[: 4 * P]), s) + (U * gamma) @ V.conj().T

        def constraints(zeta):
            _, s, U, V = parts(zeta)
            norms = [np.linalg.norm(U, axis=0), np.linalg.norm(V, axis=0)]
            return np.concatenate([*norms, U[0].imag, [s[0].real, s[0].imag]])

        free = null_space(jacobian(constraints, zeta))
        values, vectors = np.linalg.eigh(free.T @ fisher(mean, zeta) @ free)
        singular = 2 * r * r
        assert values[singular] > 1e4 * np.abs(values[:singular]).max(initial=0)
        kept = (free @ vectors)[: 4 * P, singular:]
        covariance = kept / values[singular:] @ kept.T
        expected = case.nmse(user, covariance, aligned=True)
        assert case.bounds.pr_crb_u(case.variance)[user] == pytest.approx(expected, rel=1e-4)
        case.assert_positions(user, covariance, blind=True)


def drawn(frame=0, **scenario):
    array = Array.ula()
    draw = simulate(array, Scenario(**scenario), seed=3, frame=frame)
    bounds = Bounds(array, draw.range_m, draw.azimuth_deg, draw.gain)
    return draw, bounds, least_squares_variance(draw.S, draw.noise_power)


def test_crowded_sectors_match_the_singular_value_form():
    ratios = []
    for frame in range(20):
        draw, bounds, v = drawn(frame, sectors="0:55,65:120")
        a, by_q, by_phi = Array.ula().steering_derivatives(draw.range_m[1], draw.azimuth_deg[1])
        J = np.hstack([a, 1j * a, by_q * draw.gain[1], by_phi * draw.gain[1]])
        J = np.vstack([J.real, J.imag])
        Q = np.linalg.svd(J / np.linalg.norm(J, axis=0), full_matrices=False)[0]
        channels = np.vstack([np.hstack([draw.H.real, -draw.H.imag]), np.hstack([draw.H.imag, draw.H.real])])
        Q = Q @ null_space(channels[:, [1, 3]].T @ Q)
        s = np.linalg.svd(null_space(channels.T).T @ Q, compute_uv=False)
        expected = v[1] / 2 * (1 / s**2).sum() / np.linalg.norm(draw.H[:, 1]) ** 2
        ratios.append(bounds.pr_crb_u(v)[1] / expected)
        assert 0.9 < (bounds.parametric(draw.S, draw.noise_power) / bounds.pr_crb_p(v)).min() <= 1
    assert ratios == pytest.approx(np.ones(20), rel=1e-3)


def test_more_parameters_than_the_array_can_hold():
    draw, bounds, v = drawn(paths=30)
    least_squares = 38 * v / np.linalg.norm(draw.H, axis=0) ** 2
    assert bounds.pr_crb_p(v) == pytest.approx(least_squares)
    assert bounds.parametric(draw.S, draw.noise_power) == pytest.approx(least_squares)
    assert np.isinf(bounds.pr_crb_u(v)).all() and np.isinf(bounds.positions(v)).all()
    draw, bounds, v = drawn(paths=30, users=1)
    assert bounds.pr_crb_u(v) == pytest.approx(bounds.pr_crb_p(v) * 37 / 38)


@pytest.mark.filterwarnings("error")
def test_no_noise():
    draw, bounds, v = drawn(snr_db=np.inf, paths=3)
    for bound in bounds.pr_crb_p(v), bounds.pr_crb_u(v), bounds.parametric(draw.S, 0), *bounds.positions(v):
        assert not bound.any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("endfire, beside", [(0.0, 0.001), (180.0, 179.999)])
def test_endfire_and_the_far_field_are_limits_of_their_neighbours(endfire, beside):
    array, gain, v, S = Array.ula(), np.array([[1, 0.5j], [1j, 0.3]]), np.ones(2), np.tri(3, 2) + 0j
    at, near = (
        Bounds(array, np.array([[9.0, 20.0], [far, 7.0]]), np.array([[phi, 50.0], [90.0, 110.0]]), gain)
        for phi, far in [(endfire, np.inf), (beside, 1e9)]
    )
    assert at.pr_crb_u(v) == pytest.approx(near.pr_crb_u(v), rel=1e-5)
    assert at.parametric(S, 1) == pytest.approx(near.parametric(S, 1), rel=1e-5)
    range_m, azimuth_deg = at.positions(v)
    assert np.isinf(range_m).tolist() == [[True, False], [True, False]]
    assert np.isinf(azimuth_deg).tolist() == [[True, False], [False, False]]


def test_pilots_that_do_not_separate_users():
    assert np.isinf(least_squares_variance(np.ones((4, 2), complex), 1.0)).all()
