"""Running figures of one estimator's results, for the report at the end of `nfstream estimate`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nfstream.metrics.errors import user_nmse
from nfstream.metrics.truth import Truth

_SHOWN_FRAMES = 3
_SHOWN_PATHS = 3
_LISTED = 10
_MEDIAN_OF = 2000  # errors of each kind that are kept, from the start
_RANGE_UNRESOLVED = 1  # the bit of path_flags
_PATH = (
    "range_m", "range_std_m", "azimuth_deg", "azimuth_std_deg", "elevation_deg", "elevation_std_deg",
    "delay_s", "delay_std_s", "path_flags",
)  # fmt: skip

Found = dict[str, np.ndarray]


class Review:
    """`kept` holds only plain values and arrays, and its size is bounded.

    Frames that are not valid count as `flagged`, and those of noise alone as `silent`. Neither enters a mean,
    but for the NMSE of a true user who was missed.
    """

    def __init__(self) -> None:
        self.kept: dict[str, Any] = {"frames": 0, "flagged": 0, "silent": 0, "delays": False}
        self.kept |= {"first_flagged": [], "paths": [], "remarks": [], "sums": {}, "errors": {}}

    def add(self, seq: int, found: Found, meta: Mapping[str, Any], truth: Truth | None) -> None:
        kept = self.kept
        kept["frames"] += 1
        kept["blind"], kept["delays"] = bool(meta["blind"]), kept["delays"] or "delay_s" in found
        if meta.get("remarks"):
            kept["remarks"] = list(dict.fromkeys([*kept["remarks"], *meta["remarks"]]))[:_SHOWN_PATHS]
        if not meta["valid"]:
            kept["flagged"] += 1
            kept["first_flagged"] = [*kept["first_flagged"], seq][:_LISTED]
            return
        counts = np.count_nonzero(~np.isnan(found["azimuth_deg"]), axis=1)
        users = len(counts) if meta.get("user_count") is None else meta["user_count"]
        with np.errstate(all="ignore"):
            if users:
                self._add_users(seq, found, counts, users)
            else:
                kept["silent"] += 1
            if truth:
                self._score(found, meta, truth)

    def _add_users(self, seq: int, found: Found, counts: np.ndarray, users: int) -> None:
        kept = self.kept
        if kept["frames"] - kept["flagged"] - kept["silent"] <= _SHOWN_FRAMES:
            for user in np.flatnonzero(counts).tolist():
                kept["paths"] += [row | {"seq": seq} for row in _rows(found, user, counts[user])]
        heard = counts > 0 if users < len(counts) else slice(None)
        self._tally("users", [users])
        self._tally("paths", counts[heard])
        self._tally("explained", found["explained"][heard])
        self._tally("log_misfit", np.log(found["misfit"][heard]))
        self._tally("predicted_nmse", found["predicted_nmse"][heard])

    def _score(self, found: Found, meta: Mapping[str, Any], truth: Truth) -> None:
        columns = truth.columns(found, meta.get("ordered", True))
        if (H := truth.channels_like(found["H_hat"])) is not None:
            self._tally("nmse", user_nmse(found["H_hat"], H, columns, meta["blind"]))
            if "H_ls" in found and found["H_ls"].shape == H.shape:
                self._tally("ls_nmse", user_nmse(found["H_ls"], H, columns, False))
        if truth.azimuth_deg is None or len(truth.azimuth_deg) != len(columns):
            return
        ranges, azimuths = np.reshape(truth.position_errors(found, columns), (-1, 2)).T
        self._keep("range", ranges)
        self._keep("azimuth", azimuths)
        self._tally("square_range_error", ranges**2)
        self._tally("square_azimuth_error", azimuths**2)
        self._tally("infinite_range_error", np.isinf(ranges))
        if "user_position_m" in found and (truth.position_m is not None or "track_position_m" in found):
            apart = np.array(truth.distances(found["user_position_m"], columns))
            self._keep("position", np.where(np.isnan(apart), np.inf, apart))  # put in the far field
        if "track_position_m" in found:
            self._keep("track", np.array(truth.distances(found["track_position_m"], columns)))

    def _keep(self, name: str, errors: np.ndarray) -> None:
        kept = self.kept["errors"].get(name, np.empty(0))
        if len(kept) < _MEDIAN_OF:
            self.kept["errors"][name] = np.concatenate([kept, errors[~np.isnan(errors)]])[:_MEDIAN_OF]

    def _tally(self, name: str, values: Any) -> None:
        finite = [value for value in np.asarray(values, dtype=float).tolist() if math.isfinite(value)]
        total, count = self.kept["sums"].get(name, (0.0, 0))
        self.kept["sums"][name] = total + sum(finite), count + len(finite)

    def figures(self) -> dict[str, Any]:
        """The counts and first paths, and under `mean` and `median` each figure that any frame had."""
        errors = {name: values for name, values in self.kept["errors"].items() if len(values)}
        return {key: value for key, value in self.kept.items() if key not in ("sums", "errors")} | {
            "mean": {name: total / count for name, (total, count) in self.kept["sums"].items() if count},
            "median": {name: float(np.median(values)) for name, values in errors.items()},
            "median_of_all": all(len(values) < _MEDIAN_OF for values in errors.values()),
        }


def _rows(found: Found, user: int, count: int) -> list[dict[str, Any]]:
    """A user's strongest paths, and the direct one where delays tell it."""
    power = np.abs(found["gain"][user, :count]) ** 2
    direct = int(found["direct_path"][user]) if "direct_path" in found else -1
    marked = direct if "delay_s" in found else -1
    about: dict[str, Any] = {"user": user, "place": None}
    if direct >= 0 and not found["path_flags"][user, direct] & _RANGE_UNRESOLVED:
        place = found["user_position_m"][user]
        about["place"] = place.tolist() if np.isfinite(place).all() else None
    if "user_id" in found:
        about["user_id"] = int(found["user_id"][user])
    paths = [*range(min(count, _SHOWN_PATHS))]
    if marked >= len(paths):
        paths[-1] = marked
    return [
        {name: found[name][user, path].item() for name in _PATH if name in found}
        | {"path": path, "direct": path == marked, "share": float(power[path] / power.sum())}
        | about
        for path in paths
    ]
