"""Where the sources are: from above, from the side, and close up."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patheffects import withStroke

from nfstream.model.array import direction
from nfstream.plots import style
from nfstream.plots.shown import Shown, spread_out
from nfstream.plots.truth import Truth

_SIGMAS = 2.448  # the radius of a 95% region in two dimensions
_ELLIPSES = 40
_UNITS = ((0.3, 1.0, "m"), (0.0, 1e3, "mm"))
_STRONG, _SURE = 0.05, 0.1  # of the most power, and of its range as a deviation: a far path that is shown
_RIM = np.linspace(0, 2 * np.pi, 49)


def bounds(shown: Shown, truth: Truth | None, close: bool = False) -> np.ndarray:
    """(2, 3) the corners of what is worth showing: a few wild ranges do not set the scale."""
    few = len(shown.rows) <= 2
    groups = [shown.tracks.position_m[where] for _, where in shown.each_user()]
    groups += [shown.users.position_m[where] for _, where in shown.each_user()]
    points = [_bulk(group) for group in groups]
    if truth:
        points.append(truth.users.position_m.reshape(-1, 3))
    if close and few:
        semi_axes = np.nan_to_num(_semi_axes(shown)[shown.is_direct], posinf=0, neginf=0)
        reach = _SIGMAS * np.linalg.norm(semi_axes, axis=1)
        points += [shown.paths.position_m[shown.is_direct] + sign * reach for sign in (-1, 1)]
    if not close:
        points.append(shown.array.positions_m if shown.array else shown.centre_m[None])
        if few:
            farthest = 3 * np.nanmax(shown.users.range_m, initial=0)
            strong = shown.power > _STRONG * np.nanmax(shown.power, axis=2, keepdims=True, initial=0)
            sure = shown.std[0] < _SURE * shown.paths.range_m
            points.append(shown.paths.position_m[(shown.paths.range_m < farthest) | (strong & sure)])
    known = np.concatenate(points)
    known = known[np.isfinite(known).all(axis=1)]
    return np.array([known.min(axis=0), known.max(axis=0)]) if len(known) else np.zeros((2, 3))


def _bulk(points: np.ndarray) -> np.ndarray:
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 8:
        return points
    low, high = np.percentile(points, [10, 90], axis=0)
    reach = 0.6 * (high - low).max()
    return points[((points >= low - reach) & (points <= high + reach)).all(axis=1)]


def _semi_axes(shown: Shown) -> np.ndarray:
    """(F, K, P, 3, 3) one deviation along the range, the azimuth and the elevation, as vectors."""
    ranges, azimuths, elevations, _ = shown.paths
    along, across, upward = shown.std
    steps = [
        along[..., None] * direction(azimuths, elevations),
        (ranges * np.radians(across) * np.cos(np.radians(elevations)))[..., None] * direction(azimuths + 90),
        np.nan_to_num(ranges * np.radians(upward))[..., None] * direction(azimuths, elevations + 90),
    ]
    return np.stack(steps, axis=-2)


def draw_places(axes: Axes, shown: Shown, truth: Truth | None, view: list[int], close: bool = False) -> None:
    """The view names two of x, y and z."""
    corners = bounds(shown, truth, close)[:, view]
    size = max(np.ptp(corners, axis=0).max(), 1e-9)
    scale, unit = next((scale, unit) for least, scale, unit in _UNITS if np.abs(corners).max() >= least)

    def flat(points: np.ndarray) -> np.ndarray:
        return scale * points[..., view]

    def draw(points: np.ndarray, **look: object) -> None:
        axes.plot(*flat(points.reshape(-1, 3)).T, scalex=False, scaley=False, **look)  # type: ignore[arg-type]

    few = len(shown.rows) <= 2
    if shown.array:
        dots = style.ELEMENTS | {"markersize": 3.5 if shown.inside else 2}
        draw(shown.array.positions_m, **dots, zorder=4, label="array")
    others = shown.paths.position_m[~shown.is_direct & np.isfinite(shown.paths.range_m)]
    if len(others) and not few:
        draw(others, **style.OTHERS, markersize=3, zorder=1, rasterized=True, label="other paths")
    semi_axes, ellipses = _semi_axes(shown), _ELLIPSES if len(shown.rows) <= _ELLIPSES else 8
    for user, where in shown.each_user():
        look, places = style.look(user), shown.users.at(where)
        draw(places.position_m, **style.dots(user, len(where[0]), shown.tracked))
        own = np.zeros(shown.is_direct.shape, bool)
        own[tuple(index[spread_out(len(index), ellipses)] for index in where)] = True
        own &= np.isfinite(shown.paths.azimuth_deg) & (few | shown.is_direct) & (user >= 0)
        placed = own & np.isfinite(shown.paths.range_m)
        if few and (placed & ~shown.is_direct).any():
            hollow = {"markersize": 4, "markerfacecolor": "white", "linestyle": "", "zorder": 2}
            draw(shown.paths.position_m[placed & ~shown.is_direct], **look, **hollow, label="other paths")
        _ellipses(axes, flat(shown.paths.position_m[placed]), flat(semi_axes[placed]), look["color"])
        far = shown.paths.at(own & ~placed)
        far = far if few else far.at(slice(-4, None))
        if len(far.azimuth_deg) and not close:
            ends = shown.centre_m + 3 * size * direction(far.azimuth_deg, far.elevation_deg)
            rays = [[flat(shown.centre_m), end] for end in flat(ends)]
            dashed = {"linewidth": 0.6, "linestyle": ":", "label": "bearing with no range"}
            axes.add_collection(LineCollection(rays, color=look["color"], **dashed), autolim=False)  # type: ignore[arg-type]
        if user >= 0:
            _trail(axes, flat(shown.tracks.position_m[where]), user)
    if truth:
        for user in range(truth.users.range_m.shape[1]):
            draw(truth.users.position_m[:, user], **truth.look())
    axes.dataLim.set_points(scale * (corners + 0.04 * size * np.array([[-1], [1]])))
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_xlabel(f"{'xyz'[view[0]]} ({unit})")
    axes.set_ylabel(f"{'xyz'[view[1]]} ({unit})")
    axes.locator_params(nbins=6)
    style.tidy(axes)


def _ellipses(axes: Axes, centres: np.ndarray, semi_axes: np.ndarray, colour: str) -> None:
    """The shadows on the page of error ellipsoids, from (E, 2) centres and (E, 3, 2) deviations."""
    known = np.isfinite(semi_axes).all(axis=(1, 2))
    if not known.any():
        return
    _, lengths, directions = np.linalg.svd(semi_axes[known], full_matrices=False)
    circle = _SIGMAS * np.stack([np.cos(_RIM), np.sin(_RIM)], axis=1)
    rims = centres[known, None] + circle @ (lengths[..., None] * directions)
    ellipses = PolyCollection(
        list(rims),
        facecolor=(colour, 0.1),
        edgecolor=(colour, 0.55),
        linewidth=0.6,
        label="95% error ellipse",
    )
    axes.add_collection(ellipses, autolim=False)


def _trail(axes: Axes, points: np.ndarray, user: int) -> None:
    known = points[np.isfinite(points).all(axis=1)]
    if not len(known):
        return
    look, halo = style.look(user), [withStroke(linewidth=2.6, foreground="white")]
    axes.plot(*points.T, color=look["color"], linewidth=1.6, zorder=5, label="track", path_effects=halo)
    axes.plot(*known[-1], **look, markersize=7, markeredgecolor="white", zorder=7)
    axes.annotate(
        str(user),
        tuple(known[-1]),
        (5, 5),
        textcoords="offset points",
        weight="bold",
        path_effects=halo,
        zorder=8,
    )
