"""The exact hull of all functions of one small integer variable, as a flow in its one-layer diagram."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang import thresholds
from ddlang.compiler.ir.nodes import Affine
from ddlang.compiler.program import Program
from ddlang.numerics.jit import Flags, Floats
from ddlang.numerics.tape import LINEAR
from ddlang.search.core.engine import Context
from ddlang.search.relaxation.layout import RowList, relaxed_nodes
from ddlang.techniques import Technique


class IntegerTables(Technique):
    name = "integer tables"

    @staticmethod
    def applies(context: Context) -> bool:
        return context.options.relaxations == "all" and len(context.primal.integers) > 0


class Table(NamedTuple):
    """One arc for each value of a variable, and each node's enclosure on each arc."""

    variable: int
    labels: Floats
    nodes: list[int]
    lowers: list[Floats]
    uppers: list[Floats]

    def add_rows(self, rows: RowList, first_weight: int) -> None:
        weights = list(range(first_weight, first_weight + len(self.labels)))
        rows.add(weights, [1.0] * len(weights), 1.0, 1.0)
        rows.add([self.variable, *weights], [-1.0, *self.labels.tolist()], 0.0, 0.0)
        for node, lower, upper in zip(self.nodes, self.lowers, self.uppers, strict=True):
            errors = np.where(upper > lower, np.nextafter(upper - lower, np.inf), 0.0)
            rows.add([node, *weights], [-1.0, *lower.tolist()], 0.0, 0.0, [0.0, *errors.tolist()])


def tabulate(program: Program) -> tuple[list[Table], Flags]:
    """The tables, and the nodes that they replace."""
    index, box = program.index, program.box
    members: dict[int, list[int]] = {}
    is_plain = [True] * len(program.nodes)
    for number, node in enumerate(program.nodes[program.count :], program.count):
        is_plain[number] = node.operation == LINEAR and all(is_plain[index[o]] for o in node.operands)
        if node.support is not None and len(node.support) == 1 and not is_plain[number]:
            (only,) = node.support
            if only.integral and box[index[only], 1] - box[index[only], 0] < thresholds.MOST_TABLE_VALUES:
                members.setdefault(index[only], []).append(number)
    is_leaf = np.zeros(len(program.nodes), bool)
    is_leaf[[number for numbers in members.values() for number in numbers]] = True
    _, has_column = relaxed_nodes(program, is_leaf)
    tables = []
    for variable, numbers in members.items():
        table = _table(program, variable, [number for number in numbers if has_column[number]])
        if table is None:
            is_leaf[numbers] = False
        else:
            tables.append(table)
    return tables, is_leaf


def _table(program: Program, variable: int, nodes: list[int]) -> Table | None:
    labels = np.arange(program.box[variable, 0], program.box[variable, 1] + 1)
    support, cells = frozenset([program.nodes[variable]]), labels[:, None]
    bounds = [
        program.bounder_of(Affine.of(program.nodes[node]), support).planes(cells, cells) for node in nodes
    ]
    is_kept = np.all([bound.lower <= bound.upper for bound in bounds], axis=0)
    if not nodes or not is_kept.any() or np.abs(labels).max() > 1e9:
        return None
    lowers, uppers = [b.lower[is_kept] for b in bounds], [b.upper[is_kept] for b in bounds]
    is_modest = np.abs([lowers, uppers]).max() < 1e12
    is_sharp = is_modest and np.all(np.subtract(uppers, lowers) <= 1e-9 * (1 + np.abs(lowers)))
    return Table(variable, labels[is_kept], nodes, lowers, uppers) if is_sharp else None
