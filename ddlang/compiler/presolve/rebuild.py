"""One round of presolve: the draft is built again, and its presolvers step in as it goes.

What recovers a removed variable goes on the postsolve stack, and not into the new draft. A condition of being
defined comes only from the typed model's own operations, or from a row of the table that keeps them.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Container, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.draft import Constraint, Draft
from ddlang.compiler.ir.history import Premise, Recovery, Removal
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.presolve.conditions import Conditions, is_always_defined
from ddlang.errors import ModelError
from ddlang.limits.clock import Clock
from ddlang.limits.deadline import in_time
from ddlang.numerics.tape import LINEAR, VARIABLE
from ddlang.tuning import prices
from ddlang.tuning.techniques import Technique

INFERENCE_ROUNDS = 50
_MOST_TERMS_COPIED = 3


class WrongSteps(ModelError):
    """The compiled model is not the typed one. With no `steps`, none of presolve is to blame."""

    def __init__(self, steps: Sequence[str], fault: str) -> None:
        culprit = f"the presolve step {' and '.join(map(repr, steps))}" if steps else "the compiler"
        hint = "This is a fault in ddlang, unless a function of yours strays from its facts or its error."
        super().__init__(f"{culprit} disagrees with the model as typed: {fault}", hint=hint)
        self.steps = tuple(steps)


class Presolver(Technique):
    """It overrides the steps that it needs. `applies` gets the old draft."""

    #: The operations that `operation` is asked about. LINEAR stands for `sum`.
    operations: ClassVar[tuple[int, ...]] = ()
    #: Whether it stands for several steps, and reports each change under that step's name.
    counts_itself: ClassVar[bool] = False

    def __init__(self, rebuild: Rebuild) -> None:
        self.rebuild, self.circuit = rebuild, rebuild.new.circuit
        #: The old variables that `define` gives a value.
        self.removed: Collection[Node] = ()

    def define(self) -> None:
        """Call `rebuild.remove` for the removed variables, and add any rows to the new draft."""

    def revised(self, row: Constraint) -> list[Constraint] | None:
        """Better rows for an old one, in old nodes."""
        return None

    def body(self, total: Affine) -> Affine | None:
        """A new form of an old row's body, or of the objective."""
        return None

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        """A better form of an old node, given its new operands."""
        return None

    def sum(self, total: Affine) -> Affine | None:
        """A better form of a new sum."""
        return None


class Rebuild:
    """`ranges` hold at every feasible point of the old draft. `values` maps old nodes to the new draft."""

    def __init__(
        self, old: Draft, kinds: Sequence[type[Presolver]], disabled: Collection[str], clock: Clock
    ) -> None:
        self.old, self.disabled, self.clock = old, disabled, clock
        circuit = Circuit()
        self.new = Draft(circuit, functions=old.functions, history=old.history.continued(circuit))
        self.values: dict[Node, Affine] = {}
        #: Old guards that always hold, and removed variables whose bounds do.
        self.needless: set[Node] = set()
        self._premises: dict[Premise, None] = {}
        #: The new guards that stand for old ones, and who made each of the others.
        self._typed_guards: set[Node] = set()
        self._makers: dict[Node, str] = {}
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
        self.new.is_finite = bool(np.isfinite(box).all())
        operands = [operand for node in nodes_under(self.uses) for operand in node.operands]
        self.uses.update(operands)
        self.operands = set(operands)
        clock.charge(prices.COMPILED_NODE * len(box))
        self._presolvers = []
        for kind in kinds:
            with nullcontext() if kind.counts_itself else clock.part(kind.name):
                self._presolvers.append(kind(self))
        #: For each operation, the presolvers that look at it.
        self._asked = defaultdict[int, list[Presolver]](list)
        for presolver in self._presolvers:
            for operation in presolver.operations:
                self._asked[operation].append(presolver)
        self._body_makers = [one for one in self._presolvers if type(one).body is not Presolver.body]

    def finish(self) -> Draft:
        old, new = self.old, self.new
        self._keep_variables_except({node for presolver in self._presolvers for node in presolver.removed})
        # A definition may need the values of variables that a later presolver fixes.
        for presolver in reversed(self._presolvers):
            if type(presolver).define is Presolver.define:
                continue
            count = len(new.circuit.guards)
            with self.clock.part(presolver.name):
                presolver.define()
                self.count(presolver.name, "variables removed", len(presolver.removed))
            self._note_maker(presolver.name, count)
        for guard in in_time(old.circuit.guards):
            if guard not in self.needless:
                self.rebuilt(Affine.of(guard))
        for index, bounds in in_time(old.bounds.items()):
            if index in new.variables or (
                bounds.has_limits and old.variables.get(index) not in self.needless
            ):
                new.bounds[index] = bounds.with_body(self.rebuilt(bounds.body))
        spent = {recovery.row for recovery in new.history.frames[-1].recoveries} - {None}
        rows = [row for row in old.rows if row.row not in spent]
        for presolver in self._presolvers:
            if type(presolver).revised is not Presolver.revised:
                rows = self._revised(presolver, rows)
        new.rows += [row.with_body(self._body(row.body)) for row in in_time(rows)]
        new.objective = self._body(old.objective)
        new.circuit.origin = None
        new.history.premises += self._premises
        added = {guard: name for guard, name in self._makers.items() if guard not in self._typed_guards}
        _refuse_conditions(added, self._typed_guards, ())
        return new

    def _body(self, total: Affine) -> Affine:
        for presolver in self._body_makers:
            if found := self._ask(presolver, presolver.body, total):
                return found
        return self.improved(self.rebuilt(total))

    def _revised(self, presolver: Presolver, rows: list[Constraint]) -> list[Constraint]:
        guards = self.old.circuit.guards
        count = len(guards)
        with self.clock.part(presolver.name):
            found = [None if row.row is None else presolver.revised(row) for row in in_time(rows)]
            self.count(presolver.name, "rows", sum(map(bool, found)))
        _refuse_conditions(dict.fromkeys(guards[count:], presolver.name), guards[:count], self._premises)
        return [
            one if one is row else replace(one, is_revised=True)
            for row, better in zip(rows, found, strict=True)
            for one in ([row] if better is None else better)
        ]

    def count(self, step: str, what: str, amount: int = 1) -> None:
        """Note what the present step has changed."""
        if amount:
            self.clock.count(what, amount)
            if step not in self.new.history.steps:
                self.new.history.steps.append(step)

    def remove(
        self,
        variable: Node,
        removal: Removal,
        value: Affine,
        row: int | None = None,
        divisor: Affine | None = None,
    ) -> None:
        """With a divisor the variable has no value in the new draft: its presolver must rewrite each use."""
        self.values[variable] = value if divisor is None else Affine()
        self.new.history.frames[-1].recoveries.append(
            Recovery(variable.payload, removal, value, row, divisor)
        )

    def assume(self, node: Node, lower: float, upper: float, row: int | None = None) -> None:
        """Tell the audit that a new form may differ from the old one where an old node leaves this range."""
        self._premises[Premise(node, lower, upper, row)] = None

    def own_operation(self, node: Node, operands: Sequence[Affine]) -> Affine:
        """An old node's operation, with its condition. The operands must equal the node's own."""
        guards = self.new.circuit.guards
        count = len(guards)
        value = self.new.circuit.like(node, operands)
        if len(guards) > count:
            self._typed_guards.update(guards[count:])
        return value

    @contextmanager
    def as_rewrite(self, step: str) -> Iterator[None]:
        """For a row of the table, whose result has just the conditions of its pattern."""
        count = len(self.new.circuit.guards)
        with self.clock.part(step):
            yield
            self.count(step, "rewrites")
        self._typed_guards.update(self.new.circuit.guards[count:])

    def _note_maker(self, name: str, count: int) -> None:
        """Of the guards after the first `count`."""
        for guard in self.new.circuit.guards[count:]:
            self._makers.setdefault(guard, name)

    def _keep_variables_except(self, removed: set[Node]) -> None:
        for index, node in in_time(self.old.variables.items()):
            lower, upper = self.ranges[node]
            if node in removed:
                continue
            if lower == upper:
                self.remove(node, Removal.INFERRED, Affine(None, Fraction(lower)))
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
        return not (self.new.is_finite or all(map(math.isfinite, self.ranges.get(node, ()))))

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
        for presolver in self._asked[LINEAR]:
            total = self._ask(presolver, presolver.sum, total) or total
        return total

    def _ask(self, presolver: Presolver, step: Callable[..., Affine | None], *given: Any) -> Affine | None:
        if presolver.counts_itself:
            return step(*given)
        count = len(self.new.circuit.guards)
        with self.clock.part(presolver.name):
            found = step(*given)
            self.count(presolver.name, "rewrites", found is not None)
        self._note_maker(presolver.name, count)
        return found

    def rebuilt(self, value: Affine) -> Affine:
        values, circuit = self.values, self.new.circuit
        missing = [node for node in value.terms if node not in values]
        for node in in_time(nodes_under(missing, values) if missing else ()):
            if node not in values:
                circuit.origin, self.current = node.origin, node
                new = values[node] = self._rebuild(node, [*map(values.__getitem__, node.operands)])
                if self.has_infinite_range(node):
                    self._infinite.update(new.terms)
        self.current = None
        total = Affine(None, value.constant)
        for node, coefficient in value.terms.items():
            total.add(values[node], coefficient)
        return total

    def _rebuild(self, node: Node, operands: list[Affine]) -> Affine:
        if node.operation == LINEAR:
            total = self.new.circuit.like(node, operands)
            is_shared = len(total.terms) > _MOST_TERMS_COPIED and self.uses[node] > 1
            return self.shared(total, 2) if is_shared else self.improved(total)
        for presolver in self._asked[node.operation]:
            if found := self._ask(presolver, presolver.operation, node, operands):
                return found
        return self.own_operation(node, operands)


def _refuse_conditions(
    added: dict[Node, str], typed: Collection[Node], premises: Collection[Premise]
) -> None:
    """`added` has the guards that steps have made, each with its step's name."""
    conditions = Conditions(typed, premises) if added else None
    for guard, step in added.items():
        if conditions is not None and not (conditions.imply(guard) or is_always_defined(guard)):
            place = f" for {guard.origin.description}" if guard.origin else ""
            raise WrongSteps([step], f"it adds a condition{place}")
