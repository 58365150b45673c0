"""Holds the solver's answer against the function's own floats, and says what is proven."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ddlang.optimize.task import Task
from ddlang.result import Result
from ddlang.tracing.comparison import values_of
from ddlang.tracing.evaluation import Floats

#: As in SciPy's `milp`, 0 is success.
STATUS = {"optimal": 0, "time_limit": 1, "node_limit": 1, "interrupted": 1, "infeasible": 2, "unbounded": 3}
OTHER = 4
#: How far a point is moved, as shares of its size, to get to the right side of a jump.
_NUDGES = 10.0 ** np.arange(-15.5, -8.5)
_ABSOLUTE_GAP = 1e-6
_MOST_NEIGHBOURS = 200

#: The objective, from a line of the function's results for each point.
Score = Callable[[Floats], Floats]


def answer(
    task: Task, result: Result, score: Score, polish: Callable[[Floats], Floats] | None = None
) -> dict[str, Any]:
    """The keys that `minimize` and `curve_fit` share. The objective is the first function that was traced."""
    x, value, bound = np.full(len(task.x), np.nan), math.inf, result.bound
    status, message = STATUS.get(result.status, OTHER), result.message
    if result.solution is not None and result.objective is not None:
        objective, settings, comparison = result.objective, task.settings, task.comparisons[0]
        room = max(
            settings.gap * abs(objective), _ABSOLUTE_GAP if settings.abs_gap is None else settings.abs_gap
        )
        room = max(room, 1e-9 * abs(objective))
        x = task.point(result.solution)
        x = x if polish is None else polish(x)
        value = _score_at(task, score, x)
        if not value <= objective + room / 100:
            x = _nudged(task, score, x, objective + room / 100)
            value = _score_at(task, score, x)
        floor = objective if bound is None else bound
        lower = [float(score(own[None])[0]) for _, own in comparison.lost]
        lower += [] if task.has_rows else _beside(task, score, x)
        if min([value, *lower]) < floor - room and bound is not None:
            status, bound = OTHER, None
            message = "no bound holds, since floats give a lower value at a jump or a pole than exact numbers"
        elif value > max(objective + room / 100, floor + room) and status == 0:
            status = OTHER
            message = (
                f"the minimum is {objective:.10g} in exact arithmetic, but rounding gives {value:.10g} there"
            )
        bound = None if bound is None else min(bound, value)
    if bound is None:
        bound = math.inf if result.status == "infeasible" else -math.inf
    distance = value - bound
    gap = 0.0 if distance == 0 else distance / abs(value) if value and math.isfinite(distance) else math.inf
    said = f"{result.status}: {message}" if status == STATUS.get(result.status, OTHER) else message
    return {
        "message": said if message else "optimal: the minimum is proven" if status == 0 else result.status,
        "success": status == 0,
        "status": status,
        "fun": value,
        "x": x,
        "bound": bound,
        "gap": gap,
        "assumes": result.assumes,
        "nit": result.nodes,
        "nfev": task.calls,
        "result": result,
    } | ({} if result.ranges is None else {"ranges": _ranges(task, result.ranges)})


def _ranges(task: Task, ranges: dict[str, list[float | None]]) -> Floats:
    """A line for each variable, with infinite ends as SciPy's bounds have them."""
    ends = np.array([ranges[f"x[{k}]"] for k in range(len(task.x))], float)
    return np.where(np.isnan(ends), [-math.inf, math.inf], ends)


def _score_at(task: Task, score: Score, x: Floats) -> float:
    values = [comparison.at(x[None])[0] for comparison in task.comparisons]
    value = float(score(values[0][None])[0])
    return math.inf if math.isnan(value) else value


def _beside(task: Task, score: Score, x: Floats) -> list[float]:
    """The least value with one integer changed. There, rounding can decide a test such as 3*0.1 > 0.3."""
    lines = [np.empty((0, len(x)))]
    for k in np.flatnonzero(task.is_integer):
        reach = max(1, _MOST_NEIGHBOURS // task.is_integer.sum())
        values = np.arange(max(task.lower[k], x[k] - reach), min(task.upper[k], x[k] + reach) + 1)
        lines.append(np.where(np.arange(len(x)) == k, values[:, None], x))
    if not len(points := np.vstack(lines)):
        return []
    return [float(np.fmin.reduce(score(values_of(task.comparisons[0].trace, points)), initial=math.inf))]


def _nudged(task: Task, score: Score, x: Floats, target: float) -> Floats:
    """The best point may lie on a jump or an edge, which the function's rounding puts a few digits away."""
    trace, random = task.comparisons[0].trace, np.random.default_rng(0)
    sizes = np.where(task.is_integer, 0.0, np.maximum(abs(x), 1e-6 * abs(x).max(initial=1.0)))
    best = math.inf
    for _ in range(len(x) + 2):
        ways = np.vstack(
            [np.zeros(len(x)), np.eye(len(x)), -np.eye(len(x)), random.uniform(-1, 1, (32, len(x)))]
        )
        points = np.clip(x + np.vstack([nudge * sizes * ways for nudge in _NUDGES]), task.lower, task.upper)
        scores = np.maximum(
            np.nan_to_num(score(values_of(trace, points)), nan=math.inf, posinf=math.inf), target
        )
        if not scores.min() < best:
            break
        x, best = points[scores.argmin()], scores.min()
        if best == target:
            break
    return x
