"""Gathers what a run's page needs, within what the run has left of its limits."""

from __future__ import annotations

from ddlang.limits.watchdog import Watchdog
from ddlang.model.problem import Problem
from ddlang.model.tables import table_rows
from ddlang.reports.page.origin import Origin
from ddlang.result import Result
from ddlang.search.options import Options

_MOST_ROWS_EXPLAINED = 10_000
#: The pictures of a fit get this long even after the time limit.
_SECONDS_TO_DRAW = 5.0


def report_of(problem: Problem, origin: Origin, options: Options, result: Result) -> str:
    from ddlang.reports.explain.explanation import explain
    from ddlang.reports.page.fit_charts import fit_charts
    from ddlang.reports.page.render import report_page

    if result.runs is not None:
        return report_page(origin, problem, options, result, "")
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
