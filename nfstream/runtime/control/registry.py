"""The private folder of each running flow: its ipc sockets, and a note by which commands find it."""

import hashlib
import json
import os
import shutil
import stat
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from nfstream.errors import InputError

_NOTE = "flow.json"
_LONGEST_BASE = 64  # bytes, so that a socket's path stays within the system's limit


class Running(NamedTuple):
    """A flow of this user's on this host."""

    name: str
    path: str | None
    pid: int  # of the launcher
    address: str


def base_folder() -> Path:
    """A folder that only this user can enter."""
    if not hasattr(os, "getuid"):
        raise InputError("running a flow, or finding one on this machine, needs Linux or WSL")
    chosen = os.environ.get("NFSTREAM_RUNTIME_DIR") or tempfile.gettempdir()
    base = Path(chosen).absolute() / f"nfstream-{os.getuid()}"
    if len(os.fsencode(base)) > _LONGEST_BASE:
        base = Path("/tmp") / f"{base.name}-{hashlib.sha256(os.fsencode(base)).hexdigest()[:12]}"
    try:
        base.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = base.lstat()
    except OSError as error:
        raise InputError(
            f"{base}: {error.strerror}; set NFSTREAM_RUNTIME_DIR to a folder for sockets"
        ) from None
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise InputError(f"{base}: not a private folder of yours; remove it, or set NFSTREAM_RUNTIME_DIR")
    return base


def make_folder() -> Path:
    running_flows()  # clears away what killed flows have left
    return Path(tempfile.mkdtemp(prefix="", dir=base_folder()))


def control_address(folder: Path) -> str:
    return f"ipc://{folder}/control"


def announce(folder: Path, flow: Running) -> None:
    """List the flow for as long as this process lives, which holds a lock on the note."""
    import fcntl

    descriptor = os.open(folder / "unlisted", os.O_WRONLY | os.O_CREAT, 0o600)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    os.write(descriptor, json.dumps(flow._asdict()).encode())
    os.rename(folder / "unlisted", folder / _NOTE)


def running_flows() -> list[Running]:
    base = base_folder()
    import fcntl  # not above, so that a client of another host's flow loads on any system

    flows = []
    for folder in base.iterdir():
        with suppress(OSError, ValueError, KeyError), open(folder / _NOTE) as note:
            try:
                fcntl.flock(note, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                fields = json.load(note)
                flows.append(Running(*(fields[key] for key in Running._fields)))
            else:
                shutil.rmtree(folder, ignore_errors=True)
    return sorted(flows, key=lambda flow: flow.pid)


def find_flow(target: str | None) -> Running:
    """The running flow with this name, file or process id; with none, the only one."""
    flows = running_flows()
    path = os.path.realpath(target) if target else None
    matches = [
        flow for flow in flows if not target or target in (flow.name, str(flow.pid)) or path == flow.path
    ]
    if len(matches) == 1:
        return matches[0]
    listed = ", ".join(f"{flow.name} (process {flow.pid})" for flow in matches or flows)
    if matches:
        raise InputError(f"several flows are running; give the name or process id of one: {listed}")
    if flows:
        raise InputError(f"no flow '{target}' is running; there is: {listed}")
    raise InputError("no flow is running; start one with `nfstream run`")
