"""PR-ML on subcarriers and on a panel."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from checks.common import Run, Target, place, recorded, rows, values
from nfstream.estimators import METHODS
from nfstream.metrics.errors import nmse
from nfstream.model.array import Array
from nfstream.sweep.file import build

_TRIALS = 200
_PILOT_GAIN_DB = 10  # of the shipped sweeps' ten orthogonal pilots
_BAND = {"subcarriers": 64, "bandwidth_hz": 100e6, "delays": "0:400ns"}
_TRACED = {"line": "raytraced_wideband_line.npz", "panel": "raytraced_wideband_panel.npz"}


def wideband(run: Run) -> Iterator[Target]:
    """A line on 64 subcarriers, also with gaps, against the bound."""
    plan = run.shipped("wideband", lambda case: not run.targets_only or case not in ("diffuse", "blind"))
    found = [each for each in rows(run.sweeps([plan], _TRIALS), "pr-ml") if each[1].case != "diffuse"]
    for text, limit, low, high in ("0 to 30", 1.25, 0, 30), ("-10", 2, -10, -10):
        chosen = [each for each in found if low <= each[1].x + _PILOT_GAIN_DB <= high]
        ratios = values(chosen, lambda row: row.ratio_to_pr_crb_p)
        yield Target(f"PR-ML / PR-CRBp, least-squares SNR {text} dB", limit, ratios)


def panel(run: Run) -> Iterator[Target]:
    """A panel with 4 paths, at one frequency and on 64, against the bound."""
    plan = run.shipped("panel", lambda case: not run.targets_only or case != "blind")
    ratios = values(rows(run.sweeps([plan], _TRIALS), "pr-ml"), lambda row: row.ratio_to_pr_crb_p)
    yield Target("PR-ML / PR-CRBp, panel", 1.25, ratios)


def diffuse(run: Run) -> Iterator[Target]:
    """30% of the energy in a diffuse tail, against a Wiener filter that is told the profile."""
    plan = run.shipped("wideband", lambda case: case == "diffuse")
    results = run.sweeps([replace(plan, name="diffuse")], _TRIALS)
    ours = rows(results, "pr-ml")
    pairs = zip(ours, rows(results, "wiener"), strict=True)
    ratios = [(row.nmse / told.nmse, place(sweep, row)) for (sweep, row), (_, told) in pairs]
    yield Target("PR-ML / Wiener filter, diffuse tail", 1, ratios)
    counts = values(ours, lambda row: (row.paths_estimated or 0) / (row.paths_true or math.nan))
    yield Target("paths found / true, diffuse tail", 1.5, counts)


def mismatch(run: Run) -> Iterator[Target]:
    """Wrong models on subcarriers and on a panel, against least squares."""
    faults = {
        "taper": {"taper_db": 6},
        "phase errors": {"phase_error_deg": 20},
        "diffuse": {"diffuse": 0.9},
        "60 paths": {"paths": 60},
    }
    pilots = {"snapshots": 2, "pilots": "qpsk"}
    table = {"curves": ["pr-ml", "ls"], "x": {"name": "snr_db", "values": [-10, 0, 20, 40]}, "cases": faults}
    upright = {"array": {"rows": 8, "columns": 16}}
    raised = {"azimuths": "30:150", "elevations": "-30:30"}
    plans = [
        build(table | {"scenario": pilots | _BAND | {"users": 1}}, Path("wrong-wideband")),
        build(table | upright | {"scenario": pilots | raised | {"users": 1}}, Path("wrong-panel")),
    ]
    if files := {shape: path for shape, name in _TRACED.items() if (path := run.file(name))}:
        plans.append(recorded("ray-traced-wideband", "Ray-traced, 64 subcarriers", files, **pilots))
    ratios = values(rows(run.sweeps(plans, 50), "pr-ml"), lambda row: row.ratio_to_ls)
    yield Target("PR-ML / least squares, wrong models", 1.02, ratios)


def ray_traced(run: Run) -> Iterator[Target]:
    """The wideband ray-traced files as they stand: the gain over least squares, and the user's place."""
    for (shape, name), least_db in zip(_TRACED.items(), (19, 22), strict=True):
        gains, errors = [], []
        if path := run.file(name):
            gain_db, error_m, frames = _measure_file(path, run.trials)
            gains, errors = [(gain_db, f"{frames} frames")], [(error_m, f"{frames} frames")]
        yield Target(f"dB below least squares, ray-traced {shape}", math.inf, gains, least=least_db)
        what = "range" if shape == "line" else "position"
        yield Target(f"median {what} error in m, absolute timing, {shape}", 0.15, errors)


def _measure_file(path: Path, most_frames: int | None) -> tuple[float, float, int]:
    with np.load(path) as file:
        data = dict(file)
    array = Array(data["positions_m"], frequencies_hz=data["frequencies_hz"])
    free, timed = METHODS["pr-ml"](array), METHODS["pr-ml"](array, timing="absolute")
    ours, plain, errors = [], [], []
    for frame, (Y, H) in enumerate(zip(data["Y"][:most_frames], data["H"], strict=False)):
        ours.append(nmse(free.estimate(Y, data["S"]).H_hat, H))
        plain.append(nmse(Y @ np.linalg.pinv(data["S"]).T, H))
        found = timed.estimate(Y, data["S"]).user_position_m
        if "true_position_m" in data:
            errors.append(np.linalg.norm(found - data["true_position_m"][frame], axis=1))
        else:
            errors.append(np.abs(array.place(found)[0] - data["true_range_m"][frame]))
    median = float(np.median(np.where(np.isnan(errors), np.inf, errors)))
    return 10 * math.log10(np.mean(plain) / np.mean(ours)), median, len(ours)
