"""Exact arithmetic on polynomials of degree 2."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from ddlang.compiler.ir.scalars import ZERO

#: The coefficient of each product of up to two variables, whose numbers are in rising order.
Quadratic = dict[tuple[int, ...], Fraction]

_MOST_PRODUCTS = 400


def total_of(parts: Iterable[tuple[Quadratic, Fraction]]) -> Quadratic:
    total: Quadratic = {}
    for part, weight in parts:
        for monomial, coefficient in part.items():
            total[monomial] = total.get(monomial, ZERO) + weight * coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def product_of(left: Quadratic, right: Quadratic) -> Quadratic:
    return total_of(
        ({tuple(sorted(a + b)): c for b, c in right.items()}, weight) for a, weight in left.items()
    )


def degree_of(quadratic: Quadratic) -> int:
    return max(map(len, quadratic), default=0)


def quadratic_product(left: Quadratic, right: Quadratic) -> Quadratic | None:
    """None if its degree is higher, or it has too many terms."""
    fits = degree_of(left) + degree_of(right) <= 2 and len(left) * len(right) <= _MOST_PRODUCTS
    return product_of(left, right) if fits else None
