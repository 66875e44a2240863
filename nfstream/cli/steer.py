"""Commands for a running flow: `status`, `set`, `pause`, `step`, `resume`, and `keygen` for remote ones."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nfstream.cli.output import figure_lines, say, to_json
from nfstream.errors import InputError

if TYPE_CHECKING:
    from nfstream.runtime.control.client import Client

Target = Annotated[
    str | None,
    typer.Argument(
        metavar="[FLOW]",
        help="A running flow's name, file, process id or address; not needed if only one runs.",
    ),
]
KeyFile = Annotated[Path | None, typer.Option("--keys", metavar="FILE", help="The keys, for a tcp address.")]
Insecure = Annotated[bool, typer.Option("--insecure", help="Reach an address beyond loopback with no keys.")]

_TELEMETRY_S = 1.0  # to wait for busy blocks to publish


def attach(target: str | None, keys: Path | None, insecure: bool) -> "Client":
    from nfstream.runtime.control.client import Client

    if not (target or "").startswith("tcp://"):
        from nfstream.jobs.system import require_linux

        require_linux()
    return Client.attach(target, keys, insecure)


def status(
    flow: Target = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON, with each block's parameters and telemetry.")
    ] = False,
    keys: KeyFile = None,
    insecure: Insecure = False,
) -> None:
    """Show the state and counts of a running flow's blocks and links."""
    with attach(flow, keys, insecure) as client:
        found = client.status(topics={} if as_json else None)
        if not as_json:
            say(f"{found['flow']} (process {found['pid']}): {found['state']}, {found['elapsed_s']:.0f} s\n")
            return say("\n".join(figure_lines(found)))
        deadline = time.monotonic() + _TELEMETRY_S
        while time.monotonic() < deadline and not all(map(_is_fresh, found["blocks"].values())):
            time.sleep(0.02)
            found = client.status(topics={})
        say(to_json(found))


def _is_fresh(block: dict[str, Any]) -> bool:
    return bool(block["telemetry"]) or block["state"] in ("starting", "restarting", "stopping", "finished")


def set_parameters(
    words: Annotated[list[str], typer.Argument(metavar="[FLOW] BLOCK.KEY=VALUE...")],
    keys: KeyFile = None,
    insecure: Insecure = False,
) -> None:
    """Change live parameters of a running flow, and print the frame from which they hold."""
    from nfstream.runtime.flowfiles.document import parse_setting

    target = words.pop(0) if "=" not in words[0] and len(words) > 1 else None
    by_block: dict[str, dict[str, Any]] = {}
    for block, key, value in map(parse_setting, words):
        by_block.setdefault(block, {})[key] = value
    with attach(target, keys, insecure) as client:
        faults: list[str] = []
        for block, values in by_block.items():
            try:
                client.try_set(block, values)
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(*faults)
        for block, values in by_block.items():
            done = client.set(block, values)
            for key, value in done["values"].items():
                say(f"{block}.{key} = {value} from frame {done['from_seq']}")


def pause(flow: Target = None, keys: KeyFile = None, insecure: Insecure = False) -> None:
    """Hold a running flow's sources."""
    with attach(flow, keys, insecure) as client:
        say(f"paused after frame {client.pause()}")


def step(
    flow: Target = None,
    frames: Annotated[int, typer.Option(min=1, metavar="N", help="How many frames.")] = 1,
    keys: KeyFile = None,
    insecure: Insecure = False,
) -> None:
    """Let one more frame through a running flow, and pause."""
    with attach(flow, keys, insecure) as client:
        say(f"paused after frame {client.step(frames)}")


def resume(flow: Target = None, keys: KeyFile = None, insecure: Insecure = False) -> None:
    """Let a paused flow go on."""
    with attach(flow, keys, insecure) as client:
        client.resume()
        say("resumed")


def keygen(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The file to make.")] = Path("nfstream.key"),
) -> None:
    """Make the CURVE keys that a flow needs beyond loopback."""
    from nfstream.runtime.security import write_keys

    write_keys(file)
    say(f"Wrote {file}. Copy it to each host over a safe channel, and add to the flow:\n")
    say(f"[network]\nkeys = {to_json(str(file))}")
