"""Streaming near-field multipath channel estimation for antenna arrays.

The names exported here are the public API. Every module below is private.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

__version__ = "0.2.0"

if TYPE_CHECKING:
    from nfstream.dsp.subcarriers import Subcarriers as Subcarriers, to_subcarriers as to_subcarriers
    from nfstream.dsp.sync import Sync as Sync, synchronise as synchronise
    from nfstream.dsp.tuner import Tuner as Tuner, tune as tune
    from nfstream.errors import InputError as InputError, ResultWarning as ResultWarning, RunError as RunError
    from nfstream.estimators.ls import LeastSquares as LeastSquares
    from nfstream.estimators.music import MUSIC as MUSIC
    from nfstream.estimators.prcf import PRCF as PRCF
    from nfstream.estimators.prml import PRML as PRML
    from nfstream.estimators.result import Estimate as Estimate, PathFlag as PathFlag
    from nfstream.estimators.tracks.tracker import Tracker as Tracker, Tracks as Tracks
    from nfstream.jobs.calibrate import Calibration as Calibration, calibrate as calibrate
    from nfstream.jobs.estimate import estimate as estimate
    from nfstream.jobs.flows import run_flow as run_flow
    from nfstream.jobs.survey import survey as survey
    from nfstream.jobs.sweep import sweep as sweep
    from nfstream.metrics.bounds import Bounds as Bounds, least_squares_variance as least_squares_variance
    from nfstream.metrics.errors import match_users as match_users, nmse as nmse
    from nfstream.model.array import Array as Array
    from nfstream.model.receiver import Receiver as Receiver, receive as receive
    from nfstream.model.simulation import Scenario as Scenario, simulate as simulate
    from nfstream.plots import plot as plot
    from nfstream.recordings.reading.recording import Recording as Recording, open_recording as open_recording
    from nfstream.recordings.writing.results import load_results as load_results
    from nfstream.runtime.block import (
        Block as Block,
        BlockError as BlockError,
        EndOfStream as EndOfStream,
        Input as Input,
        Source as Source,
        Table as Table,
    )
    from nfstream.runtime.frame import Frame as Frame, Stream as Stream
    from nfstream.runtime.parameters import (
        InputFile as InputFile,
        OutputFile as OutputFile,
        Parameters as Parameters,
        param as param,
    )
    from nfstream.testing import Harness as Harness
else:
    _EXPORTS = {
        "dsp.subcarriers": ["Subcarriers", "to_subcarriers"],
        "dsp.sync": ["Sync", "synchronise"],
        "dsp.tuner": ["Tuner", "tune"],
        "errors": ["InputError", "ResultWarning", "RunError"],
        "estimators.ls": ["LeastSquares"],
        "estimators.music": ["MUSIC"],
        "estimators.prcf": ["PRCF"],
        "estimators.prml": ["PRML"],
        "estimators.result": ["Estimate", "PathFlag"],
        "estimators.tracks.tracker": ["Tracker", "Tracks"],
        "jobs.calibrate": ["Calibration", "calibrate"],
        "jobs.estimate": ["estimate"],
        "jobs.flows": ["run_flow"],
        "jobs.survey": ["survey"],
        "jobs.sweep": ["sweep"],
        "metrics.bounds": ["Bounds", "least_squares_variance"],
        "metrics.errors": ["match_users", "nmse"],
        "model.array": ["Array"],
        "model.receiver": ["Receiver", "receive"],
        "model.simulation": ["Scenario", "simulate"],
        "plots": ["plot"],
        "recordings.reading.recording": ["Recording", "open_recording"],
        "recordings.writing.results": ["load_results"],
        "runtime.block": ["Block", "BlockError", "EndOfStream", "Input", "Source", "Table"],
        "runtime.frame": ["Frame", "Stream"],
        "runtime.parameters": ["InputFile", "OutputFile", "Parameters", "param"],
        "testing": ["Harness"],
    }
    _MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
    __all__ = sorted(_MODULES)

    class _Package(ModuleType):
        def __getattr__(self, name):
            """Import on first use, so that a command or block loads only the libraries that it needs."""
            if name not in _MODULES:
                raise AttributeError(f"module 'nfstream' has no attribute {name!r}")
            return getattr(import_module(f"nfstream.{_MODULES[name]}"), name)

        def __setattr__(self, name, value):
            """Importing the subpackage `sweep` must not hide the function of that name."""
            if not (name in _MODULES and isinstance(value, ModuleType)):
                super().__setattr__(name, value)

        def __dir__(self):
            return [*__all__, "__version__"]

    sys.modules[__name__].__class__ = _Package
