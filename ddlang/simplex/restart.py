"""Solve the LP from scratch by HiGHS, which is quicker on a large one and surer on a delicate one."""

from __future__ import annotations

import numpy as np

from ddlang.numerics.highs import STATUS, make_highs, pass_model, run_within
from ddlang.numerics.jit import Floats
from ddlang.simplex.layout import AT_LOWER, AT_UPPER, FREE_NONBASIC, IDLE, Simplex
from ddlang.simplex.method import FAILED, INFEASIBLE, OPTIMAL, UNBOUNDED


def restart(lp: Simplex, cost: Floats, seconds: float) -> tuple[int, int]:
    """The outcome, with `lp` left as `run_simplex` would leave it, and the number of pivots."""
    state, width = lp.states[0], len(cost)
    height, starts = int(state["height"]), lp.by_row.starts
    lower, upper, entries = lp.lower[:height], lp.upper[:height], slice(width, starts[height])
    highs = make_highs(presolve="off", simplex_scale_strategy=0, simplex_iteration_limit=1000 + 10 * height)
    rows = starts[width : height + 1] - width, lp.by_row.places[entries], lp.by_row.values[entries]
    if not pass_model(highs, cost, (lower[:width], upper[:width]), (lower[width:], upper[width:]), rows):
        return FAILED, 0
    pivots, status, solution = run_within(highs, seconds), highs.getModelStatus(), highs.getSolution()
    if status in (STATUS.kUnbounded, STATUS.kUnboundedOrInfeasible):
        return UNBOUNDED, pivots
    if status == STATUS.kInfeasible:
        _, has_ray, ray = highs.getDualRay()
        if not has_ray:
            return FAILED, pivots
        lp.duals[width:height] = np.where(np.abs(ray) > 1e-11 * np.abs(ray).max(initial=0.0), ray, 0.0)
        return INFEASIBLE, pivots
    if not (solution.value_valid and solution.dual_valid):
        return FAILED, pivots
    levels = lp.levels[:height] = np.append(solution.col_value, solution.row_value)
    lp.duals[width:height] = solution.row_dual
    if highs.getBasis().valid and height > width:
        # A basic row is -1 less its number.
        basic = highs.getBasicVariables()[1]
        lp.basis[:height] = np.where(levels - lower <= upper - levels, AT_LOWER, AT_UPPER)
        lp.basis[:height][np.isinf(lower) & np.isinf(upper)] = FREE_NONBASIC
        lp.basis[np.where(basic < 0, width - 1 - basic, basic)] = IDLE
        state["is_factored"] = False
    return OPTIMAL, pivots
