"""Write a sum that has helpers of conditions as a function of one inner expression, if it is one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from ddlang.compiler.ir.circuit import Circuit, as_power
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import ONE, middle_of, reciprocal, sign_of
from ddlang.compiler.ir.sums import opened
from ddlang.numerics.tape import LINEAR, VARIABLE


class Shape(NamedTuple):
    """A function of `variable`, in a circuit of its own. Like choices have equal shapes."""

    variable: Node
    value: Node
    #: The step of each condition, which is 1 or 0.
    steps: tuple[Node, ...]
    #: Operations that must be defined, even if `value` has been simplified to do without them.
    guards: tuple[Node, ...]


def is_even(node: Node) -> bool:
    """Whether it is the absolute value of its operand, or a positive even power of it."""
    exponent = as_power(node)[1]
    return node.calls("abs") or (exponent > 0 and exponent % 2 == 0)


def difference_under(step: Node) -> Node | None:
    """The d of relu(sign(d)) or nonzero(d)."""
    if step.calls("relu") and step.operands[0].calls("sign"):
        return step.operands[0].operands[0]
    return step.operands[0] if step.calls("nonzero") else None


def inner_expressions(difference: Node) -> Iterator[Node]:
    """Those for which a condition can be solved, from the outside in."""
    node, is_operand = difference, False
    while True:
        is_shift = node.operation == LINEAR and len(node.operands) == 1
        if is_operand or not is_shift:
            yield node
        if not (is_shift or is_even(node)):
            return
        node, is_operand = node.operands[0], not is_shift


class Shapes:
    """`steps` has the step that each helper equals. None of these depends on a helper."""

    def __init__(self, steps: Mapping[Node, Node]) -> None:
        self._steps, self._circuit = steps, Circuit()
        self._variable = self._circuit.variable(0)
        #: For each inner expression: nodes as functions of it, or None for those that are not.
        self._values: dict[Node, dict[Node, Affine | None]] = {}
        self._guards: dict[tuple[Node, Node], list[Node]] = {}
        self._folded: dict[Shape, Shape | None] = {}

    def of(self, total: Affine, helpers: frozenset[Node], inner: Node) -> Shape | None:
        value = Affine()
        for node, coefficient in total.terms.items():
            if (term := self.value_of(node, inner)) is None:
                return None
            value.add(term, coefficient)
        steps = []
        for helper in sorted(helpers, key=lambda node: node.serial):
            if (step := self.value_of(helper, inner)) is None:
                return None
            steps.append(self._circuit.node_of(step))
        guards = tuple(guard for node in total.terms for guard in self._guards.get((inner, node), ()))
        return Shape(self._variable, self._circuit.node_of(value), tuple(steps), guards)

    def value_of(self, root: Node, inner: Node) -> Affine | None:
        if inner not in self._values:
            self._values[inner] = self._first_values(inner)
        values, pending = self._values[inner], [root]
        while pending:
            if (node := pending[-1]) in values:
                pending.pop()
                continue
            slope, rest = _less_multiple(node, inner) if node.operation == LINEAR else (ONE, None)
            helper = [self._steps[node]] if node in self._steps else None
            needed = helper or list(node.operands if rest is None else rest.terms)
            if missing := [one for one in needed if one not in values]:
                pending += missing
                continue
            operands = [value for one in needed if (value := values[one]) is not None]
            if len(operands) < len(needed) or (node.operation == VARIABLE and not helper):
                values[node] = None
            elif rest is not None:
                values[node] = total = Affine(None, rest.constant).add(Affine.of(self._variable), slope)
                for operand, coefficient in zip(operands, rest.terms.values(), strict=True):
                    total.add(operand, coefficient)
            else:
                values[node] = operands[0] if helper else self._like(node, operands, inner)
        return values[root]

    def _first_values(self, inner: Node) -> dict[Node, Affine | None]:
        values: dict[Node, Affine | None] = {inner: Affine.of(self._variable)}
        line = opened(inner)
        if inner.operation == LINEAR and (term := line.only_term) and sign_of(term[1]):
            values[term[0]] = Affine({self._variable: ONE}, -line.constant).scaled(reciprocal(term[1]))
        return values

    def _like(self, node: Node, operands: list[Affine], inner: Node) -> Affine | None:
        # A user's function must not be called at points that the model never asks for.
        if not getattr(node.payload, "built_in", True):
            return None
        count = len(self._circuit.guards)
        value = self._circuit.like(node, operands)
        self._guards[inner, node] = self._circuit.guards[count:]
        return value

    def folded(self, shape: Shape) -> Shape | None:
        """The same function for arguments that are not negative, if it is even. It has half the pieces."""
        if shape not in self._folded:
            self._folded[shape] = self._fold(shape)
        return self._folded[shape]

    def _fold(self, shape: Shape) -> Shape | None:
        circuit, variable, roots = self._circuit, self._variable, [shape.value, *shape.steps]
        values = {variable: Affine.of(variable)}

        def slope_of(node: Node) -> Fraction | None:
            line = opened(node)
            slope = line.terms.get(variable) if line.only_term and line.constant == 0 else None
            return slope if isinstance(slope, Fraction) else None

        if shape.guards or slope_of(shape.value) is not None:
            return None
        for node in nodes_under(roots):
            if is_even(node) and (slope := slope_of(node.operands[0])) is not None:
                if node.calls("abs"):
                    values[node] = Affine({variable: abs(slope)})
            elif slope_of(node) is None and any(slope_of(one) is not None for one in node.operands):
                return None
        value, *steps = (circuit.node_of(circuit.copy(Affine.of(root), values)) for root in roots)
        return Shape(variable, value, tuple(steps), ())


def _less_multiple(node: Node, inner: Node) -> tuple[Fraction, Affine]:
    """A slope, and the sum less that many times `inner`. A sum holds another as its terms, not as a node."""
    total, line = opened(node), opened(inner)
    first, coefficient = next(iter(line.terms.items()), (inner, ONE))
    if inner.operation != LINEAR or first not in total.terms or not sign_of(coefficient):
        return Fraction(0), total
    slope = middle_of(total.terms[first]) / middle_of(coefficient)
    rest = total.minus(line.scaled(slope))
    # A newer term of `inner` may have this very sum under it, and the search for values would go in circles.
    return (slope, rest) if all(term.serial < node.serial for term in rest.terms) else (Fraction(0), total)
