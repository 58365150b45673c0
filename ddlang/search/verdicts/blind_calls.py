"""Refuse a search that a declaration has made hopeless, by leaving an argument with no usable fact.

Such a function is bounded only while that argument is fixed. A model may fix it, or not need the bound, so
the declaration alone is no reason to refuse.
"""

from __future__ import annotations

import numpy as np

from ddlang.compiler.program import Program
from ddlang.errors import listed
from ddlang.functions.facts import Function
from ddlang.functions.wording import BLIND_HINT, show_blindness
from ddlang.numerics.jit import Matrix
from ddlang.numerics.tape import LOWER, UPPER
from ddlang.search.core.engine import Context

#: The work before a refusal. Where a variable has no bound, the model may yet turn out to be unbounded.
_PATIENCE, _PATIENCE_WITHOUT_BOUNDS = 0.05, 2.0
_RADIUS, _ROUNDS = 1e-6, 20


def _varying(program: Program, index: int, box: Matrix) -> list[int]:
    """The arguments of a call that have no fact, and that no split of this box can fix."""
    operands = program.bounder.operands_of(index)
    blind = [(k, operands[k]) for k in program.nodes[index].payload.blind_arguments]
    return [k for k, node in blind if box[node, LOWER] < box[node, UPPER] and not program.integral[node]]


class BlindCalls:
    def __init__(self, context: Context) -> None:
        self._context, program = context, context.program
        is_any = any(function.blind_arguments for function in program.functions)
        calls = np.flatnonzero(program.bounder.is_call).tolist() if is_any else []
        self._calls = [index for index in calls if _varying(program, index, program.box)]
        self.are_present = bool(self._calls)
        is_bounded = np.isfinite(program.box[: program.count]).all()
        self._due = context.clock.work + (_PATIENCE if is_bounded else _PATIENCE_WITHOUT_BOUNDS)

    @property
    def words(self) -> str:
        """What is missing, or "" if nothing is."""
        program = self._context.program
        found = {
            show_blindness(program.nodes[k].payload, _varying(program, k, program.box)) for k in self._calls
        }
        return listed(sorted(found)) if found else ""

    def refuse_if_hopeless(self, bound: float) -> None:
        """It is if the objective has no bound even right around a feasible point."""
        context = self._context
        program, point = context.program, context.incumbent.point
        if bound > -np.inf or point is None or context.clock.work < self._due:
            return
        self._due = 2 * context.clock.work
        box, x = program.limits.copy(), point[list(program.free)]
        radii = np.where(program.integral[: program.count], 0.0, _RADIUS * (1 + np.abs(x)))
        box[: program.count, LOWER] = np.maximum(box[: program.count, LOWER], x - radii)
        box[: program.count, UPPER] = np.minimum(box[: program.count, UPPER], x + radii)
        if not program.bounder.narrow(box, _ROUNDS) or box[program.objective, LOWER] > -np.inf:
            return
        for index in self._calls:
            if np.isinf(box[index]).any() and (places := _varying(program, index, box)):
                function: Function = program.nodes[index].payload
                message = f"{show_blindness(function, places)}, so the objective has no bound"
                raise function.refusal(message, BLIND_HINT)
