"""Running figures for a stream of estimates: errors, their bounds, and what estimates say of themselves."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from nfstream.metrics.errors import nmse, user_nmse
from nfstream.metrics.frame_bounds import PARAMETRIC, PR_CRB_P, PR_CRB_U, Bounder, FrameBounds
from nfstream.metrics.tally import Tally
from nfstream.metrics.truth import COORDINATES, Truth

FIRST_FRAMES = 20
_MEDIAN_OF_HALF_NORMAL = 0.6745  # the median |error| of a Gaussian, in standard deviations
_COUNTS = ("frames", "invalid", "empty", "miscounted")

Tallies = defaultdict[str, Tally]
Found = tuple[dict[str, np.ndarray], Mapping[str, Any]]  # the arrays and the meta of an estimates frame


class Scoreboard:
    """Scores each frame's estimates against whatever truth there is.

    NMSE and PR-CRBp are worked out for every frame. PR-CRBu, the parametric CRB and the bounds on position
    cost ten times as much: they are worked out for the `FIRST_FRAMES`, then for every `bounds_every`-th frame
    number. The two channel bounds are kept as ratios to PR-CRBp, which do not depend on the SNR: the median
    ratio for PR-CRBu, whose tail is heavy, and the mean for the parametric CRB.
    """

    def __init__(self, bounds_every: int = 1) -> None:
        self.bounds_every = bounds_every
        self.frames = 0
        self._labels: dict[str, dict[str, Any]] = {}
        self._tallies: defaultdict[str, Tallies] = defaultdict(lambda: defaultdict(Tally))
        self._shared: Tallies = defaultdict(Tally)
        self._bounder = Bounder()
        self._identities: dict[str, list[int]] = {}  # by estimator, each true user's last `user_id`

    def add(self, seq: int, estimates: Mapping[str, Found], truth: Truth | None) -> None:
        """Take in one frame: the estimates by name, and its truth."""
        self.frames += 1
        due = self.frames <= FIRST_FRAMES or seq % self.bounds_every == 0
        with np.errstate(all="ignore"):  # a truth of zeros or NaN gives NaN, which the tallies leave out
            bounds = self._bounder.of(truth, due) if truth else FrameBounds()
            self._shared[PR_CRB_P].add(bounds.floor)
            for key, ratio in (bounds.ratios or {}).items():
                self._shared[key].rank(ratio)
            sending = truth.sending() if truth else None
            users = None if sending is None else np.count_nonzero(sending)
            for name, (found, meta) in estimates.items():
                labels, tallies = self._label(name, meta), self._tallies[name]
                if not meta.get("valid", True):
                    labels["invalid"] += 1
                    continue
                heard = meta.get("user_count")
                labels["frames"] += 1
                labels["empty"] += int(heard == 0)
                labels["miscounted"] += int(heard is not None and users is not None and heard != users)
                if heard != 0:
                    self._take_claims(tallies, found, heard)
                if truth and found["H_hat"].shape[-2] == truth.array.elements:
                    self._score(name, found, meta, truth, bounds, due)

    def _score(
        self,
        name: str,
        found: dict[str, np.ndarray],
        meta: Mapping[str, Any],
        truth: Truth,
        bounds: FrameBounds,
        due: bool,
    ) -> None:
        tallies, blind = self._tallies[name], self._labels[name]["aligned"]
        columns = truth.columns(found, meta.get("ordered", True))
        # A blind estimate from a longer covariance has that many more snapshots behind it.
        share = truth.S.shape[-2] / meta["snapshots"] if blind and truth.S is not None else 1.0
        if (H := truth.channels_like(found["H_hat"])) is not None:
            self._take_errors(tallies, found["H_hat"], H, columns, blind)
            tallies["floor"].add(bounds.floor * share)
        if "azimuth_deg" not in found or truth.azimuth_deg is None or len(columns) != len(truth.azimuth_deg):
            return
        tracked = "user_id" in found
        if tracked:
            self._follow(name, found["user_id"], columns, ~np.isnan(truth.azimuth_deg[:, 0]))
        if due or truth.azimuth_deg.shape[1] == 1:
            for errors in truth.path_errors(found, columns):
                for key, error in errors.items():
                    tallies[key].rank(error)
        if "user_position_m" in found and (due or tracked or truth.gain is None):
            for error in truth.distances(found["user_position_m"], columns):
                tallies["position_m"].rank(math.inf if math.isnan(error) else error)  # put in the far field
        if "track_position_m" in found:
            for error in truth.distances(found["track_position_m"], columns):
                tallies["track_m"].rank(error)
        if bounds.bounds and bounds.variance is not None:
            deviations = bounds.bounds.deviations(bounds.variance * share, blind)
            for key in deviations.keys() & COORDINATES:
                for value in deviations[key][:, 0].tolist():
                    tallies[f"{key} bound"].rank(value)

    def _label(self, name: str, meta: Mapping[str, Any]) -> dict[str, Any]:
        if (labels := self._labels.get(name)) is None:
            labels = self._labels[name] = {**dict.fromkeys(_COUNTS, 0), "identity_changes": None}
        labels.update(method=meta.get("method"), mode=meta.get("mode"), aligned=bool(meta.get("blind")))
        labels["remarks"] = list(meta.get("remarks") or ())
        return labels

    def _follow(self, name: str, user_id: np.ndarray, columns: np.ndarray, sending: np.ndarray) -> None:
        """Count the users whose `user_id` is not the one that they last had.

        Where two users came out as one, nothing says whose the column is, and the frame is passed over.
        """
        labels, last = self._labels[name], self._identities.setdefault(name, [])
        labels["identity_changes"] = labels["identity_changes"] or 0
        last += [-1] * (len(columns) - len(last))
        if (columns[sending] >= 0).all():
            for user in np.flatnonzero(sending).tolist():
                if (identity := int(user_id[columns[user]])) >= 0:
                    labels["identity_changes"] += last[user] not in (-1, identity)
                    last[user] = identity

    @staticmethod
    def _take_claims(tallies: Tallies, found: dict[str, np.ndarray], heard: int | None) -> None:
        for key in ("predicted_nmse", "explained"):
            if key in found:
                tallies[key].add(_mean(found[key].tolist()))
        if "misfit" in found:
            tallies["misfit"].rank(_mean(found["misfit"].tolist()))
        if "azimuth_deg" in found and (users := heard or len(found["azimuth_deg"])):
            tallies["paths"].add(np.count_nonzero(np.isfinite(found["azimuth_deg"])) / users)

    @staticmethod
    def _take_errors(
        tallies: Tallies, H_hat: np.ndarray, H: np.ndarray, columns: np.ndarray, blind: bool
    ) -> None:
        in_order = H_hat.shape == H.shape and columns.tolist() == list(range(len(columns)))
        errors = nmse(H_hat, H, blind).tolist() if in_order else [math.nan]
        if not math.isfinite(sum(errors)):
            errors = user_nmse(H_hat, H, columns, blind).tolist()
        if math.isfinite(mean := _mean(errors)):
            tallies["nmse"].rank(mean)
            for user, error in enumerate(errors):
                tallies[f"user {user}"].add(error)

    def totals(self) -> dict[str, dict[str, tuple[int, float]]]:
        """Counts and sums by estimator, whose differences give means over a stretch of frames."""
        keys = ("nmse", "floor", "predicted_nmse", "explained", "misfit")
        return {
            name: {key: (tallies[key].count, tallies[key].total) for key in keys}
            for name, tallies in self._tallies.items()
        }

    def bound_ratios(self) -> dict[str, float | None]:
        """Each channel bound over PR-CRBp."""
        return {
            PR_CRB_P: 1.0,
            PR_CRB_U: self._shared[PR_CRB_U].median,
            PARAMETRIC: self._shared[PARAMETRIC].mean,
        }

    def figures(self) -> dict[str, Any]:
        """Everything so far, as plain values. NMSEs are linear, and what is unknown is None."""
        ratios, floor = self.bound_ratios(), self._shared[PR_CRB_P]
        estimators = {name: self._figures_of(name, ratios) for name in self._labels}
        return {
            "frames": self.frames,
            "bounds": {name: scaled(floor.mean, ratio) for name, ratio in ratios.items()},
            "bounds_now": {name: scaled(floor.last, ratio) for name, ratio in ratios.items()},
            "estimators": estimators,
            "crowded": any(each["azimuth_error_deg"]["note"] == "crowded" for each in estimators.values()),
        }

    def _figures_of(self, name: str, ratios: dict[str, float | None]) -> dict[str, Any]:
        labels, tallies = self._labels[name], self._tallies[name]
        bound_name = PR_CRB_U if labels["aligned"] else PR_CRB_P
        users = [tally for key, tally in tallies.items() if key.startswith("user ")]
        bound = scaled(tallies["floor"].mean, ratios[bound_name])
        error = tallies["nmse"].mean
        return labels | {
            "nmse": error,
            "nmse_now": tallies["nmse"].last,
            "nmse_median": tallies["nmse"].median,
            "nmse_by_user": [tally.mean for tally in users],
            "nmse_now_by_user": [tally.last for tally in users],
            "bound_name": bound_name,
            "bound": bound,
            "gap_db": 10 * math.log10(error / bound) if error and bound and bound < math.inf else None,
            "predicted_nmse": tallies["predicted_nmse"].mean,
            "explained": tallies["explained"].mean,
            "misfit": tallies["misfit"].median,
            "paths": tallies["paths"].mean,
            "fits_badly": _fits_badly(labels, tallies),
            **_positions(tallies),
        }

    def state(self) -> dict[str, Any]:
        """Plain values for `restore`."""
        return {
            "frames": self.frames,
            "labels": {name: dict(labels) for name, labels in self._labels.items()},
            "identities": {name: list(last) for name, last in self._identities.items()},
            "shared": _states(self._shared),
            "tallies": {name: _states(tallies) for name, tallies in self._tallies.items()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.frames, self._labels = state["frames"], state["labels"]
        self._identities = state["identities"]
        self._shared.update(_restored(state["shared"]))
        for name, tallies in state["tallies"].items():
            self._tallies[name].update(_restored(tallies))


def scaled(value: float | None, factor: float | None) -> float | None:
    """The product, where both are known. An infinite factor wins over a zero."""
    if value is None or factor is None:
        return None
    return math.inf if factor == math.inf else value * factor


def _fits_badly(labels: dict[str, Any], tallies: Tallies) -> bool:
    """Much energy is left over, and it is not noise. MUSIC and the paper modes leave some by design."""
    if labels["method"] == "music" or labels["mode"] == "paper" or tallies["explained"].mean is None:
        return False
    misfit = tallies["misfit"].median
    return tallies["explained"].mean < 0.8 and (misfit is None or misfit > 3)


def _positions(tallies: Tallies) -> dict[str, dict[str, Any]]:
    """Each error beside its bound: the median error of an unbiased estimator that reaches the CRB.

    A bound far above the error says nothing of this estimator, and `note` has a word to show in its place.
    """
    errors: dict[str, dict[str, Any]] = {}
    word = "no bound"
    for key in ("azimuth_deg", "range_m", "elevation_deg", "delay_s", "position_m", "track_m"):
        median, bound = tallies[key].median, scaled(tallies[f"{key} bound"].median, _MEDIAN_OF_HALF_NORMAL)
        idle = bound is not None and bound > 10 * (median or math.inf)
        if idle and key == "azimuth_deg" and (tallies["paths"].mean or 0) > 1:
            word = "crowded"
        note = word if idle or bound == math.inf or (bound and word == "crowded") else None
        errors[key.replace("_", "_error_")] = {
            "median": median, "bound": bound, "rms": tallies[key].rms, "note": note
        }  # fmt: skip
    return errors


def _mean(values: list[float]) -> float:
    """Of those that are not NaN, as a silent user's are."""
    known = [value for value in values if value == value]
    return sum(known) / len(known) if known else math.nan


def _states(tallies: Tallies) -> dict[str, Any]:
    return {key: tally.state() for key, tally in tallies.items()}


def _restored(states: dict[str, Any]) -> dict[str, Tally]:
    return {key: Tally.restored(state) for key, state in states.items()}
