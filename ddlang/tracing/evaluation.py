"""The values of a trace in floats, at many points at once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ddlang.functions.calls import unchecked
from ddlang.functions.facts import Function
from ddlang.tracing.conditions import Condition, Test, branches_of
from ddlang.tracing.terms import Op, Term

Floats = np.ndarray[Any, np.dtype[np.float64]]

#: About what a long sum may differ by, if its terms are added in another order.
_ROUNDING = 1e-13


class Evaluation:
    """NaN stands for no value, and a condition is 1, 0 or NaN."""

    def __init__(
        self, order: Sequence[Term | Test], points: Floats, noise: np.random.Generator | None = None
    ) -> None:
        """`points` has a line for each. With `noise`, each result is off by a little more than rounding."""
        self._points, self._noise = points, noise
        self._values: dict[Any, Any] = {}
        #: The points at which something overflowed.
        self.overflows = np.zeros(len(points), bool)
        with np.errstate(all="ignore"):
            for part in order:
                value = self._test(part) if isinstance(part, Test) else self._term(part)
                if noise is not None and isinstance(part, Term) and part.operands and not part.span.whole:
                    error = part.payload.error_of(value) if part.op is Op.CALL else 0.0
                    shift = noise.uniform(-1, 1, len(points)) * (_ROUNDING * abs(value) + error)
                    value = value + np.nan_to_num(shift, posinf=0.0, neginf=0.0)
                self._values[part] = value

    def __getitem__(self, part: Term | Condition) -> Floats:
        if isinstance(part, bool):
            return np.full(len(self._points), float(part))
        if isinstance(part, Term):
            return np.broadcast_to(self._values[part], len(self._points))
        for branch in reversed(branches_of(part)) if part not in self._values else ():
            if branch not in self._values:
                self._values[branch] = _chosen(self._values[branch.test], self[branch.yes], self[branch.no])
        return self._values[part]  # type: ignore[no-any-return]

    def _test(self, test: Test) -> Floats:
        left, right = self[test.left], self[test.right]
        return np.where(
            np.isnan(left) | np.isnan(right), np.nan, left != right if test.is_equation else left > right
        )

    def _term(self, term: Term) -> Any:
        operands = [self._values[operand] for operand in term.operands]
        match term.op:
            case Op.NUMBER:
                return np.float64(term.payload)
            case Op.INPUT:
                return self._points[:, term.payload]
            case Op.ADD:
                return operands[0] + operands[1]
            case Op.NEGATE:
                return -operands[0]
            case Op.MULTIPLY:
                return operands[0] * operands[1]
            case Op.DIVIDE:
                return np.where(operands[1] == 0, np.nan, operands[0] / operands[1])
            case Op.CHOICE:
                return _chosen(self[term.payload], *operands)
            case Op.POWER:
                base, exponent = operands
                value = np.where(
                    np.isnan(base + exponent) | ((base == 0) & (exponent < 0)), np.nan, base**exponent
                )
            case _:
                columns = [self[operand].tolist() for operand in term.operands]
                if self._noise is not None and term.payload.name == "atan2":
                    # Floats have a zero on each side of its jump.
                    columns[0] = [y or self._noise.choice([-1e-300, 0.0]) for y in columns[0]]
                value = np.array([_called(term.payload, point) for point in zip(*columns, strict=True)])
        self.overflows |= np.isinf(value)
        return value


def _chosen(condition: Floats, one: Any, other: Any) -> Floats:
    return np.where(condition == 1, one, np.where(condition == 0, other, np.nan))


def _called(function: Function, point: tuple[float, ...]) -> float:
    if not (function.is_defined_at(point) or (function.built_in and any(map(math.isinf, point)))):
        return math.nan
    try:
        return float(unchecked(function, *point))
    except OverflowError:
        return math.inf
    except (ArithmeticError, ValueError):
        return math.nan
