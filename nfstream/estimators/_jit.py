"""How the kernels are compiled and where the compiled code is kept."""

import contextlib
import fcntl
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

# No promise is made about NaN or infinity, which the kernels do meet and test for.
_njit: Any = partial(
    numba.njit, fastmath={"contract", "reassoc", "nsz", "arcp"}, error_model="numpy", no_cfunc_wrapper=True
)


def inner(function: Callable[..., Any]) -> Any:
    """A kernel that only other kernels call and that allocates nothing, so counts no references."""
    return _cached(function, _nrt=False, no_cpython_wrapper=True)


def inline(function: Callable[..., Any]) -> Any:
    """A short kernel that calls long ones. On its own, it would have them all compiled once more."""
    return _njit(inline="always")(function)


def helper(function: Callable[..., Any]) -> Any:
    """A kernel that only other kernels call."""
    return _cached(function, no_cpython_wrapper=True)


def kernel(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls."""
    return _cached(function, nogil=True)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    """Compiled on first use, and kept on disk."""
    folder = cache_folder()
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
    try:
        dispatcher = _njit(cache=folder is not None, **options)(function)
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]
    load_or_compile, name = dispatcher.compile, function.__name__

    def in_turn(signature: Any) -> Any:
        """Of several processes that start together, one compiles and the others load what it wrote."""
        if folder is None or not any(folder.glob(f"*/*.{name}-*.nbi")):
            _announce()
        with open(folder / f"{name}.lock" if folder else os.devnull, "w") as lock:
            if folder:
                fcntl.flock(lock, fcntl.LOCK_EX)
            return load_or_compile(signature)

    dispatcher.compile = in_turn
    return dispatcher


@cache
def _announce() -> None:
    kept = (
        "later runs start at once"
        if cache_folder()
        else "set NUMBA_CACHE_DIR to a writable folder to keep them"
    )
    logging.getLogger("nfstream").warning(
        "compiling the estimators for this machine, up to 30 s or so; %s", kept
    )


@cache
def cache_folder() -> Path | None:
    """A writable folder outside the installation, or None.

    Its name covers all kernel sources, because numba alone misses a change in a callee's file.
    """
    digest = hashlib.sha256(f"{numba.__version__} {__file__}".encode())
    for source in [Path(__file__), *sorted(Path(__file__).with_name("kernels").glob("*.py"))]:
        digest.update(source.read_bytes())
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    for base in (
        Path(os.path.expanduser(home), "nfstream"),
        Path(tempfile.gettempdir(), f"nfstream-{os.getuid()}-kernels"),
    ):
        folder = base / digest.hexdigest()[:16]
        with contextlib.suppress(OSError):
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            if base.stat().st_uid == os.getuid():  # cached code is run, so it must be our own
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None
