"""Faces of the value diagram of a compound term."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ddlang import prices
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import ONE
from ddlang.compiler.ir.sums import flattened, group_by_support
from ddlang.compiler.program import Program
from ddlang.diagrams.cuts import Separation, TermCuts
from ddlang.numerics.jit import Flags
from ddlang.numerics.tape import LINEAR, SAME
from ddlang.search.relaxation.layout import nonlinear_rows
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Separator

_MOST_VARIABLES_PER_TERM = 2


def _compound_terms(program: Program, has_column: Flags) -> Iterator[tuple[Affine, frozenset[Node]]]:
    """Terms with several operations on few variables, signed so that the useful bound is from below."""
    index = program.index
    for root in nonlinear_rows(program):
        lower, upper = program.limits[root]
        signs = [ONE] * bool(upper < np.inf or root == program.objective) + [-ONE] * bool(lower > -np.inf)
        for support, part in group_by_support(flattened(program.nodes[root])):
            below = nodes_under(part.terms) if len(support) <= _MOST_VARIABLES_PER_TERM else []
            operations = [node for node in below if node.operands and node.operation not in (LINEAR, SAME)]
            if len(operations) > len(support) and all(
                has_column[index[n]] for n in [*operations, *part.terms]
            ):
                yield from ((part.scaled(sign), support) for sign in signs)


class TermDiagrams(Separator):
    name = "term cuts"
    paying_share = 0.4

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return relaxation.context.options.relaxations == "all" and any(
            _compound_terms(relaxation.context.program, relaxation.has_column)
        )

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._terms = [
            TermCuts(self.program, *t, self.context.options)
            for t in list(_compound_terms(self.program, relaxation.has_column))[:150]
        ]
        self.slots = 3 * len(self._terms)

    def separate(self, node: LpNode) -> Iterator[Separation]:
        assert node.point is not None
        for term in self._terms:
            self.context.clock.charge(prices.DIAGRAM)
            yield term.separate(node.box, node.point.values)
