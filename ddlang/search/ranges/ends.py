"""Ordinary models about one end of a range, on which every technique is sound and any engine may run."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ddlang.compiler.ir.draft import Refuted, draft_of
from ddlang.compiler.presolve.rebuild import Rebuild
from ddlang.limits.clock import Clock
from ddlang.model.problem import Problem, Row
from ddlang.search.ranges.hull import OUTWARD, End, Hull
from ddlang.tuning import thresholds


def within_level(problem: Problem, level: float) -> Problem:
    """Its feasible points are those of the problem up to the level, which is in the sense of minimization."""
    graph, rows, guards = problem.graph.fork(), list(problem.rows), list(problem.guards)
    if problem.objective and level < math.inf:
        side = graph.number(Fraction(-level if problem.maximize else level), doubt=0.0)
        rows.append(Row("the level", problem.objective, ">=" if problem.maximize else "<=", side))
    elif problem.objective:
        guards.append(problem.objective)
    return replace(problem, graph=graph, rows=rows, guards=guards, objective=None, maximize=False)


def propagate(problem: Problem, hull: Hull, clock: Clock) -> None:
    """Narrow the hull by bound inference alone."""
    try:
        draft = draft_of(_within_hull(problem, hull))
    except Refuted:
        return
    ranges = Rebuild(draft, [], (), clock).ranges
    found = np.array([ranges[node] for node in draft.variables.values()]).reshape(-1, 2)
    hull.narrow(list(draft.variables), found * OUTWARD)


def problem_of_end(problem: Problem, hull: Hull, end: End) -> Problem:
    """Less its bound in the sense of minimization is a bound on the end's reach."""
    narrowed = _within_hull(problem, hull)
    return replace(narrowed, objective=narrowed.graph.variable(end[0]), maximize=bool(end[1]))


def problem_beyond(problem: Problem, hull: Hull, end: End, reach: float) -> Problem:
    """Its objective stays, and only the points at this reach or farther are left."""
    narrowed, (k, side) = _within_hull(problem, hull), end
    bound = narrowed.graph.number(Fraction(OUTWARD[side] * reach), doubt=0.0)
    setattr(narrowed.variables[k], "lower" if side else "upper", bound)
    return narrowed


def _within_hull(problem: Problem, hull: Hull) -> Problem:
    graph, variables = problem.graph.fork(), [replace(one, start=None) for one in problem.variables]
    is_narrowed = hull.outer < hull.declared
    if len(variables) > thresholds.FEW_VARIABLES and any(row.relation == "==" for row in problem.rows):
        # Bounds would keep presolve from removing a free variable that a row defines.
        is_narrowed &= np.isfinite(hull.declared).any(axis=1, keepdims=True)
    for k, side in np.argwhere(is_narrowed).tolist():
        if not variables[k].is_helper:
            bound = graph.number(Fraction(OUTWARD[side] * hull.outer[k, side]), doubt=0.0)
            setattr(variables[k], "upper" if side else "lower", bound)
    return replace(problem, graph=graph, variables=variables)
