"""The table of commands, and the one place where errors become messages and exit statuses."""

import importlib
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from nfstream.errors import InputError

# Name, and `module:function` in this package. A command's module imports anything heavy inside the function.
COMMANDS: dict[str, str] = {
    "sweep": "sweep:sweep",
    "run": "run:run",
    "check": "run:check",
    "estimate": "estimate:estimate",
    "info": "info:info",
    "calibrate": "calibrate:calibrate",
    "recover": "info:recover",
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
        from importlib.metadata import version

        print(f"nfstream {version('nfstream')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Streaming near-field multipath channel estimation. Try `nfstream run uplink`."""


def _build(names: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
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


def complain(*faults: str) -> None:
    """Print faults on standard error, with no control character that a terminal would obey."""
    for fault in faults:
        print(f"error: {printable(fault)}", file=sys.stderr)


def printable(text: str) -> str:
    """The text with its control characters, but for line ends, written as escapes."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text.expandtabs(4))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 done, 1 failed while running, 2 bad input or usage."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        try:
            names = arguments[:1] if arguments and arguments[0] in COMMANDS else list(COMMANDS)
            _build(names)(arguments, prog_name="nfstream")
        finally:
            sys.stdout.flush()
    except SystemExit as done:
        return done.code if isinstance(done.code, int) else int(done.code is not None)
    except InputError as error:
        complain(*error.faults)
        return BAD_INPUT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return FAILED
    except Exception as error:
        if os.environ.get("NFSTREAM_DEBUG"):
            raise
        if isinstance(error, OSError):
            complain(
                f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
            )
        else:
            complain(f"{type(error).__name__}: {error} (set NFSTREAM_DEBUG=1 for a traceback)")
        return FAILED
    return DONE
