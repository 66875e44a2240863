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
_MEDIAN_OF = 2000  # position errors that are kept, from the start
_PATH = ("range_m", "range_std_m", "azimuth_deg", "azimuth_std_deg", "path_flags")


class Review:
    """`kept` holds only plain values and arrays, and its size is bounded."""

    def __init__(self) -> None:
        self.kept: dict[str, Any] = {"frames": 0, "flagged": 0, "first_flagged": [], "paths": []}
        self.kept |= {"sums": {}, "errors": np.empty((0, 2))}

    def add(
        self, seq: int, found: dict[str, np.ndarray], meta: Mapping[str, Any], truth: Truth | None
    ) -> None:
        kept = self.kept
        kept["frames"] += 1
        kept["blind"] = bool(meta["blind"])
        if not meta["valid"]:
            kept["flagged"] += 1
            kept["first_flagged"] = [*kept["first_flagged"], seq][:_LISTED]
            return
        counts = np.count_nonzero(~np.isnan(found["azimuth_deg"]), axis=1)
        if kept["frames"] - kept["flagged"] <= _SHOWN_FRAMES:
            self._keep_paths(seq, found, counts)
        with np.errstate(all="ignore"):
            self._tally("users", [len(counts)])
            self._tally("paths", counts)
            self._tally("explained", found["explained"])
            self._tally("log_misfit", np.log(found["misfit"]))
            self._tally("predicted_nmse", found["predicted_nmse"])
            if truth:
                self._score(found, meta, truth)

    def _keep_paths(self, seq: int, found: dict[str, np.ndarray], counts: np.ndarray) -> None:
        for user, count in enumerate(counts):
            power = np.abs(found["gain"][user, :count]) ** 2
            for path in range(min(count, _SHOWN_PATHS)):
                row = {name: found[name][user, path].item() for name in _PATH}
                share = float(power[path] / power.sum()) if power.any() else math.nan
                self.kept["paths"].append(row | {"seq": seq, "user": user, "path": path, "share": share})

    def _score(self, found: dict[str, np.ndarray], meta: Mapping[str, Any], truth: Truth) -> None:
        columns = truth.columns(found, meta.get("ordered", True))
        if truth.H is not None:
            self._tally("nmse", user_nmse(found["H_hat"], truth.H, columns, meta["blind"]))
            if "H_ls" in found and found["H_ls"].shape == truth.H.shape:
                self._tally("ls_nmse", user_nmse(found["H_ls"], truth.H, columns, False))
        if truth.azimuth_deg is not None and len(truth.azimuth_deg) == len(columns):
            errors = np.reshape(truth.position_errors(found, columns), (-1, 2))
            if len(self.kept["errors"]) < _MEDIAN_OF:
                self.kept["errors"] = np.concatenate([self.kept["errors"], errors])[:_MEDIAN_OF]
            ranges, azimuths = errors.T
            self._tally("square_range_error", ranges**2)
            self._tally("square_azimuth_error", azimuths**2)
            self._tally("infinite_range_error", np.isinf(ranges))

    def _tally(self, name: str, values: Any) -> None:
        finite = [value for value in np.asarray(values, dtype=float).tolist() if math.isfinite(value)]
        total, count = self.kept["sums"].get(name, (0.0, 0))
        self.kept["sums"][name] = total + sum(finite), count + len(finite)

    def figures(self) -> dict[str, Any]:
        """The counts and first paths, and under `mean` each figure that any frame had."""
        means = {name: total / count for name, (total, count) in self.kept["sums"].items() if count}
        errors = self.kept["errors"]
        figures = {key: value for key, value in self.kept.items() if key not in ("sums", "errors")}
        median = np.median(errors, axis=0).tolist() if len(errors) else None
        return figures | {"mean": means, "median_errors": median, "median_of_all": len(errors) < _MEDIAN_OF}
