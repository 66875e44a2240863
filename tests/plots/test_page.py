"""Pages for results whose picture is known."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from nfstream import Array, InputError
from nfstream.cli.plot import plot as command
from nfstream.plots import plot, save

LINE = Array.ula(38)
V1 = Path(__file__).parents[1] / "samples" / "results_v1.npz"


def results_of(array, places, std=(0.5, 1.0), **more):
    """One path for each of `places` (F, K, 3), and channels worked out from distances."""
    places = np.array(places, float)
    offsets = places - array.positions_m.mean(axis=0)
    ranges = np.linalg.norm(offsets, axis=-1)
    lengths = np.linalg.norm(places[:, None] - array.positions_m[:, None], axis=-1)
    if array.wideband:
        H = np.exp(-2j * np.pi * array.frequencies_hz[:, None, None] * lengths[:, None] / 299_792_458)
        more |= {"frequencies_hz": array.frequencies_hz, "delay_s": ranges[..., None] / 299_792_458}
    else:
        H = np.exp(-2j * np.pi * lengths / array.wavelength_m)
    paths = {"range_m": ranges, "azimuth_deg": np.degrees(np.arctan2(offsets[..., 1], offsets[..., 0])) % 360}
    paths |= {
        "range_std_m": std[0] + 0 * ranges,
        "azimuth_std_deg": std[1] + 0 * ranges,
        "gain": 1 + 0j * ranges,
    }
    if offsets[..., 2].any():
        paths |= {
            "elevation_deg": np.degrees(np.arcsin(offsets[..., 2] / ranges)),
            "elevation_std_deg": 1 + 0 * ranges,
        }
    results = {key: value[..., None] for key, value in paths.items()} | {
        "H_hat": H,
        "explained": 0.99 + 0 * ranges,
    }
    return results | {"positions_m": array.positions_m, "wavelength_m": array.wavelength_m} | more


def panels(figure):
    return {axes.get_title("left").split(",")[0]: axes for axes in figure.axes if axes.get_title("left")}


def peak(axes):
    mesh = axes.collections[0]
    return mesh.get_coordinates().reshape(-1, 2)[mesh.get_array().argmax()].tolist()


def texts(figure):
    return " ".join(text.get_text() for text in figure.texts)


def test_one_frame_has_its_place_ellipse_truth_and_peak():
    array = Array(np.add(LINE.positions_m, [20, 5, 0]), 0.1)
    shown = panels(plot(results_of(array, [[[20, 15, 0]]]), {"true_position_m": [20.1, 15, 0]}))
    above = shown["From above"]
    rim = above.collections[0].get_paths()[0].vertices
    assert rim.max(axis=0) - [20, 15] == pytest.approx(
        np.sqrt(5.991) * np.array([10 * np.pi / 180, 0.5]), rel=0.01
    )
    assert above.lines[-1].get_xydata()[0] == pytest.approx([20.1, 15])
    assert peak(shown["Range-azimuth spectrum"]) == pytest.approx([90, -1 / 10], abs=0.006)


def test_a_line_shows_a_true_place_at_its_cone_angle():
    above = panels(plot(results_of(LINE, [[[2, 5, 0]]]), {"true_position_m": [[[2, 3, -4]]]}))["From above"]
    assert above.lines[-1].get_xydata()[0] == pytest.approx([2, 5])


def test_wideband_results_get_azimuth_by_delay():
    array = Array(
        LINE.positions_m, frequencies_hz=np.random.default_rng(0).permutation(np.linspace(2.95e9, 3.05e9, 32))
    )
    found = peak(panels(plot(results_of(array, [[[9, 12, 0]]])))["Azimuth-delay spectrum"])
    assert found == pytest.approx([53.13, 50.03], abs=1)


def test_far_sources_get_bearings_or_a_sky(tmp_path):
    array = Array(np.random.default_rng(0).uniform(-2, 2, (24, 2)), 1.0)
    far = {"path_flags": np.ones((1, 1, 1), np.uint8)}
    assert "Bearings and powers" in panels(plot(results_of(array, [[[-1e6, 1e6, 0]]], **far)))
    shown = panels(figure := plot(results_of(array, [[[0, -1e6, 1e6 * 3**0.5]]], **far)))
    assert shown["Directions"].lines[0].get_xydata()[0] == pytest.approx([1.5 * np.pi, 30], abs=1e-3)
    assert peak(shown["Spectrum by direction"]) == pytest.approx([1.5 * np.pi, 30], abs=0.04)
    assert save(figure, tmp_path / "sky.svg") == []


def test_an_array_about_its_source_gets_heights_and_a_plan():
    array = Array(np.random.default_rng(0).uniform(0, 1, (40, 3)) * [6, 4, 0] + [0, 0, 2.4], 0.8)
    shown = panels(plot(results_of(array, [[[2, 1, 0.7]]], std=(0.01, 0.1))))
    assert shown["From the side"].lines[1].get_xydata()[0] == pytest.approx([2, 0.7])
    assert peak(shown["Spectrum from above"]) == pytest.approx([2, 1], abs=0.06)


def test_a_track_keeps_its_colour_when_users_change_columns():
    x = np.linspace(-2, 2, 20)
    places = np.stack(
        [np.stack([sign * x, 0 * x + y, 0 * x], axis=1) for sign, y in ((1, 8), (-1, 12))], axis=1
    )
    numbers = np.tile([3, 4], (20, 1))
    places[10:], numbers[10:] = places[10:, ::-1].copy(), [4, 3]
    above = panels(plot(results_of(LINE, places, user_id=numbers, track_position_m=places)))["From above"]
    trails = {line.get_color(): set(line.get_ydata()) for line in above.lines if line.get_label() == "track"}
    assert list(trails.values()) == [{8}, {12}]


def test_one_bad_frame_in_100000_shows_on_a_small_page(tmp_path):
    one = results_of(Array.ula(4), [[[1, 2, 0]]])
    results = {
        key: np.repeat(value, 100_000, axis=0) if np.ndim(value) > 1 and len(value) == 1 else value
        for key, value in one.items()
    }
    results["explained"][54_321] = 0.9
    fit = panels(figure := plot(results))["Fit (dB of the channel)"]
    assert max(line.get_ydata().max() for line in fit.lines) == pytest.approx(-10)
    save(figure, tmp_path / "long.pdf")
    assert (tmp_path / "long.pdf").stat().st_size < 1e6


@pytest.mark.parametrize(
    "more, says, paths",
    [
        ({}, "No user was heard", 1),
        ({"method": "ls"}, "finds no paths", 0),
        ({"valid": np.zeros(3, bool)}, "No frame is valid", 1),
    ],
)
def test_results_with_no_paths_say_why(more, says, paths):
    results = results_of(LINE, np.ones((3, 2, 3)) * [1, 5, 0], **more)
    for key in "range_m", "azimuth_deg", "gain", "range_std_m", "azimuth_std_deg":
        results[key] = np.full((3, 2, paths), np.nan)
    assert says in texts(figure := plot(results))
    assert paths or figure._repr_png_()[1:4] == b"PNG"


def test_the_command_draws_released_results_with_any_title(tmp_path, capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        command(V1, tmp_path / "new" / "old.PNG", None, "$\\frac 信道 \U00013000")
    assert (tmp_path / "new" / "old.PNG").read_bytes()[1:4] == b"PNG" and "wrote" in capsys.readouterr().out


def test_bad_input_is_named(tmp_path):
    good = results_of(LINE, [[[1, 5, 0]]] * 3)
    for call, words in [
        (lambda: plot(3), "results: expected"),
        (lambda: plot({"Y": np.ones(3)}), "this is a recording"),
        (lambda: plot(good | {"range_m": np.ones(2)}), "range_m must be"),
        (lambda: plot(good, {"true_azimuth_deg": [1, 2]}), "has 2 frames"),
        (lambda: plot(good, {"where": 1}), "true_position_m"),
        (lambda: save(Figure(), tmp_path / "a.jpg"), ".png, .pdf or .svg"),
    ]:
        with pytest.raises(InputError, match=words):
            call()


def test_the_truth_may_be_a_table_or_a_variable():
    results = results_of(LINE, [[[2, 5, 0]], [[3, 6, 0]]])
    Path("places.csv").write_text("x_cm,y_cm,z_cm\n210,500,0\n310,600,0\n")
    np.savez("survey.npz", rover=[[2.1, 5, 0], [3.1, 6, 0]], other=np.ones((2, 3)))
    for truth in "places.csv", "survey.npz:rover":
        above = panels(plot(results, truth))["From above"]
        np.testing.assert_allclose(above.lines[-1].get_xydata(), [[2.1, 5], [3.1, 6]])
    Path("three.csv").write_text("x,y,z\n1,5,0\n2,5,0\n3,5,0\n")
    with pytest.raises(InputError, match="3 places for 2 frames"):
        plot(results, "three.csv")


def test_a_close_up_holds_an_ellipse_that_is_wider_than_it_is_deep():
    figure = plot(results_of(LINE, [[[0, 10, 0]]], std=(0.01, 1.0)))
    figure.draw_without_rendering()
    left, right = panels(figure)["Close up"].get_xlim()
    assert min(-left, right) >= np.sqrt(5.991) * 10 * np.pi / 180


@pytest.mark.parametrize(("gain", "std", "shown"), [(3, 0.5, True), (0.1, 0.5, False), (3, 20, False)])
def test_a_far_echo_is_in_the_picture_if_it_is_strong_and_well_placed(gain, std, shown):
    results = results_of(LINE, [[[0, 5, 0]]])
    echo = {"range_m": 40, "azimuth_deg": 90, "range_std_m": std, "azimuth_std_deg": 0.1, "gain": gain}
    results |= {key: np.append(results[key], [[[value]]], axis=2) for key, value in echo.items()}
    assert (panels(plot(results))["From above"].get_ylim()[1] > 40) == shown
