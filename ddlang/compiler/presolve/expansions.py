"""Multiply x*(Q*x) out where Q is definite, which shows its curvature."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import nearest_float
from ddlang.compiler.ir.sums import opened
from ddlang.compiler.presolve.rebuild import Presolver
from ddlang.numerics.tape import LINEAR, PRODUCT, VARIABLE

_MOST_VARIABLES = 400


def _lines(product: Node) -> tuple[Affine, Affine] | None:
    """Its factors, if one is linear in a single variable and the other in several."""
    if product.operation != PRODUCT or LINEAR not in (
        product.operands[0].operation,
        product.operands[1].operation,
    ):
        return None
    short, long = sorted(map(opened, product.operands), key=lambda line: len(line.terms))
    is_plain = len(short.terms) == 1 < len(long.terms)
    return (
        (short, long) if is_plain and all(v.operation == VARIABLE for v in short.terms | long.terms) else None
    )


class Expansions(Presolver):
    name = "expansions"
    operations = (LINEAR,)

    def sum(self, total: Affine) -> Affine | None:
        """Floats only decide whether to expand. The presolvers of quadratics then prove the curvature."""
        lines = {node: pair for node in total.terms if (pair := _lines(node))}
        firsts = dict.fromkeys(variable for short, _ in lines.values() for variable in short.terms)
        number = {variable: k for k, variable in enumerate(firsts)}
        if not 1 < len(number) <= _MOST_VARIABLES:
            return None
        form = np.zeros((len(number), len(number)))
        for node, (short, long) in lines.items():
            ((variable, scale),) = short.terms.items()
            if not long.terms.keys() <= number.keys():
                return None
            row = np.array([nearest_float(c) for c in long.terms.values()])
            weight = nearest_float(total.terms[node]) * nearest_float(scale)
            form[number[variable], [number[other] for other in long.terms]] += weight * row
        if not np.abs(form).max() < 1e100:
            return None
        least, most = np.linalg.eigvalsh(form + form.T)[[0, -1]]
        if min(-least, most) > 1e-6 * max(-least, most):
            return None
        result = total.without(lines)
        for node, (short, long) in lines.items():
            self.circuit.add_multiplied_out(result, short, long, total.terms[node])
        return result
