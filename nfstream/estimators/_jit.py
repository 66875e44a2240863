"""How the kernels are compiled and where the compiled code is kept."""

import contextlib
import hashlib
import logging
import os
import pickletools
import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

from nfstream.estimators import _numba_private as private

# No promise is made about NaN or infinity, which the kernels do meet and test for.
_njit: Any = partial(
    numba.njit, fastmath={"contract", "reassoc", "nsz", "arcp"}, error_model="numpy", **private.NO_C_WRAPPER
)


def inner(function: Callable[..., Any]) -> Any:
    """A kernel that only other kernels call and that allocates nothing, so counts no references."""
    return _cached(function, **private.NO_COUNTING, **private.NO_WRAPPER)


def inline(function: Callable[..., Any]) -> Any:
    """A short kernel that calls long ones. On its own, it would have them all compiled once more."""
    return _njit(inline="always")(function)


def helper(function: Callable[..., Any]) -> Any:
    """A kernel that only other kernels call."""
    return _cached(function, **private.NO_WRAPPER)


def kernel(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls. A short one fills in arrays, since returning one takes microseconds."""
    return _cached(function, nogil=True)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    """Compiled on first use, and kept on disk."""
    if private.DISABLED:
        return function
    folder = cache_folder()
    with private.caching_in(folder):
        dispatcher = _njit(cache=folder is not None, **options)(function)
    name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
    private.around_compiling(dispatcher, partial(_in_turn, folder, name))
    return dispatcher


@contextlib.contextmanager
def _in_turn(folder: Path | None, name: str) -> Iterator[None]:
    """Of several processes that start together, one compiles and the others load what it wrote."""
    if folder is None or not any(folder.glob(f"*/{name}-*.nbi")):
        _announce()
    with contextlib.ExitStack() as held:
        if folder:
            with contextlib.suppress(ImportError, OSError):  # with no lock, each compiles for itself
                import fcntl

                fcntl.flock(held.enter_context(open(folder / f"{name}.lock", "w")), fcntl.LOCK_EX)
        yield


@cache
def _announce() -> None:
    kept = (
        "later runs start at once"
        if cache_folder()
        else "set NUMBA_CACHE_DIR to a writable folder to keep them"
    )
    logging.getLogger("nfstream").warning(
        "compiling the estimators for this machine, which can take a minute; %s", kept
    )


@cache
def cache_folder() -> Path | None:
    """A writable folder outside the installation, or None.

    Its name covers all kernel sources, because numba alone misses a change in a callee's file.
    """
    here = Path(__file__)
    digest = hashlib.sha256(f"{numba.__version__} {private.AVAILABLE} {here}".encode())
    for source in [here, Path(private.__file__), *sorted(here.with_name("kernels").glob("*.py"))]:
        digest.update(source.read_bytes())
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    user = os.getuid() if hasattr(os, "getuid") else None  # on Windows both folders are the user's own
    for base in (
        Path(os.path.expanduser(home), "nfstream"),
        Path(tempfile.gettempdir(), f"nfstream-{user or 0}-kernels"),
    ):
        folder = base / digest.hexdigest()[:16]
        with contextlib.suppress(OSError):
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            if user in (None, base.stat().st_uid):  # cached code is run, so it must be our own
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                _clear_damaged(folder)
                return folder
    return None


def _clear_damaged(folder: Path) -> None:
    """Remove files that a crash or a full disk has cut short, so that their kernels are compiled again.

    Each holds pickles. They are walked, not loaded, and only if written since the last such walk began.
    """
    mark = folder / "checked"
    since = mark.stat().st_mtime_ns if mark.exists() else 0
    newest = since
    for path in folder.glob("*/*.nb[ic]"):
        with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
            facts = os.fstat(file.fileno())
            if (changed := max(facts.st_mtime_ns, facts.st_ctime_ns)) < since and facts.st_size:
                continue
            newest = max(newest, changed + 1)
            try:
                for _ in range(2 if path.suffix == ".nbi" else 1):  # an index begins with numba's version
                    deque(pickletools.genops(file), maxlen=0)
            except ValueError:
                file.close()
                path.unlink()
    mark.touch()
    os.utime(mark, ns=(newest, newest))
