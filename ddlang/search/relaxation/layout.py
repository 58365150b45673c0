"""Which nodes get a column of the LP, and the rows that never change."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ddlang.compiler.bounders.bounder import UP_LOCK, locks_of
from ddlang.compiler.program import Program
from ddlang.limits.deadline import in_time
from ddlang.numerics.jit import Flags, Indices
from ddlang.numerics.sparse import Rows


@dataclass
class RowList:
    """Rows over nodes or columns, while they are being collected."""

    starts: list[int] = field(default_factory=lambda: [0])
    nodes: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    sides: list[tuple[float, float]] = field(default_factory=list)

    def add(
        self,
        nodes: list[int],
        values: list[float],
        lower: float,
        upper: float,
        errors: list[float] | None = None,
    ) -> int:
        self.nodes += nodes
        self.values += values
        self.errors += errors or [0.0] * len(nodes)
        self.starts.append(len(self.nodes))
        self.sides.append((lower, upper))
        return len(self.sides) - 1

    def compressed(self) -> Rows:
        return Rows(
            np.array(self.starts, np.int32), np.array(self.nodes, np.int32), np.array(self.values, float),
            np.array(self.errors, float), np.array(self.sides, float).reshape(-1, 2),
        )  # fmt: skip


def is_plain_sum(program: Program, index: int) -> bool:
    """Whether the node is a variable, a constant, or linear in the variables."""
    operands = program.bounder.operands_of(index)
    return not operands or bool(program.bounder.is_sum[index] and max(operands) < program.count)


def nonlinear_rows(program: Program) -> list[int]:
    roots = dict.fromkeys([*program.reasons, program.objective])
    return [node for node in roots if not is_plain_sum(program, node)]


def relaxed_nodes(program: Program, is_leaf: Flags, with_leaf_rows: bool = True) -> tuple[Flags, Flags]:
    """The nodes that the LP models, going no further down than the leaves, and those that need a column.

    A sum that nothing else uses is only a row.
    """
    count, is_sum = program.count, program.bounder.is_sum
    is_root = np.isfinite(program.limits).any(axis=1) & ~is_leaf
    is_root[[program.objective, *(program.reasons if with_leaf_rows else ())]] = True
    roots, used = is_root.tolist(), [index < count for index in range(len(is_sum))]
    for index in in_time(np.flatnonzero(~is_leaf[count:])[::-1].tolist()):
        if roots[count + index] or used[count + index]:
            for operand in program.bounder.operands_of(count + index):
                used[operand] = True
    is_used = np.array(used, bool)
    return is_root | is_used, is_used | (is_root & (~is_sum | is_leaf))


def locks(program: Program) -> Indices:
    """Each node's up and down locks, from the rows and the objective."""
    locks = locks_of(program.limits)
    locks[program.objective] |= UP_LOCK
    return program.bounder.locks(locks, program.box)
