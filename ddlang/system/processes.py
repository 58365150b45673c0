"""Start another Python that finds the same packages."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
from typing import Any

#: The solver's matrices are small, and the threads of a linear algebra library only fight over them.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_PR_SET_PDEATHSIG = 1


def start_python(module: str, **streams: Any) -> subprocess.Popen[bytes]:
    """In a session of its own it gets no Ctrl-C from the terminal: the caller decides when it stops."""
    environment = ONE_THREAD | dict(os.environ)
    environment["PYTHONPATH"] = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
    command = [sys.executable, "-P", "-m", module]
    return subprocess.Popen(command, env=environment, start_new_session=True, **streams)


def die_with_parent() -> None:
    """On Linux. It also ends a process that is stopped, or stuck in code that keeps other threads waiting.

    The parent may be gone already, so a child must also watch a pipe from it.
    """
    if sys.platform == "linux":
        import ctypes

        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
