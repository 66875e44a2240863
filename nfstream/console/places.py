"""The newest frame's paths and the tracks, as tables, and the mark and colour of each user."""

import math
from itertools import zip_longest

from nfstream.console.canvas import MUTED, Canvas, Span, colour
from nfstream.console.numbers import metres, time_unit
from nfstream.console.scene import NOBODY, Path, Scene
from nfstream.wording import counted

_MARKS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"


def track_mark(number: int) -> Span:
    return (_MARKS[number % len(_MARKS)], colour(number)) if number >= 0 else ("?", MUTED)


def user_marks(scene: Scene, count: int) -> list[Span]:
    """By track where there are tracks, so that a user keeps both; else by its place in the list, from 1."""
    if (numbers := scene.user_ids()) is not None:
        return [track_mark(number) for number in [*numbers, *[-1] * count][:count]]
    if scene.tracker:  # the monitor sees the paths before they are tracked
        return [("•", MUTED)] * count
    return [(_MARKS[user + 1] if user + 1 < len(_MARKS) else "#", colour(user)) for user in range(count)]


def path_list(canvas: Canvas, scene: Scene) -> str:
    true, found = scene.paths()
    delays = [abs(path.delay_s) for user in found for path in user if path.delay_s is not None]
    scale, unit = time_unit(max(delays, default=0))
    solid, height = scene.has_heights(), scene.centre_m()[2]

    def cells(path: Path | None, whole: bool) -> list[str]:
        if path is None:
            return [""] * (2 + whole * (2 * solid + bool(delays)))
        texts = [metres(path.range_m), f"{path.azimuth_deg:.2f}"]
        if whole and solid:
            z = height + path.range_m * path.level_and_height()[1]
            texts += [f"{path.elevation_deg or 0:.2f}", metres(z) if math.isfinite(z) else ""]
        return texts + [f"{scale * (path.delay_s or 0):.1f}"] * (whole and bool(delays))

    short = solid or bool(delays)
    heads = ["user", ">range, m", ">az, °" if short else ">azimuth, °"]
    heads += [">el, °", ">z, m"] * solid + [f">{unit}"] * bool(delays)
    heads += [">true range", ">true az" if short else ">true azimuth"] * bool(true)
    rows: list[list[Span]] = []
    users = list(zip_longest(found, true, fillvalue=()))
    for (mark, style), (ours, theirs) in zip(user_marks(scene, len(users)), users, strict=True):
        for our, their in zip_longest(ours, theirs):
            texts = cells(our, True) + cells(their, False) * bool(true)
            rows.append([(mark, f"bold {style}"), *((text, "") for text in texts)])
    if not rows:
        canvas.centre(NOBODY if scene.nobody() else scene.absent("monitor"))
        return "Paths"
    canvas.table(0, heads, rows, scene.scroll)
    return f"Frame {scene.monitor()['paths']['seq']}, each list strongest first"


def track_list(canvas: Canvas, scene: Scene) -> str:
    solid, rows = scene.has_heights(), []
    for track in scene.tracks():
        place = [metres(value) for value in track["position_m"] or ()] or ["far", "", ""]
        speed = "-" if track["speed_m_s"] is None else f"{track['speed_m_s']:.2f}"
        texts = [*place[: 2 + solid], f"{track['azimuth_deg']:.1f}"]
        texts += [f"{track['elevation_deg'] or 0:.1f}"] * solid + [speed, str(track["frames"])]
        rows.append(
            [(str(track["user_id"]), f"bold {colour(track['user_id'])}"), *((text, "") for text in texts)]
        )
    heads = ["user", ">x, m", ">y, m", *[">z, m"] * solid, ">az, °", *[">el, °"] * solid, ">m/s", ">frames"]
    if rows:
        canvas.table(0, heads, rows, scene.scroll)
    else:
        canvas.centre("no track: a source gets one within 5 frames")
    changes = scene.figures().get("estimators", {}).get(scene.tracker, {}).get("identity_changes")
    return "Tracks" + ("" if changes is None else f": {counted(changes, 'change')} of identity")
