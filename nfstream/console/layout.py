"""Which panels each view has, and where they go on a screen of a given size."""

from collections.abc import Callable, Sequence

from textual.geometry import Region

from nfstream.console import accuracy, machinery, maps, places, remarks, space
from nfstream.console.canvas import Canvas
from nfstream.console.scene import Scene

PANELS: dict[str, Callable[[Canvas, Scene], str]] = {  # each draws itself, and returns its title
    "nmse": accuracy.nmse_plot,
    "scores": accuracy.scores,
    "positions": accuracy.positions,
    "remarks": remarks.remarks,
    "map": maps.path_map,
    "heights": maps.heights,
    "list": places.path_list,
    "tracks": places.track_list,
    "spectrum": space.spectrum,
    "other-spectrum": space.other_spectrum,
    "eigenvalues": space.eigenvalues,
    "power": space.element_power,
    "graph": machinery.graph,
    "blocks": machinery.blocks,
    "links": machinery.links,
    "log": machinery.log,
}
VIEWS = ("Overview", "Paths", "Spectrum", "Array", "Blocks", "Log")

_BORDER = 2
_FILL = 0  # a height: share what the others leave
Column = Sequence[tuple[str, int]]


def arrange(view: str, area: Region, scene: Scene) -> dict[str, Region]:
    """The region of each panel that the view shows."""
    wide = area.width >= 120 and area.height >= 34
    third = max(area.height // 3, 5)
    scored = len(scene.figures().get("estimators", ())) or len(scene.estimators) + 1
    scores = "scores", min(scored + 2 + _BORDER, area.height // 2)
    positions = "positions", min(max(scored - 1, len(scene.estimators)) + 2 + _BORDER, third)
    tracks = [("tracks", min(max(len(scene.tracks()), 2) + 1 + _BORDER, third))] * bool(scene.tracker)
    heights = [("heights", _FILL)] * scene.has_heights()
    blocks = len(scene.blocks) + 1 + _BORDER
    graph = len(machinery.graph_lines(scene)) + _BORDER
    left: Column
    right: Column = []
    share = 0.62
    said = len(remarks.lines(scene, (round(share * area.width) if wide else area.width) - _BORDER))
    notes = [("remarks", min(said + _BORDER, area.height // 2 if view == "Log" else third - 1))] * bool(said)
    if view == "Overview" and wide:
        left = [("nmse", _FILL), scores, *notes, *tracks, ("blocks", min(blocks, third))]
        left = [*left, *[("log", 6)] * (area.height >= 42 or not (notes or tracks))]
        bars = 6 if area.height < 50 else 8
        right = [("map", _FILL), *heights, ("spectrum", _FILL)]
        if any(block["type"] == "covariance" for block in scene.blocks.values()):
            right = [*right, ("eigenvalues", bars), *[("power", bars)] * (not heights)]
        right = [*right, ("graph", min(graph, 6))]
    elif view == "Overview":
        left = [("nmse", _FILL), scores, *notes, *[("blocks", min(blocks, third))] * (area.height >= 30)]
    elif view == "Paths" and wide:
        left = [("map", _FILL), ("spectrum", third - 1), positions]
        right, share = [*heights, *tracks, ("list", _FILL)], 0.56
    elif view == "Paths":
        regions = _stack([("map", _FILL), *(tracks or [positions])], area)
        if heights and "map" in regions and area.width > 40:
            regions["map"], regions["heights"] = regions["map"].split_vertical(round(0.6 * area.width))
        return regions
    elif view == "Spectrum":
        left = [
            ("spectrum", _FILL),
            *[("other-spectrum", _FILL)] * (scene.has_delays() and area.height >= 34),
        ]
    elif view == "Array":
        left = [("eigenvalues", _FILL), ("power", _FILL)]
    elif view == "Blocks":
        top = [("graph", min(graph, third))]
        left = [*top, ("blocks", min(blocks, area.height - top[0][1] - 5)), ("links", _FILL)]
    else:
        left = [*notes, ("log", _FILL)]
    first, second = area.split_vertical(round(share * area.width) if right else area.width)
    return _stack(left, first) | _stack(right, second)


def topics(panels: Sequence[str], scene: Scene) -> dict[str, list[str]]:
    """What to ask of each block. Nothing is computed for a panel that is not on the screen."""
    wanted = {
        "monitor": ["history"] * ("nmse" in panels) + ["paths"] * ("map" in panels or "spectrum" in panels),
        "tracker": ["tracks"],
        "covariance": ["covariance"] * ("eigenvalues" in panels),
    }
    asked = {name: wanted.get(block["type"], []) for name, block in scene.blocks.items()}
    if scene.chosen and "spectrum" in panels:
        asked[scene.chosen] = ["spectrum"]
    return asked


def _stack(column: Column, area: Region) -> dict[str, Region]:
    spare = area.height - sum(height for _, height in column)
    fillers = sum(height == _FILL for _, height in column)
    regions, top = {}, area.y
    for name, height in column:
        if height == _FILL:
            height = -(-spare // fillers)
            spare, fillers = spare - height, fillers - 1
        height = min(height, area.bottom - top)
        if height > _BORDER and area.width > 10:
            regions[name] = Region(area.x, top, area.width, height)
            top += height
    return regions
