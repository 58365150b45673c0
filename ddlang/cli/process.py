"""The command as a process: its exit statuses and its standard output."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from time import monotonic
from typing import TypeVar

from ddlang.errors import ModelError
from ddlang.reports.text import printable_lines

CHECK_FAILED = 1
BAD_INPUT = 2
INTERNAL_ERROR = 70
INTERRUPTED = 130

_STDOUT, _STDERR = 1, 2
_SECONDS_TO_EXIT = 0.2

Answer = TypeVar("Answer")

#: Whether the process is the command's own, and not that of a program which calls it.
_is_own = False
_may_hang_at_exit = False
_STARTED = monotonic()


@contextmanager
def owned() -> Iterator[None]:
    """Around the whole command."""
    global _is_own
    _is_own = True
    try:
        yield
    except SystemExit as end:
        if _may_hang_at_exit:
            # Python would wait for any thread that a user's function left behind.
            _flush_stdout()
            timer = threading.Timer(_SECONDS_TO_EXIT, os._exit, [end.code or 0])
            timer.daemon = True
            timer.start()
        raise
    finally:
        _is_own = False


def is_own() -> bool:
    return _is_own


def seconds_so_far() -> float:
    return monotonic() - _STARTED if _is_own else 0.0


def prepare_exit(large: object, *, may_hang: bool) -> None:
    """The system takes back memory at once, where Python would take seconds to free a large model."""
    import ctypes

    global _may_hang_at_exit
    if _is_own:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(large))
        _may_hang_at_exit = may_hang


def last_resort(deliver: Callable[[Answer], None]) -> Callable[[Answer], None] | None:
    """Delivers an answer from any thread, and ends the process. None if that is not the command's to end."""

    def deliver_and_exit(answer: Answer) -> None:
        status = INTERNAL_ERROR
        try:
            deliver(answer)
            status = 0
        except Exception as error:
            complaint, status = describe_failure(error)
            print(complaint, file=sys.stderr, flush=True)
        finally:
            with suppress(OSError):
                _flush_stdout()
            os._exit(status)

    return deliver_and_exit if _is_own else None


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
