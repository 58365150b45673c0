"""Find the variables that rows define, in an order in which each can be computed from the rest."""

from __future__ import annotations

import functools
import heapq
import math
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from ddlang.compiler.analysis.blocks import find_blocks
from ddlang.compiler.ir.draft import Constraint, Draft
from ddlang.compiler.ir.history import Removal
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import is_whole, nearest_float, reciprocal, sign_of
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild
from ddlang.limits.deadline import in_time
from ddlang.numerics.tape import VARIABLE
from ddlang.tuning import thresholds

#: The state of a recurrence gains terms in each step. Once so many are copied, each further state is a node.
_MOST_TERMS_COPIED = 100_000


class Definition(NamedTuple):
    variable: Node
    row: Constraint

    @property
    def value(self) -> Affine:
        body = self.row.body
        rest = Affine({node: c for node, c in body.terms.items() if node is not self.variable}, body.constant)
        return rest.scaled(-reciprocal(body.terms[self.variable]))


class _Equation(NamedTuple):
    row: Constraint
    variables: set[Node]
    #: Those that occur only as a term of their own: continuous ones, and endless integers that stay whole.
    solvable: set[Node]


def _inner_variables(body: Affine) -> set[Node]:
    inner = nodes_under(node for node in body.terms if node.operation != VARIABLE)
    return {node for node in inner if node.operation == VARIABLE}


def _is_whole_for(body: Affine, variable: Node) -> bool:
    unit = body.terms[variable]
    return isinstance(unit, Fraction) and all(
        is_whole(c * (1 / unit)) for c in (*body.terms.values(), body.constant)
    )


def _equation(row: Constraint, is_endless: Callable[[Node], bool]) -> _Equation:
    inner = _inner_variables(row.body)
    plain = {node for node in row.body.terms if node.operation == VARIABLE}
    solvable = {node for node in plain - inner if not node.integral and sign_of(row.body.terms[node])}
    if all(node.integral for node in row.body.terms):
        solvable = {node for node in plain - inner if is_endless(node) and _is_whole_for(row.body, node)}
    return _Equation(row, plain | inner, solvable)


def _tight_inequalities(draft: Draft) -> list[Definition]:
    """Rows like t >= f(x) that alone hold back a variable of the objective. An optimum makes them tight."""
    pulled = (draft.bounds[node.payload] for node in draft.objective.terms if node.operation == VARIABLE)
    if all(bounds.lower is not None and bounds.upper is not None for bounds in pulled):
        return []
    roots = [node for body in draft.bodies() for node in body.terms if node.operation != VARIABLE]
    inner = set(nodes_under(roots + draft.circuit.guards))
    uses = Counter(node for row in draft.rows for node in row.body.terms)
    found = []
    for row in draft.rows:
        for node, coefficient in () if row.is_equation else row.body.terms.items():
            if node.operation != VARIABLE or node.integral or uses[node] > 1 or node in inner:
                continue
            pull = -sign_of(draft.objective.terms[node]) if node in draft.objective.terms else 0
            bounds, push = draft.bounds[node.payload], pull * sign_of(coefficient)
            is_held = push != 0 and (row.upper if push > 0 else row.lower) is not None
            if is_held and (bounds.upper if pull > 0 else bounds.lower) is None:
                found.append(Definition(node, row))
                break
    return found


def _peel(
    equations: list[_Equation], width: Callable[[Node], float], least_width: float, uses: Counter[Node]
) -> list[Definition]:
    """Take a variable that only one remaining equation has: the widest, and then one that no other row has.

    If there is none, give up a row.
    """
    holders: dict[Node, set[int]] = {}
    for number, equation in enumerate(equations):
        for node in equation.variables:
            holders.setdefault(node, set()).add(number)
    ready: list[tuple[float, int, int, int, Node]] = []

    def offer(node: Node) -> None:
        if len(holders[node]) == 1 and width(node) >= least_width:
            (number,) = holders[node]
            if node in equations[number].solvable:
                heapq.heappush(ready, (-width(node), uses[node] > 1, -node.serial, number, node))

    for node in holders:
        offer(node)
    remaining, definitions = set(range(len(equations))), []
    tears = sorted(remaining, key=lambda k: (not equations[k].solvable, len(equations[k].variables)))
    hopeless = [k for k in tears if all(width(node) < least_width for node in equations[k].solvable)]
    while remaining:
        if hopeless or not ready:
            number = (hopeless or tears).pop()
        else:
            *_, number, node = heapq.heappop(ready)
            if number in remaining:
                definitions.append(Definition(node, equations[number].row))
        if number in remaining:
            remaining.remove(number)
            for node in equations[number].variables:
                holders[node].discard(number)
                offer(node)
    return definitions[::-1]


def _widths(draft: Draft) -> Callable[[Node], float]:
    @functools.cache
    def width(node: Node) -> float:
        bounds = draft.bounds[node.payload]
        if bounds.lower is None or bounds.upper is None:
            return math.inf if bounds.lower is bounds.upper else 1e300
        return min(1e299, nearest_float(bounds.upper + -bounds.lower))

    return width


def all_definitions(draft: Draft, least_width: float = 0.0) -> list[Definition]:
    """Each definition's row has no variable that a later one defines."""
    if least_width == math.inf and all(bounds.has_limits for bounds in draft.bounds.values()):
        return _tight_inequalities(draft)
    width, rows = _widths(draft), [row for row in draft.rows if row.is_equation]
    equations = [_equation(row, lambda node: width(node) >= 1e300) for row in in_time(rows)]
    uses = Counter(node for row in draft.rows for node in row.body.terms)
    return _peel(equations, width, least_width, uses) + _tight_inequalities(draft)


def _leaves_few(rebuild: Rebuild, definitions: list[Definition]) -> bool:
    """A slack, which is one term of one row, never needs a split."""
    old = rebuild.old
    left = set(old.variables.values()) - {definition.variable for definition in definitions}
    uses = Counter(node for row in old.rows for node in row.body.terms)
    slacks = [node for node in left if uses[node] <= 1 and not node.integral and node not in rebuild.operands]
    return len(left) - len(slacks) <= thresholds.FEW_VARIABLES and len(left) <= thresholds.MOST_BOX_VARIABLES


def _joins_blocks(draft: Draft, definitions: list[Definition]) -> bool:
    """Whether they would put one block's variable into another's term."""
    rows = [row.body for row in draft.rows]
    blocks = find_blocks(list(draft.variables.values()), draft.objective, rows) if definitions else None
    if blocks is None or len(blocks.members) < thresholds.FEWEST_BLOCKS_KEPT:
        return False
    coupling, inner = (
        {draft.rows[k].row for k in blocks.coupling},
        set().union(*map(_inner_variables, draft.bodies())),
    )
    return any(row.row in coupling and variable in inner for variable, row in definitions)


class Elimination(Presolver):
    """If few variables would be left, every definition is used. Otherwise only those of free variables."""

    name = "elimination"

    def __init__(self, rebuild: Rebuild) -> None:
        super().__init__(rebuild)
        old = rebuild.old
        integers = (old.bounds[index] for index, node in old.variables.items() if node.integral)
        bounded = sum(bounds.lower is not None and bounds.upper is not None for bounds in integers)
        # A row defines one variable at most, and never a bounded integer.
        may_leave_few = max(len(old.variables) - len(old.rows), bounded) <= thresholds.MOST_BOX_VARIABLES
        self._definitions = all_definitions(rebuild.old) if may_leave_few else []
        if not _leaves_few(rebuild, self._definitions) or _joins_blocks(rebuild.old, self._definitions):
            self._definitions = all_definitions(rebuild.old, math.inf)
        self.removed = [definition.variable for definition in self._definitions]

    def define(self) -> None:
        rebuild, copied = self.rebuild, 0
        for definition in in_time(self._definitions):
            variable, value = definition.variable, rebuild.rebuilt(definition.value)
            is_bounded = rebuild.old.bounds[variable.payload].has_limits
            if len(value.terms) > 1 and variable in rebuild.operands and is_bounded:
                # Only as a node of its own does it bring its bounds into the operations on it.
                value = Affine.of(self.circuit.node_of(rebuild.improved(value)))
            else:
                copied += (growth := max(0, len(value.terms) - len(definition.row.body.terms)))
                # One use is the definition itself.
                uses = rebuild.uses[variable] - 1
                value = rebuild.shared(value, uses + 1 if growth and copied > _MOST_TERMS_COPIED else uses)
            rebuild.remove(variable, Removal.DEFINED, value, definition.row.row)
