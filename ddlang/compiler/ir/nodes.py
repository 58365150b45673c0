"""The compiled form of expressions: shared nonlinear nodes, and affine combinations of them."""

from __future__ import annotations

import operator
from collections.abc import Container, Iterable
from fractions import Fraction
from typing import Any

from ddlang.compiler.ir.scalars import MINUS_ONE, ONE, ZERO, Scalar, times
from ddlang.functions.facts import Function
from ddlang.model.graph import Expression

#: Supports with more variables than this are not recorded.
MOST_SUPPORT = 8
#: A key that sorts operands before their users.
by_age = operator.attrgetter("serial")
_NO_SUPPORT: frozenset[Node] = frozenset()


class Node:
    """One of the tape's operations.

    `payload` is a VARIABLE's index in the problem, a CONSTANT's value, a LINEAR's coefficients and
    constant, or the Function of a UNARY or CALL. A UNARY with a Fraction there is a power.
    `support` holds the VARIABLE nodes below it, or is None if they are many. `origin` is the typed
    expression that it was made for.
    """

    __slots__ = ("in_floats", "integral", "operands", "operation", "origin", "payload", "serial", "support")

    def __init__(
        self,
        operation: int,
        operands: tuple[Node, ...],
        payload: Any,
        serial: int,
        integral: bool,
        origin: Expression | None,
    ) -> None:
        self.operation = operation
        self.operands = operands
        self.payload = payload
        self.serial = serial
        self.integral = integral
        self.origin = origin
        #: A LINEAR's numbers as a tape has them, once one has.
        self.in_floats: tuple[float, float, int, list[tuple[float, float]]] | None = None
        self.support: frozenset[Node] | None = joint_support(operands) if operands else _NO_SUPPORT

    def calls(self, name: str) -> bool:
        """Whether it is a call of this built-in function."""
        return isinstance(self.payload, Function) and self.payload.built_in and self.payload.name == name

    def __hash__(self) -> int:
        # Sets of nodes then iterate in the same order in every run.
        return self.serial


def joint_support(nodes: Iterable[Node]) -> frozenset[Node] | None:
    support = _NO_SUPPORT
    for node in nodes:
        if (own := node.support) is None:
            return None
        if not support:
            support = own
        elif not own <= support and len(support := support | own) > MOST_SUPPORT:
            return None
    return support


def nodes_under(roots: Iterable[Node], inputs: Container[Node] = ()) -> list[Node]:
    """The roots and all that they need, operands first, without going below the inputs."""
    found = list(set(roots))
    # An id is quicker to hash than a node.
    seen = set(map(id, found))
    for node in found:
        if node.operands and not (inputs and node in inputs):
            for operand in node.operands:
                if id(operand) not in seen:
                    seen.add(id(operand))
                    found.append(operand)
    found.sort(key=by_age)
    return found


class Affine:
    """constant + the sum of coefficient*node. No coefficient is exactly zero."""

    __slots__ = ("constant", "terms")

    def __init__(self, terms: dict[Node, Scalar] | None = None, constant: Scalar = ZERO) -> None:
        self.terms = {} if terms is None else terms
        self.constant = constant

    @classmethod
    def of(cls, node: Node) -> Affine:
        return cls({node: ONE})

    def add(self, other: Affine, factor: Scalar = ONE) -> Affine:
        """Add a multiple of another, in place."""
        terms = self.terms
        if factor is ONE and not terms:
            terms.update(other.terms)
        elif factor is ONE or factor is MINUS_ONE or factor:
            for node, coefficient in other.terms.items():
                # Neither factor is zero, so only a sum can be.
                own = factor if coefficient is ONE else times(coefficient, factor)
                count = len(terms)
                old = terms.setdefault(node, own)
                if len(terms) == count:
                    if total := old + own:
                        terms[node] = total
                    else:
                        del terms[node]
        if other.constant is not ZERO and other.constant:
            shift = times(other.constant, factor)
            self.constant = shift if self.constant is ZERO else self.constant + shift
        return self

    def scaled(self, factor: Scalar) -> Affine:
        if factor is ONE and self.constant is ZERO:
            return Affine(self.terms.copy())
        if len(self.terms) == 1 and self.constant is ZERO and (factor is MINUS_ONE or factor):
            ((node, coefficient),) = self.terms.items()
            return Affine({node: factor if coefficient is ONE else times(coefficient, factor)})
        return Affine().add(self, factor)

    def minus(self, other: Affine) -> Affine:
        return Affine(dict(self.terms), self.constant).add(other, MINUS_ONE)

    def without(self, nodes: Container[Node]) -> Affine:
        """Subtracting those terms would leave a trace of each, since an enclosure less itself is not 0."""
        return Affine({node: c for node, c in self.terms.items() if node not in nodes}, self.constant)

    @property
    def exact_value(self) -> Fraction | None:
        return self.constant if not self.terms and type(self.constant) is Fraction else None

    @property
    def only_term(self) -> tuple[Node, Scalar] | None:
        """The node and coefficient, if there is one term. There may be a constant too."""
        return next(iter(self.terms.items())) if len(self.terms) == 1 else None
