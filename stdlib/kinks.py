"""Continuous functions made of straight pieces."""

from collections.abc import Callable
from fractions import Fraction
from math import inf
from typing import Any

from ddlang import function

from ._exact import alike

_EXACT: dict[str, Any] = {"lipschitz": 1, "relative_error": 0, "derivative_relative_error": 0}


@function(
    name="abs",
    pieces=[(-inf, 0, "decreasing", "linear", inf, None), (0, inf, "increasing", "linear", None, inf)],
    value_range=(0, inf),
    derivative=lambda x: 1.0 if x > 0 else -1.0 if x < 0 else 0.0,
    derivative_formula="sign(x)",
    exact=abs,
    **_EXACT,
)
def magnitude(x: float) -> float:
    """The absolute value."""
    return abs(x)


@function(
    pieces=[(-inf, 0, "increasing", "linear", 0, None), (0, inf, "increasing", "linear", None, inf)],
    value_range=(0, inf),
    derivative=lambda x: 1.0 if x > 0 else 0.0,
    derivative_formula="relu(sign(x))",
    exact=lambda x: x if x > 0 else Fraction(0),
    **_EXACT,
)
def relu(x: float) -> float:
    """max(x, 0)."""
    return 0.0 if x <= 0 else x


def folded(step: str) -> Callable[[int], str]:
    def formula(count: int) -> str:
        text = "x1"
        for k in range(2, count + 1):
            text = step.format(new=f"x{k}", old=f"({text})" if k > 2 else text)
        return text

    return formula


def _chosen(choose: Callable[..., Any]) -> Callable[..., Any]:
    def exact(*values: Any) -> Any:
        keys = alike(*values)
        return values[keys.index(choose(keys))]

    return exact


@function(
    name="min",
    associative=True,
    monotone="increasing",
    curvature="concave",
    formula=folded("{new} - relu({new} - {old})"),
    derivative=lambda x1, x2: (1.0, 0.0) if x1 <= x2 else (0.0, 1.0),
    exact=_chosen(min),
    **_EXACT,
)
def least(x1: float, x2: float, *more: float) -> float:
    """The least of two or more values."""
    return min((x1, x2, *more))


@function(
    name="max",
    associative=True,
    monotone="increasing",
    curvature="convex",
    formula=folded("{new} + relu({old} - {new})"),
    derivative=lambda x1, x2: (1.0, 0.0) if x1 >= x2 else (0.0, 1.0),
    exact=_chosen(max),
    **_EXACT,
)
def greatest(x1: float, x2: float, *more: float) -> float:
    """The greatest of two or more values."""
    return max((x1, x2, *more))
