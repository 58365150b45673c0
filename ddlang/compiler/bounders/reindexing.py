"""Find the subterms that repeat an input, and copy each with a node of its own for every occurrence."""

from __future__ import annotations

import functools
import heapq
from collections.abc import Iterator
from typing import Any

import numpy as np

from ddlang.compiler.bounders.elasticities import steady_terms
from ddlang.compiler.ir.assembly import Assembly
from ddlang.compiler.ir.tables import TermTable
from ddlang.limits.deadline import in_time
from ddlang.numerics.monotonicity import INPUT, TALLY, TERM, Terms
from ddlang.numerics.tape import CALL, LINEAR, SAME, VARIABLE, make_workspace

#: A term in more variables than this is left to its own subterms.
_MOST_VARIABLES = 24
#: All copies together may have this many nodes for each of the tape's, and a few more.
_MOST_COPIES, _SPARE_NODES = 6, 500
_MOST_PATHS = 2**40


class Reindexing:
    """Nodes are known by their places on the tape. Of two forms of one value, a copy keeps one."""

    def __init__(self, assembly: Assembly) -> None:
        self._tape, self._count = assembly.tape, assembly.tape.variable_count
        self._nodes, self._index = assembly.nodes, assembly.index
        self._operands: list[list[int]] = []
        #: For each node, the number of ways down to each of its variables, unless these are many.
        self._paths: list[dict[int, int] | None] = []
        for k in in_time(range(len(self._nodes))):
            self._operands.append(self._operands_of(k))
            self._paths.append({k: 1} if k < self._count else self._joined(self._operands[k]))

    def _operands_of(self, k: int) -> list[int]:
        operands = [self._index[operand] for operand in self._nodes[k].operands] if k >= self._count else []
        return (
            [min(operands, key=self._vagueness)]
            if operands and self._nodes[k].operation == SAME
            else operands
        )

    def _vagueness(self, k: int) -> float:
        """The better form has fewer occurrences, and no call whose directions are unknown."""
        function, paths = self._nodes[k].payload, self._paths[k]
        is_blind = self._nodes[k].operation == CALL and not all(one.direction for one in function.arguments)
        return np.inf if paths is None or is_blind or isinstance(function, TermTable) else sum(paths.values())

    def _joined(self, operands: list[int]) -> dict[int, int] | None:
        total: dict[int, int] = {}
        for operand in operands:
            if (paths := self._paths[operand]) is None:
                return None
            for variable, count in paths.items():
                total[variable] = total.get(variable, 0) + count
        return total if len(total) <= _MOST_VARIABLES and sum(total.values()) < _MOST_PATHS else None

    def _repeating(self) -> Iterator[int]:
        """The nodes with two operands that share a variable, outermost first. A table is as tight already."""
        used: set[int] = set()
        needed: set[int] = set()
        for k in range(len(self._nodes) - 1, self._count - 1, -1):
            node, paths = self._nodes[k], self._paths[k]
            operands = [self._index[operand] for operand in node.operands]
            is_needed = k in needed or k not in used
            used.update(operands)
            if is_needed and not (node.operation == SAME and isinstance(node.operands[1].payload, TermTable)):
                needed.update(operands)
                if paths and len(paths) < sum(len(self._paths[one] or ()) for one in self._operands[k]):
                    yield k

    def _operations(self, root: int, to_variables: bool) -> list[int]:
        """The nodes to copy, operands first. A node with variables that the rest never sees is an input."""
        ways, whole, operations = {root: 1}, self._paths[root], []
        # Users come before their operands, so all the ways down to a node are known when it is taken.
        pending = [-root]
        while pending and (k := -heapq.heappop(pending)) >= self._count:
            own = self._paths[k] or {}
            is_apart = whole is not None and all(whole[v] == ways[k] * n for v, n in own.items())
            if k == root or to_variables or not is_apart:
                operations.append(k)
                for operand in self._operands[k]:
                    if operand not in ways:
                        heapq.heappush(pending, -operand)
                    ways[operand] = ways.get(operand, 0) + ways[k]
        return operations[::-1]

    def of_subterms(self) -> Terms:
        """In the tape's order."""
        room, chosen, directions, index = _MOST_COPIES * len(self._nodes) + _SPARE_NODES, {}, {}, self._index
        for term in steady_terms(self._nodes[self._count :]):
            if (room := room - len(term.operations)) < 0:
                break
            root = index[term.operations[-1]]
            chosen[root] = [index[node] for node in term.operations]
            directions[root] = {index[atom]: way for atom, way in term.directions.items()}
        for root in in_time(k for k in self._repeating() if k not in directions):
            operations = self._operations(root, False)
            # A copy of a steady term would lose its tight range.
            if any(self._nodes[k].operation != LINEAR for k in operations) and directions.keys().isdisjoint(
                operations
            ):
                chosen[root] = operations
            if (room := room - len(operations)) < 0:
                break
        return self._copies(dict(sorted(chosen.items())), directions)

    def of_whole(self, root: int) -> Terms:
        """One term, whose inputs are the tape's."""
        return self._copies({root: self._operations(root, True)}, {})

    def _copies(self, chosen: dict[int, list[int]], directions: dict[int, dict[int, int]]) -> Terms:
        copies = _Copies(self._tape.nodes["first"].tolist())
        for root, operations in in_time(chosen.items()):
            forms = {k: self._operands[k][0] for k in operations if self._nodes[k].operation == SAME}
            copies.add(
                root,
                {k: self._operands[k] for k in operations if k not in forms},
                forms,
                directions.get(root, {}),
            )
        nodes, operands = self._tape.nodes.take(copies.sources), self._tape.operands.take(copies.edges)
        nodes["first"], nodes["last"] = np.array(copies.spans, int).reshape(-1, 2).T
        nodes["operation"][copies.occurrences] = VARIABLE
        # A mix of an integer's ends need not be whole.
        nodes["integral"] = False
        operands["node"] = copies.targets
        space = make_workspace(self._tape._replace(nodes=nodes, operands=operands))
        space.ranges["hole_lower"], space.ranges["hole_upper"] = np.inf, -np.inf
        terms, inputs = np.array(copies.terms, TERM), np.array(copies.inputs, INPUT)
        return Terms(terms, inputs, nodes, operands, space, np.zeros((len(nodes), 4)), np.zeros(len(TALLY)))


@functools.cache
def no_terms() -> Terms:
    return Reindexing(Assembly([], [])).of_subterms()


def _form_of(k: int, forms: dict[int, int]) -> int:
    while k in forms:
        k = forms[k]
    return k


class _Copies:
    """For each new node and operand, the old one that it is a copy of, and what differs."""

    def __init__(self, first_edges: list[int]) -> None:
        self._first_edges = first_edges
        self.sources: list[int] = []
        self.spans: list[tuple[int, int]] = []
        self.occurrences: list[int] = []
        self.edges: list[int] = []
        self.targets: list[int] = []
        self.terms: list[tuple[int, ...]] = []
        self.inputs: list[tuple[Any, ...]] = []

    def add(
        self, root: int, operations: dict[int, list[int]], forms: dict[int, int], directions: dict[int, int]
    ) -> None:
        """Only a steady term has `directions`."""
        operations = {k: [_form_of(operand, forms) for operand in found] for k, found in operations.items()}
        first, first_input = len(self.sources), len(self.inputs)
        unused = self._add_occurrences(operations, directions)
        inner, places = len(self.sources), dict[int, int]()
        for k, operands in operations.items():
            places[k] = len(self.sources)
            self.sources.append(k)
            self.spans.append((len(self.edges), len(self.edges) + len(operands)))
            self.edges += range(self._first_edges[k], self._first_edges[k] + len(operands))
            self.targets += [places[one] if one in places else next(unused[one]) for one in operands]
        self.terms.append(
            (root, first, inner, len(self.sources), first_input, len(self.inputs), 0, 0, bool(directions))
        )

    def _add_occurrences(
        self, operations: dict[int, list[int]], directions: dict[int, int]
    ) -> dict[int, Iterator[int]]:
        counts: dict[int, int] = {}
        for operand in (one for operands in operations.values() for one in operands if one not in operations):
            counts[operand] = counts.get(operand, 0) + 1
        places = {}
        for k, count in counts.items():
            own = range(len(self.sources), len(self.sources) + count)
            self.inputs.append((0.0,) * 6 + (k, own.start, own.stop, directions.get(k, 0)))
            self.sources += [k] * count
            self.spans += [(0, 0)] * count
            self.occurrences += own
            places[k] = iter(own)
        return places
