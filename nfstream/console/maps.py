"""The panels that show where the signals come from: from above, and from the side."""

import math
from collections.abc import Callable
from itertools import pairwise

from nfstream.console.canvas import FAINT, MUTED, WARN, Canvas, colour, fit
from nfstream.console.numbers import metres
from nfstream.console.places import track_mark, user_marks
from nfstream.console.scene import NOBODY, Path, Scene

_TRUE = "+x*o◇△□▽"  # a true path, by user
_OLDEST = 0.6  # a bearing's trail runs from this share of the way to the rim

Dot = tuple[float, float]


def _cell(dot: Dot) -> tuple[int, int]:
    return round(dot[0]) // 2, max(round(dot[1]), 0) // 4


def path_map(canvas: Canvas, scene: Scene) -> str:
    """From above, with one scale on both axes. What lies beyond the rim is drawn on it."""
    title = f"Paths in metres: {scene.chosen}" if scene.chosen else "Paths in metres"
    if "paths" not in scene.monitor() and not scene.tracks():
        canvas.centre("no track yet" if scene.tracker else scene.absent("monitor"))
        return title
    (true, found), reach, elements = scene.paths(), scene.reach_m(), scene.array().get("positions_m", ())
    width = max((abs(x) for x, _, _ in elements), default=0)
    along_x = all(abs(y) <= 0.05 * width for _, y, _ in elements)
    sources = [path for user in (*true, *found, *map(scene.trail, scene.tracks())) for path in user]
    behind = not along_x or any(math.sin(math.radians(path.azimuth_deg)) < -0.01 for path in sources)
    room = 4 * (canvas.height - 1) - 3  # dots above the line of labels
    radius = min(room / (2 if behind else 1), canvas.width - 3)
    centre = 2 * (canvas.width // 2), 4 * ((room + 1 - (radius if behind else 0)) // 4) + 2

    def dot(path: Path) -> Dot:
        far = radius * path.level_and_height()[0] * path.range_m / reach
        far, angle = far if far < radius else radius, math.radians(path.azimuth_deg)
        return centre[0] + far * math.cos(angle), centre[1] - far * math.sin(angle)

    canvas.line(dot(Path(reach, 180)), dot(Path(reach, 0)), FAINT)
    for ring, spacing in (reach / 2, 4), (reach, 1):
        for azimuth in range(0, 361 if behind else 181, spacing):
            canvas.dot(*dot(Path(ring, azimuth)), FAINT)
    origin = scene.centre_m()
    for offset in (-reach, -reach / 2, 0, reach / 2, reach)[:: 1 if radius > 24 else 2]:
        label = metres(origin[0] + offset) + " m" * (offset == reach)
        start = _cell(dot(Path(abs(offset), 180 * (offset < 0))))[0] - len(label.split()[0]) // 2
        canvas.write(min(max(start, 0), canvas.width - len(label)), canvas.height - 1, label, MUTED)
    column, row = _cell(dot(Path(0, 0)))
    if along_x:
        canvas.write(column - 1, row, "▴▴▴", "bold")
    for x, y, _ in elements:
        place = _cell((centre[0] + radius * x / reach, centre[1] - radius * y / reach))
        canvas.write(*place, "▴" if along_x else "▪", "bold")
    _sources(canvas, scene, dot)
    _legend(canvas, scene)
    return title + f", array at y = {metres(origin[1])}" * (abs(origin[1]) > 0.01 * reach)


def heights(canvas: Canvas, scene: Scene) -> str:
    """Height against distance along the ground from the array's centre, whichever way."""
    reach, level, left = scene.reach_m(), scene.centre_m()[2], 6
    sources = [path for side in scene.paths() for user in side for path in user]
    sources += [path for track in scene.tracks() for path in scene.trail(track)]
    rises = [min(path.range_m, reach) * path.level_and_height()[1] for path in sources]
    step = reach / 4  # limits move in steps, so that they hold still
    low = step * math.floor(min([0, *rises]) / step - 0.01)
    high = step * math.ceil(max([0, *rises]) / step + 0.01)
    columns, rows = max(canvas.width - left, 2), max(canvas.height - 1, 2)

    def dot(path: Path) -> Dot:
        along, up = (min(path.range_m, reach) * share for share in path.level_and_height())
        return 2 * left + along / reach * (2 * columns - 2), 1.5 + (high - up) / (high - low) * 4 * (rows - 1)

    for row in range(rows):
        canvas.write(left - 1, row, "│", FAINT)
    middle = _cell(dot(Path(0, 0)))[1]
    for row, rise in (0, high), (rows - 1, low), (middle, 0):
        label = metres(level + rise)[:5]
        canvas.spans(0, row, [(label.rjust(left - 1), MUTED), ("┤", FAINT)])
    canvas.line(dot(Path(0, 0)), dot(Path(reach, 0)), FAINT, dashed=True)
    canvas.write(left, middle, "▪", "bold")
    canvas.write(left, rows, "0", MUTED)
    label = f"{reach:g} m away"
    canvas.write(canvas.width - len(label), rows, label, MUTED)
    _sources(canvas, scene, dot)
    return "Heights: z in metres"


def _sources(canvas: Canvas, scene: Scene, dot: Callable[[Path], Dot]) -> None:
    """Trails, then the true paths, the estimated ones, and each track's head."""
    (true, found), reach, heads = scene.paths(), scene.reach_m(), []
    for track in scene.tracks():
        trail = scene.trail(track)
        if track["position_m"] is None:
            ages = (_OLDEST + (1 - _OLDEST) * (index + 1) / len(trail) for index in range(len(trail)))
            trail = [path._replace(range_m=reach * age) for path, age in zip(trail, ages, strict=True)]
        dots = [dot(path) for path in trail if path.range_m < math.inf]
        for start, end in pairwise(dots):
            canvas.line(start, end, colour(track["user_id"]))
        heads.append((_cell(dots[-1]), track_mark(track["user_id"])))
    marks = user_marks(scene, max(len(true), len(found)))
    targets = {(user, _cell(dot(path))) for user, paths in enumerate(true) for path in paths}
    for user, place in sorted(targets):
        canvas.write(*place, _TRUE[user % len(_TRUE)], marks[user][1])
    for user, paths in enumerate(found):
        mark, style = marks[user]
        for place in (_cell(dot(path)) for path in paths):
            canvas.write(
                *place, mark, f"bold {style}" + " reverse" * ((user, place) in targets and not heads)
            )
    for place, (mark, style) in heads:
        canvas.write(*place, mark, f"bold {style} reverse")


def _legend(canvas: Canvas, scene: Scene) -> None:
    true, found = scene.paths()
    marks = user_marks(scene, min(max(len(true), len(found)), 4))
    tracks = [track_mark(track["user_id"]) for track in scene.tracks()[:4]]
    truths = [(glyph, style) for glyph, (_, style) in zip(_TRUE, marks, strict=False)]
    legend = [(sorted(marks), "bold", " found")] * any(found) + [(truths, "", " true")] * any(true)
    if tracks or (any(true) and any(found)):
        legend.append((tracks or marks, "bold reverse", " track" if tracks else " both"))
    for row, (glyphs, look, meaning) in enumerate(legend):
        canvas.spans(0, row, [*((glyph, f"{look} {style}") for glyph, style in glyphs), (meaning, MUTED)])
    if scene.nobody():
        text = fit(NOBODY, canvas.width)
        canvas.write(canvas.width - len(text), 0, text, WARN)
