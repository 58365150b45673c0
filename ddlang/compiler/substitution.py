"""Rebuild a draft with its defined variables replaced, and with what its ranges allow."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from ddlang.compiler import rewrites
from ddlang.compiler.circuit import Circuit
from ddlang.compiler.cofactors import Cofactor, other_operand
from ddlang.compiler.draft import Draft
from ddlang.compiler.elimination import Definition
from ddlang.compiler.nodes import Affine, Node, nodes_under
from ddlang.compiler.polynomials import with_polynomial_twins
from ddlang.compiler.scalars import ONE, reciprocal
from ddlang.deadline import in_time
from ddlang.functions.facts import Function
from ddlang.functions.registry import Registry
from ddlang.numerics.tape import CONSTANT, LINEAR, POWER, PRODUCT, QUOTIENT, SAME

_MOST_TERMS_COPIED = 3


def _built_in(name: str) -> Function:
    function = Registry().get(name)
    assert function is not None
    return function


class Substitution:
    """Define variables, and then `finish`. `ranges` hold at every feasible point of the old draft."""

    def __init__(self, old: Draft, ranges: Mapping[Node, tuple[float, float]], *, rewrite: bool) -> None:
        self._old, self._circuit, self._ranges, self._rewrite = old, Circuit(), ranges, rewrite
        self._values: dict[Node, Affine] = {}
        self._new = Draft(self._circuit, functions=old.functions)
        self._unbounded: set[Node] = set()
        self._spent_rows: set[int | None] = set()
        #: For a variable that occurs only times one factor: that factor, and the product's value.
        self._products: dict[Node, tuple[Node, Affine]] = {}
        bodies = [row.body for row in old.rows] + [old.objective]
        self._uses = Counter(node for body in bodies for node in body.terms)
        operands = [operand for node in nodes_under(self._uses) for operand in node.operands]
        self._uses.update(operands)
        self._operands = set(operands)

    def keep_variables_except(self, defined: set[Node]) -> None:
        for index, node in in_time(self._old.variables.items()):
            lower, upper = self._ranges[node]
            if node in defined:
                continue
            if lower == upper:
                self._values[node] = Affine(None, Fraction(lower))
                continue
            bounds = self._old.bounds[index]
            is_binary = node.integral and bounds.lower == 0 and bounds.upper == 1
            variable = self._circuit.variable(index, node.integral, is_binary)
            self._new.variables[index], self._values[node] = variable, Affine.of(variable)
            if math.isinf(lower) or math.isinf(upper):
                self._unbounded.add(variable)

    def define(self, definitions: Sequence[Definition]) -> None:
        for definition in in_time(definitions):
            variable, value = definition.variable, self._rebuilt(definition.value)
            bounds = self._old.bounds[variable.payload]
            if (
                len(value.terms) > 1
                and variable in self._operands
                and (bounds.lower, bounds.upper) != (None, None)
            ):
                # Only as a node of its own does it bring its bounds into the operations on it.
                self._values[variable] = Affine.of(self._circuit.node_of(self._improved(value)))
            else:
                # One use is the definition itself.
                self._values[variable] = self._shared(value, self._uses[variable] - 1)
            self._spent_rows.add(definition.row.row)

    def define_products(self, cofactors: Sequence[Cofactor]) -> None:
        circuit = self._circuit
        for variable, factor, product, row in cofactors:
            partner, scale = other_operand(product, factor), self._rebuilt(Affine.of(factor))
            weight = partner.terms.pop(variable)
            whole = self._rebuilt(Definition(product, row).value)
            value = whole.minus(circuit.multiply(scale, self._rebuilt(partner))).scaled(reciprocal(weight))
            self._products[variable] = factor, value
            # The quotient only fills in the answer, so it must not rule out a factor of 0.
            guards = len(circuit.guards)
            self._values[variable] = circuit.divide(value, scale)
            del circuit.guards[guards:]
            is_zero = Affine(None, ONE).minus(circuit.call(_built_in("nonzero"), [scale]))
            self._new.rows.append(replace(row, body=circuit.multiply(is_zero, value)))
            self._spent_rows.add(row.row)

    def finish(self) -> Draft:
        old, new = self._old, self._new
        for guard in in_time(old.circuit.guards):
            self._rebuilt(Affine.of(guard))
        new.bounds = [replace(bounds, body=self._rebuilt(bounds.body)) for bounds in in_time(old.bounds)]
        rows = [row for row in old.rows if row.row not in self._spent_rows]
        new.rows += [replace(row, body=self._improved(self._rebuilt(row.body))) for row in in_time(rows)]
        new.objective = self._improved(self._rebuilt(old.objective))
        self._circuit.origin = None
        return new

    def _shared(self, value: Affine, uses: int) -> Affine:
        if len(value.terms) <= _MOST_TERMS_COPIED or uses <= 1:
            return value
        return Affine.of(self._circuit.node_of(self._improved(value)))

    def _improved(self, total: Affine) -> Affine:
        if not self._rewrite or not any(
            node.operation == PRODUCT or self._is_unbounded(node) for node in total.terms
        ):
            return total
        total = rewrites.with_factors_gathered(self._circuit, total)
        return with_polynomial_twins(self._circuit, total, self._is_unbounded)

    def _is_unbounded(self, node: Node) -> bool:
        return bool(self._unbounded) and (
            node.support is None or not node.support.isdisjoint(self._unbounded)
        )

    def _rebuilt(self, value: Affine) -> Affine:
        missing = [node for node in value.terms if node not in self._values]
        for node in in_time(nodes_under(missing, self._values) if missing else ()):
            if node not in self._values:
                self._circuit.origin = node.origin
                self._values[node] = self._rebuild(node, [self._values[operand] for operand in node.operands])
        total = Affine(None, value.constant)
        for node, coefficient in value.terms.items():
            total.add(self._values[node], coefficient)
        return total

    def _rebuild(self, node: Node, operands: list[Affine]) -> Affine:
        circuit = self._circuit
        if node.operation == CONSTANT:
            return Affine(None, node.payload)
        if node.operation == LINEAR:
            total = Affine(None, node.payload[1])
            for operand, coefficient in zip(operands, node.payload[0], strict=True):
                total.add(operand, coefficient)
            return self._improved(total) if self._rewrite else self._shared(total, self._uses[node])
        if node.operation == PRODUCT:
            return self._distributed(node) or circuit.multiply(*operands)
        if node.operation == QUOTIENT:
            return rewrites.quotient(circuit, *operands) if self._rewrite else circuit.divide(*operands)
        if node.operation == SAME:
            return circuit.same(*operands)
        if node.operation == POWER:
            return self._power(node, *operands)
        if isinstance(node.payload, Fraction):
            return circuit.power(operands[0], node.payload)
        return circuit.call(node.payload, operands)

    def _distributed(self, product: Node) -> Affine | None:
        """The product, if it has a variable that is only known times the other factor."""
        for factor in product.operands if self._products else ():
            partner, total = other_operand(product, factor), Affine()
            known = [node for node in partner.terms if self._products.get(node, (None,))[0] is factor]
            for node in known:
                total.add(self._products[node][1], partner.terms.pop(node))
            if known:
                return total.add(self._circuit.multiply(self._values[factor], self._rebuilt(partner)))
        return None

    def _power(self, node: Node, base: Affine, exponent: Affine) -> Affine:
        """exp(y*log(x)) has linear bounds, where x^y has only a range."""
        circuit = self._circuit
        if exponent.exact_value is not None or not self._rewrite or not self._ranges[node.operands[0]][0] > 0:
            return circuit.general_power(base, exponent)
        logarithm = circuit.multiply(exponent, circuit.call(_built_in("log"), [base]))
        smooth = circuit.call(_built_in("exp"), [logarithm])
        # An integer to an integer's power is exact only as a power.
        is_whole = all(operand.integral for operand in node.operands)
        return circuit.same(circuit.general_power(base, exponent), smooth) if is_whole else smooth
