"""A node as a sum of monomials in atoms, with products multiplied out and logarithms taken apart.

Terms that grow without bound then meet their like, and cancel exactly. An identity here holds wherever
every node is defined.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import (
    ONE,
    ZERO,
    Enclosed,
    Scalar,
    bits_of,
    float_above,
    float_below,
    reciprocal,
    sign_of,
    times,
)
from ddlang.model.rounded import doubt_of
from ddlang.numerics.tape import CONSTANT, LINEAR, POWER, PRODUCT, QUOTIENT, SAME

#: The node at place k is the atom 2*k, and the logarithm of its size is the atom 2*k + 1.
Atom = int
#: Atoms in order, with their exponents. Only an atom that is never negative has a fractional one.
Monomial = tuple[tuple[Atom, Fraction | int], ...]
Sum = dict[Monomial, Scalar]

#: A product is multiplied out if that gives no more terms than this.
_MOST_TERMS = 16
_MOST_BITS = 4096
#: A maths library's log and pow are far better than this.
ROUNDING = 1e-12
LOG_SQRT_TWO_PI = Enclosed.between(0.9189385332046726, 0.9189385332046729)


def constant(value: Scalar) -> Sum:
    return {(): value} if value else {}


def atom(number: Atom) -> Sum:
    return {((number, 1),): ONE}


def joined(first: Monomial, second: Monomial, power: Fraction | int = 1) -> Monomial:
    """first*second^power"""
    exponents = dict(first)
    for number, exponent in second:
        exponents[number] = exponents.get(number, 0) + power * exponent
    return tuple(sorted(item for item in exponents.items() if item[1]))


def total(parts: Iterable[tuple[Sum, Scalar]]) -> Sum:
    found: Sum = {}
    for part, weight in parts:
        for monomial, coefficient in part.items():
            value = times(coefficient, weight)
            found[monomial] = found[monomial] + value if monomial in found else value
    return {monomial: value for monomial, value in found.items() if value}


def product(first: Sum, second: Sum) -> Sum:
    return total(({joined(one, other): b for other, b in second.items()}, a) for one, a in first.items())


class Monomials:
    """`lowest` has each node's least value. The `fixed` nodes are replaced by their values."""

    def __init__(
        self, nodes: Sequence[Node], lowest: Sequence[float], fixed: Mapping[Node, Fraction]
    ) -> None:
        self._nodes, self._lowest = nodes, lowest
        self._atoms = {node: 2 * k for k, node in enumerate(nodes)}
        #: For each node: it as one term, with sums as atoms, and it multiplied out.
        self._terms: dict[Node, tuple[Monomial, Scalar]] = {}
        self._sums: dict[Node, Sum] = {}
        #: The atoms that are never 0.
        self.nonzero: set[Atom] = set()
        #: For each atom that is an exponential, its exponent.
        self.exponents: dict[Atom, Sum] = {}
        for node in nodes:
            self._terms[node] = self._as_term(node, fixed)
            self._note_domain(node)
        for node in nodes:
            self._sums[node] = self._as_sum(node)

    def of(self, node: Node) -> Sum:
        return self._sums[node]

    def of_sum(self, value: Affine) -> Sum:
        return total([(constant(value.constant), ONE), *((self._sums[n], c) for n, c in value.terms.items())])

    def logarithm(self, monomial: Monomial, coefficient: Scalar) -> Sum | None:
        """Of the size of a term that is not 0."""
        sign = sign_of(coefficient)
        least, most = sorted((sign * float_below(coefficient), sign * float_above(coefficient)))
        if not 0 < least <= most < math.inf:
            return None
        low, high = math.log(least), math.log(most)
        level = (
            Enclosed.between(low - ROUNDING * abs(low), high + ROUNDING * abs(high)) if low or high else ZERO
        )
        return total([(constant(level), ONE), *((self._log_of(one), ONE * power) for one, power in monomial)])

    def log_of_positive(self, node: Node) -> Sum | None:
        monomial, factor = self._terms[node]
        is_positive = self._lowest[self._atoms[node] // 2] >= 0 and self.nonzero.issuperset(dict(monomial))
        return self.logarithm(monomial, factor) if is_positive else None

    def _log_of(self, number: Atom) -> Sum:
        node = self._nodes[number // 2]
        if node.calls("normpdf") and (term := self._terms[node.operands[0]])[0]:
            return {(): -LOG_SQRT_TWO_PI, joined((), term[0], 2): term[1] * term[1] * Fraction(-1, 2)}
        return self.exponents.get(number) or atom(number + 1)

    def _as_term(self, node: Node, fixed: Mapping[Node, Fraction]) -> tuple[Monomial, Scalar]:
        parts = [self._terms[operand] for operand in node.operands]
        found: tuple[Monomial, Scalar] | None = None
        if node in fixed or node.operation == CONSTANT:
            found = (), fixed.get(node, node.payload)
        elif node.operation == SAME:
            found = parts[0]
        elif node.operation == LINEAR:
            weighted = zip(({monomial: c} for monomial, c in parts), node.payload[0], strict=True)
            terms = total([(constant(node.payload[1]), ONE), *weighted])
            found = next(iter(terms.items()), ((), ZERO)) if len(terms) <= 1 else None
        elif node.operation in (PRODUCT, QUOTIENT):
            if second := parts[1] if node.operation == PRODUCT else self._power(*parts[1], -ONE):
                found = joined(parts[0][0], second[0]), times(parts[0][1], second[1])
        elif parts and isinstance(node.payload, Fraction):
            found = self._power(*parts[0], node.payload)
        return found or (((self._atoms[node], 1),), ONE)

    def _power(self, monomial: Monomial, factor: Scalar, power: Fraction) -> tuple[Monomial, Scalar] | None:
        if doubt_of(power) or not sign_of(factor) or abs(power) * bits_of(factor) > _MOST_BITS:
            return None
        if power.denominator == 1:
            factors = [factor if power > 0 else reciprocal(factor)] * abs(int(power))
            return joined((), monomial, int(power)), math.prod(factors, start=ONE)
        low, high = float_below(factor), float_above(factor)
        is_unsigned = all(self._lowest[number // 2] >= 0 for number, _ in monomial)
        if not (1e-9 < low <= high < 1e9 and abs(power) < 9 and is_unsigned):
            return None
        low, high = sorted((low ** float(power), high ** float(power)))
        size = ONE if factor == 1 else Enclosed.between(low * (1 - ROUNDING), high * (1 + ROUNDING))
        return joined((), monomial, power), size

    def _note_domain(self, node: Node) -> None:
        is_divisor = node.operation == QUOTIENT or (isinstance(node.payload, Fraction) and node.payload < 0)
        if node.operands and (is_divisor or node.calls("log") or node.calls("lgamma")):
            self.nonzero.update(number for number, _ in self._terms[node.operands[-1]][0])
        if node.calls("exp") or self._lowest[self._atoms[node] // 2] > 0:
            self.nonzero.add(self._atoms[node])

    def _as_sum(self, node: Node) -> Sum:
        own, (monomial, factor) = self._atoms[node], self._terms[node]
        if node.operation == LINEAR:
            parts = zip(map(self.of, node.operands), node.payload[0], strict=True)
            return total([(constant(node.payload[1]), ONE), *parts])
        if node.calls("log") and (found := self.logarithm(*self._terms[node.operands[0]])) is not None:
            return found
        if node.calls("exp"):
            self.exponents[own] = self._sums[node.operands[0]]
        elif node.operation == POWER and (logarithm := self.log_of_positive(node.operands[0])):
            self.exponents[own] = product(self._sums[node.operands[1]], logarithm)
        elif node.calls("xlogx") and (logarithm := self.log_of_positive(node.operands[0])):
            return product(self._sums[node.operands[0]], logarithm)
        found = constant(factor)
        for number, exponent in monomial:
            inner = self._sums.get(self._nodes[number // 2]) if exponent == 1 else None
            is_short = inner is not None and (len(monomial) == 1 or len(inner) * len(found) <= _MOST_TERMS)
            found = product(found, inner if inner is not None and is_short else {((number, exponent),): ONE})
        return found
