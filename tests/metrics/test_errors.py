import numpy as np
import pytest

from nfstream.metrics.errors import azimuth_error, match_paths, match_users, nmse, user_nmse
from nfstream.model.array import Array

H = np.random.default_rng(0).normal(size=(16, 6)).view(complex)


def test_plain_and_aligned():
    h, found = np.array([[3.0], [4j]]), np.array([[3j], [0]])
    assert nmse(found, h) == pytest.approx([(18 + 16) / 25])
    assert nmse(found, h, aligned=True) == pytest.approx([16 / 25])
    assert nmse(0 * found, h, aligned=True) == [1]


def test_aligned_error_does_not_cancel():
    assert nmse(np.array([[2j], [2e-12]]), np.array([[1.0], [0]]), aligned=True) / 1e-24 == pytest.approx([1])


def test_users_are_matched_and_a_missed_one_scores_one():
    found = H[:, [2, 0]] * [5j, -0.1]
    columns = match_users(found, H)
    assert columns.tolist() == [1, -1, 0]
    assert user_nmse(found, H, columns, aligned=True) == pytest.approx([0, 1, 0])
    assert match_users(H, H[:, [1]]).tolist() == [1]
    assert match_users(H[:, :0], H).tolist() == [-1, -1, -1]


def test_paths_are_matched_by_wavefront():
    true = np.array([5.0, 30.0, 10.0, 8.0]), np.array([90.0, 90.0, 40.0, 130.0])
    found = np.array([np.inf, 12.0, 5.5, np.nan]), np.array([90.1, 40.2, 89.9, np.nan])
    assert match_paths(Array.ula(), found, true).tolist() == [2, 0, 1, -1]


def test_azimuth_error_wraps():
    assert azimuth_error(np.array([359.0, 10.0]), np.array([1.0, 7.0])).tolist() == [-2, 3]
