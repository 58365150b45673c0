"""Give each term that uses one input several times a table, as a second way to bound it.

The input may be a variable or any inner expression. The tables are filled only once the search needs them.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

from ddlang.compiler.ir.circuit import Circuit, as_power
from ddlang.compiler.ir.draft import Draft
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import ONE, reciprocal, sign_of
from ddlang.compiler.ir.sums import opened, ratio_of_terms
from ddlang.compiler.ir.tables import TermTable
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild
from ddlang.numerics.tape import CALL, LINEAR, POWER, PRODUCT, QUOTIENT, SAME, UNARY
from ddlang.tuning import thresholds

_MOST_SUMS_COMPARED = 8
_NO_VARIABLES = frozenset[Node]()


class _Form(NamedTuple):
    """A node depends on its `root` alone. It `is_compound` if it uses that in several places."""

    root: Node
    is_compound: bool = False
    is_linear: bool = True
    divides: bool = False


class _Forms:
    def __init__(self) -> None:
        self._forms: dict[Node, _Form] = {}
        self._sums: dict[tuple[Node, ...], list[tuple[Node, Affine]]] = {}
        #: Each sum that is a multiple of its root, plus a constant.
        self.multiples: dict[Node, Affine] = {}

    def __getitem__(self, node: Node) -> _Form:
        if (form := self._forms.get(node)) is not None:
            return form
        if not node.operands:
            return self._forms.setdefault(node, _Form(node))
        for inner in nodes_under([node], self._forms):
            if inner not in self._forms:
                self._forms[inner] = self._form(inner)
        return self._forms[node]

    def _form(self, node: Node) -> _Form:
        inner = [self._forms[operand] for operand in node.operands if operand.support != _NO_VARIABLES]
        if len({form.root for form in inner}) != 1:
            return _Form(self._first_multiple(node) if node.operation == LINEAR else node)
        if node.operation == SAME:
            return inner[0]._replace(is_compound=inner[0].is_compound and not _is_tabulated(node))
        is_linear = node.operation == LINEAR and all(form.is_linear for form in inner)
        is_compound = (len(inner) > 1 and not is_linear) or inner[0].is_compound
        # A likelihood's logarithm is often concave, though what is under it has no curvature.
        is_compound |= node.calls("log") and not inner[0].is_linear
        divides = node.operation == QUOTIENT or as_power(node)[1] < 0 or any(form.divides for form in inner)
        return _Form(inner[0].root, is_compound, is_linear, divides)

    def _first_multiple(self, node: Node) -> Node:
        mine, similar = opened(node), self._sums.setdefault(node.operands, [])
        for other, theirs in similar:
            if (ratio := ratio_of_terms(mine, theirs)) is not None:
                self.multiples[node] = mine.minus(theirs.scaled(ratio)).add(Affine({other: ratio}))
                return other
        if len(similar) < _MOST_SUMS_COMPARED:
            similar.append((node, mine))
        return node

    def groups(self, total: Affine) -> dict[Node, Affine]:
        found = defaultdict[Node, Affine](Affine)
        for node, coefficient in total.terms.items():
            found[self[node].root].terms[node] = coefficient
        return dict(found)


def _is_tabulated(node: Node) -> bool:
    return node.operation == SAME and isinstance(node.operands[1].payload, TermTable)


def _is_wild(node: Node) -> bool:
    """Sums of these can jump together, or be inf - inf."""
    function = node.payload if node.operation == UNARY else None
    return node.operation == QUOTIENT or as_power(node)[1] < 0 or getattr(function, "integer_valued", False)


def _is_one_tame_range(draft: Draft, nodes: list[Node]) -> bool:
    """Filling a table is then the very search that it is meant to help."""
    is_finite = all(math.isfinite(end) for index in draft.variables for end in draft.bounds[index].floats)
    return len(draft.variables) == 1 and is_finite and not any(map(_is_wild, nodes))


class WholeTerms(Presolver):
    name = "term analysis"
    operations = (LINEAR, PRODUCT, QUOTIENT, POWER, UNARY, CALL)

    @staticmethod
    def applies(draft: Draft) -> bool:
        if draft.is_finite and len(draft.circuit) > thresholds.MOST_TAME_NODES:
            return False
        forms, bodies = (
            _Forms(),
            [body for body in draft.bodies() if any(node.operands for node in body.terms)],
        )
        nodes = nodes_under(node for body in bodies for node in body.terms)
        if len(nodes) > thresholds.MOST_NODES_ON_A_LINE and _is_one_tame_range(draft, nodes):
            return False
        sums = bodies + [opened(node) for node in nodes if node.operation == LINEAR]
        has_group = any(
            len(part.terms) > 1 and not all(as_power(node)[1] == 2 for node in part.terms if node.operands)
            for total in sums
            for part in forms.groups(total).values()
        )
        return has_group or any(forms[node].is_compound for node in nodes)

    def __init__(self, rebuild: Rebuild) -> None:
        super().__init__(rebuild)
        self._forms, self._old_forms, self._shapes = _Forms(), _Forms(), Circuit()
        self._tables: dict[Node, TermTable] = {}

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        """A quotient inside a function gets its own table, which removes any 0/0."""
        is_inner = self._old_forms[node].root is not node
        is_rational = node.payload is None and node.operation != POWER
        if is_inner and (
            is_rational or not any(self._old_forms[operand].divides for operand in node.operands)
        ):
            return None
        improved = [self._with_tables(operand, is_operand=True) for operand in operands]
        if not any(improved):
            return None
        return self.rebuild.own_operation(
            node, [new or old for new, old in zip(improved, operands, strict=True)]
        )

    def sum(self, total: Affine) -> Affine | None:
        old = self.rebuild.current
        if old is not None and self._old_forms[old].root is not old:
            return None
        return self._with_tables(total, is_operand=old is not None)

    def _with_tables(self, total: Affine, is_operand: bool) -> Affine | None:
        result = None
        for root, part in self._forms.groups(total).items():
            if self._is_worth_a_table(root, part, is_operand) and (whole := self._tabulated(root, part)):
                result = (result or total).without(part.terms).add(whole)
        return result

    def _is_worth_a_table(self, root: Node, part: Affine, is_operand: bool) -> bool:
        """The envelopes of tame summands add up to nearly that of their sum. Only its range would gain."""
        curved = [node for node in part.terms if not self._forms[node].is_linear]
        if any(self._forms[node].is_compound for node in curved):
            return True
        if len(part.terms) < 2 or all(as_power(node)[1] == 2 for node in curved):
            return False
        is_wide = self.rebuild.is_unbounded(root) or sum(map(_is_wild, curved)) > 1
        return is_wide or (is_operand and len(curved) > 1) or any(map(self.rebuild.is_infinite, curved))

    def _tabulated(self, root: Node, part: Affine) -> Affine | None:
        circuit, shapes, (_, factor) = (
            self.circuit,
            self._shapes,
            max(part.terms.items(), key=lambda term: term[0].serial),
        )
        factor = factor if sign_of(factor) else ONE
        part, variable = part.scaled(reciprocal(factor)), shapes.variable(int(root.integral), root.integral)
        values = {root: Affine.of(variable)}
        for node in nodes_under(part.terms, {root, *self._forms.multiples}):
            if node in self._forms.multiples:
                values[node] = shapes.copy(self._forms.multiples[node], values)
        term = shapes.node_of(shapes.copy(part, values))
        if term not in self._tables and len(self._tables) >= thresholds.MOST_TERM_TABLES:
            return None
        table = self._tables[term] = self._tables.get(term) or TermTable.of(term, variable)
        return circuit.same(part, circuit.call(table, [Affine.of(root)])).scaled(factor)
