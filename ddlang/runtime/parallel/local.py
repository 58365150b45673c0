"""Workers in processes of this machine.

They are plain child processes. Unlike those of `multiprocessing`, they do not run the user's script again.
"""

from __future__ import annotations

import contextlib
import subprocess
import time

from ddlang.runtime.parallel import pipes
from ddlang.runtime.parallel.links import Channel
from ddlang.system.processes import start_python

#: A lost worker is replaced at once. If its replacements die young too, each waits longer than the last.
_SECONDS_OF_YOUTH = 60.0
#: A killed process is waited for so long, and then left to the system.
_SECONDS_TO_DIE = 5


class _Process(Channel):
    def __init__(self) -> None:
        self._process = start_python(pipes.__name__, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.name, self.born = f"process {self._process.pid}", time.monotonic()
        self.process_number = self._process.pid

    def call(self, serial: int, request: bytes) -> bytes:
        assert self._process.stdin and self._process.stdout
        try:
            pipes.send(self._process.stdin, serial, request)
            while (reply := pipes.receive(self._process.stdout))[0] == pipes.HANG:
                self.hang = reply[1].decode()
            self.hang = ""
            return reply[1]
        except (OSError, EOFError, ValueError):
            raise ConnectionError("it ended") from None

    def kill(self) -> None:
        self._process.kill()

    def close(self, *, is_unfit: bool = False) -> None:
        super().close(is_unfit=is_unfit)
        self.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_SECONDS_TO_DIE)
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            # A buffered pipe cannot be closed while the link's thread waits on it, and its raw file can.
            with contextlib.suppress(OSError):
                getattr(pipe, "raw", pipe).close()


class _Place:
    """Room for one worker at a time."""

    def __init__(self) -> None:
        self.process: _Process | None = None
        self._due, self._pause = 0.0, 0.0

    def refill(self) -> _Process | None:
        now = time.monotonic()
        if self.process is not None:
            if not self.process.is_closed or self.process.is_unfit:
                return None
            self._put_off(is_young=now < self.process.born + _SECONDS_OF_YOUTH)
        if now >= self._due:
            try:
                self.process = _Process()
            except OSError:
                self._put_off(is_young=True)
        return self.process

    def _put_off(self, *, is_young: bool) -> None:
        self._pause = self._pause if is_young else 0.0
        self.process, self._due, self._pause = None, time.monotonic() + self._pause, 1.0 + 2 * self._pause


class LocalCrew:
    seconds_per_order = 0.1

    def __init__(self, size: int) -> None:
        self._places = [_Place() for _ in range(size)]

    def newcomers(self) -> list[Channel]:
        return [process for place in self._places if (process := place.refill())]

    def close(self) -> None:
        processes = [place.process for place in self._places if place.process]
        for process in processes:
            process.kill()
        for process in processes:
            process.close()
