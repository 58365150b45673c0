"""A function of a choice among sizes takes one of a few values, and so is linear in the choice's binaries.

It is written in the partial sums of those, in the order of the sizes. Each says that the size is at most
so much, which makes a far more even split than any one binary does.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.draft import Constraint, Draft
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import ONE, ZERO, Scalar, middle_of, nearest_float, sign_of
from ddlang.compiler.ir.sums import opened
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild
from ddlang.limits.deadline import in_time
from ddlang.numerics.tape import CALL, LINEAR, POWER, PRODUCT, QUOTIENT, UNARY, VARIABLE

_FEWEST_OPTIONS, _MOST_OPTIONS = 3, 200
_WIDEST_SPREAD, _MOST_EXACT = 10**9, 2**44


class _Table(NamedTuple):
    """A node's value for each binary of the row."""

    row: int
    values: list[Scalar]


def _sizes(draft: Draft) -> Iterator[tuple[Node, _Table]]:
    """Each sum under a nonlinear operation whose terms are binaries of which exactly one is 1."""
    row_of: dict[Node, int] = {}
    for number, row in enumerate(draft.rows):
        terms, unit = row.body.terms, -row.body.constant
        if row.is_equation and _FEWEST_OPTIONS <= len(terms) <= _MOST_OPTIONS and isinstance(unit, Fraction):
            is_choice = all(c == unit and _is_binary(draft, node) for node, c in terms.items())
            row_of |= dict.fromkeys(terms if is_choice else (), number)
    for node in nodes_under(node for body in draft.bodies() for node in body.terms) if row_of else ():
        if node.operation == LINEAR and len(node.operands) > 1 and node.operands[0] in row_of:
            number, total = row_of[node.operands[0]], opened(node)
            if total.terms.keys() <= (options := draft.rows[number].body.terms).keys():
                yield node, _Table(number, [total.constant + total.terms.get(one, ZERO) for one in options])


def _is_binary(draft: Draft, node: Node) -> bool:
    return node.operation == VARIABLE and node.integral and draft.bounds[node.payload].floats == (0, 1)


def _is_level(table: _Table) -> bool:
    """Whether the rounding of its largest value leaves enough digits of the smallest."""
    sizes = [abs(middle_of(value)) for value in table.values if sign_of(value)]
    return not sizes or max(sizes) <= _WIDEST_SPREAD * min(sizes)


def _is_exact(table: _Table) -> bool:
    """Whether floats can add up its values without rounding, over a common denominator."""
    exact = [value for value in table.values if isinstance(value, Fraction)]
    size = math.lcm(*(x.denominator for x in exact)) * max([ONE, *map(abs, exact)])
    return len(exact) == len(table.values) and size <= _MOST_EXACT


class Choices(Presolver):
    name = "choices"
    operations = (PRODUCT, QUOTIENT, POWER, UNARY, CALL)

    @staticmethod
    def applies(draft: Draft) -> bool:
        return any(_sizes(draft))

    def __init__(self, rebuild: Rebuild) -> None:
        super().__init__(rebuild)
        #: For each row: its binaries' places in the order of the sizes, and their partial sums.
        self._orders: dict[int, tuple[list[int], list[Affine]]] = {}
        # A value that is undefined must not leave its guard in the model.
        self._scratch = Circuit()
        tables, nodes = dict(_sizes(rebuild.old)), rebuild.bounder.nodes
        #: For each quotient by a function of a choice: the reciprocals of that.
        self._inverses: dict[Node, _Table] = {}
        for node in in_time(nodes):
            if table := self._table(node, [tables.get(operand) for operand in node.operands]):
                tables[node] = table
            elif node.operation == QUOTIENT and (bottom := tables.get(node.operands[1])):
                table = self._table(node, [_Table(bottom.row, [ONE] * len(bottom.values)), bottom])
                self._inverses |= {node: table} if table and _is_level(table) else {}
        # In partial sums, each value takes on the rounding of the others. That matters at a jump or
        # pole, and to a 0 that has an unbounded factor.
        self._kept = rebuild.under_singularities(tables.keys() | self._inverses.keys())
        products = [node for node in nodes if node.operation == PRODUCT or node in self._inverses]
        endless = nodes_under(
            node for node in products if node not in tables and rebuild.has_infinite_range(node)
        )
        zeros = {node for node in endless if node in tables and not all(map(sign_of, tables[node].values))}
        self._tables = {
            node: table
            for node, table in tables.items()
            if _is_level(table) and (_is_exact(table) or not (node in self._kept or node in zeros))
        }

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        if table := self._tables.get(node):
            return self._linear(table)
        tables = [self._tables.get(operand) for operand in node.operands]
        inverse = None if node in self._kept else self._inverses.get(node)
        if not (inverse or any(tables)):
            return None
        operands = [
            self._linear(table) if table else old for table, old in zip(tables, operands, strict=True)
        ]
        if inverse:
            return self.circuit.multiply(operands[0], self._linear(inverse))
        return self.rebuild.own_operation(node, operands)

    def _table(self, node: Node, found: list[_Table | None]) -> _Table | None:
        """From the tables of its operands."""
        tables = [table for table in found if table and found[0] and table.row == found[0].row]
        if not tables or len(tables) < len(found):
            return None
        points = zip(*(table.values for table in tables), strict=True)
        values = [self._scratch.like(node, [Affine(None, x) for x in point]) for point in points]
        is_defined = not any(value.terms for value in values)
        return _Table(tables[0].row, [value.constant for value in values]) if is_defined else None

    def _linear(self, table: _Table) -> Affine:
        order, sums = self._orders.get(table.row) or self._order_by(table)
        total = Affine(None, table.values[order[-1]])
        for (k, following), partial in zip(itertools.pairwise(order), sums, strict=False):
            total.add(partial, table.values[k] + -table.values[following])
        return total

    def _order_by(self, table: _Table) -> tuple[list[int], list[Affine]]:
        row = self.rebuild.old.rows[table.row]
        binaries, sums = list(row.body.terms), [Affine()]
        order = sorted(range(len(binaries)), key=lambda k: nearest_float(table.values[k]))
        for k in order:
            total = sums[-1].scaled(ONE).add(self.rebuild.values[binaries[k]])
            sums.append(Affine.of(self.circuit.node_of(total)) if len(total.terms) > 1 else total)
        self.rebuild.new.rows.append(Constraint(row.name, sums[-1].minus(Affine(None, ONE)), ZERO, ZERO))
        self.rebuild.new.history.choices.append([binary.payload for binary in binaries])
        self._orders[table.row] = order, sums[1:]
        return self._orders[table.row]
