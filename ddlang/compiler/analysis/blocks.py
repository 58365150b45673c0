"""Find the small blocks of variables over which the objective and the rows are sums."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from ddlang import thresholds
from ddlang.compiler.ir.draft import Constraint
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import Scalar, is_definite, key_of
from ddlang.compiler.ir.sums import opened, variables_under
from ddlang.numerics.tape import CONSTANT, LINEAR, PRODUCT, VARIABLE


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
    is_suited = len(coupling) < len(members) > 1 and len(coupling) <= thresholds.MOST_COUPLING_ROWS
    return Blocks(members, coupling) if is_suited and max(map(len, members)) <= most else None


def _number(value: Scalar | None) -> Hashable:
    """Equal enclosures may stand for different numbers, unless they are one object."""
    return None if value is None else key_of(value) if is_definite(value) else id(value)


class _Shapes:
    """Nodes get one number if they compute the same of their blocks' variables. Nothing is simplified."""

    def __init__(self, members: Sequence[Sequence[Node]]) -> None:
        self._numbers: dict[Hashable, int] = {}
        self._of_node = {
            variable: self._numbered((VARIABLE, place, variable.integral))
            for variables in members
            for place, variable in enumerate(variables)
        }

    def _numbered(self, key: Hashable) -> int:
        return self._numbers.setdefault(key, len(self._numbers))

    def of_terms(self, total: Affine) -> Hashable:
        return frozenset(Counter((self[node], _number(c)) for node, c in total.terms.items()).items())

    def __getitem__(self, root: Node) -> int:
        for node in () if root in self._of_node else nodes_under([root], self._of_node):
            if node not in self._of_node:
                self._of_node[node] = self._numbered((node.operation, node.integral, self._key(node)))
        return self._of_node[root]

    def _key(self, node: Node) -> Hashable:
        if node.operation == CONSTANT:
            return _number(node.payload)
        if node.operation == LINEAR:
            return self.of_terms(opened(node)), _number(node.payload[1])
        operands = [self[operand] for operand in node.operands]
        return node.payload, *(sorted(operands) if node.operation == PRODUCT else operands)


def find_copies(
    members: Sequence[Sequence[Node]],
    parts: Sequence[Sequence[Affine]],
    conditions: Mapping[Node, tuple[Sequence[float], Sequence[Constraint]]],
) -> list[list[int]]:
    """For each block, those that can trade values with it at any point, in order and with itself.

    `parts` are each block's shares of the objective and of the coupling rows. `conditions` has every other
    node that must be defined or keep a limit, with that limit and the constraints that state it exactly.
    """
    shapes, groups = _Shapes(members), dict[Hashable, list[int]]()
    block_of = {variable: k for k, variables in enumerate(members) for variable in variables}
    held: list[set[Hashable]] = [set() for _ in members]
    for node, (limit, reasons) in conditions.items():
        blocks = {block_of[variable] for variable in variables_under(node)}
        sides = frozenset(
            (*map(_number, (one.lower, one.upper, one.body.constant)), shapes.of_terms(one.body))
            for one in reasons
        )
        for k in blocks:
            # A domain that reaches into several blocks may tell any of them apart.
            held[k].add((shapes[node], *limit, sides) if len(blocks) == 1 else k)
    found = []
    for k, sums in enumerate(parts):
        found.append(groups.setdefault((*map(shapes.of_terms, sums), frozenset(held[k])), []))
        found[k].append(k)
    return found
