"""A model as functions of quadratics in its variables, and the motions that provably leave it as it is."""

from __future__ import annotations

import functools
import itertools
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeVar

from ddlang.compiler.freedoms.quadratics import Quadratic, product_of, quadratic_product, total_of
from ddlang.compiler.ir.circuit import as_power
from ddlang.compiler.ir.draft import Draft
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import MINUS_ONE, ONE, ZERO, Scalar, is_definite, key_of
from ddlang.compiler.ir.sums import opened
from ddlang.numerics.tape import CONSTANT, LINEAR, PRODUCT, SAME, VARIABLE

#: What each variable that moves is replaced by.
Motion = Mapping[int, Quadratic]
Unknown = TypeVar("Unknown", int, tuple[int, int])


def _moved(quadratic: Quadratic, motion: Motion) -> Quadratic:
    if not any(index in motion for monomial in quadratic for index in monomial):
        return quadratic
    parts = []
    for monomial, coefficient in quadratic.items():
        first, second, *_ = [motion.get(index, {(index,): ONE}) for index in monomial] + [{(): ONE}] * 2
        parts.append((product_of(first, second), coefficient))
    return total_of(parts)


def _shape(quadratic: Quadratic) -> Hashable:
    """It is the same for a quadratic and its negative."""
    sign = -1 if quadratic[max(quadratic)] < 0 else 1
    return frozenset((monomial, sign * c.numerator, c.denominator) for monomial, c in quadratic.items())


def _derivative(quadratic: Quadratic, index: int) -> Quadratic:
    return {
        monomial[1:] if monomial[0] == index else monomial[:1]: coefficient * monomial.count(index)
        for monomial, coefficient in quadratic.items()
        if index in monomial
    }


def null_space(
    unknowns: Sequence[Unknown], equations: Iterable[dict[Unknown, Fraction]]
) -> dict[Unknown, dict[Unknown, Fraction]]:
    """An exact basis. Each vector is 1 at its own unknown, an early one, and 0 at those of the others."""
    basis = {unknown: {unknown: ONE} for unknown in unknowns}
    for equation in equations if basis else ():
        values = {
            own: value
            for own, vector in basis.items()
            if (value := sum(c * vector[unknown] for unknown, c in equation.items() if unknown in vector))
        }
        if values:
            pivot, unit = basis.pop(last := max(values)), values.pop(last)
            for own, value in values.items():
                vector = basis[own]
                for unknown, c in pivot.items():
                    vector[unknown] = vector.get(unknown, ZERO) - c * value / unit
                basis[own] = {unknown: c for unknown, c in vector.items() if c}
        if not basis:
            break
    return basis


def _value_of(node: Node) -> Node:
    while node.operation == SAME:
        node = node.operands[0]
    return node


def _is_even(node: Node) -> bool:
    return as_power(node)[1] % 2 == 0 or node.calls("abs") or node.calls("cos")


class _Sum(NamedTuple):
    quadratic: Quadratic
    #: The nodes that are no quadratics, or whose coefficients are not exact.
    others: list[tuple[Node, Scalar]]
    #: A constant that is not exact.
    constant: Scalar


class Invariants:
    """The model where the variables numbered `zeros` are 0. Its variables' bounds are no part of it."""

    def __init__(self, draft: Draft, zeros: Collection[int] = ()) -> None:
        self._draft, self._quadratics = draft, dict[Node, Quadratic]()
        roots = [node for body in draft.bodies() for node in body.terms] + draft.circuit.guards
        for node in nodes_under(roots):
            if node.operation == VARIABLE:
                self._quadratics[node] = {} if node.payload in zeros else {(node.payload,): ONE}
            elif (found := self._quadratic(node)) is not None:
                self._quadratics[node] = found
        sides = [
            row.body.minus(Affine(None, side)).scaled(sign)
            for row in draft.rows
            for side, sign in ((row.upper, ONE), (row.lower, MINUS_ONE))
            if side is not None
        ]
        #: What must be at most 0, and then the objective.
        self._bodies = [self._sum(body) for body in [*sides, draft.objective]]
        #: The operands of each node that is no quadratic, or of a guard.
        self._operands: dict[Node, list[_Sum]] = {}
        pending = [node for body in self._bodies for node, _ in body.others] + draft.circuit.guards
        for node in pending:
            if node not in self._operands:
                self._operands[node] = sums = [self._sum(total) for total in self._operands_of(node)]
                pending += [inner for total in sums for inner, _ in total.others]
        every = itertools.chain(self._bodies, *self._operands.values())
        #: The model sees its variables only through these.
        self.atoms = [total.quadratic for total in every if any(total.quadratic)]
        self._numbers: dict[Hashable, int] = {}
        #: For each variable, the numbers of the atoms that have it.
        self.holders: dict[int, list[int]] = {}
        for number, atom in enumerate(self.atoms):
            for index in dict.fromkeys(itertools.chain(*atom)):
                self.holders.setdefault(index, []).append(number)
        inner = [total.quadratic for sums in self._operands.values() for total in sums]
        #: The variables that occur in more than linear terms of the rows and the objective.
        self.curved = {index for atom in inner for monomial in atom for index in monomial}
        self.curved.update(index for atom in self.atoms for pair in atom if len(pair) == 2 for index in pair)

    @functools.cached_property
    def _own_key(self) -> Hashable:
        return self._key({})

    @functools.cached_property
    def _shapes(self) -> set[Hashable]:
        return set(map(_shape, self.atoms))

    def _operands_of(self, node: Node) -> list[Affine]:
        if node.operation == CONSTANT:
            return [Affine(None, node.payload)]
        if node.operation == LINEAR or node in self._quadratics:
            return [opened(node)]
        return [Affine.of(one) for one in node.operands[: 1 if node.operation == SAME else None]]

    def _quadratic(self, node: Node) -> Quadratic | None:
        known, (base, exponent) = self._quadratics, as_power(node)
        if node.operation in (LINEAR, CONSTANT):
            total = self._sum(opened(node) if node.operands else Affine(None, node.payload))
            return None if total.others or total.constant != 0 else total.quadratic
        if node.operation == SAME:
            return known.get(node.operands[0])
        if exponent == 2 and _value_of(base).calls("abs"):
            base = _value_of(base).operands[0]
        pair = node.operands if node.operation == PRODUCT else (base, base) if exponent == 2 else ()
        if not pair or not all(factor in known for factor in pair):
            return None
        return quadratic_product(known[pair[0]], known[pair[1]])

    def _sum(self, total: Affine) -> _Sum:
        parts: list[tuple[Quadratic, Fraction]] = []
        others: list[tuple[Node, Scalar]] = []
        for node, coefficient in total.terms.items():
            if node in self._quadratics and isinstance(coefficient, Fraction):
                parts.append((self._quadratics[node], coefficient))
            else:
                others.append((node, coefficient))
        if isinstance(total.constant, Fraction):
            return _Sum(total_of([*parts, ({(): ONE}, total.constant)]), others, ZERO)
        return _Sum(total_of(parts), others, total.constant)

    def _key(self, motion: Motion) -> Hashable:
        """It is the same for two motions only if they make the same model."""
        keys: dict[Node, int] = {}

        def of_number(value: Scalar, place: Hashable) -> Hashable:
            # Equal enclosures may stand for different numbers, so each is equal only to itself.
            return key_of(value) if is_definite(value) else place

        def of_sum(total: _Sum, is_even: bool = False) -> Hashable:
            moved = _moved(total.quadratic, motion)
            if is_even and moved and not total.others and total.constant == 0 and moved[max(moved)] < 0:
                moved = total_of([(moved, MINUS_ONE)])
            terms = [(keys[node], of_number(c, (id(total), node))) for node, c in total.others]
            return (
                frozenset((monomial, key_of(c)) for monomial, c in moved.items()),
                frozenset(Counter(terms).items()),
                of_number(total.constant, id(total)),
            )

        for node in sorted(self._operands, key=lambda node: node.serial):
            sums = [of_sum(total, _is_even(node)) for total in self._operands[node]]
            if node in self._quadratics or node.operation in (LINEAR, CONSTANT):
                key: Hashable = tuple(sums)
            else:
                key = node.operation, node.payload, (frozenset if node.operation == PRODUCT else tuple)(sums)
            keys[node] = self._numbers.setdefault(key, len(self._numbers))
        *rows, objective = map(of_sum, self._bodies)
        return frozenset(rows), objective, frozenset(keys[guard] for guard in self._draft.circuit.guards)

    def may_be_kept_by(self, motion: Motion) -> bool:
        """A quick test that most motions fail: each atom must become one, but for its sign."""
        numbers = sorted(
            {k for index in motion for k in self.holders[index]}, key=lambda k: len(self.atoms[k])
        )
        return all(_shape(_moved(self.atoms[k], motion)) in self._shapes for k in numbers)

    def is_kept_by(self, motion: Motion) -> bool:
        return self._key(motion) == self._own_key

    def flows(self, fields: Mapping[Unknown, Motion]) -> dict[Unknown, dict[Unknown, Fraction]]:
        """The combinations of these velocity fields along which no atom changes, as `null_space` has them."""

        def equations() -> Iterable[dict[Unknown, Fraction]]:
            for atom in sorted(self.atoms, key=len):
                rates: dict[tuple[int, ...], dict[Unknown, Fraction]] = {}
                inside = {index for monomial in atom for index in monomial}
                for unknown, field in fields.items():
                    if inside.isdisjoint(field):
                        continue
                    parts = [(product_of(_derivative(atom, j), field[j]), ONE) for j in field if j in inside]
                    for monomial, coefficient in total_of(parts).items():
                        rates.setdefault(monomial, {})[unknown] = coefficient
                yield from rates.values()

        return null_space(list(fields), equations())
