"""The lines to the workers. Only a line's own thread ever waits for a worker."""

from __future__ import annotations

import itertools
import pickle
import queue
import threading
from abc import ABC, abstractmethod
from typing import Protocol

from ddlang.runtime.parallel.messages import Failure, Job, Loss, Order, Reply

#: Each line counts its requests from a multiple of this, so that no two lines use the same number.
_SERIALS_PER_LINK = 2**40
_FIRST_SERIALS = itertools.count(0, _SERIALS_PER_LINK)


class Channel(ABC):
    """A way to call `worker.serve` in another process."""

    name: str
    is_closed = is_unfit = False
    #: For a process of this machine: its number, and its words about a call that has not returned.
    process_number, hang = 0, ""

    @abstractmethod
    def call(self, serial: int, request: bytes) -> bytes:
        """Raises ConnectionError if the worker is gone."""

    def close(self, *, is_unfit: bool = False) -> None:
        """Give the worker up. Unless it is unfit for the run, it or a replacement may come again."""
        self.is_closed, self.is_unfit = True, self.is_unfit or is_unfit


class Crew(Protocol):
    """Where workers come from."""

    #: How long a worker should work on one order, given what a request costs.
    seconds_per_order: float

    def newcomers(self) -> list[Channel]:
        """Workers that have appeared since the last call. It does not wait."""

    def close(self) -> None:
        """End or release every worker."""


class Link:
    """Sends requests in order, and puts each reply into a queue that all links share."""

    def __init__(self, channel: Channel, replies: queue.SimpleQueue[tuple[Link, Reply]]) -> None:
        self.name, self.channel, self._replies = channel.name, channel, replies
        self._requests: queue.SimpleQueue[Job | Order | None] = queue.SimpleQueue()
        threading.Thread(target=self._relay, args=[next(_FIRST_SERIALS)], daemon=True).start()

    def send(self, request: Job | Order) -> None:
        self._requests.put(request)

    def close(self, *, is_unfit: bool = False) -> None:
        self._requests.put(None)
        self.channel.close(is_unfit=is_unfit)

    def _relay(self, serial: int) -> None:
        while (request := self._requests.get()) is not None:
            try:
                answer = self.channel.call(serial, pickle.dumps(request, pickle.HIGHEST_PROTOCOL))
                reply: Reply = pickle.loads(answer)
            except ConnectionError as fault:
                reply = Loss(str(fault))
            except Exception as fault:
                reply = Failure(f"{type(fault).__name__}: {fault}")
            self._replies.put((self, reply))
            serial += 1
