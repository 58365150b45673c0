"""A linear model as one sparse matrix. It needs no presolve of ours, and no tape to search."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.audit.literal import LiteralTape
from ddlang.compiler.audit.samples import sample_points
from ddlang.compiler.ir.assembly import in_floats
from ddlang.compiler.ir.draft import Draft, draft_of
from ddlang.compiler.ir.scalars import is_storable
from ddlang.limits.deadline import in_time
from ddlang.model.graph import Expression, Operator
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Floats
from ddlang.numerics.rounding import EPSILON
from ddlang.numerics.sparse import Rows


def _is_linear(node: Expression) -> bool:
    if node.operator is Operator.CALL:
        return node.is_constant and node.payload.built_in
    if node.operator is Operator.PRODUCT:
        return node.operands[0].is_constant or node.operands[1].is_constant
    if node.operator is Operator.QUOTIENT:
        return node.operands[1].is_constant
    return node.operator is not Operator.POWER or node.is_constant


class LinearRows:
    """Each row's left side less its right, and last the objective to minimize, as `TypedRows` has them.

    Row i is `(values.x + constants[i])/divisors[i]`, where the divisor makes decimals whole if it can.
    Each true coefficient is within its error of its value, and each constant between its two ends.
    """

    def __init__(self, draft: Draft) -> None:
        bodies = draft.bodies()
        numbers = [in_floats(tuple(body.terms.values()), body.constant) for body in in_time(bodies)]
        table = np.array([one[:3] for one in numbers], float)
        self.constants, self.divisors = table[:, :2], table[:, 2]
        pairs = np.array([pair for one in numbers for pair in one[3]], float).reshape(-1, 2)
        self.values, self.errors = pairs.T.copy()
        self.columns = np.array([node.payload for body in bodies for node in body.terms], np.int32)
        self.starts = np.cumsum([0, *(len(body.terms) for body in bodies)]).astype(np.int32)
        self.rows = np.repeat(np.arange(len(bodies)), np.diff(self.starts))
        self.slopes: Floats = self.values / self.divisors[self.rows]

    def totals(self, entries: Floats) -> Floats:
        return np.bincount(self.rows, entries, len(self.divisors)).astype(float)

    def at(self, point: Floats) -> tuple[Floats, Floats]:
        """The rows' values in floats, and the gradients' entries."""
        totals = self.totals(self.values * point[self.columns]) + self.constants.mean(axis=1)
        return totals / self.divisors, self.slopes


class LinearProgram:
    """Every feasible point is in `box` and meets `rows`. `cost` encloses the stored objective's slopes."""

    def __init__(self, problem: Problem, draft: Draft) -> None:
        self.problem, self.typed = problem, LinearRows(draft)
        typed, end = self.typed, self.typed.starts[-2]
        self.box = np.array([bounds.floats for bounds in draft.bounds.values()])
        limits = np.array([row.floats for row in draft.rows]).reshape(-1, 2)
        # Each limit is 0 or infinite, so nothing is rounded.
        sides = limits - typed.constants[:-1, ::-1]
        self.rows = Rows(
            typed.starts[:-1], typed.columns[:end], typed.values[:end], typed.errors[:end], sides.copy()
        )
        values, errors = typed.values[end:, None], typed.errors[end:, None]
        self.cost = np.zeros_like(self.box)
        self.cost[typed.columns[end:]] = np.where(
            errors > 0, np.nextafter(values + errors * [-1, 1], [-np.inf, np.inf]), values
        )

    @classmethod
    def of(cls, problem: Problem) -> LinearProgram | None:
        """None unless the model is linear as typed, in continuous variables. It may raise Refuted."""
        if any(variable.integer for variable in problem.variables):
            return None
        if not all(map(_is_linear, problem.nodes())):
            return None
        draft = draft_of(problem)
        # A constant that may be undefined stays behind as a node, or as a guard.
        is_plain = all(
            node.support and not node.operands and is_storable(coefficient)
            for body in draft.bodies()
            for node, coefficient in body.terms.items()
        )
        if draft.circuit.guards or not (draft.variables and is_plain):
            return None
        program = cls(problem, draft)
        return program if np.isfinite(program.typed.constants).all() else None

    def passes_audit(self, point: Floats) -> bool:
        """Whether the matrix agrees with the model as typed, at this point and at a few samples."""
        typed, is_integer = self.typed, np.zeros(len(point), bool)
        points = np.vstack([point, sample_points(self.box, is_integer, [], 4)])
        literal = LiteralTape(self.problem).over(points[:, :, None].repeat(2, axis=2))
        for x, ranges in zip(points, literal.ranges, strict=True):
            sizes = np.abs(x[typed.columns])
            size = typed.totals(np.abs(typed.values) * sizes) + np.abs(typed.constants).max(axis=1)
            doubt = typed.totals(typed.errors * sizes) + np.ptp(typed.constants, axis=1)
            reach = 2 * (doubt + EPSILON * (np.diff(typed.starts) + 3) * size) / typed.divisors
            values = typed.at(x)[0]
            if not ((values - reach <= ranges[:, 1]) & (values + reach >= ranges[:, 0])).all():
                return False
        return bool(literal.is_defined.all())
