"""The value at each place of a variable's list, as straight lines through those values."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from ddlang.errors import Position
from ddlang.functions import catalog
from ddlang.functions.facts import Function
from ddlang.language.semantics.arithmetic import Arithmetic
from ddlang.language.values import Rational, Value
from ddlang.model import digits
from ddlang.model.graph import Expression, Operator
from ddlang.model.problem import Problem


def built_in(name: str) -> Function:
    return catalog.standard_functions()[name]


def mark_threshold(problem: Problem, node: Expression, number: Value) -> None:
    """Let a variable be exactly a decimal, such as 0.1, at which something changes."""
    if node.operator is Operator.VARIABLE and isinstance(number, Fraction) and problem.variables:
        nearest = digits.to_float(number)
        if abs(nearest) < 1e300 and Fraction(repr(nearest)) == number:
            problem.variables[node.payload].thresholds |= {nearest}


class Catalogue(NamedTuple):
    """The values that a variable may take, in rising order, and the place of the one that it has."""

    values: Sequence[Rational]
    place: Value


def value_at_place(
    arithmetic: Arithmetic, place: Value, values: Sequence[Value], position: Position
) -> Value:
    """The place counts from 1. Where the values rise, so does each term, and its ranges are exact."""
    minus = partial(arithmetic.subtract, position=position)
    terms: list[Value] = [values[0]] if values[0] else []
    rises = [minus(high, low) for low, high in pairwise(values)]
    starts = [k for k, rise in enumerate(rises) if not k or rise != rises[k - 1]]
    # One term for each run of equal rises: the number of its steps that the place has climbed.
    for start, end in pairwise([*starts, len(rises)]):
        steps = minus(place, start + 1)
        if start:
            steps = arithmetic.call(built_in("relu"), [steps], position)
        if end < len(rises):
            left = arithmetic.call(built_in("relu"), [minus(end - start, steps)], position)
            steps = minus(end - start, left)
        terms.append(arithmetic.multiply(rises[start], steps, position))
    return arithmetic.add(terms, position)
