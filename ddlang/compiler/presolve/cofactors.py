"""Free variables that occur only times one factor, as a stream's fractions do with its flow.

If a row reads f*v + rest == 0, then f*v is -rest wherever it occurs, and some v fits exactly if f is not 0
or rest is. So v can go, although f may be 0.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ddlang.compiler.ir.draft import Constraint, Draft
from ddlang.compiler.ir.history import Removal
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import ONE, reciprocal, sign_of
from ddlang.compiler.ir.sums import opened
from ddlang.compiler.presolve.elimination import Definition
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild
from ddlang.numerics.tape import LINEAR, PRODUCT


class Cofactor(NamedTuple):
    """`product` is a term of the row: `factor` times the variable, or times a sum that has it."""

    variable: Node
    factor: Node
    product: Node
    row: Constraint


def other_operand(product: Node, factor: Node) -> Affine:
    return opened(product.operands[product.operands[0] is factor])


def find_cofactors(draft: Draft) -> list[Cofactor]:
    """No row or factor among those found has another's variable in it."""
    limited = [bounds.body for bounds in draft.bounds.values() if bounds.has_limits]
    bodies = draft.bodies() + limited
    roots = {node for body in bodies for node in body.terms} | set(draft.circuit.guards)
    candidates = [node for node in draft.variables.values() if node not in roots and not node.integral]
    users: dict[Node, list[Node]] = {}
    for node in nodes_under(roots) if candidates else ():
        for operand in node.operands:
            users.setdefault(operand, []).append(node)
    found: list[Cofactor] = []
    reached: set[Node] = set()
    for variable in candidates:
        holders = [variable, *(user for user in users.get(variable, []) if user.operation == LINEAR)]
        uses = [(holder, user) for holder in holders for user in users.get(holder, []) if user not in holders]
        is_nested = any(user.operation == LINEAR for holder in holders[1:] for user in users.get(holder, []))
        if variable in reached or is_nested or not roots.isdisjoint(holders):
            continue
        factors = {
            user.operands[user.operands[0] is holder] for holder, user in uses if user.operation == PRODUCT
        }
        if len(factors) == 1 and all(user.operation == PRODUCT for _, user in uses):
            chosen = _defining_row(draft, variable, factors.pop(), {user for _, user in uses}, found)
            if chosen is not None:
                found.append(chosen)
                reached.update(nodes_under(chosen.row.body.terms))
    return found


def _defining_row(
    draft: Draft, variable: Node, factor: Node, products: set[Node], found: list[Cofactor]
) -> Cofactor | None:
    earlier = {cofactor.variable for cofactor in found}
    for row in draft.rows:
        inside = [node for node in row.body.terms if node in products]
        if (
            row.row is None
            or not row.is_equation
            or len(inside) != 1
            or not sign_of(row.body.terms[inside[0]])
        ):
            continue
        partner = other_operand(inside[0], factor).terms
        rest = [node for node in (*row.body.terms, *partner) if node not in (inside[0], variable)]
        below = nodes_under([factor, *rest])
        if (
            variable not in below
            and earlier.isdisjoint(below)
            and sign_of(partner.get(variable, Affine().constant))
        ):
            return Cofactor(variable, factor, inside[0], row)
    return None


class Cofactors(Presolver):
    name = "cofactors"
    operations = (PRODUCT,)

    @staticmethod
    def applies(draft: Draft) -> bool:
        return bool(find_cofactors(draft))

    def __init__(self, rebuild: Rebuild) -> None:
        super().__init__(rebuild)
        self._cofactors = find_cofactors(rebuild.old)
        self.removed = [cofactor.variable for cofactor in self._cofactors]
        #: For each removed variable: its factor, and the value of their product.
        self._products: dict[Node, tuple[Node, Affine]] = {}

    def define(self) -> None:
        circuit, rebuild = self.circuit, self.rebuild
        for variable, factor, product, row in self._cofactors:
            partner, scale = other_operand(product, factor), rebuild.rebuilt(Affine.of(factor))
            weight = partner.terms.pop(variable)
            whole = rebuild.rebuilt(Definition(product, row).value)
            value = whole.minus(circuit.multiply(scale, rebuild.rebuilt(partner))).scaled(reciprocal(weight))
            self._products[variable] = factor, value
            rebuild.remove(variable, Removal.DEFINED, value, row.row, divisor=scale)
            is_zero = Affine(None, ONE).minus(circuit.built_in("nonzero", scale))
            rebuild.new.rows.append(replace(row, body=circuit.multiply(is_zero, value), is_revised=True))

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        for factor in node.operands:
            partner, total = other_operand(node, factor), Affine()
            known = [term for term in partner.terms if self._products.get(term, (None,))[0] is factor]
            for term in known:
                total.add(self._products[term][1], partner.terms.pop(term))
            if known:
                rest = self.circuit.multiply(self.rebuild.values[factor], self.rebuild.rebuilt(partner))
                return total.add(rest)
        return None
