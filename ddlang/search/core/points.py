"""Subproblems that have shrunk to a point."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ddlang.compiler.ir.draft import Refuted
from ddlang.compiler.program import compile_problem
from ddlang.numerics.jit import Matrix
from ddlang.search.core.engine import Context


def bound_at_point(context: Context, box: Matrix) -> float:
    """Try the ends of a box of the variables that cannot be split, and bound it if it is one point.

    Floats cannot tell on which side of a jump an inexact value lies. Compiling the model again with
    the variables fixed can, as the compiler works in fractions wherever values are rational.
    """
    program, problem = context.program, context.program.problem
    # Tightening leaves ends between integers, and a range with one integer in it is a point.
    is_integer = program.integral[: program.count, None]
    box = np.where(is_integer, np.stack([np.ceil(box[:, 0]), np.floor(box[:, 1])], axis=1) + 0.0, box)
    if (box[:, 0] > box[:, 1]).any():
        return math.inf
    if not np.isfinite(box).all():
        return -math.inf
    if (box[:, 0] != box[:, 1]).any():
        for end in box.T:
            context.primal.offer(end)
        return -math.inf
    context.incumbent.offer(program.full_point(box[:, 0]))
    with context.clock.part("checks"):
        variables = list(problem.variables)
        for index, x in zip(program.free, box[:, 0].tolist(), strict=True):
            value = problem.graph.number(Fraction(x), doubt=0.0)
            variables[index] = replace(variables[index], lower=value, upper=value)
        try:
            fixed = compile_problem(
                replace(problem, variables=variables), context.options.disable, context.clock
            )
        except Refuted:
            return math.inf
    return math.inf if fixed.is_empty else float(fixed.box[fixed.objective, 0])
