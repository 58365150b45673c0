"""A Python function without facts in a model. Each call is spelled out from a trace."""

from __future__ import annotations

import contextlib
import inspect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from ddlang.errors import ModelError, Position
from ddlang.functions.facts import Function
from ddlang.functions.registry import Registry
from ddlang.language.semantics.symbols import Definition
from ddlang.language.syntax import tree as s
from ddlang.language.values import Member, Value, count, show
from ddlang.model import digits, enclosure
from ddlang.model.exact import Undefined, enclose, evaluate
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem

if TYPE_CHECKING:
    from ddlang.language.semantics.evaluator import Evaluator
    from ddlang.tracing.comparison import Comparison

#: The most calls of one function that are compared with their trace at the answer.
_MOST_CHECKED = 200

#: The least and the greatest value of an argument, and whether it is passed as an int.
_Range = tuple[float, float, bool]


@dataclass(slots=True, eq=False)
class Traced(Definition):
    function: Function = field(kw_only=True)
    registry: Registry = field(kw_only=True)
    #: By the place at which the array starts, and the arguments' ranges. An error says why there is none.
    _traces: dict[tuple[int | None, tuple[_Range, ...]], Comparison | ModelError] = field(
        default_factory=dict
    )
    _calls: list[tuple[Comparison, list[Expression]]] = field(default_factory=list)

    def miscount(self, given: int, position: Position) -> ModelError | None:
        try:
            inspect.signature(self.function.evaluate).bind(*range(given))
        except TypeError:
            names = [argument.name for argument in self.function.arguments]
            hint = f"Write `{self.name}({', '.join(names)})`."
            hint += f" For an array, write `{self.name}(x[i] for i in I)`." * (len(names) == 1)
            message = f"{self.name} takes {count(len(names), 'argument')}, but has {given or 'none'}"
            return ModelError(message, position, hint)
        except ValueError:
            pass
        return None

    def expand(
        self, evaluator: Evaluator, call: s.Call, values: Sequence[Value], result: Member | None
    ) -> Value:
        from ddlang.language.semantics.spelling_out import Spelling

        problem, position = evaluator.problem, call.position
        inputs = [evaluator.arithmetic.expression(value, position) for value in values]
        evaluator.set_aside += inputs
        array = len(call.arguments) - 1 if call.loops and self._has_array_at(len(call.arguments)) else None
        if array is None and (error := self.miscount(len(values), position)):
            raise error
        # One trace serves every call, unless the function needs to know its constants and whole numbers.
        # So does one that goes on from a pole, at which these can stay.
        found = self._traced(array, tuple(_range_of(x, problem, is_exact=False) for x in inputs))
        if isinstance(found, ModelError) or found.lost:
            found = self._traced(array, tuple(_range_of(x, problem, is_exact=True) for x in inputs))
        if isinstance(found, ModelError):
            raise ModelError(found.message, found.position, self._with_advice(found, call))
        evaluator.spend(len(found.trace.order), position)
        results = Spelling(evaluator, found.trace, values, position).results()
        if not self._calls:
            problem.checks.append(self._check_at)
        self._calls.append((found, inputs))
        if result is None and len(results) != 1:
            hint = f"Choose one, counting from 1: `{self.name}(...)[1]`."
            raise ModelError(f"{self.name} has {len(results)} results", position, hint)
        if result is not None and not (isinstance(result, int) and 1 <= result <= len(results)):
            message = f"{self.name} has {count(len(results), 'result')}, and no result {show(result)}"
            raise ModelError(message, position, "They count from 1.")
        return results[result - 1 if isinstance(result, int) else 0]

    def _with_advice(self, error: ModelError, call: s.Call) -> str:
        if call.loops or len(call.arguments) != 1 or error.__cause__ is None:
            return error.hint
        return f"If {self.name} takes an array, write `{self.name}(x[i] for i in I)`.\n{error.hint}"

    def _has_array_at(self, given: int) -> bool:
        """A loop fills the last parameter, if it leaves none empty and the function takes no `*more`."""
        code = getattr(inspect.unwrap(self.function.evaluate), "__code__", None)
        return given >= len(self.function.arguments) and not (code and code.co_flags & inspect.CO_VARARGS)

    def _traced(self, array: int | None, ranges: tuple[_Range, ...]) -> Comparison | ModelError:
        from ddlang.tracing.comparison import compared
        from ddlang.tracing.spans import Span
        from ddlang.tracing.symbols import typed
        from ddlang.tracing.trace import Subject

        def arrange(x: Any) -> list[Any]:
            numbers = [
                typed(low if low == high else value, "i" if is_whole else "f", False)
                for value, (low, high, is_whole) in zip(x[:array], ranges, strict=False)
            ]
            return numbers if array is None else [*numbers, x[array:]]

        if (array, ranges) not in self._traces:
            subject = Subject(self.function.evaluate, arrange, [Span(*one) for one in ranges], self.name)
            try:
                self._traces[array, ranges] = compared(subject, self.registry)
            except ModelError as error:
                self._traces[array, ranges] = error
        return self._traces[array, ranges]

    def _check_at(self, point: Sequence[float]) -> None:
        import numpy as np

        calls = self._calls[:: 1 + len(self._calls) // _MOST_CHECKED]
        with contextlib.suppress(Undefined):
            order = reachable(x for _, inputs in calls for x in inputs)
            values, _ = enclose(order, [Fraction(x) for x in point], [])
            for comparison, inputs in calls:
                at = [enclosure.to_float(values[x]) for x in inputs]
                spans = comparison.trace.subject.spans
                if all(
                    span.holds(x) and not (span.whole and x % 1) for span, x in zip(spans, at, strict=True)
                ):
                    comparison.at(np.array([at]))


def _range_of(node: Expression, problem: Problem, is_exact: bool) -> _Range:
    """Only a variable's own bounds are sure to hold."""
    if node.operator is Operator.VARIABLE and node.payload < len(problem.variables):
        variable = problem.variables[node.payload]
        lower = digits.to_float(evaluate(variable.lower)) if variable.lower else -math.inf
        upper = digits.to_float(evaluate(variable.upper)) if variable.upper else math.inf
        if is_exact and variable.integer and math.isfinite(upper - lower) and math.ceil(lower) <= upper:
            return math.ceil(lower), math.floor(upper), True
        if lower < upper:
            return lower, upper, False
    if is_exact and node.operator is Operator.NUMBER:
        return (value := digits.to_float(node.payload)), value, node.payload.denominator == 1
    return -math.inf, math.inf, False
