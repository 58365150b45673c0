"""In an equation of integers, each variable is fixed modulo the divisor that the other coefficients share."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from fractions import Fraction

from ddlang.compiler.ir.draft import Constraint, primitive_part
from ddlang.compiler.ir.nodes import Affine
from ddlang.compiler.ir.scalars import ONE, is_whole, middle_of, reciprocal, times
from ddlang.compiler.presolve.rebuild import Presolver

#: Branching finds a smaller step soon enough.
_LEAST_MODULUS = 20


class Congruences(Presolver):
    name = "congruences"

    def revised(self, row: Constraint) -> list[Constraint] | None:
        if not (
            row.is_equation and len(row.body.terms) > 1 and all(node.integral for node in row.body.terms)
        ):
            return None
        part, factor = primitive_part(row.body)
        numbers = [*part.terms.values(), -times(row.body.constant, reciprocal(factor))]
        if not all(map(is_whole, numbers)):
            return None
        *weights, side = (int(middle_of(number)) for number in numbers)
        before, after = ([0, *itertools.accumulate(order, math.gcd)] for order in (weights, weights[::-1]))
        rows, circuit = [row], self.rebuild.old.circuit
        for k, node in enumerate(part.terms):
            modulus = math.gcd(before[k], after[len(weights) - 1 - k])
            if modulus >= _LEAST_MODULUS and math.gcd(weights[k], modulus) == 1:
                moved = Affine({node: ONE}, -Fraction(side * pow(weights[k], -1, modulus) % modulus))
                steps = circuit.built_in("floor", moved.scaled(Fraction(1, modulus)))
                rows.append(replace(row, body=moved.add(steps, -Fraction(modulus))))
        return rows if len(rows) > 1 else None
