"""Running the command as a user does."""

import subprocess
import sys

COMMAND = [sys.executable, "-m", "nfstream"]


def nfstream(*arguments, status=0, cwd=None, env=None, timeout=150):
    """Run `nfstream`, check its exit status and that it shows no traceback, and return the result."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=env,
        timeout=timeout,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stdout + done.stderr, done.stdout + done.stderr
    return done
