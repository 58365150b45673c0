"""Builds nodes, sharing equal ones and simplifying as it goes.

Simplifying may drop an operation that is not defined everywhere. Every such node is therefore kept in
`guards`, and identities need only hold where all guards are defined.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from ddlang.compiler.ir.assembly import Assembly
from ddlang.compiler.ir.nodes import Affine, Node, by_age, nodes_under
from ddlang.compiler.ir.scalars import (
    ONE,
    ZERO,
    Enclosed,
    Scalar,
    bits_of,
    ends,
    is_definite,
    is_signed_within,
    is_storable,
    is_whole,
    key_of,
    middle_of,
    reciprocal,
    sign_of,
    times,
)
from ddlang.compiler.ir.tables import is_plain_exponent, is_total
from ddlang.functions import catalog
from ddlang.functions.facts import Function
from ddlang.model import exact
from ddlang.model.graph import Expression, Graph
from ddlang.model.rounded import doubt_of
from ddlang.numerics.sweeps import propagate
from ddlang.numerics.tape import (
    CALL,
    CONSTANT,
    LINEAR,
    POWER,
    PRODUCT,
    QUOTIENT,
    SAME,
    UNARY,
    VARIABLE,
    make_workspace,
)

_TWO = Fraction(2)
_MOST_FACTORS = 12
#: A longer factor stays inside its node. Repeated squaring would double its length at each step.
_MOST_FACTOR_BITS = 4096


def _is_rounded_exponent(exponent: Scalar) -> bool:
    """Whether the error that the tables allow a power with this exponent covers all its readings."""
    lower, upper = ends(exponent)
    return (
        is_definite(exponent)
        and math.ceil(lower) > upper
        and upper - lower <= 2.01 * doubt_of(middle_of(exponent))
    )


@functools.lru_cache(maxsize=256)
def _square_numbers(*ratios: tuple[int, ...]) -> tuple[Fraction, ...]:
    """p, q, m, r and k, where (a*x + b)*(c*x + d) is k*(x + p)*(x + q) and also k*((x + m)^2 + r)."""
    a, b, c, d = (Fraction(*ratio) for ratio in ratios)
    return b / a, d / c, (b / a + d / c) / 2, -(((b / a - d / c) / 2) ** 2), a * c


def as_power(node: Node) -> tuple[Node, Fraction]:
    is_power = node.operation == UNARY and type(node.payload) is Fraction
    return (node.operands[0], node.payload) if is_power else (node, ONE)


def quadratic_factors(node: Node) -> tuple[Node, ...]:
    """The two factors of a product or a square. Other nodes have none."""
    if node.operation == UNARY and node.payload == 2:
        return node.operands * 2
    return node.operands if node.operation == PRODUCT else ()


def factors_of(node: Node) -> list[tuple[Node, Fraction]]:
    """The node as a product of powers, as far as a few factors go."""
    factors: list[tuple[Node, Fraction]] = []
    pending = [node]
    while pending:
        factor = pending.pop()
        if factor.operation == PRODUCT and len(factors) + len(pending) < _MOST_FACTORS:
            pending += factor.operands
        else:
            factors.append(as_power(factor))
    return factors


def exponents_of(node: Node, most: int = _MOST_FACTORS) -> dict[Node, Fraction]:
    """The node as a product of powers, where all the bases are positive."""
    exponents: dict[Node, Fraction] = {}
    pending = [(node, ONE)]
    for factor, weight in pending:
        base, exponent = as_power(factor)
        exponent = weight if exponent is ONE else weight * exponent
        if base.operation in (PRODUCT, QUOTIENT) and len(pending) < 2 * most:
            pending.append((base.operands[0], exponent))
            pending.append((base.operands[1], exponent if base.operation == PRODUCT else -exponent))
        else:
            exponents[base] = exponents[base] + exponent if base in exponents else exponent
    return exponents


class Circuit:
    def __init__(self) -> None:
        self.guards: list[Node] = []
        #: The typed expression that new nodes are made for.
        self.origin: Expression | None = None
        self._nodes: dict[tuple[Any, ...], Node] = {}
        self._binaries: set[Node] = set()

    def __len__(self) -> int:
        return len(self._nodes)

    def variable(self, index: int, integral: bool = False, binary: bool = False) -> Node:
        node = self._node(VARIABLE, (), index, integral)
        node.support = frozenset([node])
        if binary:
            self._binaries.add(node)
        return node

    def is_binary(self, node: Node) -> bool:
        return node in self._binaries

    def node_of(self, value: Affine) -> Node:
        if not value.terms:
            return self._node(CONSTANT, (), value.constant, is_whole(value.constant))
        if (term := value.only_term) and term[1] is ONE and (value.constant is ZERO or not value.constant):
            return term[0]
        terms = [
            (node, c)
            if c is ONE or is_storable(c)
            else (self._node(PRODUCT, (self.node_of(Affine(None, c)), node)), ONE)
            for node, c in value.terms.items()
        ]
        if len(terms) == 1 and terms[0][1] == 1 and value.constant == 0:
            return terms[0][0]
        operands, coefficients = zip(*sorted(terms, key=lambda term: term[0].serial), strict=True)
        integral = operands[0].integral and is_whole(value.constant)
        integral = integral and all(node.integral and is_whole(c) for node, c in terms)
        return self._node(LINEAR, operands, (coefficients, value.constant), integral)

    def multiply(self, left: Affine, right: Affine) -> Affine:
        if not left.terms and not right.terms and bits_of(left.constant) > _MOST_FACTOR_BITS:
            return self._product(self.node_of(left), self.node_of(right))
        if not left.terms or not right.terms:
            return right.scaled(left.constant) if not left.terms else left.scaled(right.constant)
        if len(left.terms) == 1 == len(right.terms) and left.constant is ZERO is right.constant:
            ((x, a),), ((y, b),) = left.terms.items(), right.terms.items()
            # Most of a large quadratic model is such products, which have no powers to collect.
            is_plain = x.operation == VARIABLE == y.operation and x is not y
            if is_plain and is_signed_within(a, _MOST_FACTOR_BITS) and is_signed_within(b, _MOST_FACTOR_BITS):
                operands = (x, y) if x.serial < y.serial else (y, x)
                return Affine({self._node(PRODUCT, operands, None, x.integral and y.integral): times(a, b)})
        first, second = left.only_term, right.only_term
        if first and second and first[0] is second[0] and (left.constant != 0 or right.constant != 0):
            square = self._completed_square(first[0], (first[1], left.constant), (second[1], right.constant))
            if square is not None:
                return square
        (x, a), (y, b) = self._split(left), self._split(right)
        factors = factors_of(x) + factors_of(y)
        exponents: dict[Node, Fraction] = {}
        for base, exponent in factors:
            exponents[base] = exponents[base] + exponent if base in exponents else exponent
        if len(exponents) == len(factors):
            return self._product(x, y).scaled(times(a, b))
        product = Affine(None, ONE)
        for base in sorted(exponents, key=by_age):
            factor = self.power(Affine.of(base), exponents[base])
            if product.terms and factor.terms:
                product = self._product(self.node_of(product), self.node_of(factor))
            else:
                product = self.multiply(product, factor)
        return product.scaled(times(a, b))

    def divide(self, top: Affine, bottom: Affine) -> Affine:
        if not bottom.terms and sign_of(bottom.constant):
            return top.scaled(reciprocal(bottom.constant))
        if not top.terms and bottom.terms:
            return self.power(bottom, -ONE).scaled(top.constant)
        (x, a), (y, b) = self._split(top), self._split(bottom)
        if bottom.terms and any(base is as_power(y)[0] for base, _ in factors_of(x)):
            return self.multiply(top, self.power(bottom, -ONE))
        return self._partial(QUOTIENT, (x, y)).scaled(times(a, reciprocal(b)))

    def power(self, base: Affine, exponent: Fraction) -> Affine:
        top, bottom = exponent.as_integer_ratio()
        if top in (0, bottom):
            return base.scaled(ONE) if top else Affine(None, ONE)
        if not is_plain_exponent(exponent):
            return self._partial(POWER, (self.node_of(base), self.node_of(Affine(None, exponent))))
        if base.exact_value is not None:
            graph = Graph()
            value = _exact_value(graph.power(graph.number(base.exact_value), graph.number(exponent)))
            if value is not None:
                return Affine(None, value)
        node = self.node_of(base) if bottom > 1 else None
        scale: Scalar = ONE
        if node is None:
            node, factor = self._split(base)
            if is_definite(factor) and abs(top) <= 16:
                if factor is not ONE:
                    scale = math.prod([factor if top > 0 else reciprocal(factor)] * abs(top), start=ONE)
            else:
                node = self.node_of(base)
            inner, first = as_power(node)
            if inner is not node:
                return self.power(Affine.of(inner), first * exponent).scaled(scale)
        if top > 0 and self.is_binary(node):
            return Affine({node: scale})
        integral = node.integral and bottom == 1 and top > 0
        return self._apply(UNARY, (node,), exponent, integral).scaled(scale)

    def general_power(self, base: Affine, exponent: Affine) -> Affine:
        if exponent.exact_value is not None:
            return self.power(base, exponent.exact_value)
        if base.exact_value == 1:
            return Affine(None, ONE)
        if base.terms and not exponent.terms and _is_rounded_exponent(exponent.constant):
            return self.power(base, middle_of(exponent.constant))
        return self._partial(POWER, (self.node_of(base), self.node_of(exponent)))

    @staticmethod
    def exact_call(function: Function, arguments: Sequence[Affine]) -> Affine | None:
        """The value, if the arguments are fractions and it is one too."""
        values = [argument.exact_value for argument in arguments]
        if function.exact is None or any(value is None for value in values):
            return None
        graph = Graph()
        value = _exact_value(graph.call(function, [graph.number(v) for v in values if v is not None]))
        return None if value is None else Affine(None, value)

    def call(self, function: Function, arguments: Sequence[Affine]) -> Affine:
        if (constant := self.exact_call(function, arguments)) is not None:
            return constant
        operands = tuple(self.node_of(argument) for argument in arguments)
        return self._apply(UNARY if len(operands) == 1 else CALL, operands, function, function.integer_valued)

    def same(self, first: Affine, second: Affine) -> Affine:
        """One value, computed in two ways. Points are evaluated the first way."""
        if not first.terms or not second.terms:
            return (second if first.terms or second.exact_value is not None else first).scaled(ONE)
        x, y = self.node_of(first), self.node_of(second)
        return Affine.of(x if x is y else self._node(SAME, (x, y), None, x.integral or y.integral))

    def like(self, node: Node, operands: Sequence[Affine]) -> Affine:
        """A node's operation, on other operands. The node may be of another circuit."""
        if node.operation == PRODUCT:
            return self.multiply(*operands)
        if node.operation == CONSTANT:
            return Affine(None, node.payload)
        if node.operation == LINEAR:
            total = Affine(None, node.payload[1])
            for operand, coefficient in zip(operands, node.payload[0], strict=True):
                total.add(operand, coefficient)
            return total
        if type(node.payload) is Fraction:
            return self.power(operands[0], node.payload)
        if node.payload is not None:
            return self.call(node.payload, operands)
        joins = {QUOTIENT: self.divide, POWER: self.general_power, SAME: self.same}
        return joins[node.operation](*operands)

    def copy(self, total: Affine, values: dict[Node, Affine]) -> Affine:
        """A sum of another circuit, with `values` for some nodes and all variables. The rest are added."""
        for node in nodes_under(total.terms, values):
            if node not in values:
                values[node] = self.like(node, [values[operand] for operand in node.operands])
        copied = Affine(None, total.constant)
        for node, coefficient in total.terms.items():
            copied.add(values[node], coefficient)
        return copied

    def add_multiplied_out(self, total: Affine, left: Affine, right: Affine, weight: Scalar) -> None:
        """Add weight*left*right to the total, with a product for each pair of their terms."""
        total.add(right, left.constant * weight).add(Affine(left.terms), right.constant * weight)
        for a, p in left.terms.items():
            for b, q in right.terms.items():
                total.add(self.multiply(Affine.of(a), Affine.of(b)), p * q * weight)

    def built_in(self, name: str, *arguments: Affine) -> Affine:
        return self.call(catalog.standard_functions()[name], arguments)

    def _split(self, value: Affine) -> tuple[Node, Scalar]:
        """A node and a factor whose sign is known, with the value as their product."""
        term = value.only_term if value.constant is ZERO or not value.constant else None
        if term and is_signed_within(term[1], _MOST_FACTOR_BITS):
            return term
        return self.node_of(value), ONE

    def _completed_square(
        self, node: Node, first: tuple[Scalar, Scalar], second: tuple[Scalar, Scalar]
    ) -> Affine | None:
        (a, b), (c, d) = first, second
        if not (isinstance(a, Fraction) and isinstance(b, Fraction)):
            return None
        if not (isinstance(c, Fraction) and isinstance(d, Fraction)):
            return None
        if max(map(bits_of, (a, b, c, d))) > _MOST_FACTOR_BITS:
            return None
        if node in self._binaries:
            return Affine(None, b * d).add(Affine.of(node), (a + b) * (c + d) - b * d)
        *shifts, middle, rest, factor = _square_numbers(*map(key_of, (a, b, c, d)))
        square = self.power(Affine({node: ONE}, middle), _TWO).add(Affine(None, rest))
        # The square is exact on an interval, and the product is exact at its roots.
        roots = [self.node_of(Affine({node: ONE}, shift)) for shift in shifts]
        return (self.same(self._product(*roots), square) if rest else square).scaled(factor)

    def _product(self, x: Node, y: Node) -> Affine:
        operands = (x, y) if x.serial < y.serial else (y, x)
        return self._folded(self._node(PRODUCT, operands, None, x.integral and y.integral))

    def _apply(self, operation: int, operands: tuple[Node, ...], function: Any, integral: bool) -> Affine:
        if is_total(function):
            return self._folded(self._node(operation, operands, function, integral))
        return self._partial(operation, operands, function, integral)

    def _partial(
        self, operation: int, operands: tuple[Node, ...], payload: Any = None, integral: bool = False
    ) -> Affine:
        node = self._node(operation, operands, payload, integral)
        value = self._folded(node)
        if value.terms:
            self.guards.append(node)
        return value

    def _folded(self, node: Node) -> Affine:
        """A node without variables becomes a constant, if it is proven to have a finite value."""
        if node.support is not None and not node.support:
            assembly = Assembly([], [node])
            box, space = assembly.box({}), make_workspace(assembly.tape)
            if propagate(assembly.tape, space, box, 0) and space.ranges["defined"].all():
                lower, upper = box[-1]
                if math.isfinite(upper - lower):
                    value = Fraction(lower) if lower == upper else Enclosed.between(lower, upper)
                    return Affine(None, value)
        return Affine.of(node)

    def _node(
        self, operation: int, operands: tuple[Node, ...], payload: Any = None, integral: bool = False
    ) -> Node:
        label = key_of(payload) if type(payload) is Fraction else payload
        if operation == LINEAR:
            label = (*map(key_of, payload[0]), key_of(payload[1]))
        key = operation, operands, label
        node = self._nodes.get(key)
        if node is None:
            node = Node(operation, operands, payload, len(self._nodes), integral, self.origin)
            is_shared = payload is None or _is_shareable(operation, payload)
            self._nodes[key if is_shared else (node.serial,)] = node
        return node


def _is_shareable(operation: int, payload: Any) -> bool:
    """Equal enclosures may stand for different numbers, so their nodes are kept apart."""
    if operation == LINEAR:
        return all(map(is_definite, (*payload[0], payload[1])))
    return operation != CONSTANT or is_definite(payload)


def _exact_value(expression: Expression) -> Fraction | None:
    try:
        value = exact.evaluate(expression)
    except exact.Undefined:
        return None
    return value if isinstance(value, Fraction) else None
