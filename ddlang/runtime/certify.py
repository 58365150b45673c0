"""A certified run: the ordinary search, then a proof of its bound. The result claims only what is proven."""

from __future__ import annotations

import contextlib
import gzip
import math
import threading
from collections.abc import Callable
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
from flint import ctx

from ddlang.checker import ranges
from ddlang.checker.reading import HEADING
from ddlang.errors import ModelError
from ddlang.files.outputs import Outputs
from ddlang.files.writing import is_stream
from ddlang.limits.clock import Clock
from ddlang.limits.watchdog import Cut, resident_bytes, seconds_left, stop_if_struck
from ddlang.model.problem import Problem
from ddlang.prover.turns import Prover
from ddlang.runtime.destinations import CERTIFICATE
from ddlang.runtime.hints import stage_hints
from ddlang.runtime.solve import solve
from ddlang.runtime.standing import stand_by, standings_to
from ddlang.search.engines.stages.search import StageSearch
from ddlang.search.options import Options
from ddlang.search.outcome import SECONDS_BETWEEN_REPORTS, Outcome, Progress, Status, progress_at

INF = math.inf
#: The proof is the slower part, and takes whatever the ordinary search leaves of the time limit.
_SEARCH_SHARE = 0.4
#: The proof closes the gap with this share to spare, for the rounding of its cutoff.
_SPARE = 1e-6
#: Of gzip. Higher levels take far longer, for little.
_COMPRESSION = 4


def solve_and_certify(
    problem: Problem,
    options: Options,
    progress: Callable[[Progress], bool],
    stop: threading.Event,
    notify: Callable[[str], None],
    spent: float,
    outputs: Outputs,
) -> Outcome:
    _require_place(Path(str(options.certificate)))
    limit = INF if options.time_limit is None else options.time_limit - spent
    around = copy_context()
    with standings_to(lambda standing: around.run(stand_by, lambda cut: _unproven(standing(cut), cut))):
        share = spent + (1 - _SEARCH_SHARE) * limit if limit < INF else 0
        found = solve(problem, options, progress, stop, notify, share)
    clock, sign = Clock(min(limit - found.seconds, seconds_left()), stop), -1.0 if problem.maximize else 1.0
    objective = INF if found.objective is None else sign * found.objective
    goal, due, is_short_of_memory = _goal(found, sign), 0.0, False
    if found.status == "interrupted":
        clock.cancel()

    def report() -> Progress:
        bound = ranges.float_below(search.bound)
        return progress_at(problem, objective, bound, found.nodes + search.nodes, found.seconds + clock.now)

    def goes_on() -> bool:
        nonlocal due, is_short_of_memory
        if clock.now >= due:
            is_short_of_memory = options.memory_bytes is not None and resident_bytes() > options.memory_bytes
            if progress(report()) or is_short_of_memory:
                clock.cancel()
            due = clock.now + SECONDS_BETWEEN_REPORTS
        return not clock.is_up and search.nodes < (INF if options.node_limit is None else options.node_limit)

    with ctx.workprec(ranges.PRECISION), np.errstate(all="ignore"), clock.part("certificate"):
        hints = partial(stage_hints, problem, options, found.point, clock)
        cutoff = ranges.exact(goal) if goal > -INF else ranges.INF
        search = Prover(problem, cutoff, clock, hints, expects_stages=StageSearch.name in found.statistics)
        search.run(goes_on if goal > -INF else lambda: False)
        status: Status = found.status
        message = found.message
        if search.bound < ranges.exact(goal):
            status, reason = _why_short(search, clock, is_short_of_memory)
            reached = "infeasible" if goal == INF else f"a bound of {found.bound:.10g}"
            message = f"the search found {reached}, but the certificate proves less: {reason}"
        clock.count("nodes", search.nodes)
    stop_if_struck()
    outputs.add(CERTIFICATE, partial(_write, search))
    final = report()
    if goal == -INF:
        final = replace(final, bound=None, gap=None)
    is_absolute = status == "optimal" and (final.gap is None or final.gap > options.gap)
    return replace(
        found,
        status=status,
        bound=final.bound,
        gap=final.gap,
        nodes=final.nodes,
        seconds=final.seconds,
        assumes=sorted({*found.assumes, *search.assumed}),
        message=message,
        history=[*found.history, final],
        statistics=found.statistics | {"certificate": clock.statistics()["certificate"]},
        closing_gap=found.allowed_gap if is_absolute else None,
    )


def _unproven(found: Outcome, cut: Cut) -> Outcome:
    message = cut.message(", before any of the certificate was complete")
    return replace(
        found, status=cut.status, bound=None, gap=None, closing_gap=None, seconds=cut.seconds, message=message
    )


def _goal(found: Outcome, sign: float) -> float:
    """For an optimum, the least bound that closes the gap, which is the quickest to prove."""
    if found.bound is None:
        return INF if found.status == "infeasible" else -INF
    if found.status != "optimal" or found.objective is None:
        return sign * found.bound
    objective = sign * found.objective
    return min(sign * found.bound, math.nextafter(objective - found.allowed_gap * (1 - _SPARE), objective))


def _why_short(search: Prover, clock: Clock, is_short_of_memory: bool) -> tuple[Status, str]:
    if search.is_over:
        return "stalled", "its kinds of step cannot close what is left"
    if clock.is_interrupted:
        return (
            "interrupted",
            "it stopped at the memory limit" if is_short_of_memory else "it stopped on request",
        )
    return (
        ("time_limit", "it stopped at the time limit")
        if clock.is_up
        else ("node_limit", "it stopped at the node limit")
    )


def _require_place(path: Path) -> None:
    """Replace no file but a certificate."""
    if path.exists() and not (is_stream(path) or path.stat().st_size == 0 or _is_certificate(path)):
        raise ModelError(
            f"will not write a certificate over {path}", hint="Give another name, or delete the file."
        )


def _is_certificate(path: Path) -> bool:
    with contextlib.suppress(Exception), gzip.open(path) as file:
        return file.read(len(HEADING)).split()[0] == HEADING.encode().split()[0]
    return False


def _write(search: Prover, file: BinaryIO) -> None:
    with ctx.workprec(ranges.PRECISION), gzip.GzipFile("", "wb", _COMPRESSION, file, mtime=0) as packed:
        packed.writelines(f"{line}\n".encode() for line in search.lines())
