"""Arithmetic inside the branch of a choice over variables, which must be defined only where it is taken.

Where the branch is not taken, each operation that could fail gets a harmless operand in place of its own.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction

from ddlang.errors import ModelError, Position
from ddlang.functions.facts import Argument, Function
from ddlang.language.semantics.arithmetic import Arithmetic
from ddlang.language.semantics.piecewise import built_in
from ddlang.language.values import Rational, Value, whole_if_possible
from ddlang.model.graph import Expression, Operator
from ddlang.model.problem import Problem

_USUAL_ARGUMENTS: list[Rational] = [1, 0, Fraction(1, 2), 2, -1, 3, 16, Fraction(1, 16)]
_MOST_TRIALS = 200


class GatedArithmetic(Arithmetic):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.graph)
        self._hulls = problem.hulls
        #: 1 where the branch at hand is taken, and 0 elsewhere. None outside any branch.
        self.gate: Expression | None = None
        #: What has last stood in for a typed operand under each gate.
        self._operands: dict[tuple[Expression | None, Expression], Expression] = {}

    @contextmanager
    def only_if(self, truth: Value, position: Position) -> Iterator[None]:
        outer = self.gate
        if isinstance(truth, Expression):
            self.gate = self.graph.product(outer, truth, position) if outer else truth
        try:
            yield
        finally:
            self.gate = outer

    @contextmanager
    def everywhere(self) -> Iterator[None]:
        outer, self.gate = self.gate, None
        try:
            yield
        finally:
            self.gate = outer

    def opposite(self, truth: Value, position: Position) -> Value:
        return self.subtract(1, truth, position)

    def select(self, truth: Expression, chosen: Value, otherwise: Value, position: Position) -> Expression:
        """z*a + (1 - z)*b."""
        sides = [self.expression(side, position) for side in (chosen, otherwise)]
        weights = (truth, self.expression(self.opposite(truth, position), position))
        terms = [
            self.graph.product(weight, side, position)
            for weight, side in zip(weights, sides, strict=True)
            if side.operator is not Operator.NUMBER or side.payload
        ]
        value = self.graph.sum(terms, position)
        if len(terms) > 1:
            self._hulls[value] = tuple(sides)
        return value

    def shifted(self, truth: Expression, chosen: Value, otherwise: Value, position: Position) -> Expression:
        """b + z*(a - b)."""
        change = self.expression(self.subtract(chosen, otherwise, position), position)
        terms = [self.expression(otherwise, position), self.graph.product(truth, change, position)]
        return self.graph.sum(terms, position)

    def multiply(self, left: Value, right: Value, position: Position) -> Value:
        if self.gate and isinstance(left, Expression) and isinstance(right, Expression):
            paired = self._with_logarithm(left, right, position) or self._with_logarithm(
                right, left, position
            )
            if paired:
                return paired
        return super().multiply(left, right, position)

    def divide(self, top: Value, bottom: Value, position: Position) -> Value:
        if self.gate and not self._fixed(bottom, position):
            bottom = self._harmless(bottom, 1, position)
        return super().divide(top, bottom, position)

    def power(self, base: Value, exponent: Value, position: Position) -> Value:
        if self.gate and not (isinstance(exponent, int) and exponent >= 0):
            fixed_base, fixed_exponent = self._fixed(base, position), self._fixed(exponent, position)
            if fixed_base is not None and fixed_exponent is not None:
                value = super().power(base, exponent, position)
                if self._fixed(value, position) is not None:
                    return value
            if fixed_base is not None and fixed_base > 0:
                exponent = self._harmless(exponent, 0, position)
            else:
                base = self._harmless(base, 1, position)
        return super().power(base, exponent, position)

    def call(self, function: Function, arguments: Sequence[Value], position: Position) -> Expression:
        if self.gate and not never_fails(function):
            stand_ins = self._point_in_domain(function, arguments, position)
            arguments = [
                typed if stand_in is typed else self._harmless(typed, stand_in, position)
                for typed, stand_in in zip(arguments, stand_ins, strict=True)
            ]
        return super().call(function, arguments, position)

    def _fixed(self, value: Value, position: Position) -> Rational | None:
        """None unless it is a constant that has a value."""
        node = self.expression(value, position)
        try:
            return self.constant(node, position) if node.is_constant else None
        except ModelError:
            return None

    def _harmless(self, typed: Value, stand_in: Value, position: Position) -> Expression:
        assert self.gate
        if self.gate.operator is Operator.PRODUCT:
            # This loses digits of a tiny operand, but its range is right while only one condition is decided.
            operand = self.shifted(self.gate, typed, stand_in, position)
        else:
            operand = self.select(self.gate, typed, stand_in, position)
        self._operands[self.gate, self.expression(typed, position)] = operand
        # Bounds cannot show where the branch is taken, so they give no cause for a warning.
        self._hulls[operand] = (self.expression(stand_in, position),)
        return operand

    def _with_logarithm(
        self, factor: Expression, call: Expression, position: Position, depth: int = 3
    ) -> Expression | None:
        """The compiler would not find x*log(x) in a branch, and only as a whole has it a bound near 0."""
        if call.operator is not Operator.CALL or call.payload.name != "log":
            return None
        if self._operands.get((self.gate, factor)) is call.operands[0]:
            # xlogx alone would be defined at 0.
            guard = self.graph.product(self.graph.number(0), call, position)
            return self.graph.sum(
                [self.graph.call(built_in("xlogx"), call.operands, position), guard], position
            )
        operands = factor.operands if depth and factor.operator in (Operator.PRODUCT, Operator.NEGATE) else ()
        for k, operand in enumerate(operands):
            if paired := self._with_logarithm(operand, call, position, depth - 1):
                return self.graph.copy(factor, [*operands[:k], paired, *operands[k + 1 :]])
        return None

    def _point_in_domain(
        self, function: Function, arguments: Sequence[Value], position: Position
    ) -> Sequence[Value]:
        """It keeps the constant arguments if it can."""
        trials = [_inside(function, function.argument(k)) for k in range(len(arguments))]
        kept = [
            others if self._fixed(typed, position) is None else [typed]
            for typed, others in zip(arguments, trials, strict=True)
        ]
        for choices in (kept, trials):
            for point in itertools.islice(itertools.product(*choices), _MOST_TRIALS):
                if self._fixed(super().call(function, point, position), position) is not None:
                    return point
        hint = "Declare its domain, or call it outside the choice."
        raise ModelError(f"no point was found at which {function.name} is defined", position, hint)


def never_fails(function: Function) -> bool:
    """Whether it is defined everywhere, and cannot overflow."""
    is_endless = all(one.lower == -math.inf and one.upper == math.inf for one in function.arguments)
    is_gentle = all(one.lipschitz < math.inf for one in function.arguments)
    is_bounded = all(map(math.isfinite, function.value_range))
    is_simple = function.built_in and (len(function.arguments) == 1 or function.associative)
    return is_simple and is_endless and not function.has_holes and (is_gentle or is_bounded)


def _inside(function: Function, argument: Argument) -> list[Value]:
    """Numbers to try for an argument, none of them at an end of its range."""
    others = [piece.lower / 2 + piece.upper / 2 for piece in function.pieces]
    others += [argument.lower / 2 + argument.upper / 2]
    others += [argument.lower + abs(argument.lower), argument.upper - abs(argument.upper)]
    others += [argument.lower / 2, argument.upper / 2]
    finite = [whole_if_possible(Fraction(f"{x:.6g}")) for x in others if math.isfinite(x)]
    return [x for x in _USUAL_ARGUMENTS + finite if argument.lower < x < argument.upper]
