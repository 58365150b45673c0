"""From typed expressions to nodes."""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from fractions import Fraction
from operator import attrgetter

from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.logarithms import logarithm
from ddlang.compiler.ir.nodes import Affine
from ddlang.compiler.ir.scalars import MINUS_ONE, ONE, PI, ZERO, middle_of, readings, sign_of, times
from ddlang.functions.catalog import special_function
from ddlang.functions.facts import Function
from ddlang.language.reader import read_expression
from ddlang.limits.deadline import in_time
from ddlang.model.graph import Expression, Graph, Operator, reachable

#: A number beyond this stays with its sum, whose size it may be there to keep modest.
_LARGEST_SCALE = 10**6
#: An enum's members are slow to look up.
_VARIABLE, _NEGATE, _SUM = Operator.VARIABLE, Operator.NEGATE, Operator.SUM
_NUMBER, _PRODUCT, _POWER = Operator.NUMBER, Operator.PRODUCT, Operator.POWER
#: The state of a simulation gains a term in each step. Past this it is a node, as copies take quadratic room.
_MOST_STEPS_COPIED = 3
_ZEROS = itertools.repeat(0)


@functools.lru_cache(maxsize=512)
def formula_of(function: Function, count: int) -> Expression:
    assert function.formula is not None
    if isinstance(function.formula, str):
        text, names = function.formula, [argument.name for argument in function.arguments]
    else:
        text, names = function.formula(count), [f"x{k + 1}" for k in range(count)]
    graph = Graph()
    return read_expression(text, graph, {name: graph.variable(k) for k, name in enumerate(names)})


@functools.lru_cache(maxsize=512)
def periodic_domain(function: Function) -> list[Expression]:
    """Roots that are defined just within a periodic function's domain. Kernels repeat it beyond that."""
    graph, argument, roots = Graph(), function.arguments[0], []
    for end, is_open, sign in (
        (argument.lower, argument.lower_open, 1),
        (argument.upper, argument.upper_open, -1),
    ):
        if math.isfinite(end):
            names = {"x": graph.variable(0), "end": graph.number(Fraction(end), doubt=0.0)}
            roots.append(read_expression(f"({sign}*(x - end))^({-0.5 if is_open else 0.5})", graph, names))
    return roots


def _is_modest_constant(value: Affine) -> bool:
    is_positive = not value.terms and sign_of(value.constant) > 0
    return is_positive and 1 / _LARGEST_SCALE <= middle_of(value.constant) <= _LARGEST_SCALE


def _is_long(value: Affine) -> bool:
    return sum(bool(node.operands) for node in value.terms) > _MOST_STEPS_COPIED


def _factored(expression: Expression, values: dict[Expression, Affine]) -> tuple[Fraction, Affine]:
    """A number and the sum that it was typed in front of, so 2*(x - 1)*y and 3*(x - 1)*y share a product."""
    scale, value = ONE, values[expression]
    while len(value.terms) > 1 or (value.constant is not ZERO and value.constant):
        numbers = [values[operand].exact_value for operand in expression.operands[:2]]
        if expression.operator is Operator.NEGATE:
            factor, inner = MINUS_ONE, 0
        elif expression.operator is Operator.QUOTIENT and numbers[1]:
            factor, inner = 1 / numbers[1], 0
        elif expression.operator is Operator.PRODUCT and (number := numbers[0] or numbers[1]):
            factor, inner = number, int(bool(numbers[0]))
        else:
            break
        if not 1 / _LARGEST_SCALE < abs(scale * factor) < _LARGEST_SCALE:
            break
        scale, expression = scale * factor, expression.operands[inner]
        value = values[expression]
    return scale, value


class Lowering:
    """Lowers expressions into one circuit, and notes each function that it meets."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.functions: dict[Function, None] = {}

    def lower(
        self,
        roots: Sequence[Expression],
        variable: Callable[[int], Affine],
        is_formula: bool = False,
        order: Sequence[Expression] = (),
    ) -> list[Affine]:
        """`order` is what `reachable` gives for the roots, if that is at hand."""
        expressions = order or reachable(roots)
        uses = Counter(itertools.chain.from_iterable(map(attrgetter("operands"), expressions)))
        uses.update(roots)
        # For each sum: how many shared sums it is the last of, each a term of the next.
        steps: dict[Expression, int] = {}
        values: dict[Expression, Affine] = {}
        for expression in in_time(expressions):
            if not is_formula:
                self.circuit.origin = expression
            operator, typed = expression.operator, expression.operands
            if operator is _PRODUCT:
                x, y = values[typed[0]], values[typed[1]]
                if x.terms and y.terms:
                    (a, x), (b, y) = _factored(typed[0], values), _factored(typed[1], values)
                    value = self.circuit.multiply(x, y)
                    value = value if a is ONE is b else value.scaled(times(a, b))
                else:
                    value = self.circuit.multiply(x, y)
            elif operator is _NUMBER:
                value = Affine(None, readings(expression.payload, expression.doubt))
            elif operator is _VARIABLE:
                value = variable(expression.payload).scaled(ONE)
            elif operator is _NEGATE:
                value = values[typed[0]].scaled(MINUS_ONE)
            elif operator is _SUM:
                # Taking over the longest sum that nothing else needs keeps nested sums linear in time.
                value, longest, operands = Affine(), -1, [*map(values.__getitem__, typed)]
                for term, operand in zip(typed, operands, strict=True):
                    if len(operand.terms) > longest and uses[term] == 1:
                        value, longest = operand, len(operand.terms)
                for operand in operands:
                    if operand is not value:
                        value.add(operand)
                steps[expression] = (uses[expression] > 1) + max(map(steps.get, typed, _ZEROS))
                if steps[expression] > _MOST_STEPS_COPIED and uses[expression] > 1 and _is_long(value):
                    value = Affine.of(self.circuit.node_of(value))
            elif operator is _POWER and values[typed[0]].terms and values[typed[1]].exact_value == 2:
                a, x = _factored(typed[0], values)
                value = self.circuit.general_power(x, values[typed[1]]).scaled(times(a, a))
            else:
                value = self._apply(expression, [*map(values.__getitem__, typed)])
            values[expression] = value
        return [values[root] for root in roots]

    def _apply(self, expression: Expression, operands: list[Affine]) -> Affine:
        match expression.operator:
            case Operator.PI:
                return Affine(None, PI)
            case Operator.QUOTIENT:
                return self.circuit.divide(*operands)
            case Operator.POWER:
                return self.circuit.general_power(*operands)
            case _:
                return self._call(expression.payload, operands)

    def _call(self, function: Function, arguments: list[Affine]) -> Affine:
        self.functions[function] = None
        if function.associative and len(arguments) > 2:
            return functools.reduce(lambda old, new: self._call(function, [old, new]), arguments)
        if function.built_in and function.name in ("log", "log1p"):
            return logarithm(self.circuit, arguments[0], function.name)
        if function.built_in and function.name == "huber" and _is_modest_constant(delta := arguments[0]):
            # As a function of one argument it is known to be convex.
            unit = self.circuit.call(
                special_function("unit_huber"), [self.circuit.divide(arguments[1], delta)]
            )
            return unit.scaled(times(delta.constant, delta.constant))
        if function.period:
            self.lower(periodic_domain(function), arguments.__getitem__, is_formula=True)
        if function.formula is None:
            return self.circuit.call(function, arguments)
        if (constant := self.circuit.exact_call(function, arguments)) is not None:
            return constant
        is_extremum = function.built_in and function.name in ("min", "max")
        if is_extremum and not arguments[0].terms:
            # With the constant last, the formula has a range even where the other argument has none.
            arguments = arguments[::-1]
        formula = formula_of(function, len(arguments))
        (value,) = self.lower([formula], arguments.__getitem__, is_formula=True)
        is_plain_power = formula.operator is Operator.POWER and isinstance(
            formula.operands[1].payload, Fraction
        )
        is_exact = is_plain_power or (is_extremum and arguments[-1].exact_value == 0)
        if is_exact or not function.has_own_bounds or len(arguments) > len(function.arguments):
            return value
        call = self.circuit.call(function, arguments)
        return self.circuit.same(call, value) if len(arguments) == 1 else self.circuit.same(value, call)
