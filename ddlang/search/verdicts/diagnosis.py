"""Say in the model's own names why a run did not end as optimal."""

from __future__ import annotations

import math

import numpy as np

from ddlang.compiler.program import Program
from ddlang.errors import listed
from ddlang.numerics.jit import Flags, Matrix

_PLAIN_ERROR = 1e-9


def _unbounded_variables(program: Program, box: Matrix) -> list[str]:
    names = [program.problem.variables[index].name for index in program.free]
    is_open = np.isinf(program.box[: len(names)]) & (np.abs(box[: len(names)]) > 1e12)
    sides = {(True, False): "a lower bound", (False, True): "an upper bound", (True, True): "finite bounds"}
    return [
        f"{name} {sides[tuple(ends)]}"
        for name, ends in zip(names, is_open.tolist(), strict=True)
        if any(ends)
    ]


def unsteady(program: Program, variables: Matrix) -> Flags:
    """The nodes at or above a pole, a jump or an edge of a domain in this tiny box."""
    if (box := program.bounder.box_over(variables)) is None:
        return np.zeros(len(program.nodes), bool)
    is_wide = ~(box[:, 1] - box[:, 0] <= 1e-7 * (1 + np.abs(box).min(axis=1))) | ~program.bounder.was_defined
    is_wide |= np.isinf(box).any(axis=1)
    return np.asarray(is_wide)


def _first_operation(program: Program, is_marked: Flags) -> str:
    for index in np.flatnonzero(is_marked).tolist():
        node = program.nodes[index]
        if node.operands and node.origin is not None:
            return node.origin.description
    return ""


def why_stalled(program: Program, stuck: Matrix | None) -> str:
    wanted = _unbounded_variables(program, program.box if stuck is None else stuck)
    if wanted:
        return f"the model cannot be bounded far from the origin; give {listed(wanted)}"
    if stuck is None:
        return "what is left cannot be split or bounded"
    names = [program.problem.variables[index].name for index in program.free]
    place = listed(
        [f"{name} = {0.5 * a + 0.5 * b:.9g}" for name, (a, b) in zip(names, stuck.tolist(), strict=True)]
        or ["the only point"]
    )
    if vague := [f for f in program.functions if f.absolute_error > _PLAIN_ERROR]:
        errors = listed([f"{function.name} ({function.absolute_error:g})" for function in vague])
        return f"the declared error of {errors} may leave the gap open near {place}; a larger gap would help"
    if culprit := _first_operation(program, unsteady(program, stuck)):
        advice = "a bound that keeps its argument away from there would help"
        return f"{culprit} cannot be bounded near {place}; {advice}"
    return f"rounding leaves the gap open near {place}; a larger gap, or tighter bounds on these, would help"


def why_open(program: Program, bound: float) -> str:
    """What to add to the message of a run that was stopped."""
    if bound > -math.inf:
        return ""
    if wanted := _unbounded_variables(program, program.box):
        return f"; there is no finite bound, and it may help to give {listed(wanted)}"
    culprit = _first_operation(program, np.isinf(program.box[:, 0]) | np.isinf(program.box[:, 1]))
    return culprit and f"; {culprit} has no finite range, and a tighter bound on its argument may help"
