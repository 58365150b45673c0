"""Differentiate and factor with sympy. This is the only module that imports it.

sympy rewrites as it builds, by the rules of complex numbers: sqrt(x)^2 is x to it, and it would work
out 9^9^9. So it sees only sums, products and small whole powers. Every other operation is an unknown
function with a declared derivative.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import sympy

from ddlang.errors import ModelError
from ddlang.functions.catalog import standard_functions
from ddlang.functions.facts import Function
from ddlang.language.reader import read_expression
from ddlang.model.graph import Expression, Graph, Operator, reachable

_LARGEST_EXPONENT = 16
_LARGEST_NUMBER_BITS = 256
# Factoring multiplies a polynomial out first, and its time grows steeply with each of these.
_MOST_MONOMIALS = 60
_HIGHEST_DEGREE = 12
_MOST_SYMBOLS = 7


class _Unsuitable(Exception):
    """The expression is beyond this analysis."""


def _is_small(number: Fraction) -> bool:
    return max(abs(number.numerator), number.denominator).bit_length() <= _LARGEST_NUMBER_BITS


class _Algebra:
    """Translates between expressions and sympy, for one term."""

    def __init__(self) -> None:
        self.graph = Graph()
        self._pi = sympy.Symbol("pi")
        self._variables: dict[Any, int] = {}
        self._unknowns: dict[Function | Fraction | None, Any] = {}
        #: What each unknown function is: a declared one, a constant power, or (None) x^y.
        self._meanings: dict[Any, Function | Fraction | None] = {}

    def symbol(self, index: int) -> Any:
        symbol = sympy.Symbol(f"v{index}")
        self._variables[symbol] = index
        return symbol

    def to_sympy(self, expression: Expression, variable: Callable[[int], Any]) -> Any:
        made: dict[Expression, Any] = {}
        for part in reachable([expression]):
            operands = [made[operand] for operand in part.operands]
            is_variable = part.operator is Operator.VARIABLE
            value = made[part] = variable(part.payload) if is_variable else self._apply(part, operands)
            factor = value.as_coeff_Mul()[0]
            if not (factor.is_Rational and _is_small(Fraction(factor.p, factor.q))):
                raise _Unsuitable
        return made[expression]

    def _apply(self, part: Expression, operands: list[Any]) -> Any:
        match part.operator:
            case Operator.NUMBER:
                return sympy.Rational(part.payload.numerator, part.payload.denominator)
            case Operator.PI:
                return self._pi
            case Operator.SUM:
                return sympy.Add(*operands)
            case Operator.NEGATE:
                return -operands[0]
            case Operator.PRODUCT:
                return operands[0] * operands[1]
            case Operator.QUOTIENT:
                return operands[0] / operands[1]
            case Operator.POWER if operands[1].is_Rational:
                return self._power(operands[0], Fraction(operands[1].p, operands[1].q))
            case _:
                return self._unknown(part.payload)(*operands)

    def _power(self, base: Any, exponent: Fraction) -> Any:
        if exponent.denominator == 1 and abs(exponent) <= _LARGEST_EXPONENT:
            return base ** int(exponent)
        return self._unknown(exponent)(base)

    def _unknown(self, meaning: Function | Fraction | None) -> Any:
        if meaning not in self._unknowns:

            def fdiff(call: Any, argindex: int = 1) -> Any:
                return self._slope(meaning, call, argindex)

            name = f"f{len(self._unknowns)}"
            self._unknowns[meaning] = type(sympy.Function)(name, (sympy.Function,), {"fdiff": fdiff})
            self._meanings[self._unknowns[meaning]] = meaning
        return self._unknowns[meaning]

    def _slope(self, meaning: Function | Fraction | None, call: Any, position: int) -> Any:
        x = call.args[0]
        if isinstance(meaning, Fraction):
            return sympy.Rational(meaning.numerator, meaning.denominator) * self._power(x, meaning - 1)
        if meaning is None:
            if "log" not in standard_functions():
                raise _Unsuitable
            return call * (
                call.args[1] / x if position == 1 else self._unknown(standard_functions()["log"])(x)
            )
        return self.to_sympy(_derivative_formula(meaning), lambda _: x)

    def conditions(self, term: Any) -> list[Expression]:
        """The term, and each function's own derivative before sympy can cancel a pole out of it."""
        found = [self.to_expression(term)]
        for call in sorted(term.atoms(sympy.Function), key=sympy.default_sort_key):
            meaning, argument = self._meanings[call.func], self.to_expression(call.args[0])
            if isinstance(meaning, Function):
                found.append(self._copy(_derivative_formula(meaning), argument))
            else:
                # For x^y, this asks for x > 0.
                lowered = Fraction(-1, 2) if meaning is None else meaning - 1
                found.append(self.graph.power(argument, self.graph.number(lowered)))
        return found

    def _copy(self, formula: Expression, argument: Expression) -> Expression:
        made: dict[Expression, Expression] = {}
        for part in reachable([formula]):
            operands = [made[operand] for operand in part.operands]
            is_variable = part.operator is Operator.VARIABLE
            made[part] = argument if is_variable else self.graph.copy(part, operands)
        return made[formula]

    def factored(self, derivative: Any) -> Any:
        """One fraction, with its common factors pulled out and its small polynomials factored."""
        calls: dict[Any, Any] = {}
        rational = sympy.factor_terms(sympy.together(self._as_rational(derivative, calls)))
        factors = []
        for factor in sympy.Mul.make_args(rational):
            base, exponent = factor.as_base_exp()
            factors.append((_shortest_form(base) if base.is_Add else base) ** exponent)
        return sympy.Mul(*factors).xreplace({symbol: call for call, symbol in calls.items()})

    def _as_rational(self, value: Any, calls: dict[Any, Any]) -> Any:
        """Put a symbol for each call, and split x^2.5 into x^2 and x^0.5 so that its powers can be shared."""
        if value.func not in self._meanings:
            return value.func(*(self._as_rational(a, calls) for a in value.args)) if value.args else value
        meaning, whole_part = self._meanings[value.func], 1
        if isinstance(meaning, Fraction) and abs(meaning) <= _LARGEST_EXPONENT:
            whole_part = self._as_rational(value.args[0], calls) ** math.floor(meaning)
            value = self._unknown(meaning % 1)(value.args[0])
        return whole_part * calls.setdefault(value, sympy.Symbol(f"w{len(calls)}"))

    def to_expression(self, value: Any) -> Expression:
        graph = self.graph
        if value.is_Rational:
            return graph.number(Fraction(value.p, value.q))
        if value.is_Symbol:
            return graph.pi() if value == self._pi else graph.variable(self._variables[value])
        if value.is_Add:
            return graph.sum([self.to_expression(term) for term in value.as_ordered_terms()])
        if value.is_Mul or value.is_Pow:
            return self._fraction(value)
        if value.func not in self._meanings:
            raise _Unsuitable
        meaning, operands = self._meanings[value.func], [self.to_expression(a) for a in value.args]
        if isinstance(meaning, Function):
            return graph.call(meaning, operands)
        return graph.power(operands[0], operands[1] if meaning is None else graph.number(meaning))

    def _fraction(self, value: Any) -> Expression:
        graph, (number, factors) = self.graph, value.as_coeff_mul()
        top = [] if abs(number) == 1 else [self.to_expression(abs(number))]
        bottom: list[Expression] = []
        for factor in factors:
            base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
            if not exponent.is_Integer:
                raise _Unsuitable
            plain, times = self.to_expression(base), abs(int(exponent))
            (top if exponent > 0 else bottom).append(
                graph.power(plain, graph.number(times)) if times > 1 else plain
            )
        result = functools.reduce(graph.product, top) if top else graph.number(1)
        result = graph.quotient(result, functools.reduce(graph.product, bottom)) if bottom else result
        return graph.negate(result) if number < 0 else result


@functools.lru_cache(maxsize=256)
def _derivative_formula(function: Function) -> Expression:
    if function.derivative_formula is None:
        raise _Unsuitable
    graph = Graph()
    try:
        return read_expression(
            function.derivative_formula, graph, {function.arguments[0].name: graph.variable(0)}
        )
    except ModelError:
        raise _Unsuitable from None


def _expanded_size(polynomial: Any) -> tuple[int, int]:
    """At least the number of monomials and the degree, without multiplying anything out."""
    if polynomial.is_Pow:
        (count, degree), times = _expanded_size(polynomial.base), abs(int(polynomial.exp))
        return math.comb(count + times - 1, times) if count <= _MOST_MONOMIALS else count, degree * times
    if not polynomial.args:
        return 1, int(polynomial.is_Symbol)
    counts, degrees = zip(*map(_expanded_size, polynomial.args), strict=True)
    return (sum(counts), max(degrees)) if polynomial.is_Add else (math.prod(counts), sum(degrees))


def _shortest_form(polynomial: Any) -> Any:
    """Multiplying out can cancel terms or reveal factors. Where it does neither, it only widens intervals."""
    count, degree = _expanded_size(polynomial)
    if count > _MOST_MONOMIALS or degree > _HIGHEST_DEGREE or len(polynomial.free_symbols) > _MOST_SYMBOLS:
        return polynomial
    return min(sympy.factor(polynomial), polynomial, key=_symbol_count)


def _symbol_count(value: Any) -> int:
    return sum(part.is_Symbol for part in sympy.preorder_traversal(value))


def differentiate(expression: Expression, count: int) -> tuple[list[Expression], list[Expression]] | None:
    """The partial derivatives in the first `count` variables, and what must be defined for them to hold."""
    algebra = _Algebra()
    try:
        term = algebra.to_sympy(expression, algebra.symbol)
        conditions = algebra.conditions(term)
        partials = [algebra.factored(sympy.diff(term, algebra.symbol(k))) for k in range(count)]
        return [algebra.to_expression(partial) for partial in partials], conditions
    except _Unsuitable:
        return None
