import numpy as np
import pytest

from nfstream.errors import InputError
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


def test_wideband_errors_are_aligned_on_each_subcarrier():
    true = np.stack([H, 2 * H[::-1]])
    found = true * np.array([1, 1j])[:, None, None]
    assert nmse(found, true) == pytest.approx([2 * 4 / 5] * 3)
    assert nmse(found, true, aligned=True) == pytest.approx([0] * 3)
    found[0] = 0
    assert nmse(found, true, aligned=True) == pytest.approx([1 / 5] * 3)
    shuffled = found[..., [2, 0, 1]]
    assert np.array_equal(shuffled[..., match_users(shuffled, true)], found)


@pytest.mark.filterwarnings("error")
def test_lists_single_channels_and_silent_users():
    assert nmse([1, 1], [1, 0]) == 1
    silent = H * [1, 0, 1]
    assert np.isnan(nmse(H, silent)).tolist() == [False, True, False]
    assert match_users(H[:, [2, 0]], silent).tolist() == [1, -1, 0]
    assert user_nmse(H * np.nan, H, np.arange(3), aligned=True) == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("function", [nmse, match_users])
@pytest.mark.parametrize("found", [H[:, 0], H[:1], H.T, H[None], H[None, None], "text", None, [[1], [1, 2]]])
def test_wrong_shapes_are_refused(function, found):
    with pytest.raises(InputError, match=r"^H_hat: "):
        function(found, H)


def test_other_users_need_matching_first():
    with pytest.raises(InputError, match="match_users"):
        nmse(H[:, :1], H)


def test_paths_in_one_direction_are_told_apart_by_elevation_and_by_delay_in_its_period():
    panel = [[x, 0, z] for x in np.arange(8) / 20 for z in np.arange(8) / 20]
    array = Array(panel, frequencies_hz=3e9 + 1e6 * np.arange(64))
    same = np.full(3, 9.0), np.full(3, 70.0)
    true = *same, np.array([0.0, 20.0, 0.0]), np.array([1e-9, 1e-9, 900e-9])
    found = *same, np.array([0.0, 1.0, 19.0]), np.array([899e-9, 999e-9, 0.0])
    assert match_paths(array, found, true).tolist() == [1, 2, 0]
