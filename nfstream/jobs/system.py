"""What this operating system allows."""

import os
import sys

from nfstream.errors import InputError


def flows_can_run() -> bool:
    """Whether this system has what a flow's processes need."""
    try:
        import fcntl  # noqa: F401
    except ImportError:
        return False
    return sys.platform == "linux" and hasattr(os, "fork")


def require_linux() -> None:
    if not flows_can_run():
        raise InputError(
            "running a flow needs Linux, or WSL on Windows. Estimating from recordings, calibration, "
            "plots and sweeps do not"
        )
