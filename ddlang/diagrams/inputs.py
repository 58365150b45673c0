"""All that diagrams take from a program: variables' ranges, bounders of terms, and values at a point."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.bounders.term import TermBounder
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.sums import flattened, group_by_support, variables_under
from ddlang.compiler.program import Program
from ddlang.diagrams.cells import Domain
from ddlang.diagrams.settings import Settings
from ddlang.numerics.jit import Floats, Matrix


class Inputs:
    """The variables under some nodes, and the nodes' approximate values as functions of them."""

    def __init__(self, program: Program, variables: Iterable[Node], nodes: Sequence[Node]) -> None:
        self._variables = sorted(variables, key=program.index.__getitem__)
        self.columns = np.array([program.index[variable] for variable in self._variables], np.int32)
        self._bounder = Bounder(self._variables, nodes)

    def values_at(self, inputs: Floats) -> Floats:
        """NaN where the inputs are outside a domain."""
        return self._bounder.values_at(inputs, only_if_defined=True).take(self._bounder.roots)

    def domains(self, box: Matrix) -> list[Domain]:
        rows = zip(self.columns.tolist(), box[self.columns].tolist(), self._variables, strict=True)
        return [Domain(column, lower, upper, node.integral) for column, (lower, upper), node in rows]


def terms_of(program: Program, node: int, settings: Settings) -> list[TermBounder]:
    """Terms whose sum is the node.

    The paper's diagrams tell nodes apart by their states alone. There a summand joins only those with the
    very same variables, so that it enters the state as early as it can.
    """
    total = flattened(program.nodes[node])
    if settings.arcs != "constant":
        terms = [program.bounder_of(part, support) for support, part in group_by_support(total)]
        for term in terms if settings.rule in ("corner", "best") else ():
            term.add_symbolic_derivatives()
        return terms
    parts: dict[frozenset[Node], Affine] = {}
    for summand, coefficient in total.terms.items():
        parts.setdefault(variables_under(summand), Affine()).terms[summand] = coefficient
    next(iter(parts.values())).constant = total.constant
    return [program.bounder_of(part, support) for support, part in parts.items()]
