"""List all the solutions of a composed model, and hold the list to the points of the oracle's grid."""

import itertools
import math
import warnings
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

from support.composed.arithmetic import Ball, Undefined, Unsure, ball, formula
from support.composed.oracle import Best, Row
from support.composed.trial import fault_in

import ddlang

_MOST_GRID_POINTS = 300


def _as_system(model, point):
    """Without the objective. Each of its terms must instead keep the value that it has at the point."""
    values = {term: formula(term)(point) for term in model.objective}
    rows = [Row((term,), "==", Fraction(x)) for term, x in values.items() if type(x) is not Ball]
    short = [row for row in rows if row.side.denominator < 10**6]
    return replace(model, objective=[], rows=model.rows + short)


def _feasible_points(model):
    grids, names = [one.grid for one in model.variables], [one.name for one in model.variables]
    for xs in itertools.product(*grids) if math.prod(map(len, grids)) <= _MOST_GRID_POINTS else ():
        point = dict(zip(names, xs, strict=True))
        try:
            if all(row.holds(sum(formula(term)(point) for term in row.terms), point) for row in model.rows):
                model.value_at(point)
                yield point
        except (Undefined, Unsure, OverflowError):
            continue


def _listed(model, known):
    """The result, and what is wrong with it or "". `known` is a feasible point."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddlang.ModelWarning)
        result = ddlang.parse(str(model)).solve(
            all_solutions=True, max_solutions=6, node_limit=600, time_limit=60
        )
    for point, objective in zip(result.solutions, result.objectives, strict=True):
        listed = SimpleNamespace(status="node_limit", solution=point, objective=objective, bound=None)
        if fault := fault_in(model, Best(None, None, False), listed, 0):
            return result, fault
    for point in [known, *_feasible_points(model)] if result.complete else ():
        value = ball(model.value_at(point))
        is_worse = result.solutions and model.sense * (value.middle - result.objective) > value.radius
        if not is_worse and not any(
            all(abs(found[name] - float(x)) <= reach.get(name, 0) * (1 + 1e-9) for name, x in point.items())
            for found, reach in zip(result.solutions, result.reaches, strict=True)
        ):
            return result, f"false complete: it lacks {point}"
    return result, ""


def run_lists(trial):
    """As `Trial.run`: first for the optima, and then for the roots of a system that the best point solves."""
    if (known := trial.best.point) is None:
        return trial.run()
    result, fault = _listed(trial.model, known)
    if fault:
        return result, fault
    result, fault = _listed(system := _as_system(trial.model, known), known)
    return result, fault and f"{fault}, in the system\n{system}"
