"""The parts that tell users apart with no sectors."""

import numpy as np
import pytest

from nfstream import PRCF, Scenario, simulate
from nfstream.estimators.observed.subspace import from_covariance
from nfstream.estimators.separation.restarts import Restarts
from nfstream.estimators.separation.sparse import sparsest
from tests.estimators.scenes import ARRAY, error, feed
from tests.estimators.test_blind_count import gaussian


def test_sparse_learning_undoes_a_mixture_and_finds_the_places():
    rng = np.random.default_rng(0)
    places = np.exp(-1j * np.pi * np.outer(np.arange(24), np.linspace(-1, 1, 48, endpoint=False)))
    own = [[3, 14, 30], [9, 30, 41]]
    channels = 100 * np.array([places[:, each] @ [1, 0.7j, -0.5] for each in own])
    mixing = np.array([[0.96, 0.28j], [0.28j, 0.96]])
    rows = mixing @ channels + gaussian(rng, 2, 24)
    directions, powers = sparsest(rows, places, np.eye(2, dtype=complex), [0, 1], 80.0, 1.0)
    assert np.abs(directions @ mixing) == pytest.approx(np.eye(2), abs=0.02)
    assert np.sort(np.argsort(-powers)[:, :3]).tolist() == own


def test_what_a_fit_leaves_open_is_what_the_other_user_can_hide_in_its_paths():
    """User 1 has only a path that user 0 has too. Nothing but the symbols' independence then says how much of
    it is in user 0: an amplitude of variance 1 / L. User 0's other path shows any of it in user 1.
    """
    rng, length = np.random.default_rng(1), 200
    H = ARRAY.steering([20, 20], [60, 100]) @ np.array([[1, 1], [1, 0]])
    S = np.linalg.qr(gaussian(rng, length, 2))[0] * length**0.5
    Y = H @ S.T + 0.1 * gaussian(rng, 38, length)
    subspace, estimator = from_covariance(Y @ Y.conj().T / length, length, 2, None, False), PRCF(ARRAY)
    restarts, leaks = Restarts(estimator._searches[0], estimator._all_elements, subspace, 4), []
    for h in H.T:
        direction = subspace.basis.conj() @ h / subspace.strength
        target = direction[None] @ subspace.whitened / np.linalg.norm(direction)
        leaks.append(restarts.candidate(restarts.search.pursue(restarts.elements, target, 4, True)).leak)
    own, other = (np.vdot(h, h).real for h in H.T)
    assert leaks[0] == pytest.approx((other - abs(np.vdot(*H.T)) ** 2 / own) / own / length, rel=0.1)
    assert leaks[1] < 0.01 * leaks[0]


def test_dense_users_at_high_snr_are_not_left_mixed():
    estimator, ratios = PRCF(ARRAY, users=4), []
    for frame in range(10):
        draw = simulate(ARRAY, Scenario(users=4, paths=10, snr_db=25), 12, frame)
        ratios.append(error(feed(estimator, draw.Y, None), draw.H).mean() / (20 * draw.noise_power / 80 / 38))
    assert np.sort(ratios)[-2] < 3


def test_users_in_nearly_one_place_are_not_taken_for_their_sum_and_difference():
    rng, estimator = np.random.default_rng(2), PRCF(ARRAY, users=2)
    H = ARRAY.steering([20, 20], [70, 70.08])
    apart = 1 - abs(np.vdot(*H.T)) ** 2 / 38**2
    frames = (H @ gaussian(rng, 2, 80) + 0.05 * gaussian(rng, 38, 80) for _ in range(20))
    errors = [error(feed(estimator, Y, None), H).mean() for Y in frames]
    assert np.median(errors) < 0.1 * apart  # the place half way between them is a quarter from each
