"""No integer's coefficient, such as a big M, need exceed the most by which its row can be missed."""

from __future__ import annotations

import math
import operator
from dataclasses import replace
from fractions import Fraction

from ddlang.compiler.ir.draft import Constraint
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import MINUS_ONE, ONE, ZERO, ends, nearest_float, sign_of
from ddlang.compiler.presolve.rebuild import Presolver

_WORTH_IT = Fraction(999, 1000)


class Coefficients(Presolver):
    name = "coefficients"

    def revised(self, row: Constraint) -> list[Constraint] | None:
        if row.is_equation or len(row.body.terms) < 2 or not any(node.integral for node in row.body.terms):
            return None
        body = row.body if row.lower is None else row.body.scaled(MINUS_ONE)
        worst: dict[Node, float] = {
            node: self.rebuild.ranges[node][sign_of(c) > 0] for node, c in body.terms.items()
        }
        weights = [*map(nearest_float, body.terms.values())]
        parts = [*map(operator.mul, weights, worst.values()), nearest_float(body.constant)]
        largest = max(abs(c) for node, c in zip(body.terms, weights, strict=True) if node.integral)
        if not sum(parts) - 1e-12 * sum(map(abs, parts)) < 0.999 * largest or not all(
            map(sign_of, body.terms.values())
        ):
            return None
        excess = ends(sum((c * Fraction(worst[node]) for node, c in body.terms.items()), body.constant))[1]
        tight = body.scaled(ONE)
        for node, c in body.terms.items():
            if node.integral and isinstance(c, Fraction) and 0 < excess < _WORTH_IT * abs(c):
                tight.add(Affine({node: ONE}, -Fraction(worst[node])), sign_of(c) * excess - c)
        if tight.terms == body.terms:
            return None
        # The ranges may have come from this very row, so they must now hold on their own.
        rows = [replace(row, body=tight, lower=None, upper=ZERO)]
        for node, end in worst.items():
            sides = (None, Fraction(end)) if sign_of(body.terms[node]) > 0 else (Fraction(end), None)
            limit = Constraint(row.name, Affine.of(node), *sides)
            self.rebuild.assume(node, *limit.floats, row.row)
            if end != self.rebuild.limits.get(node, (math.nan, math.nan))[sides[0] is None]:
                rows.append(limit)
        return rows
