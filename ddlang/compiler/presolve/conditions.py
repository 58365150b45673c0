"""Whether an operation is defined wherever some others are. Only the typed model may add a condition."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from enum import Flag, auto
from fractions import Fraction

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.circuit import as_power
from ddlang.compiler.ir.history import Premise
from ddlang.compiler.ir.nodes import Node
from ddlang.compiler.ir.scalars import ends, is_whole, sign_of
from ddlang.compiler.ir.tables import domain_hulls
from ddlang.numerics.tape import CONSTANT, POWER, PRODUCT, QUOTIENT, UNARY


class Sign(Flag):
    ANY = 0
    NONZERO = auto()
    NONNEGATIVE = auto()
    POSITIVE = NONZERO | NONNEGATIVE


def _of_range(lower: Fraction | float, upper: Fraction | float) -> Sign:
    sign = Sign.NONNEGATIVE if lower >= 0 else Sign.ANY
    return sign | Sign.NONZERO if lower > 0 or upper < 0 else sign


def _condition(guard: Node) -> tuple[Node, Sign] | None:
    """The operand and the sign that make it defined, unless its domain is of another shape."""
    first, last = guard.operands[0], guard.operands[-1]
    if guard.operation == QUOTIENT:
        return last, Sign.NONZERO
    if isinstance(guard.payload, Fraction) or (guard.operation == POWER and last.operation == CONSTANT):
        exponent = last.payload if guard.operation == POWER else guard.payload
        if not isinstance(exponent, Fraction):
            return None
        sign = Sign.ANY if is_whole(exponent) else Sign.NONNEGATIVE
        return first, sign | Sign.NONZERO if sign_of(exponent) < 0 else sign
    function = guard.payload
    if guard.operation == UNARY and domain_hulls(function) == [(0, math.inf)] and not function.has_holes:
        return first, Sign.NONNEGATIVE if function.is_defined_at([0.0]) else Sign.POSITIVE
    return None


def _factors(node: Node) -> Iterator[Node]:
    """All of these are nonzero if it is, and it is positive if they are."""
    if node.operation in (PRODUCT, QUOTIENT) or as_power(node)[0] is not node:
        yield from node.operands


def is_always_defined(guard: Node) -> bool:
    """Whether its operands lie in its domain wherever they have values, whatever the variables are."""
    bounder = Bounder.of([guard])
    return bounder.narrow(bounder.limits.copy(), 0) and bool(bounder.was_defined[bounder.index[guard]])


class Conditions:
    def __init__(self, guards: Iterable[Node], premises: Iterable[Premise]) -> None:
        self._signs: defaultdict[Node, Sign] = defaultdict(lambda: Sign.ANY)
        pending = [found for guard in guards if (found := _condition(guard))]
        pending += [(premise.node, _of_range(premise.lower, premise.upper)) for premise in premises]
        for node, sign in pending:
            if sign not in self._signs[node]:
                self._signs[node] |= sign
                pending += [(factor, Sign.NONZERO) for factor in _factors(node) if Sign.NONZERO in sign]

    def imply(self, guard: Node) -> bool:
        found = _condition(guard)
        pending = [found] if found else []
        for node, sign in pending:
            known = _of_range(*ends(node.payload)) if node.operation == CONSTANT else self._signs[node]
            if sign not in known:
                if not (factors := list(_factors(node))):
                    return False
                pending += [(factor, sign & ~known) for factor in factors]
        return bool(pending)
