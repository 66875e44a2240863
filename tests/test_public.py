"""The public names: what an editor sees of them, and what they do with bad input."""

import ast
import graphlib
import inspect
import subprocess
import sys
import warnings
from pathlib import Path

import grimp
import numpy as np
import pytest

import nfstream as nf

ARRAY = nf.Array.ula(8)
DRAW = nf.simulate(ARRAY, nf.Scenario(paths=2, snr_db=20), seed=1)
R = DRAW.Y @ DRAW.Y.conj().T / len(DRAW.S)
PATHS = {"range_m": DRAW.range_m, "azimuth_deg": DRAW.azimuth_deg, "gain": DRAW.gain}
BOUNDS = nf.Bounds(ARRAY, **PATHS)
VARIANCE = nf.least_squares_variance(DRAW.S, DRAW.noise_power)
RESULTS = Path(__file__).parent / "samples/results_v1.npz"
FOR_BLOCKS = {"Block", "Source", "Input", "Table", "Frame", "Stream", "Parameters", "param", "Harness"}
RECORDS = {"Estimate", "PathFlag", "Tracks", "Recording", "Calibration", "InputFile", "OutputFile"}

# Each function, and the arguments of a call that works.
CALLS = {
    "Array": lambda: (nf.Array, {"positions_m": [0, 0.05, 0.1], "wavelength_m": 0.1}),
    "Array.ula": lambda: (nf.Array.ula, {}),
    "Array.steering": lambda: (ARRAY.steering, {"range_m": [2, 3], "azimuth_deg": [60, 70]}),
    "Array.position": lambda: (ARRAY.position, {"range_m": [2, 3], "azimuth_deg": [60, 70]}),
    "Array.place": lambda: (ARRAY.place, {"position_m": [1, 2, 0]}),
    "Scenario": lambda: (nf.Scenario, {}),
    "simulate": lambda: (nf.simulate, {"array": ARRAY, "scenario": nf.Scenario()}),
    "LeastSquares": lambda: (nf.LeastSquares, {"array": ARRAY}),
    "PRML": lambda: (nf.PRML, {"array": ARRAY}),
    "PRCF": lambda: (nf.PRCF, {"array": ARRAY}),
    "MUSIC": lambda: (nf.MUSIC, {"array": ARRAY}),
    "LeastSquares.estimate": lambda: (nf.LeastSquares(ARRAY).estimate, {"Y": DRAW.Y, "S": DRAW.S}),
    "PRML.estimate": lambda: (nf.PRML(ARRAY).estimate, {"Y": DRAW.Y, "S": DRAW.S}),
    "PRCF.estimate": lambda: (
        nf.PRCF(ARRAY, gains="pilots").estimate,
        {"R": R, "snapshots": 80, "Y": DRAW.Y, "S": DRAW.S},
    ),
    "MUSIC.estimate": lambda: (
        nf.MUSIC(ARRAY, gains="pilots").estimate,
        {"R": R, "snapshots": 80, "Y": DRAW.Y, "S": DRAW.S},
    ),
    "nmse": lambda: (nf.nmse, {"H_hat": DRAW.H, "H": DRAW.H}),
    "match_users": lambda: (nf.match_users, {"H_hat": DRAW.H, "H": DRAW.H}),
    "least_squares_variance": lambda: (nf.least_squares_variance, {"S": DRAW.S, "noise_power": 0.1}),
    "Bounds": lambda: (nf.Bounds, {"array": ARRAY, **PATHS}),
    "Bounds.pr_crb_p": lambda: (BOUNDS.pr_crb_p, {"variance": VARIANCE}),
    "Bounds.pr_crb_u": lambda: (BOUNDS.pr_crb_u, {"variance": VARIANCE}),
    "Bounds.parametric": lambda: (BOUNDS.parametric, {"S": DRAW.S, "noise_power": 0.1}),
    "Bounds.positions": lambda: (BOUNDS.positions, {"variance": VARIANCE, "blind": False}),
    "Tracker": lambda: (nf.Tracker, {"array": ARRAY}),
    "Tracker.update": lambda: (
        nf.Tracker(ARRAY).update,
        {"estimate": nf.PRML(ARRAY).estimate(DRAW.Y, DRAW.S)},
    ),
    "Receiver": lambda: (nf.Receiver, {}),
    "receive": lambda: (nf.receive, {"array": ARRAY, "scenario": nf.Scenario(), "receiver": nf.Receiver()}),
    "Tuner": lambda: (nf.Tuner, {"sample_rate": 1e6}),
    "Tuner.process": lambda: (nf.Tuner(1e6, 1e5, 5e5).process, {"Y": DRAW.Y}),
    "tune": lambda: (nf.tune, {"Y": DRAW.Y, "sample_rate": 1e6}),
    "Sync": lambda: (nf.Sync, {"pilots": DRAW.S}),
    "Sync.process": lambda: (nf.Sync(DRAW.S).process, {"Y": DRAW.Y}),
    "synchronise": lambda: (nf.synchronise, {"Y": DRAW.Y, "pilots": DRAW.S}),
    "Subcarriers": lambda: (nf.Subcarriers, {"sample_rate": 1e6, "fft": 8}),
    "Subcarriers.process": lambda: (nf.Subcarriers(1e6, 8, 3e9).process, {"Y": DRAW.Y}),
    "to_subcarriers": lambda: (
        nf.to_subcarriers,
        {"Y": DRAW.Y, "sample_rate": 1e6, "fft": 8, "carrier_hz": 3e9},
    ),
    "plot": lambda: (nf.plot, {"results": RESULTS}),
    "survey": lambda: (nf.survey, {"recording": nf.open_recording("a.npz")}),
    "calibrate": lambda: (nf.calibrate, {"recordings": "a.npz", "source": "5:80"}),
    "open_recording": lambda: (nf.open_recording, {"path": "a.npz"}),
    "estimate": lambda: (nf.estimate, {"recording": "a.npz", "method": "pr-cf"}),
    "load_results": lambda: (nf.load_results, {"path": RESULTS}),
    "run_flow": lambda: (nf.run_flow, {"flow": "uplink", "frames": 1}),
    "sweep": lambda: (nf.sweep, {"sweep": "wrong-model", "trials": 1, "curves": ["ls"], "workers": 1}),
}
NEVER_RIGHT = [object(), np.zeros((3, 1, 5, 1, 7), complex), {"a": object()}]
SELDOM_RIGHT = ["high", -3, float("nan"), 1j, [], [[1], [2, 3]]]


def is_error(value):
    return isinstance(value, type) and issubclass(value, BaseException)


@pytest.mark.parametrize("name", CALLS)
def test_bad_input_raises_input_error(name):
    """Nonsense in any argument is refused, and no odd value ends in another exception."""
    np.savez("a.npz", Y=DRAW.Y, S=DRAW.S, wavelength_m=0.1, positions_m=ARRAY.positions_m)
    function, good = CALLS[name]()
    faults = []
    for key in inspect.signature(function).parameters:
        for number, value in enumerate([*NEVER_RIGHT, *SELDOM_RIGHT]):
            if name == "sweep" and key in ("out", "curves", "scheduler") and isinstance(value, str | list):
                continue  # these would start a cluster, or look for one
            try:
                with warnings.catch_warnings(action="ignore"):
                    function(**good | {key: value})
            except nf.InputError:
                continue
            except Exception as error:
                faults.append(f"{key}={value!r:.20}: {error!r:.90}")
            else:
                faults += [f"{key}={value!r:.20}: taken"] * (number < len(NEVER_RIGHT))
    assert not faults, "\n".join(faults)


def test_every_function_is_tried_and_has_named_typed_arguments():
    names = {name for name in nf.__all__ if not is_error(getattr(nf, name))} - FOR_BLOCKS - RECORDS
    assert names <= CALLS.keys()
    for name in names:
        assert getattr(nf, name).__doc__, name
        for parameter in inspect.signature(getattr(nf, name)).parameters.values():
            assert parameter.kind is not parameter.VAR_KEYWORD, name
            assert parameter.annotation is not parameter.empty, (name, parameter)


def test_a_type_checker_sees_the_names_that_python_does():
    imports = (
        node for node in ast.walk(ast.parse(inspect.getsource(nf))) if isinstance(node, ast.ImportFrom)
    )
    seen = {name.asname: node.module for node in imports for name in node.names if name.asname}
    assert sorted(seen) == nf.__all__
    assert all(getattr(nf, name) is getattr(sys.modules[module], name) for name, module in seen.items())
    assert (Path(nf.__file__).parent / "py.typed").exists()


def test_importing_is_lazy_and_a_subpackage_hides_no_function():
    script = (
        "import sys, nfstream as nf; assert 'numpy' not in sys.modules and nf.__version__\n"
        "from nfstream.sweep import plan; from nfstream import sweep; assert callable(sweep) and plan.Sweep"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=100)


def test_no_module_imports_itself_by_way_of_others():
    """Between a package and its own modules too, where import-linter does not look."""
    graph = grimp.build_graph("nfstream", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100
