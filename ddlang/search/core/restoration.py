"""Feasibility restoration by successive LPs in a trust region. Unlike a barrier, it needs no interior."""

from __future__ import annotations

import numpy as np

from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Floats
from ddlang.search.core.projection import Projection
from ddlang.search.core.scaled import ScaledProblem
from ddlang.tuning import prices

#: What a move costs, where missing a row by as much costs 1. It keeps steps short, and so Newton's.
_PRICE_OF_MOVING = 1e-4
_MOST_STEPS = 40
#: It gives up at an LP that needs more pivots than these.
_PIVOTS, _PIVOTS_FOR_A_ROW = 200, 3
#: It gives up once this many steps have not cut the misses to this share.
_PATIENCE, _PROGRESS = 6, 0.8
#: Small misses are magnified to one in this many, to keep them above the LP's tolerance.
_MAGNIFIED = 1e3
#: HiGHS cannot work with steeper slopes.
_STEEPEST = 1e9
#: It also gives up once a full step promises less than this share of the misses.
_LEAST_PROMISE = 1e-3
#: The region doubles after a step that keeps the first share of its promise, and shrinks below the second.
_GOOD_STEP, _POOR_STEP = 0.6, 0.2
#: It then shrinks to this share of the step.
_SHRINKING = 0.3


def restored(problem: ScaledProblem, y: Floats, clock: Clock) -> Floats:
    if problem.is_met(y):
        return y
    width, height = len(y), len(problem.sides)
    projection = Projection(
        True,
        simplex_dual_edge_weight_strategy=1,
        simplex_iteration_limit=_PIVOTS + _PIVOTS_FOR_A_ROW * height,
    )
    costs = np.append(np.full(2 * width, _PRICE_OF_MOVING), np.ones(2 * height))
    radius, misses = 1.0, [problem.miss(y)]
    while len(misses) < _MOST_STEPS and not (clock.is_up or problem.is_met(y)):
        if len(misses) > _PATIENCE and misses[-1] > _PROGRESS * misses[-1 - _PATIENCE]:
            break
        unit, slopes = min(1.0, _MAGNIFIED * misses[-1]), problem.jacobian(y).clip(-_STEEPEST, _STEEPEST)
        room = np.append(problem.ranges[:, 1] - y, y - problem.ranges[:, 0]).clip(0.0, radius)
        sides = ((problem.sides - problem.values(y)[:-1, None]) / unit).T
        reaches, entries = (
            np.append(room / unit, np.full(2 * height, np.inf)),
            (problem.rows, problem.columns, slopes),
        )
        if (found := projection.shortest(entries, sides, reaches, costs, clock.limit - clock.now)) is None:
            break
        clock.charge(
            2 * (prices.LP_RUN + prices.LP_ENTRY * (len(slopes) + height))
            + found.pivots * (prices.LP_PIVOT + prices.LP_LINE * len(costs))
        )
        move, promise = unit * found.step, misses[-1] - unit * found.miss
        if promise <= _LEAST_PROMISE * misses[-1] * min(1.0, radius):
            break
        trial = (y + move).clip(*problem.ranges.T)
        share = (misses[-1] - problem.miss(trial)) / promise
        y = trial if share > 0 else y
        radius = (
            2 * radius
            if share > _GOOD_STEP
            else radius
            if share > _POOR_STEP
            else _SHRINKING * float(np.abs(move).max())
        )
        misses.append(problem.miss(y))
    clock.count("restoring steps", len(misses) - 1)
    return y
