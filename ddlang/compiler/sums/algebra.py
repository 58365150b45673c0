"""A normal form for the terms of likelihoods and fits, so that the spelling of a density does not matter.

Products collect their powers and exponentials, and logarithms are taken apart. Each rule keeps the value
wherever the typed term is defined. Where a factor under a logarithm may be 0, it keeps the limit.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from ddlang.compiler.sums.nodes import (
    ONE,
    Affine,
    Nodes,
    added,
    combined,
    constant,
    hull_of,
    is_data,
    minus,
    number_of,
    scaled,
    terms_of,
)
from ddlang.model.tables import Irregular
from ddlang.numerics.sums import curves
from ddlang.numerics.sums.curves import INF, Curve
from ddlang.numerics.sums.tape import SHARED, Node, Op

HALF = Fraction(1, 2)
_LARGEST_EXPONENT = 64


class Monomial(NamedTuple):
    """coefficient * the product of node^power * exp(exponent)."""

    coefficient: Fraction
    powers: dict[Node, Fraction]
    exponent: Affine


class Algebra(Nodes):
    def __init__(self, on_data: Callable[[Node, bool], None]) -> None:
        """`on_data` hears of data that weighs a term (False), or whose zeros matter (True)."""
        super().__init__()
        self._on_data = on_data
        self._monomials: dict[Node, Monomial] = {}
        #: The coordinates that are under a logarithm, and those that divide.
        self.logged: set[int] = set()
        self.divisors: set[int] = set()
        #: The coordinates that divide something that vanishes with them.
        self.removable: set[int] = set()

    def curve(self, curve: Curve, argument: Affine) -> Affine:
        return {self.operation(Op.CURVE, [self.node_of(argument)], curve): ONE}

    def monomial(self, value: Affine) -> Monomial:
        terms = terms_of(value)
        if not terms:
            return Monomial(value.get(None, Fraction(0)), {}, {})
        if len(value) == 1:
            known = self._monomials.get(terms[0], Monomial(ONE, {terms[0]: ONE}, {}))
            return known._replace(coefficient=known.coefficient * value[terms[0]])
        # Multiples of one sum share its node, which is not negative if its sign is known.
        factor, (least, most) = value[terms[-1]], hull_of(value)
        factor = abs(factor) if least >= 0 else -abs(factor) if most <= 0 else factor
        return Monomial(factor, {self.node_of(scaled(value, 1 / factor)): ONE}, {})

    def built(self, monomial: Monomial) -> Affine:
        powers = {node: power for node, power in monomial.powers.items() if power}
        exponent = monomial.exponent
        ordered = sorted(powers, key=lambda node: (node.table != SHARED, node.serial))
        data = [self._power_node(node, powers[node]) for node in ordered if node.op is Op.DATA]
        varying = [node for node in ordered if node.op is not Op.DATA]
        if varying and len(varying) + bool(exponent) > 1 and all(powers[node] == 2 for node in varying):
            root = self.built(Monomial(ONE, dict.fromkeys(varying, ONE), scaled(exponent, HALF)))
            factors = [self._power_node(self.node_of(root), Fraction(2))]
        else:
            factors = [self._power_node(node, powers[node]) for node in varying]
            if exponent:
                (data if is_data(exponent) else factors).append(self._exponential(exponent))
        factors.sort(key=lambda node: node.table != SHARED)
        parts = [functools.reduce(self._product, group) for group in (data, factors) if group]
        if not parts:
            return constant(monomial.coefficient)
        node = functools.reduce(self._product, parts)
        if powers != {node: ONE}:
            self._monomials.setdefault(node, Monomial(ONE, powers, exponent))
        return scaled(self.opened(node), monomial.coefficient)

    def _product(self, x: Node, y: Node) -> Node:
        return self.operation(Op.PRODUCT, sorted((x, y), key=lambda one: (one.op is not Op.DATA, one.serial)))

    def _power_node(self, base: Node, power: Fraction) -> Node:
        if abs(power) > _LARGEST_EXPONENT:
            raise Irregular
        if base.op is Op.COORDINATE and power < 0:
            self.divisors.add(base.payload)
        hull = (0.0 if base.least >= 0 else -INF), INF
        return base if power == 1 else self.operation(Op.CURVE, [base], curves.power(power), hull)

    def _exponential(self, exponent: Affine) -> Node:
        """A bell and a logistic curve are bounded far better as wholes."""
        for node in terms_of(exponent):
            if node.payload is curves.SQUARE and len(exponent) == 1 and 1e-50 < -exponent[node] < 1e50:
                return self.operation(Op.CURVE, node.operands, curves.bell(-exponent[node]))
            if node.payload is curves.SOFTPLUS and exponent[node] == -1:
                inner, rest = self.opened(node.operands[0]), added(exponent, {node: ONE})
                if not rest or rest == inner:
                    return self.node_of(self.curve(curves.SIGMOID, inner if rest else scaled(inner, -1)))
        return self.node_of(self.curve(curves.EXP, exponent))

    def exp(self, exponent: Affine) -> Affine:
        return self.built(Monomial(ONE, {}, exponent))

    def multiply(self, left: Affine, right: Affine) -> Affine:
        for one, other in ((left, right), (right, left)):
            if (number := number_of(one)) is not None:
                return scaled(other, number)
        for one, other in ((left, right), (right, left)):
            if is_data(one) and any(
                node.op is not Op.DATA and node.table != SHARED for node in terms_of(other)
            ):
                self._on_data(self.node_of(one), False)
                left, right = one, self._joined(other)
        for one, other in ((left, right), (right, left)):
            if product := self._without_pole(one, other):
                return product
        shifted = [self._is_shifted(left), self._is_shifted(right)]
        if shifted[0] != shifted[1]:
            one, other = (left, right) if shifted[0] else (right, left)
            if self.node_of(other).table != SHARED:
                return added(self.multiply(minus(one, constant(one[None])), other), scaled(other, one[None]))
        x, y = self.monomial(left), self.monomial(right)
        powers = added(x.powers, y.powers)
        return self.built(Monomial(x.coefficient * y.coefficient, powers, added(x.exponent, y.exponent)))

    def _without_pole(self, one: Affine, other: Affine) -> Affine | None:
        """The product, if it is like (1 + 1/k)*log(1 + k*z) or (exp(k*z) - 1)/k and k may near 0."""
        powers = [pair for term in terms_of(one) for pair in self.monomial({term: ONE}).powers.items()]
        for k in (node for node, power in powers if power == -1 and node.op is Op.COORDINATE):
            whole = self.monomial(other)
            for node, power in whole.powers.items() if k.least <= 0 <= k.most else ():
                small, ratio, argument = self._as_ratio(node)
                if power == 1 and (first := self.monomial(small)).powers.get(k) == 1:
                    self.removable.add(k.payload)
                    factors = [
                        self.built(first._replace(powers=first.powers | {k: Fraction(0)})),
                        self.curve(ratio, argument),
                        self.built(whole._replace(powers=whole.powers | {node: Fraction(0)})),
                    ]
                    quotient = functools.reduce(self.multiply, factors)
                    rest = added(*(self.multiply({term: c}, {k: ONE}) for term, c in one.items()))
                    if len(rest) == 1:
                        return self.multiply(rest, quotient)
                    # The quotient stays one node, which other terms share.
                    return {self._product(self.node_of(rest), self.node_of(quotient)): ONE}
        return None

    def _as_ratio(self, node: Node) -> tuple[Affine, Curve, Affine]:
        """log(1 + v) or exp(v) - 1 as v times a curve of an argument. Any other node gets no v."""
        if node.payload is curves.LOG:
            argument = self.opened(node.operands[0])
            return minus(argument, constant(1)), curves.LOG_RATIO, argument
        value = self.opened(node)
        if len(value) == 2 and None in value:
            (term,) = terms_of(value)
            if term.payload is curves.EXP and value[term] == -value[None]:
                argument = self.opened(term.operands[0])
                return scaled(argument, value[term]), curves.EXP_RATIO, argument
        return {}, curves.EXP_RATIO, {}

    def _is_shifted(self, value: Affine) -> bool:
        """Whether it is like k - 1, whose two parts often cancel with other terms. 1 - w is a factor."""
        if len(value) != 2 or None not in value or is_data(value):
            return False
        (node,), (least, most) = terms_of(value), hull_of(value)
        return node.table == SHARED and least < 0 < most

    def power(self, base: Affine, power: Fraction) -> Affine:
        if power == 1 or power == 0:
            return base if power else constant(1)
        if abs(power) > _LARGEST_EXPONENT or not base:
            if not base and power > 0:
                return base
            raise Irregular
        if power < 0 and len(base) == 2 and (pair := self._two_exponents(base)):
            total = added(pair[0], self.curve(curves.SOFTPLUS, minus(pair[1], pair[0])))
            return self.exp(scaled(total, power))
        coefficient, powers, exponent = self.monomial(base)
        if power.denominator == 1:
            return self.built(
                Monomial(coefficient ** int(power), scaled(powers, power), scaled(exponent, power))
            )
        if coefficient < 0 or any(node.least < 0 for node in powers):
            return self.curve(curves.power(power), base)
        factor = {} if coefficient == 1 else {self.number(coefficient): power}
        return self.built(Monomial(ONE, added(scaled(powers, power), factor), scaled(exponent, power)))

    def _two_exponents(self, value: Affine) -> list[Affine]:
        """a and b, if it is exp(a) + exp(b). A constant comes first."""
        parts = [{node: value[node]} for node in [None] * (None in value) + terms_of(value)]
        monomials = list(map(self.monomial, parts))
        is_pair = not is_data(value) and all(one.coefficient > 0 and not one.powers for one in monomials)
        return list(map(self.log, parts)) if is_pair else []

    def general_power(self, base: Affine, exponent: Affine, is_positive: bool) -> Affine:
        """`is_positive` says that the base is so wherever the model is defined, whatever its range."""
        if (number := number_of(exponent)) is not None:
            return self.power(base, number)
        if not base:
            return self.curve(curves.ZERO_POWER, exponent)
        if hull_of(base)[0] < 0 and not is_positive:
            raise Irregular
        return self.exp(self.multiply(exponent, self.log(base)))

    def log(self, value: Affine) -> Affine:
        if is_data(value):
            if value != constant(1) and (node := self.node_of(value)).least <= 0:
                self._on_data(node, True)
            return {} if value == constant(1) else self.curve(curves.LOG, value)
        if len(value) > 1:
            return self._log_of_sum(value)
        coefficient, powers, exponent = self.monomial(value)
        if coefficient < 0 or any(node.least < 0 for node in powers):
            return self.curve(curves.LOG, value)
        parts = [(self._log_of_factor(node), power) for node, power in powers.items()]
        return combined([*parts, (exponent, 1), (self.log(constant(coefficient)), 1)])

    def _log_of_factor(self, node: Node) -> Affine:
        if node.op is Op.DATA or len(self.opened(node)) > 1:
            return self.log(self.opened(node))
        if node.payload is curves.NORMCDF:
            return self.curve(curves.LOGCDF, self.opened(node.operands[0]))
        if node.op is Op.COORDINATE:
            self.logged.add(node.payload)
        return self.curve(curves.LOG, {node: ONE})

    def _log_of_sum(self, value: Affine) -> Affine:
        terms, shift = terms_of(value), value.get(None, Fraction(0))
        if len(terms) == 1 and shift > 0 and terms[0].op is Op.CURVE:
            curve, inner, ratio = terms[0].payload, self.opened(terms[0].operands[0]), value[terms[0]] / shift
            if curve is curves.SQUARE and ratio > 0:
                inner = self.multiply(self.power(constant(ratio), HALF), inner)
                return added(self.log(constant(shift)), self.curve(curves.CAUCHY, inner))
            if curve in (curves.NORMCDF, curves.SIGMOID) and ratio == -1:
                other = self.normcdf if curve is curves.NORMCDF else self.sigmoid
                return self.log(scaled(other(scaled(inner, -1)), shift))
        if len(terms) == 1 and (pair := self._two_exponents(value)):
            return added(pair[0], self.curve(curves.SOFTPLUS, minus(pair[1], pair[0])))
        parts = [{node: value[node]} for node in [None] * bool(shift) + terms]
        monomials = list(map(self.monomial, parts))
        is_positive = all(m.coefficient > 0 and all(node.least >= 0 for node in m.powers) for m in monomials)
        if not (is_positive and any(self.node_of(m.exponent).table != SHARED for m in monomials)):
            return self.curve(curves.LOG, value)
        return functools.reduce(self.soft_maximum, map(self.log, parts))

    def lgamma(self, value: Affine) -> Affine:
        """Where its argument starts at 0, the pole is a logarithm, which can cancel with others."""
        if not is_data(value) and hull_of(value)[0] == 0:
            for node in terms_of(value):
                if node.op is Op.DATA:
                    self._on_data(node, True)
            return minus(self.curve(curves.LGAMMA, added(value, constant(1))), self.log(value))
        return self.curve(curves.LGAMMA, value)

    def soft_maximum(self, left: Affine, right: Affine) -> Affine:
        x, y = sorted(map(self.node_of, (left, right)), key=lambda node: node.serial)
        difference = minus(self.opened(y), self.opened(x))
        if is_data(difference):
            return added(self.opened(x), self.curve(curves.SOFTPLUS, difference))
        return {self.operation(Op.SOFT_MAXIMUM, (x, y, self.node_of(difference))): ONE}

    def sigmoid(self, x: Affine) -> Affine:
        return self.exp(scaled(self.curve(curves.SOFTPLUS, scaled(x, -1)), -1))

    def normcdf(self, x: Affine) -> Affine:
        return self.curve(curves.NORMCDF, x)

    def total(self, value: Affine, size: int) -> Affine:
        """Over the rows of a table. What is the same in every row is taken out."""
        parts: list[tuple[Affine, Fraction]] = []
        for node, coefficient in self._joined(self._with_counts(self._collected(value))).items():
            if node is None or node.table == SHARED:
                parts.append(({node: ONE}, size * coefficient))
            elif (
                node.op is Op.PRODUCT and node.operands[0].op is Op.DATA and node.operands[1].table == SHARED
            ):
                weight = self.total({node.operands[0]: ONE}, size)
                parts.append((self.multiply(weight, self.opened(node.operands[1])), coefficient))
            else:
                parts.append(({self.operation(Op.TOTAL, [node], size): ONE}, coefficient))
        return combined(parts)

    def _joined(self, value: Affine) -> Affine:
        """softplus(u) - u and exp(u) - u each as one curve, which has no parts that cancel."""
        for node in terms_of(value):
            if (
                node.op is Op.CURVE
                and node.payload in (curves.SOFTPLUS, curves.EXP)
                and node.table != SHARED
                and node in value
            ):
                inner, factor = self.opened(node.operands[0]), value[node]
                if all(value.get(term) == -factor * c for term, c in inner.items() if term):
                    if node.payload is curves.EXP:
                        whole = self.curve(curves.EXCESS, inner)
                    else:
                        whole = self.curve(curves.SOFTPLUS, scaled(inner, -1))
                    value = combined([(value, 1), (whole, factor), (inner, factor), ({node: ONE}, -factor)])
        return value

    def _with_counts(self, value: Affine) -> Affine:
        """a*exp(u) - y*u as y*(exp(v) - v + log(a/y)), with v = u + log(a/y), if u has no end.

        Each row of a Poisson likelihood then has a range, however far out the box lies.
        """
        weighted = {}
        for node in terms_of(value):
            is_weighted = node.op is Op.PRODUCT and node.operands[0].op is Op.DATA
            weight = {node.operands[0] if is_weighted else None: value[node]}
            weighted[node.operands[1] if is_weighted else node] = node, weight
        for curve, (first, a) in weighted.items():
            if curve.payload is not curves.EXP or curve.table == SHARED or curve.most < INF:
                continue
            u = self.opened(curve.operands[0])
            factor, powers, _ = self.monomial(u)
            if len(powers) != 1 or (base := next(iter(powers))) not in weighted:
                continue
            second, y = weighted[base][0], scaled(weighted[base][1], -1 / factor)
            if None in y or u != scaled(self.opened(base), factor):
                continue
            for side in (1, -1):
                if hull_of(scaled(a, side))[0] > 0 and hull_of(scaled(y, side))[0] >= 0:
                    try:
                        shift = minus(self.log(scaled(a, side)), self.log(scaled(y, side)))
                    except Irregular:
                        break
                    whole = self.multiply(y, self.curve(curves.EXCESS, added(u, shift)))
                    rest = {node: c for node, c in value.items() if node not in (first, second)}
                    return added(rest, whole, self.multiply(y, shift))
        return value

    def _collected(self, value: Affine) -> Affine:
        """k*a + k*b as k*(a + b), where the term has that product anyway. The two can then cancel."""
        cofactors: dict[Node, list[Node]] = {}
        for node in terms_of(value):
            for factor in node.operands if node.op is Op.PRODUCT else ():
                if factor.table == SHARED and factor.op is not Op.DATA:
                    cofactors.setdefault(factor, []).append(node)
        for factor, nodes in cofactors.items():
            if len(nodes) > 1 and all(node in value for node in nodes):
                others = [(self.opened(n.operands[n.operands[0] is factor]), value[n]) for n in nodes]
                age = len(self.made)
                product = self.multiply({factor: ONE}, combined(others))
                if all(node.serial < age for node in terms_of(product)):
                    value = added({n: c for n, c in value.items() if n not in nodes}, product)
        return value
