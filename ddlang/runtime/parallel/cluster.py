"""Workers of a Dask cluster. Each request is a task that is pinned to its worker."""

from __future__ import annotations

import contextlib
import logging
import threading
import uuid
from collections.abc import Callable
from typing import Any

from ddlang.errors import ModelError
from ddlang.runtime.parallel.links import Channel

_SECONDS_TO_CONNECT = 4
_SECONDS_BETWEEN_ROLL_CALLS = 0.5
_SECONDS_TO_LEAVE = 0.5


def _remote(name: str) -> Callable[..., Any]:
    """An inner function travels as code, so the scheduler can pass it on without having ddlang."""

    def ddlang_search(*arguments: Any) -> Any:
        import importlib

        return getattr(importlib.import_module("ddlang.runtime.parallel.worker"), name)(*arguments)

    return ddlang_search


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        hint = "Install it with: pip install 'ddlang[cluster]'"
        raise ModelError("a scheduler needs Dask, which is not installed", hint=hint) from None
    # A client that fails to start must be closed now, or it hangs and complains when Python exits.
    client = Client.__new__(Client)
    try:
        Client.__init__(client, address, timeout=_SECONDS_TO_CONNECT, set_as_default=False, name="ddlang")
    except Exception as fault:
        with contextlib.suppress(Exception):
            client.close(timeout=_SECONDS_TO_LEAVE)
        cause = str(fault).strip().partition("\n")[0] or type(fault).__name__
        raise ModelError(
            f"cannot reach the Dask scheduler at {address}: {cause}",
            hint="Give the address that `dask scheduler` prints. One with tls:// needs Dask's TLS settings.",
        ) from None
    return client


class _Seat(Channel):
    def __init__(self, crew: DaskCrew, address: str) -> None:
        self.name, self._crew = address, crew

    def call(self, serial: int, request: bytes) -> bytes:
        crew = self._crew
        try:
            future = crew.client.submit(
                crew.serve, f"{crew.run} {self.name}", serial, request,
                key=f"ddlang-{crew.run}{serial:x}", workers=[self.name], allow_other_workers=False,
            )  # fmt: skip
            # Dask would keep a pinned task waiting for ever for a worker that is gone.
            while self.name in crew.addresses and not self.is_closed:
                with contextlib.suppress(TimeoutError):
                    return bytes(future.result(_SECONDS_BETWEEN_ROLL_CALLS))
        except ImportError:
            raise
        except Exception as fault:
            raise ConnectionError(f"Dask reports {type(fault).__name__}") from None
        raise ConnectionError("it left the cluster")


class DaskCrew:
    seconds_per_order = 0.3

    def __init__(self, address: str, most_workers: int | None, notify: Callable[[str], None]) -> None:
        self.client, self.serve, self.run = _connect(address), _remote("serve"), uuid.uuid4().hex
        self._most_workers, self._notify = most_workers, notify
        self._seats: dict[str, _Seat] = {}
        self._closing, self._is_cut_off, self._has_told = threading.Event(), False, False
        # Losses are reported in the run's own words, and large frontiers are no mistake.
        self._quiet = contextlib.ExitStack()
        self._keep_dask_quiet()
        self.addresses = self._roll_call()
        if not self.addresses:
            notify(f"The scheduler at {address} has no workers yet. The search starts without them.")
        threading.Thread(target=self._watch, daemon=True).start()

    def _keep_dask_quiet(self) -> None:
        import dask.config

        self._quiet.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}))
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            self._quiet.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)

    def _roll_call(self) -> frozenset[str]:
        try:
            return frozenset(self.client.nthreads())
        except Exception:
            self._is_cut_off = self.client.status in ("closing", "closed")
            return frozenset()

    def _watch(self) -> None:
        while not self._closing.wait(_SECONDS_BETWEEN_ROLL_CALLS) and not self._is_cut_off:
            self.addresses = self._roll_call()

    def newcomers(self) -> list[Channel]:
        if self._is_cut_off and not self._has_told:
            self._has_told = True
            self._notify("warning: the scheduler is gone. The search goes on in this process.")
        seats = self._seats = {
            address: seat for address, seat in self._seats.items() if seat.is_unfit or not seat.is_closed
        }
        fresh = sorted(self.addresses - seats.keys())
        if self._most_workers is not None:
            del fresh[max(0, self._most_workers - sum(not seat.is_closed for seat in seats.values())) :]
        seats.update({address: _Seat(self, address) for address in fresh})
        return [seats[address] for address in fresh]

    def close(self) -> None:
        self._closing.set()
        for seat in self._seats.values():
            seat.close()
        leaving = threading.Thread(target=self._leave, daemon=True)
        leaving.start()
        leaving.join(_SECONDS_TO_LEAVE)

    def _leave(self) -> None:
        from distributed import fire_and_forget

        with self._quiet:
            with contextlib.suppress(Exception):
                for address in self.addresses & self._seats.keys():
                    goodbye = self.client.submit(_remote("forget"), self.run, workers=[address], pure=False)
                    fire_and_forget(goodbye)
            with contextlib.suppress(Exception):
                self.client.close(timeout=_SECONDS_TO_CONNECT)
