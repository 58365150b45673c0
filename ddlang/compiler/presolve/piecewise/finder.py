"""Find the helpers of conditions that occur only in piecewise functions of one inner expression."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.draft import Draft
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import ends, is_definite
from ddlang.compiler.ir.sums import opened, variables_under
from ddlang.compiler.presolve.piecewise.breaks import Unsettled
from ddlang.compiler.presolve.piecewise.pieces import Piecewise
from ddlang.compiler.presolve.piecewise.shapes import (
    Shape,
    Shapes,
    difference_under,
    inner_expressions,
    is_even,
)
from ddlang.limits.deadline import in_time
from ddlang.numerics.tape import VARIABLE

INF = math.inf
#: Each piece takes a pass over the whole choice.
_MOST_HELPERS = 32
_FEW_HELPERS = 8
_NONE: frozenset[Node] = frozenset()


class Found(NamedTuple):
    """Some terms of a sum, which are `function` of `inner`, or of its absolute value if it `is_folded`."""

    terms: Affine
    helpers: frozenset[Node]
    function: Piecewise
    inner: Node
    is_folded: bool
    #: The range of `inner` that this relies on, which follows from the variables' own bounds.
    premise: tuple[float, float] | None


class Finder:
    """`steps` has the helpers that can go, each with what it equals.

    What replaces them is in `bodies`, by the body's id, and in `operands`. The `guards` hold everywhere.
    """

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        steps = _steps_of(draft)
        terms = [node for body in draft.bodies() for node in body.terms]
        #: The helpers under each node that has any, or None if they are many.
        self._under: dict[Node, frozenset[Node] | None] = {helper: frozenset([helper]) for helper in steps}
        for node in in_time(nodes_under(terms + draft.circuit.guards) if steps else ()):
            if sets := [self._under[operand] for operand in node.operands if operand in self._under]:
                self._under[node] = _union(sets)
        self._kept = {helper for helper, step in steps.items() if step in self._under}
        self._steps = {helper: step for helper, step in steps.items() if helper not in self._kept}
        self._shapes = Shapes(self._steps)
        self._functions: dict[tuple[Shape, float, float], Piecewise | None] = {}

        own = {number for helper in self._steps for number in draft.helper_rows[helper.payload]}
        bodies = [row.body for row in draft.rows if row.row not in own] + [draft.objective]
        self._pending: list[Node] = []
        in_bodies = {id(body): self._split(body) for body in in_time(bodies)}
        in_guards = {guard: self._as_guard(guard) for guard in draft.circuit.guards if guard in self._under}
        in_operands: dict[Node, list[Found]] = {}
        guarded = {node for guard, found in in_guards.items() if not found for node in guard.operands}
        for node in in_time(self._pending):
            if node not in in_operands and node in self._under:
                in_operands[node] = self._split(opened(node), node in guarded)
        self._spread([*in_bodies.values(), *in_guards.values(), *in_operands.values()])

        self.steps = {helper: step for helper, step in self._steps.items() if helper not in self._kept}
        self.bodies = {key: left for key, found in in_bodies.items() if (left := self._left(found))}
        self.operands = {node: left for node, found in in_operands.items() if (left := self._left(found))}
        self.guards = {guard: left[0] for guard, found in in_guards.items() if (left := self._left(found))}

    def _spread(self, lists: list[list[Found]]) -> None:
        """A function that has one binary in it keeps them all."""
        others: dict[Node, list[frozenset[Node]]] = {}
        for one in (one for found in lists for one in found):
            for helper in one.helpers:
                others.setdefault(helper, []).append(one.helpers)
        pending = list(self._kept)
        while pending:
            new = _NONE.union(*others.get(pending.pop(), ())) - self._kept
            self._kept |= new
            pending += new

    def _left(self, found: list[Found]) -> list[Found]:
        return [one for one in found if one.helpers.isdisjoint(self._kept)]

    def _as_guard(self, guard: Node) -> list[Found]:
        helpers = self._under[guard]
        if helpers and (found := self._function_of(Affine.of(guard), helpers, Affine())):
            return [found]
        self._pending += guard.operands
        return []

    def _split(self, total: Affine, is_guarded: bool = False) -> list[Found]:
        """The functions in a sum. What is under its other terms is looked at later."""
        found, free = [], total.without(self._under)
        for part, helpers in self._parts(total):
            one = self._function_of(part, helpers, free) if helpers else None
            if one and self._pays(one, is_guarded):
                found.append(one)
                for node in one.terms.terms:
                    free.terms.pop(node, None)
            else:
                self._kept.update(node for node in part.terms if node.operation == VARIABLE)
                self._pending += [operand for node in part.terms for operand in node.operands]
        return found

    def _pays(self, found: Found, is_guarded: bool) -> bool:
        """A binary is the best form of a staircase, and of a broken line in one variable that jumps.

        It also keeps a jump away from the edge of a domain, and spares a small model the splits along a jump
        that lies askew to its variables or at an irrational point.
        """
        function, has_one_variable = found.function, len(variables_under(found.inner)) == 1
        is_askew = not (has_one_variable and all(map(is_definite, function.breaks)))
        needs_binary = is_guarded or (has_one_variable and function.is_broken_line)
        needs_binary |= is_askew and len(self._steps) <= _FEW_HELPERS
        return not (function.is_staircase or (function.has_jumps and needs_binary))

    def _parts(self, total: Affine) -> Iterator[tuple[Affine, frozenset[Node] | None]]:
        """The terms that have helpers, in parts that share none."""
        sets = {node: self._under[node] for node in total.terms if node in self._under}
        users: dict[Node, list[Node]] = {}
        for node, helpers in sets.items():
            for helper in helpers or ():
                users.setdefault(helper, []).append(node)
        seen: set[Node] = set()
        for first in sets:
            members = [] if first in seen else [first]
            seen.add(first)
            for node in members:
                for helper in sets[node] or ():
                    members += (new := [other for other in users.pop(helper, ()) if other not in seen])
                    seen.update(new)
            if members:
                yield (
                    Affine({node: total.terms[node] for node in members}),
                    _union([sets[n] for n in members]),
                )

    def _function_of(self, part: Affine, helpers: frozenset[Node], free: Affine) -> Found | None:
        if not helpers.isdisjoint(self._kept):
            return None
        difference = difference_under(self._steps[min(helpers, key=lambda node: node.serial)])
        for inner in inner_expressions(difference) if difference else ():
            if any(self._shapes.value_of(node, inner) is None for node in part.terms):
                continue
            # In b + z*(a - b), the terms of b belong to the choice.
            terms = Affine(dict(part.terms))
            for node in nodes_under(part.terms, [inner]):
                is_curve = node in free.terms and node.operands and node is not inner
                if is_curve and self._shapes.value_of(node, inner) is not None:
                    terms.terms[node] = free.terms[node]
            if shape := self._shapes.of(terms, helpers, inner):
                folded = self._shapes.folded(shape)
                if fitted := self._fitted(folded or shape, inner, folded is not None):
                    return Found(terms, helpers, fitted[0], inner, folded is not None, fitted[1])
        return None

    def _fitted(
        self, shape: Shape, inner: Node, is_folded: bool
    ) -> tuple[Piecewise, tuple[float, float] | None] | None:
        """For all arguments, unless the declared range saves a piece or keeps a branch in its domain."""
        lower, upper = premise = self._declared.get(inner, (-INF, INF))
        if is_folded:
            lower, upper = max(0.0, lower, -upper), max(-lower, upper)
        function = self._piecewise(shape, 0.0 if is_folded or is_even(inner) else -INF, INF)
        if function and all(lower <= ends(point)[0] and ends(point)[1] <= upper for point in function.breaks):
            return function, None
        function = self._piecewise(shape, lower, upper)
        return (function, premise) if function else None

    def _piecewise(self, shape: Shape, lower: float, upper: float) -> Piecewise | None:
        if (key := (shape, lower, upper)) not in self._functions:
            self._functions[key] = None
            with suppress(Unsettled):
                self._functions[key] = Piecewise(*key)
        return self._functions[key]

    @functools.cached_property
    def _declared(self) -> dict[Node, tuple[float, float]]:
        """Rows and domains are left out: a range must not come of a condition that it serves to drop."""
        bounds = {node: self._draft.bounds[index].floats for index, node in self._draft.variables.items()}
        bounder = Bounder.of(list(self._steps.values()), bounds)
        box = bounder.limits.copy()
        return (
            dict(zip(bounder.nodes, map(tuple, box.tolist()), strict=True)) if bounder.narrow(box, 0) else {}
        )


def _steps_of(draft: Draft) -> dict[Node, Node]:
    steps = {}
    for index, numbers in draft.helper_rows.items():
        if (helper := draft.variables.get(index)) is not None:
            term = draft.rows[numbers[0]].body.minus(Affine.of(helper))
            if term.only_term and term.only_term[1] == -1 and term.constant == 0:
                steps[helper] = term.only_term[0]
    return steps


def _union(sets: list[frozenset[Node] | None]) -> frozenset[Node] | None:
    known = [one for one in sets if one is not None]
    whole = known[0] if len(known) == 1 else _NONE.union(*known)
    return whole if len(known) == len(sets) and len(whole) <= _MOST_HELPERS else None
