"""A dense convex quadratic form is a sum of squares, found in floats and verified with bounds on the rest."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ddlang.compiler.ir.circuit import quadratic_factors
from ddlang.compiler.ir.nodes import Affine
from ddlang.compiler.ir.scalars import Enclosed, distance_above, nearest_float
from ddlang.compiler.presolve.rebuild import Presolver
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.rounding import EPSILON, TINY
from ddlang.numerics.tape import LINEAR, PRODUCT, VARIABLE

#: Smaller forms are completed exactly, and keep their products too.
_FEWEST_PRODUCTS, _MOST_VARIABLES = 30, 400
#: How much of the largest possible diagonal is split off. Squares of one variable are cheap and tight.
_DIAGONAL_SHARE = 0.9
_TWO = Fraction(2)
_LINES = (VARIABLE, LINEAR)


def _factored(form: Matrix, doubts: Matrix) -> tuple[Matrix, Floats, Floats] | None:
    """F, d and r such that x.form.x is |Fx|^2 plus the sum of (d + t*r)*x^2, for some t in [-1, 1]."""
    diagonal = np.diag(form)
    if not (diagonal > 0).all():
        return None
    scales = np.sqrt(diagonal)
    least = np.linalg.eigvalsh(form / scales / scales[:, None])[0]
    if least < -1e-3:
        return None
    # Rounded data leaves a singular form slightly concave. The squares of single variables then bear that.
    kept = (_DIAGONAL_SHARE * least if least > 1e-7 else min(least, 0.0) - 1e-7) * diagonal
    values, vectors = np.linalg.eigh((form - np.diag(kept)) / scales / scales[:, None])
    factor = np.sqrt(values.clip(0.0))[:, None] * vectors.T * scales
    factor[np.abs(factor) < 1e-14 * scales] = 0.0
    rounding = (len(form) + 4) * EPSILON * (np.abs(factor).T @ np.abs(factor) + np.abs(form)) + TINY
    rest = np.abs(form - np.diag(kept) - factor.T @ factor) + rounding + doubts
    # |x_i*x_j| is at most (x_i^2*s_i/s_j + x_j^2*s_j/s_i)/2.
    reach = 1.01 * (np.maximum(rest, rest.T) * scales[:, None] / scales).sum(axis=1)
    return (factor, kept, reach) if (reach < 1e-4 * np.abs(kept)).all() else None


class Quadratics(Presolver):
    name = "quadratic forms"
    operations = (LINEAR,)

    def sum(self, total: Affine) -> Affine | None:
        if len(total.terms) < _FEWEST_PRODUCTS:
            return None
        factors = ((node, quadratic_factors(node)) for node in total.terms)
        plain = {
            n: two for n, two in factors if two and two[0].operation in _LINES and two[1].operation in _LINES
        }
        pairs = {node: pair for node, pair in plain.items() if node.operation == PRODUCT}
        number = {v: k for k, v in enumerate(dict.fromkeys(v for pair in pairs.values() for v in pair))}
        if len(pairs) < max(_FEWEST_PRODUCTS, len(number) ** 2 / 8) or len(number) > _MOST_VARIABLES:
            return None
        pairs |= {node: pair for node, pair in plain.items() if pair[0] in number}
        form, doubts = np.zeros((2, len(number), len(number)))
        for node, (a, b) in pairs.items():
            coefficient = total.terms[node]
            form[number[a], number[b]] = nearest_float(coefficient)
            if isinstance(coefficient, Enclosed):
                doubts[number[a], number[b]] = 4 * distance_above(coefficient, form[number[a], number[b]])
        sign = 1 if form[0, 0] > 0 else -1
        if (
            not np.abs(form).max() < 1e100
            or (found := _factored(sign * 0.5 * (form + form.T), doubts + doubts.T)) is None
        ):
            return None
        if found[1][0] < 0 and any(map(self.rebuild.is_unbounded, number)):
            return None
        result = total.without(pairs)
        for row in found[0].tolist():
            line = Affine(
                {
                    variable: Fraction(*c.as_integer_ratio())
                    for variable, c in zip(number, row, strict=True)
                    if c
                }
            )
            result.add(self.circuit.power(line, _TWO), Fraction(sign))
        for variable, kept, reach in zip(
            number, *(map(Fraction, part.tolist()) for part in found[1:]), strict=True
        ):
            result.add(
                self.circuit.power(Affine.of(variable), _TWO),
                Enclosed.between(kept - reach, kept + reach) * Fraction(sign),
            )
        return result
