"""Which panels each view has, and where they go on a screen of a given size."""

from collections.abc import Callable, Sequence

from textual.geometry import Region

from nfstream.console import accuracy, machinery, space
from nfstream.console.canvas import Canvas
from nfstream.console.scene import Scene

PANELS: dict[str, Callable[[Canvas, Scene], str]] = {  # each draws itself, and returns its title
    "nmse": accuracy.nmse_plot,
    "scores": accuracy.scores,
    "positions": accuracy.positions,
    "map": space.path_map,
    "list": space.path_list,
    "spectrum": space.spectrum,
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
    positions = "positions", min(len(scene.estimators) + 2 + _BORDER, third)
    blocks = len(scene.blocks) + 1 + _BORDER
    graph = len(machinery.graph_lines(scene)) + _BORDER
    left: Column
    right: Column = []
    share = 0.62
    if view == "Overview" and wide:
        left = [("nmse", _FILL), scores, ("blocks", min(blocks, third)), ("log", 6)]
        bars = 6 if area.height < 50 else 8
        right = [("map", _FILL), ("spectrum", _FILL), ("eigenvalues", bars), ("power", bars), ("graph", 6)]
    elif view == "Overview":
        left = [("nmse", _FILL), scores, *[("blocks", min(blocks, third))] * (area.height >= 30)]
    elif view == "Paths" and wide:
        left, right, share = [("map", _FILL), ("spectrum", third - 1), positions], [("list", _FILL)], 0.6
    elif view == "Paths":
        left = [("map", _FILL), positions]
    elif view == "Spectrum":
        left = [("spectrum", _FILL)]
    elif view == "Array":
        left = [("eigenvalues", _FILL), ("power", _FILL)]
    elif view == "Blocks":
        top = [("graph", min(graph, third))]
        left = [*top, ("blocks", min(blocks, area.height - top[0][1] - 5)), ("links", _FILL)]
    else:
        left = [("log", _FILL)]
    first, second = area.split_vertical(round(share * area.width) if right else area.width)
    return _stack(left, first) | _stack(right, second)


def topics(panels: Sequence[str], scene: Scene) -> dict[str, list[str]]:
    """What to ask of each block. Nothing is computed for a panel that is not on the screen."""
    wanted = {
        "monitor": ["history"] * ("nmse" in panels) + ["paths"] * ("map" in panels),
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
