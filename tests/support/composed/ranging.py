"""Ask for the ranges of a composed model, and hold them to feasible points of the oracle's grid."""

import math
import traceback
import warnings
from random import Random
from unittest import mock

from support.composed.arithmetic import Undefined, Unsure, ball, formula
from support.composed.trial import fault_in

import ddlang
from ddlang.runtime import ranges
from ddlang.search.engines.boxes import ends, search

_STEPS = 150
_NODES = {"box search": 1500, "others": 60}


def _walk(model, known, random):
    """Feasible points with their values. Each is the one before with some variables drawn again."""
    point = known
    yield known, ball(model.value_at(known))
    for _ in range(_STEPS):
        share, new = random.choice((0.2, 0.5, 1)), {}
        try:
            for one in model.variables:
                # Only a formula keeps a row that was solved for its variable.
                is_solved = any(row.solved_for == one.name for row in model.rows)
                is_drawn = is_solved or one.formulas or random.random() < share
                x = random.choice([*one.grid, *one.formulas]) if is_drawn else point[one.name]
                new[one.name] = formula(x)(new) if isinstance(x, str) else x
            if all(one.admits(new[one.name]) for one in model.variables) and all(
                row.holds(sum(formula(term)(new) for term in row.terms), new) for row in model.rows
            ):
                yield new, ball(model.value_at(new))
                point = new
        except (Undefined, Unsure, OverflowError):
            continue


def run_ranges(trial):
    """As `Trial.run`. The margin is often just that of one of the points."""
    model, random = trial.model, Random(str(trial.model))
    if trial.best.point is None:
        return trial.run()
    points = list(_walk(model, trial.best.point, random))
    rise = abs(random.choice(points)[1].middle - points[0][1].middle)
    delta = random.choice((0.0, 0.5, math.inf, 1.01 * rise, rise, rise, rise))
    nodes = _NODES["others" if {"box search"} & {*trial.options["disable"]} else "box search"]
    options = trial.options | {"ranges": delta, "node_limit": nodes, "time_limit": 60}
    # The solves beyond the ends would seldom get a turn.
    way = random.choice(("all", "all", "ends", "beyond"))
    searches = ranges._OUTSIDE_SEARCHES * (way == "all")
    solve_end = ranges.RangeSearch._solve_end if way != "beyond" else lambda *_: False
    try:
        with (
            mock.patch.object(ranges, "_OUTSIDE_SEARCHES", searches),
            mock.patch.object(ranges.RangeSearch, "_solve_end", solve_end),
            warnings.catch_warnings(),
            mock.patch.object(ends, "_WORK_BEFORE_AN_ATTEMPT", 0.0),
            mock.patch.object(search, "_WORK_BEFORE_SLOPES", 0.0),
        ):
            warnings.simplefilter("ignore", ddlang.ModelWarning)
            result = ddlang.parse(str(model)).solve(**options)
    except Exception as error:
        return None, f"crash: {error!r} with ranges={delta}\n{traceback.format_exc(-3)}"
    if result.status != "time_limit" and (fault := fault_in(model, trial.best, result, options["gap"])):
        return result, fault
    for point, value in points if result.ranges else ():
        if (
            result.objective is None
            or model.sense * (value.middle - result.objective) + value.radius <= delta
        ):
            for name, (least, greatest) in result.ranges.items():
                x = ball(point[name])
                if (least is not None and x.middle + x.radius < least) or (
                    greatest is not None and x.middle - x.radius > greatest
                ):
                    return (
                        result,
                        f"false range: {name} in {least, greatest} for {delta}, {way} lacks {point}",
                    )
    return result, ""
