"""f(u)*x + f(u)*y is f(u)*(x + y) where u has x and y in it, and u*log(u) is one function of u."""

from __future__ import annotations

from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import ONE
from ddlang.compiler.ir.sums import opened, ratio_of_terms
from ddlang.compiler.presolve.rebuild import Presolver
from ddlang.functions.facts import Function
from ddlang.numerics.tape import LINEAR, PRODUCT, UNARY


class CommonFactors(Presolver):
    name = "common factors"
    operations = (LINEAR,)

    def sum(self, total: Affine) -> Affine | None:
        groups: dict[Node, list[tuple[Node, Node]]] = {}
        for node in total.terms:
            for factor, other in (node.operands, node.operands[::-1]) if node.operation == PRODUCT else ():
                is_call = factor.operation == UNARY and isinstance(factor.payload, Function)
                if is_call and factor.support and other.support and other.support <= factor.support:
                    groups.setdefault(factor, []).append((node, other))
                    break
        result = None
        for factor, members in groups.items():
            cofactor, argument = Affine(), opened(factor.operands[0])
            for node, other in members:
                cofactor.add(opened(other), total.terms[node])
            ratio = ratio_of_terms(cofactor, argument) if factor.calls("log") else None
            if len(members) == 1 and ratio is None:
                continue
            result = result or total.scaled(ONE)
            for node, _ in members:
                del result.terms[node]
            if ratio is not None:
                result.add(self.circuit.built_in("xlogx", argument), ratio)
                cofactor = cofactor.minus(argument.scaled(ratio))
            result.add(self.circuit.multiply(Affine.of(factor), cofactor))
        return result
