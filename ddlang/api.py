"""Load a model and solve it from Python."""

from __future__ import annotations

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import fields
from pathlib import Path
from typing import Any

from ddlang.errors import ModelError, ModelWarning, did_you_mean
from ddlang.interruption import Interruption
from ddlang.model.problem import Problem
from ddlang.notices import notices_to
from ddlang.reports.progress import Display, LineDisplay, SilentDisplay
from ddlang.reports.text import printable_lines
from ddlang.result import Result, name_outcome
from ddlang.search.options import Options
from ddlang.search.outcome import Progress

MODEL_SUFFIXES = (".ddm", ".nl", ".gms", ".lp", ".mps")

ProgressCallback = Callable[[Progress], bool | None]


class Model:
    """A model with its data filled in. `load` and `parse` make one, and it can be solved many times."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        #: Readings of the model or its data that could surprise. Each is also issued as a Python warning.
        self.warnings: list[ModelWarning] = problem.warnings
        for warning in self.warnings:
            warnings.warn(warning, stacklevel=3)

    def __repr__(self) -> str:
        return f"<ddlang.Model: {len(self._problem.variables)} variables, {len(self._problem.rows)} rows>"

    def solve(
        self,
        *,
        preset: str = "default",
        progress: ProgressCallback | None = None,
        stop: threading.Event | None = None,
        verbose: bool = False,
        **options: Any,
    ) -> Result:
        """Search for a global optimum. `options` are the command's flags, such as `gap` and `time_limit`.

        `progress` is called a few times a second and at each new best point. If it returns True, another
        thread sets `stop`, or Ctrl-C is pressed, the run ends as `interrupted`. `verbose` logs to
        standard error.
        """
        settings = make_options(preset, options)
        display = (LineDisplay if verbose else SilentDisplay)(sys.stderr)
        interruption = Interruption(stop)
        # A program that has set its own handler for Ctrl-C keeps it.
        is_free = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        with interruption.handling() if is_free else nullcontext(), notices_to(display.notice):
            return solve_problem(self._problem, settings, display, interruption, progress)


def load(
    path: str | os.PathLike[str],
    params: Mapping[str, Any] | None = None,
    /,
    *,
    allow_python: bool = True,
    **named_params: Any,
) -> Model:
    """Read a .ddm, .nl, .gms, .lp or .mps file. Params, in a mapping or by keyword, replace the model's own.

    With `allow_python=False`, a model that would run a Python file is refused.
    """
    return Model(read_quietly(Path(path), {**(params or {}), **named_params}, allow_python=allow_python))


def parse(
    text: str,
    params: Mapping[str, Any] | None = None,
    /,
    *,
    allow_python: bool = True,
    **named_params: Any,
) -> Model:
    """Like `load`, for the text of a .ddm model. Files that it names are found from the working folder."""
    from ddlang.language.reader import read_text

    given = {**(params or {}), **named_params}
    return Model(read_text(text, given, allow_python=allow_python))


def read_problem(
    path: Path, params: Mapping[str, Any] | None = None, *, allow_python: bool = True
) -> Problem:
    """For a command: the warnings go to standard error."""
    problem = read_quietly(path, params, allow_python=allow_python)
    for warning in problem.warnings:
        print(printable_lines(f"{warning}\n"), file=sys.stderr)
    return problem


def read_quietly(path: Path, params: Mapping[str, Any] | None, *, allow_python: bool) -> Problem:
    """Read a file in the format that its suffix names. Any other suffix means .ddm."""
    suffix = path.suffix.lower()
    if params and suffix in MODEL_SUFFIXES[1:]:
        raise ModelError(f"{path} has no param {next(iter(params))!r}", hint="Only .ddm models have params.")
    if suffix == ".nl":
        from ddlang.formats.nl.reader import read_nl

        return read_nl(path).problem
    if suffix == ".gms":
        from ddlang.formats.gms.reader import read_gms

        return read_gms(path)
    if suffix == ".lp":
        from ddlang.formats.lp.reader import read_lp

        return read_lp(path)
    if suffix == ".mps":
        from ddlang.formats.mps.reader import read_mps

        return read_mps(path)

    from ddlang.language.reader import read_file

    return read_file(path, params, allow_python=allow_python)


def make_options(preset: str, settings: Mapping[str, Any]) -> Options:
    known = [option.name for option in fields(Options)]
    for name in settings:
        if name not in known:
            hint = did_you_mean(name, known) or f"The options are: {', '.join(known)}."
            raise ModelError(f"there is no option {name!r}", hint=hint)
    return Options.from_preset(preset, **{name: _plain(value) for name, value in settings.items()})


def _plain(value: Any) -> Any:
    """A path as text, and a numpy scalar as Python's."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if getattr(value, "shape", None) == () else value


def solve_problem(
    problem: Problem,
    options: Options,
    display: Display,
    interruption: Interruption,
    progress: ProgressCallback | None = None,
    spent: float = 0.0,
) -> Result:
    """`spent` is the part of the time limit that reading took."""
    from ddlang.runtime.solve import solve

    def on_progress(state: Progress) -> bool:
        interruption.searching = True
        display.update(state)
        return progress is not None and bool(progress(state))

    return name_outcome(
        solve(problem, options, on_progress, interruption.stop, display.notice, spent), problem.variables
    )
