"""Panels against data whose picture is known."""

import math

import pytest
from rich.cells import cell_len

from nfstream.console import accuracy, machinery, maps, places, remarks, space
from nfstream.console.axes import Axes
from nfstream.console.canvas import SERIES, Canvas, fit
from nfstream.console.scene import Scene


def scene_of(links=(), changes=(), **telemetry):
    """One block of each type named, with that telemetry."""
    blocks = {
        name: {"type": name, "state": "paused", "telemetry": values} for name, values in telemetry.items()
    }
    scene = Scene()
    scene.update({"blocks": blocks, "links": list(links), "changes": list(changes)})
    return scene


def drawn(panel, scene, width=60, height=12):
    canvas = Canvas(width, height)
    panel(canvas, scene)
    return str(canvas).split("\n")


def where(lines, text):
    return next((line.index(text), row) for row, line in enumerate(lines) if text in line)


def test_text_stays_text_and_rows_keep_their_width():
    canvas = Canvas(24, 2)
    canvas.write(0, 0, "[bold]a[/]\x1b[2J\n")
    canvas.write(0, 1, "日本語" * 5)
    canvas.write(1, 1, "x")
    assert str(canvas).split("\n") == [r"[bold]a[/]\x1b[2J\n", " x本語" + "日本語" * 3]
    assert [sum(cell_len(segment.text) for segment in row) for row in canvas.segments()] == [24, 24]
    assert [fit("日本語", 5), fit("abcdef", 4), fit("abc", 0)] == ["日本…", "abc…", ""]


def test_a_curve_lies_beside_its_tick():
    canvas = Canvas(30, 10)
    axes = Axes(canvas, (0, 10), (-40, 0))
    axes.frame()
    axes.curve([0, 4, 5, 6, 10], [-30, -30, math.nan, -10, -10], "")
    rows = {line[:3].strip(): line[4:] for line in str(canvas).split("\n")}
    assert len(rows["-30"]) == 11 and " " not in rows["-30"] and rows["-10"].startswith(" " * 15)
    assert rows["-20"] == ""


def test_the_plot_names_its_curves_and_marks_a_change():
    series = {"nmse": [1e-1] * 3, "floor": [1e-3] * 3}
    history = {"seq": [0, 50, 100], "estimators": {"mine": series}, "ratios": {"PR-CRBp": 1, "PR-CRBu": 10}}
    figures = {"estimators": {"mine": {"nmse": 0.1, "bound_name": "PR-CRBu"}}}
    change = {"key": "snr_db", "value": 20.0, "from_seq": 40}
    scene = scene_of(changes=[change], monitor={"history": history, "figures": figures})
    lines = drawn(accuracy.nmse_plot, scene, height=14)
    assert lines[where(lines, "─mine")[1]].startswith("-10┤")
    assert lines[where(lines, "╌PR-CRBu")[1]].startswith("-20┤")
    assert abs(where(lines, "snr_db=20┊")[0] + len("snr_db=20") - lines[-1].index("40")) <= 1
    scene.gaps = True
    lines = drawn(accuracy.nmse_plot, scene, height=14)
    assert lines[where(lines, "─mine")[1]].startswith("10┤")


def test_the_map_is_in_metres_with_azimuth_from_the_axis():
    paths = {"true": [[[20, 180]], [[10, 90]]], "estimators": {"music": [[[10, 0]], [[math.inf, 90]]]}}
    lines = drawn(maps.path_map, scene_of(music={}, monitor={"paths": paths}), 80, 14)
    lines = [" " * 9 + line[9:] for line in lines]  # without the legend
    (left, base), centre = where(lines, "+"), where(lines, "▴")[0] + 1
    assert where(lines, "1") == (pytest.approx(centre + (centre - left) / 2, abs=1), base)
    assert where(lines, "x") == (centre, base / 2) and where(lines, "2") == (centre, 0)
    assert lines[-1].split() == ["-20", "-10", "0", "10", "20", "m"]


@pytest.mark.parametrize("width, height", [(40, 6), (150, 30)])
def test_a_narrow_peak_of_the_spectrum_shows_at_its_place(width, height):
    power = [[-30.0] * 91 for _ in range(16)]
    power[0][45] = 0.0
    spectrum = {
        "azimuth_deg": list(range(0, 181, 2)),
        "range_m": [*range(4, 19), math.inf],
        "power_db": power,
    }
    lines = drawn(space.spectrum, scene_of(music={"spectrum": spectrum}), width, height)
    assert lines[-3].startswith("    4┤") and abs(lines[-3].index("█") - lines[-2].index("90°")) <= 2
    assert "█" not in "".join(lines[:-4])


def test_one_dead_element_of_hundreds_shows():
    power = [0.0] * 384
    power[192] = -40.0
    lines = drawn(space.element_power, scene_of(covariance={"covariance": {"power_db": power}}), 64, 8)
    assert lines[3][4:] == "█" * 30 + " " + "█" * 29


def test_the_graph():
    edges = [("a", "b", "snapshots"), ("a", "c", "truth"), ("b", "c", "estimates"), ("c", "far", "x")]
    links = [{"sender": a, "receiver": b, "kind": kind, "delivery": "wait"} for a, b, kind in edges]
    assert drawn(machinery.graph, scene_of(links, a={}, b={}, c={}), height=2) == [
        "a ─┬─► b ───► c ───► far (remote)",
        "   └─► c (truth)",
    ]


def test_the_spectrum_is_by_delay_where_there_is_one():
    power = [[-30.0] * 19 for _ in range(5)]
    power[4][6] = 0.0
    axes = {"azimuth_deg": list(range(0, 181, 10)), "power_db": power}
    telemetry = {"spectrum": axes | {"range_m": [4, 5, 8, 16, math.inf]}}
    scene = scene_of(music=telemetry | {"delay_spectrum": axes | {"delay_s": [1e-7 * n for n in range(5)]}})
    lines = drawn(space.spectrum, scene, 70, 7)
    assert lines[0].startswith("  400┤") and "█" in lines[0] and lines[-1].startswith("delay in ns")
    scene.by_delay = False
    assert drawn(space.spectrum, scene, 70, 7)[0].startswith("  far┤")


def test_heights_and_an_array_along_y():
    array = {"positions_m": [[0, y, 0] for y in (-3, 0, 3)], "centre_m": [0, 0, 5], "shape": "panel"}
    paths = {"true": [], "estimators": {"music": [[[10, 0, -30, None]]]}, "array": array, "seq": 0}
    scene = scene_of(music={}, monitor={"paths": paths})
    lines = drawn(maps.path_map, scene, 80, 22)
    assert len({(line.index("▪"), line.count("▪")) for line in lines if "▪" in line}) == 1
    assert sum("▪" in line for line in lines) == 3
    lines = drawn(maps.heights, scene, 46, 9)  # from 7.5 m down to -2.5 m
    assert lines[where(lines, "▪")[1]].startswith("    5┤") and where(lines[:-1], " 1") == (39, 5)
    assert drawn(places.path_list, scene)[1].split() == ["1", "10", "0.00", "-30.00", "0"]


def test_a_trail_keeps_its_tracks_colour_with_no_monitor():
    trail = [[x, 5, 0, math.degrees(math.atan2(5, x)), math.nan] for x in range(-4, 5)]
    track = {"user_id": 3, "position_m": [4, 5, 0], "azimuth_deg": 51.3, "elevation_deg": None}
    track |= {"speed_m_s": 1.5, "frames": 9, "trail": trail}
    scene = scene_of(tracker={"tracks": {"centre_m": [0, 0, 0], "users": [track]}})
    maps.path_map(canvas := Canvas(80, 14), scene)
    coloured = [
        "".join(part.text for part in row if part.style.color and part.style.color.name == SERIES[3])
        for row in canvas.segments()[1:]
    ]
    (line,) = filter(None, coloured)
    assert len(line) > 20 and line.endswith("3")
    assert drawn(places.track_list, scene)[1].split() == ["3", "4", "5", "51.3", "1.50", "9"]


def test_a_frame_with_no_user_remarks_and_a_diagnosis():
    said = {"remarks": ["9 users asked for, [b] fit"], "diagnosis": ["the phase sign is the other one " * 2]}
    monitor = {
        "paths": {"true": [], "estimators": {"music": [[]]}},
        "figures": {"estimators": {"music": said}},
    }
    scene = scene_of(music={}, monitor=monitor)
    assert "no user in this frame" in drawn(maps.path_map, scene)[0]
    assert drawn(remarks.remarks, scene, 50, 3) == [
        "music: the phase sign is the other one the phase",
        "  sign is the other one",
        "music: 9 users asked for, [b] fit",
    ]
