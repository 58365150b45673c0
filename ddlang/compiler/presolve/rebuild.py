"""One round of presolve: the draft is built again, and its presolvers step in as it goes.

A reduction's undo needs no code: the new draft's `bounds` hold each old variable as an expression.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Container, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, ClassVar

from ddlang import prices
from ddlang.clock import Clock
from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.draft import Constraint, Draft
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.deadline import in_time
from ddlang.numerics.tape import LINEAR, VARIABLE
from ddlang.techniques import Technique

INFERENCE_ROUNDS = 50
_MOST_TERMS_COPIED = 3


class Presolver(Technique):
    """It overrides the steps that it needs. `applies` gets the old draft."""

    #: The operations that `operation` is asked about. LINEAR stands for `sum`.
    operations: ClassVar[tuple[int, ...]] = ()

    def __init__(self, rebuild: Rebuild) -> None:
        self.rebuild, self.circuit = rebuild, rebuild.new.circuit
        #: The old variables that `define` gives a value.
        self.removed: Collection[Node] = ()

    def define(self) -> None:
        """Set `rebuild.values` for the removed variables, and add any rows to the new draft."""

    def revised(self, row: Constraint) -> list[Constraint] | None:
        """Better rows for an old one, in old nodes."""
        return None

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        """A better form of an old node, given its new operands."""
        return None

    def sum(self, total: Affine) -> Affine | None:
        """A better form of a new sum."""
        return None


class Rebuild:
    """`ranges` hold at every feasible point of the old draft. `values` maps old nodes to the new draft."""

    def __init__(self, old: Draft, kinds: Sequence[type[Presolver]], clock: Clock) -> None:
        self.old, self.clock = old, clock
        self.new = Draft(
            Circuit(),
            functions=old.functions,
            definitions=dict(old.definitions),
            sent_to_bounds=set(old.sent_to_bounds),
        )
        self.values: dict[Node, Affine] = {}
        self.spent_rows: set[int | None] = set()
        #: The old node that is being rebuilt, if it is not a whole row.
        self.current: Node | None = None
        self._unbounded: set[Node] = set()
        self._infinite: set[Node] = set()
        self.limits = limits = old.limits()[0]
        self.uses = Counter(node for body in old.bodies() for node in body.terms)
        self.bounder = Bounder(list(old.variables.values()), [*limits, *self.uses], limits)
        box = self.bounder.limits.copy()
        box = box if self.bounder.narrow(box, INFERENCE_ROUNDS) else self.bounder.box({})
        self.ranges: dict[Node, list[float]] = dict(zip(self.bounder.nodes, box.tolist(), strict=True))
        operands = [operand for node in nodes_under(self.uses) for operand in node.operands]
        self.uses.update(operands)
        self.operands = set(operands)
        clock.charge(prices.COMPILED_NODE * 3 * len(box))
        self._presolvers = []
        for kind in kinds:
            with clock.part(kind.name):
                self._presolvers.append(presolver := kind(self))
                if presolver.removed:
                    clock.count("variables removed", len(presolver.removed))

    def finish(self) -> Draft:
        old, new = self.old, self.new
        self._keep_variables_except({node for presolver in self._presolvers for node in presolver.removed})
        # A definition may need the values of variables that a later presolver fixes.
        for presolver in reversed(self._presolvers):
            with self.clock.part(presolver.name):
                presolver.define()
        for guard in in_time(old.circuit.guards):
            self.rebuilt(Affine.of(guard))
        new.bounds = [replace(bounds, body=self.rebuilt(bounds.body)) for bounds in in_time(old.bounds)]
        rows = [row for row in old.rows if row.row is None or row.row not in self.spent_rows]
        for presolver in self._presolvers:
            if type(presolver).revised is not Presolver.revised:
                with self.clock.part(presolver.name):
                    found = [row.row is not None and presolver.revised(row) for row in in_time(rows)]
                    self.clock.count("rows", sum(map(bool, found)))
                rows = [one for row, better in zip(rows, found, strict=True) for one in better or [row]]
        new.rows += [replace(row, body=self.improved(self.rebuilt(row.body))) for row in in_time(rows)]
        new.objective = self.improved(self.rebuilt(old.objective))
        new.circuit.origin = None
        return new

    def _keep_variables_except(self, removed: set[Node]) -> None:
        for index, node in in_time(self.old.variables.items()):
            lower, upper = self.ranges[node]
            if node in removed:
                continue
            if lower == upper:
                self.values[node] = Affine(None, Fraction(lower))
                continue
            bounds = self.old.bounds[index]
            is_binary = node.integral and bounds.lower == 0 and bounds.upper == 1
            variable = self.new.circuit.variable(index, node.integral, is_binary)
            self.new.variables[index], self.values[node] = variable, Affine.of(variable)
            if math.isinf(lower) or math.isinf(upper):
                self._unbounded.add(variable)

    def is_unbounded(self, node: Node) -> bool:
        """Whether a new node may have a variable with an infinite range."""
        return bool(self._unbounded) and (
            node.support is None or not node.support.isdisjoint(self._unbounded)
        )

    def is_infinite(self, node: Node) -> bool:
        """Whether a new node came of one with an infinite range."""
        return node in self._infinite

    def has_infinite_range(self, node: Node) -> bool:
        """For an old node."""
        return not all(map(math.isfinite, self.ranges.get(node, ())))

    def under_singularities(self, spared: Container[Node] = ()) -> set[Node]:
        """The old nodes that feed a jump or a pole. A form that rounds more could not tell the side."""
        singular = [node for node in self.bounder.nodes if getattr(node.payload, "has_jumps", False)]
        singular += filter(self.has_infinite_range, self.old.circuit.guards)
        return set(nodes_under(one for node in singular if node not in spared for one in node.operands))

    def shared(self, value: Affine, uses: int) -> Affine:
        """A long sum with several uses becomes a node, and is not copied into each."""
        if len(value.terms) <= _MOST_TERMS_COPIED or uses <= 1:
            return value
        return Affine.of(self.new.circuit.node_of(self.improved(value)))

    def improved(self, total: Affine) -> Affine:
        if all(node.operation == VARIABLE for node in total.terms):
            return total
        for presolver in self._presolvers:
            if LINEAR in presolver.operations:
                total = self._ask(presolver, presolver.sum, total) or total
        return total

    def _ask(self, presolver: Presolver, step: Callable[..., Affine | None], *given: Any) -> Affine | None:
        with self.clock.part(presolver.name):
            found = step(*given)
            self.clock.count("rewrites", found is not None)
        return found

    def rebuilt(self, value: Affine) -> Affine:
        missing = [node for node in value.terms if node not in self.values]
        for node in in_time(nodes_under(missing, self.values) if missing else ()):
            if node not in self.values:
                self.new.circuit.origin, self.current = node.origin, node
                self.values[node] = self._rebuild(node, [self.values[operand] for operand in node.operands])
                if self.has_infinite_range(node):
                    self._infinite.update(self.values[node].terms)
        self.current = None
        total = Affine(None, value.constant)
        for node, coefficient in value.terms.items():
            total.add(self.values[node], coefficient)
        return total

    def _rebuild(self, node: Node, operands: list[Affine]) -> Affine:
        if node.operation == LINEAR:
            total = self.new.circuit.like(node, operands)
            is_shared = len(total.terms) > _MOST_TERMS_COPIED and self.uses[node] > 1
            return self.shared(total, 2) if is_shared else self.improved(total)
        for presolver in self._presolvers:
            if node.operation in presolver.operations and (
                found := self._ask(presolver, presolver.operation, node, operands)
            ):
                return found
        return self.new.circuit.like(node, operands)
