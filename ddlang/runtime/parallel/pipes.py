"""A local worker's process, which talks over its standard input and output.

It imports nothing heavy until it is sure to end with its parent.
"""

from __future__ import annotations

import contextlib
import os
import queue
import signal
import struct
import sys
import threading
import time
from typing import IO

from ddlang.system.processes import die_with_parent

_HEAD = struct.Struct("<QQ")
#: In place of a serial number: the message is no reply, but tells of a call that has not returned.
HANG = 2**64 - 1
_SECONDS_BETWEEN_LOOKS = 0.2
_SENDING = threading.Lock()


def send(pipe: IO[bytes], serial: int, message: bytes) -> None:
    pipe.write(_HEAD.pack(serial, len(message)))
    pipe.write(message)
    pipe.flush()


def receive(pipe: IO[bytes]) -> tuple[int, bytes]:
    """Raises EOFError once the other side is gone."""
    if len(head := pipe.read(_HEAD.size)) == _HEAD.size:
        serial, size = _HEAD.unpack(head)
        if len(message := pipe.read(size)) == size:
            return serial, message
    raise EOFError


def _listen(pipe: IO[bytes], requests: queue.SimpleQueue[tuple[int, bytes]]) -> None:
    """The pipe closes when the parent ends, however it ends."""
    try:
        while True:
            requests.put(receive(pipe))
    finally:
        os._exit(0)


def _tell_of_hangs(pipe: IO[bytes]) -> None:
    from ddlang.functions.hangs import Hangs

    hangs, told = Hangs(), ""
    with contextlib.suppress(OSError):
        while True:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            with _SENDING:
                if (words := hangs(sys._current_frames().get(threading.main_thread().ident or 0))) != told:
                    send(pipe, HANG, (told := words).encode())


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    die_with_parent()
    # What a user's function reads or prints must not touch the pipes.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    requests: queue.SimpleQueue[tuple[int, bytes]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[incoming, requests], daemon=True).start()

    from ddlang.runtime.parallel.worker import serve

    threading.Thread(target=_tell_of_hangs, args=[outgoing], daemon=True).start()
    while True:
        serial, request = requests.get()
        reply = serve("local", serial, request)
        try:
            with _SENDING:
                send(outgoing, serial, reply)
        except OSError:
            os._exit(0)


if __name__ == "__main__":
    main()
