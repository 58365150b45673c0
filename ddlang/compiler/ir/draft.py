"""A problem as rows over a circuit, before it is laid out as a tape."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.history import History, Recovery, Removal
from ddlang.compiler.ir.lowering import Lowering
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import (
    ONE,
    ZERO,
    Scalar,
    ends,
    float_above,
    float_below,
    is_definite,
    is_whole,
    reciprocal,
    sign_of,
    times,
)
from ddlang.compiler.ir.sums import common_divisor, opened, ratio_of_terms
from ddlang.compiler.ir.tables import domain_hulls
from ddlang.errors import ModelError
from ddlang.functions.facts import Function
from ddlang.limits.deadline import in_time
from ddlang.model import digits, exact
from ddlang.model.graph import Expression
from ddlang.model.problem import Problem, Variable
from ddlang.numerics.tape import CALL, LINEAR, PRODUCT, UNARY, VARIABLE

INF = math.inf
#: A model that is infeasible by less than this share may only have had its data rounded.
VERY_LITTLE = 1e-4
ASK_IF_ROUNDED = "Was the data rounded? Numbers of fewer than 12 digits are taken as exact."


class Refuted(Exception):
    """A variable's own bounds leave it no value. The text says why."""


@dataclass
class Constraint:
    """lower <= body <= upper, where None is no limit. `row` is its number in the problem, if it is a row."""

    name: str
    body: Affine
    lower: Scalar | None
    upper: Scalar | None
    row: int | None = None
    #: It holds wherever its typed row does, but its body has other values.
    is_revised: bool = False

    def with_body(self, body: Affine) -> Constraint:
        return Constraint(self.name, body, self.lower, self.upper, self.row, self.is_revised)

    @property
    def is_equation(self) -> bool:
        return self.lower is not None and self.upper is not None and not (self.lower or self.upper)

    @property
    def has_limits(self) -> bool:
        return self.lower is not None or self.upper is not None

    @property
    def is_plain_range(self) -> bool:
        """Whether it is the range of one node, with ends that floats hold exactly."""
        numbers = [self.body.constant, *(side for side in (self.lower, self.upper) if side is not None)]
        is_single = list(self.body.terms.values()) in ([ONE], [-ONE])
        return is_single and all(float_below(x) == float_above(x) for x in numbers)

    @property
    def floats(self) -> tuple[float, float]:
        return _outer_floats(self.lower, self.upper)


def _outer_floats(lower: Scalar | None, upper: Scalar | None) -> tuple[float, float]:
    return -INF if lower is None else float_below(lower), INF if upper is None else float_above(upper)


def _has_fractions(lower: Scalar | None, upper: Scalar | None) -> bool:
    return not ((lower is None or is_whole(lower)) and (upper is None or is_whole(upper)))


def _whole(value: Fraction, rounding: Callable[[Fraction], int]) -> Fraction:
    return value if value.denominator == 1 else Fraction(rounding(value))


def primitive_part(body: Affine) -> tuple[Affine, Scalar]:
    """The terms as a factor times a sum, which has coprime integer coefficients if the nodes are integers."""
    term = body.only_term
    if term and sign_of(term[1]):
        return Affine.of(term[0]), term[1]
    exact_parts = [c for node, c in body.terms.items() if node.integral and isinstance(c, Fraction)]
    if exact_parts and len(exact_parts) == len(body.terms):
        factor = common_divisor(exact_parts)
        if factor != 1 and max(map(abs, exact_parts)) <= factor * 10**9:
            return Affine(body.terms).scaled(1 / factor), factor
    return Affine(body.terms), ONE


@dataclass
class Draft:
    """`objective` is minimized. `variables` has the node of each variable that is still free."""

    circuit: Circuit
    variables: dict[int, Node] = field(default_factory=dict)
    #: Those of each free variable, and of each removed one whose bounds still limit the others.
    bounds: dict[int, Constraint] = field(default_factory=dict)
    rows: list[Constraint] = field(default_factory=list)
    objective: Affine = field(default_factory=Affine)
    functions: list[Function] = field(default_factory=list)
    history: History = field(default_factory=History)
    #: Before any round: the rows of each condition's helper, with the one that defines it first.
    helper_rows: dict[int, list[int]] = field(default_factory=dict)
    #: The round that made it found a finite range for every node, so it has no pole and no infinite end.
    is_finite: bool = False

    def bodies(self) -> list[Affine]:
        """The rows, and then the objective."""
        return [row.body for row in self.rows] + [self.objective]

    def limits(self) -> tuple[dict[Node, tuple[float, float]], dict[Node, list[Constraint]]]:
        """Each constraint and domain as a limit on one node, and the constraints behind each limit."""
        limits: dict[Node, tuple[float, float]] = {}
        reasons: dict[Node, list[Constraint]] = {}

        def require(node: Node, lower: float, upper: float) -> None:
            old = limits.get(node)
            limits[node] = (lower, upper) if old is None else (max(old[0], lower), min(old[1], upper))

        for constraint in in_time([*self.bounds.values(), *self.rows]):
            if (limit := self._limit(constraint)) is not None:
                require(*limit)
                reasons.setdefault(limit[0], []).append(constraint)
        for node, lower, upper in self._exact_limits():
            require(node, lower, upper)
        for guard in self.circuit.guards:
            require(guard, -INF, INF)
            if guard.operation in (UNARY, CALL):
                for operand, hull in zip(guard.operands, domain_hulls(guard.payload), strict=True):
                    require(operand, *hull)
        return limits, reasons

    def _exact_limits(self) -> Iterator[tuple[Node, float, float]]:
        """Where a pole lies on a row or bound, only exact arithmetic can tell which side is left.

        The same goes for a slack that an unbounded variable multiplies.
        """
        poles = {operand for guard in self.circuit.guards for operand in guard.operands}
        sums: dict[frozenset[Node], list[Node]] = {}
        for operand in poles | set(self._multiplied_sums()):
            if operand.operation == LINEAR:
                sums.setdefault(frozenset(operand.operands), []).append(operand)
        for constraint in [*self.bounds.values(), *self.rows] if sums else ():
            for node in sums.get(frozenset(constraint.body.terms), ()):
                ratio = ratio_of_terms(opened(node), constraint.body)
                if ratio is not None and sign_of(ratio):
                    shift = opened(node).constant + -times(ratio, constraint.body.constant)
                    sides = constraint.lower, constraint.upper
                    lower, upper = [None if x is None else times(x, ratio) + shift for x in sides][
                        :: sign_of(ratio)
                    ]
                    if node in poles or (0 in (lower, upper) and not constraint.is_plain_range):
                        yield node, *_outer_floats(lower, upper)

    def _multiplied_sums(self) -> Iterator[Node]:
        products = (node for body in self.bodies() for node in body.terms if node.operation == PRODUCT)
        for product in products:
            for factor, other in (product.operands, product.operands[::-1]):
                if factor.operation == LINEAR and other.operation == VARIABLE:
                    bounds = self.bounds[other.payload]
                    yield from [factor] if bounds.lower is None or bounds.upper is None else []

    def _limit(self, constraint: Constraint) -> tuple[Node, float, float] | None:
        body, lower, upper = constraint.body, constraint.lower, constraint.upper
        if lower is None and upper is None:
            return None
        if not body.terms:
            least, most = ends(body.constant)
            is_short = lower is not None and most < ends(lower)[0]
            if is_short or (upper is not None and least > ends(upper)[1]):
                return self.circuit.node_of(body), INF, -INF
            return None
        term = body.only_term if body.constant is ZERO else None
        if term and term[1] is ONE and not (term[0].integral and _has_fractions(lower, upper)):
            return term[0], *_outer_floats(lower, upper)
        part, factor = primitive_part(body)
        if body.constant:
            shift = -body.constant
            lower, upper = (x if x is None else shift if x is ZERO else x + shift for x in (lower, upper))
        if factor is not ONE:
            sides = [None if side is None else times(side, reciprocal(factor)) for side in (lower, upper)]
            lower, upper = sides if sign_of(factor) > 0 else sides[::-1]
        node = self.circuit.node_of(part)
        if node.integral:
            lower = None if lower is None else _whole(ends(lower)[0], math.ceil)
            upper = None if upper is None else _whole(ends(upper)[1], math.floor)
        return node, *_outer_floats(lower, upper)


def _bound(lowering: Lowering, expression: Expression | None, variable: Variable) -> Scalar | None:
    if expression is None:
        return None
    if isinstance(expression.payload, Fraction) and not expression.doubt:
        return expression.payload
    (value,) = lowering.lower([expression], lambda _: Affine())
    if value.terms:
        raise ModelError(f"a bound of {variable.name} has no finite value", expression.position)
    return value.constant


def _check_bounds(variable: Variable, lower: Scalar | None, upper: Scalar | None) -> None:
    if lower is None or upper is None or variable.lower is None or variable.upper is None:
        return
    least, most = ends(lower)[0], ends(upper)[1]
    lowest = Fraction(math.ceil(least)) if variable.integer else least
    if lowest <= most:
        return
    shown = [digits.to_float(exact.evaluate(bound)) for bound in (variable.lower, variable.upper)]
    if least > most:
        fault, margin = (
            f"the bounds of {variable.name} are crossed: {shown[0]:.15g} is above {shown[1]:.15g}",
            least - most,
        )
    else:
        fault, margin = (
            f"no integer lies within the bounds of {variable.name}",
            min(lowest - most, least + 1 - lowest),
        )
    is_slight = margin <= Fraction(VERY_LITTLE) * abs(least)
    raise Refuted(
        fault + (f"; the margin is only {float(margin):.3g}. {ASK_IF_ROUNDED}" if is_slight else "")
    )


def _declared_range(lowering: Lowering, variable: Variable) -> tuple[Scalar | None, Scalar | None, bool]:
    """Its ends, and whether they are one number."""
    lower, upper = (_bound(lowering, bound, variable) for bound in (variable.lower, variable.upper))
    _check_bounds(variable, lower, upper)
    if variable.integer:
        lower = None if lower is None else _whole(ends(lower)[0], math.ceil)
        upper = None if upper is None else _whole(ends(upper)[1], math.floor)
    return lower, upper, lower is not None and lower == upper and is_definite(lower)


def draft_of(problem: Problem) -> Draft:
    circuit = Circuit()
    lowering, draft = Lowering(circuit), Draft(circuit, history=History().continued(circuit))
    values, declared = [], dict[object, tuple[Scalar | None, Scalar | None, bool]]()
    for index, variable in in_time(enumerate(problem.variables)):
        if (kind := (variable.lower, variable.upper, variable.integer)) not in declared:
            declared[kind] = _declared_range(lowering, variable)
        lower, upper, is_fixed = declared[kind]
        if lower is not None and is_fixed:
            values.append(Affine(None, lower))
            draft.history.frames[0].recoveries.append(Recovery(index, Removal.DECLARED, values[-1]))
        else:
            is_binary = variable.integer and lower == 0 and upper == 1
            draft.variables[index] = circuit.variable(index, variable.integer, is_binary)
            values.append(Affine.of(draft.variables[index]))
        draft.bounds[index] = Constraint(f"the bounds of {variable.name}", values[-1], lower, upper)
    lowered = lowering.lower(problem.expressions(), values.__getitem__, order=problem.nodes())
    circuit.origin = None
    for number, row in in_time(enumerate(problem.rows)):
        body = lowered[2 * number].minus(lowered[2 * number + 1])
        if row.indicator:
            switch = values[row.indicator[0]]
            body = circuit.multiply(switch if row.indicator[1] else Affine(None, ONE).minus(switch), body)
        sides = None if row.relation == "<=" else ZERO, None if row.relation == ">=" else ZERO
        draft.rows.append(Constraint(row.name, body, *sides, number))
        if row.is_helper and not row.ties_selectors:
            helper = row.indicator[0] if row.indicator else row.left.payload
            draft.helper_rows.setdefault(helper, []).append(number)
    if problem.objective:
        draft.objective = lowered[-1].scaled(-ONE if problem.maximize else ONE)
    draft.functions = list(lowering.functions)
    return draft
