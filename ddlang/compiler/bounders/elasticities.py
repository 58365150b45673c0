"""Directions that hold on the whole positive orthant, from elasticities: slopes in logarithms.

Intervals of slopes miss them on wide boxes, as with x/(x + y). But elasticities add in a product, and those
of a sum of positive parts lie among the parts' own. Any other operation is an atom, with no inside.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from ddlang.compiler.ir.nodes import Node
from ddlang.compiler.ir.scalars import float_below, sign_of
from ddlang.limits.deadline import in_time
from ddlang.model.rounded import doubt_of
from ddlang.numerics.tape import LINEAR, PRODUCT, QUOTIENT

_MOST_ATOMS = 24


class Elasticity(NamedTuple):
    """Its range, and whether some occurrence of the atom raises the node, or lowers it."""

    least: Fraction | int
    most: Fraction | int
    raises: bool
    lowers: bool

    @property
    def direction(self) -> int:
        return 1 if self.least >= 0 else -1 if self.most <= 0 else 0

    def times(self, power: Fraction | int) -> Elasticity:
        if power > 0:
            return Elasticity(power * self.least, power * self.most, self.raises, self.lowers)
        return Elasticity(power * self.most, power * self.least, self.lowers, self.raises)


Elasticities = dict[Node, Elasticity]
_OWN, _NONE = Elasticity(1, 1, True, False), Elasticity(0, 0, False, False)


class SteadyTerm(NamedTuple):
    """Wherever no operand of its operations is negative, it is monotone in these repeated atoms."""

    operations: list[Node]
    directions: dict[Node, int]


def _is_posynomial(node: Node) -> bool:
    """Whether it is an operation that elasticities pass through."""
    if node.operation == LINEAR:
        return all(sign_of(c) > 0 for c in node.payload[0]) and float_below(node.payload[1]) >= 0
    if node.operands and isinstance(node.payload, Fraction):
        return not doubt_of(node.payload)
    return node.operation in (PRODUCT, QUOTIENT)


def _joined(node: Node, known: dict[Node, Elasticities]) -> Elasticities:
    parts = [known.get(operand) or {operand: _OWN} for operand in node.operands]
    if node.operation == QUOTIENT:
        parts[1] = {atom: one.times(-1) for atom, one in parts[1].items()}
    elif node.operation not in (LINEAR, PRODUCT):
        return {atom: one.times(node.payload) for atom, one in parts[0].items()}
    atoms, found = dict.fromkeys(atom for part in parts for atom in part), {}
    constant = [_NONE] * (node.operation == LINEAR and node.payload[1] != 0)
    for atom in atoms if len(atoms) <= _MOST_ATOMS else ():
        least, most, raises, lowers = zip(*(part.get(atom, _NONE) for part in parts), *constant, strict=True)
        ends = (min(least), max(most)) if node.operation == LINEAR else (sum(least), sum(most))
        found[atom] = Elasticity(*ends, any(raises), any(lowers))
    return found


def _contested(node: Node, known: dict[Node, Elasticities]) -> dict[Node, int]:
    """The directions of the atoms whose occurrences disagree, if one of them is in both operands."""
    found = {atom: one.direction for atom, one in known[node].items() if one.raises and one.lowers}
    parts = [known.get(operand) or {operand: _OWN} for operand in node.operands]
    return found if any(way and all(atom in part for part in parts) for atom, way in found.items()) else {}


def _term(root: Node, known: dict[Node, Elasticities], directions: dict[Node, int]) -> SteadyTerm:
    operations, pending = {root}, [root]
    for node in pending:
        for operand in node.operands:
            if operand not in operations and any(map(directions.get, known.get(operand, ()))):
                operations.add(operand)
                pending.append(operand)
    return SteadyTerm(sorted(operations, key=lambda node: node.serial), directions)


def steady_terms(nodes: Sequence[Node]) -> Iterator[SteadyTerm]:
    """The products and quotients that are monotone in an atom, though its occurrences disagree.

    A term that is not so in all such atoms takes the terms inside it as atoms, since these have tight ranges.
    """
    if not any(
        node.operation == QUOTIENT or (node.operands and _is_negative(node.payload)) for node in nodes
    ):
        return
    whole, outer = dict[Node, Elasticities](), dict[Node, Elasticities]()
    for node in in_time(nodes):
        if _is_posynomial(node):
            whole[node], outer[node] = _joined(node, whole), _joined(node, outer)
            if node.operation in (PRODUCT, QUOTIENT):
                known, directions = whole, _contested(node, whole)
                if not (directions and all(directions.values())):
                    known, directions = outer, _contested(node, outer)
                if directions:
                    yield _term(node, known, directions)
                    del outer[node]


def _is_negative(payload: object) -> bool:
    return isinstance(payload, Fraction) and payload < 0
