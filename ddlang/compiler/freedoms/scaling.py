"""Homogeneous coordinates for ratios, after Charnes and Cooper: each x is z/s, with z of size 1 and s > 0.

Exact rules give each expression a degree d and a form N(z, s), such that its value is N/s^d. An objective of
degree 0 then has no pole where the variables vanish together, and a value where they grow without end.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.freedoms.restatement import Copy, Restatement
from ddlang.compiler.ir.circuit import as_power
from ddlang.compiler.ir.draft import Draft, draft_of
from ddlang.compiler.ir.nodes import Node, nodes_under
from ddlang.compiler.ir.scalars import ONE, ZERO
from ddlang.compiler.presolve.elimination import all_definitions
from ddlang.compiler.presolve.rebuild import INFERENCE_ROUNDS
from ddlang.compiler.program import Program
from ddlang.limits.clock import Clock
from ddlang.model import digits, exact
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem, Relation, Row, Variable
from ddlang.numerics.jit import Floats
from ddlang.numerics.tape import QUOTIENT
from ddlang.tuning import prices

#: f(t*x, t*y, ...) is t^k*f(x, y, ...) for each t > 0, and is defined at the same points.
_POWERS = {"sqrt": ONE / 2, "cbrt": ONE / 3, "sqr": 2 * ONE, "sign": ZERO, "nonzero": ZERO}
_POWERS |= dict.fromkeys(("abs", "relu", "min", "max", "norm"), ONE)
_LOGARITHMS = ("log", "log2", "log10")
#: Where s is 0, the point is at infinity or any s will do.
_OTHER_SCALES = 1.0, 1e-8


class _Form(NamedTuple):
    top: Expression
    degree: Fraction


def _exponent(power: Expression) -> Fraction | None:
    exponent = power.operands[1]
    if not exponent.is_constant or any(part.doubt for part in reachable([exponent])):
        return None
    try:
        value = exact.evaluate(exponent)
    except exact.Undefined:
        return None
    return value if isinstance(value, Fraction) else None


class _Homogenizer(Copy):
    """Variable k is z/s^degrees[k], which is a change of variables whatever the degrees are."""

    def __init__(self, typed: Problem, degrees: dict[int, Fraction]) -> None:
        super().__init__(typed)
        self.degrees, self.scale = degrees, self.graph.variable(len(typed.variables))
        #: The operands with a degree of operations that have no rule. No form is right while there are any.
        self.obstacles: list[Expression] = []
        self.has_ratio = False

    def raised(self, form: _Form, degree: Fraction) -> Expression:
        """The same value's N for another degree."""
        if degree == form.degree:
            return form.top
        return self.graph.product(form.top, self.graph.power(self.scale, self.number(degree - form.degree)))

    def aligned(self, forms: Sequence[_Form]) -> tuple[list[Expression], Fraction]:
        degree = max(form.degree for form in forms)
        return [self.raised(form, degree) for form in forms], degree

    def forms(self, roots: Sequence[Expression]) -> dict[Expression, _Form]:
        forms: dict[Expression, _Form] = {}
        for part in reachable(roots):
            forms[part] = self._form(part, [forms[operand] for operand in part.operands])
        return forms

    def _form(self, part: Expression, operands: list[_Form]) -> _Form:
        graph, kind, degrees = self.graph, part.operator, [form.degree for form in operands]
        plain = graph.copy(part, [form.top for form in operands])
        if not any(degrees):
            return _Form(plain, self.degrees.get(part.payload, ZERO) if kind is Operator.VARIABLE else ZERO)
        name = part.payload.name if kind is Operator.CALL and part.payload.built_in else ""
        if kind is Operator.PRODUCT:
            return _Form(plain, degrees[0] + degrees[1])
        if kind is Operator.QUOTIENT:
            self.has_ratio |= degrees[1] > 0
            return _Form(plain, degrees[0] - degrees[1])
        if kind is Operator.POWER and (exponent := _exponent(part)) is not None:
            self.has_ratio |= exponent < 0
            return _Form(plain, degrees[0] * exponent)
        if name in _LOGARITHMS:
            self.has_ratio = True
            shift = graph.product(self.number(-degrees[0]), graph.copy(part, [self.scale]))
            return _Form(graph.sum([plain, shift]), ZERO)
        # A norm's first argument is its order.
        first = int(name == "norm")
        if (kind in (Operator.SUM, Operator.NEGATE) or name in _POWERS) and not any(degrees[:first]):
            tops, degree = self.aligned(operands[first:])
            return _Form(graph.copy(part, [*plain.operands[:first], *tops]), degree * _POWERS.get(name, ONE))
        self.obstacles += [operand for operand, degree in zip(part.operands, degrees, strict=True) if degree]
        return _Form(plain, ZERO)


class _Degrees(NamedTuple):
    #: The variables that scale together, with the degree 1.
    scaled: list[int]
    #: For those, and for the variables that rows define.
    of_variables: dict[int, Fraction]
    of_objective: Fraction


def _degrees(typed: Problem, draft: Draft, steady: Collection[int], clock: Clock) -> _Degrees | None:
    """None unless the model has a ratio. Variables under an operation with no rule keep their size."""
    definitions = {one.variable.payload: one.row.row for one in all_definitions(draft)}
    scaled = [
        index
        for index, node in draft.variables.items()
        if not (node.integral or node in draft.objective.terms or index in definitions or index in steady)
    ]
    while scaled:
        clock.charge(0.5 * prices.COMPILED_NODE * len(typed.graph))
        trial = _Homogenizer(typed, dict.fromkeys(scaled, ONE))
        for index, number in definitions.items():
            if number is not None and not typed.variables[index].integer:
                sides = typed.rows[number].left, typed.rows[number].right
                forms = trial.forms(sides)
                trial.degrees[index] = max(forms[side].degree for side in sides)
        forms = trial.forms(typed.expressions())
        if not trial.obstacles:
            degree = forms[typed.objective].degree if typed.objective else ZERO
            return _Degrees(scaled, trial.degrees, degree) if trial.has_ratio else None
        held = {part.payload for part in reachable(trial.obstacles) if part.operator is Operator.VARIABLE}
        definitions = {index: number for index, number in definitions.items() if index not in held}
        scaled = [index for index in scaled if index not in held]
    return None


def _reach(draft: Draft, scaled: list[int], degree: Fraction) -> tuple[bool, bool]:
    """Whether the variables come near a trouble, at the origin or far out, and whether the origin is out."""
    limits = draft.limits()[0]
    bounder = Bounder(list(draft.variables.values()), limits, limits)
    box, places = bounder.limits.copy(), [bounder.index[draft.variables[index]] for index in scaled]
    if not bounder.narrow(box, INFERENCE_ROUNDS):
        return False, False
    is_endless, (lower, upper) = not np.isfinite(box[places]).all(), box[places].T
    if not ((lower <= 0) & (upper >= 0)).all():
        return is_endless, True
    box[places] = 0.0
    is_out = not bounder.narrow(box, INFERENCE_ROUNDS)
    return is_endless or (is_out and degree == 0), is_out


def _homogeneous(
    typed: Problem, draft: Draft, scaled: list[int], degrees: dict[int, Fraction], is_origin_out: bool
) -> Problem:
    copy = _Homogenizer(typed, degrees)
    graph, forms, zero, one = copy.graph, copy.forms(typed.expressions()), copy.number(0), copy.number(1)
    problem = copy.problem({part: form.top for part, form in forms.items()})
    for row, old in zip(problem.rows, typed.rows, strict=True):
        (row.left, row.right), _ = copy.aligned([forms[old.left], forms[old.right]])
    problem.objective = typed.objective and copy.raised(forms[typed.objective], ZERO)

    signs = {}
    for index, degree in degrees.items():
        variable, z, (lower, upper) = (
            problem.variables[index],
            graph.variable(index),
            draft.bounds[index].floats,
        )
        ends: list[tuple[Expression | None, Relation, float]] = [
            (variable.lower, ">=", lower),
            (variable.upper, "<=", upper),
        ]
        problem.rows += [
            Row(f"a bound of {variable.name}", z, relation, copy.raised(_Form(end, ZERO), degree))
            for end, relation, value in ends
            if end is not None and value != 0
        ]
        signs[index] = 1 if lower >= 0 else -1 if upper <= 0 else 0
        problem.variables[index] = replace(
            variable,
            lower=zero if lower >= 0 else copy.number(-1) if index in scaled else None,
            upper=zero if upper <= 0 else one if index in scaled else None,
            start=None,
        )
    # Without the origin, z alone can have the size 1. A model that scaling leaves alone then hardly needs s.
    problem.variables.append(Variable("the scale", zero, None if is_origin_out else one))
    measured = {graph.variable(index): signs[index] for index in scaled} | (
        {} if is_origin_out else {copy.scale: 1}
    )
    sizes = [
        graph.product(copy.number(sign) if all(measured.values()) else z, z) for z, sign in measured.items()
    ]
    problem.rows.append(Row("the size", graph.sum(sizes), "==", one))
    return problem


def _has_logarithm_of_scale(problem: Problem) -> bool:
    draft = draft_of(problem)
    scale = draft.variables[len(problem.variables) - 1]
    nodes = nodes_under(draft.objective.terms)
    return any(node.operands == (scale,) and any(map(node.calls, _LOGARITHMS)) for node in nodes)


def _back(degrees: Floats, point: Floats) -> Iterator[Floats]:
    for scale in [point[-1]] if 0 < point[-1] < math.inf else _OTHER_SCALES:
        yield point[:-1] / scale**degrees


def _may_be_ratio(guard: Node) -> bool:
    return guard.operation == QUOTIENT or as_power(guard)[1] < 0 or any(map(guard.calls, _LOGARITHMS))


def in_homogeneous_coordinates(
    typed: Problem, draft: Draft, steady: Collection[int], clock: Clock
) -> Iterator[Restatement]:
    """If they are of use. The variables numbered `steady` keep their size."""
    if not any(map(_may_be_ratio, draft.circuit.guards)) or any(
        row.indicator or row.is_helper for row in typed.rows
    ):
        return
    if (found := _degrees(typed, draft, steady, clock)) is None or found.of_objective > 0:
        return
    scaled, degrees, degree = found
    is_needed, is_origin_out = _reach(draft, scaled, degree)
    if is_needed:
        problem = _homogeneous(typed, draft, scaled, degrees, is_origin_out)
        if not _has_logarithm_of_scale(problem):
            powers = np.array(
                [digits.to_float(degrees.get(index, 0)) for index in range(len(typed.variables))]
            )
            words = f"gives {len(scaled)} variables one scale"
            yield Restatement(problem, functools.partial(_back, powers), words)


def without_scale(program: Program, clock: Clock) -> Iterator[Restatement]:
    return in_homogeneous_coordinates(program.problem, program.original, (), clock)
