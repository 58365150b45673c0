"""Save a search's state in terms that outlive this release, and take it up again."""

from __future__ import annotations

import errno
import math
import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ddlang.compiler.program import Program
from ddlang.errors import ModelError
from ddlang.files.writing import remove_partial_files
from ddlang.limits.watchdog import stop_if_struck
from ddlang.model.check import check_point
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Flags
from ddlang.runtime.checkpoint.checkpoint_file import (
    Checkpoint,
    is_checkpoint,
    read_checkpoint,
    write_checkpoint,
)
from ddlang.runtime.destinations import place_for_old_checkpoint
from ddlang.runtime.state import frontiers, identity
from ddlang.runtime.state.solo import State
from ddlang.search.core.engine import Context, Frontier
from ddlang.search.engines.boxes.search import BoxSearch
from ddlang.search.engines.stages.search import StageSearch
from ddlang.search.options import Options

INF = math.inf
#: A pause between checkpoints is this many times as long as the last one took, within these seconds.
_PAUSE_FACTOR = 50
_SHORTEST_PAUSE, _LONGEST_PAUSE = 2.0, 15.0
_DISK_IS_FULL = {errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)}
_ADVICE = "Resume it with the model, data, params and functions of the run that wrote it."
#: The model has changed if the best point misses a row by this much, and by this share of its largest term.
#: The objective there may differ by the same share.
_MOST_MISS, _MOST_CHANGE = 1e-6, 1e-9


def _numbers_in_file(program: Program) -> np.ndarray:
    """For each node of the tape."""
    numbers = len(program.problem.variables) + np.arange(len(program.nodes), dtype=np.int32)
    numbers[: len(program.free)] = program.free
    return numbers


def _on_tape(frontier: Frontier, program: Program, is_same_tape: bool) -> Frontier:
    """Ranges that mean nothing on this tape are dropped."""
    numbers = _numbers_in_file(program)[: None if is_same_tape else len(program.free)]
    node_of = np.full(len(program.problem.variables) + len(program.nodes) + 1, -1, np.int32)
    node_of[numbers] = np.arange(len(numbers))
    nodes = node_of[np.minimum(frontier.nodes, len(node_of) - 1)]
    is_kept = (nodes >= 0) & ~_is_moved(frontier, program)
    frontier = frontiers.with_ranges(frontier._replace(nodes=nodes), is_kept)
    return frontier if is_kept.all() else frontiers.without_repeats(frontier)


def _is_moved(frontier: Frontier, program: Program) -> Flags:
    """The ranges that presolve now moves points out of. The old run may have dropped those points' twins."""
    kept = np.tile([-INF, INF], (len(program.problem.variables) + 1, 1))
    for variable, lower, upper, _ in program.draft.history.moves:
        kept[variable] = max(kept[variable, 0], lower), min(kept[variable, 1], upper)
    lowest, highest = kept[np.minimum(frontier.nodes, len(kept) - 1)].T
    return np.asarray((frontier.ranges[:, 0] < lowest) | (frontier.ranges[:, 1] > highest))


def _with_one_hull(boxes: Frontier, target: float) -> Frontier:
    """Each worker's box search keeps a hull of what it has closed. A tighter gap must not search each."""
    is_closed = boxes.bounds >= target
    closed = frontiers.hull(frontiers.chosen(boxes, is_closed))
    return frontiers.joined([frontiers.chosen(boxes, ~is_closed), closed])


class Checkpoints:
    """Making one refuses, before any work is done, a file that cannot be resumed or must not be replaced."""

    def __init__(self, problem: Problem, options: Options, notify: Callable[[str], None]) -> None:
        self._problem, self._notify = problem, notify
        self._resumed: Checkpoint | None = None
        self._path: Path | None = None
        self._keep_old_as: Path | None = None
        self._due, self._tape, self._has_tried = -INF, "", False
        #: Why the last checkpoint could not be written, or "" if it was.
        self.trouble = ""
        if options.checkpoint is None and options.resume is None:
            return
        self._model = identity.model_digest(problem)
        self._functions = identity.black_boxes(identity.all_expressions(problem))
        if options.resume is not None:
            self._resumed = self._read(Path(options.resume))
        if options.checkpoint is not None:
            self._probes = identity.probe(self._functions)
            self._claim(Path(options.checkpoint), options.resume)

    @property
    def are_written(self) -> bool:
        return self._path is not None

    @property
    def is_due(self) -> bool:
        return self.are_written and time.monotonic() >= self._due

    def _read(self, path: Path) -> Checkpoint:
        old, problem = read_checkpoint(path), self._problem
        if old.model != self._model or old.variables != len(problem.variables):
            raise ModelError(f"the checkpoint {path} is for another model, or for other data", hint=_ADVICE)
        change = identity.changed_value(self._functions, old.probes)
        if not change and old.point is not None:
            check = check_point(problem, old.point)
            objective = -check.objective if problem.maximize else check.objective
            # An older release may have taken a point that leans on a tolerance. It is repaired or dropped.
            if any(row.miss > max(_MOST_MISS, _MOST_CHANGE * row.largest) for row in check.rows):
                change = f"at its best point, {check.where}"
            elif abs(objective - old.objective) > _MOST_CHANGE * max(1.0, abs(objective)):
                change = f"the objective at its best point is now {check.objective!r}"
        if change:
            raise ModelError(f"the checkpoint {path} does not fit this model: {change}", hint=_ADVICE)
        return old

    def _claim(self, given: Path, resume: str | None) -> None:
        path = self._path = Path(os.path.realpath(given))
        try:
            if path.exists() and not (path.is_file() and (path.stat().st_size == 0 or is_checkpoint(path))):
                hint = "Give the checkpoint another name."
                raise ModelError(f"will not replace {given}, which is not a ddlang checkpoint", hint=hint)
            self._keep_old_as = place_for_old_checkpoint(path, resume)
        except OSError as fault:
            raise ModelError(f"cannot write the checkpoint {given}: {fault.strerror}") from None
        remove_partial_files(path)

    def restore(self, context: Context) -> State | None:
        """The state to go on from, if any. The incumbent gets its point."""
        old, program, incumbent = self._resumed, context.program, context.incumbent
        # A run that starts again has another tape, and what it saved before may rest on a wrong step.
        self._due, self._tape = -INF, ""
        if old is None:
            return None
        if old.point is not None:
            incumbent.adopt(old.point)
        is_same_tape = old.tape == identity.tape_digest(program)
        holdings = {
            name: _on_tape(frontier, program, is_same_tape) for name, frontier in old.holdings.items()
        }
        if not is_same_tape and StageSearch.name in holdings:
            # Its boxes hold only the points whose copies are in order, and this tape may have another order.
            holdings[StageSearch.name] = Frontier.whole(frontiers.least_bound(holdings[StageSearch.name]))
        # A run that starts again has found that this state may rest on a wrong step.
        self._resumed = None
        if old.floor < incumbent.floor:
            # What was pruned against that floor may matter again.
            holdings = frontiers.merged([holdings, dict.fromkeys(holdings, Frontier.whole(old.floor))])
        return State(holdings, old.nodes, old.bound)

    def write(self, context: Context, state: Callable[[], State]) -> None:
        began, program, incumbent = time.monotonic(), context.program, context.incumbent
        holdings, nodes, bound, floor = state()
        self._tape = self._tape or identity.tape_digest(program)
        if BoxSearch.name in holdings:
            holdings = holdings | {BoxSearch.name: _with_one_hull(holdings[BoxSearch.name], incumbent.target)}
        numbers = _numbers_in_file(program)
        self._write(
            Checkpoint(
                self._model, self._probes, len(self._problem.variables), self._tape, nodes, bound,
                min(floor, incumbent.floor), incumbent.objective,
                None if incumbent.point is None else incumbent.point.tolist(),
                {name: part._replace(nodes=numbers[part.nodes]) for name, part in holdings.items()},
            )
        )  # fmt: skip
        self._due = began + min(
            _LONGEST_PAUSE, max(_SHORTEST_PAUSE, _PAUSE_FACTOR * (time.monotonic() - began))
        )

    def write_infeasible(self) -> None:
        """For a model that needed no search."""
        if self.are_written:
            count, nodes = len(self._problem.variables), self._resumed.nodes if self._resumed else 0
            self._write(Checkpoint(self._model, self._probes, count, "", nodes, INF, INF, INF, None, {}))

    def _write(self, checkpoint: Checkpoint) -> None:
        assert self._path is not None
        stop_if_struck()
        was_failing, is_first, self._has_tried = bool(self.trouble), not self._has_tried, True
        try:
            write_checkpoint(self._path, checkpoint, self._keep_old_as)
        except OSError as fault:
            self.trouble = f"cannot write the checkpoint {self._path}: {fault.strerror}"
            if is_first and fault.errno not in _DISK_IS_FULL:
                raise ModelError(self.trouble) from None
            if not was_failing:
                self._notify(f"warning: {self.trouble}. Any older one is kept, and the search goes on.")
            return
        if self._keep_old_as is not None:
            self._notify(f"The checkpoint that was there is now {self._keep_old_as}.")
        elif was_failing:
            self._notify("Checkpoints are being written again.")
        self.trouble, self._keep_old_as = "", None
