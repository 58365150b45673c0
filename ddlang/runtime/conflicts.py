"""An irreducible infeasible subsystem (IIS): the searches that narrow a proof to one, and their work."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ddlang.compiler.presolve.rebuild import WrongSteps
from ddlang.limits.clock import Clock
from ddlang.limits.deadline import OutOfTime, giving_up_when
from ddlang.model.problem import Problem
from ddlang.search.core.primal import Hint
from ddlang.search.options import Options
from ddlang.search.outcome import Outcome
from ddlang.search.portfolio import search_of
from ddlang.search.verdicts.conflict import Conflict, ConflictSearch, Verdict
from ddlang.tuning import prices, thresholds

#: All the trials get the work of so many proofs, or this share of the time that is left if that is more.
_PROOFS, _SHARE_OF_TIME = 10, 0.5
#: A trial asks whether there is a point, and hardly how good it is.
_TRIAL_GAP = 0.01


# Ranges have infinite ends and heuristics overflow, and numpy would print a warning about each.
@np.errstate(all="ignore")
def find_conflict(
    problem: Problem, options: Options, proof: Outcome, clock: Clock,
    stand_by: Callable[[Callable[[], Conflict]], None],
) -> Conflict:  # fmt: skip
    """`stand_by` is told how to get the conflict so far."""
    work = sum(part.work for part in proof.statistics.values())
    plain = Options(
        gap=_TRIAL_GAP, abs_gap=0.0, feasibility_tolerance=options.feasibility_tolerance,
        disable=(*options.disable, *proof.dropped_steps),
    )  # fmt: skip

    def trial(part: Problem, effort: float) -> Verdict:
        own = Clock(clock.limit - clock.now)
        own.work_limit = effort * (thresholds.CONFLICT_TRIAL_WORK + work)
        verdict = Verdict(None)
        with suppress(WrongSteps):
            verdict = _verdict(part, plain, own, lambda: clock.is_up)
        clock.charge(prices.COMPILED_NODE * len(part.variables) + own.work)
        clock.count("trials")
        return verdict

    left = _SHARE_OF_TIME * clock.limit if clock.limit < math.inf else 0.0
    clock.work_limit = max(thresholds.CONFLICT_WORK + _PROOFS * work, left)
    search = ConflictSearch(problem, trial, clock)
    stand_by(lambda: search.so_far)
    with clock.part("explaining"), giving_up_when(lambda: clock.is_overdue):
        return search.run()


def _verdict(problem: Problem, options: Options, clock: Clock, is_over: Callable[[], bool]) -> Verdict:
    with suppress(OutOfTime), giving_up_when(is_over):
        if (search := search_of(problem, options, clock)) is None:
            return Verdict(True)
        incumbent = search.context.incumbent
        search.context.primal.follow(Hint("start"))
        while search.status is None and not (clock.is_up or is_over()):
            search.take_turn(thresholds.MOST_NODES_A_TURN)
        search.context.primal.check_waiting(at_once=True)
        if incumbent.point is not None:
            return Verdict(False, incumbent.point.tolist())
        return Verdict(True if search.status == "infeasible" else None)
    return Verdict(None)
