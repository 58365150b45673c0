"""Find the small blocks of variables over which the objective and the rows are sums."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.numerics.tape import VARIABLE
from ddlang.tuning import thresholds


class Blocks(NamedTuple):
    """`coupling` has the numbers of the rows that reach into several blocks. Any other lies within one."""

    members: list[list[Node]]
    coupling: list[int]


class Partition:
    """Variables in groups, which only grow."""

    def __init__(self, variables: Iterable[Node]) -> None:
        self._group_of = {variable: [variable] for variable in variables}

    def groups_of(self, variables: Iterable[Node]) -> list[list[Node]]:
        return list({id(group := self._group_of[variable]): group for variable in variables}.values())

    def join(self, variables: Iterable[Node]) -> None:
        groups = sorted(self.groups_of(variables), key=len, reverse=True)
        for group in groups[1:]:
            groups[0] += group
            self._group_of.update(dict.fromkeys(group, groups[0]))


def find_blocks(variables: Sequence[Node], objective: Affine, rows: Sequence[Affine]) -> Blocks | None:
    """For sums that are flattened. None unless there are more blocks than coupling rows, and few of those."""
    partition, most = Partition(variables), thresholds.MOST_BLOCK_VARIABLES
    terms = {node for total in (objective, *rows) for node in total.terms if node.operation != VARIABLE}
    if not terms or any(term.support is None for term in terms):
        return None
    for term in terms:
        partition.join(term.support or ())
    supports = [{variable for node in row.terms for variable in node.support or ()} for row in rows]
    for support in sorted(supports, key=len):
        if sum(map(len, partition.groups_of(support))) < most:
            partition.join(support)
    members = partition.groups_of(variables)
    coupling = [k for k, support in enumerate(supports) if len(partition.groups_of(support)) > 1]
    is_suited = len(coupling) < len(members) > 1 and len(coupling) <= thresholds.MOST_PRICED_ROWS
    return Blocks(members, coupling) if is_suited and max(map(len, members)) <= most else None
