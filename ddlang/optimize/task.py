"""A model that is built from traced functions of one vector."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ddlang.api import CALL_KEYWORDS, Model, make_options
from ddlang.errors import ModelError, Position, Source
from ddlang.functions.registry import Registry
from ddlang.language import limits
from ddlang.language.semantics.expansion import Expander
from ddlang.language.semantics.spelling_out import Spelling, decimal
from ddlang.language.values import Value
from ddlang.model.problem import Problem, Relation, Row, Variable
from ddlang.result import Result
from ddlang.search.options import checked_switch
from ddlang.tracing.comparison import Comparison, compared
from ddlang.tracing.evaluation import Floats
from ddlang.tracing.spans import Span
from ddlang.tracing.trace import Subject

_NOWHERE = Position(Source("<python>", ""), 1, 1)


class BadArgument(ModelError, ValueError):
    """SciPy raises ValueError for these."""


def as_floats(value: Any, name: str, size: int | None = None) -> Floats:
    try:
        if np.iscomplexobj(value):
            raise TypeError
        values = np.array(value, float)
        return values if size is None else np.broadcast_to(values.ravel(), size).copy()
    except (TypeError, ValueError):
        wanted = "real numbers" if size is None else f"one number or {size}"
        raise BadArgument(f"{name} needs {wanted}, not {value!r:.80}") from None


def read_bounds(bounds: Any) -> tuple[Floats, Floats]:
    """From pairs, in which None is no bound, or from SciPy's `Bounds`."""
    try:
        given = bounds
        if hasattr(bounds, "lb"):
            given = zip(*np.broadcast_arrays(*np.atleast_1d(bounds.lb, bounds.ub)), strict=True)
        pairs = [
            (-math.inf if low is None else low, math.inf if high is None else high) for low, high in given
        ]
        lower, upper = np.array(pairs, float).reshape(len(pairs), 2).T
        if not pairs:
            raise ValueError
    except (TypeError, ValueError):
        hint = "Write them as [(0, 1), (-5, 5)]. A start goes in x0=."
        raise BadArgument(
            f"bounds needs a pair (lower, upper) for each variable, not {bounds!r:.80}", hint=hint
        ) from None
    return lower, upper


class Task:
    def __init__(
        self, lower: Floats, upper: Floats, options: dict[str, Any], integrality: Any = None
    ) -> None:
        self._started, self._options = time.monotonic(), options
        self.settings = make_options(
            options.get("preset", "default"), {k: x for k, x in options.items() if k not in CALL_KEYWORDS}
        )
        # A trace may rest on an argument being whole, so it is made without that.
        integrality = None if checked_switch("relax", options.get("relax")) else integrality
        self.is_integer = (
            as_floats(False if integrality is None else integrality, "integrality", len(lower)) != 0
        )
        self.lower = np.where(self.is_integer, np.ceil(lower), lower)
        self.upper = np.where(self.is_integer, np.floor(upper), upper)
        for k in np.flatnonzero(
            ~((self.lower <= self.upper) & (lower < math.inf) & (upper > -math.inf))
        ).tolist():
            kind = "whole number" if self.is_integer[k] else "number"
            raise BadArgument(f"no {kind} is within the bounds ({lower[k]:g}, {upper[k]:g}) of x[{k}]")
        self._registry = Registry()
        self.problem = problem = Problem(registry=self._registry)
        self._expander = Expander(problem)
        self.arithmetic, self.position = self._expander.evaluator.arithmetic, _NOWHERE
        self._spans = list(map(Span, self.lower.tolist(), self.upper.tolist(), self.is_integer.tolist()))
        for k, span in enumerate(self._spans):
            ends = [
                self.arithmetic.expression(decimal(x), _NOWHERE) if math.isfinite(x) else None
                for x in span[:2]
            ]
            problem.variables.append(
                Variable(f"x[{k}]", ends[0], ends[1], span.whole, family="x", index=(k,))
            )
        self.x = [problem.graph.variable(k) for k in range(len(lower))]
        self.has_rows = False
        #: One for each function that has been traced.
        self.comparisons: list[Comparison] = []

    def start_at(self, point: Any, name: str) -> None:
        start = as_floats(point, name).ravel()
        if start.shape != self.lower.shape:
            raise BadArgument(f"{name} has {len(start)} values, but there are bounds for {len(self.lower)}")
        rounded = np.where(self.is_integer, np.clip(np.round(start), self.lower, self.upper), start)
        for k in np.flatnonzero(~((self.lower <= rounded) & (rounded <= self.upper) & np.isfinite(start))):
            raise BadArgument(f"{name}[{k}] is {start[k]:g}, which is outside its bounds")
        for variable, x in zip(self.problem.variables, rounded.tolist(), strict=False):
            variable.start = x

    def traced(self, function: Any, arrange: Callable[[Any], Sequence[Any]]) -> list[Value]:
        """The function's results. Points at which it has none become infeasible."""
        if not callable(function):
            raise BadArgument(f"expected a function, found {function!r:.80}")
        subject, limit = Subject(function, arrange, self._spans), self.settings.time_limit
        with limits.room_to_read():
            self.comparisons.append(
                compared(subject, self._registry, self._started + max(limit or math.inf, 5.0))
            )
            found = self.comparisons[-1].trace
            self.position = subject.position or _NOWHERE
            return Spelling(self._expander.evaluator, found, self.x, self.position).results(self.problem.rows)

    def add_row(self, name: str, left: Value, relation: Relation, right: float) -> None:
        self.has_rows = True
        sides = (self.arithmetic.expression(side, self.position) for side in (left, decimal(right)))
        self.problem.rows.append(Row(name, next(sides), relation, next(sides), self.position))

    def finished(self, objective: Value | None) -> Problem:
        if objective is not None:
            self.problem.objective = self.arithmetic.expression(objective, self.position)
        self._expander.add_guards()
        self._expander.start_helpers()
        return self.problem

    def solve(self, objective: Value | None, **more: Any) -> Result:
        if not (limit := self.settings.time_limit):
            return Model(self.finished(objective)).solve(**self._options | more)
        # Tracing has taken some of the time.
        left = more["time_limit"] = max(limit - (time.monotonic() - self._started), limit / 10)
        result = Model(self.finished(objective)).solve(**self._options | more)
        return replace(result, message=result.message.replace(f"of {left:g} s", f"of {limit:g} s"))

    def point(self, solution: dict[str, float]) -> Floats:
        return np.array([solution[f"x[{k}]"] for k in range(len(self.x))], float)

    @property
    def calls(self) -> int:
        """How often the first function has run on numbers."""
        return self.comparisons[0].calls
