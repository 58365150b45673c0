"""A variable that occurs only inside periodic functions needs only one period."""

from __future__ import annotations

import math
from fractions import Fraction

from ddlang.compiler.ir.draft import Constraint
from ddlang.compiler.ir.history import Move
from ddlang.compiler.ir.nodes import Node, nodes_under
from ddlang.compiler.ir.scalars import Scalar, ends, nearest_float, sign_of
from ddlang.compiler.ir.sums import common_divisor, opened
from ddlang.compiler.presolve.rebuild import Presolver
from ddlang.numerics.tape import LINEAR, VARIABLE

#: A period is a float, which may be a little short.
_LONGER = 1 + Fraction(1, 2**20)
#: Further from 0, one period holds too few floats.
_MOST_PERIODS_OUT = 10**6


def _period_of(node: Node) -> float:
    return getattr(node.payload, "period", None) or 0.0


class Periods(Presolver):
    name = "periods"

    def define(self) -> None:
        old = self.rebuild.old
        if not any(function.period for function in old.functions):
            return
        roots = [node for body in old.bodies() for node in body.terms] + old.circuit.guards
        uses: dict[Node, list[tuple[float, Scalar]]] = {}
        others = set(roots)
        for node in reversed(nodes_under(roots)):
            if period := _period_of(node):
                for inner, factor in opened(node.operands[0]).terms.items():
                    uses.setdefault(inner, []).append((period, factor))
                    others.update([] if inner.operation == VARIABLE else [inner])
            elif node.operation != LINEAR or node in others:
                others.update(node.operands)
        for variable, found in uses.items():
            if variable.operation == VARIABLE and variable not in others and not variable.integral:
                self._limit(variable, found)

    def _limit(self, variable: Node, uses: list[tuple[float, Scalar]]) -> None:
        longest, factors = max(period for period, _ in uses), [factor for _, factor in uses]
        if any(math.frexp(longest / period)[0] != 0.5 for period, _ in uses) or not all(
            map(sign_of, factors)
        ):
            return
        exact = [factor for factor in factors if isinstance(factor, Fraction)]
        if len(exact) < len(factors) > 1:
            return
        slowest = common_divisor(exact) if exact else min(map(abs, ends(factors[0])))
        length, bounds = Fraction(longest) * _LONGER / slowest, self.rebuild.old.bounds[variable.payload]
        start = -length / 2 if bounds.upper is None else min(-length / 2, ends(bounds.upper)[0] - length)
        start = start if bounds.lower is None else max(start, ends(bounds.lower)[1])
        has_room = bounds.upper is None or start + length <= ends(bounds.upper)[0]
        if has_room and abs(start) < _MOST_PERIODS_OUT * length:
            rebuild = self.rebuild
            rebuild.new.rows.append(
                row := Constraint("one period", rebuild.values[variable], start, start + length)
            )
            rebuild.new.history.moves.append(
                Move(variable.payload, *row.floats, nearest_float(length / _LONGER))
            )
            rebuild.count(self.name, "ranges cut")
