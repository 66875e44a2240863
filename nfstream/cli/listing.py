"""`nfstream blocks` and `nfstream flows`: what there is."""

import inspect
import json
import sys
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from nfstream.cli import completion
from nfstream.cli.output import aligned, say
from nfstream.errors import InputError, did_you_mean


def blocks(
    type_name: Annotated[
        str | None,
        typer.Argument(
            metavar="[TYPE]",
            help="A type, or module:Class for a block of your own.",
            autocompletion=completion.block_types,
        ),
    ] = None,
) -> None:
    """List the block types, or show one's ports and parameters."""
    from nfstream.jobs.loading import CATALOG
    from nfstream.runtime.flowfiles.graph import Options
    from nfstream.runtime.parameters import describe

    if type_name is None:
        rows = []
        for name in CATALOG.types:
            try:
                rows.append([name, (CATALOG.find(name, Path.cwd()).__doc__ or "").strip().split("\n")[0]])
            except InputError as error:
                rows.append([name, f"cannot be used: {error.faults[0]}"])
        say("\n".join(aligned(["type", "what it does"], rows)))
        say("\n`nfstream blocks TYPE` shows ports and parameters.")
        return

    cls = CATALOG.find(type_name, Path.cwd())
    say(f"{type_name}: {inspect.cleandoc(cls.__doc__ or '')}\n")
    for key, port in cls.inputs.items():
        traits = ", optional" * port.optional + ", a list of blocks" * port.many
        say(f"input   {key}: {' or '.join(port.kinds) or 'any kind'}{traits}")
    if cls.outputs:
        say(f"outputs {', '.join(cls.outputs)}")
    if parameters := describe(cls.Params):
        say("\n".join(["", "Parameters (live ones can change while the flow runs):", *_lines(parameters)]))
    say(f"\nAs on every block: {', '.join(Options.model_fields)} (see docs/flows.md).")


def _lines(parameters: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    for key, about in parameters.items():
        default = "none" if about["default"] is None else json.dumps(about["default"], default=str)
        facts = [about["type"], about["unit"], "required" * about["required"], "live" * about["live"]]
        yield f"  {key}{f' = {default}' * (not about['required'])}  ({', '.join(filter(None, facts))})"
        yield from textwrap.wrap(about["help"], 100, initial_indent=" " * 6, subsequent_indent=" " * 6)


def flows(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="The flow to print.", autocompletion=completion.shipped_flows),
    ] = None,
) -> None:
    """List the shipped flows, or print one for editing."""
    from nfstream.jobs.loading import shipped_flows
    from nfstream.runtime.flowfiles.document import read_document

    shipped = shipped_flows()
    if name is None:
        rows = [[key, path.read_text("utf-8").split("\n")[0].lstrip("# ")] for key, path in shipped.items()]
        say("\n".join(aligned(["flow", "what it does"], rows)))
        say("\n`nfstream run NAME` runs one, and `nfstream flows NAME > my.toml` copies it.")
        return
    if name not in shipped:
        hint = did_you_mean(name, shipped) or f"; those are {', '.join(shipped)}"
        raise InputError(f"no shipped flow is named '{name}'{hint}")
    path = shipped[name]
    say(path.read_text("utf-8").rstrip("\n"))
    types = [table["type"] for table in read_document(path)["blocks"].values()]
    companions = [path.with_name(f"{each.split(':')[0]}.py") for each in types if ":" in each]
    for file in (each for each in [*companions, path.with_suffix(".grc")] if each.exists()):
        say(f"note: this flow goes with {file}; copy that too", sys.stderr)
