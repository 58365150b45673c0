"""A local worker's process, which talks over its standard input and output.

It imports nothing heavy until it is sure to end with its parent.
"""

from __future__ import annotations

import os
import queue
import signal
import struct
import sys
import threading
from typing import IO

from ddlang.processes import die_with_parent

_HEAD = struct.Struct("<QQ")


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

    while True:
        serial, request = requests.get()
        reply = serve("local", serial, request)
        try:
            send(outgoing, serial, reply)
        except OSError:
            os._exit(0)


if __name__ == "__main__":
    main()
