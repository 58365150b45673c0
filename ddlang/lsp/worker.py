"""A process for work that may take long, hang or crash, and that can be stopped at any point."""

from __future__ import annotations

import asyncio
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any, TypeVar

from ddlang.system.processes import die_with_parent, start_python

Answer = TypeVar("Answer")
#: What went wrong if anything did, the answer, and the seconds that it took.
_Reply = tuple[str, Any, float]


class NoAnswer(Exception):
    """The text says why."""


class Worker:
    """It runs one call at a time, for `limit` seconds at most.

    A call that nobody waits for any longer gives way to the next once it has run for `grace` seconds.
    """

    def __init__(self, *, limit: float, grace: float) -> None:
        self._limit, self._grace = limit, grace
        self._process: subprocess.Popen[bytes] | None = None
        self._thread = ThreadPoolExecutor(1)
        self._turn = asyncio.Lock()
        self._running: asyncio.Future[_Reply] | None = None
        self._started = 0.0
        #: What the last answer took, without the start of a process.
        self.seconds = 0.0
        self._is_stale = False

    async def call(self, function: Callable[..., Answer], *arguments: Any) -> Answer:
        async with self._turn:
            if self._running and not await self._ends_within(self._grace):
                self.stop()
            if self._is_stale or (self._process and self._process.poll() is not None):
                self.stop()
            if self._process is None:
                self._process = start_python(__name__, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            self._started = time.monotonic()
            exchange = self._thread.submit(_exchange, self._process, (function, arguments))
            self._running = running = asyncio.wrap_future(exchange)
            if not await self._ends_within(self._limit):
                self.stop()
                raise NoAnswer(f"it took more than {self._limit:g} seconds")
        failure, answer, self.seconds = running.result()
        if failure:
            self.renew()
            raise NoAnswer(failure)
        return answer  # type: ignore[no-any-return]

    async def _ends_within(self, seconds: float) -> bool:
        assert self._running
        left = max(0.0, self._started + seconds - time.monotonic())
        return bool((await asyncio.wait([self._running], timeout=left))[0])

    def renew(self) -> None:
        """The next call gets a new process, which imports everything afresh."""
        self._is_stale = True

    def stop(self) -> None:
        if process := self._process:
            process.kill()
            process.wait()
            self._thread.submit(_close, process)
            # A child of the user's code could hold the old pipe open, and its reader with it.
            self._thread.shutdown(wait=False)
            self._thread = ThreadPoolExecutor(1)
        self._process = self._running = None
        self._is_stale = False


def _close(process: subprocess.Popen[bytes]) -> None:
    for stream in filter(None, (process.stdin, process.stdout)):
        with contextlib.suppress(OSError):
            stream.close()


def _exchange(process: subprocess.Popen[bytes], request: Any) -> _Reply:
    assert process.stdin and process.stdout
    try:
        pickle.dump(request, process.stdin)
        process.stdin.flush()
        reply: _Reply = pickle.load(process.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        return "the process that read it died", None, 0.0
    return reply


def private_streams() -> tuple[IO[bytes], IO[bytes]]:
    """Take standard input and output. Other code then reads nothing, and prints to standard error."""
    streams = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    return streams


def _serve() -> None:
    die_with_parent()
    requests, replies = private_streams()
    waiting: queue.SimpleQueue[tuple[Callable[..., Any], tuple[Any, ...]]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(pickle.load(requests))
        except EOFError:
            pass
        except Exception:
            traceback.print_exc()
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, arguments = waiting.get()
        started = time.monotonic()
        try:
            reply = "", function(*arguments)
        except Exception as error:
            traceback.print_exc()
            reply = f"a bug in ddlang raised {type(error).__name__}: {error}", None
        sys.stdout.flush()
        pickle.dump((*reply, time.monotonic() - started), replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
