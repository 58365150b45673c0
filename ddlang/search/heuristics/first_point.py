"""A point for a very long model before it is compiled: a few steps of sequential linear programming."""

from __future__ import annotations

import math

import numpy as np

from ddlang.compiler.uncompiled import LiteralRows, TooEntangled, Uncompiled
from ddlang.limits.clock import Clock
from ddlang.model.check import Checker, PointCheck
from ddlang.model.graph import Operator
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Flags, Floats, Matrix
from ddlang.search.core.polish import Polisher
from ddlang.search.core.projection import Projection
from ddlang.tuning import prices

INF = math.inf
#: The longest move of each step, as a share of a variable's scale. Integers are fixed after the first few.
_RADII, _RELAXED_STEPS = (1.0, 0.25, 0.1), 2
#: What a miss costs, where the objective's steepest slope and each row's are 1.
_PRICE_OF_MISSING = 1e3
#: A range wider than this says nothing of its variable's scale.
_WIDEST = 1e4
#: Steps that take more pivots than this, for each row and variable, would hold up the search.
_PIVOTS = 1.5
#: So would dense pivots, which no count shows. A step may take this share of compiling's time, or these.
_SHARE_OF_COMPILING, _LEAST_SECONDS = 0.25, 1.0
#: A value this near an integer is taken for it.
_WHOLE = 1e-6


def first_point(problem: Problem, tolerance: float, clock: Clock) -> tuple[Floats, PointCheck] | None:
    """It is polished and checked as any other."""
    calls = (node for node in problem.nodes() if node.operator is Operator.CALL)
    if not all(node.payload.built_in for node in calls):
        return None
    clock.charge(0.2 * prices.COMPILED_NODE * len(problem.graph))
    try:
        model = Uncompiled(problem)
    except TooEntangled:
        return None
    checker = Checker(problem, tolerance)
    polisher, box = Polisher(model, checker, clock), np.array(checker.ranges, float).reshape(-1, 2)
    if not (box[:, 0] <= box[:, 1]).all() or (x := _descended(model, box, clock)) is None:
        return None
    found = polisher.polished_if_near(polisher.without_noise(x))
    return None if found is None or found[1].is_coarse or math.isinf(found[1].objective) else found


def _descended(model: Uncompiled, box: Matrix, clock: Clock) -> Floats | None:
    problem, typed, (lower, upper) = model.problem, model.typed, box.T
    is_integer: Flags = np.array([variable.integer for variable in problem.variables], bool)
    starts = np.array([variable.start for variable in problem.variables], float)
    is_modest, height = upper - lower < _WIDEST, len(problem.rows)
    x = np.where(np.isnan(starts), np.where(is_modest, 0.5 * lower + 0.5 * upper, 1.0), starts)
    x = x.clip(lower, upper)
    relations = np.array([row.relation for row in problem.rows], str)
    limits = np.array([np.where(relations == "<=", -INF, 0.0), np.where(relations == ">=", INF, 0.0)])
    projection = Projection(
        True, simplex_dual_edge_weight_strategy=1, simplex_iteration_limit=int(_PIVOTS * (height + len(x)))
    )
    is_row = typed.rows < height
    seconds = max(_LEAST_SECONDS, _SHARE_OF_COMPILING * prices.COMPILED_NODE * len(problem.graph))
    for step, radius in enumerate(_RADII):
        is_held = is_integer & (step >= _RELAXED_STEPS)
        if step == _RELAXED_STEPS and is_held.any():
            x = np.where(is_held, _rounded(typed, x, limits), x)
        scales = np.where(is_modest, np.where(upper > lower, upper - lower, 1.0), 10 * (1 + np.abs(x)))
        values, slopes = typed.at(x)
        if clock.is_up or not (np.isfinite(values).all() and np.isfinite(slopes).all()):
            return None
        slopes, steepest = slopes * scales[typed.columns], np.zeros(height + 1)
        np.maximum.at(steepest, typed.rows, np.abs(slopes))
        steepest[steepest == 0] = 1.0
        slopes /= steepest[typed.rows]
        gradient = np.bincount(typed.columns[~is_row], slopes[~is_row], len(x))
        room = (np.array([upper - x, x - lower]) / scales).clip(0.0, radius) * ~is_held
        move = projection.shortest(
            (typed.rows[is_row], typed.columns[is_row], slopes[is_row]),
            (limits - values[:-1]) / steepest[:-1],
            np.append(room, np.full(2 * height, INF)),
            np.concatenate([gradient, -gradient, np.full(2 * height, _PRICE_OF_MISSING)]),
            min(seconds, clock.limit - clock.now),
        )
        if move is None:
            return None
        clock.count("pivots", move.pivots)
        clock.charge(2 * prices.LP_ENTRY * (len(slopes) + height) + 2 * prices.LP_PIVOT * move.pivots)
        x = (x + scales * move.step).clip(lower, upper)
    return x


def _rounded(typed: LiteralRows, x: Floats, limits: Matrix) -> Floats:
    """Each value goes the way that leaves its rows missed by less, so a switch that is needed stays on."""
    values, slopes = typed.at(x)
    is_row = typed.rows < limits.shape[1]
    rows, columns, slopes = typed.rows[is_row], typed.columns[is_row], slopes[is_row]
    ways, misses = [np.floor(x + _WHOLE), np.ceil(x - _WHOLE)], []
    for way in ways:
        moved = values[rows] + slopes * (way - x)[columns]
        missed = np.abs(moved - moved.clip(*limits[:, rows])) / np.maximum(np.abs(slopes), 1e-300)
        misses.append(np.bincount(columns, missed * (slopes != 0), len(x)))
    is_tie = ~(np.abs(misses[0] - misses[1]) > _WHOLE)
    return np.where(is_tie, np.rint(x), np.where(misses[0] < misses[1], *ways))
