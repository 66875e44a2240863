"""The table of commands, and the one place where errors become messages and exit statuses."""

import importlib
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from nfstream import __version__
from nfstream.cli.output import complain, lost, printable, say, silence
from nfstream.errors import InputError, RunError

__all__ = ["complain", "main", "printable"]

# Name, and `module:function` in this package. A command's module imports anything heavy inside the function.
COMMANDS: dict[str, str] = {
    "sweep": "sweep:sweep",
    "run": "run:run",
    "check": "run:check",
    "estimate": "estimate:estimate",
    "info": "info:info",
    "plot": "plot:plot",
    "calibrate": "calibrate:calibrate",
    "recover": "recover:recover",
    "blocks": "listing:blocks",
    "flows": "listing:flows",
    "console": "console:console",
    "status": "steer:status",
    "set": "steer:set_parameters",
    "pause": "steer:pause",
    "step": "steer:step",
    "resume": "steer:resume",
    "keygen": "steer:keygen",
}

DONE, FAILED, BAD_INPUT = 0, 1, 2


def _version(asked: bool) -> None:
    if asked:
        say(f"nfstream {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Streaming near-field multipath channel estimation. Try `nfstream run uplink`."""


def _build(names: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name in names:
        module, function = COMMANDS[name].split(":")
        app.command(name)(getattr(importlib.import_module(f"nfstream.cli.{module}"), function))
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 done, 1 failed while running, 2 bad input or usage."""
    lost.clear()
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # closed, as by `>&-`
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
            lost.extend(["it is closed"] * (name == "stdout"))
        if hasattr(stream := getattr(sys, name), "reconfigure"):
            stream.reconfigure(errors="replace")
    status = _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    _flush()
    if lost:
        complain(f"cannot write the output: {lost[0]}")
    return status or (FAILED if lost else DONE)


def _flush() -> None:
    try:
        sys.stdout.flush()
    except OSError as error:
        silence(sys.stdout, error)


def _dispatch(arguments: list[str]) -> int:
    try:
        names = arguments[:1] if arguments and arguments[0] in COMMANDS else list(COMMANDS)
        _build(names)(arguments, prog_name="nfstream")
    except SystemExit as done:
        return done.code if isinstance(done.code, int) else int(done.code is not None)
    except InputError as error:
        complain(*error.faults)
        return BAD_INPUT
    except BrokenPipeError as error:
        silence(sys.stdout, error)
    except KeyboardInterrupt:
        return FAILED
    except Exception as error:
        if os.environ.get("NFSTREAM_DEBUG"):
            raise
        if isinstance(error, OSError):
            cause = error.strerror or str(error)
            _flush()
            if cause not in lost:
                complain(f"{error.filename}: {cause}" if error.filename else cause)
        elif isinstance(error, RunError):
            complain(*error.faults)
        else:
            complain(f"{type(error).__name__}: {error} (set NFSTREAM_DEBUG=1 for a traceback)")
        return FAILED
    return DONE
