"""Load a model and solve it from Python."""

from __future__ import annotations

import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from ddlang.errors import ModelError, ModelWarning, did_you_mean
from ddlang.files.inputs import noting_inputs
from ddlang.files.outputs import Outputs
from ddlang.functions.hangs import Hangs
from ddlang.limits.interruption import Interruption
from ddlang.limits.watchdog import Watchdog
from ddlang.model.problem import Problem
from ddlang.model.solution import declared_row_count, declared_variables
from ddlang.reports.page.origin import Origin, origin_of
from ddlang.reports.page.report import report_of
from ddlang.reports.progress import LineDisplay, SilentDisplay
from ddlang.reports.text import printable_lines
from ddlang.result import Result
from ddlang.search.options import Options, checked_switch, shown
from ddlang.studies.solving import COMPILING, ProgressCallback, Solve, cut_short
from ddlang.studies.sweep import Sweep, Value
from ddlang.studies.what_if import WhatIf
from ddlang.system.notices import notices_to

MODEL_SUFFIXES = (".ddm", ".nl", ".gms", ".lp", ".mps")
#: The keywords of `Model.solve` that are no options of the search.
CALL_KEYWORDS = (
    *("preset", "progress", "stop", "verbose", "report"),
    *("start", "fix", "relax", "objective", "elastic", "sweep"),
)

#: Reads a model again, with further params, the label of an objective, and its first reading.
Reader = Callable[[Mapping[str, Any], str | None, Problem | None], Problem]


class Model:
    """A model with its data filled in. `load` and `parse` make one, and it can be solved many times."""

    def __init__(self, problem: Problem, origin: Origin | None = None, reader: Reader | None = None) -> None:
        self._as_read, self._origin, self._reader = problem, origin or origin_of(problem, None, {}), reader
        #: Readings of the model or its data that could surprise. Each is also issued as a Python warning.
        self.warnings: list[ModelWarning] = problem.warnings
        for warning in self.warnings:
            warnings.warn(warning, stacklevel=3)

    @property
    def _problem(self) -> Problem:
        return self._as_read.expanded()

    def __repr__(self) -> str:
        variables, rows = len(declared_variables(self._as_read)), declared_row_count(self._as_read)
        return f"<ddlang.Model: {variables} variables, {rows} rows>"

    def solve(
        self,
        *,
        preset: str = "default",
        progress: ProgressCallback | None = None,
        stop: threading.Event | None = None,
        verbose: bool = False,
        report: str | os.PathLike[str] | None = None,
        start: Result | Mapping[str, Any] | str | os.PathLike[str] | None = None,
        fix: Mapping[str, Any] | None = None,
        relax: bool = False,
        objective: str | None = None,
        elastic: bool = False,
        sweep: Mapping[str, Iterable[Any]] | str | None = None,
        **options: Any,
    ) -> Result:
        """Search for a global optimum. `options` are the command's flags, such as `gap` and `time_limit`.

        `progress` is called a few times a second and at each new best point. If it returns True, another
        thread sets `stop`, or Ctrl-C is pressed, the run ends as `interrupted`. `verbose` logs to
        standard error. `report` names a file for a web page about the run. If that or the certificate
        cannot be written after the search, the result is still returned, with a warning.

        `start`, `fix`, `relax`, `objective`, `elastic` and `sweep` hold for this call, and leave the model
        as it is.
        """
        settings, what_if = make_options(preset, options), WhatIf(start, fix, relax, objective, elastic)
        series = None if sweep is None else Sweep(sweep, settings)
        _check_hooks(progress, stop)
        outputs = Outputs()
        if report is not None:
            outputs.claim("a report", _page_path(report))
        display = (LineDisplay if checked_switch("verbose", verbose) else SilentDisplay)(sys.stderr)
        interruption, problem = Interruption(stop), self._as_read

        def solve_one(params: Mapping[str, Any], previous: Result | None = None) -> Result:
            nonlocal problem
            problem = what_if.changed(self._read_with(params, objective))
            watchdog = Watchdog(settings.time_limit, settings.memory_bytes, cut_short(COMPILING), Hangs())
            arguments = problem, settings, what_if, outputs, display, interruption, watchdog, progress
            return watchdog.guard(Solve(*arguments, previous=previous).run)

        def solve_for(name: str, value: Value, previous: Result | None) -> Result:
            display.notice(f"{name} = {value}")
            return solve_one({name: value}, previous)

        # A program that has set its own handler for Ctrl-C keeps it.
        is_free = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        with interruption.handling() if is_free else nullcontext():
            with notices_to(display.notice):
                result = solve_one({}) if series is None else series.run(solve_for, interruption.stop.is_set)
            if report is not None:
                outputs.add_text("a report", partial(report_of, problem, self._origin, settings, result))
            return _delivered(result, outputs)

    def _read_with(self, params: Mapping[str, Any], objective: str | None) -> Problem:
        if not params and objective in (None, *self._as_read.objective_labels[:1]):
            return self._as_read
        if self._reader is None:
            raise ModelError(
                "only a model from `load` or `parse` has params to sweep or objectives to choose"
            )
        problem = self._reader(params, objective, self._as_read)
        known = {warning.message for warning in self.warnings}
        for warning in problem.warnings:
            if warning.message not in known:
                warnings.warn(warning, stacklevel=2)
        return problem


def _check_hooks(progress: object, stop: object) -> None:
    if not (progress is None or callable(progress)):
        raise ModelError(f"progress is {shown(progress)}", hint="Give a function that takes a Progress.")
    if not (stop is None or hasattr(stop, "is_set")):
        raise ModelError(f"stop is {shown(stop)}", hint="Give a threading.Event.")


def _page_path(report: str | os.PathLike[str]) -> Path:
    if not isinstance(report, str | os.PathLike) or Path(report).suffix.lower() not in (".html", ".htm"):
        raise ModelError(f"will not write to {report}", hint="Give a file name that ends in .html or .htm.")
    return Path(report)


def _delivered(result: Result, outputs: Outputs) -> Result:
    """To raise an error would lose the answer."""
    try:
        outputs.deliver()
    except ModelError as failure:
        troubles = [error.message for error in failure.errors]
        for trouble in troubles:
            warnings.warn(ModelWarning(trouble), stacklevel=3)
        return replace(result, message="; ".join(filter(None, [result.message, *troubles])))
    return result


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
    given, home = {**(params or {}), **named_params}, Path.cwd()

    def read(more: Mapping[str, Any], objective: str | None, first: Problem | None) -> Problem:
        return read_quietly(
            _folder_from(home) / path, {**given, **more}, allow_python=allow_python, keeps_tables=True,
            objective=objective, first=first,
        )  # fmt: skip

    problem = read({}, None, None)
    return Model(problem, origin_of(problem, Path(path), given), read)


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

    given, home = {**(params or {}), **named_params}, Path.cwd()

    def read(more: Mapping[str, Any], objective: str | None, first: Problem | None) -> Problem:
        with noting_inputs() as inputs:
            problem = read_text(
                text, {**given, **more}, folder=_folder_from(home), allow_python=allow_python,
                keeps_tables=True, objective=objective, registry=first.registry if first else None,
            )  # fmt: skip
        problem.inputs = inputs + (first.inputs if first else [])
        return problem

    problem = read({}, None, None)
    return Model(problem, origin_of(problem, None, given), read)


def _folder_from(home: Path) -> Path:
    """The working folder may have changed since a model was first read from there."""
    return Path() if Path.cwd() == home else home


def read_problem(
    path: Path,
    params: Mapping[str, Any] | None = None,
    *,
    allow_python: bool = True,
    keeps_tables: bool = False,
    objective: str | None = None,
) -> Problem:
    """For a command: the warnings go to standard error."""
    problem = read_quietly(
        path, params, allow_python=allow_python, keeps_tables=keeps_tables, objective=objective
    )
    for warning in problem.warnings:
        print(printable_lines(f"{warning}\n"), file=sys.stderr)
    return problem


def read_quietly(
    path: Path,
    params: Mapping[str, Any] | None,
    *,
    allow_python: bool,
    keeps_tables: bool = False,
    objective: str | None = None,
    first: Problem | None = None,
) -> Problem:
    """The Python functions of a `first` reading of the same model are kept."""
    with noting_inputs() as inputs:
        problem = _read_by_suffix(path, params, allow_python, keeps_tables, objective, first)
    problem.inputs = inputs + (first.inputs if first else [])
    if objective not in (None, problem.objective_name):
        hint = f"Its objective is {problem.objective_name}. Only a .ddm model can state several."
        raise ModelError(f"{path} has no objective {shown(objective)}", hint=hint)
    return problem


def model_suffix(path: Path) -> str:
    """That of the format, also where another tool's file is compressed: .mps for `model.MPS.gz`."""
    from ddlang.formats.compression import unpacked_name

    suffix = unpacked_name(path).suffix.lower()
    return suffix if suffix in MODEL_SUFFIXES[1:] else path.suffix.lower()


def _read_by_suffix(
    path: Path,
    params: Mapping[str, Any] | None,
    allow_python: bool,
    keeps_tables: bool,
    objective: str | None,
    first: Problem | None,
) -> Problem:
    """Read a file in the format that its suffix names. Any other suffix means .ddm."""
    suffix = model_suffix(path)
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

    registry = first.registry if first else None
    return read_file(
        path, params, allow_python=allow_python, keeps_tables=keeps_tables, objective=objective,
        registry=registry,
    )  # fmt: skip


def make_options(preset: str, settings: Mapping[str, Any]) -> Options:
    known = [option.name for option in fields(Options)]
    for name in settings:
        if name not in known:
            hint = did_you_mean(name, [*known, *CALL_KEYWORDS]) or f"The options are: {', '.join(known)}."
            raise ModelError(f"there is no option {name!r}", hint=hint)
    values = {name: read_percentage(value) if name == "gap" else value for name, value in settings.items()}
    return Options.from_preset(preset, **{name: _plain(value) for name, value in values.items()})


def read_percentage(value: Any) -> Any:
    """0.01 for "1%". Anything else stays as it is."""
    match = re.fullmatch(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*%\s*", value) if isinstance(value, str) else None
    return float(f"{match[1]}e-2") if match else value


def _plain(value: Any) -> Any:
    """A path as text, and a numpy scalar as Python's."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if getattr(value, "shape", None) == () else value
