"""Running figures for a stream of estimates: errors, their bounds, and what estimates say of themselves."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from nfstream.metrics.bounds import Bounds, least_squares_variance, pr_crb_p
from nfstream.metrics.errors import nmse, user_nmse
from nfstream.metrics.tally import Tally
from nfstream.metrics.truth import Truth

PR_CRB_P, PR_CRB_U, PARAMETRIC = "PR-CRBp", "PR-CRBu", "parametric CRB"
FIRST_FRAMES = 20
_MEDIAN_OF_HALF_NORMAL = 0.6745  # the median |error| of a Gaussian, in standard deviations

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
        self._held: Bounds | None = None
        self._held_paths = b""

    def add(self, seq: int, estimates: Mapping[str, Found], truth: Truth | None) -> None:
        """Take in one frame: the estimates by name, and its truth."""
        self.frames += 1
        due = self.frames <= FIRST_FRAMES or seq % self.bounds_every == 0
        with np.errstate(all="ignore"):  # a truth of zeros or NaN gives NaN, which the tallies leave out
            variance, bounds, floor = self._bound(truth, due) if truth else (None, None, math.nan)
            for name, (found, meta) in estimates.items():
                labels, tallies = self._label(name, meta), self._tallies[name]
                if not meta.get("valid", True):
                    labels["invalid"] += 1
                    continue
                labels["frames"] += 1
                self._take_claims(tallies, found)
                if truth is None or len(found["H_hat"]) != truth.array.elements:
                    continue
                blind, columns = labels["aligned"], truth.columns(found, meta.get("ordered", True))
                # A blind estimate from a longer covariance has that many more snapshots behind it.
                share = len(truth.S) / meta["snapshots"] if blind and truth.S is not None else 1.0
                if truth.H is not None:
                    self._take_errors(tallies, found["H_hat"], truth.H, columns, blind)
                    tallies["floor"].add(floor * share)
                if "azimuth_deg" in found and truth.azimuth_deg is not None:
                    if due or truth.azimuth_deg.shape[1] == 1:
                        for range_m, azimuth_deg in truth.position_errors(found, columns):
                            tallies["range_m"].rank(range_m)
                            tallies["azimuth_deg"].rank(azimuth_deg)
                    if bounds and variance is not None:
                        spreads = bounds.positions(variance * share, blind)
                        for key, spread in zip(("range_m bound", "azimuth_deg bound"), spreads, strict=True):
                            for value in spread[:, 0].tolist():
                                tallies[key].rank(value)

    def _label(self, name: str, meta: Mapping[str, Any]) -> dict[str, Any]:
        labels = self._labels.setdefault(name, {"frames": 0, "invalid": 0})
        labels.update(method=meta.get("method"), mode=meta.get("mode"), aligned=bool(meta.get("blind")))
        return labels

    def _bound(self, truth: Truth, due: bool) -> tuple[np.ndarray | None, Bounds | None, float]:
        """The least-squares variance, the bounds if this frame is due for them, and PR-CRBp."""
        if truth.gain is None or truth.range_m is None or truth.azimuth_deg is None:
            return None, None, math.nan
        if truth.H is None or truth.S is None or truth.noise_power is None:
            return None, None, math.nan
        unit = least_squares_variance(truth.S, 1.0)
        floors = pr_crb_p(truth.H, truth.gain.shape[1], unit)
        floor = _mean(floors) * truth.noise_power
        self._shared[PR_CRB_P].add(floor)
        if not due:
            return None, None, floor
        paths = truth.range_m.tobytes() + truth.azimuth_deg.tobytes() + truth.gain.tobytes()
        if self._held is None or paths != self._held_paths:
            self._held, self._held_paths = (
                Bounds(truth.array, truth.range_m, truth.azimuth_deg, truth.gain),
                paths,
            )
        for key, bound in (
            (PR_CRB_U, self._held.pr_crb_u(unit)),
            (PARAMETRIC, self._held.parametric(truth.S, 1)),
        ):
            self._shared[key].rank(float(bound.sum() / floors.sum()))
        return unit * truth.noise_power, self._held, floor

    @staticmethod
    def _take_claims(tallies: Tallies, found: dict[str, np.ndarray]) -> None:
        for key in ("predicted_nmse", "explained"):
            if key in found:
                tallies[key].add(_mean(found[key]))
        if "misfit" in found:
            tallies["misfit"].rank(_mean(found["misfit"]))
        if "azimuth_deg" in found and (users := len(found["azimuth_deg"])):
            tallies["paths"].add(np.count_nonzero(np.isfinite(found["azimuth_deg"])) / users)

    @staticmethod
    def _take_errors(
        tallies: Tallies, H_hat: np.ndarray, H: np.ndarray, columns: np.ndarray, blind: bool
    ) -> None:
        in_order = H_hat.shape == H.shape and columns.tolist() == list(range(len(columns)))
        errors = (nmse(H_hat, H, blind) if in_order else user_nmse(H_hat, H, columns, blind)).tolist()
        if errors and math.isfinite(total := sum(errors)):
            tallies["nmse"].rank(total / len(errors))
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
        azimuths = [each["azimuth_error_deg"] for each in estimators.values()]
        return {
            "frames": self.frames,
            "bounds": {name: scaled(floor.mean, ratio) for name, ratio in ratios.items()},
            "bounds_now": {name: scaled(floor.last, ratio) for name, ratio in ratios.items()},
            "estimators": estimators,
            "crowded": any((each["bound"] or 0) > 10 * (each["median"] or math.inf) for each in azimuths),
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
            "range_error_m": _position(tallies, "range_m"),
            "azimuth_error_deg": _position(tallies, "azimuth_deg"),
        }

    def state(self) -> dict[str, Any]:
        """Plain values for `restore`."""
        return {
            "frames": self.frames,
            "labels": {name: dict(labels) for name, labels in self._labels.items()},
            "shared": _states(self._shared),
            "tallies": {name: _states(tallies) for name, tallies in self._tallies.items()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.frames, self._labels = state["frames"], state["labels"]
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


def _position(tallies: Tallies, key: str) -> dict[str, float | None]:
    """The bound is the median error of an unbiased estimator that reaches the CRB."""
    bound = scaled(tallies[f"{key} bound"].median, _MEDIAN_OF_HALF_NORMAL)
    return {"median": tallies[key].median, "bound": bound, "rms": tallies[key].rms}


def _mean(values: np.ndarray) -> float:
    return sum(values.tolist()) / len(values) if len(values) else math.nan


def _states(tallies: Tallies) -> dict[str, Any]:
    return {key: tally.state() for key, tally in tallies.items()}


def _restored(states: dict[str, Any]) -> dict[str, Tally]:
    return {key: Tally.restored(state) for key, state in states.items()}
