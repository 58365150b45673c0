"""Load a model and solve it from Python."""

from __future__ import annotations

import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ddlang.clock import Clock
from ddlang.errors import ModelError, ModelWarning, did_you_mean
from ddlang.functions.hangs import Hangs
from ddlang.inputs import noting_inputs
from ddlang.interruption import Interruption
from ddlang.model.problem import Problem
from ddlang.model.solution import declared_row_count, declared_variables
from ddlang.model.tables import table_rows
from ddlang.notices import notices_to
from ddlang.outputs import Outputs
from ddlang.reports.page.origin import Origin, origin_of
from ddlang.reports.progress import Display, LineDisplay, SilentDisplay
from ddlang.reports.text import printable_lines
from ddlang.result import Result, name_outcome, with_measures, with_ranges, with_solutions
from ddlang.runtime.destinations import claim_destinations
from ddlang.runtime.measures import Measures, measure
from ddlang.runtime.standing import Standing, standings_to
from ddlang.search.options import Options
from ddlang.search.outcome import Outcome, Progress
from ddlang.watchdog import Cut, Watchdog, stop_if_struck

if TYPE_CHECKING:
    from ddlang.runtime.solutions.listing import Solutions

MODEL_SUFFIXES = (".ddm", ".nl", ".gms", ".lp", ".mps")

_MOST_ROWS_EXPLAINED = 10_000
_COMPILING = " while the model was still being compiled"
#: The pictures of a fit get this long even after the time limit.
_SECONDS_TO_DRAW = 5.0

ProgressCallback = Callable[[Progress], bool | None]


class Model:
    """A model with its data filled in. `load` and `parse` make one, and it can be solved many times."""

    def __init__(self, problem: Problem, origin: Origin | None = None) -> None:
        self._as_read, self._origin = problem, origin or origin_of(problem, None, {})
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
        **options: Any,
    ) -> Result:
        """Search for a global optimum. `options` are the command's flags, such as `gap` and `time_limit`.

        `progress` is called a few times a second and at each new best point. If it returns True, another
        thread sets `stop`, or Ctrl-C is pressed, the run ends as `interrupted`. `verbose` logs to
        standard error. `report` names a file for a web page about the run. If that or the certificate
        cannot be written after the search, the result is still returned, with a warning.
        """
        settings = make_options(preset, options)
        outputs = Outputs()
        if report is not None:
            outputs.claim("a report", _page_path(report))
        display = (LineDisplay if verbose else SilentDisplay)(sys.stderr)
        interruption = Interruption(stop)
        # A program that has set its own handler for Ctrl-C keeps it.
        is_free = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        watchdog = Watchdog(settings.time_limit, settings.memory_bytes, cut_short(_COMPILING), Hangs())
        arguments = self._as_read, settings, outputs, display, interruption, watchdog, progress
        with interruption.handling() if is_free else nullcontext():
            with notices_to(display.notice):
                result = watchdog.guard(lambda: solve_problem(*arguments))
            if report is not None:
                outputs.add_text(
                    "a report", partial(report_of, self._as_read, self._origin, settings, result)
                )
            return _delivered(result, outputs)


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
    given = {**(params or {}), **named_params}
    problem = read_quietly(Path(path), given, allow_python=allow_python, keeps_tables=True)
    return Model(problem, origin_of(problem, Path(path), given))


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
    with noting_inputs() as inputs:
        problem = read_text(text, given, allow_python=allow_python, keeps_tables=True)
    problem.inputs = inputs
    return Model(problem, origin_of(problem, None, given))


def read_problem(
    path: Path,
    params: Mapping[str, Any] | None = None,
    *,
    allow_python: bool = True,
    keeps_tables: bool = False,
) -> Problem:
    """For a command: the warnings go to standard error."""
    problem = read_quietly(path, params, allow_python=allow_python, keeps_tables=keeps_tables)
    for warning in problem.warnings:
        print(printable_lines(f"{warning}\n"), file=sys.stderr)
    return problem


def read_quietly(
    path: Path, params: Mapping[str, Any] | None, *, allow_python: bool, keeps_tables: bool = False
) -> Problem:
    with noting_inputs() as inputs:
        problem = _read_by_suffix(path, params, allow_python, keeps_tables)
    problem.inputs = inputs
    return problem


def model_suffix(path: Path) -> str:
    """That of the format, also where another tool's file is compressed: .mps for `model.MPS.gz`."""
    from ddlang.formats.compression import unpacked_name

    suffix = unpacked_name(path).suffix.lower()
    return suffix if suffix in MODEL_SUFFIXES[1:] else path.suffix.lower()


def _read_by_suffix(
    path: Path, params: Mapping[str, Any] | None, allow_python: bool, keeps_tables: bool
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

    return read_file(path, params, allow_python=allow_python, keeps_tables=keeps_tables)


def make_options(preset: str, settings: Mapping[str, Any]) -> Options:
    known = [option.name for option in fields(Options)]
    for name in settings:
        if name not in known:
            hint = did_you_mean(name, known) or f"The options are: {', '.join(known)}."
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


def cut_short(detail: str) -> Callable[[Cut], Result]:
    """The result of a run that has nothing to show yet."""
    return lambda cut: Result(cut.status, seconds=cut.seconds, message=cut.message(detail), _is_cut=True)


def solve_problem(
    problem: Problem,
    options: Options,
    outputs: Outputs,
    display: Display,
    interruption: Interruption,
    watchdog: Watchdog[Result],
    progress: ProgressCallback | None = None,
    spent: float = 0.0,
    with_rows: bool = True,
) -> Result:
    """`spent` is the part of the time limit that reading took. `with_rows` also asks for the lets.

    A certificate is added to `outputs`, for the caller to deliver. This is work for the `watchdog` to guard.
    """
    claim_destinations(problem, options, outputs)
    watchdog.standing = cut_short(_COMPILING)
    from ddlang.runtime.estimates import is_for_tables
    from ddlang.runtime.solutions.listing import Solutions
    from ddlang.runtime.solve import solve

    if not is_for_tables(options):
        problem.expanded()
    ranging = None if options.ranges is None else _Ranging(problem, options, watchdog)

    def named(outcome: Outcome, solutions: Solutions | None) -> Result:
        result = name_outcome(outcome, problem.variables)
        return result if solutions is None else with_solutions(result, problem.variables, solutions)

    def stand_by(
        standing: Standing, solutions: Callable[[], Solutions] = lambda: Solutions([], False)
    ) -> None:
        def at(cut: Cut) -> Result:
            result = named(standing(cut), solutions() if options.all_solutions else None)
            return replace(result if ranging is None else ranging.unsought(result), _is_cut=True)

        watchdog.standing = at

    def on_progress(state: Progress) -> bool:
        stop_if_struck()
        interruption.searching = True
        display.update(state)
        return progress is not None and bool(progress(state))

    search: Callable[..., Outcome] = solve
    if options.certificate is not None:
        if options.all_solutions:
            raise ModelError(
                "a certificate cannot prove a list of all solutions", hint="Ask for each in its own run."
            )
        from ddlang.runtime.certify import solve_and_certify

        search = partial(solve_and_certify, outputs=outputs)
    withheld = 0.0 if ranging is None else ranging.seconds_withheld(spent)
    arguments = problem, options, on_progress, interruption.stop, display.notice, spent + withheld
    if options.all_solutions:
        from ddlang.runtime.solutions.run import solve_for_all

        outcome, solutions = solve_for_all(*arguments, stand_by)
    else:
        with standings_to(stand_by):
            outcome, solutions = search(*arguments), None
    result = named(outcome, solutions)
    for check in problem.checks if outcome.point is not None else ():
        check(outcome.point or ())
    if ranging is not None:
        result = ranging.finish(result, outcome, on_progress, interruption.stop, display.notice, spent)

    def without_rows(cut: Cut) -> Result:
        reasons = result.message, "there was no room under the limits for rows and lets", cut.hang
        return replace(result, message="; ".join(filter(None, reasons)), _is_cut=True)

    def without_duals(measures: Measures) -> None:
        watchdog.standing = lambda cut: replace(
            with_measures(result, problem, measures),
            message="; ".join(filter(None, [result.message, cut.hang])),
            _is_cut=True,
        )

    watchdog.standing = without_rows
    if outcome.point is not None and with_rows:
        clock = Clock(options.time_limit, interruption.stop)
        clock.limit = max(0.0, clock.limit - spent - result.seconds)
        if (measures := measure(problem, outcome.point, clock, without_duals)) is not None:
            return with_measures(result, problem, measures)
    return result


class _Ranging:
    """The part of a run that `ranges` adds."""

    def __init__(self, problem: Problem, options: Options, watchdog: Watchdog[Result]) -> None:
        from ddlang.runtime import ranges

        self._problem, self._options, self._watchdog = problem, options, watchdog
        self._unsought, self._share = ranges.unsought(problem), ranges.SHARE_OF_TIME

    def seconds_withheld(self, spent: float) -> float:
        limit = self._options.time_limit
        return self._share * max(0.0, limit - spent) if limit and limit < float("inf") else 0.0

    def unsought(self, result: Result) -> Result:
        has_none = result.status in ("infeasible", "unbounded")
        return with_ranges(result, self._problem.variables, None if has_none else self._unsought)

    def finish(
        self, result: Result, outcome: Outcome, progress: Callable[[Progress], bool], stop: threading.Event,
        notify: Callable[[str], None], spent: float,
    ) -> Result:  # fmt: skip
        from ddlang.runtime.ranges import RangeSearch

        if outcome.point is None or outcome.status == "unbounded":
            return self.unsought(result)
        search = RangeSearch(self._problem, self._options, outcome, progress, stop, spent + outcome.seconds)
        variables = self._problem.variables
        self._watchdog.standing = lambda cut: replace(
            with_ranges(result, variables, search.so_far(cut.message())), _is_cut=True
        )
        return with_ranges(result, variables, search.run(notify))


def report_of(problem: Problem, origin: Origin, options: Options, result: Result) -> str:
    from ddlang.reports.explain.explanation import explain
    from ddlang.reports.page.fit_charts import fit_charts
    from ddlang.reports.page.render import report_page

    # The analysis compiles the model again, so it gets only what the run has left of its limits.
    analysis = lacking = "The run's limits left no room for the analysis. `ddlang explain` gives it.\n"
    if table_rows(problem) > _MOST_ROWS_EXPLAINED:
        analysis = "The sums have too many rows to be expanded for an analysis. `ddlang explain` gives it.\n"
    elif not result._is_cut:
        problem.expanded()
        left = None if options.time_limit is None else max(0.0, options.time_limit - result.seconds)
        analysis = Watchdog(left, options.memory_bytes, lambda _: lacking).guard(lambda: explain(problem))
    # A picture calls the model's functions, which may be what the run was cut short in.
    seconds = (
        None if options.time_limit is None else max(options.time_limit - result.seconds, _SECONDS_TO_DRAW)
    )
    guard = Watchdog[list[tuple[str, str]]](seconds, options.memory_bytes, lambda _: []).guard
    fits = [] if result._is_cut and result.assumes else guard(lambda: fit_charts(problem, result))
    return report_page(origin, problem, options, result, analysis, fits)
