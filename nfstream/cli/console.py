"""`nfstream console`."""

import os

from nfstream.cli.output import say
from nfstream.cli.steer import Insecure, KeyFile, Target, attach
from nfstream.errors import InputError


def console(flow: Target = None, keys: KeyFile = None, insecure: Insecure = False) -> None:
    """Attach the live console to a running flow. Leaving it leaves the flow running."""
    from nfstream.console.app import run_console

    with attach(flow, keys, insecure) as client:
        if not (os.isatty(0) and os.isatty(1)) or os.environ.get("TERM") == "dumb":
            raise InputError(
                "the console needs a terminal (over SSH, use ssh -t); for scripts there is `nfstream status`"
            )
        name = client.status()["flow"]
        client.timeout = 2.0
        ended = run_console(client, owner=False)
    say(f"{name} has ended" if ended else f"detached from {name}")
