"""A running search: a live view in a terminal, plain lines anywhere else."""

from __future__ import annotations

import os
from contextlib import closing
from typing import TYPE_CHECKING, TextIO

from ddlang.reports.text import number, percent, printable, table_line
from ddlang.search.outcome import Progress

if TYPE_CHECKING:
    from rich.live import Live

_HEADINGS = ("seconds", "nodes", "best", "bound", "gap")
_WIDTHS = (8, 11, 17, 17, 9)
#: The least time between two lines, with and without a new best point.
_SECONDS_FOR_NEWS = 1.0
_SECONDS_FOR_ROUTINE = 5.0


def _line(cells: tuple[str, ...]) -> str:
    return table_line(cells, _WIDTHS, ">>>>>")


def _state_line(state: Progress) -> str:
    figures = (number(state.objective), number(state.bound), percent(state.gap))
    return _line((f"{state.seconds:.1f}", f"{state.nodes:,}", *figures))


class Display:
    """Shows notices, and no progress."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def update(self, state: Progress) -> None:
        pass

    def notice(self, text: str) -> None:
        print(printable(text), file=self._stream, flush=True)

    def close(self) -> None:
        pass


class SilentDisplay(Display):
    def notice(self, text: str) -> None:
        pass


class LineDisplay(Display):
    _last: Progress | None = None

    def update(self, state: Progress) -> None:
        if self._last is None:
            self.notice(_line(_HEADINGS))
        else:
            pause = _SECONDS_FOR_ROUTINE if state.objective == self._last.objective else _SECONDS_FOR_NEWS
            # Each run of a sweep starts again from 0.
            if 0 <= state.seconds - self._last.seconds < pause:
                return
        self._last = state
        self.notice(_state_line(state))


class LiveDisplay(Display):
    """Two lines that are redrawn in place, and wiped when the run ends."""

    _live: Live | None = None

    def update(self, state: Progress) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        if self._live is None:
            console = Console(file=self._stream, force_terminal=True)
            self._live = Live(console=console, transient=True, auto_refresh=False)
            self._live.start()
        style = "" if os.environ.get("NO_COLOR") else "bold cyan"
        view = Text.assemble((_line(_HEADINGS), style), "\n", _state_line(state), no_wrap=True)
        self._live.update(view, refresh=True)

    def notice(self, text: str) -> None:
        if self._live is None:
            super().notice(text)
        else:
            self._live.console.out(printable(text), highlight=False)

    def close(self) -> None:
        if self._live is not None:
            self._live.stop()


def progress_display(stream: TextIO, *, quiet: bool = False) -> closing[Display]:
    is_terminal = stream.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")
    return closing((SilentDisplay if quiet else LiveDisplay if is_terminal else LineDisplay)(stream))
