"""The command as a process: its exit statuses and its standard output."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress

from ddlang.errors import ModelError
from ddlang.reports.text import printable_lines

CHECK_FAILED = 1
BAD_INPUT = 2
INTERNAL_ERROR = 70
INTERRUPTED = 130

_STDOUT, _STDERR = 1, 2


def describe_failure(error: Exception) -> tuple[str, int]:
    """What to tell the user, and the exit status."""
    status = BAD_INPUT
    if isinstance(error, ModelError):
        complaint = str(error)
    elif isinstance(error, OSError):
        complaint = "error: " + (f"{error.filename}: {error.strerror}" if error.filename else str(error))
    elif isinstance(error, MemoryError):
        complaint = "error: there is not enough memory for this model"
    elif os.environ.get("DDLANG_TRACEBACK"):
        import traceback

        complaint, status = "".join(traceback.format_exception(error)).rstrip(), INTERNAL_ERROR
    else:
        hint = "This is a bug in ddlang. Set DDLANG_TRACEBACK=1 to see where it happened."
        complaint, status = f"internal error: {type(error).__name__}: {error}\n{hint}", INTERNAL_ERROR
    return printable_lines(complaint), status


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send to standard error whatever a user's functions print, from Python, C or a child process."""
    _flush_stdout()
    saved = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush_stdout()
        os.dup2(saved, _STDOUT)
        os.close(saved)


def _flush_stdout() -> None:
    import ctypes

    for stream in filter(None, (sys.stdout, sys.__stdout__)):
        stream.flush()
    with suppress(OSError, TypeError, AttributeError):
        ctypes.CDLL(None).fflush(None)
